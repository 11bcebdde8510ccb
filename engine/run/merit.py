"""Figures of merit of a run, from its frames."""

from typing import NamedTuple

import numpy as np

from ..design.base import Array
from .problem import Problem
from .record import Record
from .setpoints import tracking_errors

_BAND = 0.02  # of the largest error: the usual band for a settling time


class Merit(NamedTuple):
    tracking_rms: float
    input_rms: float
    settling_time: float


def _rms(t: Array, sizes: Array) -> float:
    """Over time, by the trapezoid rule."""
    scale = sizes.max() or 1.0
    squares = (sizes / scale) ** 2
    return float(scale * np.sqrt(np.diff(t) @ (squares[1:] + squares[:-1]) / (2 * t[-1])))


def _settling_time(t: Array, sizes: Array) -> float:
    band = _BAND * sizes.max()
    outside = np.flatnonzero(sizes > band)
    if not len(outside):
        return 0.0
    if (last := outside[-1]) == len(t) - 1:
        return np.inf
    share = (sizes[last] - band) / (sizes[last] - sizes[last + 1])
    return float(t[last] + share * (t[last + 1] - t[last]))


def merit_of(problem: Problem, record: Record) -> Merit:
    """The error is that of the readings where there are setpoints to follow, and else z − z̄."""
    controller = problem.controller
    is_tracking = problem.physics.given.setpoint or (controller and controller._goals.track)
    errors = record.departure if record.departure.size else record.norm
    if is_tracking and record.y.size:
        errors = tracking_errors(problem, record.t, record.y)
    with np.errstate(all="ignore"):
        sizes, inputs = (np.hypot.reduce(own, axis=1, initial=0) for own in (errors, record.u))
        return Merit(_rms(record.t, sizes), _rms(record.t, inputs), _settling_time(record.t, sizes))
