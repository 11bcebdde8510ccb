"""The values that a key takes in a sweep."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..design.base import Array, InputError
from ..design.base import checks as check

MAX_CASES = 10**6  # the table of cases is held in memory
_RANGES = ("linspace", "log")
_SAMPLES = ("uniform", "loguniform", "normal")


@dataclass(frozen=True)
class Values:
    numbers: Array
    is_random: bool = False


def read_values(value: Any, key: str, rng: np.random.Generator) -> Values:
    if not isinstance(value, str):
        return Values(check.vector(value, key))
    text = value.strip().lower()
    if ":" in text:
        return _generate("linspace", text.split(":"), key, rng)
    call = re.fullmatch(r"([a-z]+)\s*\(([^()]*,[^()]*)\)", text)
    if call and call.group(1) not in ("min", "max"):
        return _generate(
            check.keyword(call.group(1), key, _RANGES + _SAMPLES),
            call.group(2).split(","),
            key,
            rng,
        )
    return Values(check.vector(f"[{text}]", key))


def _generate(kind: str, arguments: list[str], key: str, rng: np.random.Generator) -> Values:
    if len(arguments) != 3:
        raise InputError(
            key, f"expected three numbers, the last a count, as in 0:1:11 or {kind}(1,2,11)"
        )
    first, second = (check.number(text, key) for text in arguments[:2])
    if kind == "linspace" and check.number(arguments[2], key) % 1:
        raise InputError(key, "a range is start:stop:count, and its count is a whole number")
    count = check.whole(
        arguments[2].strip(), key, 1 + (kind in _RANGES and first != second), MAX_CASES
    )
    if kind.startswith("log") and min(first, second) <= 0:
        raise InputError(key, f"{kind} needs two positive numbers")
    if kind in _RANGES:
        return Values((np.geomspace if kind == "log" else np.linspace)(first, second, count))
    if second < (0 if kind == "normal" else first):
        raise InputError(
            key,
            f"{kind} needs " + ("a spread of zero or more" if kind == "normal" else "low ≤ high"),
        )
    if kind == "loguniform":
        return Values(np.exp(rng.uniform(np.log(first), np.log(second), count)), True)
    return Values(getattr(rng, kind)(first, second, count), True)
