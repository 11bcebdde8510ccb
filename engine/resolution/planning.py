"""Choose the solver, the cells and the time step, and check those that were given."""

import math
from dataclasses import replace

import numpy as np

from ..design.base import Array, InputError, warn
from ..design.model import decoupled_poles, irregularity
from ..design.spectral import spread_over
from ..run.problem import Problem
from ..run.settings import MAX_STEPS, Plan, Settings, most_cells, steps_within
from ..space.discretisation import Discretisation
from ..stepping.events import feature_count, time_features
from ..stepping.stiffness import ROUGH, excess_stiffness, may_adapt
from .coarseness import (
    PROBED_MODES,
    advice,
    doublings_for,
    enough_cells,
    followed_modes,
    is_fine_enough,
)
from .error import longest_step
from .narrow import passing_time, resolving_cells, warn_of_unresolved
from .trials import MAX_DEFAULT_CELLS, refined

_LEAST_CELLS = 512
_CELLS_PER_MODE = 64
_MANY_CELLS, _LEAST_PER_MODE = 2**21, 16  # past the first, each mode gets fewer, down to the second
_CELLS_PER_ACTUATOR = 16
_TURN_PER_STEP = 0.03  # dt·|s|, for the poles s that shape the solution
_STEPS_PER_FRAME = 8
_STEPS_PER_FEATURE, _PULSE_STEPS = 16, 800
_MOST_FOLLOWING_STEPS = 10**6
_ALIGNING_FACTOR = 16
# Measured: outside these, `grid` is as quick as the eigenbasis, or needs less memory.
_OFFSET_CELLS, _OFFSET_MODES = 2**15, 50_000
_SENSED_CELLS, _MOST_SENSED = range(2**12, 2**21 + 1), 16  # inputs and sensors together
_SAFE_BOUNDARY_GAIN = 1e12  # at 1e14 the two solvers differ by several per cent
_MAX_BUFFER = 2**27  # doubles, for dense actuator loads and for delayed inputs


def rough_plan(problem: Problem, settings: Settings) -> tuple[Plan, float]:
    """What is given, with a first guess at the rest; and the speed of the loop's lasting poles."""
    law, count = problem.law, problem.modes.count
    settings.require_room(
        problem.plant.states * (settings.points + 1)
        + law.inputs
        + law.states
        + law.measured * problem.has_sensors
    )
    problem.physics.signals.require_finite(settings.t_end)
    cells = settings.cells or first_cells(problem)
    _require_solver(problem, settings.solver)
    if cells <= count + 1:
        raise InputError("cells", f"{cells} cannot hold {count} modes; {advice(problem, cells)}")
    frame, speed = settings.t_end / (settings.frames - 1), _speed(problem, settings)
    dt = settings.dt or _plain_dt(settings, speed)
    key = "t_end"
    if longest_step(problem) < dt:
        dt, actual = longest_step(problem), problem.physics.link
        key = "actual.delay" if 0 < actual.delay <= dt else "actual.sample_period"
    settings.require_few_steps(dt, key)
    plan = Plan(
        t_end=settings.t_end,
        cells=cells,
        steps_per_frame=steps_within(frame, dt),
        frames=settings.frames,
        points=settings.points,
        solver=settings.solver,
        threads=settings.threads,
        saved=settings.times,
    )
    if plan.solver == "auto":
        plan = replace(plan, solver="eigenbasis" if _suits_eigenbasis(problem, plan) else "grid")
    if (
        plan.solver == "grid"
        and may_adapt(problem)
        and excess_stiffness(problem.physics, 0.0, problem.initial.survey, plan.dt / ROUGH)
    ):
        plan = replace(plan, solver="adaptive")
    plan = within_the_flow(problem, plan)
    _require_buffers(problem, plan)
    return plan, speed


def _require_solver(problem: Problem, asked: str) -> None:
    obstacles = {"eigenbasis": problem.eigenbasis_obstacle, "adaptive": problem.adaptive_obstacle}
    if obstacle := obstacles.get(asked):
        raise InputError("solver", f'{asked} cannot take {obstacle}; use "grid" or "auto"')


def _suits_eigenbasis(problem: Problem, plan: Plan) -> bool:
    if problem.eigenbasis_obstacle:
        return False
    if problem.has_sensors:  # a sampled law stays on the grid, to give a `Stepper`'s very numbers
        is_few = problem.law.inputs + problem.law.measured <= _MOST_SENSED
        return is_few and plan.cells in _SENSED_CELLS and not problem.physics.link.sample_period
    if not problem.tiled_mixing or plan.cells % problem.modes.count == 0:
        return True
    # Edges between nodes cost transforms in each step, and more memory to pass over in each piece.
    return (
        plan.cells >= _OFFSET_CELLS
        and problem.modes.count <= _OFFSET_MODES
        and plan.steps_per_frame >= _STEPS_PER_FRAME
    )


def within_the_flow(problem: Problem, plan: Plan) -> Plan:
    """Where flow outruns diffusion across a cell, a step that crosses over one would ring."""
    physics = problem.physics
    if not physics.flows or plan.solver == "adaptive":
        return plan
    x, h = physics.survey(257), physics.length / plan.cells
    speeds = np.abs(physics.velocity_at(x))
    if not (fastest := speeds[speeds * h > 2 * physics.diffusion_at(x)].max(initial=0)):
        return plan
    multiple = steps_within(plan.dt, 0.8 * h / fastest)  # which keeps samples on the steps
    if plan.steps * multiple > MAX_STEPS:
        raise InputError(
            "t_end", f"following the flow for so long takes over {MAX_STEPS:.0e} steps"
        )
    return replace(plan, steps_per_frame=multiple * plan.steps_per_frame)


def _plain_dt(settings: Settings, speed: float) -> float:
    frame = settings.t_end / (settings.frames - 1)
    return min(frame / _STEPS_PER_FRAME, settings.t_end / 400, _TURN_PER_STEP / speed)


def make_space(problem: Problem, settings: Settings) -> Discretisation:
    (plan, speed), law = rough_plan(problem, settings), problem.law
    if settings.cells is None:
        plan = replace(plan, cells=resolving_cells(problem, plan))
    if settings.dt is None:
        plan = aligned_steps(problem, following_the_terms(problem, plan))
    if settings.cells is None or settings.dt is None:
        plain_steps = steps_within(
            plan.t_end / (plan.frames - 1),
            max(min(_plain_dt(settings, speed), longest_step(problem)), plan.dt),
        )
        plain_cells = first_cells(problem) if settings.cells else plan.cells
        plain = replace(plan, cells=plain_cells, steps_per_frame=plain_steps)
        plan = refined(problem, settings, plan, plain)
    plan = within_the_flow(problem, plan)
    if not is_fine_enough(problem, plan.cells):
        warn(
            f"{plan.cells} cells are too few for this controller, so the simulated loop is not "
            f"the certified one; {advice(problem, plan.cells)}"
        )
    if problem.has_boundary_input and law.largest_gain > _SAFE_BOUNDARY_GAIN:
        warn(f"with boundary gains of {law.largest_gain:.0e}, round-off can spoil the run")
    if plan.dt * speed > 1 and plan.solver != "adaptive":
        warn(
            f"dt = {plan.dt:.3g} is too long to follow this loop; dt = {0.05 / speed:.1e} would do"
        )
    warn_of_unresolved(space := Discretisation(problem, plan))
    return space


def following_the_terms(problem: Problem, plan: Plan) -> Plan:
    """Steps enough for terms that oscillate or move, which a trial run could miss altogether."""
    if not problem.physics.is_timed:
        return plan
    passing = passing_time(Discretisation(problem, plan))[0]
    features = time_features(problem.physics, plan.t_end)
    # A pulse gets a share of all steps. With too few, a trial at half would not differ there.
    least = _PULSE_STEPS * (features.narrowest()[0] < plan.t_end / 100)
    steps = max(_STEPS_PER_FEATURE * feature_count(features), plan.t_end / passing, least)
    per_frame = math.ceil(min(steps, _MOST_FOLLOWING_STEPS) / (plan.frames - 1))
    return replace(plan, steps_per_frame=max(plan.steps_per_frame, per_frame))


def first_cells(problem: Problem) -> int:
    """A power of two, times N where equal actuators tile the domain."""
    count, length = followed_modes(problem), problem.plant.length
    widths = np.diff(problem.system.actuators.bounds[1])
    narrowest = min(
        _CELLS_PER_ACTUATOR * length / widths.min(initial=length), MAX_DEFAULT_CELLS / 8
    )
    limit = most_cells(problem.plant.states)
    for_modes = min(_CELLS_PER_MODE * count, max(_MANY_CELLS, _LEAST_PER_MODE * count))
    least = next(n for n in doublings_for(problem) if n >= max(_LEAST_CELLS, for_modes, narrowest))
    cells = enough_cells(problem, least) or least
    while cells > min(max(MAX_DEFAULT_CELLS, least), limit):
        cells //= 2
    return cells


def _speed(problem: Problem, settings: Settings) -> float:
    """The largest |s| among the poles that are not gone within the first frame."""
    plant, controller = problem.plant, problem.controller
    if not problem.system.is_triangular:
        poles = problem.model_poles
    elif problem.tiled_mixing:
        chosen = spread_over(problem.modes.count, PROBED_MODES)
        poles = decoupled_poles(
            problem.system, problem.modes.eigenvalues[chosen], problem.law.gains[chosen]
        )
    elif controller is not None and controller.modes:
        poles = controller.poles
    else:
        poles = np.linalg.eigvals(problem.system.equation.blocks(plant.eigenvalues(1))[0])
    lasting = poles.real - poles.real.max() > -(settings.frames - 1) / settings.t_end
    lasting &= poles.real > 4 * min(poles.real.max(), -1 / settings.t_end)
    growth = 0.0 if irregularity(plant) else plant.open_loop_growth
    return max(float(np.abs(poles[lasting]).max()), growth, 1e-9 / settings.t_end)


def _require_buffers(problem: Problem, plan: Plan) -> None:
    law, actual = problem.law, problem.physics.link
    if len(problem.system.actuators.profiles) * plan.cells > _MAX_BUFFER:
        raise InputError(
            "cells",
            f"cells times actuators that are not intervals is past the limit of {_MAX_BUFFER:,}",
        )
    dense = 0  # rows as long as the grid
    if plan.solver == "adaptive":
        dense = law.inputs + law.measured * (problem.plant.states if problem.has_sensors else 1)
    elif plan.solver == "eigenbasis" and problem.has_sensors:
        dense = law.inputs + law.measured
    if dense * plan.cells > 2 * _MAX_BUFFER:
        raise InputError(
            "cells",
            f"on the {plan.solver} solver, cells times inputs and readings is past the limit of "
            f"{2 * _MAX_BUFFER:,}",
        )
    pending = min(actual.delay, 2 * plan.t_end) / (actual.sample_period or plan.dt / 2)
    if pending * law.inputs > _MAX_BUFFER:
        raise InputError(
            "actual.delay", f"the inputs on their way are past the limit of {_MAX_BUFFER:,} values"
        )


def are_whole(steps: Array) -> np.ndarray:
    """Up to round-off."""
    return np.abs(steps - steps.round()) < 1e-9 * (steps + 1)


def aligned_steps(problem: Problem, plan: Plan) -> Plan:
    """More steps, if that puts every sample and arrival at the end of one.

    Where the input is at the boundary, that is worth many more, and should hold for half as many.
    """
    link, first = problem.physics.link, plan.steps_per_frame
    if plan.saved or not (link.sample_period or link.delay):
        return plan
    factor, unit = (
        (_ALIGNING_FACTOR, 2) if problem.keeps_jumping and problem.has_boundary_input else (2, 1)
    )
    counts = np.arange(first, min(factor * first, first + 10_000) + 1)
    steps = np.outer(
        counts / unit * (plan.frames - 1) / plan.t_end, [link.sample_period, link.delay]
    )
    whole = are_whole(steps).all(axis=1) & (counts % unit == 0)
    return replace(plan, steps_per_frame=int(counts[whole.argmax()]))
