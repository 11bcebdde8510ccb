"""Speed as ratios to peers timed in the same run. Results are checked; times never are."""

import dataclasses
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import pytest

import rdcascade as rd
from rdcascade.scenario.files import find_bundled

from . import stepping
from .baseline import CrankNicolson
from .suite.cases import (
    INITIAL,
    NONLINEAR,
    RATE,
    SMALL,
    initial_values,
    paper_loop,
    paper_plant,
    quiet,
    relative_error,
    sizes,
)

CELLS = sizes(1024, 16_384, 262_144)[0 if SMALL else 1 :]
Timer = Callable[..., Any]
# A shared machine's speed drifts, so peers take turns and the best time of each counts.
in_turns = pytest.mark.parametrize("turn", sizes(1, 2, 3))


@pytest.fixture(autouse=True)
def known_warnings() -> None:
    quiet()


@pytest.fixture
def timed(benchmark: Any) -> Timer:
    def run(group: str, name: str, function: Callable[[], Any], rounds: int, units: int = 1) -> Any:
        benchmark.group = group
        benchmark.extra_info.update(name=name, units=units)
        return benchmark.pedantic(function, rounds=rounds, warmup_rounds=int(rounds > 2))

    return run


@pytest.mark.parametrize("cells", CELLS)
def test_the_grid_is_no_less_accurate_than_the_baseline(cells: int) -> None:
    """The eigenbasis is the judge. The baseline's round-off grows as the square of the cells."""
    scheme = CrankNicolson(*paper_loop(), cells, 1e-3)
    options: dict[str, Any] = {"cells": cells, "dt": 1e-3, "frames": 2, "points": cells + 1}
    grid, judge = (
        rd.simulate(*paper_loop(), initial=INITIAL, t_end=0.02, solver=solver, **options).z[-1]
        for solver in ("grid", "eigenbasis")
    )
    baseline = relative_error(scheme.run(initial_values(scheme.x), 20), judge)
    assert relative_error(grid, judge) < max(baseline, 1e-10)
    assert baseline < 1e-16 * cells**2 + 1e-10


@pytest.mark.parametrize("name", ["SciPy", "grid", "grid, all cores"])
@pytest.mark.parametrize("cells", CELLS)
@in_turns
def test_step(timed: Timer, turn: int, cells: int, name: str) -> None:
    steps = 2 if SMALL else max(2**23 // cells // (20 if name == "SciPy" else 1), 2)
    make = (
        stepping.baseline
        if name == "SciPy"
        else partial(stepping.product, threads=1 if name == "grid" else None)
    )
    timed(f"one step, {cells:,} cells", name, make(cells, steps), 20, steps)


@pytest.mark.parametrize("name", ["linear", "varying, one cubic", "varying, three cubics"])
@in_turns
def test_actual_step(timed: Timer, turn: int, name: str) -> None:
    three = dataclasses.replace(NONLINEAR, nonlinear=[f"-1e-9*z{c}^3" for c in (1, 2, 3)])
    actual = {"linear": None, "varying, one cubic": NONLINEAR}.get(name, three)
    step = stepping.product(CELLS[0], 200, actual=actual)
    timed(f"one step with [actual], {CELLS[0]:,} cells", name, step, 100, 200)


@pytest.mark.parametrize("name", ["SciPy", "eigenbasis"])
@in_turns
def test_whole_run(timed: Timer, turn: int, name: str) -> None:
    loop, cells, steps = paper_loop(), CELLS[0], 400 if SMALL else 10_000

    def scipy_run() -> list[Any]:
        scheme = CrankNicolson(*loop, cells, 1 / steps)
        z, frames = scheme.run(initial_values(scheme.x), steps // 100)[:, :-1].T.ravel(), []
        for _ in range(99):
            z = scheme.advance(z, steps // 100)
            frames.append(scheme.on_all_nodes(z)[:, :: cells // 512])
        return frames

    def own_run() -> Any:
        return rd.simulate(*loop, initial=INITIAL, t_end=1, cells=cells, dt=1 / steps, frames=101).z

    function, rounds = (scipy_run, 1) if name == "SciPy" else (own_run, 30)
    frames = timed(f"{steps:,} steps and 101 frames, {cells:,} cells", name, function, rounds)
    assert relative_error(frames[-1], own_run()[-1]) < 1e-5


@pytest.mark.parametrize("method", ["direct-lmi", "sylvester"])
@pytest.mark.parametrize("modes", sizes(3, 10, 20))
def test_design(timed: Timer, modes: int, method: Any) -> None:
    rd.design_distributed(paper_plant(), RATE)  # imports the solver
    design = partial(rd.design_distributed, paper_plant(), RATE, modes=modes, method=method)
    rounds = 2 if method == "direct-lmi" and modes > 3 else 20
    assert timed(f"design, N = {modes}", method, design, rounds).certified_rate >= RATE


def test_large_design(timed: Timer) -> None:
    modes = 30 if SMALL else 1000
    design = partial(rd.design_distributed, paper_plant(1.2 * modes), RATE, modes=modes)
    assert timed(f"design, N = {modes}", "auto", design, 3).certified_rate >= RATE


@pytest.mark.parametrize("workers", sizes(1, 2))
@in_turns
def test_sweep(timed: Timer, turn: int, workers: int) -> None:
    tables, count = (
        tomllib.loads(find_bundled("sampling-map").read_text("utf-8")),
        2 if SMALL else 40,
    )
    vary = {"actual.reaction[1,1]": f"0:1.6:{count}", "actual.sample_period": "0.1:3:25"}
    sweep = partial(rd.sweep, tables, vary, workers=workers)
    assert timed(f"sweep of {25 * count:,} cases", f"{workers} core(s)", sweep, 1).finished
