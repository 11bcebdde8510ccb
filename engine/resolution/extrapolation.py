"""Richardson's extrapolation of three levels, each twice as fine as the last, and its error.

With a = middle − coarse and b = fine − middle, an error of c·h² gives a = 4b. What is left in
4b − a is of higher order. It improves the extrapolation, and bounds its error.
"""

from collections.abc import Sequence

import numpy as np

from ..design.base import EPSILON, Array
from ..kernels.codegen import LANES, aligned_zeros, result_array
from ..kernels.frames import combine_levels
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.resampling import Resampling
from .error import FLOOR, relative_errors

LEVELS = 3  # two to extrapolate, and a third to tell how well that went
_PARTS = np.array([[-1.0, 1, 0], [0, -1, 1], [1, -5, 4], [0, 0, 1]])  # a, b, 4b − a, and fine
_RICHARDSON = np.array([[1.0], [-1 / 45], [19 / 45]])  # fine + b/3 + (4b − a)/45, on (fine, a, b)
_FINEST = np.array([[1.0], [0.0], [0.0]])
_SECOND_ORDER = (3.2, 5.0)  # a/b, where the error is ruled by h² and dt²
# Shares of r = |4b − a| that the extrapolated error is taken to be. One of third order is r/39,
# and what a level hardly resolves, so that r is not small beside b, leaves more.
_LEAST_SHARE = 1 / 40
_SHARE_PER_RATIO = 1 / 12
_MOST_SHARE = 1 / 8
# An error in a rate, which is the usual kind, makes r about 0.6a², and leaves under r/250.
_RATE_REST = 2.0
_RATE_SHARE = 1 / 80
_MOST_RATE_ERROR = 0.4
# An edge that lies differently in each level's cell leaves a term of no steady sign. That can
# cancel in 4b − a by chance, so b is heard too.
_KINKED_SHARE = 1 / 4
_KINKED_SHARE_OF_B = 1 / 16
# Measured: round-off is at most this times ε, the steps, and the root of the loop's worst peak.
_ROUND_OFF_GAIN = 6
_UNKNOWN_PEAK = 500
# Rounded gains and loads are alike on every level, so no difference shows them. They leave about
# this times ε and the peak. Past the cap, the levels' own round-off is the larger, and does show.
_SHARED_ROUND_OFF = 8
_MOST_SHARED_ROUND_OFF = 5e-10
_TINY = 1e-300


def _factors(plan: Plan, norms: Array, peak: float) -> Array:
    """[(fine, a, b), frame], from the levels' [level, frame, state] norms and the peak before.

    An error in a decay rate sets the levels apart by ever larger factors. Once the state is too
    small for its error to count, it is the logarithm of its size that is extrapolated.
    """
    if not (plan.extrapolates and plan.tolerance):
        return _FINEST.repeat(norms.shape[1], axis=1)
    factors = _RICHARDSON.repeat(norms.shape[1], axis=1)
    sizes = norms.max(axis=2)
    is_gone = sizes[2] < FLOOR * plan.tolerance * np.maximum(np.maximum.accumulate(sizes[2]), peak)
    if is_gone.any():
        _, middle, fine = np.hypot.reduce(norms[:, is_gone], axis=2)
        factors[:, is_gone] = _FINEST * np.where(middle > _TINY, np.cbrt(fine / middle), 1)
    return factors


def _norm_of_one(problem: Problem) -> float:
    length = problem.plant.length
    return float(length * problem.physics.equation.geometry.mean_area(0.0, length)) ** 0.5


def combined(
    problem: Problem,
    plan: Plan,
    resamplings: Sequence[Resampling],
    levels: Sequence[Frames],
    peak: float,
) -> tuple[Frames, Array]:
    """The best frames, and the sizes of [(a, b, 4b − a, fine), frame, state or input]."""
    count, m = levels[-1].norm.shape
    inputs = problem.law.inputs
    # The norms, u, ξ and y side by side, as [level, frame, value].
    values = np.array([np.concatenate(frames[2:], axis=1) for frames in levels])
    parts = (_PARTS @ values.reshape(LEVELS, -1)).reshape(-1, *values.shape[1:])
    factors = _factors(plan, values[..., :m], peak)
    best = (
        factors[0, :, None] * parts[3]
        + factors[1, :, None] * parts[0]
        + factors[2, :, None] * parts[1]
    )
    first_state = m + levels[-1].u.shape[1]
    first_input = first_state - inputs
    first_reading = first_state + problem.law.states
    u = best[:, first_input:first_state]
    is_limited = problem.physics.transmission.saturation
    frames = Frames(
        t=levels[-1].t,
        z=result_array(count, m, plan.points),
        norm=np.abs(best[:, :m]),
        u=np.clip(u, *problem.physics.limits(inputs)) if is_limited else u.copy(),
        controller_state=best[:, first_state:first_reading].copy(),
        y=best[:, first_reading:].copy(),
        departure=levels[-1].departure,
    )
    units = np.maximum(values[..., :m].max(axis=0), _TINY)  # which keep the squares in range
    squares = np.empty((4, count, m))
    combine_levels(
        *(resample(own) for resample, own in zip(resamplings, levels, strict=True)),
        factors,
        _norm_of_one(problem) / units,
        aligned_zeros(LEVELS, 8, LANES),
        frames.z,
        squares,
    )
    table = np.empty((4, count, m + 1))
    sizes = np.abs(parts[..., :first_state])
    np.minimum(squares, 1 / _TINY, out=squares)  # an input can act on a state that is still zero
    # A narrow peak can lie between the saved positions, and then shows in the norm alone.
    np.maximum(units * np.sqrt(squares / plan.points), sizes[..., :m], out=table[..., :m])
    table[..., m] = sizes[..., first_input:].max(axis=2, initial=0)
    return frames, table


def order_of(problem: Problem, plan: Plan) -> int:
    """With which the estimate falls. Explicit terms leave an error of third order."""
    if plan.smoothness != "smooth":
        return 2
    return 3 if problem.physics.reacts or problem.physics.obstacle else 4


def _peak_of(problem: Problem) -> float:
    peak = problem.controller.peak_estimate if problem.controller else np.nan
    return _UNKNOWN_PEAK if np.isnan(peak) else peak


def most_round_off(problem: Problem, plan: Plan) -> float:
    """The grid's factors are rounded alike in every step, and a fragile loop magnifies that."""
    if plan.solver != "grid":
        return 0.0
    return float(EPSILON * plan.total_steps * _ROUND_OFF_GAIN * _peak_of(problem) ** 0.5)


def estimated_error(table: Array, problem: Problem, plan: Plan) -> float:
    """Of the best frames, from the table of all of them."""
    a, b, rest = relative_errors(table[:3], table[3], problem, _norm_of_one(problem)).tolist()
    is_second_order = _SECOND_ORDER[0] * b <= a <= _SECOND_ORDER[1] * b
    if plan.smoothness == "rough":
        return b / 2 if is_second_order else 1.5 * max(b, a / 4)
    if not is_second_order:
        estimate = max(rest / 3, b / 2)
    elif plan.smoothness == "kinked":
        estimate = max(rest * _KINKED_SHARE, b * _KINKED_SHARE_OF_B)
    elif rest <= _RATE_REST * a**2 and a <= _MOST_RATE_ERROR:
        estimate = rest * _RATE_SHARE
    else:
        estimate = rest * min(max(_SHARE_PER_RATIO * rest / (b or 1), _LEAST_SHARE), _MOST_SHARE)
    # Round-off is largest on the finest level, so extrapolation keeps all of it.
    round_off = min(rest / 2, most_round_off(problem, plan))
    shared = min(_SHARED_ROUND_OFF * EPSILON * _peak_of(problem), _MOST_SHARED_ROUND_OFF)
    return max(estimate, round_off, shared)
