"""Choose the solver, the cells and the time step, and check those that were given."""

import math
from dataclasses import replace

import numpy as np

from ._accuracy import difference, frames_of, longest_step
from ._coarseness import advice, enough_cells, is_fine_enough
from ._problem import Problem
from ._settings import MAX_COEFFICIENTS, Plan, Settings, steps_within
from .design import InputError
from .design._errors import warn

_TARGET = 4e-5  # for space and for time, so that the two together stay under 1e-4
_LEAST_CELLS = 512
_CELLS_PER_MODE = 64
_CELLS_PER_ACTUATOR = 16
_TURN_PER_STEP = 0.03  # dt·|s|, for the poles s that shape the solution
_STEPS_PER_FRAME = 8
_PILOT_WORK = 3e9  # cells·steps·m² that a trial run may take: about half a second
_DEFAULT_WORK = 4e10  # and that the run itself may be refined to
_MAX_DEFAULT_CELLS = 2**18
_MAX_BUFFER = 2**27  # doubles, for dense actuator loads and for delayed inputs


def make_plan(problem: Problem, settings: Settings) -> Plan:
    law, count = problem.law, problem.modes.count
    settings.require_room(problem.plant.states * (settings.points + 1) + law.inputs + law.states)
    obstacle = problem.eigenbasis_obstacle
    if settings.solver == "eigenbasis" and obstacle:
        raise InputError("solver", f'eigenbasis cannot take {obstacle}; use "grid" or "auto"')
    solver = "grid" if obstacle or settings.solver == "grid" else "eigenbasis"
    cells = settings.cells or _first_cells(problem)
    if cells <= count + 1:
        raise InputError("cells", f"{cells} cannot hold {count} modes; {advice(problem, cells)}")
    frame, speed = settings.t_end / (settings.frames - 1), _speed(problem, settings)
    dt = settings.dt or min(frame / _STEPS_PER_FRAME, settings.t_end / 400, _TURN_PER_STEP / speed)
    key = "t_end"
    if longest_step(problem) < dt:
        dt, actual = longest_step(problem), problem.physics.actual
        key = "actual.delay" if 0 < actual.delay <= dt else "actual.sample_period"
    settings.require_few_steps(dt, key)
    plan = Plan(
        settings.t_end,
        cells,
        steps_within(frame, dt),
        settings.frames,
        settings.points,
        solver,
        settings.threads,
    )
    _require_buffers(problem, plan)
    if settings.dt is None:
        plan = _aligned(problem, plan)
    if settings.cells is None or settings.dt is None:
        plan = _refined(problem, plan, settings.cells is None, settings.dt is None)
    if not is_fine_enough(problem, plan.cells):
        warn(
            f"{plan.cells} cells are too few for this controller, so the simulated loop is not "
            f"the certified one; {advice(problem, plan.cells)}"
        )
    if plan.dt * speed > 1:
        warn(
            f"dt = {plan.dt:.3g} is too long to follow this loop; dt = {0.05 / speed:.1e} would do"
        )
    return plan


def _first_cells(problem: Problem) -> int:
    actuators, length = problem.law.actuators, problem.plant.length
    widths = [stop - start for start, stop in actuators.intervals.values()] if actuators else []
    narrowest = min(
        _CELLS_PER_ACTUATOR * length / min(widths, default=length), _MAX_DEFAULT_CELLS / 8
    )
    least = max(_LEAST_CELLS, _CELLS_PER_MODE * problem.modes.count, int(narrowest))
    most = min(max(_MAX_DEFAULT_CELLS, least), MAX_COEFFICIENTS // problem.plant.states**2)
    return min(enough_cells(problem, least) or 1 << (least - 1).bit_length(), most)


def _speed(problem: Problem, settings: Settings) -> float:
    """The largest |s| among the poles that are not gone within the first frame."""
    plant, controller = problem.plant, problem.controller
    if controller is not None and controller.modes:
        poles = controller.poles
    else:
        poles = np.linalg.eigvals(
            plant.reaction - plant.eigenvalues(1)[0] * np.diag(plant.diffusion)
        )
    lasting = poles.real - poles.real.max() > -(settings.frames - 1) / settings.t_end
    lasting &= poles.real > 4 * min(poles.real.max(), -1 / settings.t_end)
    return max(float(np.abs(poles[lasting]).max()), plant.open_loop_growth, 1e-9 / settings.t_end)


def _require_buffers(problem: Problem, plan: Plan) -> None:
    law, actual = problem.law, problem.physics.actual
    if law.actuators and len(law.actuators.profiles) * plan.cells > _MAX_BUFFER:
        raise InputError(
            "cells",
            f"cells times actuators that are not intervals is past the limit of {_MAX_BUFFER:,}",
        )
    pending = min(actual.delay, 2 * plan.t_end) / (actual.sample_period or plan.dt / 2)
    if pending * law.inputs > _MAX_BUFFER:
        raise InputError(
            "actual.delay", f"the inputs on their way are past the limit of {_MAX_BUFFER:,} values"
        )


def _aligned(problem: Problem, plan: Plan) -> Plan:
    """Up to twice the steps, if that puts every sample and arrival at the end of a step."""
    actual, first = problem.physics.actual, plan.steps_per_frame
    counts = np.arange(first, min(2 * first, first + 10_000) + 1)
    steps = np.outer(counts * (plan.frames - 1) / plan.t_end, [actual.sample_period, actual.delay])
    whole = (np.abs(steps - steps.round()) < 1e-9 * (steps + 1)).all(axis=1)
    return replace(plan, steps_per_frame=int(counts[whole.argmax()]))


def _work(problem: Problem, plan: Plan) -> float:
    return (
        (plan.cells + 500.0)
        * plan.steps
        * (problem.plant.states + 1) ** 2
        * (1 + problem.modes.count / 30)
    )


def _refined(problem: Problem, plan: Plan, cells_free: bool, dt_free: bool) -> Plan:
    """Refine what is free until trial runs put its error under the target, or work runs out."""
    actual, errors = problem.physics.actual, [0.0, 0.0]
    if actual.noise and not actual.sample_period:
        return plan  # the noise itself changes with dt
    while _work(problem, plan) <= _PILOT_WORK:
        errors = _trial_errors(problem, plan, cells_free, dt_free)
        trusted, before = max(errors) <= 64 * _TARGET, plan
        for _ in range(6 if trusted else 4):
            worse = int(errors[1] > errors[0])
            finer = replace(
                plan,
                cells=plan.cells * (2 - worse),
                steps_per_frame=plan.steps_per_frame * (1 + worse),
            )
            if (
                errors[worse] <= _TARGET
                or _work(problem, finer) > _DEFAULT_WORK
                or finer.cells > _MAX_DEFAULT_CELLS
            ):
                break
            plan, errors[worse] = finer, errors[worse] / 4
        if trusted or plan == before:
            break
    if 10 * _TARGET < max(errors) < np.inf:
        warn(
            f"the default cells and dt may leave a relative error of {sum(errors):.0e} here; set "
            "them yourself, and use verify to see the error"
        )
    return plan


def _trial_errors(problem: Problem, plan: Plan, cells_free: bool, dt_free: bool) -> list[float]:
    """The errors in space and in time, each from a run that differs in it alone."""
    frames = min(plan.frames, 201)
    steps = math.ceil(plan.steps / (frames - 1) / 2) * 2
    trial = replace(plan, frames=frames, steps_per_frame=steps, points=257, threads=1)
    base = list(frames_of(problem, trial))
    if len(base) < frames:  # a true divergence, unless the explicit terms are to blame
        return [0.0, np.inf if dt_free and problem.physics.nonlinear else 0.0]
    # A held input jumps, and which side of a jump a frame falls on is no error.
    inputs = not problem.physics.actual.sample_period
    errors = [0.0, 0.0]
    if cells_free:
        other = frames_of(problem, replace(trial, cells=trial.cells // 2))
        errors[0] = difference(base, other, inputs) / 3
    if dt_free:
        halved = 2 * trial.dt <= longest_step(problem)
        other = frames_of(
            problem, replace(trial, steps_per_frame=steps // 2 if halved else 2 * steps)
        )
        errors[1] = difference(base, other, inputs) * (1 if halved else 4) / 3
    return errors
