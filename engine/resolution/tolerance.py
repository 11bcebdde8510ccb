"""Find the resolution that reaches a tolerance, by doubling it until the estimate says so."""

import itertools
from dataclasses import replace

import numpy as np

from ..design.base import InputError
from ..run.problem import Problem
from ..run.record import Frames, joined
from ..run.settings import MAX_STEPS, Plan, Settings, most_cells, steps_within
from ..space.discretisation import Discretisation
from ..space.edges import CLEARANCE, inner_edges
from .coarseness import doublings_for, followed_modes
from .error import quiet_frames
from .levels import LEVELS, Comparison, Level, estimated_error, halved, most_round_off
from .limit import Found, limit_of
from .narrow import resolving_cells, warn_of_unresolved
from .planning import aligned_steps, are_whole, following_the_terms, rough_plan, within_the_flow
from .trials import adaptive_steps, modelled_seconds

_FIRST_CELLS = 64  # for a tolerance of _FIRST_TOLERANCE; each 16th of that doubles them
_FIRST_TOLERANCE = 2e-7
_STEPS_PER_CELL = 100  # over the whole run; the damped start leaves an error of third order
_LEAPING_FACTOR = 4  # more steps again, where they cost only their logarithm
_SEARCH_SECONDS = 2.0  # for one level; finer ones are predicted, and run only once
_RUN_SECONDS = 60.0
_SEARCH_VALUES = 2**23  # of one level's frames
_SEARCH_POINTS = 513
_MOST_FIRST_CELLS = 2**13  # that an actuator's edges may ask for
_MOST_FLOW_CELLS = 2**11  # the same for a flow
_KINKS = {"abs", "sign", "step", "floor", "ceil", "min", "max", "<", "<=", ">", ">=", "==", "!="}


def to_tolerance(problem: Problem, settings: Settings) -> tuple[Discretisation, Found | None]:
    link, tolerance = problem.physics.link, settings.tolerance
    assert tolerance is not None
    if link.noise and not link.sample_period:
        raise InputError(
            "tolerance",
            "cannot go with actual.noise and no sample_period, since that noise changes with dt",
        )
    first, has_room = _first_cells(problem, settings, tolerance)
    if known := limit_of(problem, first, tolerance):
        # Its cells and steps serve only to look for a peak between the first frames.
        plan = replace(
            halved(_enough_steps(problem, first), 1 - LEVELS), takes_limit=True, extrapolates=True
        )
    else:
        plan, last = _search(problem, _first_steps(problem, first, has_room), tolerance)
        known = Found(last.best(), estimated_error(last.table, problem, plan)) if last else None
    warn_of_unresolved(space := Discretisation(problem, plan))
    return space, known


def _first_cells(problem: Problem, settings: Settings, tolerance: float) -> tuple[Plan, bool]:
    """And whether they leave room to extrapolate around the actuators' edges."""
    length = problem.plant.length
    edges = inner_edges(problem.system.actuators, length)[0]
    gaps = np.concatenate(
        [edges, length - edges, np.diff(problem.system.actuators.bounds[1]).ravel()]
    )
    for_edges, finer = (
        CLEARANCE * length / gaps.min(initial=length),
        max((_FIRST_TOLERANCE / tolerance) ** 0.25, 1),
    )
    least = max(
        _FIRST_CELLS * finer,
        8 * followed_modes(problem),
        min(for_edges * finer, _MOST_FIRST_CELLS),
        _for_the_flow(problem),
    )
    cells = next(n for n in doublings_for(problem) if n >= least)
    plan = rough_plan(problem, replace(settings, cells=cells))[0]
    plan = replace(plan, cells=resolving_cells(problem, plan), tolerance=tolerance)
    return plan, for_edges <= plan.cells or problem.tiles


def _for_the_flow(problem: Problem) -> float:
    """Cells that keep the cell Péclet number under 1, and so allow extrapolation; or zero."""
    if not (physics := problem.physics).flows:
        return 0.0
    x, own = physics.survey(257), physics.mobile
    ratios = np.abs(physics.velocity_at(x)[:, own]) / physics.diffusion_at(x)[:, own]
    cells = 1.05 * physics.length * float(ratios.max())
    return cells if cells <= _MOST_FLOW_CELLS else 0.0


def _enough_steps(problem: Problem, plan: Plan) -> Plan:
    leaps = plan.solver == "eigenbasis" and problem.may_leap
    steps = _STEPS_PER_CELL * min(plan.cells, 256) * (_LEAPING_FACTOR if leaps else 1)
    plan = replace(
        plan, steps_per_frame=max(plan.steps_per_frame, steps_within(steps, plan.frames - 1))
    )
    if leaps:  # a power of two takes the fewest products
        plan = replace(plan, steps_per_frame=1 << (plan.steps_per_frame - 1).bit_length())
    return plan


def _first_steps(problem: Problem, plan: Plan, has_room: bool) -> Plan:
    plan = following_the_terms(problem, _enough_steps(problem, plan))
    plan = within_the_flow(problem, aligned_steps(problem, plan))
    return replace(plan, extrapolates=has_room and _is_smooth(problem, plan))


def _is_smooth(problem: Problem, plan: Plan) -> bool:
    """Whether the error has an expansion in h and dt."""
    physics, link = problem.physics, problem.physics.link
    steps = np.array([link.sample_period, link.delay]) / plan.dt
    if link.saturation or not are_whole(steps).all() or (plan.saved and steps.any()):
        return False
    if problem.system.actuated not in physics.mobile or Discretisation(problem, plan).peclet > 1:
        return False
    if any(name in _KINKS for term in physics.nonlinear for _, name in term.program):
        return False
    return not Discretisation(problem, halved(plan, -4)).is_rough


def _fits(problem: Problem, plan: Plan, seconds: float) -> bool:
    most = most_cells(problem.plant.states)
    return (
        plan.cells <= most
        and plan.steps <= MAX_STEPS
        and modelled_seconds(problem, plan) <= seconds
    )


def _run(problem: Problem, plan: Plan) -> tuple[Level, Frames]:
    level = Level(problem, plan)
    batches = quiet_frames(level.march)
    return level, joined(map(level.kept, batches))


def _search(problem: Problem, first: Plan, tolerance: float) -> tuple[Plan, Comparison | None]:
    """The finest level's plan."""
    plan, size = halved(first, 1 - LEVELS), problem.plant.states * min(first.points, _SEARCH_POINTS)
    if not _fits(problem, plan, np.inf):
        raise InputError(
            "tolerance", f"it would take {plan.cells:,} cells or more, which is past the limit"
        )
    if not _fits(problem, plan, _RUN_SECONDS / 4):
        return plan, None
    # A large result is searched for on its early frames, which are the hardest, and fewer points.
    frames = min(first.frames, max(_SEARCH_VALUES // (size + problem.law.inputs), 2))
    trial = first
    if first.frames * (first.points * problem.plant.states + problem.law.inputs) > _SEARCH_VALUES:
        trial = replace(first.first(frames), points=min(first.points, _SEARCH_POINTS))
    levels, errors, comparisons = (
        [_run(problem, halved(trial, -k)) for k in range(LEVELS - 1)],
        [],
        [],
    )
    for k in itertools.count(LEVELS - 1):
        levels = [*levels[1 - LEVELS :], _run(problem, halved(trial, -k))]
        count = min(len(found.t) for _, found in levels)
        known = Comparison(
            [level for level, _ in levels], [found.part(0, count) for _, found in levels]
        )
        finest = levels[-1][0].march
        errors.append(estimated_error(known.table, problem, finest.plan))
        comparisons.append(known if trial is first and count == first.frames else None)
        comparisons[:-3] = [None] * (len(comparisons) - 3)
        has_stalled = len(errors) > 2 and min(errors[-2:]) > errors[-3] / 2 and errors[-3] < 1e-6
        if errors[-1] <= tolerance or has_stalled:
            back = min(range(min(len(errors), 3)), key=lambda i: errors[-1 - i])
            return halved(first, back - k), comparisons[-1 - back]
        overrun = max(finest.solver.tries / adaptive_steps(problem, finest.plan), 1)
        if not _fits(problem, halved(trial, -k - 1), _SEARCH_SECONDS / overrun):
            break
    gain = min(errors[-2] / errors[-1], 16) if len(errors) > 1 and errors[-1] < np.inf else 8
    gain, error, plan = (
        max(gain if first.extrapolates else min(gain, 4), 2),
        errors[-1],
        halved(first, -k),
    )
    while max(tolerance / 1.5, most_round_off(problem, plan)) < error < np.inf and _fits(
        problem, halved(plan, -1), _RUN_SECONDS / overrun
    ):
        plan, error = halved(plan, -1), error / gain
    return plan, comparisons[-1] if plan == halved(first, -k) else None
