"""The resolution from which a run to a tolerance starts, and how smooth its error is."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..design.base import Array, Formula, Profile, state_variables
from ..design.base.algebra import table_calls
from ..design.model import holds_state
from ..kernels.frames import WIDTH
from ..run.initial import broken_ends
from ..run.problem import Problem
from ..run.settings import DEFAULT_TOLERANCE, Plan, Settings, Smoothness, steps_within
from ..space.discretisation import Discretisation
from ..space.edges import CLEARANCE, inner_edges
from ..space.resampling import layer_breaks
from ..stepping.grading import LEAST_STEPS, LONGEST_TURN, graded
from .coarseness import flow_cells, followed_modes
from .error import FLOOR
from .narrow import passing_time, resolving_cells

FINEST = 4  # times the cells and the steps of the coarsest level
# Cells of the coarsest level. Tuned so that ordinary loops pass at their first attempt.
_LEAST_CELLS = 32
_CELLS_PER_MODE = 16
_CELLS_PER_OBSERVED_MODE = 40  # an observer's model is not the grid's, and the loop magnifies that
_CELLS_PER_PECLET = 8  # so that the coarsest level has a cell Péclet number of ½
_USUAL_FOR_FLOW = 256  # a stronger flow starts at `_MOST_PECLET`, and the search refines it
_MANY_MODES = 256  # past so many, cells cost more than a second attempt
_LEAST_PER_MODE = 8  # two on the coarsest level, which is the least that tells modes apart
_CELLS_PER_SCALE = 2  # of the data, or of how far it diffuses before the first frame
_MOST_FOR_DATA = 2**10  # these three cap a first guess, which the search refines if it must
_MOST_FOR_EDGES = 2**13  # more, since a mesh that misses an edge cannot be extrapolated
_MOST_FOR_FLOW = 2**11
_MOST_FOR_STEADY = 2**8  # a kink in a table makes that state look finer than it is
_CELL_BITS = 3  # significant ones, in a count of cells
_COARSE_ERROR = 0.08  # of the coarsest level; extrapolation takes so much to the default tolerance
_EXPLICIT_ERROR = 3  # times that of the linear part, where terms are extrapolated in time
_OUTLIVED = 3  # time constants, after which the slowest pole hides another
_GRADED_STEPS = 8  # a pole that lives for fewer is followed by the shorter steps of the start
_MOST_FIRST_REFINEMENT = 64  # the data may not excite the pole that asks for more
_MOST_PECLET = 2.0  # of a cell; past this, fitted fluxes smear like upwinding
_MOST_DENOMINATOR = 100  # of a layer's edge as a share of L, for it to be put on a node
_ALIGNING_FACTOR = 4  # more steps, that are worth a delay of a whole number of them
_VANISHING = 1e-3  # of its largest value: such a diffusion makes a front as sharp as a cell
_KINKS = {"abs", "sign", "step", "floor", "ceil", "min", "max", "<", "<=", ">", ">=", "==", "!="}


def _edge_cells(problem: Problem) -> float:
    """Those that are fine enough to extrapolate around the actuators' edges."""
    actuators = problem.system.actuators
    length = problem.plant.length
    if problem.tiles or not len(spans := actuators.bounds[1]):
        return 0.0
    edges = inner_edges(actuators, length)[0]
    gaps = np.concatenate([edges, length - edges, spans[:, 1] - spans[:, 0]])
    return CLEARANCE * length / float(gaps.min())


def _cell_unit(problem: Problem) -> int:
    """Its multiples put the edges of a tiling on nodes, and if it can be, those of layers."""
    unit = problem.law.inputs if problem.tiles else 1
    jumps = problem.physics.equation.features.jumps
    if not len(jumps) or len(jumps) > _MOST_DENOMINATOR:
        return unit
    places = np.outer(np.arange(1, _MOST_DENOMINATOR + 1), jumps / problem.plant.length)
    fits = (np.abs(places - places.round()) < 1e-12).all(axis=1)
    return math.lcm(unit, int(fits.argmax()) + 1) if unit < _MOST_DENOMINATOR else unit


def _starts_abruptly(problem: Problem) -> bool:
    """Whether the data jumps, or does not fit what holds or drives an end."""
    physics = problem.physics
    initial = problem.initial
    if len(initial.features.jumps) or problem.has_boundary_input:
        return True
    return bool(broken_ends(initial, physics.equation, problem.first_end_values))


def _data_cells(problem: Problem, first_time: float) -> float:
    """Detail of the data counts as far as it outlasts the first frame."""
    physics = problem.physics
    features = problem.initial.features
    scale = 0.0 if _starts_abruptly(problem) else features.scales.min(initial=np.inf)
    spread = (physics.equation.D.min() * first_time) ** 0.5
    return min(
        _CELLS_PER_SCALE * physics.equation.length / max(scale, spread, 1e-300), _MOST_FOR_DATA
    )


def _steady_cells(problem: Problem) -> float:
    """The terms of the departure vary as the held state does."""
    point = problem.physics.point
    if point is None or not problem.physics.formulas:
        return 0.0
    return min(problem.plant.length / point.features.scales.min(initial=np.inf), _MOST_FOR_STEADY)


def _seen_for(problem: Problem, t_end: float) -> float:
    """The time over which an error in a rate adds up, before the state is too small to count."""
    slowest = abs(problem.slow_poles.real.max())
    return min(t_end, -math.log(FLOOR) / max(slowest, 1 / t_end))


def _held_mode_cells(problem: Problem, t_end: float) -> float:
    """The grid takes λ²d·h²/12 from a mode's rate, and the last that is held has λd = growth."""
    equation = problem.system.equation if problem.point else problem.physics.equation
    diffusion = equation.D
    reaction = equation.Q
    if not problem.law.inputs or not (mobile := problem.physics.equation.mobile):
        return 0.0
    growths = np.maximum(reaction.diagonal()[mobile] + problem.rate, 0)
    drift = (growths**2 / diffusion[mobile]).max() * _seen_for(problem, t_end) / 12
    return min(problem.plant.length * (drift / _COARSE_ERROR) ** 0.5, _MOST_FOR_DATA)


def _finer_for(tolerance: float) -> float:
    """Than for the default. The estimate is of fourth order, and has a margin at the default."""
    return max(DEFAULT_TOLERANCE / tolerance, 1) ** 0.22


def _first_cells(problem: Problem, plan: Plan, tolerance: float) -> int:
    modes = followed_modes(problem)
    peclet = flow_cells(problem)
    per_mode = _CELLS_PER_OBSERVED_MODE if problem.has_sensors else _CELLS_PER_MODE
    for_flow = max(1.05 * peclet / _MOST_PECLET, min(_CELLS_PER_PECLET * peclet, _USUAL_FOR_FLOW))
    for_accuracy = max(
        _LEAST_CELLS,
        modes * (_LEAST_PER_MODE if modes > _MANY_MODES else per_mode),
        _data_cells(problem, plan.times[1]),
        _held_mode_cells(problem, plan.t_end),
        _steady_cells(problem),
        min(_edge_cells(problem), _MOST_FOR_DATA),
    )
    least = max(
        for_accuracy * _finer_for(tolerance),
        min(_edge_cells(problem), _MOST_FOR_EDGES),
        for_flow if for_flow <= _MOST_FOR_FLOW else 0,
    )
    return usable_cells(problem, FINEST * least)


def usable_cells(problem: Problem, least: float) -> int:
    """The first count from `least` on that suits the loop, and is quick to sweep or transform."""
    unit = FINEST * _cell_unit(problem)
    grain = 2 ** max(math.floor(math.log2(least / unit)) - _CELL_BITS + 1, 0)
    return unit * grain * math.ceil(least / (unit * grain))


def _first_refinement(problem: Problem, plan: Plan, steps: int, tolerance: float) -> int:
    """A step turns a pole s by |s·dt|³/12 too little, and that adds up while the pole is seen."""
    poles = problem.slow_poles
    longest = plan.t_end / (plan.frames - 1) / steps
    slowest = poles.real.max()
    seen = _seen_for(problem, plan.t_end)
    lives = 1 / np.maximum((slowest - poles.real) / _OUTLIVED, 1 / seen)
    speeds = np.abs(poles)
    turns = np.minimum(speeds * longest, LONGEST_TURN)
    error = (turns**2 / 12 * speeds * lives)[lives > _GRADED_STEPS * longest].max(initial=0)
    if problem.physics.reacts:
        error *= _EXPLICIT_ERROR
    finer = max((error / _COARSE_ERROR) ** 0.5, 1) * _finer_for(tolerance)
    return FINEST * math.ceil(min(finer, _MOST_FIRST_REFINEMENT) - 0.1)


def are_whole(steps: Array) -> np.ndarray:
    """Up to round-off."""
    return np.abs(steps - steps.round()) < 1e-9 * (steps + 1)


def _coarsest_steps(problem: Problem, plan: Plan) -> int:
    """In a frame, whatever the tolerance."""
    frame = plan.t_end / (plan.frames - 1)
    period, delay = problem.timing
    longest = plan.t_end / LEAST_STEPS
    if problem.law.inputs:
        longest = min(longest, problem.longest_step)
    if problem.physics.is_timed and problem.physics.nonlinear:
        passing = passing_time(Discretisation(problem, plan))[0]
        longest = min(longest, max(FINEST * passing, plan.t_end / 1e6))
    steps = steps_within(frame, longest)
    if delay and not period and not plan.saved:
        counts = np.arange(steps, min(_ALIGNING_FACTOR * steps, steps + 10_000) + 1)
        steps = int(counts[are_whole(counts * delay / frame).argmax()])
    return steps


def first_attempt(problem: Problem, settings: Settings, tolerance: float) -> Plan:
    """From the cells and the dt that are given, if they are. Its solver is not yet chosen."""
    plan = replace(
        Plan.of(settings, settings.cells or FINEST * _LEAST_CELLS, 1), tolerance=tolerance
    )
    steps = _coarsest_steps(problem, plan)
    if settings.cells and settings.dt:
        least = max(WIDTH + 1, problem.modes.count + 2)
        cells = FINEST * max(math.ceil(settings.cells / FINEST), least)
        refinement = FINEST * math.ceil(
            steps_within(settings.frame, settings.dt) / (FINEST * steps)
        )
    else:
        cells = _first_cells(problem, plan, tolerance)
        cells = resolving_cells(problem, replace(plan, cells=cells))
        refinement = _first_refinement(problem, plan, steps, tolerance)
    grading = graded(problem, plan, steps)
    plan = replace(plan, cells=cells, steps_per_frame=steps * refinement, grading=grading)
    return with_smoothness(problem, plan)


def coarser_attempts(problem: Problem, plan: Plan) -> Iterator[Plan]:
    """With half the cells, again and again, as long as they can hold the loop at all."""
    least = FINEST * max(_LEAST_PER_MODE * followed_modes(problem), _LEAST_CELLS / 2)
    while (cells := usable_cells(problem, plan.cells / 2)) >= least and cells < plan.cells:
        plan = with_smoothness(problem, replace(plan, cells=cells))
        yield plan


def _has_jumps(shapes: tuple[object, ...], length: float) -> bool:
    profiles = (shape for shape in shapes if isinstance(shape, Profile))
    return any(((own.breaks > 0) & (own.breaks < length)).any() for own in profiles)


def _has_kinks(term: Formula) -> bool:
    in_state = any(holds_state(argument) for _, _, argument in table_calls(term))
    return in_state or any(name in _KINKS for _, name in term.program)


def _has_fronts(problem: Problem) -> bool:
    """Whether a diffusion vanishes somewhere in the data, so that z has a corner that moves."""
    physics = problem.physics
    data = problem.initial.survey
    variables = dict(zip(state_variables(len(data)), data, strict=True))
    x = np.linspace(0, physics.plant.length, data.shape[1])
    for c, formula in physics.terms.diffusion.items():
        least = formula(x=x, t=0.0, l=physics.plant.length, **variables).min()
        if (
            holds_state(formula)
            and not least > _VANISHING * physics.equation.diffusion_at(x)[:, c].min()
        ):
            return True
    return False


def _smoothness(problem: Problem, plan: Plan) -> Smoothness:
    physics = problem.physics
    system = problem.system
    coarsest = plan.cells // FINEST
    period, delay = problem.timing
    h = physics.equation.length / plan.cells
    rough = [entry for entry in physics.equation.coefficients if entry.features.escape_samples(h)]
    if rough:
        is_steep = physics.equation.features.scales.min(initial=np.inf) < FINEST * h
        on_nodes = (
            layer_breaks(physics.equation.features.jumps / (FINEST * h), coarsest) is not None
        )
        if is_steep or physics.equation.features.unresolved or not on_nodes:
            return "rough"
    is_data_rough = problem.initial.features.escape_samples(h)
    are_terms_rough = bool(physics.nonlinear) and Discretisation(problem, plan).has_rough_terms
    has_edges = not np.isin(system.input_states, physics.equation.mobile).all()
    is_frozen = (
        len(physics.equation.mobile) < problem.plant.states
    )  # so that a jump in a state can stay
    if (
        physics.switches
        or has_edges
        or _has_fronts(problem)
        or (is_frozen and (rough or is_data_rough or are_terms_rough))
        or flow_cells(problem) > _MOST_PECLET * coarsest
        or _edge_cells(problem) > coarsest
        or (
            delay
            and not period
            and (plan.saved or not are_whole(np.array(delay / plan.dt / plan.refinement)))
        )
    ):
        return "rough"
    is_kinked = (
        is_data_rough
        or are_terms_rough
        or physics.transmission.saturation
        or any(map(_has_kinks, physics.formulas))
        or len(physics.equation.features.corners)
        or (physics.terms.diffusion and len(system.actuators.bounds[0]))
        or (problem.keeps_jumping and problem.has_boundary_input)
        or (problem.tiles and coarsest % problem.law.inputs)
        or (
            not problem.tiles
            and _has_jumps(system.actuators.shapes + system.sensors.shapes, physics.equation.length)
        )
    )
    return "kinked" if is_kinked else "smooth"


def with_smoothness(problem: Problem, plan: Plan) -> Plan:
    return replace(plan, smoothness=_smoothness(problem, plan))
