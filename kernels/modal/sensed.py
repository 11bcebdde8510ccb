"""The eigenbasis under sensors. They read every mode, so all modes take each step together."""

from typing import Any

import numpy as np

from ..codegen import Buffer, Code, Value, dot, emitter, kernel
from ..feedback import Loop, Steps, pointer_to, solve_times
from .step import Tail, row_load, step_matrix


@emitter
def _step(
    code: Code, tail: Any, loop: Any, loads: Buffer, readings: Buffer, steps: Any, count: Value
) -> None:
    m, pointer = tail.states, pointer_to(code, loop)
    with code.flushing(), code.loop(0, count) as number:
        with code.loop(0, readings.shape[0]) as j:
            sums, weights = code.registers([code.zero] * m), readings.part(j)
            with code.loop(0, tail.end) as row:
                parts = [
                    weights.vector(row * m + c) * tail.state.vector(row * m + c) for c in range(m)
                ]
                sums.set([part + total for part, total in zip(parts, sums.get(), strict=True)])
            loop.free[j] = code.total(sum(sums.get(), code.zero))
        start, stop, theta = solve_times(steps, number)
        code.call_at(loop.address, pointer, start.raw, stop.raw, theta.raw)
        with code.loop(0, tail.end) as row:
            z = [tail.state.vector(row * m + c) for c in range(m)]
            f = row_load(code, loads, row, loop.inputs.__getitem__)
            for i, line in enumerate(step_matrix(tail, row)):
                tail.state.set_vector(row * m + i, dot(line[:m], z, line[m] * f) * theta + z[i])


@kernel
def step_sensed(
    tail: Tail, loop: Loop, loads: np.ndarray, readings: np.ndarray, steps: Steps, count: int
) -> None:
    """`readings[sensor]` is laid out as the state, and gives the reading of y for zero input."""
    _step(tail, loop, loads, readings, steps, count)
