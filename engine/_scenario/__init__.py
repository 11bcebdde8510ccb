"""Scenarios: TOML tables whose keys are the API's arguments."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._actual import Actual
from .._initial import is_file_name
from .._problem import Problem
from .._samples import read_samples
from .._settings import Settings
from ..design import Controller, InputError, Plant, design_boundary, design_distributed
from ..design import _checks as check
from ._files import read_tables
from ._keys import with_value
from ._schema import Tables, fold_case, validate

_DESIGNERS: dict[str, Any] = {"distributed": design_distributed, "boundary": design_boundary}
_ONLY_FOR = {
    "distributed": ("actuators", "window", "reaction_gain"),
    "boundary": ("k_q", "mu0"),
}


@dataclass(frozen=True)
class Scenario:
    """The schema checks the keys; the values are checked by the API that they are passed to."""

    name: str
    tables: Tables
    folder: Path  # which a file of initial data is relative to

    @classmethod
    def read(cls, source: Any) -> "Scenario":
        """From a bundled name, a path, or a dictionary of tables."""
        if isinstance(source, dict):
            return cls("scenario", fold_case(source), Path())
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                "scenario", f"expected a name, a path or tables, got {check.show(source)}"
            )
        path, tables = read_tables(os.fspath(source))
        return cls(path.stem, fold_case(tables), path.parent)

    def changed(self, key: str, value: Any) -> "Scenario":
        """With `table.key` or `table.key[i, j]` set, or removed if `value` is None."""
        return replace(self, tables=with_value(self.tables, key, value))

    @cached_property
    def checked(self) -> Tables:
        return validate(self.tables)

    @cached_property
    def plant(self) -> Plant:
        return Plant(**self.checked["plant"])

    def design(self) -> Controller | None:
        plant, options = self.plant, dict(self.checked["control"])
        actuation = check.keyword(options.pop("actuation"), "actuation", [*_DESIGNERS, "none"])
        if actuation == "none":
            return None
        if "decay_rate" not in options:
            raise InputError("decay_rate", "is missing")
        for other, keys in _ONLY_FOR.items():
            for key in options.keys() & keys if other != actuation else ():
                raise InputError(key, f"belongs to {other} actuation, not to {actuation}")
        return _DESIGNERS[actuation](plant, **options)

    @property
    def _simulation(self) -> dict[str, Any]:
        if "simulation" not in self.checked:
            raise InputError("simulation", "the table is missing; a run needs initial and t_end")
        return self.checked["simulation"]

    @cached_property
    def settings(self) -> Settings:
        options = {key: value for key, value in self._simulation.items() if key != "initial"}
        return Settings.read(self.plant.states, **options)

    @cached_property
    def initial(self) -> Any:
        value = self._simulation["initial"]
        if not is_file_name(value):
            return value
        return read_samples(self.folder / str(value).strip().replace("\\", "/"))

    def problem(self, controller: Controller | None) -> Problem:
        actual = Actual(**self.checked.get("actual", {}))
        return Problem.read(self.plant, controller, self.initial, actual)

    def check_run(self) -> None:
        """Refuse whatever can be refused without a design."""
        self.settings  # noqa: B018
        self.problem(None)

    def digest(self) -> str:
        """Tells scenarios apart that may give different numbers."""
        simulation = self._simulation | {"initial": self.initial, "threads": None}
        tables = self.checked | {"simulation": simulation, "sweep": {}}
        return hashlib.sha256(
            json.dumps(tables, sort_keys=True, default=_plain).encode()
        ).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    return getattr(value, "__qualname__", None) or str(value)
