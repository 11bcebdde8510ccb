"""Refine the default cells and time step by short trial runs."""

import math
from dataclasses import replace

import numpy as np

from ..design.base import warn
from ..run.problem import Problem
from ..run.record import joined
from ..run.settings import Plan, Settings
from ..space.sources import LIBRARY_CALLS
from ..stepping.schedule import regular_thetas
from ..stepping.stiffness import TooStiffError, may_adapt, step_error
from .error import difference, frames_of, longest_step

MAX_DEFAULT_CELLS = 2**18
_TARGET = 4e-5  # for space and for time, so that the two together stay under 1e-4
_TRUSTED = 128 * _TARGET  # below this, halving a step is sure to quarter its error
_TRIAL_SECONDS = 0.6  # for one trial run; a longer one is cut short
_RUN_SECONDS = 8.0  # that the run itself may be refined to, which leaves two for the trials
_LEAST_FRAMES = 3
_LONG_SECONDS = 1.0  # past this, steps are added as needed, and not by doubling
_WORTH_RESTARTING = 0.1  # seconds of explicit steps, which repay new trials on the adaptive solver
_SLOW_CALL = 8.0  # nanoseconds, for a function that the C library takes one value at a time


def adaptive_steps(problem: Problem, plan: Plan) -> float:
    """About how many that solver takes, if the state settles; one that oscillates takes more."""
    link, steps = problem.physics.link, plan.frames + 5 * step_error(plan) ** -0.25
    if link.delay or link.noise or link.sample_period:
        steps += plan.t_end / (link.sample_period or plan.dt / 2)
    return steps


def modelled_seconds(problem: Problem, plan: Plan) -> float:
    """A model of the time, never a measurement: the choice must not depend on the machine."""
    law, physics, m = problem.law, problem.physics, problem.plant.states
    solves = float(plan.clock.total) * len(regular_thetas(problem))
    per_node = 0.35 * (m * m + 4) * (1.8 if physics.varies else 1)  # nanoseconds
    is_tiled = problem.tiled_mixing is not None
    has_families = is_tiled and plan.cells % law.inputs == 0
    if plan.solver == "adaptive":
        return 1e-9 * adaptive_steps(problem, plan) * (plan.cells + 500) * m * (60 + 8 * law.inputs)
    if plan.solver == "grid" or (law.inputs > 48 and not has_families):
        calls = [name for term in physics.active_terms for kind, name in term.program]
        per_node += sum(_SLOW_CALL if name in LIBRARY_CALLS else 0.04 for name in calls)
        per_node *= 1 + min(problem.modes.count / 30, 2 if is_tiled else 10)
        return 1e-9 * solves * (plan.cells + 500) * per_node
    if problem.may_leap and (has_families or law.measured + law.states <= 24):  # it leaps
        solves = min(solves, 30 * plan.frames + (500 if has_families else 3000))
    if has_families:
        return 1e-9 * solves * (plan.cells * per_node / 3 + 1e5)
    return 1e-9 * solves * (plan.cells + 500) * per_node * (1 + law.inputs / 8) / 6


def _is_quicker_adapted(problem: Problem, plan: Plan) -> bool:
    if plan.solver != "grid" or not may_adapt(problem):
        return False
    adaptive = modelled_seconds(problem, replace(plan, solver="adaptive"))
    return max(adaptive, _WORTH_RESTARTING) < modelled_seconds(problem, plan)


def refined(problem: Problem, settings: Settings, plan: Plan, plain: Plan) -> Plan:
    """Refine what is free until its error is under the target, or time runs out.

    `plain` has the cells and steps that would be chosen if neither were given. Trials use them in
    place of finer ones that were given, which do not affect the other error.
    """
    actual, errors = problem.physics.link, [0.0, 0.0]
    cells_free, dt_free = settings.cells is None, settings.dt is None
    if actual.noise and not actual.sample_period:
        return plan  # the noise itself changes with dt
    while True:
        trial = replace(
            plan,
            cells=plan.cells if cells_free else min(plan.cells, plain.cells),
            steps_per_frame=min(
                plan.steps_per_frame, plan.steps if dt_free else plain.steps_per_frame
            ),
        )
        if (found := _trial_errors(problem, trial, cells_free, dt_free)) is None:
            break
        errors, before = found, plan
        trusted = max(errors) <= _TRUSTED
        for _ in range(8 if trusted else 4):
            in_time, cells, steps = int(errors[1] > errors[0]), plan.cells, plan.steps_per_frame
            is_long = modelled_seconds(problem, plan) > _LONG_SECONDS and not actual.sample_period
            factor = min(math.sqrt(1.01 * errors[1] / _TARGET), 2) if in_time and is_long else 2
            if in_time:
                finer = replace(plan, steps_per_frame=2 * math.ceil(steps * factor / 2))
            else:
                finer = replace(plan, cells=2 * cells)
            too_fine = finer.cells > max(cells, MAX_DEFAULT_CELLS)
            if (
                errors[in_time] <= _TARGET
                or too_fine
                or modelled_seconds(problem, finer) > _RUN_SECONDS
            ):
                break
            plan, errors[in_time] = finer, errors[in_time] / factor**2
        if dt_free and settings.solver == "auto" and _is_quicker_adapted(problem, plan):
            raise TooStiffError
        if trusted or plan == before:
            break
    if 5 * _TARGET < max(errors) < np.inf:
        warn(
            f"the default cells and dt may leave a relative error of {sum(errors):.0e} here; set "
            "them yourself, and use verify to see the error"
        )
    return plan


def _trial_errors(
    problem: Problem, plan: Plan, cells_free: bool, dt_free: bool
) -> list[float] | None:
    """The errors in space and in time, each from a run that differs in it alone.

    None if not even a few frames can be afforded.
    """
    gaps = min(plan.frames - 1, 200)
    steps = math.ceil(plan.steps / gaps / 2) * 2
    trial = replace(plan, frames=gaps + 1, steps_per_frame=steps, points=257, threads=1)
    if plan.saved:
        gaps, steps = plan.frames - 1, math.ceil(plan.steps_per_frame / 2) * 2
        trial = replace(trial, frames=plan.frames, steps_per_frame=steps)
    share = _TRIAL_SECONDS / modelled_seconds(problem, trial)
    count = min(max(int(share * gaps), _LEAST_FRAMES), gaps, 400)
    if count / gaps > 10 * share:
        return None
    trial = trial.first(count + 1)
    base = joined(frames_of(problem, trial, may_adapt(problem)))
    if len(base.t) <= count and problem.physics.nonlinear and plan.solver == "grid":
        return [0.0, np.inf if dt_free else 0.0]  # the explicit terms may be to blame
    if len(base.t) < 2:
        return None

    def error(other: Plan) -> float:
        # A held input jumps, and which side of a jump a frame falls on is no error.
        inputs = not problem.physics.link.sample_period
        return min(difference([base], [joined(frames_of(problem, other))], inputs), 3.0) / 3

    errors = [error(replace(trial, cells=trial.cells // 2)) if cells_free else 0.0, 0.0]
    if dt_free and 2 * trial.dt <= longest_step(problem):
        errors[1] = error(replace(trial, steps_per_frame=steps // 2))
    elif dt_free:
        errors[1] = 4 * error(replace(trial, steps_per_frame=2 * steps))
    return errors
