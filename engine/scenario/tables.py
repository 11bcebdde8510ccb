"""`Scenario`: from tables to a plant, a controller and a run."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

import numpy as np

from ..design.base import (
    Array,
    InputError,
    Lookup,
    PathName,
    Samples,
    read_parameters,
    read_samples,
)
from ..design.base import checks as check
from ..design.laws import design_controller, held_point, linear_controller, read_matrices
from ..design.model import (
    Actuator,
    Controller,
    OperatingPoint,
    Plant,
    altered,
    is_placement,
    names_of,
    parameter_table,
)
from ..design.steady import Held
from ..result import Result, reporting
from ..run.actual import Actual
from ..run.digest import digest_of
from ..run.initial import is_file_name, mentions_steady, read_initial
from ..run.mismatch import simulated_plant
from ..run.physics import Physics
from ..run.problem import Problem
from ..run.settings import Settings
from ..run.signals import SIGNAL_KEYS
from ..steady import SteadyState, found_state, held_plant
from ..storage.folders import claim
from ..storage.format import RESULT_NAME
from .files import read_tables
from .keys import split_key, with_value
from .schema import Tables, fold_case, validate

if TYPE_CHECKING:
    from ..runner import Request

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

_ACTUATIONS = ("distributed", "boundary", "mixed", "none")
# What has been read already, and stays as it is when a key of that table changes.
_UNTOUCHED = {
    "simulation": ("plant", "_parameters"),
    "control": ("plant", "_parameters", "_settings", "_initial"),
    "actual": ("plant", "_parameters", "_settings", "_initial"),
}
_ONLY_FOR = {
    "distributed": ("actuators", "window", "reaction_gain"),
    "boundary": ("k_q", "mu0"),
}


def _says_where(actuators: Any) -> bool:
    """Whether some of them are tables with a place of their own."""
    entries = actuators if isinstance(actuators, list | tuple) else [actuators]
    return any(isinstance(own, Mapping | Actuator) and not is_placement(own) for own in entries)


@dataclass(frozen=True)
class Scenario:
    """A plant, a design and a run, as the tables of a TOML file. It is immutable.

    Attributes:
        name: The file's name without its ending.
        tables: The tables as given.
        folder: What the names of files of data and of controllers are relative to.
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
        other = replace(self, tables=with_value(self.tables, key, value))
        kept = _UNTOUCHED.get(split_key(key).table, ())
        vars(other).update({name: own for name, own in vars(self).items() if name in kept})
        return other

    @cached_property
    def _checked(self) -> Tables:
        return validate(self.tables)

    @cached_property
    def plant(self) -> Plant:
        return Plant(**self._checked["plant"], parameters=self._parameters)

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        return read_parameters(self._checked.get("parameters", {}), folder=self.folder)

    @property
    def _tables_read(self) -> dict[str, Lookup]:
        """By their keys."""
        found = {"parameters": self._parameters, "actual.parameters": self._actual.parameters or {}}
        return {
            f"{table}.{name}": value
            for table, own in found.items()
            for name, value in own.items()
            if isinstance(value, Lookup)
        }

    @property
    def _control(self) -> dict[str, Any]:
        if "control" not in self._checked:
            raise InputError("control", "is missing")
        return self._checked["control"]

    @property
    def _actuation(self) -> str:
        if "actuation" not in self._control and "actuators" not in self._control:
            raise InputError("actuation", "is missing")
        return check.keyword(self._control.get("actuation", "mixed"), "actuation", _ACTUATIONS)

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
        actuation = self._actuation
        if actuation == "none":
            return None
        options = {key: value for key, value in self._control.items() if key != "actuation"}
        says_where = _says_where(options.get("actuators"))
        for other, keys in _ONLY_FOR.items():
            is_other = actuation not in (other, "mixed") and not says_where
            for key in options.keys() & keys if is_other else ():
                raise InputError(key, f"belongs to {other} actuation, not to {actuation}")
        if actuation == "boundary" and not says_where:
            options["actuators"] = "boundary"
        if "controller" in options or str(options.get("method")).strip().lower() == "given":
            return self._given(options)
        if "decay_rate" not in options:
            raise InputError("decay_rate", "is missing")
        return design_controller(plant, **options)

    def _given(self, options: dict[str, Any]) -> Controller:
        if (method := str(options.pop("method", "given"))).strip().lower() not in ("given", "auto"):
            raise InputError("method", f'a controller is given, so it cannot go with "{method}"')
        designs = {
            "window",
            "reaction_gain",
            "k_q",
            "mu0",
            "track",
            "frequencies",
            "weights",
            "order",
        }
        for key in options.keys() & designs:
            raise InputError(key, "belongs to a design, so it cannot go with a given controller")
        names = (
            "actuators",
            "sensors",
            "modes",
            "about",
            "bias",
            "sample_period",
            "delay",
            "saturation",
            "uncertainty",
        )
        return linear_controller(self.plant, self._matrices, **{n: options.get(n) for n in names})

    def steady(self) -> SteadyState:
        """Find the steady state from `control.about`, or else from `simulation.initial`.

        Returns:
            The model's steady state, with the inputs at `control.bias`.

        Raises:
            InputError: A key or a value cannot be used.
            DesignError: None was found.

        Examples:
            >>> import rdcascade as rd
            >>> round(rd.Scenario.load("reactor").steady().growth, 5)
            0.06075
        """
        points = self._checked.get("simulation", {}).get("points", 513)
        return found_state(self._held, *self._guess, points)

    @property
    def _held(self) -> Held:
        control = self._checked.get("control", {})
        actuation = str(control.get("actuation")).strip().lower()
        actuators = control.get("actuators", "boundary" if actuation == "boundary" else None)
        bias = None if actuation == "none" else control.get("bias")
        return held_plant(self.plant, None if is_placement(actuators) else actuators, bias)

    @property
    def _guess(self) -> tuple[Any, str]:
        """With its key."""
        if "about" in self._checked.get("control", {}) or "simulation" not in self._checked:
            return self._checked.get("control", {}).get("about", 0), "about"
        data = read_initial(self._initial, self.plant)
        return data.function if self.plant.states > 1 else lambda x: data(x)[0], "initial"

    @cached_property
    def _open_point(self) -> OperatingPoint | None:
        """The state that a run with no controller is judged against."""
        about = self._checked.get("control", {}).get("about")
        return None if about is None else held_point(self.plant, None, about, None)

    def _beside(self, name: Any) -> Path:
        return self.folder / str(name).strip().replace("\\", "/")

    @cached_property
    def _matrices(self) -> dict[str, Array]:
        given = self._control.get("controller")
        is_file = isinstance(given, str | os.PathLike)
        with names_of(self.plant):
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
        with names_of(self.plant):
            return Settings.read(self.plant.states, **options)

    @cached_property
    def _initial(self) -> Any:
        value = self._simulation["initial"]
        if not is_file_name(value):
            return value
        return read_samples(self._beside(value), self.plant.names or ())

    @cached_property
    def _actual(self) -> Actual:
        table = dict(self._checked.get("actual", {}))
        if "parameters" in table:
            given = table["parameters"]
            table["parameters"] = read_parameters(given, "actual.parameters", self.folder)
        with names_of(altered(self.plant, {k: table[k] for k in table.keys() & {"parameters"}})):
            return Actual(**table)

    def _problem(self, controller: Controller | None) -> Problem:
        point = None if controller else self._open_point
        return Problem.read(
            self.plant, controller, self._initial, self._actual, self._simulation, point
        )

    def _check_run(self) -> None:
        """Refuse whatever can be refused without a design."""
        self._settings  # noqa: B018
        self._control  # noqa: B018
        whole = simulated_plant(self.plant, self._actual)
        initial = read_initial(self._initial, whole)
        data = np.ones((whole.states, 1)) if mentions_steady(self._initial) else initial.survey
        Physics.of(whole, self._actual, self._simulation, None, data)

    def _digest(self) -> str:
        """Tells scenarios apart that may give different numbers."""
        initial = self._initial
        if isinstance(initial, Samples):
            initial = initial.table, [name.lower() for name in initial.names]
        simulation = self._simulation | {"initial": initial, "threads": None}
        tables = self._checked | {"simulation": simulation, "sweep": {}}
        if self._matrices:
            tables["control"] = tables["control"] | {"controller": self._matrices}
        if self._parameters:
            tables["parameters"] = parameter_table(self._parameters)
        if changed := self._actual.parameters:
            tables["actual"] = tables["actual"] | {"parameters": parameter_table(changed)}
        return digest_of(tables, self.plant.length)

    def _request(self) -> Request:
        from ..runner import Request

        return Request(
            settings=self._settings,
            problem=lambda: self._problem(self.design()),
            resumed=lambda record: self._problem(record.controller),
            digest=lambda _: self._digest(),
        )

    def basin(self) -> float:
        """Find by runs how large a departure the actual loop survives, to 1%.

        It is measured, for the shape of `simulation.initial`, and proves nothing.

        Returns:
            The largest factor on that departure from the steady state from which the loop returns.
            It is 0 if even 10⁻⁴ does not, and infinite if even 10⁴ does.

        Raises:
            InputError: A key or a value cannot be used.
            DesignError: No controller could be certified.

        Examples:
            >>> import rdcascade as rd
            >>> limited = rd.Scenario.load("turing").changed("actual.saturation", 0.1)
            >>> round(limited.changed("simulation.cells", 100).basin())
            29
        """
        return self._basin(self.design())

    def _basin(self, controller: Controller | None) -> float:
        from ..basin import basin

        self._check_run()
        return basin(self._problem(controller), self._settings)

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
