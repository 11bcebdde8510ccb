"""The plant that is simulated, with what drives it and what lies between it and the controller."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..design.base import (
    Array,
    Curve,
    Features,
    Formula,
    InputError,
    formula_features,
    operand_count,
    union,
)
from ..design.base import checks as check
from ..design.model import Plant, coefficient_table, equation_of, with_equation
from ..design.spectral import Equation
from .actual import Actual, Transmission
from .signals import Signals, compiled_formula, is_zero

_JUMPS = {"sign", "step", "floor", "ceil", "<", "<=", ">", ">=", "==", "!="}


@dataclass(frozen=True, eq=False)
class Physics:
    """An `Actual` checked against a plant, with the plant's values filled in."""

    plant: Plant  # the linear part of what is simulated
    transmission: Transmission
    nonlinear: list[Formula]  # empty for a linear plant
    signals: Signals

    @classmethod
    def of(cls, plant: Plant, actual: Actual, signals: Signals) -> "Physics":
        m = plant.states
        length = plant.length
        own = equation_of(plant)

        def diagonal(name: str) -> list[Curve]:
            if (given := getattr(actual, name)) is None:
                return getattr(own, name)
            key = f"actual.{name}"
            return [
                Curve.read(e, length, key) for e in check.flat(check.diagonal(given, key), key, m)
            ]

        reaction = own.reaction
        terms = []
        if actual.reaction is not None:
            table = check.square(actual.reaction, "actual.reaction", m)
            reaction = [[Curve.read(e, length, "actual.reaction") for e in row] for row in table]
        if actual.nonlinear is not None:
            key = "actual.nonlinear"
            names = ["x", "t", "l", *(f"z{c + 1}" for c in range(m))]
            terms = [compiled_formula(e, key, names) for e in check.flat(actual.nonlinear, key, m)]
        equation = own
        if any(given is not None for given in (actual.diffusion, actual.velocity, actual.reaction)):
            equation = Equation(
                length, diagonal("diffusion"), diagonal("velocity"), reaction, own.ends
            )
            for c in set(own.mobile) ^ set(equation.mobile):
                raise InputError(
                    "actual.diffusion",
                    f"entry {c + 1} must be {'positive' if c in own.mobile else 'zero'}, as the "
                    "plant's is",
                )
            equation.require_sound()
        nonlinear = [] if all(map(is_zero, terms)) else terms
        return cls(with_equation(plant, equation), Transmission.of(actual), nonlinear, signals)

    @property
    def equation(self) -> Equation:
        return equation_of(self.plant)

    @cached_property
    def is_timed(self) -> bool:
        return any("t" in term.variables for term in (*self.nonlinear, *self.signals.formulas))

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
        """Whether they may jump as it changes."""
        return any(map(_jumps_with_state, self.nonlinear))

    @cached_property
    def active_terms(self) -> list[Formula]:
        """Up to the last state that has a nonlinear term, or occurs in one."""
        terms = self.nonlinear
        names = {name for term in terms for name in term.variables}
        used = [c for c, term in enumerate(terms, 1) if f"z{c}" in names or not is_zero(term)]
        return terms[: max(used, default=0)]

    def term_features(self, name: str, stop: float, **given: float) -> Features:
        """Of the nonlinear terms, along x or t."""
        known = (("l", self.plant.length), *given.items())
        return union(formula_features(term, name, stop, known) for term in self.nonlinear)

    def nonlinear_at(self, x: Array, t: float | Array, z: Array) -> Array:
        """[state, x]."""
        states = {f"z{c + 1}": row for c, row in enumerate(z)}
        return np.array([term(x=x, t=t, l=self.plant.length, **states) for term in self.nonlinear])

    def differences(self, model: Plant) -> list[str]:
        """The names of the coefficients that are not the model's."""
        own, other = (
            {
                "diffusion": m.diffusion,
                "velocity": m.velocity,
                "reaction": itertools.chain(*m.reaction),
            }
            for m in (self.equation, equation_of(model))
        )
        return [
            name for name in own if [e.given for e in own[name]] != [e.given for e in other[name]]
        ]

    def table(self, model: Plant) -> dict[str, Any]:
        """The [actual] table: what differs from `model`. It is empty if nothing does."""
        coefficients = coefficient_table(self.equation)
        table = {name: coefficients[name] for name in self.differences(model)}
        table |= {
            "nonlinear": [term.text for term in self.nonlinear],
            **self.transmission._asdict(),
        }
        table = {key: value for key, value in table.items() if value and key != "seed"}
        return table | ({"seed": self.transmission.seed} if self.transmission.noise else {})


def _jumps_with_state(term: Formula) -> bool:
    stack: list[bool] = []
    for kind, name in term.program:
        depends = [stack.pop() for _ in range(operand_count(kind, name))]
        stack.append(any(depends) or (kind == "variable" and name[0] == "z"))
        if stack[-1] and name in _JUMPS:
            return True
    return False
