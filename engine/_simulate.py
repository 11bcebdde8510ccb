"""Simulate a loop, and keep the frames in memory."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ._accuracy import estimate_error
from ._actual import Actual
from ._errors import DivergenceError, SimulationError
from ._initial import end_note
from ._problem import Problem
from ._resolution import make_plan
from ._result import Result, empty_result, frames_in
from ._run import Frame, Run
from ._settings import Plan, Settings
from .design import Controller, Plant


def simulate(
    plant: Plant,
    controller: Controller | None = None,
    *,
    initial: Any,
    t_end: Any,
    cells: Any = None,
    dt: Any = None,
    frames: Any = 201,
    points: Any = 513,
    solver: Any = "auto",
    threads: Any = None,
    actual: Actual | None = None,
    verify: bool = False,
) -> Result:
    """Integrate the closed loop, or the open loop if `controller` is None, by Crank–Nicolson.

    Args:
        initial: z(0, x): a callable of x that gives m rows, m formulas, an [m, k] array of
            equally spaced samples, or the name of a CSV or .npy file.
        t_end: The last time.
        cells, dt: The number of intervals, and an upper bound on the step. By default they are
            chosen for a relative error of about 1e-4.
        frames, points: How many equally spaced times and positions are saved, ends included.
        solver: "grid", "eigenbasis", or "auto", which takes the eigenbasis wherever it applies.
        threads: The most threads to use; by default all cores. Small grids use one.
        actual: How the simulated loop differs from the model of the design.
        verify: Repeat the run at half the resolution, and set the result's `error_estimate`.

    Raises:
        InputError: An argument cannot be used.
        SimulationError: The state stopped being finite; its `result` holds the frames before.
    """
    problem = Problem.read(plant, controller, initial, actual)
    settings = Settings.read(plant.states, t_end, cells, dt, frames, points, solver, threads)
    plan = prepare(problem, settings)
    result = collect(problem, plan)
    if verify:
        return replace(result, error_estimate=estimate_error(problem, plan, frames_in(result)))
    return result


def prepare(problem: Problem, settings: Settings) -> Plan:
    data = problem.initial(np.linspace(0, problem.plant.length, 65))
    plan = make_plan(problem, settings)
    if note := end_note(data, problem.plant):
        logging.getLogger("rdcascade").warning(note)
    return plan


def collect(problem: Problem, plan: Plan) -> Result:
    result, run, count = empty_result(problem, plan, plan.frames), Run(problem, plan), 0
    arrays = {name: getattr(result, name) for name in Frame._fields}

    def so_far(status: str) -> Result:
        kept: dict[str, Any] = {name: array[:count] for name, array in arrays.items()}
        norm, size = run.peaks.tolist()
        return replace(result, status=status, peak_norm=norm, peak_input=size, **kept)

    try:
        for frame in run:
            if frame is not None:
                for array, value in zip(arrays.values(), frame, strict=True):
                    array[count] = value
                count += 1
    except SimulationError as error:
        error.result = so_far("diverged" if isinstance(error, DivergenceError) else "unfinished")
        raise
    return so_far("finished")
