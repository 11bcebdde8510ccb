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

_OWN_NOISE = "independent_noise"
_WORDS = ("actuation", "method", "solver", "geometry", "names", "units")


@dataclass(frozen=True)
class Cases:
    scenario: Scenario
    values: dict[str, Array]  # for each key, its value in each case
    are_random: bool = False
    noise_seed: int | None = None  # from which each case gets its own, if it does

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        vary: Sequence[tuple[str, Any]],
        seed: Any,
        independent_noise: Any = False,
    ) -> "Cases":
        """Keys form a grid, the last changing fastest; random keys of one count form one axis."""
        seed = check.whole(seed, "seed of the sweep", 0, 2**53)
        axes: dict[Any, dict[str, Values]] = {}
        keys: list[str] = []
        table = dict(scenario._checked.get("sweep", {}))
        for flag in (independent_noise, table.get(_OWN_NOISE, False)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(_OWN_NOISE, f"expected true or false, got {check.show(flag)}")
        has_own_noise = table.pop(_OWN_NOISE, False) or independent_noise
        for i, (given, value) in enumerate(vary or list(_flatten(table))):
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
        are_random = any(own.is_random for axis in axes.values() for own in axis.values())
        are_random = bool(are_random or has_own_noise or "actual.seed" in keys)
        ordered = {key: columns[key] for key in keys}
        cases = cls(scenario, ordered, are_random, seed if has_own_noise else None)
        cases._require_one_sound()
        return cases

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def changes(self, case: int) -> dict[str, float]:
        changes = {key: float(column[case]) for key, column in self.values.items()}
        if self.noise_seed is not None:
            given = changes.get("actual.seed", self.scenario._actual.seed)
            stream = np.random.default_rng([self.noise_seed, int(abs(given)), case])
            changes["actual.seed"] = float(stream.integers(2**53))
        return changes

    def in_order_of_timing(self, chosen: list[int]) -> list[int]:
        """Cases in one block run fastest where they take their samples together."""
        keys = [key for key in self.values if key.endswith((".sample_period", ".delay"))]
        if not keys:
            return chosen
        return np.array(chosen)[np.lexsort([self.values[key][chosen] for key in keys])].tolist()

    @property
    def share_one_design(self) -> bool:
        return all(key.startswith(("actual.", "simulation.")) for key in self.values)

    def digest(self) -> str:
        parts = [self.scenario._digest().encode()]
        parts += [key.encode() + column.tobytes() for key, column in self.values.items()]
        parts += [] if self.noise_seed is None else [f"noise {self.noise_seed}".encode()]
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
