"""The controller's data, and the call through which every solver reaches its law.

The law is compiled once and called by address. Linked into each kernel, it would be optimised
again for every m, which more than doubles the time to compile.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..codegen.emit import Code, Value
from ..codegen.subroutine import store_for_calls

Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Indices = Annotated[np.ndarray, types.int64[::1]]


class Gains(NamedTuple):
    """u = mixing @ r, where r = C ξ + the sums of Z that `rows` and `offsets` give."""

    maps: int  # if not zero, the address of a function that stands in for the dense matrices
    mixing: Matrix
    rows: Matrix
    offsets: Indices
    from_state: Matrix  # C
    # ξ̇ from ξ, from the reading, and from the input applied
    drift: Matrix
    reading: Matrix
    model_input: Matrix
    update: Matrix  # for a discrete law, ξ⁺ from (ξ, reading, input); those three are then zero
    # The solver sets these for its step: Z(y) gains spread[i, :]·(response @ u)[i].
    response: Matrix
    spread: Matrix
    # `tune` finds the rest.
    size: Vector  # one number: a, in half steps
    implicit: Matrix  # u from the r that zero input would give
    self_gain: Matrix  # how the command at y depends on the input applied
    state_drift: Matrix  # these three give ξ(y) − ξ
    state_reading: Matrix
    state_input: Matrix
    work: Matrix  # four rows, each as large as any of these matrices
    lapack: Indices  # from `lapack_work`


class SignalTable(NamedTuple):
    """Formulas in t. Each list of places in `values` is empty where there is no such signal."""

    address: int  # of their compiled code; zero if there are none
    numbers: Vector
    half_step: float  # as a time
    values: Vector
    earlier: Vector  # as long, where steps take the mean of their two ends; else empty
    inputs: Indices
    readings: Indices  # the setpoints
    ends: Indices  # [end, state]
    added: Vector  # what they add to the command
    work: Matrix  # a row as long as Z, and a row of zeros as long as ξ


class Channel(NamedTuple):
    """What lies between controller and plant. Times are in half steps, and zero where absent."""

    saturator: int  # the address of the solver for the saturated inputs
    limits: Matrix  # [(low, high), input]
    period: float
    delay: float
    commands: Matrix  # a ring of past commands: one for each sample, or else for each half step
    held: Vector  # the last sample of Z
    pending: Vector  # a discrete law's next ξ, and then the number of the sample that gave it
    # What the signals add to the input, where the law is not to know of it. The first row is for
    # now, and the rest are a ring like `commands`. Otherwise there are no rows.
    hidden: Matrix
    noise: Matrix  # one row for each sample, from sample `flags[NOISE_START]` on
    clipped: Indices  # −1, 0 or 1 for each input: the first guess for the next step
    flags: Indices


NOISE_START, UNSOLVED, SINGULAR = range(3)
# What `Gains.maps` is asked for: `mapped` from `sums` by `mixing` or by `implicit`; `moved` from
# `inputs`; the saturated `inputs` from `sums`; and `free` from the solver's moments.
MIX, IMPLICIT, RESPOND, SATURATE, MEASURE = range(5)


class Loop(NamedTuple):
    address: int  # of the compiled law, and
    tuner: int  # of the code that tunes its gains
    gains: Gains
    channel: Channel
    signals: SignalTable
    measured: Vector  # Z
    state: Vector  # ξ
    free: Vector  # Z(y) for zero input, set by the solver
    inputs: Vector  # u during the step, read by the solver
    z_work: Matrix  # three rows as long as Z
    state_work: Matrix  # two as long as ξ
    sums: Vector  # one as long as r, and
    moved: Vector  # one as long as `response`
    mapped: Vector  # one as long as u
    system: Matrix  # for the equation of the saturated inputs, with room to spare


def _numba_type(kind: Any) -> Any:
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if hasattr(kind, "__metadata__"):
        return kind.__metadata__[0]
    return types.BaseTuple.from_types([_numba_type(k) for k in kind.__annotations__.values()], kind)


_LOOP = _numba_type(Loop)
LAW_SIGNATURE = types.void(types.voidptr, types.float64, types.float64, types.float64)


def pointer_to(code: Code, loop: Any) -> Any:
    if not hasattr(loop, "stored_at"):
        store_for_calls(code, loop)
    return code.builder.bitcast(loop.stored_at, cgutils.voidptr_t)


def loop_at(code: Code, pointer: Value) -> Any:
    """The `Loop` that `pointer_to` passed."""
    kind = code.context.get_value_type(_LOOP).as_pointer()
    return code.wrap(_LOOP, code.builder.load(code.builder.bitcast(pointer.raw, kind)))


@intrinsic
def loop_from(typing_context: Any, pointer: Any) -> Any:
    """`loop_at`, for plain Numba code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = Code(context, builder)
        return loop_at(code, Value(code, arguments[0])).raw

    return _LOOP(pointer), generate
