"""A linear law's matrices, from a dictionary, a file, or another library's system."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.errors import InputError
from ..model.law import Law, Timing
from .realisation import realised
from .workspace import KEY, SUFFIXES, extra_name, matrices_in, obstacle

MAX_LAW_STATES = 1024  # a law is dense, and is solved with at every step
_KINDS = "a table of A, B, C and D, a .json, .npz or .mat file, or a linear system"


def read_matrices(value: Any) -> dict[str, Array]:
    """Those that have entries, with two axes each. A dt of −1 is a period left open."""
    if isinstance(value, str | os.PathLike):
        if Path(value).suffix.lower() not in SUFFIXES:
            raise InputError(KEY, f"expected {_KINDS}, got {check.show(str(value))}")
        value = matrices_in(Path(value))
    elif isinstance(value, Mapping):
        value = _from_table(value)
    elif value is not None:
        value = _from_system(value)
    table = check.table(value or {}, KEY, _KINDS, [*"ABCD", "dt", "antiwindup"])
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
    """Without a delay of zero, or the like."""
    obstacles = {name: obstacle(str(name), entry) for name, entry in table.items()}
    if why := next(filter(None, obstacles.values()), None):
        raise InputError(KEY, why)
    found: dict[str, Any] = {}
    for name, entry in table.items():
        if (key := extra_name(str(name)) or name) in found:
            raise InputError(KEY, f"{name} gives {key} a second time")
        if obstacles[name] is None:
            found[key] = -1 if key == "dt" and entry is True else entry
    return found


def _from_system(system: Any) -> dict[str, Any]:
    period = getattr(system, "dt", None)
    extras = {"dt": -1 if period is True else period} if period else {}
    if all(hasattr(system, name) for name in "ABCD"):
        return {name: getattr(system, name) for name in "ABCD"} | extras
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
    return {"A": model.a, "B": model.b, "C": model.c, "D": model.d} | extras


def shaped_law(given: dict[str, Array], inputs: int, readings: int, timing: Timing) -> Law:
    sizes = {
        "A": lambda a: len(a),
        "B": lambda b: max(b.size // max(readings, 1), 1),
        "C": lambda c: max(c.size // max(inputs, 1), 1),
    }
    n = next((size(given[name]) for name, size in sizes.items() if name in given), 0)
    if n > MAX_LAW_STATES:
        raise InputError(KEY, f"{n:,} states is past the limit of {MAX_LAW_STATES:,}")
    shapes = {
        "A": (n, n),
        "B": (n, readings),
        "C": (inputs, n),
        "D": (inputs, readings),
        "antiwindup": (n, inputs),
    }
    matrices = []
    for name, shape in shapes.items():
        matrix = given.get(name, np.zeros(shape))
        if matrix.shape != shape and not (1 in shape and matrix.shape == shape[::-1]):
            raise InputError(
                KEY,
                f"expected {name} to be {shape[0]}×{shape[1]}, for {n} state(s), {readings} "
                f"reading(s) and {inputs} input(s), got {len(matrix)}×{matrix.shape[1]}",
            )
        matrices.append(np.array(matrix.reshape(shape)))
    a, b, c, d, f = matrices
    # SciPy gives a plain gain one idle state, whose pole at zero is no part of the loop.
    is_used = a.any(axis=0) | a.any(axis=1) | b.any(axis=1) | c.any(axis=0)
    a = a[np.ix_(is_used, is_used)]
    law = Law.of(a, b[is_used], np.ascontiguousarray(c[:, is_used]), d, f[is_used])
    return replace(law, timing=timing, hides_input=bool(f.any()))


def given_timing(given: dict[str, Array], asked: Timing) -> Timing:
    """From the law's own dt, and the keys beside it."""
    dt = given.get("dt", np.zeros(1))
    if dt.size != 1 or not (dt.item() >= 0 or dt.item() == -1):
        raise InputError(KEY, f"dt: expected a period, got {check.show(dt.ravel().tolist())}")
    period = dt.item()
    if period == 0:
        for key in (key for key, value in asked._asdict().items() if value):
            raise InputError(
                key,
                "goes with a discrete law, and this one has no dt. Give it one; or to run a "
                f"continuous law so, which behaves quite differently, use actual.{key}",
            )
    elif period < 0 and not asked.sample_period:
        raise InputError(KEY, "is discrete, but does not say its period; give sample_period")
    elif period > 0 and not math.isclose(asked.sample_period or period, period):
        raise InputError(
            "sample_period",
            f"differs from the law's dt of {period:g}; to run it at another period, use "
            "actual.sample_period",
        )
    return Timing(asked.sample_period if period < 0 else period, asked.delay)
