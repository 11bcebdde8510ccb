"""`choose`: from what is asked for to the plan that runs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..design.base import InputError, note, warn
from ..run.problem import Problem
from ..run.settings import DEFAULT_TOLERANCE, MAX_STEPS, Plan, Settings, most_cells, steps_within
from ..space.discretisation import Discretisation
from ..stepping.march import Run
from .coarseness import smearing_advice
from .extrapolation import most_round_off, order_of
from .guess import FINEST, coarser_attempts, first_attempt
from .levels import BOTH, IN_SPACE, IN_TIME
from .narrow import warn_of_unresolved
from .plain import plain_plan, require_buffers, warn_of_given, with_sharp_flow, within_the_flow
from .search import Search, levels_cost
from .solver_choice import require_support, unless_stiff, with_solver

# Modelled seconds, up to which a run is refined: as a rule, and for a tolerance under the default.
USUAL_SECONDS = 10.0
TIGHT_SECONDS = 60.0
_HALF_TOLERANCE = 4e-5  # for the cells or the steps alone, where the other is given
_AMPLE_STEPS = 100  # for each cell; so many come from samples or frames, and are not to blame
_SIMPSON_POINTS = 256  # the rule is then far better than the default tolerance
_NOISY = "noise with no sample_period changes with dt"


class Choice(NamedTuple):
    plan: Plan
    finished: Run | None = None  # the run itself, where its steps have been taken already


def choose(problem: Problem, settings: Settings) -> Choice:
    law = problem.law
    m = problem.plant.states
    readings = law.measured * problem.has_sensors
    settings.require_within_limit(m * (settings.points + 1) + law.inputs + law.states + readings)
    problem.physics.signals.require_finite(settings.t_end)
    require_support(problem, settings.solver)
    settings, thinning = _with_enough_points(problem, settings)
    if settings.tolerance or not (settings.cells or settings.dt):
        choice = _to_tolerance(problem, settings)
    else:
        choice = Choice(_with_given(problem, settings))
    require_buffers(problem, choice.plan)
    warn_of_unresolved(Discretisation(problem, choice.plan))
    note_change_of_solver(settings.solver, choice.plan)
    return choice._replace(plan=replace(choice.plan, thinning=thinning))


def _with_enough_points(problem: Problem, settings: Settings) -> tuple[Settings, int]:
    """‖z̄ + w‖ takes Simpson's rule on the points. Returns how many there are to each saved one."""
    gaps = settings.points - 1
    if not problem.physics.point or (gaps >= _SIMPSON_POINTS and gaps % 2 == 0):
        return settings, 1
    thinning = 2 * math.ceil(_SIMPSON_POINTS / (2 * gaps))
    return replace(settings, points=gaps * thinning + 1), thinning


def resumed_plan(problem: Problem, settings: Settings) -> Choice:
    """From the settings that a result holds, in which every choice is made."""
    if not (settings.cells and settings.dt):  # releases up to 0.3 stored a tolerance alone
        return _to_tolerance(problem, settings)
    plan = Plan.of(settings, settings.cells, steps_within(settings.frame, settings.dt))
    if settings.tolerance:
        plan = first_attempt(problem, settings, settings.tolerance)
    dense, thinning = _with_enough_points(problem, settings)
    return Choice(replace(plan, points=dense.points, thinning=thinning))


def stepper_plan(problem: Problem, settings: Settings) -> Plan:
    """Its inputs are not known ahead, so no run can check it, and a flow is resolved by rule."""
    require_support(problem, settings.solver)
    problem.physics.signals.require_finite(settings.t_end)
    on_grid = (
        replace(settings, solver="grid")
        if settings.solver == "auto" and not problem.physics.obstacle
        else settings
    )
    plan = _fixed_steps(problem, with_sharp_flow(problem, on_grid))
    plan = replace(plan, points=plan.cells + 1)
    if words := smearing_advice(problem, plan.cells):
        warn(words)
    require_buffers(problem, plan)
    warn_of_unresolved(Discretisation(problem, plan))
    note_change_of_solver(settings.solver, plan)
    return plan


def note_change_of_solver(asked: str, plan: Plan) -> None:
    if asked not in ("auto", plan.solver):
        note(f"solver: {plan.solver} runs in place of {asked}, since {plan.reason}")


def _has_unsampled_noise(problem: Problem) -> bool:
    return bool(
        problem.physics.transmission.noise and not problem.physics.transmission.sample_period
    )


def _to_tolerance(problem: Problem, settings: Settings) -> Choice:
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    if _has_unsampled_noise(problem):
        if settings.tolerance:
            raise InputError(
                "tolerance",
                "cannot go with actual.noise and no sample_period, as that noise changes with dt",
            )
        return _unchecked(problem, settings, _NOISY)
    if problem.law.inputs:
        _require_few_samples(problem, settings)
    seconds = USUAL_SECONDS if tolerance >= DEFAULT_TOLERANCE else TIGHT_SECONDS
    first = with_solver(problem, first_attempt(problem, settings, tolerance), settings.solver)
    cost = levels_cost(problem, first)
    if cost > seconds and not settings.cells:
        # Coarser cells may miss the tolerance, but then the run knows it, and can say so.
        for coarser in coarser_attempts(problem, first):
            coarser = with_solver(problem, coarser, settings.solver)
            if (its_cost := levels_cost(problem, coarser)) <= seconds:
                first = coarser
                cost = its_cost
                break
    if cost > seconds and not settings.tolerance:
        return _unchecked(problem, settings, "it is too large; a tolerance would have it checked")
    if cost == np.inf:
        raise InputError(
            "tolerance",
            f"it would take {first.cells:,} cells and {first.total_steps:.3g} steps, or more, "
            "which is past the limit",
        )
    require_buffers(problem, first)
    plan, last = Search(problem, tolerance, seconds, settings.solver, BOTH).run(first)
    if last is None or last.plan is not plan:
        return Choice(plan)
    if last.error_estimate == np.inf:
        warn("the run breaks down on coarser cells or steps, so it may be wrong on these too")
        given = replace(settings, cells=plan.cells, dt=plan.dt, tolerance=None)
        return _unchecked(problem, given, "coarser runs break down")
    return Choice(plan, last if last.batches else None)


def _require_few_samples(problem: Problem, settings: Settings) -> None:
    transmission = problem.physics.transmission
    longest = problem.longest_step
    key = "actual.delay" if 0 < transmission.delay <= longest else "actual.sample_period"
    settings.require_few_steps(longest, key)


def _unchecked(problem: Problem, settings: Settings, why: str) -> Choice:
    note(f"the error of this run is not checked: {why}")
    plan = _fixed_steps(problem, settings)
    warn_of_given(problem, plan)
    return Choice(replace(plan, unchecked=why))


def _fixed_steps(problem: Problem, settings: Settings) -> Plan:
    _require_few_samples(problem, settings)
    plan = with_solver(problem, plain_plan(problem, settings), settings.solver)
    return within_the_flow(problem, unless_stiff(problem, plan), settings.dt)


def _with_given(problem: Problem, settings: Settings) -> Plan:
    """A plain run. If only one of cells and dt is given, coarse runs find the other."""
    plan = _fixed_steps(problem, settings)
    if not (settings.cells and settings.dt) and not _has_unsampled_noise(problem):
        found = _missing_setting(problem, settings, plan)
        plan = _fixed_steps(
            problem,
            replace(settings, cells=settings.cells or found.cells, dt=settings.dt or found.dt),
        )
        if found.solver == "adaptive" and not settings.dt:
            plan = replace(plan, solver=found.solver, reason=found.reason)
    warn_of_given(problem, plan)
    return plan


def _missing_setting(problem: Problem, settings: Settings, plan: Plan) -> Plan:
    """What is given does not affect the other error, so it is left out where it is finer."""
    usual = plain_plan(problem, replace(settings, cells=None, dt=None))
    if settings.cells:
        between = IN_TIME
        cells = max(min(plan.cells, usual.cells), 8)
        least = steps_within(settings.frame, problem.longest_step / FINEST)
        steps = FINEST * math.ceil(max(plan.steps_per_frame, least) / FINEST)
    else:
        between = IN_SPACE
        cells = FINEST * math.ceil(plan.cells / FINEST)
        steps = min(plan.steps_per_frame, usual.steps_per_frame)
    first = replace(plan, cells=cells, steps_per_frame=steps, seeks_peaks=False, points=257)
    # The run itself is dearer than its stand-in, by so much.
    dearer = max(plan.cells * plan.steps / (first.cells * first.steps), 1)
    search = Search(problem, _HALF_TOLERANCE, USUAL_SECONDS / dearer, settings.solver, between)
    found, last = search.run(first)
    if last is None:
        return plan
    gain = found.cells / last.plan.cells * found.steps / last.plan.steps
    if 5 * _HALF_TOLERANCE < (error := last.error_estimate / gain**2) < np.inf:
        warn(
            f"the default {'dt' if settings.cells else 'cells'} may leave a relative error of "
            f"{error:.0e} here; set it yourself, and use verify to see the error"
        )
    return found


def warn_if_missed(problem: Problem, plan: Plan, estimate: float | None) -> None:
    """With a setting that would do, if there is one."""
    if estimate is None or not plan.tolerance or estimate <= plan.tolerance:
        return
    order = min(order_of(problem, plan), 3)
    factor = 2 ** int(np.ceil(np.log2(min(2 * estimate / plan.tolerance, 1e30)) / order))
    finer = replace(plan, cells=factor * plan.cells)
    if plan.total_steps < _AMPLE_STEPS * finer.cells:
        finer = replace(finer, steps_per_frame=factor * plan.steps_per_frame)
    is_possible = finer.cells <= most_cells(problem.plant.states) and finer.total_steps <= MAX_STEPS
    if is_possible and estimate > 1e-7 and most_round_off(problem, finer) < plan.tolerance:
        remedy = (
            f"The time allowed stops further refinement; cells = {finer.cells} and "
            f"dt = {finer.dt:.3g} would do, together with tolerance = {plan.tolerance:g}"
        )
    else:
        remedy = (
            "Round-off, or the limits on cells and steps, stop further refinement; "
            f"tolerance = {2 * estimate:.0e} would do"
        )
    warn(
        f"the tolerance of {plan.tolerance:g} was not reached: the error is about {estimate:.1e}, "
        f"with {plan.cells:,} cells and dt = {plan.dt:.3g}. {remedy}"
    )
