"""Nonlinear terms, compiled from postfix programs to vector code.

A program's numbers are read from an array, so formulas that differ only in their numbers share
one compiled function. The step calls it through its address and is not compiled again.
"""

import itertools
import json
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..codegen.compiler import c_function
from ..codegen.emit import DOUBLE, INT32, LANES, VECTOR, Buffer, Code, Value, emitter

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(_POINTER, _POINTER, _POINTER, types.int64, types.float64, types.float64)
_INSTRUCTIONS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TWO_OPERANDS = ("+", "-", "*", "/", "pow", "min", "max", "and", "or", *_COMPARISONS)
_SLOTS = {"number": 1, "table": 2}  # in the numbers; a table has where its rows start, and how many


class Source(NamedTuple):
    """The terms f(x, t, z) of a grid, for the leading states that have one or occur in one."""

    states: tuple[int, ...]  # a marker for how many those are
    address: int  # zero leaves `values` as they are
    numbers: np.ndarray
    ahead: np.ndarray  # one number: how far in time the states in `values` are extrapolated
    fields: np.ndarray  # [row, field, lane]: x, and other values that belong to the nodes
    values: np.ndarray  # [row, state, lane]: the states at which f is wanted, and then a·f


def compile_source(
    programs: Sequence[Sequence[tuple[str, Any]]], fields: Sequence[str]
) -> tuple[int, np.ndarray]:
    """The address and the numbers for one program for each state, in t, z1…zm and fields."""
    instructions = list(itertools.chain(*programs))
    numbers = []
    tables = []
    offset = sum(_SLOTS.get(kind, 0) for kind, _ in instructions)
    for kind, value in instructions:
        if kind == "number":
            numbers.append(value)
        elif kind == "table":
            numbers += [offset, len(value.points)]
            tables += [value.points, value.values]
            offset += 2 * len(value.points)
    forms = [[(kind, None if kind in _SLOTS else v) for kind, v in own] for own in programs]
    return _compiled(json.dumps([forms, fields])).address, np.concatenate([numbers, *tables])


@cache  # which also keeps the code alive
def _compiled(forms: str) -> Any:
    def source(values: Any, x: Any, numbers: Any, rows: int, time: float, scale: float) -> None:
        _evaluate(forms, values, x, numbers, rows, time, scale)

    return c_function(source, _SIGNATURE, forms)


def apply_source(code: Code, source: Any, row: Value, rows: Value, time: Value, a: Value) -> None:
    """Replace the states in `rows` rows of `source.values` by a·f."""
    pointers = (
        source.values.address(row * source.states * LANES),
        source.fields.address(row * source.fields.shape[1] * LANES),
    )
    arguments = [*pointers, source.numbers.data, rows.raw, time.raw, a.raw]
    with code.when(source.address.test("!=", 0)):
        code.call_at(source.address, *arguments)


def look_ahead(
    code: Code, source: Any, m: int, state: Buffer, ahead: Buffer, time: Value, restarts: Value
) -> None:
    """Between legs, `ahead` is the state extrapolated. Make that reach `time` ahead."""
    ratio = (1.0 - restarts) * time / source.ahead[0]
    source.ahead[0] = time
    with code.when(ratio.test("!=", 1.0)), code.loop(0, state.shape[0]) as row:
        for c in range(source.states):
            now = state.vector(row * m + c)
            at = row * source.states + c
            ahead.set_vector(at, now + (ahead.vector(at) - now) * ratio)


@emitter
def _evaluate(
    code: Code,
    forms: str,
    values: Buffer,
    x: Buffer,
    numbers: Buffer,
    rows: Value,
    time: Value,
    scale: Value,
) -> None:
    programs, fields = json.loads(forms)
    m = len(programs)
    count = sum(_SLOTS.get(kind, 0) for program in programs for kind, _ in program)
    constants = iter([numbers[i] for i in range(count)])
    with code.loop(0, rows) as row:
        variables = {f"z{c + 1}": values.vector(row * m + c) for c in range(m)}
        variables |= {name: x.vector(row * len(fields) + k) for k, name in enumerate(fields)}
        variables["t"] = time
        for c, program in enumerate(programs):
            stack: list[Value] = []
            for kind, value in program:
                if kind == "number":
                    stack.append(next(constants))
                elif kind == "variable":
                    stack.append(variables[value])
                elif kind == "table":
                    points = Buffer(code, numbers.address(next(constants).whole()))
                    stack[-1] = _looked_up(points, next(constants).whole(), stack[-1])
                elif kind == "power":
                    base = stack[-1]
                    for _ in range(value - 1):
                        stack[-1] = stack[-1] * base
                else:
                    operands = 3 if value == "where" else 2 if value in _TWO_OPERANDS else 1
                    stack[-operands:] = [_operation(code, value, stack[-operands:])]
            values.set_vector(row * m + c, stack[0] * scale)


def _looked_up(points: Buffer, count: Value, at: Value) -> Value:
    """In a table whose values follow its points. All lanes halve their ranges together."""
    code = points.code
    is_wide = at.raw.type == VECTOR
    arguments = [at]
    if is_wide:
        lanes = (code.builder.extract_element(at.raw, INT32(lane)) for lane in range(LANES))
        arguments = [Value(code, raw) for raw in lanes]
    firsts = code.registers([code.integer(0)] * len(arguments))
    span = code.registers([count - 1])
    halvings = Value(code, code.call("log2", DOUBLE, count.real().raw)).whole() + 1
    with code.loop(0, halvings):
        half = span.get()[0] // 2
        pairs = zip(firsts.get(), arguments, strict=True)
        firsts.set(
            [(own < points[first + half]).choose(first, first + half) for first, own in pairs]
        )
        span.set([span.get()[0] - half])

    def entry(shift: Any) -> Value:
        places = [first + shift for first in firsts.get()]
        return points.gather(places) if is_wide else points[places[0]]

    low = entry(0)
    high = entry(1)
    before = entry(count)
    after = entry(count + 1)
    between = before + (after - before) * ((at - low) / (high - low))
    return (at < low).choose(before, at.test(">=", high).choose(after, between))


def _operation(code: Code, name: str, operands: list[Value]) -> Value:
    """Operands that hold no x or z stay scalar, so that a function of t is called once."""
    builder = code.builder
    wide = any(value.raw.type == VECTOR for value in operands)
    if wide:
        operands = [code.spread(value) for value in operands]
    raws = [value.raw for value in operands]
    kind = raws[0].type
    zero = kind(0.0)
    one = kind(1.0)

    def holds(test: str, left: Any, right: Any) -> Any:
        return (builder.fcmp_unordered if test == "!=" else builder.fcmp_ordered)(test, left, right)

    def choose(test: Any, yes: Any = one, no: Any = zero) -> Value:
        return Value(code, builder.select(test, yes, no))

    if name in ("+", "-", "*", "/"):
        method = {"+": Value.__add__, "-": Value.__sub__, "*": Value.__mul__}
        return method.get(name, Value.__truediv__)(*operands)
    if name == "neg":
        return operands[0] * -1.0
    if name in _COMPARISONS:
        return choose(holds(name, *raws))
    if name in ("and", "or"):
        return choose(getattr(builder, name + "_")(*(holds("!=", raw, zero) for raw in raws)))
    if name == "where":
        return choose(holds("!=", raws[0], zero), raws[1], raws[2])
    if name in ("min", "max"):  # a NaN in either operand wins, as in NumPy
        first = holds("<" if name == "min" else ">", *raws)
        return choose(builder.or_(first, holds("!=", raws[0], raws[0])), *raws)
    if name in ("sign", "step"):
        negative = choose(holds("<", raws[0], zero), kind(-1.0), raws[0])
        sign = choose(holds(">", raws[0], zero), one, negative.raw)
        return sign if name == "sign" else sign * 0.5 + 0.5
    if name in _INSTRUCTIONS:
        suffix = f"v{LANES}f64" if wide else "f64"
        return Value(code, code.call(f"llvm.{_INSTRUCTIONS[name]}.{suffix}", kind, *raws))
    if not wide:
        return Value(code, code.call(name, DOUBLE, *raws))
    result = code.registers([code.zero])
    with code.loop(0, LANES) as lane:  # the C library has the rest, under the same names
        at = builder.trunc(lane.raw, INT32)
        single = code.call(name, DOUBLE, *(builder.extract_element(raw, at) for raw in raws))
        result.set([Value(code, builder.insert_element(result.get()[0].raw, single, at))])
    return result.get()[0]
