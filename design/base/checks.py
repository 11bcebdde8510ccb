"""Turn what a user typed into clean values. The Python API and scenarios both come here."""

import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .aliases import Array
from .errors import InputError
from .formula import parse

MAX_STATES = 32  # kernels are unrolled in m, and take minutes to compile by then
MAX_MODES = 4096  # where 𝓑 is a dense matrix
MAX_TILED_MODES = 2**20  # a run of three states on 2²⁴ cells then takes about 9 GiB
MAX_TILED_ENTRIES = 2**25  # N·m²
MAX_MAGNITUDE = 1e100  # products of a few parameters must stay within double precision


def show(value: Any) -> str:
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"expected one of {', '.join(known)}"


def number(value: Any, key: str, length: float | None = None) -> float:
    """A finite real number, or a constant formula (in L too, where `length` is given)."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        variables = {} if length is None else {"l": length}
        result = float(parse(value, key, list(variables))(**variables))
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        too_long = isinstance(value, int) and value.bit_length() > 1000
        result = math.inf if too_long else float(value)
    else:
        raise InputError(key, f"expected a number, got {show(value)}")
    if not math.isfinite(result):
        raise InputError(key, f"expected a finite number, got {show(value)}")
    return result


def positive(value: Any, key: str, *, or_zero: bool = False) -> float:
    result = number(value, key)
    if result < 0 or (result == 0 and not or_zero):
        raise InputError(key, f"must be {'zero or ' if or_zero else ''}positive, got {show(value)}")
    if result and not 1 / MAX_MAGNITUDE <= result <= MAX_MAGNITUDE:
        raise InputError(key, f"must lie between 1e-100 and 1e100, got {show(value)}")
    return result


def whole(value: Any, key: str, least: int, most: int) -> int:
    result = number(value, key)
    if result != round(result) or result < least:
        raise InputError(key, f"expected a whole number from {least} up, got {show(value)}")
    if result > most:
        raise InputError(key, f"{show(value)} is past the limit of {most:,}")
    return round(result)


def keyword(value: Any, key: str, known: Sequence[str]) -> str:
    """One of `known`, in any letter case."""
    if not isinstance(value, str):
        raise InputError(key, f"expected one of {', '.join(known)}, got {show(value)}")
    word = value.strip().lower().replace("_", "-")
    if word not in known:
        raise InputError(key, f"unknown value {show(value)}; {did_you_mean(word, known)}")
    return word


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def rows(value: Any, key: str) -> list[list[Any]]:
    """The unchecked entries of a scalar, a vector, a matrix or MATLAB text such as "[1 2; 3 4]"."""
    if isinstance(value, str) and (";" in value or value.lstrip().startswith("[")):
        text = re.sub(r"\]\s*,?\s*\[", ";", value).strip().strip("[] \t\r\n")
        table = [_matlab_row(row) for row in re.split(r"[;\n]", text) if row.strip()]
    elif not is_sequence(value):
        table = [[value]]
    else:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        nested = any(is_sequence(row) for row in value)
        table = [list(r) if is_sequence(r) else [r] for r in value] if nested else [list(value)]
    if not table or not table[0]:
        raise InputError(key, "is empty")
    if len({len(row) for row in table}) > 1:
        raise InputError(key, f"its rows differ in length: {show([len(row) for row in table])}")
    return table


def _matlab_row(row: str) -> list[str]:
    """Split as MATLAB does: `1 -2` is two entries, `1 - 2` is one."""
    row = re.sub(r"\s*([*/^]+)\s*|\s*([-+−])\s+", lambda m: m.group(1) or m.group(2), row.strip())
    entries = [""]
    depth = 0
    for character in row:
        depth += (character == "(") - (character == ")")
        if depth == 0 and (character == "," or character.isspace()):
            entries.append("")
        else:
            entries[-1] += character
    return [entry for entry in entries if entry]


def flat(value: Any, key: str, size: int | None = None) -> list[Any]:
    """The unchecked entries of a row or a column."""
    table = rows(value, key)
    entries = [entry for row in table for entry in row]
    if min(len(table), len(table[0])) > 1 or size not in (None, len(entries)):
        got = f"{len(entries)}" if len(table) == 1 else f"a {len(table)}×{len(table[0])} matrix"
        raise InputError(key, f"expected a list of {size or 'some'} entries, got {got}")
    return entries


def vector(value: Any, key: str, size: int | None = None, length: float | None = None) -> Array:
    return np.array([number(entry, key, length) for entry in flat(value, key, size)])


def diagonal(value: Any, key: str) -> list[Any]:
    """The unchecked entries of a vector, or of the diagonal of a diagonal matrix."""
    table = rows(value, key)
    if len(table) != len(table[0]):
        return flat(table, key)
    for i, j in np.ndindex(len(table), len(table)):
        if i != j and (callable(table[i][j]) or number(table[i][j], key) != 0):
            raise InputError(key, f"must be diagonal, but entry ({i + 1}, {j + 1}) is not zero")
    return [row[i] for i, row in enumerate(table)]


def square(value: Any, key: str, size: int) -> list[list[Any]]:
    """The unchecked entries of a matrix with one row and one column for each state."""
    table = rows(value, key)
    if (len(table), len(table[0])) != (size, size):
        raise InputError(
            key,
            f"expected a {size}×{size} matrix, as diffusion has {size} entries, "
            f"got {len(table)}×{len(table[0])}",
        )
    return table


def sample(function: Callable[[Any], Any], x: Array, key: str) -> Array:
    """The real values of a user's function of x, which need not take arrays."""
    with np.errstate(all="ignore"):
        try:
            values = function(x)
        except (TypeError, ValueError):  # written with math.sin, or with `if x < 1`
            values = [function(float(point)) for point in x]
    return real_values(values, x, key)


def real_values(values: Any, x: Array, key: str) -> Array:
    try:
        array = np.broadcast_to(np.asarray(values), x.shape)
    except ValueError:
        raise InputError(key, "the function must give one value for each x") from None
    if array.dtype.kind not in "fiub":
        raise InputError(key, f"the function must give real numbers, got {array.dtype}")
    return array.astype(float)


def require_finite(values: Array, x: Array, key: str, what: str) -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(key, f"{what} is not finite at x = {x[bad][0]:.6g}")


def table(value: Any, key: str, kind: str, known: Sequence[str]) -> dict[str, Any]:
    """The entries of a dictionary that are set, under the spelling of their names in `known`."""
    if not isinstance(value, Mapping):
        raise InputError(key, f"expected {kind}, got {show(value)}")
    spellings = {name.lower(): name for name in known}
    found = {}
    for given, entry in value.items():
        if (word := str(given).strip().lower()) not in spellings:
            raise InputError(key, f"unknown name {given!r}; {did_you_mean(word, known)}")
        if entry is not None:
            found[spellings[word]] = entry
    return found


def frozen(values: Any) -> Array:
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array
