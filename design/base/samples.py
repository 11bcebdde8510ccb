"""Tables of initial data in CSV and .npy files."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .aliases import Array
from .errors import InputError
from .text import read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".npy")
_KEY = "initial"
_MAX_BYTES = 2**30  # eight states on the finest grid
# A spreadsheet's error cells start with # too, and must not pass for comments.
REMARK = re.compile(r"\s*(sep=|%|#(?!N/[AV]|[A-Z/0]+[!?]))")
_SPOILT = re.compile(r"[-+.]?\d|#(N/[AV]|[A-Z/0]+[!?])|(N/?A|null|None)$")
_NAME = re.compile(
    r"^\W*(x|distance|position|depth|height)(?![a-z])|(?<![a-z])z[ _(\[{]*[\d₀-₉]", re.IGNORECASE
)
NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)

_UNIT = re.compile(r"[(\[](?!\d+[)\]]).*|/.*")  # and the (x) of z1(x)


class Samples(NamedTuple):
    table: Array
    names: list[str]  # of its columns; empty if the file gives none
    labels: list[str]  # what to call them in messages
    skipped: list[str]  # labels of the file's columns of text
    source: str
    lines: tuple[int, ...] = ()  # of the file, for each row


def plain_name(name: str) -> str:
    """Of a column: in lower case, and without its unit."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", name).lower()).strip()


def read_samples(path: Path, states: Sequence[str] = ()) -> Samples:
    """`states` are the names that the user gave them."""
    if path.suffix.lower() == ".npy":
        return Samples(read_array(path, _KEY), [], [], [], path.name)
    return _read_csv(path, states)


def read_array(path: Path, key: str) -> Array:
    try:
        data = np.load(path, mmap_mode="r", allow_pickle=False)
        if data.nbytes <= _MAX_BYTES and data.dtype.kind in "fiub":
            return np.array(data, dtype=float)
    except (OSError, ValueError, EOFError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or "it is not a NumPy array of numbers"
        raise InputError(key, f"cannot read {path}: {reason}") from None
    raise InputError(key, f"{path} must hold real numbers, and at most 1 GiB of them")


def plain_text(path: Path, key: str) -> str:
    return read_text(path, key, _MAX_BYTES).replace("−", "-").replace("\xa0", " ")


def _read_csv(path: Path, states: Sequence[str]) -> Samples:
    text = plain_text(path, _KEY)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t;,|")]
    plain = [(number, line) for number, line in lines if not REMARK.match(line)]
    if not plain:
        raise InputError(_KEY, f"{path} holds no data")
    delimiter = delimiter_of([line for _, line in plain[len(plain) // 2 :]])
    rows = [(number, split(line, delimiter)) for number, line in plain]
    first = next((i for i, row in enumerate(rows) if any(map(is_value, row[1]))), len(rows))
    if not (rows := rows[first:]):
        raise InputError(_KEY, f"{path} holds no rows of numbers")
    width = len(rows[0][1])
    above = [line for number, line in lines if number < rows[0][0]]
    written = width if delimiter == " " else plain[first][1].count(delimiter) + 1
    names = _header(path, above, delimiter, width, written, states)
    labels = [repr(name) if name else str(i + 1) for i, name in enumerate(names or [""] * width)]
    kept = [
        c for c in range(width) if any(is_value(cell) for _, row in rows for cell in row[c : c + 1])
    ]
    table = []
    marks = set()
    for number, cells in rows:
        if not kept[-1] < len(cells) <= max(width, len(names)):
            raise InputError(
                _KEY, f"{path}, line {number}: {len(cells)} values, where others have {width}"
            )
        values = [cells[c] for c in kept]
        for bad in (value for value in values if not NUMBER.fullmatch(value)):
            raise InputError(_KEY, f"{path}, line {number}: {bad!r} is not a plain number")
        marks |= {mark for mark in ".," if any(mark in value for value in values)}
        if len(marks) > 1:
            raise InputError(
                _KEY,
                f"{path}, line {number}: both points and commas occur in the numbers; save the "
                "file with one decimal mark and no thousands separator",
            )
        table.append([float(value.replace(",", ".")) for value in values])
    titled = first and len(split(plain[first - 1][1], ",")) == 1
    if delimiter == "," and titled and width == 2 and not marks:
        raise InputError(
            _KEY, f"{path}: are its commas decimal marks? End each line with a semicolon"
        )
    skipped = [label for c, label in enumerate(labels) if c not in kept]
    names = names and [names[c] for c in kept]
    numbers = tuple(number for number, _ in rows)
    return Samples(np.array(table), names, [labels[c] for c in kept], skipped, path.name, numbers)


def is_value(cell: str) -> bool:
    """Whether it is a number, or a spoilt one, and so not text."""
    return bool(NUMBER.fullmatch(cell) or _SPOILT.match(cell))


def _header(
    path: Path, above: list[str], delimiter: str, width: int, written: int, states: Sequence[str]
) -> list[str]:
    """Of the lines above the data, comments included, the last that names the columns.

    A row has `written` cells, of which those past `width` are empty.
    """

    def is_known(name: str) -> bool:
        return bool(_NAME.search(name)) or plain_name(name) in map(plain_name, states)

    fitting: list[list[str]] = []
    for line in above:
        bare = re.sub(r"^\s*[#%]+\s*(columns?\s*:)?", "", line, flags=re.IGNORECASE)
        joined = re.sub(r" +(?=[(\[])", "", bare) if delimiter == " " else bare
        names = split(joined, delimiter)
        if len(names) != width and bare != line:  # a comment need not use the data's delimiter
            names = re.split(r"[\s,;|]+", re.sub(r" +(?=[(\[])", "", bare).strip())
        if width < len(names) <= written and not any(map(is_known, names[width:])):
            names = names[:width]
        is_named = any(map(is_known, names))
        if len(names) == width and (is_named or bare == line):
            fitting.append(names)
        elif (
            bare == line and line == above[-1] and len(names) > 1 and (delimiter != " " or is_named)
        ):
            raise InputError(
                _KEY, f"{path}: {len(names)} columns are named, but {width} hold values"
            )
    # A row of units may follow the names.
    named = [names for names in fitting if any(map(is_known, names))]
    return (named or fitting or [[]])[-1]


def delimiter_of(lines: list[str]) -> str:
    sample = re.sub(r'"[^"]*"', "0", "\n".join(lines[:50]))
    for delimiter in ";\t|":
        if delimiter in sample:
            return delimiter
    return " " if re.search(r"\d +[-+.\d]", sample) or "," not in sample else ","


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ")
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells
