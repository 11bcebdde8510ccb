"""A digest of what a run was asked for."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..design.base import Array, Formula

_DIGEST_SAMPLES = 2**14 + 1  # stored digests depend on this number, so it cannot change


def _behaviour(function: Callable[[Any], Any], length: float) -> list[Array]:
    """Neither its name nor its code tells a function apart, so its values do."""
    x = length * np.sin(np.linspace(0, np.pi / 2, _DIGEST_SAMPLES)) ** 2
    with np.errstate(all="ignore"):
        try:
            rows = function(x)
        except (TypeError, ValueError):
            rows = np.array([function(point) for point in x.tolist()], dtype=float)
    return [
        np.asarray(row, dtype=float) for row in (rows if isinstance(rows, list | tuple) else [rows])
    ]


def digest_of(value: object, length: float) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, Formula):
            return value.text
        return _behaviour(value, length) if callable(value) else str(value)

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()
