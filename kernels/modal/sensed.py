"""The modes that sensors read, which take each step together with the controller."""

from typing import Any, NamedTuple

import numpy as np

from ..codegen import Buffer, Code, dot, emitter, kernel
from ..feedback import Loop, Steps, pointer_to, solve_times
from .step import Tail, row_load, step_matrix


class Readings(NamedTuple):
    """What gives each sensor's reading of y for zero input, from the state."""

    rows: np.ndarray  # [sensor, entry]
    weights: np.ndarray  # [sensor, entry, state, lane]


@emitter
def _step(
    code: Code, tail: Any, loop: Any, loads: Buffer, readings: Any, steps: Any, inputs: Buffer
) -> None:
    m, pointer = tail.states, pointer_to(code, loop)
    with code.flushing(), code.loop(0, inputs.shape[0]) as number:
        with code.loop(0, readings.rows.shape[0]) as j:
            sums, rows = code.registers([code.zero] * m), readings.rows.part(j)
            with code.loop(0, rows.shape[0]) as k:
                weights, z = readings.weights.part(j).part(k), tail.state.part(rows[k])
                parts = [weights.vector(c) * z.vector(c) for c in range(m)]
                sums.set([part + total for part, total in zip(parts, sums.get(), strict=True)])
            loop.free[j] = code.total(sum(sums.get(), code.zero))
        start, stop, theta = solve_times(steps, number)
        code.call_at(loop.address, pointer, start.raw, stop.raw, theta.raw)
        inputs.part(number).fill(loop.inputs.__getitem__)
        with code.loop(0, tail.end) as row:
            z = [tail.state.vector(row * m + c) for c in range(m)]
            f = row_load(code, loads, row, loop.inputs.__getitem__)
            for i, line in enumerate(step_matrix(tail, row)):
                tail.state.set_vector(row * m + i, dot(line[:m], z, line[m] * f) * theta + z[i])


@kernel
def step_sensed(
    tail: Tail, loop: Loop, loads: np.ndarray, readings: Readings, steps: Steps, inputs: np.ndarray
) -> None:
    """Fill a row of `inputs` for each solve."""
    _step(tail, loop, loads, readings, steps, inputs)
