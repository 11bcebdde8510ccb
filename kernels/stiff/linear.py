"""Factor and solve with σM − ∂F/∂x: block tridiagonal, and bordered by the inputs and ξ."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..codegen import LANES, Buffer, Code, Table, Value, dot, solve
from .changing import linearise_ends, linearise_fluxes, nudged
from .equation import gather, row_product, scatter, terms_at

_UNROLLED = 4  # the most states for which a pivot is inverted in registers


class Factors(NamedTuple):
    jacobian: np.ndarray  # as `SemiDiscrete.reaction`, with the nonlinear terms
    terms: np.ndarray  # those terms themselves, as `Source.values`
    pivots: np.ndarray  # [node, state, state]: their inverses
    block: np.ndarray  # [state, 2·state]
    responses: np.ndarray  # [input, x]
    border: np.ndarray  # [unknown, 2·unknown], for the changes of ξ and of u
    passes: np.ndarray  # for each input: 0 where it is saturated, or follows no reading, else 1
    work: np.ndarray  # [2, as `Interconnection.vector`]


def linearise(code: Code, model: Any, x: Buffer, time: Value) -> None:
    """Just after `add_slope` at the same point."""
    pde = model.pde
    source = model.source
    factors = model.factors
    interconnection = model.interconnection
    m = pde.states
    n = source.states
    width = pde.mass.shape[1]
    rows = source.values.shape[0]
    if model.fluxes is not None or model.ends is not None:  # which add to it
        with code.loop(0, width * (m * m) // LANES) as k:
            factors.jacobian.set_vector(k, pde.reaction.vector(k))
    with code.loop(0, rows * n) as k:
        factors.terms.set_vector(k, source.values.vector(k))
    with code.loop(0, n) as k:

        def moved(is_chosen: Value, at: Value) -> Value:
            return nudged(model, k, x.lanes(at), pde.steady.lanes(at), is_chosen)

        terms_at(code, pde, source, time, lambda c, at: moved(k.test("==", c).real(), at))
        with code.loop(0, rows) as row:
            first = (row + 1) * LANES
            own = k * width + first
            scale = code.constant(1.0) / (moved(code.constant(1.0), own) - x.lanes(own))
            for c in range(n):
                slope = (
                    source.values.vector(row * n + c) - factors.terms.vector(row * n + c)
                ) * scale
                slope = (abs(slope) < np.inf).choose(
                    slope * pde.weights.lanes(c * width + first), 0.0
                )
                at = (k + c * m) * width + first
                factors.jacobian.set_lanes(at, pde.reaction.lanes(at) + slope)
    if model.fluxes is not None:
        linearise_fluxes(code, model, x, time)
    if model.ends is not None:
        linearise_ends(code, model, x, time)
    known = interconnection.gains.shape[1]
    with code.loop(0, interconnection.limits.shape[0]) as j:
        factors.passes[j] = code.constant(0.0)
        with (
            code.loop(0, known) as k,
            code.when(interconnection.gains[j * known + k].test("!=", 0.0)),
        ):
            u = interconnection.vector[known + j]
            low, high = (interconnection.limits[2 * j + side] for side in range(2))
            factors.passes[j] = ((u > low) & (u < high)).real()


def _inverted(code: Code, block: Buffer, rows: list[list[Value]]) -> list[list[Value]]:
    """Small ones are not pivoted. A poor pivot spoils the step, which is then taken shorter."""
    m = len(rows)
    if m > _UNROLLED:
        table = Table(block)
        for i, j in np.ndindex(m, m):
            table[i, j], table[i, m + j] = rows[i][j], code.constant(float(i == j))
        solve(table)
        return [[table[i, m + j] for j in range(m)] for i in range(m)]
    for k in range(m):
        scale = code.constant(1.0) / rows[k][k]
        own = [scale if j == k else value * scale for j, value in enumerate(rows[k])]
        rows = [
            own if i == k else [(0.0 if j == k else row[j]) - row[k] * own[j] for j in range(m)]
            for i, row in enumerate(rows)
        ]
    return rows


def _coupling(model: Any, side: int, place: Value) -> dict[tuple[int, int], Value]:
    """What may not be zero in a node's block to the node before it (0) or after it (1)."""
    pde = model.pde
    m = pde.states
    width = pde.mass.shape[1]
    if model.fluxes is None:
        return {(c, c): (pde.lower, pde.upper)[side][c * width + place] for c in range(m)}
    blocks = model.fluxes.blocks.part(side)
    return {(r, c): blocks[(r * m + c) * width + place] for r, c in np.ndindex(m, m)}


def _column(entries: dict[tuple[int, int], Value], row: list[Value], c: int) -> Value:
    """Entry c of that row times the block."""
    rows = [k for k, own in entries if own == c]
    return dot([row[k] for k in rows], [entries[k, c] for k in rows])


def factor(code: Code, model: Any, shift: Value) -> None:
    """From both ends to the middle, so that two chains of work hide each other's latency."""
    pde = model.pde
    factors = model.factors
    m = pde.states
    width = pde.mass.shape[1]
    middle = (pde.cells + 1) // 2
    lasts = [code.registers([code.constant(0.0)] * (m * m)) for _ in range(2)]

    def pivot(node: Value, used: list[int]) -> list[Value]:
        i = node + LANES
        rows = []
        for r in range(m):
            at = r * width + i
            row = [0.0 - factors.jacobian[(r * m + c) * width + i] for c in range(m)]
            row[r] += shift * pde.mass[at] + pde.lower[at] + pde.upper[at]
            rows.append(row)
        for side in used:
            out = _coupling(model, side, i)
            back = _coupling(model, 1 - side, i + (2 * side - 1))
            before = lasts[side].get()
            if len(out) == m:  # in this order, little waits for the last node
                for r, c in np.ndindex(m, m):
                    rows[r][c] -= out[r, r] * back[c, c] * before[r * m + c]
            else:
                inner = [[_column(back, before[k * m :], c) for c in range(m)] for k in range(m)]
                for (r, k), c in itertools.product(out, range(m)):
                    rows[r][c] -= out[r, k] * inner[k][c]
        inverse = [value for row in _inverted(code, factors.block, rows) for value in row]
        for k, value in enumerate(inverse):
            factors.pivots[node * (m * m) + k] = value
        return inverse

    with code.loop(0, middle) as count:
        for side, node in enumerate([count, 2 * middle - count]):
            lasts[side].set(pivot(node, [side]))
    pivot(middle, [0, 1])
    _factor_border(code, model, shift)


def _sweep(code: Code, model: Any, x: Buffer) -> None:
    pde = model.pde
    pivots = model.factors.pivots
    m = pde.states
    width = pde.mass.shape[1]
    middle = (pde.cells + 1) // 2
    carried = [code.registers([code.constant(0.0)] * m) for _ in range(2)]

    def solved(node: Value, felt: list[tuple[int, list[Value]]], is_back: bool) -> list[Value]:
        places = [c * width + node + LANES for c in range(m)]
        given = [x[at] for at in places]
        blocks = [(_coupling(model, side, node + LANES), values) for side, values in felt]
        found = []
        for r in range(m):
            row = [pivots[(node * m + r) * m + c] for c in range(m)]
            value = given[r] if is_back else dot(row, given)
            for block, values in blocks:  # in this order, little waits for the last node
                value = dot([_column(block, row, c) for c in range(m)], values, value)
            found.append(value)
        for at, value in zip(places, found, strict=True):
            x[at] = value
        return found

    sides = list(enumerate(carried))
    with code.loop(0, middle) as count:
        for node, (side, last) in zip((count, 2 * middle - count), sides, strict=True):
            last.set(solved(node, [(side, last.get())], False))
    centre = solved(middle, [(side, last.get()) for side, last in sides], False)
    for last in carried:
        last.set(centre)
    with code.loop(1, middle + 1) as count:
        for node, (side, last) in zip((middle + count, middle - count), sides, strict=True):
            last.set(solved(node, [(side, last.get())], True))


def _answer(code: Code, model: Any, s: Buffer, use: Callable[[Value, Value], None]) -> None:
    """Pass to `use` what a change of (s, u) does to ξ̇, and then to each u."""
    interconnection = model.interconnection
    states = model.interconnection.dynamics.shape[0]
    with code.loop(0, states) as i:
        use(i, row_product(interconnection.dynamics, i, s))
    with code.loop(0, interconnection.limits.shape[0]) as j:
        use(states + j, model.factors.passes[j] * row_product(interconnection.gains, j, s))


def _read(code: Code, interconnection: Any, x: Buffer, s: Buffer) -> None:
    gather(interconnection.readings, x, s)
    with code.loop(0, interconnection.mask.shape[0]) as i:
        s[i] *= interconnection.mask[i]


def _factor_border(code: Code, model: Any, shift: Value) -> None:
    interconnection = model.interconnection
    factors = model.factors
    zero = code.constant(0.0)
    table = Table(factors.border)
    s = factors.work.part(0)
    states = interconnection.dynamics.shape[0]
    with code.loop(0, table.rows) as k:
        s.fill(lambda i: i.test("==", interconnection.mask.shape[0] + k).real())
        with code.when(k > states - 1), code.when(factors.passes[k - states] > 0.0):
            (response := factors.responses.part(k - states)).fill(lambda _: zero)
            scatter(interconnection.loads, k - states, code.constant(1.0), response)
            _sweep(code, model, response)
            _read(code, interconnection, response, s)

        def enter(i: Value, value: Value) -> None:
            table[i, table.rows + k] = unit = i.test("==", k).real()
            table[i, k] = unit * (i < states).choose(shift, 1.0) - value

        _answer(code, model, s, enter)
    solve(table)


def solve_step(code: Code, model: Any, x: Buffer) -> None:
    """In place."""
    interconnection = model.interconnection
    factors = model.factors
    size = model.pde.mass.shape[1] * model.pde.states
    table = Table(factors.border)
    s = factors.work.part(0)
    side = factors.work.part(1)
    states = interconnection.dynamics.shape[0]
    _sweep(code, model, x)
    s.fill(lambda _: code.constant(0.0))
    _read(code, interconnection, x, s)
    _answer(code, model, s, side.__setitem__)
    with code.loop(0, states) as i:
        side[i] += x[size + i]
    with code.loop(0, table.rows) as i:
        total = code.registers([code.constant(0.0)])
        with code.loop(0, table.rows) as k:
            total.set([table[i, table.rows + k] * side[k] + total.get()[0]])
        with code.when(i < states):
            x[size + i] = total.get()[0]
        with code.when(i > states - 1), code.when(factors.passes[i - states] > 0.0):
            response = factors.responses.part(i - states)
            with code.loop(0, size // LANES) as k:
                x.set_vector(k, response.vector(k) * total.get()[0] + x.vector(k))
