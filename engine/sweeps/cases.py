"""The cases of a sweep: every combination of the varied keys."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..design.base import Array, InputError
from ..design.base import checks as check
from ..scenario.keys import split_key
from ..scenario.tables import Scenario
from .values import MAX_CASES, Values, read_values

_WORDS = ("actuation", "method", "solver", "geometry", "names", "units")


@dataclass(frozen=True)
class Cases:
    scenario: Scenario
    values: dict[str, Array]  # for each key, its value in each case

    @classmethod
    def of(cls, scenario: Scenario, vary: Sequence[tuple[str, Any]], seed: Any) -> "Cases":
        """Keys form a grid, the last changing fastest; random keys of one count form one axis."""
        seed = check.whole(seed, "seed of the sweep", 0, 2**53)
        axes: dict[Any, dict[str, Values]] = {}
        keys: list[str] = []
        for i, (given, value) in enumerate(
            vary or list(_flatten(scenario._checked.get("sweep", {})))
        ):
            if (key := _canonical(given)) in keys:
                raise InputError(key, "is varied twice")
            values = read_values(value, key, np.random.default_rng([seed, i]))
            axes.setdefault(len(values.numbers) if values.is_random else key, {})[key] = values
            keys.append(key)
        if not keys:
            raise InputError("--vary", "name at least one key, as in --vary actual.delay=0:0.1:11")
        sizes = [len(next(iter(axis.values())).numbers) for axis in axes.values()]
        if math.prod(sizes) > MAX_CASES:
            raise InputError(
                "--vary", f"{math.prod(sizes):,} cases is past the limit of {MAX_CASES:,}"
            )
        columns = {
            key: values.numbers[index.ravel()]
            for axis, index in zip(axes.values(), np.indices(sizes), strict=True)
            for key, values in axis.items()
        }
        cases = cls(scenario, {key: columns[key] for key in keys})
        cases._require_one_sound()
        return cases

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def changes(self, case: int) -> dict[str, float]:
        return {key: float(column[case]) for key, column in self.values.items()}

    @property
    def share_one_design(self) -> bool:
        return all(key.startswith(("actual.", "simulation.")) for key in self.values)

    def digest(self) -> str:
        parts = [self.scenario._digest().encode()]
        parts += [key.encode() + column.tobytes() for key, column in self.values.items()]
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def _require_one_sound(self) -> None:
        """A bad value is a row of the table, but a mistake that spoils every case is an error."""
        errors = []
        for case in np.unique(np.linspace(0, len(self) - 1, 25).astype(int)):
            try:
                return applied(self.scenario, self.changes(case))._check_run()
            except InputError as error:
                errors.append(error)
        raise errors[0]


def applied(scenario: Scenario, changes: dict[str, float]) -> Scenario:
    # An entry of [actual] starts from the plant's, so the plant changes first.
    for key in sorted(changes, key=lambda key: key.startswith("actual.")):
        scenario = scenario.changed(key, changes[key])
    return scenario


def _canonical(key: str) -> str:
    if (address := split_key(key)).name in _WORDS and address.table != "parameters":
        raise InputError(key, "is not numeric, so it cannot be varied")
    return str(address)


def _flatten(table: dict[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted key with a dot as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{within}{key}.")
        else:
            yield within + key, value
