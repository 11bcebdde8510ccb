"""Initial data: formulas, callables, or samples from an array or a file."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..design.base import (
    SUFFIXES,
    Array,
    Curve,
    Features,
    Fields,
    Formula,
    InputError,
    Samples,
    formula_features,
    note,
    parse,
    read_samples,
    scanned_features,
    table_features,
    union,
)
from ..design.base import checks as check
from ..design.model import OperatingPoint, Plant, names_of
from ..design.spectral import Equation
from .columns import positioned, spaced

InitialData = Fields | os.PathLike[str]
_KEY = "initial"
_BLOCK = 2**14  # positions at once, so that a formula's temporaries stay in the cache


@dataclass(frozen=True)
class Initial:
    length: float
    function: Callable[[Array], Array]
    find_features: Callable[[], Features]
    formulas: list[str] | None = None  # where the data can be written in a scenario
    parsed: tuple[Formula, ...] = ()
    positions: Array | None = None  # where it is a table
    even_table: Array | None = None  # [state, sample], where those are equally spaced

    @property
    def samples(self) -> int:
        return 0 if self.even_table is None else self.even_table.shape[1]

    @cached_property
    def features(self) -> Features:
        return self.find_features()

    @cached_property
    def survey(self) -> Array:
        """A few values, from end to end."""
        return self(np.arange(65) * (self.length / 64))

    def __call__(self, x: Array) -> Array:
        """[state, x]."""
        values = _in_blocks(self.function, x) if self.formulas else self.function(x)
        for c, row in enumerate([] if np.isfinite(values).all() else values, 1):
            check.require_finite(row, x, _KEY, f"state {c}")
        return values


def _in_blocks(function: Callable[[Array], Array], x: Array) -> Array:
    """Each block stays in the cache through a whole formula."""
    if len(x) <= _BLOCK:
        return function(x)
    values = np.empty((len(function(x[:1])), len(x)))
    for i in range(0, len(x), _BLOCK):
        values[:, i : i + _BLOCK] = function(x[i : i + _BLOCK])
    return values


def is_file_name(value: Any) -> bool:
    return isinstance(value, Path) or (
        isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)
    )


def mentions_steady(value: Any) -> bool:
    entries = value if isinstance(value, list | tuple) else [value]
    texts = [entry for entry in entries if isinstance(entry, str) and not is_file_name(entry)]
    return any(re.search(r"\bsteady\b", text, re.IGNORECASE) for text in texts)


def read_initial(value: Any, plant: Plant, point: OperatingPoint | None = None) -> Initial:
    """In a formula, `steady` is that state's profile at the `point`, or zero without one."""
    m = plant.states
    length = plant.length
    if is_file_name(value):
        value = read_samples(Path(str(value).strip()), plant.names or ())
    if isinstance(value, Samples):
        return _from_table(length, *positioned(value, plant))
    if callable(value):
        whole = partial(_call_whole, value, m)
        return Initial(length, whole, partial(scanned_features, whole, length))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > m:
        return _from_table(length, *spaced(value.astype(float), plant))
    table = check.rows(value, _KEY)
    if len(table) * len(table[0]) > m and (m == 1 or min(len(table), len(table[0])) > 1):
        samples = np.array([[check.number(entry, _KEY) for entry in row] for row in table])
        return _from_table(length, *spaced(samples, plant))
    entries = check.flat(table, _KEY, m)
    with names_of(plant):
        texts = [
            e if isinstance(e, str) else repr(check.number(e, _KEY))
            for e in entries
            if not callable(e)
        ]
        parts = [_curve(entry, c, length, point) for c, entry in enumerate(entries)]
    return Initial(
        length,
        lambda x: np.array([part(x) for part in parts]),
        lambda: union(part.features for part in parts),
        texts if len(texts) == m else None,
        tuple(part.given for part in parts if isinstance(part.given, Formula)),
    )


def _curve(entry: Any, state: int, length: float, point: OperatingPoint | None) -> Curve:
    if not mentions_steady(entry):
        return Curve.read(entry, length, _KEY)
    formula = parse(entry, _KEY, ["x", "l", "steady"])

    def values(x: Array) -> Array:
        return formula(x=x, l=length, steady=point(x)[state] if point else 0.0)

    return Curve(values, length, _KEY, formula_features(formula, "x", length, (("l", length),)))


def _call_whole(function: Callable[[Any], Any], m: int, x: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            rows = function(x)
        except (TypeError, ValueError):  # written with math.sin, or with `if x < 1`
            rows = np.array([function(float(point)) for point in x]).T
    if m == 1 and (not check.is_sequence(rows) or len(rows) == len(x)):
        rows = [np.ravel(rows)]
    if isinstance(rows, np.ndarray) and rows.shape == (len(x), m) and len(x) != m:
        rows = rows.T
    if not check.is_sequence(rows) or len(rows) != m:
        raise InputError(_KEY, f"the function must give {m} rows, one for each state")
    return np.array([check.real_values(row, x, _KEY) for row in rows])


def _from_table(length: float, x: Array, table: Array) -> Initial:
    is_even = np.array_equal(x, np.linspace(0, x[-1], len(x)))
    return Initial(
        length,
        partial(_interpolate, x, table),
        partial(table_features, x, table),
        positions=x,
        even_table=table if is_even else None,
    )


def _interpolate(known: Array, table: Array, x: Array) -> Array:
    """Along straight lines. At a repeated position, the mean of the two sides."""
    values = np.array([np.interp(x, known, row) for row in table])
    if len(twice := np.flatnonzero(np.diff(known) == 0)):
        at = twice[np.minimum(np.searchsorted(known[twice], x), len(twice) - 1)]
        values = np.where(known[at] == x, (table[:, at] + table[:, at + 1]) / 2, values)
    return values


def broken_ends(initial: Initial, equation: Equation, given: Array) -> dict[str, float]:
    """The data where it breaks a Dirichlet end, whose [end, state] values start as `given`."""
    values = initial.survey
    return {
        f"z{c + 1}({'L' if end else '0'})": values[c, end]
        for end, side, wanted in zip((0, -1), equation.ends, given, strict=False)
        for c in equation.mobile
        if not side[c][1]
        and abs(values[c, end] - wanted[c] / side[c][0]) > 1e-6 * np.abs(values[c]).max()
    }


def note_broken_ends(initial: Initial, equation: Equation, given: Array) -> None:
    """One line on those, once however often a loop runs it."""
    if broken := broken_ends(initial, equation, given):
        listed = ", ".join(f"{name} = {value:.3g}" for name, value in broken.items())
        held = "its value" if given.any() else "zero"
        message = f"the initial data breaks a Dirichlet end ({listed}); steps hold it at {held}"
        note(message, once_for=(len(equation.diffusion), *broken))
