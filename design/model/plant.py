"""The plant."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks as check
from ..base.aliases import Array, Fields, Number, Numbers
from ..base.curve import Curve
from ..base.display import html_table
from ..base.errors import InputError
from ..spectral.convergence import Spectrum, open_spectrum
from ..spectral.equation import Equation
from ..spectral.modes import Modes
from ..spectral.tail import open_loop_growth
from .ends import Ends, as_written, conditions, read_ends
from .linear import LinearModel
from .statespace import control_system, scipy_system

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
    """The system z_t = (D z_x)_x − V z_x + Q z on (0, L), with D and V diagonal.

    Each coefficient is a number, a formula in x or a callable. With numbers, no velocity, every
    state diffusing and the same ends for all, the states share their eigenfunctions. The paper's
    laws, and every proof, need that.

    Args:
        diffusion: The diagonal of D, or D itself. An entry is positive, or 0 for a state that does
            not move; such a state has no ends and no velocity.
        reaction: Q, an m×m matrix.
        length: L.
        left: "dirichlet", "neumann", or (γ₁, γ₂) for γ₁ z + γ₂ z_x = 0; or one of those for each
            state. "periodic" on both sides joins the ends.
        right: Likewise, with z_x taken along +x at both ends.
        actuated: The state that takes the input, counted from 1.
        velocity: The diagonal of V; by default zero.

    Attributes:
        states (int): m.
        open_loop_growth (float): The largest real part in the open-loop spectrum.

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
    # `linear_controller`, which is built on plants, and so is handed down once it is defined.
    _open_loop: ClassVar[Callable[..., ControllerLike]]

    def __init__(
        self,
        diffusion: Fields,
        reaction: Fields,
        length: Number,
        left: Numbers | Sequence[Numbers],
        right: Numbers | Sequence[Numbers],
        actuated: int = 1,
        velocity: Fields | None = None,
    ) -> None:
        entries = check.diagonal(diffusion, "diffusion")
        size = check.positive(length, "length")
        if (m := len(entries)) > check.MAX_STATES:
            raise InputError("diffusion", f"{m} states is past the limit of {check.MAX_STATES}")
        d = [Curve.read(entry, size, "diffusion") for entry in entries]
        q = [
            [Curve.read(e, size, "reaction") for e in row]
            for row in check.square(reaction, "reaction", m)
        ]
        speeds = (
            [0.0] * m
            if velocity is None
            else check.flat(check.diagonal(velocity, "velocity"), "velocity", m)
        )
        v = [Curve.read(entry, size, "velocity") for entry in speeds]
        if (state := check.whole(actuated, "actuated", 1, check.MAX_STATES)) > m:
            raise InputError("actuated", f"the plant has {m} state(s), got {state}")
        ends = read_ends(left, "left", m), read_ends(right, "right", m)
        equation = Equation(size, d, v, q, conditions(*ends, [entry.given != 0 for entry in d]))
        equation.require_sound()
        for entry in equation.coefficients:
            if isinstance(entry.given, float) and abs(entry.given) > check.MAX_MAGNITUDE:
                raise InputError(entry.key, "its entries must lie between -1e100 and 1e100")
        fields = {"length": size, "left": ends[0], "right": ends[1], "actuated": state}
        self.__dict__.update(fields | _coefficient_fields(equation))

    def _parts(self) -> tuple[Any, ...]:
        d, q, v = (array.tolist() for array in (self.diffusion, self.reaction, self.velocity))
        return d, q, self.length, self.left, self.right, self.actuated, v

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self._parts() == other._parts()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts()  # through the constructor, which freezes the arrays

    def __hash__(self) -> int:
        return hash((self.length, *(entry.label for entry in equation_of(self).coefficients)))

    def _repr_html_(self) -> str:
        return html_table("Plant", plant_table(self))

    @property
    def states(self) -> int:
        return len(self.diffusion)

    @property
    def open_loop_growth(self) -> float:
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


def _as_array(entries: list[Curve]) -> Array:
    """Of floats, or else of the entries as given."""
    if all(entry.is_constant for entry in entries):
        return check.frozen([entry.given for entry in entries])
    array = np.empty(len(entries), dtype=object)
    array[:] = [entry.argument for entry in entries]
    array.flags.writeable = False
    return array


def equation_of(plant: Plant) -> Equation:
    return vars(plant)["_equation"]


def with_equation(plant: Plant, equation: Equation) -> Plant:
    """The plant with other coefficients, which must have been checked."""
    if equation is equation_of(plant):
        return plant
    changed = object.__new__(Plant)
    vars(changed).update(vars(plant) | _coefficient_fields(equation))
    return changed


def _coefficient_fields(equation: Equation) -> dict[str, Any]:
    m = len(equation.diffusion)
    return {
        "diffusion": _as_array(equation.diffusion),
        "reaction": _as_array([entry for row in equation.reaction for entry in row]).reshape(m, m),
        "velocity": _as_array(equation.velocity),
        "_equation": equation,
    }


def coefficient_table(equation: Equation) -> dict[str, Any]:
    return {
        "diffusion": [entry.label for entry in equation.diffusion],
        "velocity": [entry.label for entry in equation.velocity],
        "reaction": [[entry.label for entry in row] for row in equation.reaction],
    }


def plant_table(plant: Plant) -> dict[str, Any]:
    """The plant as a scenario's [plant] table."""
    table = {"length": plant.length, **coefficient_table(equation_of(plant))}
    if not equation_of(plant).flows:
        del table["velocity"]
    return table | {
        "left": as_written(plant.left),
        "right": as_written(plant.right),
        "actuated": plant.actuated,
    }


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
        controller = Plant._open_loop(plant, actuators=actuators, sensors=sensors)
    elif actuators is not None or sensors is not None:
        raise InputError("controller", "has its own actuators and sensors; give it, or them")
    if not isinstance(controller, ControllerLike):
        raise InputError("controller", f"expected a Controller for {plant.states} states")
    return controller._model_of(plant, modes)
