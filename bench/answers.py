"""The time to an answer at default settings, against spectral elements: `python -m bench.answers`."""

import sys
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

import rdcascade as rd

from . import elements
from .machine import in_turns
from .suite.cases import INITIAL, SMALL, paper_loop, quiet, sizes
from .suite.everyday import NAMES, loop_named, run_error

TARGET = 1e-4
_DEGREES = [*range(3, 30), *range(30, 90, 2)]
_BDF_TOLERANCES = 10 ** -np.arange(4, 9.1, 0.5)
_FINE_BDF = 1e-9


@cache
def reference(name: str) -> np.ndarray:
    """The peer at the first degree that agrees with a higher one far better than the target."""
    loop = loop_named(name)
    solve = partial(elements.solve, loop.model, loop.run().t, 513, rtol=_FINE_BDF)
    found, gaps = [solve(12)], []
    for degree in (16, 22, 30, 40, 54, 72, 96):
        found.append(solve(degree))
        gaps.append(np.nan_to_num(run_error(*found[-2:]), nan=np.inf))
        if gaps[-1] < TARGET / 100:
            break
    return found[int(np.argmin(gaps)) + 1]


def tuned_peer(name: str, target: float = TARGET) -> Callable[[], np.ndarray]:
    """It is told the least degree, and the loosest BDF tolerance, that reach the target."""
    loop, exact = loop_named(name), reference(name)
    solve = partial(elements.solve, loop.model, loop.run().t, 513)
    degree = next(d for d in _DEGREES if run_error(solve(d, 10 * _FINE_BDF), exact) <= target)
    rtol = next(r for r in _BDF_TOLERANCES if run_error(solve(degree, r), exact) <= target)
    return partial(solve, degree, rtol)


def short_run() -> Callable[[], rd.Result]:
    """200 steps on 128 cells that save 201 frames of 513 points: nearly all overhead."""
    return partial(rd.simulate, *paper_loop(), initial=INITIAL, t_end=0.2, cells=128, dt=1e-3)


def main(names: list[str]) -> None:
    quiet()
    rounds, ratios = sizes(1, 15)[-1], []
    print("| Loop | Estimate | Error | Time (ms) | Peer's error | Peer's time (ms) | Ratio |")
    for name in names:
        loop, peer, exact = loop_named(name), tuned_peer(name), reference(name)
        (ours, theirs), run = in_turns([loop.run, peer], rounds), loop.run()
        ratios.append(theirs / ours)
        print(
            f"| {name} | {run.error_estimate:.1e} | {run_error(run.z, exact):.1e} | {ours * 1e3:.1f} "
            f"| {run_error(peer(), exact):.1e} | {theirs * 1e3:.1f} | {ratios[-1]:.2f} |"
        )
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.2f}")
    print(f"200 steps, 201 frames: {in_turns([short_run()], 4 * rounds)[0] * 1e3:.2f} ms")
    for name in ["paper-distributed", "turing", "schnakenberg"][: 1 if SMALL else None]:
        run = loop_named(name).run
        even, uneven = in_turns([run, partial(run, times="log")], rounds)
        print(f'{name}, times = "log" over even frames: {uneven / even:.2f}')


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):  # which is quicker for both
        main(sys.argv[1:] or NAMES[: 1 if SMALL else None])
