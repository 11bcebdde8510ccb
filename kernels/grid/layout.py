"""Where each node of a grid lives in the tiled arrays."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..codegen.arrays import to_lanes
from ..codegen.emit import LANES

_TILE_BYTES = 65_536  # of state; longer tiles have fewer separators, and these stay in the L2 cache
_SEPARATOR_COST = 14  # a separator is solved serially, and costs about this many swept nodes


@dataclass(frozen=True)
class Layout:
    """`tiles`·LANES segments of `span` cells. Every node after the last segment is a separator."""

    cells: int
    tiles: int
    span: int

    @classmethod
    def of(cls, cells: int, states: int, modes: int) -> "Layout":
        # Measured one by one, the modes cost O(N) for each segment, and call for long ones.
        longest = max(_TILE_BYTES // (8 * LANES * states), 32, min(modes // 2, 512))
        spans = np.arange(3, longest + 1)
        segments = cells // (LANES * spans) * LANES
        best = ((cells - segments * (spans - 1)) * _SEPARATOR_COST + segments * 2).argmin()
        return cls(cells, int(segments[best]) // LANES, int(spans[best]))

    @property
    def nodes(self) -> int:
        return self.span - 1

    @property
    def segments(self) -> int:
        return self.tiles * LANES

    @property
    def separator_count(self) -> int:
        return self.cells + 1 - self.segments * self.nodes

    @property
    def separator_blocks(self) -> int:
        return math.ceil(self.separator_count / LANES)

    @property
    def rows(self) -> int:
        return self.tiles * self.nodes + self.separator_blocks

    @cached_property
    def separator_nodes(self) -> np.ndarray:
        cut = self.segments * self.span
        return np.concatenate([np.arange(0, cut, self.span), np.arange(cut, self.cells + 1)])

    def separator_weights(self, fixed: tuple[bool, bool]) -> np.ndarray:
        """Of the trapezoid rule, and zero at a Dirichlet end."""
        weights = np.ones(self.separator_count)
        weights[[0, -1]] = np.where(fixed, 0, 0.5)
        return weights

    @cached_property
    def slots(self) -> np.ndarray:
        """For each node, its row times `LANES`, plus its lane."""
        slots = np.empty(self.cells + 1, dtype=np.int64)
        tiled = self.tiles * self.nodes * LANES
        inner = np.arange(tiled).reshape(self.tiles, self.nodes, LANES).transpose(0, 2, 1)
        self.by_segment(slots)[:, 1:] = inner.reshape(self.segments, self.nodes)
        slots[self.separator_nodes] = np.arange(tiled, tiled + self.separator_count)
        return slots

    def places(self, nodes: np.ndarray | slice, states: int) -> np.ndarray:
        """Where the first state of each node lies in a flat [row, state, lane] array."""
        slots = self.slots[nodes]
        return slots + slots // LANES * ((states - 1) * LANES)

    def by_segment(self, values: np.ndarray) -> np.ndarray:
        """Values at nodes or cells as [segment, place in it, ...], from the left separator on."""
        return values[: self.segments * self.span].reshape(-1, self.span, *values.shape[1:])

    def pack(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """From [node, state] to [row, state, lane]."""
        first = self.tiles * self.nodes
        m = values.shape[1]
        out[:first].reshape(self.tiles, self.nodes, m, LANES)[...] = to_lanes(
            self.by_segment(values)[:, 1:]
        )
        separators = np.zeros((self.separator_blocks * LANES, m))
        separators[: self.separator_count] = values[self.separator_nodes]
        out[first:] = to_lanes(separators)
        return out
