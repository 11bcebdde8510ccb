"""What the state does in the end: from the spectrum where that decides, and else from the norm."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..design.base import Array, formula_features
from .physics import Physics

Outcome = Literal["decayed", "settled", "diverged", "undecided"]

_UNDERFLOW = 1e-280  # near underflow the smaller modes are lost, and the norm means little
_BLOCKS = 8  # the envelope is the greatest value in each; the dips of an oscillation drop out
_LEAST_CHANGE = 0.05  # in log ‖z‖ over the second half, for a trend and not a level
# A change that is not slowing down counts however small it is beside the state, which may only
# have a large offset. Below this it is the solver's own drift.
_CREEP = 1e-6
_CLEAR_OF_LIMIT = 0.9  # inputs within this share of it are not clipped between frames either
_LEAST_SWING = 1e-4  # of a cycle; less is within the default error of a run
_CYCLE_TURNS = 4  # of the norm in the second half: two periods
_SCATTERS = 6.0  # a trend must stand out from the envelope's scatter, so that noise makes none
_GONE = 0.05  # of the peak
_NEUTRAL = 1e-6  # growth times t_end, below which a spectrum says neither


class Verdict(NamedTuple):
    outcome: Outcome
    reason: str


def _fit(t: Array, logs: Array) -> tuple[float, float]:
    """The slope, and the scatter about the line."""
    centred = t - t.mean()
    slope = float(centred @ (logs - logs.mean()) / (centred @ centred))
    return slope, float(np.std(logs - slope * centred))


class Trend:
    """The envelope of ‖z‖ over the second half of the time before any underflow."""

    def __init__(self, t: Array, norm: Array, floor: float = 0.0) -> None:
        usable = np.flatnonzero(norm > max(floor, _UNDERFLOW))
        self.is_zero = not len(usable)
        self.has_vanished = not self.is_zero and usable[-1] < len(t) - 1
        self.rate = self.change = self.early = self.late = self.scatter = self.end = np.nan
        self.turns = 0
        self.rise = 1.0
        self.swing = 0.0  # over the last quarter, as a share of the top
        if len(usable) < 2:
            return
        middle = (t[usable[0]] + t[usable[-1]]) / 2 * (1 - 1e-9)
        half = usable[min(int(t[usable].searchsorted(middle)), len(usable) - 2) :]
        logs = np.log(norm[half])
        span = t[half[-1]] - t[half[0]]
        self.rate = -_fit(t[half], logs)[0]
        blocks = np.array_split(half, min(_BLOCKS, len(half)))
        tops = np.array([block[norm[block].argmax()] for block in blocks])
        slope, self.scatter = _fit(t[tops], np.log(norm[tops]))
        self.change = slope * span
        if len(tops) >= 4:  # the same, as each half of the envelope would give it
            self.early, self.late = (
                _fit(t[i], np.log(norm[i]))[0] * span for i in np.array_split(tops, 2)
            )
        signs = np.sign(np.diff(logs)[np.abs(np.diff(logs)) > 1e-9])
        self.turns = int(np.count_nonzero(np.diff(signs)))
        self.swing = float(-np.expm1(-np.ptp(logs[len(logs) // 2 :])))
        self.drift = logs[len(logs) // 2 :].max() - logs[: len(logs) // 2].max()
        with np.errstate(over="ignore"):
            self.end = norm[tops[-1]] / norm.max()
            self.rise = norm[tops[-1]] / norm[usable[0]]

    @property
    def is_steady(self) -> bool:
        """Whether it keeps to its slope, or steepens."""
        return bool(self.late / (self.early or np.nan) > 0.8)

    @property
    def is_clear_decay(self) -> bool:
        return self.has_vanished or bool(self.end < 1e-6 and self.change < -1)

    @property
    def is_level(self) -> bool:
        if self.turns >= _CYCLE_TURNS:  # or noise
            return abs(self.drift) <= _LEAST_CHANGE or (
                self.turns >= 16 and abs(self.change) <= _SCATTERS * self.scatter
            )
        is_slowing = abs(self.late) < 0.5 * abs(self.early)
        return max(abs(self.change), abs(self.late)) <= (_LEAST_CHANGE if is_slowing else _CREEP)


def _late_signals(physics: Physics, t_end: float) -> list[Array]:
    """Their values over the last fifth of the run, with some inside every pulse."""
    found = []
    for formula in physics.signals.formulas:
        cuts = np.sort(formula_features(formula, "t", t_end, ()).cuts(t_end / 64))
        t = np.append(np.linspace(0.8, 1, 64) * t_end, (cuts[1:] + cuts[:-1]) / 2)
        found.append(formula(t=t[t >= 0.8 * t_end]))
    return found


def _stable(trend: Trend, physics: Physics, rate: float, t_end: float) -> Verdict:
    said = f"the loop is linear and decays at a rate of {rate:.3g}"
    if physics.transmission.saturation:
        said = f"the inputs have left their limits, and the loop then decays at {rate:.3g}"
    noise = physics.transmission.noise
    if not (physics.nonlinear or physics.signals.formulas or noise):
        remark = ", though this run ends in its transient" if trend.change > 0 else ""
        return Verdict("decayed", said + remark)
    late = _late_signals(physics, t_end)
    if any("t" in term.variables for term in physics.nonlinear) or any(map(np.ptp, late)):
        return _by_trend(trend, physics, lambda: False)
    if physics.nonlinear or noise or any(map(np.any, late)):
        return Verdict("settled", f"{said}, so it tends to the level that its forcing sets")
    return Verdict("decayed", f"{said}, and its forcing has ended")


def judge(
    trend: Trend,
    physics: Physics,
    growth: tuple[float, float] | None,
    t: Array,
    u: Array,
    last: Array,
) -> Verdict:
    """`growth` is that of the loop's linear part, with its uncertainty; `last` is the last z."""
    if trend.is_zero:
        return Verdict(
            "settled", f"the state is {'steady' if physics.point else 'zero'} throughout"
        )
    t_end = float(t[-1])
    names = set().union(*(term.variables for term in physics.formulas + physics.signals.formulas))
    limit = physics.transmission.saturation
    shares = _shares_of_limits(physics, u[t >= t_end / 2])
    has_linear_plant = not names - {"x", "t", "l"}
    is_linear = has_linear_plant and not limit
    if has_linear_plant and growth and abs(growth[0]) > growth[1] + _NEUTRAL / t_end:
        if is_linear and growth[0] > 0:
            return _unstable(trend, growth[0])
        is_in_range = limit and shares.max(initial=0) < _CLEAR_OF_LIMIT
        is_forced = bool(physics.signals.formulas or physics.transmission.noise)
        # A transient that is still rising may yet reach the limits.
        if growth[0] < 0 and (is_linear or (is_in_range and (is_forced or trend.change < 0))):
            return _stable(trend, physics, -growth[0], t_end)
    is_rising = "t" not in names and trend.change > _CREEP
    # Once the rest has died away, what still rises like a power of t does so for ever.
    is_past_transient = physics.equation.crossing_rate * t_end > 1
    if is_linear and is_rising and growth and is_past_transient and trend.late > 0.6 * trend.early:
        return Verdict("diverged", "the loop is linear, and has a mode that does not decay")
    is_pinned = limit and shares.size and shares.min() > 1 - 1e-6
    escapes = is_pinned and is_rising and is_past_transient and trend.late > trend.early > 0
    if has_linear_plant and escapes and physics.plant.open_loop_growth > 0:
        return Verdict("diverged", "the inputs stay at their limits, and ‖z‖ rises ever faster")
    return _by_trend(
        trend, physics, lambda: is_linear or _nothing_stops(trend, physics, t_end, last)
    )


def _shares_of_limits(physics: Physics, u: Array) -> Array:
    """How far each input is from the middle of its range: 1 at a limit."""
    low, high = physics.transmission.limits(u.shape[1])
    with np.errstate(all="ignore"):
        reach = np.where(np.isfinite(high - low), (high - low) / 2, np.abs(u).max(initial=0))
        return np.nan_to_num(1 - np.minimum(u - low, high - u) / reach, nan=1.0, neginf=0.0)


def _unstable(trend: Trend, growth: float) -> Verdict:
    said = f"the loop is linear and grows at a rate of {growth:.3g}"
    if trend.is_clear_decay:
        return Verdict("undecided", f"{said}, but this run decays: its data hardly excites that")
    return Verdict("diverged", said)


def _nothing_stops(trend: Trend, physics: Physics, t_end: float, last: Array) -> bool:
    """Whether the nonlinear terms would let the last state go on growing, at any larger size."""
    if physics.obstacle or not physics.nonlinear:
        return not physics.obstacle
    x = np.linspace(0, physics.equation.length, last.shape[1])
    shape = last / (np.abs(last).max() or 1)
    with np.errstate(all="ignore"):
        rates = [
            (shape * physics.nonlinear_at(x, t_end, size * shape)).sum() / size / (shape**2).sum()
            for size in np.geomspace(np.abs(last).max() or 1, max(1e30, np.abs(last).max()), 64)
        ]
    return bool(np.fmin.reduce(rates) - rates[0] > 0.5 * trend.rate)


def _by_trend(trend: Trend, physics: Physics, may_diverge: Callable[[], bool]) -> Verdict:
    # A slow oscillation bends the envelope, so a steep end counts even if it was steeper before.
    keeps_falling = trend.change < -_LEAST_CHANGE and trend.late < max(0.5 * trend.early, -1)
    if trend.is_clear_decay or (trend.end < _GONE and keeps_falling):
        return Verdict("decayed", "‖z‖ keeps falling")
    if np.isnan(trend.early):
        return Verdict("undecided", "there are too few frames to tell")
    if trend.is_level:
        if trend.turns < _CYCLE_TURNS or trend.swing < _LEAST_SWING:
            return Verdict("settled", "‖z‖ has reached a level")
        kind = "the floor that noise sets" if physics.transmission.noise else "a cycle"
        return Verdict("settled", f"‖z‖ has reached {kind}, and swings by {trend.swing:.2%}")
    if trend.change > 1 and trend.rise > 10 and trend.is_steady and may_diverge():
        return Verdict(
            "diverged", f"‖z‖ grows at a rate of {-trend.rate:.3g}, and nothing checks it"
        )
    way = "rising" if trend.late > 0 else "falling"
    return Verdict("undecided", f"‖z‖ is still {way}, and may yet level off; run for longer")
