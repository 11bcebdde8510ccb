"""The same loop at three resolutions, each twice the last: its best frames, and their error.

With a = middle − coarse and b = fine − middle, an error of c·h² gives a = 4b. What is left in
4b − a is of higher order. It improves the extrapolation, and bounds its error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..design.base import EPSILON, Array
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from ..space.resampling import resampled
from ..stepping.march import March
from ..stepping.stiffness import may_adapt
from .error import relative_error

LEVELS = 3
_SECOND_ORDER = (3.2, 5.0)  # a/b, where the error is ruled by h² and dt²
# The extrapolated error is |4b − a|/39 if it is of third order, and far less if of fourth.
_SAFE_SHARE = 1 / 24
_WEIGHTS = np.array([1, -20, 64]) / 45  # fine + b/3 + (4b − a)/45
_PARTS = np.array([[-1.0, 1, 0], [0, -1, 1], [1, -5, 4], [0, 0, 1]])  # a, b, 4b − a, and fine
# Measured: round-off is at most this times ε, the steps, and the root of the loop's worst peak.
_ROUND_OFF_GAIN, _UNKNOWN_PEAK = 6, 500
_BLOCK = 2**13  # values that stay in the cache while they are compared


class Level:
    """One resolution. A coarse one gives z on its own nodes, which are fewer than those saved."""

    def __init__(self, problem: Problem, plan: Plan, watches: bool = False) -> None:
        self.points, intervals = plan.points, plan.points - 1
        self.is_raw = plan.extrapolates and plan.cells < intervals << (LEVELS - 1)
        on_nodes = self.is_raw or (plan.extrapolates and plan.cells % intervals)
        own = replace(plan, seeks_peaks=False, points=plan.cells + 1 if on_nodes else plan.points)
        self.space = Discretisation(problem, own)
        self.march = March(self.space, watches or may_adapt(problem))

    def __iter__(self) -> Iterator[Frames | None]:
        return (progress.frames and self.kept(progress.frames) for progress in self.march)

    def kept(self, frames: Frames) -> Frames:
        is_ready = self.is_raw or not self.space.plan.extrapolates
        return frames if is_ready else self.at(frames, self.points)

    def at(self, frames: Frames, points: int) -> Frames:
        return frames._replace(z=resampled([(self.space, frames)], [1.0], points))


def halved(plan: Plan, times: int) -> Plan:
    """Or doubled, for a negative number of times."""
    return replace(
        plan, cells=int(plan.cells / 2**times), steps_per_frame=int(plan.steps_per_frame / 2**times)
    )


class Comparison:
    """`table` is [frame, (a, b, 4b − a, the finest), state or input]."""

    def __init__(self, levels: Sequence[Level], frames: Sequence[Frames]) -> None:
        self._runs = [(level.space, own) for level, own in zip(levels, frames, strict=True)]
        self._points, self._extrapolates = levels[0].points, levels[0].space.plan.extrapolates
        self._is_raw = levels[-1].is_raw
        # Fewer points serve to compare. Off the nodes, they show the error of interpolation too.
        points = levels[0].space.mesh.cells * 3 // 2 if self._is_raw else self._points
        self._frames = [
            v.at(f, points) if v.is_raw else f for v, f in zip(levels, frames, strict=True)
        ]
        _, z, norm, u, *_ = zip(*self._frames, strict=True)
        sizes, block = np.empty((4, *norm[0].shape)), max(_BLOCK // z[0][0].size, 1)
        with np.errstate(all="ignore"):
            for i in range(0, len(z[0]), block):
                sizes[:, i : i + block] = row_lengths(
                    _mixed(_PARTS, [values[i : i + block] for values in z])
                )
            if not self._extrapolates:  # a narrow peak may show in the norm alone
                norms = np.abs(_mixed(_PARTS, norm))
                sizes = np.maximum(sizes, norms * (sizes[3] + 1e-300) / (norms[3] + 1e-300))
            inputs = np.abs(_mixed(_PARTS, u)).max(axis=2, initial=0, keepdims=True)
        self.table = np.concatenate([sizes, inputs], axis=2).swapaxes(0, 1)

    def best(self) -> Frames:
        if not self._extrapolates:
            return self._frames[-1]
        t, z, *others = zip(*self._frames, strict=True)
        values = (
            resampled(self._runs, _WEIGHTS.tolist(), self._points)
            if self._is_raw
            else _mixed(_WEIGHTS, z)
        )
        return Frames(t[-1], values, *(_mixed(_WEIGHTS, arrays) for arrays in others))


def _mixed(weights: Array, arrays: Sequence[Array]) -> Array:
    return (weights @ np.reshape(arrays, (LEVELS, -1))).reshape(
        *weights.shape[:-1], *arrays[0].shape
    )


def most_round_off(problem: Problem, plan: Plan) -> float:
    """The grid's factors are rounded alike in every step, and a fragile loop magnifies that."""
    peak = problem.controller.peak_estimate if problem.controller else np.nan
    gain = _ROUND_OFF_GAIN * np.nan_to_num(peak, nan=_UNKNOWN_PEAK) ** 0.5
    return EPSILON * plan.steps * float(gain) * (plan.solver == "grid")


def estimated_error(table: Array, problem: Problem, plan: Plan) -> float:
    """For the finest level's plan."""
    a, b, rest = (relative_error(table[:, [k, 3]]) for k in range(3))
    is_second_order = _SECOND_ORDER[0] * b <= a <= _SECOND_ORDER[1] * b
    if plan.extrapolates:
        # Round-off is largest on the finest level, so extrapolation keeps all of it.
        rounding = min(rest / 2, most_round_off(problem, plan))
        return max(rest * (_SAFE_SHARE if is_second_order else 1 / 3), rounding)
    return b / 2 if is_second_order else 1.5 * max(b, a / 4)
