"""Interpolate three runs to the saved points, add them up, and measure how they differ.

In NumPy that takes a dozen passes over arrays as large as the result, and longer than the steps of
a small run. Here it is one pass, with a frame in each lane.
"""

from typing import Any, NamedTuple

import numpy as np

from ..codegen import LANES, Buffer, Code, Value, dot, emitter, kernel

WIDTH = 6  # nodes, from which a point is interpolated
_RING = 8  # the nodes last fetched, which are kept in lanes; a power of two, at least WIDTH


class Level(NamedTuple):
    z: np.ndarray  # [frame, state, node]
    firsts: np.ndarray  # [point]: the first of its nodes, in rising order
    weights: np.ndarray  # [state, point, node]; a single state stands for all
    # What the inputs add to z: a sparse row for each point, and one more, for each state.
    u: np.ndarray  # [frame, input]
    starts: np.ndarray
    inputs: np.ndarray
    amounts: np.ndarray


class _Interpolant:
    """One state of one level, in a frame for each lane."""

    def __init__(self, level: Any, frames: list[Value], state: Value, ring: Buffer) -> None:
        self._code = ring.code
        self._level = level
        self._ring = ring
        states, nodes = level.z.shape[1:]
        self._rows = [(frame * states + state) * nodes for frame in frames]
        self._input_rows = [frame * level.u.shape[1] for frame in frames]
        self._weights = level.weights.part(state % level.weights.shape[0])
        self._starts = Buffer(ring.code, level.starts.address(state * (level.firsts.shape[0] + 1)))
        self._fetched = self._code.registers([self._code.integer(0)])

    def at(self, point: Value) -> Value:
        code = self._code
        level = self._level
        first = self._level.firsts[point]
        with code.loop(code.most(self._fetched.get()[0], first), first + WIDTH) as node:
            column = Buffer(code, level.z.address(node))
            self._ring.set_vector(node & code.integer(_RING - 1), column.gather(self._rows))
        self._fetched.set([first + WIDTH])
        values = [self._ring.vector((first + k) & code.integer(_RING - 1)) for k in range(WIDTH)]
        weights = [self._weights[point * WIDTH + k] for k in range(WIDTH)]
        total = code.registers([dot(weights, values)])
        with code.loop(self._starts[point], self._starts[point + 1]) as k:
            u = Buffer(code, level.u.address(level.inputs[k])).gather(self._input_rows)
            total.set([level.amounts[k] * u + total.get()[0]])
        return total.get()[0]


@emitter
def _combine(
    code: Code,
    coarse: Any,
    middle: Any,
    fine: Any,
    factors: Buffer,
    scales: Buffer,
    rings: Buffer,
    z: Buffer,
    squares: Buffer,
) -> None:
    count, states, points = z.shape
    with code.flushing(), code.loop(0, (count + (LANES - 1)) // LANES) as block:
        frames = [code.least(block * LANES + lane, count - 1) for lane in range(LANES)]
        with code.loop(0, states) as state:
            rows = [frame * states + state for frame in frames]
            levels = [
                _Interpolant(level, frames, state, rings.part(k))
                for k, level in enumerate((coarse, middle, fine))
            ]
            shares = [factors.part(k).gather(frames) for k in range(3)]
            scale = scales.gather(rows)
            sums = code.registers([code.zero] * 4)
            places = [row * points for row in rows]
            with code.loop(0, points) as point:
                values = [level.at(point) for level in levels]
                first = values[1] - values[0]
                second = values[2] - values[1]
                best = dot(shares, [values[2], first, second])
                Buffer(code, z.address(point)).scatter(places, best)
                parts = [part * scale for part in (first, second, second * 4.0 - first, values[2])]
                sums.set([p * p + total for p, total in zip(parts, sums.get(), strict=True)])
            for k, total in enumerate(sums.get()):
                squares.part(k).scatter(rows, total)


@kernel
def combine_levels(
    coarse: Level,
    middle: Level,
    fine: Level,
    factors: np.ndarray,
    scales: np.ndarray,
    rings: np.ndarray,
    z: np.ndarray,
    squares: np.ndarray,
) -> None:
    """With a = middle − coarse and b = fine − middle, z is `factors[:, frame]`·(fine, a, b).

    `squares[:, frame, state]` gets the sums over the points of the squares of a, b, 4b − a and
    fine, each times `scales[frame, state]`. `rings` is work, [3, 8, lane].
    """
    _combine(coarse, middle, fine, factors, scales, rings, z, squares)
