"""A plain run, at one resolution: rules of thumb for what is not given, and checks on what is."""

import math
from dataclasses import replace

import numpy as np

from ..design.base import InputError, note, warn
from ..design.model import relative_gain
from ..run.problem import Problem
from ..run.settings import MAX_STEPS, Plan, Settings, most_cells, steps_within
from ..space.discretisation import Discretisation
from ..stepping.events import feature_count, time_features
from ..stepping.rates import lasting_motion
from .coarseness import (
    SHARP_PECLET,
    advice,
    doublings_for,
    enough_cells,
    flow_cells,
    followed_modes,
    is_fine_enough,
)
from .guess import are_whole
from .narrow import passing_time, resolving_cells

_LEAST_CELLS = 512  # one to each of the default saved points
_MOST_CELLS = 2**18  # a step then takes about a millisecond
_CELLS_PER_MODE = 64  # the last eigenvalue that is read is then right to 2·10⁻⁴
_MANY_CELLS = 2**21  # past this, each mode gets fewer, to save memory
_LEAST_PER_MODE = 16  # twice the number below which a run warns
_CELLS_PER_ACTUATOR = 16  # so that the cells at its edges are a small share of it
_TURN_PER_STEP = 0.03  # dt·|s|, for the poles s that shape the solution
_STEPS_PER_FRAME = 8  # so that the damped start lies well within the first frame
_LEAST_STEPS = 400  # a motion as slow as the run is then right to about 10⁻⁶
_STEPS_PER_FEATURE = 16  # of a signal, as a first guess that is refined
_PULSE_STEPS = 800  # the least for a run with a pulse in it
_MOST_FOLLOWING_STEPS = 10**6  # past this, signals are not followed, and the run warns
_ALIGNING_FACTOR = 16  # more steps are worth it where a jump inside a step costs the order
_MOST_FLOW_CELLS = 2**16  # that a flow may ask for; past it, the run warns
_FRONT_PER_STEP = 0.03  # the share of its own width by which a front may move in a step
_SAFE_GAIN = 1e11  # relative; at a hundred times that, the two solvers differ by several per cent
_MAX_BUFFER = 2**27  # doubles, for dense actuator loads and for delayed inputs


def plain_plan(problem: Problem, settings: Settings) -> Plan:
    """What is given, with a guess at the rest. Its solver is not yet chosen."""
    cells = settings.cells or _first_cells(problem)
    count = problem.modes.count
    if cells <= count + 1:
        raise InputError("cells", f"{cells} cannot hold {count} modes; {advice(problem, cells)}")
    dt = settings.dt
    if dt is None:
        dt = min(settings.frame / _STEPS_PER_FRAME, settings.t_end / _LEAST_STEPS)
        dt = min(dt, _TURN_PER_STEP / _speed(problem, Plan.of(settings, cells, 1)))
        settings.require_few_steps(dt, "t_end")
    plan = Plan.of(settings, cells, steps_within(settings.frame, min(dt, problem.longest_step)))
    if settings.cells is None:
        plan = replace(plan, cells=resolving_cells(problem, plan))
    if settings.dt is None:
        plan = _aligned_steps(problem, _following_the_terms(problem, plan))
    return plan


def with_sharp_flow(problem: Problem, settings: Settings) -> Settings:
    """With cells and a dt that carry a jump across unsmeared, where they are not given."""
    physics = problem.physics
    peclet = flow_cells(problem)
    if peclet <= SHARP_PECLET * _LEAST_CELLS:
        return settings
    usual = plain_plan(problem, settings)
    cells = min(2 ** math.ceil(math.log2(peclet / SHARP_PECLET)), _MOST_FLOW_CELLS)
    cells = settings.cells or max(cells, usual.cells)
    width = (
        physics.equation.length / min(peclet, 2 * cells) ** 0.5
    )  # of the jump, once it has crossed
    fastest = np.abs(physics.equation.speed_at(physics.equation.survey(257))).max()
    return replace(
        settings, cells=cells, dt=settings.dt or min(usual.dt, _FRONT_PER_STEP * width / fastest)
    )


def _speed(problem: Problem, plan: Plan) -> float:
    """Of the poles that shape the frames. One that is dead by the first does not."""
    speed, life = lasting_motion(problem, plan.t_end, plan.frames)
    is_alive = (
        life > plan.times[1] or problem.physics.transmission.saturation
    )  # which slows any pole
    return speed if is_alive else 1e-9 / plan.t_end


def within_the_flow(problem: Problem, plan: Plan, given_dt: float | None) -> Plan:
    """Where flow outruns diffusion across a cell, a step that crosses over one would ring."""
    physics = problem.physics
    if not physics.equation.flows or plan.solver == "adaptive":
        return plan
    x = physics.equation.survey(257)
    h = physics.equation.length / plan.cells
    speeds = np.abs(physics.equation.speed_at(x))
    if not (fastest := speeds[speeds * h > 2 * physics.equation.diffusivity_at(x)].max(initial=0)):
        return plan
    multiple = steps_within(plan.dt, 0.8 * h / fastest)  # which keeps samples on the steps
    if plan.steps * multiple > MAX_STEPS:
        raise InputError(
            "t_end", f"following the flow for so long takes over {MAX_STEPS:.0e} steps"
        )
    if given_dt and multiple > 1:
        note(
            f"dt is shortened to {plan.dt / multiple:.3g}, since a flow of {fastest:.3g} outruns "
            'diffusion across a cell, and longer steps would ring; solver = "adaptive" needs none'
        )
    return replace(plan, steps_per_frame=multiple * plan.steps_per_frame)


def warn_of_given(problem: Problem, plan: Plan) -> None:
    if not is_fine_enough(problem, plan.cells):
        warn(
            f"{plan.cells} cells are too few for this controller, so the simulated loop is not "
            f"the certified one; {advice(problem, plan.cells)}"
        )
    if problem.has_boundary_input and relative_gain(problem.system, problem.law) > _SAFE_GAIN:
        gain = problem.law.largest_gain
        warn(f"with boundary gains of {gain:.0e}, round-off can spoil the run")
    if plan.solver != "adaptive" and plan.dt * (speed := _speed(problem, plan)) > 1:
        warn(
            f"dt = {plan.dt:.3g} is too long to follow this loop; dt = {0.05 / speed:.1e} would do"
        )


def _following_the_terms(problem: Problem, plan: Plan) -> Plan:
    """Steps enough for terms that oscillate or move, which coarser runs could miss altogether."""
    if not problem.physics.is_timed:
        return plan
    passing = passing_time(Discretisation(problem, plan))[0]
    features = time_features(problem.physics, plan.t_end)
    # A pulse gets a share of all steps. With too few, a run at half would not differ there.
    has_pulse = features.narrowest()[0] < plan.t_end / 100
    least = _PULSE_STEPS if has_pulse else 0
    steps = max(_STEPS_PER_FEATURE * feature_count(features), plan.t_end / passing, least)
    per_frame = math.ceil(min(steps, _MOST_FOLLOWING_STEPS) / (plan.frames - 1))
    return replace(plan, steps_per_frame=max(plan.steps_per_frame, per_frame))


def _first_cells(problem: Problem) -> int:
    """A power of two, times N where equal actuators tile the domain."""
    count = followed_modes(problem)
    length = problem.plant.length
    widths = np.diff(problem.system.actuators.bounds[1])
    narrowest = min(_CELLS_PER_ACTUATOR * length / widths.min(initial=length), _MOST_CELLS / 8)
    limit = most_cells(problem.plant.states)
    for_modes = min(_CELLS_PER_MODE * count, max(_MANY_CELLS, _LEAST_PER_MODE * count))
    least = next(n for n in doublings_for(problem) if n >= max(_LEAST_CELLS, for_modes, narrowest))
    cells = enough_cells(problem, least) or least
    while cells > min(max(_MOST_CELLS, least), limit):
        cells //= 2
    return cells


def require_buffers(problem: Problem, plan: Plan) -> None:
    law = problem.law
    actual = problem.physics.transmission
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


def _aligned_steps(problem: Problem, plan: Plan) -> Plan:
    """More steps, if that puts every sample and arrival at the end of one.

    Where the input is at the boundary, that is worth many more, and should hold for half as many.
    """
    transmission = problem.physics.transmission
    first = plan.steps_per_frame
    if plan.saved or not (transmission.sample_period or transmission.delay):
        return plan
    factor, unit = (
        (_ALIGNING_FACTOR, 2) if problem.keeps_jumping and problem.has_boundary_input else (2, 1)
    )
    counts = np.arange(first, min(factor * first, first + 10_000) + 1)
    steps = np.outer(
        counts / unit * (plan.frames - 1) / plan.t_end,
        [transmission.sample_period, transmission.delay],
    )
    whole = are_whole(steps).all(axis=1) & (counts % unit == 0)
    return replace(plan, steps_per_frame=int(counts[whole.argmax()]))
