"""Where formulas jump or pulse in time, and the shorter steps that those times take."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..design.base import Array, Features, formula_features, union
from ..run.physics import Physics
from ..run.settings import Plan

_LEAST_STEPS = 4  # across a pulse
_USUAL_FEATURES = 100  # a pulse gets the steps that a hundredth of the run has
_SETTLING_STEPS = 3  # L-stable ones after a jump, to damp what it excites
_ON_A_STEP = 1e-6  # of a step: a time this near to its end is at its end
_PLACES = (0.21, 0.5, 0.83)  # shares of L at which terms that mix x and t are looked at


def margin_at(time: Any) -> Any:
    """How well a jump is placed."""
    return 128 * np.spacing(time)


def _signal_features(physics: Physics, t_end: float) -> Features:
    """An input or a setpoint reaches the plant after the delay."""
    signals = physics.signals
    delay = physics.transmission.delay
    found = union(formula_features(formula, "t", t_end, ()) for formula in signals.formulas)
    if delay and (signals.input or signals.setpoint):
        later = {name: getattr(found, name) + delay for name in ("jumps", "corners", "panels")}
        found |= replace(found, **later)
    return found


def time_features(physics: Physics, t_end: float) -> Features:
    found = physics.term_features("t", t_end) | _signal_features(physics, t_end)
    if not any({"x", "t"} <= term.variables for term in physics.formulas):
        return found
    # A pulse inside a function of x counts if it comes at the same time everywhere.
    local = [
        physics.term_features("t", t_end, x=share * physics.equation.length) for share in _PLACES
    ]
    jumps = reduce(np.intersect1d, (f.jumps for f in local))
    places = [f.narrowest()[1] for f in local]
    is_fixed = np.ptp(places) <= 8 * local[0].narrowest()[0]
    return found | replace(local[0] if is_fixed else Features(), jumps=jumps)


def feature_count(features: Features) -> float:
    return len(features.jumps) + float((np.diff(features.panels)[:, 0] / features.scales).sum())


def step_limits(spans: Array, longest: Array, dt: float) -> tuple[Array, Array]:
    """The times at which the longest step changes, and what it is from each on.

    Within each of the [span, 2] times, it is dt over a power of two, and at most that `longest`.
    """
    chosen = (longest < dt) & (spans[:, 1] - spans[:, 0] > margin_at(spans[:, 1]))
    if not chosen.any():
        return np.zeros(1), np.array([dt])
    spans = spans[chosen]
    halved = 2.0 ** np.floor(np.log2(longest[chosen] / dt)) * dt
    edges = np.unique(np.concatenate([[0, np.inf], spans.ravel()]))
    limits = np.full(len(edges) - 1, dt)
    for (first, last), limit in zip(edges.searchsorted(spans), halved, strict=True):
        limits[first:last] = np.minimum(limits[first:last], limit)
    is_cut = np.append(True, np.diff(limits) != 0)
    return edges[:-1][is_cut], limits[is_cut]


class Events:
    """The steps of a plain run that a jump or a pulse replaces by shorter ones."""

    def __init__(self, physics: Physics, plan: Plan) -> None:
        self._clock = plan.clock
        features = time_features(physics, plan.t_end)
        jumps = features.jumps
        self._floor = 1e-28 * plan.t_end
        # A fixed share of all steps, so that refining the run refines these too.
        steps = max(plan.steps / max(_USUAL_FEATURES, feature_count(features)), _LEAST_STEPS)
        bounds = np.concatenate([[0], jumps]) if len(jumps) else jumps
        spans = np.vstack([features.panels, np.column_stack([bounds[:-1], bounds[1:]])])
        longest = np.append(features.scales, np.diff(bounds)) / steps
        is_wide = spans[:, 1] - spans[:, 0] > margin_at(spans[:, 1]) + self._floor
        spans, longest = (part[(longest < plan.dt / 2) & is_wide] for part in (spans, longest))
        cuts, limits = step_limits(spans, longest, plan.dt)
        corners = plan.clock.steps_at(features.corners)
        is_inside = np.abs(corners - corners.round()) > _ON_A_STEP
        self._cuts = np.union1d(cuts, np.append(jumps, features.corners))
        self._limits = limits[cuts.searchsorted(self._cuts, "right") - 1]
        # The runs of steps that are replaced, each from its first to the end of its last.
        after = plan.clock.steps_at(jumps)[:, None] + [0, _SETTLING_STEPS]
        zones = np.vstack([plan.clock.steps_at(spans), after]) + np.array([-_ON_A_STEP, _ON_A_STEP])
        zones = np.vstack([zones, corners[is_inside, None].repeat(2, axis=1)])
        zones = zones[np.argsort(zones[:, 0])]
        firsts = np.floor(zones[:, 0])
        ends = np.maximum.accumulate(np.ceil(zones[:, 1]))
        opens = np.append(True, firsts[1:] > ends[:-1])[: len(zones)]
        self._bounds = np.column_stack([firsts[opens], ends[np.roll(opens, -1)]]).ravel()

    def bounds(self, total: int) -> np.ndarray:
        """The numbers of the steps at which such a run begins or has ended, up to `total`."""
        return np.clip(self._bounds, 0, total).astype(int)

    def cover(self, steps: Any) -> Any:
        """Whether the steps of these numbers are replaced."""
        return self._bounds.searchsorted(steps, "right") % 2 == 1

    def meet(self, first: int, last: int) -> bool:
        """Whether any step between these numbers is replaced."""
        after = int(self._bounds.searchsorted(first, "right"))
        return after % 2 == 1 or (after < len(self._bounds) and self._bounds[after] < last)

    def intervals(self, first: int, last: int) -> tuple[Array, Array, Array]:
        """Between these steps: where the terms begin and cease to be smooth, and the step."""
        start = self._clock.time(first)
        stop = self._clock.time(last)
        after, until = self._cuts.searchsorted([start, stop], "right")
        edges = np.concatenate([[start], self._cuts[after:until], [stop]])
        gaps = np.diff(edges)
        longest = np.minimum(self._limits[after - 1 : until], self._clock.length(first)) * (
            1 + 1e-10
        )
        steps = np.maximum(np.ceil(gaps / longest * (1 - 1e-12)), 1)
        is_wide = gaps > margin_at(edges[1:]) + self._floor
        return edges[:-1][is_wide], edges[1:][is_wide], steps[is_wide]
