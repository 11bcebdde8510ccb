"""Fit the controller's matrices to a length of step.

A run whose steps double does that dozens of times, so it is compiled, and the kernels call it.
"""

from functools import cache
from typing import Any

from numba import types

from ..codegen.compiler import c_function, kernel
from ..codegen.dense import Table, identity
from ..codegen.emit import Buffer, Code, Value, emitter
from ..codegen.lapack import Lapack
from .loop import SINGULAR, Loop, loop_at, pointer_to


class _Tuner:
    def __init__(self, code: Code, loop: Any) -> None:
        self.code = code
        self.loop = loop
        self.gains = loop.gains
        self.lapack = Lapack(loop.gains.lapack)

    def _work(self, number: int, rows: Value, columns: Value) -> Buffer:
        return Buffer(self.code, self.gains.work.part(number).data, [rows, columns])

    def _inverse_of_one_minus(self, matrix: Buffer, scale: Any) -> Buffer:
        """(I − scale·matrix)⁻¹, in the last two rows of the work."""
        code = self.code
        order = matrix.shape[0]
        shifted = self._work(2, order, order)
        inverse = self._work(3, order, order)
        with code.loop(0, order) as i, code.loop(0, order) as j:
            shifted[i * order + j] = identity(code, i, j) - matrix[i * order + j] * scale
        with code.when(self.lapack.invert(inverse, shifted)):
            self.loop.channel.flags[SINGULAR] = code.integer(1)
        return inverse

    def _moved(self) -> Buffer:
        """[reading, input]: what each input adds to Z(y)."""
        code = self.code
        spread = Table(self.gains.spread)
        response = Table(self.gains.response)
        moved = self._work(0, self.loop.free.shape[0], response.columns)
        for i in code.range(0, spread.rows):
            for c in code.range(0, spread.columns):
                for j in code.range(0, response.columns):
                    Table(moved)[i * spread.columns + c, j] = spread[i, c] * response[i, j]
        return moved

    def _sums_of(self, moved: Buffer) -> Buffer:
        """[sum, input]: what each input adds to r, through Z(y) and through ξ(y)."""
        code = self.code
        gains = self.gains
        inputs = moved.shape[1]
        sums = self._work(1, gains.rows.shape[0], inputs)
        with code.loop(0, gains.rows.shape[0]) as j:
            row = Buffer(code, gains.rows.part(j).data, [code.integer(1), gains.rows.shape[1]])
            read = Buffer(code, moved.part(gains.offsets[j]).data, [gains.rows.shape[1], inputs])
            self.lapack.multiply(sums.part(j), row, read)
        states = self._work(2, gains.drift.shape[0], inputs)
        with code.loop(0, gains.drift.shape[0] * inputs) as k:
            states[k] = gains.state_input[k]
        self.lapack.multiply(states, gains.state_reading, moved, adds=True)
        self.lapack.multiply(sums, gains.from_state, states, adds=True)
        return sums

    def tune(self, a: Value) -> None:
        gains = self.gains
        multiply = self.lapack.multiply
        advance = self._inverse_of_one_minus(gains.drift, a)
        multiply(gains.state_drift, advance, gains.drift, a)
        multiply(gains.state_reading, advance, gains.reading, a)
        multiply(gains.state_input, advance, gains.model_input, a)
        sums = self._sums_of(self._moved())
        with self.code.when(gains.self_gain.shape[0] > 0):
            multiply(gains.self_gain, gains.mixing, sums)
        # Inverted between the factors, where the condition number of 𝓑 does not enter.
        round_trip = self._work(0, sums.shape[0], sums.shape[0])
        multiply(round_trip, sums, gains.mixing)
        multiply(gains.implicit, gains.mixing, self._inverse_of_one_minus(round_trip, 1.0))


@emitter
def _write_tuner(code: Code, pointer: Value, a: Value) -> None:
    loop = loop_at(code, pointer)
    loop.gains.size[0] = a / loop.signals.half_step
    with code.when(loop.gains.maps.test("==", 0)):
        _Tuner(code, loop).tune(a)


def _tune(pointer: Any, a: float) -> None:
    _write_tuner(pointer, a)


@cache  # which also keeps the code alive
def compiled_tuner() -> Any:
    """Its address goes in the `Loop`."""
    return c_function(_tune, types.void(types.voidptr, types.float64), "")


def tune(code: Code, loop: Any, a: Value) -> None:
    """`tune_gains`, within a kernel."""
    code.call_at(loop.tuner, pointer_to(code, loop), a.raw)


_call_tuner = emitter(tune)


@kernel
def tune_gains(loop: Loop, a: float) -> None:
    """Fit `loop.gains` to solves with I − a𝒜, once their response and spread are set."""
    _call_tuner(loop, a)
