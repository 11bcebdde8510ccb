"""Products and inverses of any size within a kernel, by SciPy's BLAS and LAPACK.

Those are column-major, so each sees the transposes of our matrices, which costs nothing.
"""

from functools import cache
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .dense import identity
from .emit import INT32, Buffer, Code, Value

_GEMM, _GESV, _PIVOTS = range(3)  # entries of the work array


@cache
def _addresses() -> tuple[int, int]:
    return (
        get_cython_function_address("scipy.linalg.cython_blas", "dgemm"),
        get_cython_function_address("scipy.linalg.cython_lapack", "dgesv"),
    )


def lapack_work(order: int) -> np.ndarray:
    """What `Lapack` needs to invert matrices of up to this order."""
    work = np.zeros(_PIVOTS + order + 1, dtype=np.int64)
    work[:_PIVOTS] = _addresses()
    return work


class Lapack:
    def __init__(self, work: Buffer) -> None:
        self._code: Code = work.code
        self._work = work

    def _reference(self, raw: Any) -> Any:
        return cgutils.alloca_once_value(self._code.builder, raw)

    def _count(self, value: Value, least: int = 0) -> Any:
        bounded = (value < least).choose(self._code.integer(least), value)
        return self._reference(self._code.builder.trunc(bounded.raw, INT32))

    def multiply(
        self, out: Buffer, left: Buffer, right: Buffer, scale: Any = 1.0, adds: bool = False
    ) -> None:
        """out = scale·left @ right, or with `adds`, that much more."""
        rows, inner = left.shape
        columns = right.shape[1]
        plain = self._reference(cgutils.int8_t(ord("N")))
        factor, kept = map(self._reference, self._code.alike(scale, float(adds)))
        self._code.call_at(
            self._work[_GEMM],
            *(plain, plain, self._count(columns), self._count(rows), self._count(inner), factor),
            *(right.data, self._count(columns, 1), left.data, self._count(inner, 1)),
            *(kept, out.data, self._count(columns, 1)),
        )

    def invert(self, out: Buffer, matrix: Buffer) -> Value:
        """`matrix` is overwritten. Returns the test of whether it is singular."""
        code = self._code
        order = matrix.shape[0]
        with code.loop(0, order) as i, code.loop(0, order) as j:
            out[i * order + j] = identity(code, i, j)
        size = self._count(order)
        stride = self._count(order, 1)
        status = self._reference(INT32(0))
        code.call_at(
            self._work[_GESV],
            *(size, size, matrix.data, stride, self._work.address(_PIVOTS)),
            *(out.data, stride, status),
        )
        return Value(code, code.builder.icmp_signed("!=", code.builder.load(status), INT32(0)))
