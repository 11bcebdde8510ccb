"""The propagator where each mode has a head of its own: that of its alias class.

The head's powers are taken beside the tail's, which is quicker than reading them.
"""

from typing import Any

import numpy as np

from ..codegen.compiler import kernel
from ..codegen.emit import Buffer, Code, Value, dot, emitter
from .propagator import PowerPlan
from .step import Tail, entries, step_matrix

MAX_ALIASED_STATES = 8  # the code is unrolled, and grows as the cube of this

Square = list[list[Value]]


def _product(a: Square, b: Square, start: Square | None = None) -> Square:
    columns = list(zip(*b, strict=True))
    return [
        [dot(row, c, start[i][j] if start else None) for j, c in enumerate(columns)]
        for i, row in enumerate(a)
    ]


def _after(later: list[Square], earlier: list[Square]) -> list[Square]:
    """Each is P, X and Y − I, for the map [[P, X], [0, Y]]. `later` may leave its Y out."""
    p, x, *heads = later
    q, w, v = earlier
    parts = [_product(p, q), _product(x, v, _product(p, w, x))]
    for y in heads:
        both = [[a + b for a, b in zip(*rows, strict=True)] for rows in zip(y, v, strict=True)]
        parts.append(_product(y, v, both))
    return parts


def _flat(parts: list[Square]) -> list[Value]:
    return [value for part in parts for row in part for value in row]


def _squares(values: list[Value], m: int) -> list[Square]:
    return [[values[k + i * m :][:m] for i in range(m)] for k in range(0, len(values), m * m)]


def _one_step(tail: Any, loads: Buffer, plan: Any, row: Value) -> list[Square]:
    m = tail.states
    matrix = step_matrix(tail, row)
    load = loads.vector(row) * 2.0
    output = entries(plan.output, 2, row)
    change = entries(plan.powers, 2, row)
    return [
        [[line[j] * 2.0 + float(i == j) for j in range(m)] for i, line in enumerate(matrix)],
        [[line[m] * load * output(j) for j in range(m)] for line in matrix],
        [[change(i * m + j) for j in range(m)] for i in range(m)],
    ]


@emitter
def _build(code: Code, tail: Any, loads: Buffer, plan: Any, out: Buffer, heads: Buffer) -> None:
    m = tail.states
    with code.flushing(), code.loop(tail.first, tail.end) as row:
        one = _one_step(tail, loads, plan, row)
        carried = code.registers(_flat(one))
        with code.loop(0, plan.doubles.shape[0]) as stage:
            so_far = _squares(carried.get(), m)
            with code.either(plan.doubles[stage] > 0) as (then, otherwise):
                for branch, later in ((then, so_far), (otherwise, one)):
                    with branch:
                        carried.set(_flat(_after(later, so_far)))
        p, x, y = _squares(carried.get(), m)
        for i, j in np.ndindex(m, m):
            out.set_vector((row * m + i) * 2 * m + j, p[i][j])
            out.set_vector((row * m + i) * 2 * m + m + j, x[i][j])
        with code.when(row < heads.shape[2]):
            for i, j in np.ndindex(m, m):
                heads.set_vector(heads.shape[2] * (i * m + j) + row, y[i][j])


@kernel
def build_aliased_propagator(
    tail: Tail, loads: np.ndarray, plan: PowerPlan, out: np.ndarray, heads: np.ndarray
) -> None:
    """`plan.powers` is Y − I for one step. The same for all goes in `heads[i, j, row]`."""
    _build(tail, loads, plan, out, heads)
