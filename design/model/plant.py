"""The plant."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks as check
from ..base.aliases import Array, Fields, Number, Numbers, Table
from ..base.display import html_table
from ..base.errors import DesignError, InputError
from ..base.formula import naming
from ..base.lookup import Lookup
from ..base.parameters import own_spelling
from ..spectral.convergence import Spectrum, open_spectrum
from ..spectral.equation import Equation
from ..spectral.modes import Modes
from ..spectral.tail import open_loop_growth
from .ends import Ends, as_written
from .linear import LinearModel
from .reading import PlantReader, as_array
from .statespace import control_system, scipy_system
from .terms import Terms

if TYPE_CHECKING:
    import control
    import scipy.signal

_MOST_LISTED_MODES = 2**24  # as many as the finest grid has


@runtime_checkable
class ControllerLike(Protocol):
    """A `Controller`, as far as a plant needs to know it."""

    def _model_of(self, plant: Plant, modes: int) -> LinearModel: ...


@dataclass(frozen=True, init=False, eq=False)
class Plant:
    """The system C z_t = r⁻ᵏ(rᵏ D z_x)_x − V z_x + Q z + f on (0, L), with C, D and V diagonal.

    Each coefficient is a number, a formula in x or a callable. On a slab with numbers, no velocity,
    every state diffusing and the same ends for all, the states share their eigenfunctions. The
    paper's laws, and every proof, need that. A design linearises the plant about a steady state.

    Args:
        diffusion: The diagonal of D, or D itself. An entry is positive, or 0 for a state that does
            not move; such a state has no ends and no velocity. A formula may hold z1…zm.
        reaction: Q, an m×m matrix; by default zero.
        length: L.
        left: "dirichlet", "neumann", "flux", or (γ₁, γ₂) for γ₁ z + γ₂ z_x; or one of those for
            each state. "periodic" on both sides joins the ends. A centre needs none.
        right: Likewise, with z_x taken along +x at both ends.
        actuated: The state that takes the input, counted from 1, unless an actuator names another.
        velocity: The diagonal of V; by default zero.
        capacity: The diagonal of C; by default ones.
        geometry: "slab", "cylinder" or "sphere", for k = 0, 1 or 2.
        inner_radius: r at x = 0.
        nonlinear: f, as m formulas in x, t and z1…zm.
        left_value: What the left end's condition equals: m formulas in t and in z1…zm there. At a
            "flux" end, it is the diffusive flux into the domain.
        right_value: Likewise.
        parameters: Names for formulas to use. Each is a number, a formula, or a table: a pair
            (arguments, values), `{"points": …}` or `{"file": …, "column": …}`.
        names: Of the states, for formulas, data files and pictures.
        units: Labels for pictures, as in `{"x": "m", "t": "s", "z1": "K"}`.

    Attributes:
        states (int): m.
        open_loop_growth (float): The largest real part in the open-loop spectrum. For a
            nonlinear plant, see `steady_state`.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        A plant is immutable; `dataclasses.replace` makes a changed copy.

        >>> import rdcascade as rd
        >>> plant = rd.Plant([1, 2], [[2, 1], [1, -3]], 2, "neumann", "dirichlet")
        >>> plant.states, round(plant.open_loop_growth, 2)
        (2, 1.56)
    """

    diffusion: Array
    reaction: Array
    length: float
    left: Ends
    right: Ends
    actuated: int
    velocity: Array
    capacity: Array
    geometry: str
    inner_radius: float
    nonlinear: tuple[str | float, ...] | None
    left_value: tuple[str | float, ...] | None
    right_value: tuple[str | float, ...] | None
    parameters: Mapping[str, object]
    names: tuple[str, ...] | None
    units: Mapping[str, str]
    # `linear_controller`, which is built on plants, and so is handed down once it is defined.
    _open_loop: ClassVar[Callable[..., ControllerLike]]

    def __init__(
        self,
        diffusion: Fields,
        reaction: Fields | None = None,
        length: Number | None = None,
        left: Numbers | Sequence[Numbers] | None = None,
        right: Numbers | Sequence[Numbers] | None = None,
        actuated: int = 1,
        velocity: Fields | None = None,
        *,
        capacity: Fields | None = None,
        geometry: str = "slab",
        inner_radius: Number = 0,
        nonlinear: Numbers | None = None,
        left_value: Numbers | None = None,
        right_value: Numbers | None = None,
        parameters: Table | None = None,
        names: str | Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        arguments = locals()
        self._take(PlantReader({item.name: arguments[item.name] for item in fields(self)}))

    def _take(self, read: PlantReader) -> None:
        tables = {name: MappingProxyType(read.fields[name]) for name in ("parameters", "units")}
        own = {"_equation": read.equation, "_terms": read.terms, "_definitions": read.definitions}
        vars(self).update(read.fields | tables | own)

    def _arguments(self) -> dict[str, Any]:
        found = {item.name: getattr(self, item.name) for item in fields(self)}
        found |= {name: dict(found[name]) for name in ("parameters", "units")}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in found.items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Plant) or self._arguments() != other._arguments():
            return False
        one, another = equation_of(self), equation_of(other)
        return one.drift == another.drift and np.array_equal(one.couplings, another.couplings)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        if origin := vars(self).get("_origin"):
            return with_equation, (origin, equation_of(self))
        return _from_arguments, (self._arguments(),)  # which freezes the arrays

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in plant_table(self)}
        shown |= {"parameters": dict(self.parameters)} if self.parameters else {}
        return f"Plant({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __hash__(self) -> int:
        return hash((self.length, *(entry.label for entry in equation_of(self).coefficients)))

    def _repr_html_(self) -> str:
        return html_table("Plant", plant_table(self) | dict(self.parameters))

    @property
    def states(self) -> int:
        return len(self.diffusion)

    @property
    def open_loop_growth(self) -> float:
        require_linear(self)
        return _growth(self)

    def eigenvalues(self, modes: int) -> Array:
        """The first `modes` eigenvalues λ_n of −φ″ = λφ with the plant's ends.

        Returns:
            λ_1 … λ_N, rising.

        Raises:
            InputError: `modes` cannot be used, or the states share no eigenfunctions.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> plant.eigenvalues(2).round(2).tolist()
            [9.87, 39.48]
        """
        return _modes(self, modes).eigenvalues

    def eigenfunctions(self, modes: int, x: ArrayLike) -> Array:
        """The orthonormal φ_n at the positions `x`, one row for each mode.

        Returns:
            An array [mode, position].

        Raises:
            InputError: `modes` cannot be used, or the states share no eigenfunctions.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> plant.eigenfunctions(2, [0.25]).round(3).tolist()
            [[1.0], [1.414]]
        """
        return _modes(self, modes).values(np.atleast_1d(np.asarray(x, dtype=float)))

    def to_scipy(
        self,
        modes: int,
        controller: ControllerLike | None = None,
        *,
        actuators: Fields | None = None,
        sensors: object = None,
    ) -> scipy.signal.StateSpace:
        """The first `modes` modes, with the inputs and the readings that `controller` has.

        In place of a controller, give `actuators` and `sensors` as for `linear_controller`.

        With sensors, the steady share of all later modes is the system's direct term. A plant
        without shared eigenfunctions gives its spectral-element model, with `modes` nodes or more.

        Returns:
            The system from u to the readings. Its states are Z_1, Z_2 and so on.

        Raises:
            InputError: The controller is for another number of states, or reads more modes.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> plant.to_scipy(20, rd.design_boundary(plant, 1)).A.shape
            (20, 20)
        """
        return scipy_system(_truncation(self, modes, controller, actuators, sensors))

    def to_control(
        self,
        modes: int,
        controller: ControllerLike | None = None,
        *,
        actuators: Fields | None = None,
        sensors: object = None,
    ) -> control.StateSpace:
        """As `to_scipy`, for python-control.

        Returns:
            The system from u to the readings.

        Raises:
            InputError: As for `to_scipy`.
            ImportError: python-control is not installed.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> plant.to_control(20, rd.design_boundary(plant, 1)).nstates
            20
        """
        return control_system(_truncation(self, modes, controller, actuators, sensors))


def _from_arguments(arguments: dict[str, Any]) -> Plant:
    return Plant(**arguments)


def equation_of(plant: Plant) -> Equation:
    """Its linear part."""
    return vars(plant)["_equation"]


def terms_of(plant: Plant) -> Terms:
    return vars(plant)["_terms"]


def names_of(plant: Plant) -> AbstractContextManager[None]:
    """Inside, formulas may use the plant's parameters and the names of its states."""
    require_plant(plant)
    return naming(vars(plant)["_definitions"])


def altered(plant: Plant, changes: Mapping[str, Any]) -> Plant:
    """With the coefficients and the parameters of [actual]."""
    if not changes:
        return plant
    arguments = plant._arguments() | dict(changes)
    if isinstance(given := changes.get("parameters"), Mapping):
        key = "actual.parameters"
        spelt = {own_spelling(str(name), plant.parameters, key): v for name, v in given.items()}
        arguments["parameters"] = {**plant.parameters, **spelt}
    if len(check.diagonal(arguments["diffusion"], "actual.diffusion")) != plant.states:
        raise InputError("actual.diffusion", f"expected a list of {plant.states} entries")
    changed = object.__new__(Plant)
    changed._take(PlantReader(arguments, changes))
    return changed


def with_equation(plant: Plant, equation: Equation) -> Plant:
    """A linear plant with this equation, which must have been checked, and none of the terms."""
    if equation is equation_of(plant) and not terms_of(plant).formulas:
        return plant
    m = plant.states
    reaction = [entry.argument for row in equation.reaction for entry in row]
    changed = object.__new__(Plant)
    vars(changed).update(
        vars(plant),
        diffusion=as_array([entry.argument for entry in equation.diffusion]),
        reaction=as_array(reaction).reshape(m, m),
        velocity=as_array([entry.argument for entry in equation.velocity]),
        nonlinear=None,
        left_value=None,
        right_value=None,
        _equation=equation,
        _terms=Terms(),
        _origin=plant,
    )
    if equation.ends != equation_of(plant).ends:
        pairs = np.array(equation.ends) / equation.value_scales[..., None]
        left, right = (tuple(map(tuple, side)) for side in pairs.tolist())
        vars(changed).update(left=left, right=right)
    return changed


def plant_table(plant: Plant) -> dict[str, Any]:
    """The plant as a scenario's [plant] table, without the keys that say nothing."""
    table = {name: as_written(value) for name, value in plant._arguments().items()}
    defaults: dict[str, Any] = {"geometry": "slab", "inner_radius": 0, "units": {}}
    defaults |= {"velocity": [0] * plant.states, "capacity": [1] * plant.states}
    del table["parameters"]
    order = ["length", "diffusion", "velocity", "reaction", *table]
    return {n: table[n] for n in order if table[n] not in (None, defaults.get(n))}


def parameter_table(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A result file keeps the rows of the tables apart."""
    return {
        name: f"<table {value.digest[:16]}>" if isinstance(value, Lookup) else value
        for name, value in parameters.items()
    }


def require_linear(plant: Plant) -> None:
    if terms_of(plant).is_nonlinear:
        raise DesignError(
            "about", "the plant is nonlinear, so it has a spectrum only about a steady state"
        )


def require_plant(plant: Any) -> None:
    if not isinstance(plant, Plant):
        raise InputError("plant", f"expected a Plant, got {check.show(plant)}")


def irregularity(plant: Plant) -> str:
    return equation_of(plant).irregularity


def require_shared_modes(plant: Plant) -> None:
    if cause := irregularity(plant):
        raise InputError(
            "plant", f"this needs eigenfunctions that all states share, and the plant has {cause}"
        )


def _modes(plant: Plant, count: int) -> Modes:
    require_shared_modes(plant)
    return Modes(equation_of(plant).domain, check.whole(count, "modes", 0, _MOST_LISTED_MODES))


@lru_cache(maxsize=16)
def plant_spectrum(plant: Plant) -> Spectrum:
    return open_spectrum(equation_of(plant))


@lru_cache(maxsize=64)
def _growth(plant: Plant) -> float:
    if not irregularity(plant):
        return open_loop_growth(equation_of(plant))
    growth = plant_spectrum(plant).growth
    return (
        growth if abs(growth) > 1e-9 * equation_of(plant).typical_rate else 0.0
    )  # a conserved mass


def _truncation(
    plant: Plant, modes: int, controller: ControllerLike | None, actuators: Any, sensors: Any
) -> LinearModel:
    if controller is None:
        about = 0 if terms_of(plant).is_nonlinear else None
        controller = Plant._open_loop(plant, actuators=actuators, sensors=sensors, about=about)
    elif actuators is not None or sensors is not None:
        raise InputError("controller", "has its own actuators and sensors; give it, or them")
    if not isinstance(controller, ControllerLike):
        raise InputError("controller", f"expected a Controller for {plant.states} states")
    return controller._model_of(plant, modes)
