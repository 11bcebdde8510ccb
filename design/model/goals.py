"""What a design is asked for beyond its rate: the rig's timing and limits, and what to follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.errors import InputError
from .ends import as_written
from .law import CONTINUOUS, Timing
from .plant import Plant
from .saturation import Saturation, read_saturation
from .uncertainty import read_uncertainty

GOAL_KEYS = (
    "sample_period", "delay", "saturation", "track", "frequencies", "weights", "uncertainty",
    "order",
)  # fmt: skip
_WIDEST_WEIGHT = 1e12  # past this, one side of a Riccati equation is lost in the other's round-off
_MOST_ORDER = 10_000  # more than any law has


class Weights(NamedTuple):
    """Factors on the default weights: one for all, or one for each state, input or sensor."""

    state: tuple[float, ...] = (1.0,)
    input: tuple[float, ...] = (1.0,)
    noise: tuple[float, ...] = (1.0,)

    @classmethod
    def read(cls, value: Any) -> "Weights":
        table = check.table(value, "weights", "a table of state, input and noise", cls._fields)
        found = {}
        for name, entries in table.items():
            found[name] = tuple(check.vector(entries, "weights").tolist())
            if not all(1 / _WIDEST_WEIGHT <= own <= _WIDEST_WEIGHT for own in found[name]):
                raise InputError(
                    "weights", f"{name} must lie from 1e-12 to 1e12, got {check.show(entries)}"
                )
        return cls(**found)

    def each(self, name: str, count: int) -> Array:
        given = getattr(self, name)
        if len(given) not in (1, count):
            owner = "sensor" if name == "noise" else name
            raise InputError(
                "weights",
                f"expected {name} to be one number, or {count}, one for each {owner}; "
                f"got {len(given)}",
            )
        return np.broadcast_to(given, count)

    def table(self) -> dict[str, list[float]]:
        return {name: list(own) for name, own in self._asdict().items() if set(own) != {1.0}}


@dataclass(frozen=True, eq=False)
class Goals:
    timing: Timing = CONTINUOUS
    saturation: Saturation = None
    track: tuple[int, ...] = ()  # sensors, counted from 0
    frequencies: tuple[float, ...] = ()
    weights: Weights = field(default_factory=Weights)
    uncertainty: Array | None = None  # W
    order: int | None = None

    @classmethod
    def read(cls, table: Mapping[str, Any], plant: Plant, sensors: int) -> "Goals":
        """`plant` is linear, and `table` has the keys of a scenario."""
        given = {key: table[key] for key in GOAL_KEYS if table.get(key) is not None}
        period, delay = (
            check.positive(given.get(key, 0), key, or_zero=True) for key in Timing._fields
        )
        track = _tracked(given.get("track", ()), sensors)
        if "frequencies" in given and not track:
            raise InputError("frequencies", "are those of the setpoints to follow; give track too")
        weights = Weights.read(given.get("weights", {}))
        weights.each("state", plant.states)
        if "noise" in weights.table() and not sensors:
            raise InputError("weights", "noise weighs the readings of sensors, and there are none")
        order = given.get("order")
        return cls(
            timing=Timing(period, delay),
            saturation=read_saturation(given.get("saturation"), "saturation"),
            track=track,
            frequencies=_frequencies(given.get("frequencies", 0)) if track else (),
            weights=weights,
            uncertainty=read_uncertainty(given.get("uncertainty"), plant),
            order=None if order is None else check.whole(order, "order", 0, _MOST_ORDER),
        )

    @property
    def lqr_keys(self) -> list[str]:
        """Those that were given, and that no other method serves."""
        is_given = {
            "sample_period": self.timing.sample_period,
            "delay": self.timing.delay,
            "track": self.track,
            "weights": self.weights.table().keys() - {"noise"},
            "uncertainty": self.uncertainty is not None,
        }
        return [key for key, own in is_given.items() if own]

    def table(self) -> dict[str, Any]:
        """Without what is at its default."""
        table = {
            **self.timing._asdict(),
            "saturation": as_written(self.saturation),
            "track": [sensor + 1 for sensor in self.track],
            "frequencies": list(self.frequencies),
            "weights": self.weights.table(),
            "uncertainty": None if self.uncertainty is None else self.uncertainty.tolist(),
        }
        table = {key: value for key, value in table.items() if value}
        return table if self.order is None else table | {"order": self.order}


def _tracked(value: Any, sensors: int) -> tuple[int, ...]:
    if check.is_sequence(value) and not len(value):
        return ()
    if not sensors:
        raise InputError("track", "names the sensors that follow their setpoints; give sensors too")
    numbers = [check.whole(entry, "track", 1, sensors) for entry in check.flat(value, "track")]
    if len(set(numbers)) < len(numbers):
        raise InputError("track", "names a sensor twice")
    return tuple(number - 1 for number in numbers)


def _frequencies(value: Any) -> tuple[float, ...]:
    entries = check.flat(value, "frequencies")
    if not entries:
        raise InputError("frequencies", "is empty; a constant has the frequency 0")
    return tuple(sorted({check.positive(own, "frequencies", or_zero=True) for own in entries}))
