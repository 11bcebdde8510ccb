"""The steps of a run to a tolerance: short where something has just begun, and long after.

Extrapolation needs each level to be the last with every step halved, and nothing to jump inside a
step. So all that matters in time is a knot here, and the levels only divide what lies between.
"""

import math

import numpy as np

from ..design.base import Array, Features
from ..run.clock import Grading
from ..run.problem import Problem
from ..run.settings import Plan
from .events import margin_at, step_limits, time_features
from .rates import decay_rate, lasting_motion
from .schedule import DECAY_BETWEEN

LEAST_STEPS = 200  # over the whole run
_STEPS_PER_DOUBLING = 4  # of the time since a jump; they also damp each wave in turn
_DAMPED_DOUBLINGS = 3  # the first, which between them leave no wave ringing
# Doublings of the step, before the next frame or a whole step is reached.
_START_DEPTH = 7
_JUMP_DEPTH = 4
LONGEST_TURN = 0.8  # in radians or time constants, of a lasting pole or a signal
# In each such period the state falls by 10⁻⁶.
_QUIET_PERIODS = 2
_PERIODS_TO_UNDERFLOW = 53
_LEAST_STEPS_APART = 16  # of dampings
_MOST_GRADED_JUMPS = 2**12  # past so many, each is only damped
_MOST_SAMPLES = 2**17  # more are so close together that they may fall inside steps


def _samples(problem: Problem, t_end: float) -> Array:
    """The times at which a sample is taken, or its input arrives."""
    period, delay = problem.timing
    if not (period and problem.law.inputs) or t_end / period > _MOST_SAMPLES:
        return np.zeros(0)
    taken = np.arange(t_end // period + 1) * period
    return np.append(taken, taken + delay) if delay else taken


def _merged(frames: Array, jumps: Array, others: Array, slack: float) -> Array:
    """All of them, but for those that round-off or `slack` makes a twin of an earlier kind."""
    knots = frames
    for times, distance in ((jumps, 32 * margin_at(jumps)), (others, slack)):
        if not len(times):
            continue
        after = np.minimum(knots.searchsorted(times), len(knots) - 1)
        is_apart = np.minimum(knots[after] - times, times - knots[after - 1]) > distance
        times = np.sort(times[is_apart & (times > 0)])
        if times is not jumps and distance is slack and len(times):
            times = times[np.append(True, times[1:] - times[:-1] > slack)]
        knots = np.sort(np.concatenate([knots, times]))
    return knots


def _doublings(starts: Array, frames: Array, longest: float) -> tuple[Array, Array]:
    """After each start: [start, doubling] times, and the length of the first interval."""
    following = np.minimum(
        frames.searchsorted(starts + 64 * margin_at(starts), "right"), len(frames) - 1
    )
    reach = np.minimum(frames[following] - starts, longest)
    depths = np.where(starts > 0, _JUMP_DEPTH, _START_DEPTH)
    # A power of two times the longest step, so that few lengths of step occur.
    halvings = np.ceil(np.log2(longest / np.maximum(reach, 1e-30 * longest)) - 1e-9) + depths
    firsts = np.maximum(longest / 2**halvings, 1e4 * margin_at(starts))
    count = int(math.log2(_STEPS_PER_DOUBLING * longest / firsts.min()) + 1.5)
    offsets = firsts[:, None] * 2.0 ** np.arange(count)
    is_needed = (
        offsets
        < np.minimum(np.append(np.diff(starts), np.inf), _STEPS_PER_DOUBLING * longest * 1.5)[
            :, None
        ]
    )
    return (starts[:, None] + offsets)[is_needed], firsts


def _dampings(
    problem: Problem, starts: Array, t_end: float, shortest: float, longest: float
) -> Array:
    """The times at which a long decay is damped again, which are the same on every level.

    A damped step is the least accurate, and after a graded start none is needed until the state is
    too small for that to count.
    """
    rate = decay_rate(problem)
    if rate * t_end <= _QUIET_PERIODS * DECAY_BETWEEN:
        return np.zeros(0)
    period = max(DECAY_BETWEEN / rate, _LEAST_STEPS_APART * shortest)
    if period > longest:
        period = math.ceil(period / longest) * longest
    times = (starts[:, None] + period * np.arange(_QUIET_PERIODS, _PERIODS_TO_UNDERFLOW)).ravel()
    following = np.append(starts[1:], t_end).repeat(_PERIODS_TO_UNDERFLOW - _QUIET_PERIODS)
    return times[times < following]


def graded(problem: Problem, plan: Plan, steps_per_frame: int) -> Grading:
    """For the plan's saved times, with at least so many steps in a frame of the mean length."""
    physics = problem.physics
    frames = plan.times
    t_end = plan.t_end
    longest = t_end / (plan.frames - 1) / steps_per_frame
    features = time_features(physics, t_end) if physics.is_timed else Features()
    jumps = features.jumps
    if physics.transmission.delay:
        jumps = np.union1d(jumps, [physics.transmission.delay])
    jumps = jumps[(jumps > margin_at(t_end) * 1e-12) & (jumps < t_end * (1 - 1e-12))]
    starts = np.append(0.0, jumps[: len(jumps) * (len(jumps) <= _MOST_GRADED_JUMPS)])

    # The steps are shorter while a lasting pole lives, and while a signal changes quickly.
    speed, life = lasting_motion(problem, t_end, plan.frames)
    spans = np.vstack([features.panels, np.column_stack([starts, starts + life])])
    scales = np.append(features.scales, np.full(len(starts), 1 / speed))
    cuts, limits = step_limits(spans, LONGEST_TURN * scales, longest)
    doubled, firsts = _doublings(starts, frames, min(longest, limits[0]))

    dampings = _dampings(problem, starts, t_end, limits.min(), longest)
    corners = features.corners[features.corners < t_end]
    slack = 1e-9 * min(longest, firsts.min()) + 4 * float(margin_at(t_end))
    others = np.concatenate([doubled, cuts, dampings, corners, _samples(problem, t_end)])
    knots = _merged(frames, jumps, others, slack)
    begins = knots[:-1]
    gaps = np.diff(knots)
    middles = begins + gaps / 2
    last = starts.searchsorted(middles) - 1
    elapsed = np.maximum(begins - starts[last], firsts[last])
    allowed = np.minimum(limits[cuts.searchsorted(middles) - 1], elapsed / _STEPS_PER_DOUBLING)
    is_jump = np.diff(np.append(0, jumps.searchsorted(middles))) > 0
    is_damped = is_jump | (middles - starts[last] < firsts[last] * 2 ** (_DAMPED_DOUBLINGS - 1))
    is_damped[1:] |= np.diff(dampings.searchsorted(middles)) > 0
    return Grading(
        steps_per_frame=steps_per_frame,
        knots=knots,
        counts=np.ceil(gaps / allowed * (1 - 1e-7)).astype(int),
        is_frame=frames[frames.searchsorted(knots[1:])] == knots[1:],
        is_damped=is_damped,
        is_jump=is_jump,
    )
