"""Many Crank–Nicolson steps of the tail at once: Z ← P Z + X·head, by repeated squaring."""

from typing import Any, NamedTuple

import numpy as np

from ..codegen.compiler import kernel
from ..codegen.dense import Table
from ..codegen.emit import LANES, Buffer, Code, Value, dot, emitter
from .step import Tail, entries, row_load, step_matrix


class PowerPlan(NamedTuple):
    """How to reach k steps from one, for a head that steps by Y and gives u = `output` @ head."""

    output: np.ndarray
    doubles: np.ndarray  # for each stage, 1 to double the steps so far, or 0 to add one
    powers: np.ndarray  # for each stage, Y to the power of the steps so far


def _first_step(
    code: Code, tail: Any, loads: Buffer, output: Buffer, row: Value, one: Table
) -> None:
    m = tail.states
    head = output.shape[1]
    matrix = step_matrix(tail, row)
    entry = entries(output, 2, row)
    for i, j in np.ndindex(m, m):
        one[i, j] = matrix[i][j] * 2.0 + float(i == j)
    with code.loop(0, head) as k:
        f = row_load(code, loads, row, lambda q: entry(q * head + k)) * 2.0
        for i in range(m):
            one[i, m + k] = matrix[i][m] * f


def _stage(
    code: Code, doubles: Buffer, stage: Value, work: Buffer, final: Buffer
) -> tuple[Table, ...]:
    """The later steps, the earlier ones, and where their product goes.

    `work` holds one step, and two more maps that the stages fill in turn.
    """
    so_far = (stage > 0).choose(2 - stage % 2, stage)
    target = work.part(1 + stage % 2)
    target.data = code.builder.select((stage < doubles.shape[0] - 1).raw, target.data, final.data)
    return Table(work.part(doubles[stage] * so_far)), Table(work.part(so_far)), Table(target)


@emitter
def _build(code: Code, tail: Any, loads: Buffer, plan: Any, work: Buffer, out: Buffer) -> None:
    head = plan.output.shape[1]
    with code.flushing(), code.loop(tail.first, tail.end) as row:
        _first_step(code, tail, loads, plan.output, row, Table(work.part(0)))
        with code.loop(0, plan.doubles.shape[0]) as stage:
            power = Table(plan.powers.part(stage))
            later, earlier, product = _stage(code, plan.doubles, stage, work, out.part(row))
            _compose(tail.states, head, later, earlier, product, power)


def _compose(
    m: int,
    head: Any,
    later: Table,
    earlier: Table,
    out: Table,
    power: Table,
) -> None:
    """[P | X] = P′[P | X] + [0 | X′Y]. The earlier steps move the head by Y, which is `power`."""
    code = out.code

    def column(k: Value) -> list[Value]:
        values = [earlier[j, k] for j in range(m)]
        return [dot([later[i, j] for j in range(m)], values) for i in range(m)]

    with code.loop(0, m) as k:
        for i, value in enumerate(column(k)):
            out[i, k] = value
    with code.loop(0, head) as k:
        sums = code.registers(column(m + k))
        with code.loop(0, head) as j:
            factor = power[j, k]
            sums.set([factor * later[i, m + j] + s for i, s in enumerate(sums.get())])
        for i, total in enumerate(sums.get()):
            out[i, m + k] = total


@kernel
def build_propagator(
    tail: Tail, loads: np.ndarray, plan: PowerPlan, work: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with [P | X], as [row, state, column, lane], for two steps or more."""
    _build(tail, loads, plan, work, out)


@emitter
def _apply(code: Code, tail: Any, propagator: Buffer, heads: Buffer, kept: Buffer) -> None:
    m = tail.states
    rows = tail.state.shape[0]
    with code.flushing(), code.loop(tail.first, tail.end) as row:
        propagator.part(row + 2).prefetch(row * 0, 2 * m * m * LANES * (len(heads.shape) > 2))
        matrix = Table(propagator.part(row))
        head = entries(heads, 2, row)
        carried = code.registers([tail.state.vector(row * m + c) for c in range(m)])
        with code.loop(0, heads.shape[0]) as turn:
            z = carried.get()
            carried.set([dot([matrix[i, j] for j in range(m)], z) for i in range(m)])
            with code.loop(0, heads.shape[1]) as k:
                value = head(turn * heads.shape[1] + k)
                carried.set([value * matrix[i, m + k] + s for i, s in enumerate(carried.get())])
            with code.when(turn < kept.shape[0]):
                for c, value in enumerate(carried.get()):
                    kept.set_vector((turn * m + c) * rows + row, value)
        for c, value in enumerate(carried.get()):
            tail.state.set_vector(row * m + c, value)


@kernel
def apply_propagator(
    tail: Tail, propagator: np.ndarray, heads: np.ndarray, kept: np.ndarray
) -> None:
    """Once for each of `heads`. States go in `kept[turn, state, mode]`, as far as it reaches."""
    _apply(tail, propagator, heads, kept)
