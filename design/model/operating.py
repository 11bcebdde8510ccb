"""A steady state that a loop holds, and the plant's linearisation about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..base.algebra import call, derivative, number, with_values
from ..base.aliases import Array
from ..base.caching import cached_property
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.features import SMOOTH, Features, formula_features
from ..base.formula import Formula
from ..base.parameters import state_variables
from ..base.profile import ORDER, Profile, rule_of
from ..spectral.equation import Equation
from .actuators import Shapes
from .plant import Plant, equation_of, terms_of, with_equation
from .sensors import Sensors
from .system import System
from .terms import holds_state

_RESOLVED = 1e-6  # a term of a profile's series that is smaller needs no node of a model


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    plant: Plant  # as it was written
    profiles: tuple[Profile, ...]  # z̄; one that is uniform has a single coefficient
    bias: Array  # the inputs that hold it; empty where all are zero
    guess: Any = None  # as a scenario writes it

    def __reduce__(self) -> tuple[Any, ...]:
        return OperatingPoint, (self.plant, self.profiles, self.bias, self.guess)

    def __call__(self, x: Array) -> Array:
        """[state, x]."""
        inside = np.clip(x, 0, self.plant.length)
        return np.array([profile(inside) for profile in self.profiles])

    @cached_property
    def levels(self) -> dict[str, float]:
        """Of the states that are uniform."""
        pairs = zip(state_variables(self.plant.states), self.profiles, strict=True)
        return {name: float(p.coefficients[0, 0]) for name, p in pairs if p.coefficients.size == 1}

    @property
    def is_zero(self) -> bool:
        return not (self.bias.any() or any(own.coefficients.any() for own in self.profiles))

    @cached_property
    def sizes(self) -> Array:
        """The largest |z̄| of each state, about."""
        return np.array([np.abs(own.coefficients).sum(axis=1).max() for own in self.profiles])

    @cached_property
    def features(self) -> Features:
        """A panel that takes n terms of its series varies over about 4/n of its width."""
        found = SMOOTH
        for profile, size in zip(self.profiles, self.sizes, strict=True):
            is_needed = np.abs(profile.coefficients) > _RESOLVED * size
            degrees = (is_needed * np.arange(is_needed.shape[1])).max(axis=1)
            panels = np.column_stack([profile.edges[:-1], profile.edges[1:]])[degrees > 1]
            found |= Features(
                panels=panels, scales=4 * np.diff(panels)[:, 0] / degrees[degrees > 1]
            )
        return found

    def slope(self, state: int, x: Array) -> Array:
        profile = self.profiles[state]
        series = legendre.legder(profile.coefficients, axis=1) * 2 / np.diff(profile.edges)[:, None]
        return Profile(profile.edges, series, 0.0)(np.clip(x, 0, self.plant.length))

    def variables(self, x: Array) -> dict[str, Any]:
        """For a formula that is taken in this state, which is that of t = 0."""
        states = zip(state_variables(self.plant.states), self(x), strict=True)
        return {"x": x, "t": 0.0, "l": self.plant.length, **dict(states)}

    def readings(self, system: System) -> Array:
        """What the system's sensors, or its modes, read of it."""
        sensors = system.sensors
        geometry = system.equation.geometry
        cuts = np.concatenate([profile.edges for profile in self.profiles])
        if not isinstance(sensors, Sensors):
            if self.is_zero:
                return np.zeros(system.readings)
            projections = Shapes(self.profiles, ()).project(system.modes)[0]
            return projections.ravel()
        found = []
        for state, shape in zip(sensors.states, sensors.shapes, strict=True):
            x, weights = rule_of(shape, np.unique(cuts), ORDER + 1)
            areas = 1.0 if isinstance(shape, float) else geometry.area(x)
            found.append(weights * areas @ self(x)[state])
        return np.array(found) * sensors.scales_in(geometry)

    def norms(self) -> Array:
        """Of each state."""
        cuts = np.unique(np.concatenate([profile.edges for profile in self.profiles]))
        x, weights = rule_of((0.0, self.plant.length), cuts, ORDER + 1)
        return np.sqrt(self(x) ** 2 @ (weights * equation_of(self.plant).geometry.area(x)))

    @cached_property
    def linear(self) -> Plant:
        """The plant for small departures from this state."""
        return with_equation(self.plant, _linearised(self))


@dataclass(frozen=True, eq=False)
class _AtPoint:
    """A coefficient of the linearised plant: `base` + formula(x, z̄), or formula(x, z̄)·z̄_x."""

    point: OperatingPoint
    formula: Formula
    base: Curve | None = None
    sloping: int | None = None  # the state whose slope it is multiplied by

    def __call__(self, x: Any) -> Array:
        x = np.asarray(x, dtype=float)
        values = self.formula(**self.point.variables(x))
        if self.sloping is not None:
            values = values * self.point.slope(self.sloping, x)
        return values + self.base(x) if self.base else values


def _curve(point: OperatingPoint, formula: Formula, key: str, base: Curve | None = None) -> Curve:
    """A number where it can be, since the proofs take only those."""
    length = point.plant.length
    formula = with_values(formula, point.levels | {"t": 0.0, "l": length})
    if base and isinstance(base.given, float):
        formula = Formula(formula.text, call("+", formula.program, number(base.given)))
        base = None
    if not formula.variables and base is None:
        return Curve(_finite(formula(), formula, key), length, key)
    features = formula_features(formula, "x", length, ()) | (base.features if base else SMOOTH)
    if holds_state(formula):
        features |= point.features
    return Curve(_AtPoint(point, formula, base), length, key, features)


def _finite(value: Any, formula: Formula, key: str) -> float:
    if not np.isfinite(value):
        raise InputError(
            key, f"{formula.text!r} has no finite slope in the steady state, so no linearisation"
        )
    return float(value)


def _linearised(point: OperatingPoint) -> Equation:
    equation = equation_of(point.plant)
    terms = terms_of(point.plant)
    if not terms.is_nonlinear and not equation.is_frozen:
        return equation
    names = state_variables(point.plant.states)
    reaction = [list(row) for row in equation.reaction]
    for c, source in enumerate(terms.sources):
        for k, name in enumerate(names):
            if name in source.variables:
                reaction[c][k] = _curve(
                    point, derivative(source, name), "nonlinear", reaction[c][k]
                )
    equation = replace(
        equation,
        diffusion=_replaced(point, equation.diffusion, terms.diffusion),
        velocity=_replaced(point, equation.velocity, terms.velocity),
        reaction=reaction,
        drift=_drift(point),
        is_frozen=False,
    )
    for c in terms.diffusion:
        if equation.diffusion[c].given == 0:
            raise InputError("diffusion", f"entry {c + 1} is zero in the steady state")
    equation.require_sound()
    return _with_ends(point, equation) if equation.ends else equation


def _replaced(
    point: OperatingPoint, curves: list[Curve], formulas: Mapping[int, Formula]
) -> list[Curve]:
    return [
        _curve(point, formulas[c], curve.key) if c in formulas else curve
        for c, curve in enumerate(curves)
    ]


def _drift(point: OperatingPoint) -> dict[tuple[int, int], Curve]:
    """A change of z changes D(z), and with it the steady flux: by (∂D_c/∂z_k)·z̄_c′·δz_k."""
    length = point.plant.length
    names = state_variables(point.plant.states)
    found = {}
    for c, formula in terms_of(point.plant).diffusion.items():
        for k, name in enumerate(names):
            if name in formula.variables and names[c] not in point.levels:
                own = _AtPoint(point, derivative(formula, name), sloping=c)
                found[c, k] = Curve(own, length, "diffusion", point.features)
    return found


def _with_ends(point: OperatingPoint, equation: Equation) -> Equation:
    """An end value that holds z changes γ₁, and couples the states if it holds another's."""
    m = point.plant.states
    couplings = np.zeros((2, m, m))
    for side, formulas in enumerate(terms_of(point.plant).end_values):
        variables = point.variables(np.array(side * equation.length))
        key = ("left_value", "right_value")[side]
        for c, formula in enumerate(formulas):
            for k, name in enumerate(state_variables(m) if c in equation.mobile else ()):
                slope = derivative(formula, name)(**variables)
                couplings[side, c, k] = _finite(slope, formula, key)
    ends = np.array(equation.ends)
    own = np.einsum("scc->sc", couplings)
    ends[..., 0] -= own * equation.value_scales
    own[...] = 0
    if not ends.any(axis=2).all():
        raise InputError("about", "an end condition says nothing of z in this steady state")
    return replace(
        equation,
        ends=tuple(tuple((g1, g2) for g1, g2 in side) for side in ends.tolist()),
        couplings=couplings if couplings.any() else None,
    )
