"""Small dense linear algebra that allocates nothing."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .emit import DOUBLE, LANES, Buffer, Code, Value

UNROLLED_ROWS = 3  # the code of a solve grows as the cube of this, and with it the time to compile


def add_product(out: Buffer, matrix: Buffer, vector: Buffer) -> None:
    """out += matrix @ vector."""
    code = out.code
    with code.loop(0, matrix.shape[0]) as i:
        total = code.registers([code.constant(0.0)])
        row = matrix.part(i)
        with code.loop(0, matrix.shape[1], tuned=True) as j:
            (value := row[j] * vector[j] + total.get()[0]).raw.flags.append("reassoc")
            total.set([value])
        out[i] += total.get()[0]


class Table:
    """A matrix in a buffer. With a last axis of lanes, each entry is a vector: many matrices."""

    def __init__(self, buffer: Buffer) -> None:
        self.code = buffer.code
        self.rows: Any = buffer.shape[0]
        self.columns: Any = buffer.shape[1]
        is_wide = len(buffer.shape) == 3
        self._get = buffer.vector if is_wide else buffer.__getitem__
        self._set = buffer.set_vector if is_wide else buffer.__setitem__

    def __getitem__(self, at: tuple[Any, Any]) -> Value:
        return self._get(self.columns * at[0] + at[1])

    def __setitem__(self, at: tuple[Any, Any], value: Value) -> None:
        self._set(self.columns * at[0] + at[1], value)


def scratch_table(memory: Buffer, rows: int, columns: int, is_wide: bool) -> Table:
    """A small one is held in registers, and loops over its `rows` and `columns` unroll."""
    code = memory.code
    lanes = [LANES] if is_wide else []
    if rows > UNROLLED_ROWS:
        return Table(Buffer(code, memory.data, [code.integer(n) for n in (rows, columns, *lanes)]))
    kind = ir.ArrayType(DOUBLE, rows * columns * (LANES if is_wide else 1))
    data = code.builder.bitcast(cgutils.alloca_once(code.builder, kind), DOUBLE.as_pointer())
    return Table(Buffer(code, data, [rows, columns, *lanes]))


def identity(code: Code, i: Any, j: Any) -> Value:
    """Entry (i, j) of the unit matrix."""
    return Value(code, code.index(i)).test("==", j).real()


def solve(system: Table) -> None:
    """Reduce [A | B] until A⁻¹B stands in place of B. Rows are swapped lane by lane."""
    code = system.code
    size = system.rows
    width = system.columns
    for k in code.range(0, size):
        for i in code.range(k + 1, size):
            is_larger = abs(system[i, k]) > abs(system[k, k])
            for j in code.range(k, width):
                upper = system[k, j]
                lower = system[i, j]
                system[k, j] = is_larger.choose(lower, upper)
                system[i, j] = is_larger.choose(upper, lower)
        scale = code.constant(1.0) / system[k, k]
        for j in code.range(k + 1, width):
            system[k, j] *= scale
        for first, end in ((0, k), (k + 1, size)):
            for i in code.range(first, end):
                factor = system[i, k]
                for j in code.range(k + 1, width):
                    system[i, j] -= factor * system[k, j]
