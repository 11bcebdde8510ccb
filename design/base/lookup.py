"""A table of samples as a function: straight between its points, and level beyond them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .aliases import Array
from .caching import cached_property

_ALL_CORNERS = 4096  # in a shorter table every point counts as a corner, which costs a run little
_BEND = 1e-4  # of the table's range: a point nearer than this to a straight line is no corner


@dataclass(frozen=True, eq=False, repr=False)
class Lookup:
    name: str
    points: Array  # rising; one that comes twice is a jump
    values: Array

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.points.tobytes() + self.values.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<table of {len(self.points):,} rows, {self.digest[:12]}>"

    def __call__(self, at: Any) -> Any:
        return np.interp(at, self.points, self.values)

    @cached_property
    def slope(self) -> "Lookup":
        """The derivative, as steps. A jump adds nothing to it."""
        gaps = np.diff(self.points)
        is_wide = gaps > 0
        slopes = np.diff(self.values)[is_wide] / gaps[is_wide]
        values = np.concatenate([[0], slopes.repeat(2), [0]])
        return Lookup(f"the slope of {self.name}", np.unique(self.points).repeat(2), values)

    @cached_property
    def jumps(self) -> Array:
        return self.points[1:][(np.diff(self.points) == 0) & (np.diff(self.values) != 0)]

    @cached_property
    def corners(self) -> Array:
        """The points that a mesh or a step must not pass over.

        Each point is compared with its neighbours, each second one with theirs, and so on. That
        finds a spike of one sample as well as a smooth pulse of thousands.
        """
        count = len(self.points)
        if count <= _ALL_CORNERS:
            return np.unique(self.points)
        is_corner = np.zeros(count, dtype=bool)
        is_corner[[0, -1]] = True
        least = _BEND * np.ptp(self.values)
        for level in range(count.bit_length()):
            rows = np.append(np.arange(0, count - 1, 2**level), count - 1)
            x = self.points[rows]
            y = self.values[rows]
            share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
            bent = np.flatnonzero(np.abs(y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])) > least)
            is_corner[rows[bent[:, None] + np.arange(3)]] = True
        return np.unique(self.points[is_corner])

    @cached_property
    def _extremes(self) -> list[Array]:
        """[(least, −greatest), block], for blocks of 1, 2, 4 … rows."""
        levels = [np.array([self.values, -self.values])]
        while (count := levels[-1].shape[1] // 2) > 0:
            levels.append(levels[-1][:, : 2 * count].reshape(2, count, 2).min(axis=2))
        return levels

    def bounds(self, low: Any, high: Any) -> tuple[Array, Array]:
        """The least and the greatest value between each `low` and its `high`."""
        low, high = np.broadcast_arrays(low, high)
        at_ends = np.array([self(low.ravel()), self(high.ravel())])
        found = np.array([at_ends.min(axis=0), -at_ends.max(axis=0)])
        first = self.points.searchsorted(low.ravel())
        end = self.points.searchsorted(high.ravel(), "right")
        for level in self._extremes:  # as in a segment tree
            for rows, is_taken in ((first, first % 2 == 1), (end - 1, end % 2 == 1)):
                is_taken = is_taken & (first < end)
                found[:, is_taken] = np.minimum(found[:, is_taken], level[:, rows[is_taken]])
            first = (first + 1) // 2
            end = end // 2
        return found[0].reshape(low.shape), -found[1].reshape(low.shape)
