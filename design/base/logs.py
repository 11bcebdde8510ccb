"""Two columns of a file, for a table in a formula: a logged signal, a profile, a property."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from . import checks as check
from .aliases import Array
from .errors import InputError, note
from .samples import (
    NUMBER,
    REMARK,
    delimiter_of,
    is_value,
    plain_name,
    plain_text,
    read_array,
    split,
)
from .stamps import STAMP, StampError, seconds_since_first

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}  # in seconds

_TIME = re.compile(r"t$|(date[ _/-]?)?time([ _]?stamp)?(?![a-z])|(elapsed|date|zeit)(?![a-z])")
_HEAD = 200  # lines, among which the names and the first row lie as a rule
_MOST_CACHED = 8  # files; a sweep reads the same ones for every case
_read: dict[tuple[Any, ...], tuple[Array, Array]] = {}


def read_log(
    path: Path, key: str, column: Any, against: Any, unit: str | None
) -> tuple[Array, Array]:
    """The arguments and the values. Time stamps count in `unit`, from the first row."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(key, f"cannot read {path}: {error.strerror}") from None
    topic = path.resolve(), status.st_size, status.st_mtime_ns, str(column), str(against), unit
    if (found := _read.get(topic)) is None:
        if len(_read) >= _MOST_CACHED:
            _read.clear()
        if path.suffix.lower() == ".npy":
            found = _from_array(path, key, column, against)
        else:
            found = _Sheet(path, key).series(column, against, unit)
        _read[topic] = found
    return found


def _from_array(path: Path, key: str, column: Any, against: Any) -> tuple[Array, Array]:
    table = read_array(path, key)
    if table.ndim != 2 or min(table.shape) < 2:
        raise InputError(key, f"{path} must hold two or more series, got shape {table.shape}")
    series = table.T if len(table) >= table.shape[1] else table
    if column is None and len(series) > 2:
        raise InputError(key, f"{path} holds {len(series)} series; give the number of the column")
    first = check.whole(against or 1, key, 1, len(series))
    return series[first - 1], series[check.whole(column or 2, key, 1, len(series)) - 1]


def _is_datum(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell))


class _Sheet:
    def __init__(self, path: Path, key: str) -> None:
        self._path = path
        self._key = key
        self._lines = lines = plain_text(path, key).split("\n")
        numbers = [n for n, line in enumerate(lines) if line.strip(" \t;,|")]
        plain = [n for n in numbers if lines[n][0].isdigit() or not REMARK.match(lines[n])]
        if not plain:
            raise InputError(key, f"{path} holds no data")
        middle = [lines[n] for n in plain[len(plain) // 2 :][:_HEAD]]
        self._delimiter = delimiter_of([re.sub(r"(?<=\d) (?=\d+:\d\d)", "T", s) for s in middle])
        first = next((i for i, n in enumerate(plain) if self._is_row(lines[n])), None)
        if first is None:
            raise InputError(key, f"{path} holds no rows of numbers")
        self._rows = plain[first:]
        self._cells = split(lines[self._rows[0]], self._delimiter)
        self._names = self._header([lines[n] for n in numbers[:_HEAD] if n < self._rows[0]])

    def _is_row(self, line: str) -> bool:
        cells = split(line, self._delimiter)
        return sum(map(is_value, cells)) > 1 and any(map(_is_datum, cells))

    def _header(self, above: list[str]) -> list[str]:
        """The last line that has a name for each column, unless that is a row of units."""
        fitting = []
        for line in above:
            bare = re.sub(r"^\s*[#%]+\s*(columns?\s*:)?", "", line, flags=re.IGNORECASE)
            joined = re.sub(r" +(?=[(\[])", "", bare)
            names = split(joined if self._delimiter == " " else bare, self._delimiter)
            if len(names) < len(self._cells) and bare != line:
                names = re.split(r"[\s,;|]+", joined.strip())
            has_stamp = self._delimiter == " " and self._joined_clock(0)
            if has_stamp and len(names) == len(self._cells) - 1:
                names.insert(1, "")
            is_exact = len(names) == len(self._cells)
            if is_exact or (len(names) > len(self._cells) and self._delimiter != " "):
                fitting.append(names)
        self._headers = fitting
        timed = [own for own in fitting if any(_TIME.match(plain_name(name)) for name in own)]
        return (timed or fitting or [[""] * len(self._cells)])[-1]

    def _joined_clock(self, index: int) -> bool:
        """Whether this column holds a date, and the next the time of day."""
        both = " ".join(self._cells[index : index + 2])
        return index + 1 < len(self._cells) and bool(STAMP.fullmatch(both))

    def _label(self, index: int) -> str:
        return repr(self._names[index]) if self._names[index] else str(index + 1)

    def _find(self, wanted: Any) -> int:
        listed = ", ".join(map(self._label, range(len(self._names))))
        if not isinstance(wanted, str):
            return check.whole(wanted, self._key, 1, len(self._names)) - 1
        for spelling in (str.strip, lambda name: name.strip().lower(), plain_name):
            for names in (self._names, *self._headers):
                found = [i for i, name in enumerate(names) if spelling(name) == spelling(wanted)]
                if len(found) > 1:
                    raise InputError(self._key, f"{self._path} has {wanted!r} twice: {listed}")
                if found:
                    self._names = names
                    return found[0]
        raise InputError(self._key, f"{self._path} has no column {wanted!r}; it has {listed}")

    def _argument(self, taken: int | None) -> int:
        """The column of time stamps, or that named as a time, or else the first of numbers."""
        usable = [i for i, cell in enumerate(self._cells) if is_value(cell) and i != taken]
        stamps = [i for i in usable if STAMP.fullmatch(self._cells[i])]
        # T is as a rule a temperature.
        names = [re.sub(r"^T\b", "", name) for name in self._names]
        timed = [i for i in usable if _TIME.match(plain_name(names[i]))]
        if not self._names[0] and any(self._names) and len(usable) > 1 + (taken is None):
            usable = [i for i in usable if i]  # the index of a data frame
        return (stamps or timed or usable)[0]

    def series(self, column: Any, against: Any, unit: str | None) -> tuple[Array, Array]:
        chosen = None if column is None else self._find(column)
        first = self._argument(chosen) if against is None else self._find(against)
        used = [first, first + 1] if self._joined_clock(first) else [first]
        if chosen is None:
            others = [i for i, cell in enumerate(self._cells) if is_value(cell) and i not in used]
            others = [i for i in others if self._names[i]] or others
            if len(others) != 1:
                listed = ", ".join(map(self._label, others))
                raise InputError(self._key, f"name the column of {self._path}: one of {listed}")
            chosen = others[0]
        *arguments, values = self._columns([*used, chosen])
        words = f"column {self._label(chosen)} against column {self._label(first)}"
        is_stamped = STAMP.fullmatch(arguments[0][0])
        if unit and not is_stamped:
            raise InputError(self._key, f"unit is for time stamps, and {self._path} has none")
        if is_stamped:
            points = self._seconds(list(map(" ".join, zip(*arguments, strict=True))))
            points = points / TIME_UNITS[unit or "s"]
            words += f", in {unit or 's'} since {arguments[0][0]}"
        else:
            points = self._numbers(arguments[0], values)
        note(f"{self._path.name}: {self._key} is {words}")
        return points, self._numbers(values, values if is_stamped else arguments[0])

    def _fault(self, row: int, why: str) -> InputError:
        return InputError(self._key, f"{self._path}, line {self._rows[row] + 1}: {why}")

    def _columns(self, indices: list[int]) -> list[list[str]]:
        lines = (self._lines[n].strip(" ") for n in self._rows)
        most = max(len(self._cells), len(self._names))
        found: list[list[str]] = [[] for _ in indices]
        last = max(indices)
        for row, cells in enumerate(
            csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        ):
            if len(cells) <= last or (len(cells) > most and any(map(str.strip, cells[most:]))):
                raise self._fault(row, f"{len(cells)} values, where others have {most}")
            for own, index in zip(found, indices, strict=True):
                own.append(cells[index].strip())
        return found

    def _seconds(self, stamps: list[str]) -> Array:
        try:
            return seconds_since_first(stamps)
        except StampError as error:
            raise self._fault(*error.args) from None

    def _numbers(self, cells: list[str], beside: list[str]) -> Array:
        text = "\n".join(cells)
        if "," in text and ("." in text or any("." in cell for cell in beside)):
            raise InputError(
                self._key,
                f"{self._path}: both points and commas occur in the numbers; save the file with "
                "one decimal mark and no thousands separator",
            )
        try:
            values = np.array(text.replace(",", ".").replace("_", "?").split("\n"), dtype=float)
        except ValueError:
            row = next(i for i, cell in enumerate(cells) if not NUMBER.fullmatch(cell))
            raise self._fault(row, f"{cells[row]!r} is not a plain number") from None
        if not np.isfinite(values).all():
            raise self._fault(int(np.isfinite(values).argmin()), "a value is not finite")
        return values
