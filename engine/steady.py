"""`steady_state`: where a plant rests, whether it stays there, and how that changes."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .design.base import Array, Fields, InputError, Number, Numbers, html_table, own_spelling
from .design.base import checks as check
from .design.model import ActuatorList, OperatingPoint, Plant, names_of, read_actuators
from .design.steady import BranchData, Held, followed_branch, operating_point, read_bias
from .summary import steady_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch:
    """Steady states along a parameter, in the order met. The parameter turns back at a fold.

    Attributes:
        parameter: Its name.
        values: Its value at each point.
        norms: ‖z‖ there.
        growth: The largest real part in the spectrum there.
        folds (list[float]): Its values at the folds.
        hopfs (list[float]): And where a complex pair crosses the imaginary axis.
        frequencies (list[float]): Of those pairs, in radians per unit time.
        branch_points (list[float]): And where a real pole crosses, but the branch goes straight on.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, nonlinear="a*exp(z1)", length=1, left="dirichlet",
        ...                  right="dirichlet", parameters={"a": 1})
        >>> round(rd.steady_state(plant).follow("a", 4).folds[0], 6)
        3.513831
    """

    parameter: str
    values: Array = field(repr=False)
    norms: Array = field(repr=False)
    growth: Array = field(repr=False)
    _data: BranchData = field(repr=False)

    def _at(self, kind: str) -> list[float]:
        return [event.value for event in self._data.events if event.kind == kind]

    @property
    def folds(self) -> list[float]:
        return self._at("fold")

    @property
    def hopfs(self) -> list[float]:
        return self._at("hopf")

    @property
    def frequencies(self) -> list[float]:
        return [event.frequency for event in self._data.events if event.kind == "hopf"]

    @property
    def branch_points(self) -> list[float]:
        return self._at("branch point")

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the bifurcation diagram, and below it the growth rate.

        Returns:
            The axes.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, nonlinear="a*exp(z1)", length=1, left="dirichlet",
            ...                  right="dirichlet", parameters={"a": 1})
            >>> rd.steady_state(plant).follow("a", 2).plot()[-1].get_xlabel()
            'a'
        """
        from .plots.steady import draw_branch

        return draw_branch(self._data, self.parameter, ax)

    def _rows(self) -> dict[str, str]:
        rows = {
            "branch": f"{len(self.values)} points, from {self.parameter} = {self.values[0]:.6g} "
            f"to {self.values[-1]:.6g}",
            "folds": ", ".join(f"{value:.9g}" for value in self.folds) or "none",
        }
        pairs = zip(self.hopfs, self.frequencies, strict=True)
        rows["Hopf points"] = ", ".join(f"{v:.9g} (frequency {f:.6g})" for v, f in pairs) or "none"
        if self.branch_points:
            rows["branch points"] = ", ".join(f"{value:.9g}" for value in self.branch_points)
        return rows

    def _repr_html_(self) -> str:
        return html_table("Branch", self._rows())


def branch_of(name: str, held_at: Callable[[float], Held], span: Array, guess: Any) -> Branch:
    """`guess` is a function of x, with the key that it came under."""
    start, stop = span.tolist()
    if start == stop:
        raise InputError(name, f"the range must end elsewhere than it starts, at {start:g}")
    data = followed_branch(held_at, start, stop, guess)
    return Branch(
        parameter=name, values=data.values, norms=data.norms, growth=data.growth, _data=data
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyState:
    """A state in which a plant rests, to about 10⁻⁸.

    Attributes:
        x: Equally spaced positions.
        z: The state there, as [state, x].
        growth (float): The largest real part in the spectrum about it. It is unstable if that is
            positive.
        plant (Plant): The linearisation, whose state is the departure from this one.

    Examples:
        >>> import rdcascade as rd
        >>> rod = rd.Plant(1, length=1, left="dirichlet", right="flux", right_value=3)
        >>> round(float(rd.steady_state(rod).z[0, -1]), 8)
        3.0
    """

    x: Array = field(repr=False)
    z: Array = field(repr=False)
    _point: OperatingPoint = field(repr=False)
    _held: Held = field(repr=False)

    @property
    def plant(self) -> Plant:
        return self._point.linear

    @cached_property
    def growth(self) -> float:
        return self.plant.open_loop_growth

    def follow(self, parameter: str, stop: Number) -> Branch:
        """Follow its branch round any folds, while the parameter lies between its value and `stop`.

        Returns:
            The branch, with its folds and Hopf points to about 10⁻⁶.

        Raises:
            InputError: The plant has no such number among its parameters.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, nonlinear="a*exp(z1)", length=1, right="dirichlet",
            ...                  geometry="cylinder", parameters={"a": 1})
            >>> round(rd.steady_state(plant).follow("a", 3).folds[0], 6)
            2.0
        """
        plant = self._held.plant
        name = own_spelling(str(parameter), plant.parameters, "parameter")
        with names_of(plant):
            span = np.array([check.number(name, "parameter"), check.number(stop, "stop")])

        def held_at(value: float) -> Held:
            changed = replace(plant, parameters={**plant.parameters, name: value})
            return self._held._replace(plant=changed)

        return branch_of(name, held_at, span, (self._point, "guess"))

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
        """Draw each state against x.

        Returns:
            The axes, one for each state.

        Examples:
            >>> import rdcascade as rd
            >>> rod = rd.Plant(1, length=1, left="dirichlet", right="flux", right_value=3)
            >>> len(rd.steady_state(rod).plot())
            1
        """
        from .plots.steady import draw_steady

        return draw_steady(self._point, self.growth, ax)

    def _rows(self) -> dict[str, str]:
        verdict = "unstable" if self.growth > 0 else "stable" if self.growth < 0 else "neutral"
        return {
            "steady state": steady_words(self._point),
            "growth": f"{self.growth:.8g} ({verdict})",
        }

    def __repr__(self) -> str:
        return f"SteadyState({steady_words(self._point)})"

    def _repr_html_(self) -> str:
        return html_table("SteadyState", self._rows())


def held_plant(plant: Plant, actuators: Any, bias: Any) -> Held:
    with names_of(plant):
        is_driven = bias is not None and actuators is not None
        layout = read_actuators(actuators if is_driven else [], plant)
        return Held(plant, layout, read_bias(bias, len(layout)))


def found_state(held: Held, guess: Any, key: str, points: Any = 513) -> SteadyState:
    x = np.linspace(0, held.plant.length, check.whole(points, "points", 2, 2**24 + 1))
    point = operating_point(held, guess, key)
    return SteadyState(x=x, z=point(x), _point=point, _held=held)


def steady_state(
    plant: Plant,
    guess: Fields = 0,
    *,
    actuators: ActuatorList | None = None,
    bias: Numbers | None = None,
    points: int = 513,
) -> SteadyState:
    """Find the steady state that a guess leads to, whether it is stable or not.

    Whatever depends on t is taken at t = 0. Where the plant conserves a mass, that of the guess is
    kept.

    Args:
        plant: The model.
        guess: A number, a formula in x or a callable: one for each state, or one for all. Or an
            [m, k] array of equally spaced samples, such as the last frame of a run.
        actuators: As for `design_controller`.
        bias: Their constant inputs.
        points: How many positions `x` has.

    Returns:
        The state, with its growth rate and its linearisation.

    Raises:
        InputError: An argument cannot be used.
        DesignError: None was found; the message says how far the search got.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 0, 1, "dirichlet", "dirichlet", nonlinear="2*exp(z1)")
        >>> [round(rd.steady_state(plant, guess).growth, 3) for guess in (0, "3*sin(pi*x)")]
        [-7.208, 15.866]
    """
    return found_state(held_plant(plant, actuators, bias), guess, "guess", points)
