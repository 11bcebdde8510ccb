"""The eigenbasis under sensors, which read every mode at every step."""

from typing import Any

import numpy as np

from ..codegen import Buffer, Code, dot, emitter, kernel
from ..feedback import Loop, pointer_to
from ..feedback.legs import leg_at, solve_times, solves_in
from .step import Tail, row_load, step_matrix


@emitter
def _step(code: Code, tail: Any, loop: Any, loads: Buffer, readings: Buffer, legs: Buffer) -> None:
    m = tail.states
    pointer = pointer_to(code, loop)
    leg = leg_at(legs, code.integer(0))
    with code.flushing(), code.loop(0, solves_in(leg)) as number:
        with code.loop(0, readings.shape[0]) as j:
            sums = code.registers([code.zero] * m)
            with code.loop(0, tail.end) as row:
                weights = readings.part(j).part(row)
                z = tail.state.part(row)
                parts = [weights.vector(c) * z.vector(c) for c in range(m)]
                sums.set([part + total for part, total in zip(parts, sums.get(), strict=True)])
            loop.free[j] = code.total(sum(sums.get(), code.zero))
        start, stop, theta = solve_times(leg, loop.gains.size[0], number)
        code.call_at(loop.address, pointer, start.raw, stop.raw, theta.raw)
        with code.loop(0, tail.end) as row:
            z = [tail.state.vector(row * m + c) for c in range(m)]
            f = row_load(code, loads, row, loop.inputs.__getitem__)
            for i, line in enumerate(step_matrix(tail, row)):
                tail.state.set_vector(row * m + i, dot(line[:m], z, line[m] * f) * theta + z[i])


@kernel
def step_sensed(
    tail: Tail, loop: Loop, loads: np.ndarray, readings: np.ndarray, legs: np.ndarray
) -> None:
    """Take one leg. `readings[sensor]` weighs the state, for the reading of y under no input."""
    _step(tail, loop, loads, readings, legs)
