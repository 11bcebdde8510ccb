"""A linear law's matrices, from a dictionary, a file, or another library's system."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.errors import InputError
from ..model.law import Law
from .realisation import realised
from .workspace import DISCRETE, KEY, SUFFIXES, matrices_in, obstacle

MAX_LAW_STATES = 1024  # a law is dense, and is solved with at every step
_KINDS = "a table of A, B, C and D, a .json, .npz or .mat file, or a linear system"


def read_matrices(value: Any) -> dict[str, Array]:
    """Those that have entries, with two axes each."""
    if isinstance(value, str | os.PathLike):
        if Path(value).suffix.lower() not in SUFFIXES:
            raise InputError(KEY, f"expected {_KINDS}, got {check.show(str(value))}")
        value = matrices_in(Path(value))
    elif isinstance(value, Mapping):
        value = _from_table(value)
    elif value is not None:
        value = _from_system(value)
    table = check.table(value or {}, KEY, _KINDS, list("ABCD"))
    found = {name: _matrix(entry, name) for name, entry in table.items()}
    return {name: matrix for name, matrix in found.items() if matrix.size}


def _matrix(entry: Any, name: str) -> Array:
    entry = entry.toarray() if hasattr(entry, "toarray") else entry
    try:
        if check.is_sequence(entry) and not any(np.size(row) for row in entry):
            return np.zeros((0, 0))
        if isinstance(entry, np.ndarray) and entry.ndim > 2:
            raise InputError(KEY, f"expected a matrix, got shape {entry.shape}")
        matrix = np.array([[check.number(e, KEY) for e in row] for row in check.rows(entry, KEY)])
    except InputError as error:
        raise InputError(KEY, f"{name}: {error.message}") from None
    if np.abs(matrix).max() > check.MAX_MAGNITUDE:
        raise InputError(KEY, f"{name}: its entries must lie between -1e100 and 1e100")
    return matrix


def _from_table(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Without a period of zero, or the like."""
    obstacles = {name: obstacle(str(name), entry) for name, entry in table.items()}
    if why := next(filter(None, obstacles.values()), None):
        raise InputError(KEY, why)
    return {name: entry for name, entry in table.items() if obstacles[name] is None}


def _from_system(system: Any) -> dict[str, Any]:
    if getattr(system, "dt", None):
        raise InputError(KEY, DISCRETE)
    if all(hasattr(system, name) for name in "ABCD"):
        return {name: getattr(system, name) for name in "ABCD"}
    if hasattr(system, "num") and hasattr(system, "ninputs"):  # python-control's
        model = realised(system.num, system.den)
    elif hasattr(system, "num") and hasattr(system, "den"):  # SciPy's has one input
        tops = np.atleast_2d(system.num)
        model = realised([[top] for top in tops], [[system.den]] * len(tops))
    elif hasattr(system, "zeros") and hasattr(system, "gain"):
        top = system.gain * np.atleast_1d(np.poly(system.zeros))
        model = realised([[top]], [[np.atleast_1d(np.poly(system.poles))]])
    else:
        raise InputError(KEY, f"expected {_KINDS}, got {check.show(system)}")
    return {"A": model.a, "B": model.b, "C": model.c, "D": model.d}


def shaped_law(given: dict[str, Array], inputs: int, readings: int) -> Law:
    sizes = {
        "A": lambda a: len(a),
        "B": lambda b: max(b.size // max(readings, 1), 1),
        "C": lambda c: max(c.size // max(inputs, 1), 1),
    }
    n = next((size(given[name]) for name, size in sizes.items() if name in given), 0)
    if n > MAX_LAW_STATES:
        raise InputError(KEY, f"{n:,} states is past the limit of {MAX_LAW_STATES:,}")
    matrices = []
    for name, shape in zip(
        "ABCD", ((n, n), (n, readings), (inputs, n), (inputs, readings)), strict=True
    ):
        matrix = given.get(name, np.zeros(shape))
        if matrix.shape != shape and not (1 in shape and matrix.shape == shape[::-1]):
            raise InputError(
                KEY,
                f"expected {name} to be {shape[0]}×{shape[1]}, for {n} state(s), {readings} "
                f"reading(s) and {inputs} input(s), got {len(matrix)}×{matrix.shape[1]}",
            )
        matrices.append(np.array(matrix.reshape(shape)))
    a, b, c, d = matrices
    # SciPy gives a plain gain one idle state, whose pole at zero is no part of the loop.
    is_used = a.any(axis=0) | a.any(axis=1) | b.any(axis=1) | c.any(axis=0)
    return Law.of(a[np.ix_(is_used, is_used)], b[is_used], np.ascontiguousarray(c[:, is_used]), d)
