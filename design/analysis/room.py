"""Which coefficient of the plant has the least room before the loop is unstable."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.finite import Finite, closed, finite_model
from ..model.law import Law
from ..model.plant import medium_of
from ..model.system import System
from ..spectral.convergence import pace_of, slow_poles
from ..spectral.medium import Medium
from .growth import Timing, loop_growth
from .margins import first_root

MOST_ENTRIES = 80
_WIDEST = {"diffusion": (-0.95, 4.0), "reaction": (-4.0, 4.0)}  # relative changes that are tried

Entry = tuple[str, tuple[int, ...]]


class Room(NamedTuple):
    entry: Entry
    change: float  # relative, with its sign


@dataclass(frozen=True, eq=False)
class _Scaled(Medium):
    factors: dict[str, Array]

    def diffusion_at(self, x: Array) -> Array:
        return super().diffusion_at(x) * self.factors["diffusion"]

    def reaction_at(self, x: Array) -> Array:
        return super().reaction_at(x) * self.factors["reaction"]


def entries_of(medium: Medium, name: str) -> list[Entry]:
    """Those that are not zero."""
    curves: Any = np.array(getattr(medium, name))
    return [(name, at) for at in np.ndindex(curves.shape) if curves[at].given != 0]


def _factors(m: int, entry: Entry, change: float) -> dict[str, Array]:
    factors: dict[str, Array] = {"diffusion": np.ones(m), "reaction": np.ones((m, m))}
    factors[entry[0]][entry[1]] += change
    return factors


def changed_growth(
    system: System, law: Law, rate: float, level: int
) -> Callable[[Entry, float], float]:
    """The loop's growth, where one entry is off by a share. `level` is that of any model."""
    plant, medium = system.plant, medium_of(system.plant)

    def by_head(entry: Entry, change: float) -> float:
        name, factors = entry[0], _factors(plant.states, entry, change)
        other = replace(plant, **{name: getattr(plant, name) * factors[name]})
        growth = loop_growth(replace(system, plant=other), law, Timing(0, 0))
        if growth is None:
            raise DesignError("modes", "the head is too large")
        return growth

    @cache
    def doubled(entry: Entry | None) -> Finite:
        parts = (getattr(medium, item.name) for item in fields(Medium))
        other = entry and _Scaled(*parts, _factors(plant.states, entry, 1.0))  # type: ignore[call-arg]
        finite = finite_model(system, rate, level, other or None)
        assert finite is not None
        return finite

    def by_model(entry: Entry, change: float) -> float:
        parts: Any = zip(doubled(None)[:4], doubled(entry), strict=False)
        loop = closed([own + change * (other - own) for own, other in parts], law)
        return float(slow_poles(loop.a, pace_of(medium) + rate)[0].real)

    return by_head if system.is_triangular else by_model


def least_room(growth: Callable[[Entry, float], float], entries: list[Entry]) -> Room | None:
    """Each entry is tried at the least change that has been found so far."""
    from scipy.optimize import brentq

    best, growth = None, cache(growth)
    for size in (1 / 8, 1 / 2, np.inf):
        for entry in entries:
            for widest in _WIDEST[entry[0]]:
                change = np.sign(widest) * min(abs(widest), abs(best.change) if best else size)
                if growth(entry, change) > 0:
                    best = Room(entry, float(brentq(partial(growth, entry), 0, change, rtol=4e-4)))
        if best:
            break
    return best


def confirmed(room: Room, growth: Callable[[Entry, float], float]) -> Room:
    """On a finer model."""
    sign = np.sign(room.change)
    found = first_root(
        lambda size: growth(room.entry, sign * size),
        0.998 * abs(room.change),
        2 * abs(room.change),
        1.004,
    )
    return room._replace(change=float(sign * found)) if 0 < found < np.inf else room
