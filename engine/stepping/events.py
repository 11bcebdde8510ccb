"""Where formulas jump or pulse in time, and the shorter steps that those times take."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..design.base import Features, Interval, formula_features, union
from ..run.physics import Physics
from ..run.settings import Plan, steps_within

_LEAST_STEPS = 4  # across a pulse
_USUAL_FEATURES = 100  # a pulse gets the steps that a hundredth of the run has
_SETTLING_STEPS = 3  # L-stable ones after a jump, to damp what it excites
_PLACES = (0.21, 0.5, 0.83)  # shares of L at which terms that mix x and t are looked at


class Stretch(NamedTuple):
    """Equal steps, within which the terms are smooth."""

    start: float
    stop: float
    steps: int
    smooth: Interval = (-np.inf, np.inf)  # the times at which they may be taken


def _signal_features(physics: Physics, t_end: float) -> Features:
    """An input or a setpoint reaches the plant after the delay."""
    signals, delay = physics.signals, physics.link.delay
    found = union(formula_features(formula, "t", t_end, ()) for formula in signals.formulas)
    if delay and (signals.input or signals.setpoint):
        found |= replace(found, jumps=found.jumps + delay, panels=found.panels + delay)
    return found


def time_features(physics: Physics, t_end: float) -> Features:
    found = physics.term_features("t", t_end) | _signal_features(physics, t_end)
    if not any({"x", "t"} <= term.variables for term in physics.nonlinear):
        return found
    # A pulse inside a function of x counts if it comes at the same time everywhere.
    local = [physics.term_features("t", t_end, x=share * physics.length) for share in _PLACES]
    jumps, places = (
        reduce(np.intersect1d, (f.jumps for f in local)),
        [f.narrowest()[1] for f in local],
    )
    is_fixed = np.ptp(places) <= 8 * local[0].narrowest()[0]
    return found | replace(local[0] if is_fixed else Features(), jumps=jumps)


def feature_count(features: Features) -> float:
    return len(features.jumps) + float((np.diff(features.panels)[:, 0] / features.scales).sum())


class Events:
    def __init__(self, physics: Physics, plan: Plan) -> None:
        self._clock, features = plan.clock, time_features(physics, plan.t_end)
        self._jumps, self._floor = features.jumps, 1e-28 * plan.t_end
        # A fixed share of all steps, so that refining the run refines these too.
        steps = max(plan.steps / max(_USUAL_FEATURES, feature_count(features)), _LEAST_STEPS)
        bounds = np.concatenate([[0], self._jumps]) if len(self._jumps) else self._jumps
        spans = np.vstack([features.panels, np.column_stack([bounds[:-1], bounds[1:]])])
        longest = np.append(features.scales, np.diff(bounds)) / steps
        chosen = (longest < plan.dt / 2) & (spans[:, 1] - spans[:, 0] > self._margin(spans[:, 1]))
        spans, longest = (
            spans[chosen],
            2.0 ** np.floor(np.log2(longest[chosen] / plan.dt)) * plan.dt,
        )
        edges = np.unique(np.concatenate([[0, np.inf], spans.ravel(), self._jumps]))
        limits = np.full(len(edges) - 1, plan.dt)
        for (first, last), limit in zip(np.searchsorted(edges, spans), longest, strict=True):
            limits[first:last] = np.minimum(limits[first:last], limit)
        is_cut = np.append(True, np.diff(limits) != 0) | np.isin(edges[:-1], self._jumps)
        self._cuts, self._limits = edges[:-1][is_cut], limits[is_cut]
        after = plan.clock.steps_at(self._jumps)[:, None] + [0, _SETTLING_STEPS]
        zones = np.vstack([plan.clock.steps_at(spans), after]) + np.array([-1e-6, 1e-6])
        zones = zones[np.argsort(zones[:, 0])]
        self._firsts = np.floor(zones[:, 0])
        self._ends = np.maximum.accumulate(np.ceil(zones[:, 1]))
        opens = np.append(True, self._firsts[1:] > self._ends[:-1])[: len(zones)]
        self._firsts, self._ends = self._firsts[opens], self._ends[np.roll(opens, -1)]

    def _margin(self, time: Any) -> Any:
        """How well a jump is placed."""
        return 128 * np.spacing(time) + self._floor

    def zone(self, step: int) -> tuple[float, float]:
        """The first and the end of the next run of irregular steps, which may have begun."""
        i = np.searchsorted(self._ends, step, side="right") if len(self._ends) else 0
        return (self._firsts[i], self._ends[i]) if i < len(self._ends) else (np.inf, np.inf)

    def stretches(self, step: int, count: int) -> Iterator[Stretch]:
        start, stop, length = (
            self._clock.time(step),
            self._clock.time(step + count),
            self._clock.length(step),
        )
        first, last = np.searchsorted(self._cuts, [start, stop], side="right")
        edges = [start, *self._cuts[first:last].tolist(), stop]
        for (low, high), limit in zip(
            itertools.pairwise(edges), self._limits[first - 1 :], strict=False
        ):
            if high - low > (margin := self._margin(high)):
                inside = min(margin, (high - low) / 2)
                yield Stretch(
                    low,
                    high,
                    steps_within(high - low, min(limit, length) * (1 + 1e-10)),
                    (low + inside, high - inside),
                )
