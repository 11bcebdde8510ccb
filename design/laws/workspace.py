"""Finding a law's matrices among the variables of a .json, .npz or .mat file.

A saved workspace holds more than the law. Whatever in it could change the law's meaning is refused
by name, since a law that is misread still runs, and gives wrong numbers.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, note

KEY = "controller"
SUFFIXES = (".json", ".npz", ".mat")
_PERIODS = ("ts", "dt", "tsample", "sampletime", "sampleperiod", "samplingtime")
_DELAYS = ("inputdelay", "outputdelay", "iodelay", "internaldelay")
_SETTINGS = ("delay", "saturation", "bias")  # which an exported law has beside it
_MOST_LISTED = 20  # names, which fit on two lines

Variables = dict[str, Any]
Affix = tuple[str, str]  # before and after the letter


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _fields(value: Any) -> Variables | None:
    """Of a JSON object, or of a MATLAB struct."""
    if isinstance(value, Mapping):
        return dict(value)
    names = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
    return {name: value.flat[0][name] for name in names} if names else None


def _load(path: Path) -> Variables:
    from scipy.io import loadmat

    suffix = path.suffix.lower()
    start = b""
    try:
        with path.open("rb") as file:
            start = file.read(32)
            file.seek(0)
            if suffix == ".json":
                data = json.loads(file.read())
                return dict(data.get(KEY, data))  # as `design --json` prints it
            data = np.load(file, allow_pickle=False) if suffix == ".npz" else loadmat(file)
            return {name: data[name] for name in data if not name.startswith("__")}
    except Exception as error:  # each reader has its own kinds for a damaged file
        reason = getattr(error, "strerror", None) or f"it is no readable {suffix} file"
        if isinstance(error, json.JSONDecodeError):
            reason += f" ({error})"
        is_octave_text = start.startswith((b"# Created by Octave", b"# name:"))
        if isinstance(error, NotImplementedError) or is_octave_text:
            reason += "; save it with -v7"
        raise InputError(KEY, f"cannot read {path}: {reason}") from None


def _sets(variables: Variables) -> list[tuple[Affix, dict[str, str]]]:
    """The names that may be a law, by their letter. Each set has one affix and one case."""
    found: dict[tuple[Affix, bool], dict[str, str]] = defaultdict(dict)
    for name in variables:
        for i, letter in enumerate(name):
            if letter in "ABCDabcd" and _fields(variables[name]) is None:
                found[(name[:i], name[i + 1 :]), letter.isupper()][letter.upper()] = name
    plain = ("", "")
    capitals = found.pop((plain, True), {})
    small = found.pop((plain, False), {})
    sets = [(affix, names) for (affix, _), names in found.items() if len(names) >= 3]
    if small.keys() - capitals.keys():  # a capital wins over its own small letter
        sets.append((plain, small))
    return [(plain, capitals), *sets] if capitals else sets


def _is_zero(value: Any) -> bool:
    try:
        return value is None or not np.any(np.asarray(_dense(value), dtype=float))
    except (TypeError, ValueError):
        return False


def _is_identity(value: Any) -> bool:
    try:
        matrix = np.atleast_2d(np.asarray(_dense(value), dtype=float))
    except (TypeError, ValueError):
        return False
    return not matrix.size or np.array_equal(matrix, np.eye(len(matrix)))


def _word(name: str) -> str:
    return name.lower().replace("_", "")


def extra_name(name: str) -> str | None:
    """ "dt" or "antiwindup", for a name that stands for one of them."""
    return (
        "dt" if _word(name) in _PERIODS else "antiwindup" if _word(name) == "antiwindup" else None
    )


def obstacle(name: str, value: Any, descriptors: tuple[str, ...] = ("E", "e")) -> str | None:
    """Why this variable rules out the law beside it; empty if it is harmless, None if unrelated."""
    if _word(name) in _DELAYS:
        return (
            "" if _is_zero(value) else f"{name} is not zero; give it as delay, or as actual.delay"
        )
    if name in descriptors:
        advice = f"{name} may be a descriptor matrix; give {name}⁻¹A and {name}⁻¹B without it"
        return "" if _is_identity(value) else advice
    return None


def matrices_in(path: Path) -> Variables:
    """The one law that the file holds, by the letters A to D, with any dt and antiwindup."""
    top = _load(path)
    scopes = {"": top}
    for name, value in top.items():
        if fields := _fields(value):
            scopes[f"{name}."] = fields
    held = [scope + name for scope, variables in scopes.items() for name in variables]

    def refusal(why: str) -> InputError:
        more = ", …" if len(held) > _MOST_LISTED else ""
        listed = ", ".join(held[:_MOST_LISTED]) or "nothing"
        return InputError(KEY, f"{path}: {why}. It holds {listed}{more}")

    laws = [(scope, *law) for scope, variables in scopes.items() for law in _sets(variables)]
    if not laws:
        raise refusal("no matrix is named A, B, C or D")
    if len(laws) > 1:
        rivals = " and ".join(
            "(" + ", ".join(scope + name for name in names.values()) + ")"
            for scope, _, names in laws
        )
        raise refusal(f"the law may be in either of {rivals}; save it alone")
    scope, (before, after), names = laws[0]
    if (before or after) and len(names) < 4:
        raise refusal(f"{', '.join(names.values())} are not a complete set of A, B, C and D")
    letter = "E" if next(iter(names.values()))[len(before)].isupper() else "e"
    found = {letter: _dense(scopes[scope][name]) for letter, name in names.items()}
    for name, value in [*scopes[scope].items(), *top.items()]:
        bare = name.removeprefix(before).removesuffix(after)
        for spelling in (name, bare):
            if why := obstacle(spelling, value, (letter,)):
                raise refusal(why.replace(spelling, name, 1))
            extra = None if _is_zero(value) else extra_name(spelling)
            if extra and not np.array_equal(found.setdefault(extra, _dense(value)), _dense(value)):
                raise refusal(f"{name} is a second {extra}, and differs from the first")
    if unread := [name for name in _SETTINGS if not _is_zero(top.get(name))]:
        note(f"{path.name} also holds {', '.join(unread)}; only the law is read from it")
    return found
