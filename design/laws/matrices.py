"""A linear law's matrices, from a dictionary, a file, or another library's system."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.errors import InputError
from ..model.law import Law

_KEY = "controller"
MAX_LAW_STATES = 1024  # a law is dense, and is solved with at every step
_SUFFIXES = (".json", ".npz", ".mat")
_KINDS = "a table of A, B, C and D, a .json, .npz or .mat file, or a linear system"


def read_matrices(value: Any) -> dict[str, Array]:
    """Those that have entries, with two axes each."""
    if isinstance(value, str | os.PathLike):
        value = _from_file(Path(value))
    elif value is not None and not isinstance(value, Mapping):
        value = _from_system(value)
    table = check.table(value or {}, _KEY, _KINDS, list("ABCD"))
    found = {name: _matrix(entry, name) for name, entry in table.items()}
    return {name: matrix for name, matrix in found.items() if matrix.size}


def _matrix(entry: Any, name: str) -> Array:
    try:
        if check.is_sequence(entry) and not any(np.size(row) for row in entry):
            return np.zeros((0, 0))
        if isinstance(entry, np.ndarray) and entry.ndim > 2:
            raise InputError(_KEY, f"expected a matrix, got shape {entry.shape}")
        matrix = np.array([[check.number(e, _KEY) for e in row] for row in check.rows(entry, _KEY)])
    except InputError as error:
        raise InputError(_KEY, f"{name}: {error.message}") from None
    if np.abs(matrix).max() > check.MAX_MAGNITUDE:
        raise InputError(_KEY, f"{name}: its entries must lie between -1e100 and 1e100")
    return matrix


def _from_file(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise InputError(_KEY, f"expected {_KINDS}, got {check.show(str(path))}")
    try:
        with path.open("rb") as file:
            if suffix == ".json":
                data = json.loads(file.read())
                data = data.get("controller", data)  # as `design --json` prints it
            else:
                data = (
                    dict(np.load(file, allow_pickle=False)) if suffix == ".npz" else loadmat(file)
                )
        found = {
            name: entry for name, entry in data.items() if name.upper() in ("A", "B", "C", "D")
        }
    except Exception as error:  # each reader has its own kinds for a damaged file
        reason = getattr(error, "strerror", None) or f"it is no readable {suffix} file"
        reason += f" ({error})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            _KEY,
            f"cannot read {path}: {reason}"
            + ("; save it with -v7" if isinstance(error, NotImplementedError) else ""),
        ) from None
    if not found:
        raise InputError(_KEY, f"{path} holds no matrix named A, B, C or D")
    return found


def _from_system(system: Any) -> dict[str, Any]:
    if getattr(system, "dt", None):
        raise InputError(
            _KEY,
            "is in discrete time; give a continuous law with actual.sample_period, or use "
            "rd.Stepper",
        )
    try:
        if hasattr(system, "to_ss") and not hasattr(system, "A") and not hasattr(system, "ninputs"):
            system = _realised(
                [[system.to_tf().num]] if system.outputs == 1 else [[n] for n in system.num],
                system.to_tf().den,
            )
        elif hasattr(system, "num") and hasattr(system, "ninputs"):
            system = _realised(system.num, system.den)
        return (
            system if isinstance(system, dict) else {name: getattr(system, name) for name in "ABCD"}
        )
    except AttributeError:
        raise InputError(_KEY, f"expected {_KINDS}, got {check.show(system)}") from None


def _realised(numerators: Any, denominators: Any) -> dict[str, Any]:
    """Each entry of a transfer matrix gets states of its own, and a constant gets none."""
    from scipy.linalg import block_diag
    from scipy.signal import tf2ss

    p = len(numerators)
    q = len(numerators[0])
    parts = []
    d = np.zeros((p, q))
    for i, j in np.ndindex(p, q):
        shared = np.ndim(denominators[0]) == 0
        top, bottom = (
            np.trim_zeros(np.ravel(c), "f")
            for c in (numerators[i][j], denominators if shared else denominators[i][j])
        )
        if len(top) > len(bottom):
            raise InputError(
                _KEY, "is improper: it has more zeros than poles; filter its derivative"
            )
        if len(bottom) == 1 or not len(top):
            d[i, j] = top.sum() / bottom[0]
            continue
        a, b, c, direct = tf2ss(top, bottom)
        d[i, j] = direct.item()
        parts.append((a, b * np.eye(q)[j], np.eye(p)[:, [i]] * c))
    if not parts:
        return {"D": d}
    blocks, rows, columns = zip(*parts, strict=True)
    return {"A": block_diag(*blocks), "B": np.vstack(rows), "C": np.hstack(columns), "D": d}


def shaped_law(given: dict[str, Array], inputs: int, readings: int) -> Law:
    sizes = {
        "A": lambda a: len(a),
        "B": lambda b: max(b.size // max(readings, 1), 1),
        "C": lambda c: max(c.size // max(inputs, 1), 1),
    }
    n = next((size(given[name]) for name, size in sizes.items() if name in given), 0)
    if n > MAX_LAW_STATES:
        raise InputError(_KEY, f"{n:,} states is past the limit of {MAX_LAW_STATES:,}")
    matrices = []
    for name, shape in zip(
        "ABCD", ((n, n), (n, readings), (inputs, n), (inputs, readings)), strict=True
    ):
        matrix = given.get(name, np.zeros(shape))
        if matrix.shape != shape and not (1 in shape and matrix.shape == shape[::-1]):
            raise InputError(
                _KEY,
                f"expected {name} to be {shape[0]}×{shape[1]}, for {n} state(s), {readings} "
                f"reading(s) and {inputs} input(s), got {len(matrix)}×{matrix.shape[1]}",
            )
        matrices.append(np.array(matrix.reshape(shape)))
    return Law.of(*matrices)
