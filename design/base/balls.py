"""Ball arithmetic: every number carries a radius that is proved to hold its true value."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx
from numpy.typing import NDArray

from .aliases import Array

BITS = 448  # eigenvectors of high-gain loops have condition numbers past 1e60
EPSILON = 2.0**-52  # the spacing of doubles at 1, which is twice the unit round-off
OUTWARD = 1 + 2.0**-30  # covers the rounding of a sum of bounds in double precision

_lock = threading.RLock()  # flint has one precision for the whole process


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


@contextmanager
def precise(bits: int = BITS) -> Iterator[None]:
    """Work at so many bits, and leave the caller's own flint precision alone."""
    with _lock, ctx.workprec(bits):
        yield


def real_matrix(values: Array) -> arb_mat:
    return arb_mat(*values.shape, values.ravel().tolist())


def complex_matrix(values: NDArray[Any]) -> acb_mat:
    return acb_mat(*values.shape, values.astype(complex).ravel().tolist())


def rounded(matrix: arb_mat | acb_mat) -> NDArray[Any]:
    """The midpoints in double precision."""
    kind = float if isinstance(matrix, arb_mat) else complex
    return np.array([kind(e) for e in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def magnitudes(matrix: acb_mat) -> Array:
    """Upper bounds on the absolute values."""
    bounds = [float(entry.abs_upper()) for entry in matrix.entries()]
    return OUTWARD * np.array(bounds).reshape(matrix.nrows(), matrix.ncols())


def upper_real(value: acb | arb) -> float:
    """An upper bound on the real part."""
    return float(np.nextafter(float(value.real.upper()), np.inf))


def squares(matrix: arb_mat, count: int) -> Iterator[arb_mat]:
    """M, M², M⁴ and so on, without radii. In double precision a far from normal M is lost."""
    for i in range(count):
        matrix = (matrix * matrix if i else matrix).mid()
        yield matrix
