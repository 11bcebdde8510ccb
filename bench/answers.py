"""The time to an answer, against spectral elements: `python -m bench.answers [LOOP ...]`."""

import sys
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rdcascade as rd

from . import stepping
from .machine import in_turns
from .suite import thomas
from .suite.cases import NONLINEAR, paper_loop, quiet, relative_error, sizes
from .suite.everyday import (
    NAMES,
    jittered_times,
    loop_named,
    reference,
    run_error,
    short_run,
    tuned_peer,
)

ROUNDS = sizes(1, 25)[-1]


def against_elements(names: list[str], tolerance: float | None) -> None:
    print("| Loop | Estimate | Error | Time (ms) | Peer's error | Peer's time (ms) | Ratio |")
    ratios = []
    for name in names:
        own = partial(loop_named(name).run, tolerance=tolerance)
        peer, exact = tuned_peer(name, tolerance or 1e-4), reference(name)
        (ours, theirs), run = in_turns([own, peer], ROUNDS), own()
        ratios.append(theirs / ours)
        print(
            f"| {name} | {run.error_estimate:.0e} | {run_error(run.z, exact):.0e} "
            f"| {ours * 1e3:.1f} | {run_error(peer(), exact):.0e} | {theirs * 1e3:.1f} "
            f"| {ratios[-1]:.2f} |"
        )
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.2f}")


def overheads() -> None:
    print(f"200 steps, 201 frames: {in_turns([short_run()], 4 * ROUNDS)[0] * 1e3:.2f} ms")
    for name in sizes("paper-distributed", "turing", "pattern"):
        t_end = loop_named(name).options["t_end"]
        for given in ({}, {"cells": 2048, "dt": t_end / 4000}):
            run = partial(loop_named(name).run, **given)
            even, uneven = in_turns([run, partial(run, times=jittered_times(t_end))], ROUNDS)
            print(f"{name}, {given or 'defaults'}: uneven times take {uneven / even:.2f}×")


def against_thomas() -> None:
    # The same steps from the same data, but for the damped start, which smooth data does without.
    (advance, z), smooth = thomas.stepper(256, 1e-5), ["cos(x/2)"] * 3
    z[...] = np.cos(np.arange(256) * np.pi / 512)[:, None]
    advance(1000)
    options = {"t_end": 0.01, "cells": 256, "dt": 1e-5, "frames": 2, "points": 257}
    run = rd.simulate(*paper_loop(), initial=smooth, actual=NONLINEAR, **options)  # type: ignore[arg-type]
    print(f"block Thomas differs by {relative_error(z.T, run.z[-1, :, :-1]):.0e}")
    for cells in sizes(1024, 16_384, 262_144):
        steps = 2**21 // cells
        peer = partial(thomas.stepper(cells, 1e-5)[0], steps)
        times = in_turns([stepping.product(cells, steps, actual=NONLINEAR), peer], ROUNDS)
        ours, theirs = (1e9 * time / (steps * cells) for time in times)
        print(f"{cells:,} cells: {ours:.1f} ns, block Thomas {theirs:.1f} ns, {theirs / ours:.2f}×")


def main(names: list[str]) -> None:
    quiet()
    against_elements(names or sizes(*NAMES), None)
    if not names:
        against_elements(sizes("paper-distributed", "turing", "paper-sensors"), 1e-6)
        overheads()
        against_thomas()


if __name__ == "__main__":
    # One thread is quicker for both. Too low a degree makes the peer's loop overflow.
    with threadpool_limits(1), np.errstate(all="ignore"):
        main(sys.argv[1:])
