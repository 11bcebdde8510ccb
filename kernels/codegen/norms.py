"""Sums of squares of a tiled state."""

from typing import Any

import numpy as np

from .arrays import marker
from .compiler import kernel
from .emit import Buffer, Code, emitter

# Squares of numbers outside this range may have overflowed, or lost digits to underflow.
_LEAST_SQUARE = 1e-250
_MOST_SQUARE = 1e300
_RESCALE = 2.0**600  # brings any such number back into the range


def write_lengths(
    code: Code, m: int, state: Buffer, out: Buffer, weights: Buffer | None = None
) -> None:
    """The length of each state of [row, state, lane], at any magnitude.

    `weights` is [row, lane], for the squares of as many of the last rows.
    """
    rows = state.shape[0]
    first_weighted = rows if weights is None else rows - weights.shape[0]
    scales = code.registers([code.constant(1.0)] * m)
    is_due = code.registers([code.integer(1)])
    with code.loop(0, 2), code.when(is_due.get()[0] > 0):
        sums = code.registers([code.zero] * m)
        with code.loop(0, rows) as row:
            values = [state.vector(row * m + c) * s for c, s in enumerate(scales.get())]
            weight = code.registers([code.spread(code.constant(1.0))])
            if weights is not None:
                with code.when(row > first_weighted - 1):
                    weight.set([weights.vector(row - first_weighted)])
            pairs = zip(values, sums.get(), strict=True)
            sums.set([value * weight.get()[0] * value + total for value, total in pairs])
        totals = [code.total(total) for total in sums.get()]
        for c, (total, scale) in enumerate(zip(totals, scales.get(), strict=True)):
            out[c] = code.root(total) / scale
        wanted = [
            (total < _LEAST_SQUARE).choose(_RESCALE, (total > _MOST_SQUARE).choose(1 / _RESCALE, 1))
            for total in totals
        ]
        scales.set(wanted)
        is_due.set(
            [sum((scale.test("!=", 1.0).real().whole() for scale in wanted), code.integer(0))]
        )


@emitter
def _lengths(code: Code, m: Any, state: Buffer, out: Buffer) -> None:
    with code.flushing():
        write_lengths(code, m, state, out)


@kernel
def _measure(states: tuple[int, ...], state: np.ndarray, out: np.ndarray) -> None:
    _lengths(states, state, out)


def lengths(state: np.ndarray) -> np.ndarray:
    """The Euclidean length of each state of a [row, state, lane] array, at any magnitude."""
    out = np.empty(state.shape[1])
    _measure(marker(len(out)), state, out)
    return out
