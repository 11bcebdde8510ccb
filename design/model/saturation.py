"""The limits of the inputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Array, Interval, Numbers
from ..base.errors import InputError

Limits = Numbers | Sequence[Numbers]  # as a user gives them
Saturation = float | Interval | tuple[Interval, ...] | None  # ±, one range, or one for each input


def _bound(entry: Any, key: str) -> float:
    """One side of a range may be open."""
    if isinstance(entry, str) and entry.strip().lower() in ("inf", "+inf", "-inf"):
        entry = float(entry)
    is_open = isinstance(entry, float) and math.isinf(entry)
    return float(entry) if is_open else check.number(entry, key)


def _range(entry: Any, key: str) -> Interval:
    if not check.is_sequence(entry):
        size = check.positive(entry, key)
        return -size, size
    low, high = (_bound(own, key) for own in check.flat(entry, key, 2))
    if not low < high:
        raise InputError(key, f"the range [{low:g}, {high:g}] must start below its end")
    return low, high


def read_saturation(value: Any, key: str) -> Saturation:
    if isinstance(value, str) and "[" in value:
        rows = check.rows(value, key)
        value = rows[0] if len(rows) == 1 else rows
    if not check.is_sequence(value):
        return None if value is None else check.positive(value, key)
    if len(value) and any(map(check.is_sequence, value)):
        return tuple(_range(entry, key) for entry in value)
    if len(value) != 2:
        raise InputError(
            key,
            "expected a number, [low, high], or such a range for each input, got "
            f"{check.show(value)}",
        )
    return _range(value, key)


def limits_of(saturation: Saturation, inputs: int, key: str) -> Array:
    """[(low, high), input]."""
    if not isinstance(saturation, tuple):
        size = saturation or np.inf
        saturation = -size, size
    ranges = np.atleast_2d(saturation)
    if inputs and len(ranges) not in (1, inputs):
        raise InputError(key, f"expected {inputs} range(s), one for each input, got {len(ranges)}")
    return np.array(np.broadcast_to(ranges[: max(inputs, 1)], (inputs, 2)).T, order="C")
