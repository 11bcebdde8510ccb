"""Large N, threads and fixed costs, each against its peer in one run: `python -m bench.large`."""

import multiprocessing
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import rdcascade as rd

from . import families, stepping
from .machine import best_time, in_turns
from .suite.cases import (
    INITIAL,
    NONLINEAR,
    SMALL,
    initial_values,
    paper_plant,
    quiet,
    relative_error,
    tiled_loop,
)
from .targets import process

MODES, HUGE = (64, 640) if SMALL else (1040, 104_000)
ROUNDS = 1 if SMALL else 7


def _pair(modes: int, share: int) -> tuple[Callable[[], Any], Callable[..., rd.Result]]:
    """The baseline and the product, for 3,000 steps and 31 frames."""
    (plant, controller), cells = tiled_loop(modes), share * modes
    assert controller.mode_gains is not None
    options: dict[str, Any] = {"cells": cells, "dt": 1e-3, "frames": 31, "points": 513}
    baseline = partial(
        families.solve, plant, controller.mode_gains, initial_values, steps=100, **options
    )
    return baseline, partial(rd.simulate, plant, controller, initial=INITIAL, t_end=3, **options)


def against_the_families() -> None:
    baseline, own = _pair(MODES, 128)
    gap = relative_error(baseline()[0][:10], own().z[1:11])
    peer, one, every, design = in_turns(
        [baseline, partial(own, threads=1), own, partial(tiled_loop, MODES)], ROUNDS
    )
    print(f"N = {MODES:,}: the baseline takes {peer:.3f} s, and differs by {gap:.0e}")
    for name, seconds in {
        "one thread": one,
        "all cores": every,
        "one thread, with the design": one + design,
    }.items():
        print(f"  {name}: {seconds:.3f} s, {peer / seconds:.2f}× the baseline")


def scaling() -> None:
    times, peaks = [], []
    for modes in (HUGE // 10, HUGE):

        def whole(modes: int = modes) -> None:
            _pair(modes, 32)[1](threads=1)

        times.append(best_time(whole, 1 if SMALL else 2))
        tracemalloc.start()
        whole()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    print(
        f"N = {HUGE // 10:,} to {HUGE:,}, with the design:",
        f"{times[0]:.2f} to {times[1]:.2f} s ({times[1] / times[0]:.1f}×),",
        f"{peaks[0]:.0f} to {peaks[1]:.0f} MiB ({peaks[1] / peaks[0]:.1f}×)",
    )
    baseline, own = _pair(HUGE, 32)
    peer, ours = in_turns([baseline, own], 1 if SMALL else 2)
    print(f"N = {HUGE:,}: baseline {peer:.2f} s, set-up and stepping {ours:.2f} s")


def whole_commands() -> None:
    held = "--set", "actual.sample_period=2e-3", "--set", "actual.saturation=5e4"
    process("large-n")
    print("huge-n:", process("huge-n"))
    print("large-n:", process("large-n"))
    print("large-n, saturated and sampled:", process("large-n", *held))


def grid_steps() -> None:
    cells, steps = (2**12, 2) if SMALL else (2**17, 40)
    modes = 260 if SMALL else MODES
    for name, actual in {"linear": None, "varying and cubic": NONLINEAR}.items():
        few, many = (
            partial(stepping.product, cells, steps, actual=actual, loop=tiled_loop(n))
            for n in (3, modes)
        )
        small, large = in_turns([few(), many()], ROUNDS)
        print(
            f"grid, {name}, N = {modes:,}: a step takes {large / steps * 1e3:.2f} ms,",
            f"{large / small:.2f}× that at N = 3; set-up {best_time(many, 1):.2f} s",
        )


def _steps_alone(cells: int, barrier: Any) -> None:
    quiet()
    step = stepping.product(cells, 50)
    while True:
        barrier.wait()
        step()
        barrier.wait()


def threads() -> None:
    cells, context = 10**6, multiprocessing.get_context("spawn")
    barrier = context.Barrier(3)
    workers = [context.Process(target=_steps_alone, args=(cells, barrier)) for _ in range(2)]
    for worker in workers:
        worker.start()

    def in_both() -> None:
        barrier.wait()
        barrier.wait()

    own = [stepping.product(cells, 50, threads=n) for n in (1, 2)]
    try:
        one, two, apart = in_turns([*own, in_both], 2 * ROUNDS)
    finally:
        for worker in workers:
            worker.terminate()
    print(f"10⁶ cells: two threads gain {one / two:.2f}×, and two processes {2 * one / apart:.2f}×")


def fixed_cost() -> None:
    plant = paper_plant()
    options: dict[str, Any] = {"cells": 96, "dt": 1e-3, "frames": 2, "points": 97, "t_end": 4e-3}
    run = partial(rd.simulate, plant, rd.design_distributed(plant, 9), initial=INITIAL, **options)
    solver: Any
    for solver in ("eigenbasis", "grid"):
        seconds = best_time(partial(run, solver=solver), 50 * ROUNDS)
        print(f"a run of four steps, {solver}: {seconds * 1e3:.2f} ms")


def main() -> None:
    quiet()
    if not SMALL:
        whole_commands()  # first, since a child's peak memory starts from its parent's
        threads()
    for measure in (against_the_families, grid_steps, fixed_cost, scaling):
        measure()


if __name__ == "__main__":
    main()
