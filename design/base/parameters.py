"""The user's own names: numbers, formulas and tables, and the names of the states."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import checks as check
from .algebra import number, variable
from .errors import InputError
from .formula import NAME, RESERVED, Definitions, Formula, names_in, naming, parse
from .logs import TIME_UNITS, read_log
from .lookup import Lookup

Parameter = float | str | Lookup  # as it is kept: text is a formula


class Named(float):
    """A number that was written with parameters. A changed copy of a plant works it out again."""

    text: str

    def __new__(cls, value: float, text: str) -> "Named":
        own = super().__new__(cls, value)
        own.text = text
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (float(self), self.text)


def as_kept(entry: Any, value: float) -> float:
    """The `value` of this entry, with its text if that holds a parameter."""
    text = as_text(entry)
    return Named(value, text) if isinstance(text, str) and names_in(text) else value


def as_text(entry: Any) -> Any:
    """A `Named` number as it was written, if its parameters are defined now."""
    return entry.text if isinstance(entry, Named) and names_in(entry.text) else entry


def state_variables(count: int) -> list[str]:
    return [f"z{c + 1}" for c in range(count)]


def _require_name(name: Any, key: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(
            key, f"{check.show(name)} is no name; use letters, digits and _, with a letter first"
        )
    if name in RESERVED or (name[0] == "z" and name[1:].isdigit()):
        raise InputError(key, f"{name!r} would be defined twice: formulas have that name already")


def read_names(value: Any, count: int) -> tuple[str, ...]:
    names = tuple(check.flat(value, "names", count))
    for own, name in zip(state_variables(count), names, strict=True):
        if name != own:
            _require_name(name, "names")
        if names.count(name) > 1:
            raise InputError("names", f"{name!r} is defined twice")
    return names


def read_parameters(value: Any, key: str = "parameters", folder: Path = Path()) -> dict[str, Any]:
    """With their tables read. Files are relative to `folder`."""
    if not isinstance(value, Mapping):
        raise InputError(key, f"expected a table of names and values, got {check.show(value)}")
    found: dict[str, Parameter] = {}
    for name, entry in value.items():
        _require_name(name, key)
        own = f"{key}.{name}"
        if isinstance(entry, Lookup):
            found[name] = Lookup(name, entry.points, entry.values)
        elif isinstance(entry, Mapping) or check.is_sequence(entry):
            found[name] = _lookup(name, *_samples(entry, own, folder), own)
        elif callable(entry):
            raise InputError(own, "formulas are compiled, so give a formula or a table of samples")
        else:
            found[name] = entry if isinstance(entry, str) else check.number(entry, own)
    return found


def _samples(entry: Any, key: str, folder: Path) -> tuple[Any, Any]:
    if not isinstance(entry, Mapping):
        if isinstance(entry, list) and np.shape(entry[0]) == (2,) and len(entry) == 2:
            raise InputError(key, "may be two points or two series; write {points = …}, or a tuple")
        if len(entry) != 2:
            raise InputError(key, "expected (arguments, values), {points = …} or {file = …}")
        return entry[0], entry[1]
    given = check.table(entry, key, "a table", ["points", "file", "column", "against", "unit"])
    if given.keys() == {"points"}:
        rows = check.rows(given["points"], key)
        if len(rows[0]) != 2:
            raise InputError(key, "points are pairs, as in [[300, 55], [900, 28]]")
        pairs = np.array([[check.number(cell, key) for cell in row] for row in rows])
        return pairs[:, 0], pairs[:, 1]
    if "points" in given or not isinstance(given.get("file"), str | os.PathLike):
        raise InputError(key, "give either points, or the name of a file with its column")
    path = folder / os.fspath(given["file"]).strip().replace("\\", "/")
    unit = check.keyword(given["unit"], key, list(TIME_UNITS)) if "unit" in given else None
    return read_log(path, key, given.get("column"), given.get("against"), unit)


def _lookup(name: str, arguments: Any, values: Any, key: str) -> Lookup:
    try:
        series = [np.asarray(own) for own in (arguments, values)]
        is_real = all(own.dtype.kind in "fiubO" for own in series)
        x, y = (own.astype(float) for own in series)
    except (TypeError, ValueError):
        is_real = False
    if not is_real or x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise InputError(key, "expected two series of real numbers, of one length and at least two")
    if len(faults := np.flatnonzero(~np.isfinite(x + y))):
        raise InputError(key, f"sample {faults[0] + 1} is not finite")
    steps = np.diff(x) * np.sign(x[-1] - x[0])
    if (steps < 0).any() or x[0] == x[-1]:
        i = int(np.argmax(steps < 0))
        raise InputError(
            key,
            f"its arguments must rise or fall throughout, but {x[i + 1]:.10g} follows {x[i]:.10g} "
            f"at sample {i + 2}",
        )
    if len(thrice := x[2:][x[2:] == x[:-2]]):
        raise InputError(key, f"{thrice[0]:.10g} comes three times; give it twice for a jump")
    order = slice(None, None, 1 if x[0] < x[-1] else -1)
    return Lookup(name, check.frozen(x[order]), check.frozen(y[order]))


def definitions_of(
    parameters: Mapping[str, Parameter], states: Sequence[str], key: str = "parameters"
) -> Definitions:
    """What each name stands for. A parameter may use any other, in any order."""
    variables = state_variables(len(states))
    found: dict[str, Formula | Lookup] = {
        name: Formula(name, variable(own))
        for name, own in zip(states, variables, strict=True)
        if name != own
    }
    for name in found.keys() & parameters.keys():
        raise InputError(f"{key}.{name}", "is defined twice: it names a state too")
    known = [*found, *parameters]

    def define(name: str, users: tuple[str, ...]) -> None:
        if name in users:
            circle = " → ".join([*users[users.index(name) :], name])
            raise InputError(f"{key}.{name}", f"is defined in a circle: {circle}")
        if name in found:
            return
        entry = parameters[name]
        if not isinstance(entry, str):
            found[name] = entry if isinstance(entry, Lookup) else Formula(name, number(entry))
            return
        for other in names_in(entry, known):
            define(other, (*users, name))
        with naming(found):
            formula = parse(entry, f"{key}.{name}", ["x", "t", "l", *variables])
            if not formula.variables:
                formula = Formula(name, number(check.number(entry, f"{key}.{name}")))
        found[name] = formula

    for name in parameters:
        define(name, ())
    return found


def own_spelling(name: str, known: Any, key: str) -> str:
    """The parameter that is meant, in whatever letter case it was typed."""
    alike = [name] if name in known else [own for own in known if own.lower() == name.lower()]
    if len(alike) != 1:
        hint = check.did_you_mean(name, known) if known else "none is defined"
        raise InputError(key, f"there is no parameter {name!r}; {hint}")
    return alike[0]
