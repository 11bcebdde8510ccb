"""Write the inner loops of Numba kernels as explicit vector code.

LLVM will not vectorise a recurrence across lanes and keep its state in registers when the loop
is written over arrays. So a function marked `@emitter` runs once, at compile time, and each
operation on a `Value` in it emits one instruction. Python loops in it unroll, which is how m
becomes a constant; `code.loop` makes a loop that runs. LLVM maps a vector of `LANES` doubles to
whatever the processor has. Scalar loops are written this way too: it compiles ten times faster
than Numba's own type inference and array indexing.
"""

import math
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Two registers: enough independent work to hide the latency of a sweep, and no more to spill.
LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)
INT32 = ir.IntType(32)
VECTOR = ir.VectorType(DOUBLE, LANES)
_FLUSH_TO_ZERO = 0x8040  # the FTZ and DAZ bits of MXCSR


class Value:
    """An integer, a double or a vector in the compiled code."""

    def __init__(self, code: "Code", raw: Any) -> None:
        self.code = code
        self.raw = raw

    def _apply(self, name: str, other: Any, reverse: bool = False) -> "Value":
        if self.raw.type == INDEX:
            raws = [self.raw, self.code.index(other)]
            operation = getattr(self.code.builder, name)
            return Value(self.code, operation(*(raws[::-1] if reverse else raws)))
        raws = self.code.alike(self, other)[:: -1 if reverse else 1]
        return Value(self.code, getattr(self.code.builder, "f" + name)(*raws, flags=["contract"]))

    def __add__(self, other: Any) -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: Any) -> "Value":
        return self._apply("sub", other)

    def __rsub__(self, other: Any) -> "Value":
        return self._apply("sub", other, reverse=True)

    def __mul__(self, other: Any) -> "Value":
        return self._apply("mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self._apply("div", other)

    def __floordiv__(self, other: Any) -> "Value":
        return self._apply("sdiv", other)

    def __mod__(self, other: Any) -> "Value":
        return self._apply("srem", other)

    def __and__(self, other: "Value") -> "Value":
        return Value(self.code, self.code.builder.and_(self.raw, other.raw))

    def __or__(self, other: "Value") -> "Value":
        return Value(self.code, self.code.builder.or_(self.raw, other.raw))

    def __abs__(self) -> "Value":
        name = f"llvm.fabs.{f'v{LANES}' * (self.raw.type == VECTOR)}f64"
        return Value(self.code, self.code.call(name, self.raw.type, self.raw))

    def test(self, relation: str, other: Any) -> "Value":
        code = self.code
        if self.raw.type == INDEX:
            return Value(code, code.builder.icmp_signed(relation, self.raw, code.index(other)))
        return Value(code, code.builder.fcmp_ordered(relation, *code.alike(self, other)))

    def __lt__(self, other: Any) -> "Value":
        return self.test("<", other)

    def __gt__(self, other: Any) -> "Value":
        return self.test(">", other)

    def choose(self, yes: Any, no: Any) -> "Value":
        """For a test: `yes` where it holds, and else `no`."""
        return Value(self.code, self.code.builder.select(self.raw, *self.code.alike(yes, no)))

    def whole(self) -> "Value":
        """As an integer, rounded towards zero."""
        return Value(self.code, self.code.builder.fptosi(self.raw, INDEX))

    def real(self) -> "Value":
        """An integer, or a test, as a double."""
        convert = self.code.builder.sitofp if self.raw.type == INDEX else self.code.builder.uitofp
        return Value(self.code, convert(self.raw, DOUBLE))

    __radd__ = __add__
    __rmul__ = __mul__


class Buffer:
    """A C-contiguous array, indexed from its start without checks."""

    def __init__(self, code: "Code", data: Any, shape: Sequence[Any] = ()) -> None:
        self.code = code
        self.data = data
        self.shape = shape

    def address(self, offset: Any) -> Any:
        return self.code.builder.gep(self.data, [self.code.index(offset)], inbounds=True)

    def part(self, number: Any) -> "Buffer":
        """One entry along the first axis."""
        return Buffer(
            self.code, self.address(math.prod(self.shape[1:], start=number)), self.shape[1:]
        )

    def fill(self, value: Callable[[Value], Value]) -> None:
        """Set each entry of a one-dimensional array, from its index."""
        with self.code.loop(0, self.shape[0]) as i:
            self[i] = value(i)

    def __getitem__(self, offset: Any) -> Value:
        return Value(self.code, self.code.builder.load(self.address(offset)))

    def __setitem__(self, offset: Any, value: Value) -> None:
        self.code.builder.store(value.raw, self.address(offset))

    def _vector_address(self, offset: Any) -> Any:
        return self.code.builder.bitcast(self.address(offset), VECTOR.as_pointer())

    def lanes(self, offset: Any) -> Value:
        """The vector that starts `offset` doubles in."""
        return Value(self.code, self.code.builder.load(self._vector_address(offset), align=8))

    def vector(self, number: Any) -> Value:
        """The vector that starts `number` vectors in."""
        return self.lanes(number * LANES)

    def gather(self, offsets: Sequence[Any]) -> Value:
        """A vector, with one of these entries in each lane."""
        vector = VECTOR(ir.Undefined)
        for lane, offset in enumerate(offsets):
            vector = self.code.builder.insert_element(vector, self[offset].raw, INT32(lane))
        return Value(self.code, vector)

    def scatter(self, offsets: Sequence[Any], vector: Value) -> None:
        for lane, offset in enumerate(offsets):
            single = self.code.builder.extract_element(vector.raw, INT32(lane))
            self[offset] = Value(self.code, single)

    def set_lanes(self, offset: Any, value: Value) -> None:
        self.code.builder.store(self.code.spread(value).raw, self._vector_address(offset), align=8)

    def set_vector(self, number: Any, value: Value) -> None:
        self.set_lanes(number * LANES, value)

    def prefetch(self, offset: Value, doubles: int) -> None:
        """Ask for a range, which may lie past the end, to be brought to the cache."""
        builder = self.code.builder
        flags = [INT32(0), INT32(2), INT32(1)]
        for line in range(0, doubles, 8):
            address = builder.bitcast(
                builder.gep(self.data, [(offset + line).raw]), cgutils.voidptr_t
            )
            self.code.call("llvm.prefetch.p0", ir.VoidType(), address, *flags)


class Registers:
    """Values that a running loop carries from one turn to the next."""

    def __init__(self, code: "Code", values: Sequence[Value]) -> None:
        self.code = code
        self.slots = [cgutils.alloca_once(code.builder, value.raw.type) for value in values]
        self.set(values)

    def get(self) -> list[Value]:
        return [Value(self.code, self.code.builder.load(slot)) for slot in self.slots]

    def set(self, values: Sequence[Value]) -> None:
        for slot, value in zip(self.slots, values, strict=True):
            self.code.builder.store(value.raw, slot)


class Code:
    """The function being written."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder
        self.zero = Value(self, VECTOR(None))

    def integer(self, value: int) -> Value:
        return Value(self, INDEX(value))

    def index(self, value: Any) -> Any:
        return value.raw if isinstance(value, Value) else INDEX(value)

    def constant(self, value: float) -> Value:
        return Value(self, DOUBLE(value))

    def alike(self, *values: Any) -> list[Any]:
        """Numbers, doubles and vectors, brought to one type."""
        both = [v if isinstance(v, Value) else self.constant(v) for v in values]
        is_wide = any(value.raw.type == VECTOR for value in both)
        return [(self.spread(value) if is_wide else value).raw for value in both]

    def least(self, a: Value, b: Any) -> Value:
        return (a < b).choose(a, b)

    def most(self, a: Value, b: Any) -> Value:
        return (a > b).choose(a, b)

    def root(self, value: Value) -> Value:
        name = f"llvm.sqrt.{f'v{LANES}' * (value.raw.type == VECTOR)}f64"
        return Value(self, self.call(name, value.raw.type, value.raw))

    def when(self, test: Value) -> Any:
        return self.builder.if_then(test.raw)

    def either(self, test: Value) -> Any:
        """`with code.either(test) as (then, otherwise)`, and a `with` for each."""
        return self.builder.if_else(test.raw)

    def call_at(self, address: Value, *arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        self.builder.call(self.builder.inttoptr(address.raw, kind.as_pointer()), arguments)

    @contextmanager
    def flushing(self) -> Iterator[None]:
        """On x86, flush to zero. Subnormals, which every long decay reaches, cost 100 cycles."""
        if platform.machine().lower() not in ("x86_64", "amd64"):
            yield
            return
        builder = self.builder
        slot = cgutils.alloca_once(self.builder, INT32)
        address = builder.bitcast(slot, cgutils.voidptr_t)
        self.call("llvm.x86.sse.stmxcsr", ir.VoidType(), address)
        old = builder.load(slot)
        builder.store(builder.or_(old, INT32(_FLUSH_TO_ZERO)), slot)
        self.call("llvm.x86.sse.ldmxcsr", ir.VoidType(), address)
        yield
        builder.store(old, slot)
        self.call("llvm.x86.sse.ldmxcsr", ir.VoidType(), address)

    def spread(self, value: Value) -> Value:
        """A double in every lane."""
        if value.raw.type == VECTOR:
            return value
        first = self.builder.insert_element(VECTOR(ir.Undefined), value.raw, INT32(0))
        everywhere = ir.VectorType(INT32, LANES)(None)
        return Value(self, self.builder.shuffle_vector(first, first, everywhere))

    def total(self, vector: Value) -> Value:
        """The sum over the lanes."""
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        result = self.call(name, DOUBLE, DOUBLE(0), vector.raw)
        result.fastmath.add("reassoc")
        return Value(self, result)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    @contextmanager
    def loop(self, start: Any, stop: Any, tuned: bool = False) -> Iterator[Value]:
        """LLVM unrolls or vectorises it only if it is `tuned`: that is slow to compile."""
        builder = self.builder
        first = self.index(start)
        end = self.index(stop)
        before = builder.block
        body = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", first, end), body, after)
        builder.position_at_end(body)
        counter = builder.phi(INDEX)
        counter.add_incoming(first, before)
        yield Value(self, counter)
        counter.add_incoming(
            following := builder.add(counter, INDEX(1), flags=["nsw"]), builder.block
        )
        branch = builder.cbranch(builder.icmp_signed("<", following, end), body, after)
        if not tuned:
            module = builder.module
            hints = ["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", INT32(1)]
            node = ir.MDValue(module, [], name=str(len(module.metadata)))
            node.operands = (node, *map(module.add_metadata, hints))  # a loop's node names itself
            branch.set_metadata("llvm.loop", node)
        builder.position_at_end(after)

    def range(self, start: Any, stop: Any) -> Iterator[Any]:
        """For a `for` statement. It unrolls between Python integers, and is else a `loop`."""
        if isinstance(start, int) and isinstance(stop, int):
            yield from range(start, stop)
            return
        with self.loop(start, stop) as counter:
            yield counter

    def registers(self, values: Sequence[Value]) -> Registers:
        return Registers(self, values)

    def wrap(self, kind: Any, raw: Any) -> Any:
        """An argument as the emitter sees it. Markers and literals become Python constants."""
        if isinstance(kind, types.BaseNamedTuple):
            parts = zip(kind.fields, kind, cgutils.unpack_tuple(self.builder, raw), strict=True)
            members = {name: self.wrap(k, part) for name, k, part in parts}
            return SimpleNamespace(raw=raw, numba_type=kind, **members)
        if isinstance(kind, types.UniTuple) and kind.dtype == types.float64:
            return [Value(self, part) for part in cgutils.unpack_tuple(self.builder, raw)]
        if isinstance(kind, types.BaseTuple):
            return len(kind)
        if isinstance(kind, types.Array):
            if kind.layout != "C":
                raise TypeError("kernels take C-contiguous arrays")
            array = self.context.make_array(kind)(self.context, self.builder, raw)
            sizes = cgutils.unpack_tuple(self.builder, array.shape)
            return Buffer(self, array.data, [Value(self, size) for size in sizes])
        if isinstance(kind, types.CPointer):
            return Buffer(self, raw)
        if isinstance(kind, types.StringLiteral):
            return kind.literal_value
        return None if isinstance(kind, types.NoneType) else Value(self, raw)


def emitter(function: Callable[..., None]) -> Any:
    """Make `function(code, *arguments)` callable from kernels as `function(*arguments)`."""

    def typer(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            code = Code(context, builder)
            raws = cgutils.unpack_tuple(builder, packed[0])
            function(code, *(code.wrap(k, raw) for k, raw in zip(kinds, raws, strict=True)))
            return context.get_dummy_value()

        return types.void(types.StarArgTuple(kinds)), generate

    typer.__name__ = function.__name__
    return intrinsic(prefer_literal=True)(typer)


def dot(row: Sequence[Value], column: Sequence[Value], start: Value | None = None) -> Value:
    for left, right in zip(row, column, strict=True):
        start = left * right if start is None else left * right + start
    assert start is not None
    return start
