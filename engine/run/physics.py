"""The plant that is simulated, with what drives it and what lies between it and the controller.

Where a steady state z̄ is held, the solvers follow the departure z − z̄. Followed itself, z would
settle in the mesh's own steady state, and a small departure would be lost in that error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..design.base import (
    Array,
    Features,
    Formula,
    InputError,
    Lookup,
    formula_features,
    operand_count,
    state_variables,
    union,
)
from ..design.base.algebra import ZERO, plus, shifted
from ..design.model import (
    Law,
    OperatingPoint,
    Plant,
    System,
    Terms,
    as_written,
    equation_of,
    holds_state,
    is_zero,
    names_of,
    parameter_table,
    read_formulas,
    terms_of,
)
from ..design.spectral import Equation
from .actual import COEFFICIENTS, Actual, Transmission
from .frozen import linear_part
from .signals import Signals

_JUMPS = {"sign", "step", "floor", "ceil", "<", "<=", ">", ">=", "==", "!="}
_NOTHING = Formula("0", ZERO)


@dataclass(frozen=True, eq=False)
class Physics:
    """An `Actual` checked against a plant, with the plant's values filled in."""

    whole: Plant  # as it is simulated, but for the `added` terms
    plant: Plant  # its linear part
    transmission: Transmission
    added: tuple[Formula, ...]  # actual.nonlinear
    given: Signals  # as they were written
    point: OperatingPoint | None = None  # the state that is held, unless that is zero
    steady_readings: Array | None = None

    @classmethod
    def of(
        cls, whole: Plant, actual: Actual, signals: Mapping[str, Any], law: Law | None, data: Array
    ) -> "Physics":
        """`data` is [state, x]: some values that the state will take."""
        m = whole.states
        with names_of(whole):
            variables = ["x", "t", "l", *state_variables(m)]
            added = read_formulas(actual.nonlinear, "actual.nonlinear", m, variables)
            given = Signals.read(signals, whole, law)
        return cls(whole, linear_part(whole, data, given), Transmission.of(actual), added, given)

    def holding(self, point: OperatingPoint | None, system: System) -> "Physics":
        if point is None or point.is_zero:
            return self
        readings = point.readings(system) if self.given.setpoint else None
        return replace(self, point=point, steady_readings=readings)

    @property
    def equation(self) -> Equation:
        return equation_of(self.plant)

    @property
    def terms(self) -> Terms:
        return terms_of(self.whole)

    # What is added inside the domain, and at its ends.

    @cached_property
    def is_unbalanced(self) -> bool:
        """Whether the held state is no steady state of the solvers' linear part."""
        if self.point is None:
            return False
        return bool(self.differences(self.point.plant) or self.obstacle)

    @cached_property
    def nonlinear(self) -> list[Formula]:
        """For each state; empty if nothing is added to any."""
        found = _summed(self.terms.sources, self.added)
        is_balanced_by_terms = self.point and terms_of(self.point.plant).sources
        if not found and (self.is_unbalanced or is_balanced_by_terms):
            return [_NOTHING] * self.plant.states
        return list(found)

    @cached_property
    def _end_values(self) -> list[tuple[Formula, ...]]:
        """Those of the plant and of the run together, for each side."""
        given = self.given.left_value, self.given.right_value
        return list(map(_summed, self.terms.end_values, given))

    @cached_property
    def end_terms(self) -> dict[tuple[int, int], Formula]:
        """The values at the (side, state) whose condition is not linear, or changes its flux with
        D.
        """
        found = {}
        equation = self.equation
        for side, conditions in enumerate(equation.ends):
            for c in equation.mobile:
                value = self._end_values[side][c] if self._end_values[side] else _NOTHING
                g1, g2 = conditions[c]
                has_flux = g2 and (g1 or not is_zero(value)) and (side, c) not in equation.fluxes
                if holds_state(value) or (has_flux and c in self.terms.diffusion):
                    found[side, c] = value
        return found

    @cached_property
    def steady_end_values(self) -> Array:
        """[side, state]: the model's, in the held state."""
        values = np.zeros((2, self.plant.states))
        if self.point:
            for side, formulas in enumerate(terms_of(self.point.plant).end_values):
                variables = self.point.variables(np.array(side * self.plant.length))
                values[side] = [formula(**variables) for formula in formulas] or 0
        return values

    @cached_property
    def signals(self) -> Signals:
        """As the solvers take them: as departures, and without the `end_terms`."""
        if not (self.point or self.terms.formulas or self.end_terms):
            return self.given
        m = self.plant.states
        sides = []
        for side, formulas in enumerate(self._end_values):
            pairs = enumerate(
                zip(formulas or [_NOTHING] * m, self.steady_end_values[side], strict=True)
            )
            own = tuple(
                _NOTHING
                if (side, c) in self.end_terms or c not in self.equation.mobile
                else shifted(formula, -steady)
                for c, (formula, steady) in pairs
            )
            sides.append(() if all(map(is_zero, own)) else own)
        setpoint = self.given.setpoint
        if setpoint and self.steady_readings is not None:
            setpoint = tuple(map(shifted, setpoint, -self.steady_readings))
        return Signals(self.given.input, setpoint, *sides)

    @cached_property
    def formulas(self) -> list[Formula]:
        """All that may hold z, as opposed to the signals."""
        terms = self.terms
        changing = [*terms.diffusion.values(), *terms.velocity.values()]
        return [*self.nonlinear, *changing, *self.end_terms.values()]

    @property
    def obstacle(self) -> str:
        """What only steps that linearise can take; empty if there is nothing."""
        if self.equation.is_frozen:
            return "a diffusion or a velocity that changes during the run"
        return "an end value that holds the state" if self.end_terms else ""

    @cached_property
    def is_timed(self) -> bool:
        return any("t" in term.variables for term in (*self.formulas, *self.signals.formulas))

    @cached_property
    def reacting_states(self) -> list[int]:
        """Those on which the nonlinear terms depend."""
        names = {name for term in self.nonlinear for name in term.variables}
        return [c for c in range(self.plant.states) if f"z{c + 1}" in names]

    @property
    def reacts(self) -> bool:
        return bool(self.reacting_states)

    @cached_property
    def switches(self) -> bool:
        """Whether the nonlinear terms or the end values may jump as the state changes."""
        return any(map(_jumps_with_state, (*self.nonlinear, *self.end_terms.values())))

    @cached_property
    def active_terms(self) -> list[Formula]:
        """Up to the last state that has a nonlinear term, or occurs in one."""
        terms = self.nonlinear
        if self.point:
            return terms
        names = {name for term in terms for name in term.variables}
        used = [c for c, term in enumerate(terms, 1) if f"z{c}" in names or not is_zero(term)]
        return terms[: max(used, default=0)]

    def term_features(self, name: str, stop: float, **given: float) -> Features:
        """Of the nonlinear terms along x, or of all `formulas` along t."""
        known = (("l", self.plant.length), *given.items())
        terms = self.nonlinear if name == "x" else self.formulas
        return union(formula_features(term, name, stop, known) for term in terms)

    def steady_at(self, x: Array) -> Array:
        """[state, x]."""
        return self.point(x) if self.point else np.zeros((self.plant.states, *x.shape))

    def nonlinear_at(self, x: Array, t: float | Array, departure: Array) -> Array:
        """[state, x]: what they add to z_t."""
        steady = self.steady_at(x)
        states = {f"z{c + 1}": row + steady[c] for c, row in enumerate(departure)}
        pairs = zip(self.nonlinear, self.equation.capacity_at(x).T, strict=True)
        return np.array(
            [term(x=x, t=t, l=self.plant.length, **states) / own for term, own in pairs]
        )

    def limits(self, inputs: int) -> Array:
        """[(low, high), input], as departures from the bias."""
        bias = self.point.bias if self.point and self.point.bias.any() else 0.0
        return self.transmission.limits(inputs) - bias

    # How it differs from the model.

    def differences(self, model: Plant) -> list[str]:
        """The names of the coefficients that are not the model's, and "parameters"."""
        if self.whole is model:
            return []

        def entries(plant: Plant, name: str) -> list[Any]:
            given = getattr(plant, name).ravel().tolist()
            return [entry if callable(entry) else as_written(entry) for entry in given]

        found = [name for name in COEFFICIENTS if entries(self.whole, name) != entries(model, name)]
        return found + ["parameters"] * (self.whole.parameters != model.parameters)

    def changed_parameters(self, model: Plant) -> dict[str, Any]:
        own = self.whole.parameters
        return {name: value for name, value in own.items() if value != model.parameters.get(name)}

    def table(self, model: Plant, rig: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The [actual] table: what differs from `model` and its `rig`. It may be empty."""
        expected = {key: as_written(value) for key, value in (rig or {}).items()}
        names = [name for name in self.differences(model) if name in COEFFICIENTS]
        table = {name: as_written(getattr(self.whole, name).tolist()) for name in names}
        table |= {
            "parameters": parameter_table(self.changed_parameters(model)),
            "nonlinear": [term.text for term in self.added],
            **{name: as_written(value) for name, value in self.transmission._asdict().items()},
        }
        table = {
            key: value
            for key, value in table.items()
            if key != "seed" and (value != expected[key] if key in expected else value)
        }
        return table | ({"seed": self.transmission.seed} if self.transmission.noise else {})

    def require_fit(self, system: System) -> None:
        """Of its inputs."""
        self.limits(len(system.actuators))
        for j, side in system.actuators.ends.items():
            state = int(system.input_states[j])
            has_slope = (
                self.equation.ends[side][state][1] and (side, state) not in self.equation.fluxes
            )
            if has_slope and state in self.terms.diffusion:
                raise InputError(
                    "actuators",
                    f"input {j + 1} sets z_x at an end, which cannot go with a diffusion that "
                    'changes during the run; make that end a "flux" end',
                )


def _summed(one: tuple[Formula, ...], other: tuple[Formula, ...]) -> tuple[Formula, ...]:
    return tuple(map(plus, one, other)) if one and other else one or other


def _jumps_with_state(term: Formula) -> bool:
    stack: list[bool] = []
    for kind, name in term.program:
        depends = [stack.pop() for _ in range(operand_count(kind, name))]
        stack.append(any(depends) or (kind == "variable" and name[0] == "z"))
        if stack[-1] and (len(name.jumps) if isinstance(name, Lookup) else name in _JUMPS):
            return True
    return False
