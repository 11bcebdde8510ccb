"""`Scenario`: from tables to a plant, a controller and a run."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from ..design.base import Array, InputError, PathName
from ..design.base import checks as check
from ..design.laws import design_boundary, design_distributed, linear_controller, read_matrices
from ..design.model import Controller, Plant
from ..result import Result, reporting
from ..run.actual import Actual
from ..run.digest import digest_of
from ..run.initial import is_file_name
from ..run.problem import Problem
from ..run.samples import Samples, read_samples
from ..run.settings import Settings
from ..run.signals import SIGNAL_KEYS, Signals
from ..storage.folders import claim
from ..storage.format import RESULT_NAME
from .files import read_tables
from .keys import with_value
from .schema import Tables, fold_case, validate

if TYPE_CHECKING:
    from ..runner import Request

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

_DESIGNERS: dict[str, Any] = {"distributed": design_distributed, "boundary": design_boundary}
_ONLY_FOR = {
    "distributed": ("actuators", "window", "reaction_gain"),
    "boundary": ("k_q", "mu0"),
}


@dataclass(frozen=True)
class Scenario:
    """A plant, a design and a run, as the tables of a TOML file. It is immutable.

    Attributes:
        name: The file's name without its ending.
        tables: The tables as given.
        folder: What the names of files of initial data and of controllers are relative to.
        plant (Plant): The plant of the [plant] table.

    Examples:
        >>> import rdcascade as rd
        >>> rd.Scenario.load("turing").plant.states
        2
    """

    name: str
    tables: Tables = field(repr=False)
    folder: Path = field(repr=False)

    @classmethod
    def load(cls, source: PathName | Mapping[str, Mapping[str, object]]) -> Scenario:
        """From a path, a bundled name, or a dictionary of tables.

        Returns:
            The scenario. Its keys and values are checked as they are used.

        Raises:
            InputError: There is no such file, or it is not TOML.

        Examples:
            >>> import rdcascade as rd
            >>> rd.Scenario.load("turing")
            Scenario(name='turing')
        """
        if isinstance(source, Mapping):
            return cls("scenario", fold_case(dict(source)), Path())
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                "scenario", f"expected a name, a path or tables, got {check.show(source)}"
            )
        path, tables = read_tables(os.fspath(source))
        return cls(path.stem, fold_case(tables), path.parent)

    def changed(self, key: str, value: object) -> Scenario:
        """Set `table.key`, `table.key[i, j]` or `control.sensors[i].at`; None removes the key.

        Returns:
            A changed copy.

        Raises:
            InputError: There is no such key or entry.

        Examples:
            >>> import rdcascade as rd
            >>> rd.Scenario.load("turing").changed("plant.diffusion[2]", 10).plant.diffusion
            array([ 1., 10.])
        """
        return replace(self, tables=with_value(self.tables, key, value))

    @cached_property
    def _checked(self) -> Tables:
        return validate(self.tables)

    @cached_property
    def plant(self) -> Plant:
        return Plant(**self._checked["plant"])

    def design(self) -> Controller | None:
        """Design the controller of the [control] table.

        Returns:
            The controller, or None where `actuation` is "none".

        Raises:
            InputError: A key or a value cannot be used.
            DesignError: No controller could be certified.

        Examples:
            >>> import rdcascade as rd
            >>> rd.Scenario.load("turing").design().modes
            10
        """
        plant = self.plant
        options = dict(self._checked["control"])
        actuation = check.keyword(options.pop("actuation"), "actuation", [*_DESIGNERS, "none"])
        if actuation == "none":
            return None

        for other, keys in _ONLY_FOR.items():
            for key in options.keys() & keys if other != actuation else ():
                raise InputError(key, f"belongs to {other} actuation, not to {actuation}")
        if "controller" in options or str(options.get("method")).strip().lower() == "given":
            return self._given(actuation, options)
        if "decay_rate" not in options:
            raise InputError("decay_rate", "is missing")
        return _DESIGNERS[actuation](plant, **options)

    def _given(self, actuation: str, options: dict[str, Any]) -> Controller:
        if (method := str(options.pop("method", "given"))).strip().lower() not in ("given", "auto"):
            raise InputError("method", f'a controller is given, so it cannot go with "{method}"')
        for key in options.keys() & {"window", "reaction_gain", "k_q", "mu0"}:
            raise InputError(key, "belongs to a design, so it cannot go with a given controller")
        return linear_controller(
            self.plant,
            self._matrices,
            actuators="boundary" if actuation == "boundary" else options.get("actuators"),
            sensors=options.get("sensors"),
            modes=options.get("modes"),
        )

    def _beside(self, name: Any) -> Path:
        return self.folder / str(name).strip().replace("\\", "/")

    @cached_property
    def _matrices(self) -> dict[str, Array]:
        given = self._checked["control"].get("controller")
        is_file = isinstance(given, str | os.PathLike)
        return read_matrices(self._beside(given) if is_file else given)

    @property
    def _simulation(self) -> dict[str, Any]:
        if "simulation" not in self._checked:
            raise InputError("simulation", "the table is missing; a run needs initial and t_end")
        return self._checked["simulation"]

    @cached_property
    def _settings(self) -> Settings:
        options = {
            key: value
            for key, value in self._simulation.items()
            if key not in ("initial", *SIGNAL_KEYS)
        }
        return Settings.read(self.plant.states, **options)

    @cached_property
    def _initial(self) -> Any:
        value = self._simulation["initial"]
        if not is_file_name(value):
            return value
        return read_samples(self._beside(value))

    @property
    def _actual(self) -> Actual:
        return Actual(**self._checked.get("actual", {}))

    def _problem(self, controller: Controller | None) -> Problem:
        return Problem.read(self.plant, controller, self._initial, self._actual, self._simulation)

    def _check_run(self) -> None:
        """Refuse whatever can be refused without a design."""
        self._settings  # noqa: B018
        Problem.read(self.plant, None, self._initial, self._actual)
        Signals.read(self._simulation, self.plant, None)

    def _digest(self) -> str:
        """Tells scenarios apart that may give different numbers."""
        initial = self._initial
        if isinstance(initial, Samples):
            initial = initial.table, [name.lower() for name in initial.names]
        simulation = self._simulation | {"initial": initial, "threads": None}
        tables = self._checked | {"simulation": simulation, "sweep": {}}
        if self._matrices:
            tables["control"] = tables["control"] | {"controller": self._matrices}
        return digest_of(tables, check.positive(tables["plant"]["length"], "length"))

    def _request(self) -> Request:
        from ..runner import Request

        return Request(
            settings=self._settings,
            problem=lambda: self._problem(self.design()),
            resumed=lambda record: self._problem(record.controller),
            digest=lambda _: self._digest(),
        )

    def run(
        self,
        *,
        out: PathName | None = None,
        resume: bool = False,
        overwrite: bool = False,
        verify: bool = False,
        progress: bool = False,
    ) -> Result:
        """Design and simulate. The arguments are those of `simulate`.

        Returns:
            The result. One written to `out` can be resumed from the command line too.

        Raises:
            InputError: A key or a value cannot be used, or `out` holds another result.
            DesignError: No controller could be certified.
            SimulationError: The run stopped early; its `result` holds the frames before that.

        Examples:
            >>> import rdcascade as rd
            >>> scenario = rd.Scenario.load("turing")
            >>> scenario.run(out="results/turing", overwrite=True).outcome
            'decayed'
        """
        from ..runner import Options, run_from_python

        self._check_run()
        with reporting(), claim(out, RESULT_NAME, resume, overwrite) as destination:
            options = Options(destination=destination, verify=verify, progress=progress)
            return run_from_python(self._request(), options)
