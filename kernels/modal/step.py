"""The eigenbasis solver's loops. Modes are stored as [row, ..., lane], `LANES` to a row.

Each mode obeys Z ← Z + θ(ΔZ + g·f), where Δ = (I − aA)⁻¹ − I, g = a(I − aA)⁻¹e, and f is the
input's load on that mode.

Where equal actuators tile the domain, each mode is driven by one mode of the head, and these
alias classes repeat with a fixed period. What is otherwise a number for all modes then has a last
axis: one period, and `LANES` more so that a row can start anywhere in it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..codegen.compiler import kernel
from ..codegen.dense import Table, solve
from ..codegen.emit import LANES, Buffer, Code, Value, dot, emitter
from ..feedback.legs import leg_at, solve_times
from ..feedback.loop import Loop, pointer_to

_PREFETCH_ROWS = 4  # about the latency of memory, at the time that a row takes


class Tail(NamedTuple):
    states: tuple[int, ...]  # a marker for m
    state: np.ndarray  # [row, state, lane]
    steps: np.ndarray  # [row, state, column, lane]: Δ, and g as a last column
    first: int  # the rows to work on
    end: int


@emitter
def _fill(
    code: Code, tail: Any, scaled: Buffer, eigenvalues: Buffer, pick: Buffer, work: Buffer
) -> None:
    system = Table(work)
    m = work.shape[0]
    with code.loop(tail.first, tail.end) as row:
        with code.loop(0, m) as i:
            with code.loop(0, m) as j:
                unit = i.test("==", j).real()
                entry = scaled[i * m + j] - unit * scaled[m * m + i] * eigenvalues.vector(row)
                system[i, j] = unit - entry
                system[i, m + j] = entry
            system[i, 2 * m] = pick[i]
        solve(system)
        with code.loop(0, m) as i, code.loop(0, m + 1) as j:
            Table(tail.steps.part(row))[i, j] = system[i, m + j]


@kernel
def fill_steps(
    tail: Tail, scaled: np.ndarray, eigenvalues: np.ndarray, pick: np.ndarray, work: np.ndarray
) -> None:
    """Δ and g for each eigenvalue. `scaled` is aQ over the diagonal of aD, and `pick` is ae."""
    _fill(tail, scaled, eigenvalues, pick, work)


@emitter
def _step_head(code: Code, loop: Any, changes: Buffer, legs: Buffer, inputs: Buffer) -> None:
    m = changes.shape[1]
    pointer = pointer_to(code, loop)
    leg = leg_at(legs, code.integer(0))
    with code.flushing(), code.loop(0, inputs.shape[0]) as number:
        with code.loop(0, changes.shape[0]) as n, code.loop(n * m, n * m + m) as i:
            change = code.registers([code.constant(0.0)])
            with code.loop(0, m) as j:
                change.set([changes[i * m + j] * loop.measured[n * m + j] + change.get()[0]])
            loop.free[i] = loop.measured[i] + change.get()[0]
        start, stop, theta = solve_times(leg, loop.gains.size[0], number)
        code.call_at(loop.address, pointer, start.raw, stop.raw, theta.raw)
        inputs.part(number).fill(loop.inputs.__getitem__)


@kernel
def step_head(loop: Loop, changes: np.ndarray, legs: np.ndarray, inputs: np.ndarray) -> None:
    """Step the measured modes and ξ along one leg. Each solve fills a row of `inputs`."""
    _step_head(loop, changes, legs, inputs)


def step_matrix(tail: Any, row: Value) -> list[list[Value]]:
    m = tail.states
    return [
        [tail.steps.vector((row * m + i) * (m + 1) + j) for j in range(m + 1)] for i in range(m)
    ]


def entries(buffer: Buffer, axes: int, row: Value) -> Callable[[Any], Value]:
    """An array of this many axes for one row of modes, with or without alias classes."""
    if len(buffer.shape) == axes:
        return buffer.__getitem__
    width = buffer.shape[-1]
    start = row * LANES % (width - LANES)
    return lambda index: buffer.lanes(width * index + start)


def row_load(code: Code, loads: Buffer, row: Value, weight: Callable[[Value], Value]) -> Value:
    """Σ_q weight(q)·loads[q] on one row of modes."""
    total = code.registers([code.zero])
    with code.loop(0, loads.shape[0]) as q:
        total.set([weight(q) * loads.lanes(q * loads.shape[1] + row * LANES) + total.get()[0]])
    return total.get()[0]


@emitter
def _step_tail(code: Code, tail: Any, loads: Buffer, weights: Buffer, thetas: Buffer) -> None:
    m = tail.states
    with code.flushing(), code.loop(tail.first, tail.end) as row:
        # The steps leave memory idle, and the processor's own prefetch then loses the thread.
        ahead = (row + _PREFETCH_ROWS) * LANES
        tail.steps.prefetch(ahead * (m * (m + 1)), LANES * m * (m + 1))
        tail.state.prefetch(ahead * m, LANES * m)
        with code.loop(0, loads.shape[0]) as q:
            loads.prefetch(q * loads.shape[1] + ahead, LANES)
        matrix = step_matrix(tail, row)
        weight = entries(weights, 2, row)
        carried = code.registers([tail.state.vector(row * m + c) for c in range(m)])
        with code.loop(0, weights.shape[0]) as step:
            f = row_load(code, loads, row, lambda q: weight(step * weights.shape[1] + q))
            z = carried.get()
            theta = thetas[step]
            carried.set(
                [dot(line[:m], z, line[m] * f) * theta + z[i] for i, line in enumerate(matrix)]
            )
        for c, value in enumerate(carried.get()):
            tail.state.set_vector(row * m + c, value)


@kernel
def step_tail(tail: Tail, loads: np.ndarray, weights: np.ndarray, thetas: np.ndarray) -> None:
    """Take one solve for each row of `weights`, under the load `weights[solve] @ loads`."""
    _step_tail(tail, loads, weights, thetas)
