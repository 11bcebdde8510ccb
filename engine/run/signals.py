"""What drives a run from outside, as formulas in t."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..design.base import Array, Formula, InputError, formula_features, state_variables
from ..design.base import checks as check
from ..design.model import Law, Plant, compiled_formula, equation_of, is_zero, require_end

_POLE_GROWTH = 70  # a hundred times nearer, 1/t has grown a hundredfold and 1/√t tenfold
_CHECKED_TIMES = 257  # a prime, so that they fall in step with no period


class Signals(NamedTuple):
    """Each is empty where all of it is zero."""

    input: tuple[Formula, ...] = ()
    setpoint: tuple[Formula, ...] = ()
    left_value: tuple[Formula, ...] = ()
    right_value: tuple[Formula, ...] = ()

    @classmethod
    def read(cls, table: Mapping[str, Any], plant: Plant, law: Law | None) -> "Signals":
        """Without a law, the numbers of inputs and of readings are not checked."""
        wanted = [(law and law.inputs, "input"), (law and law.measured, "reading")]
        found = []
        for key, (count, owner) in zip(
            SIGNAL_KEYS, wanted + [(plant.states, "state")] * 2, strict=True
        ):
            entries = [] if table.get(key) is None else check.flat(table[key], key)
            if entries and count == 0:
                raise InputError(
                    key,
                    f"the loop has no {owner}s; for an open loop with actuators and sensors, use "
                    'method = "given", or rd.linear_controller',
                )
            if entries and count not in (None, len(entries)):
                raise InputError(
                    key, f"expected {count} entries, one for each {owner}, got {len(entries)}"
                )
            variables = ["t", *state_variables(plant.states)] if owner == "state" else ["t"]
            formulas = tuple(compiled_formula(entry, key, variables) for entry in entries)
            equation = equation_of(plant)
            if (
                owner == "state"
                and formulas
                and not (equation.ends and all(map(is_zero, formulas)))
            ):
                require_end(equation, int(key == "right_value"), key, "value")
            found.append(() if all(map(is_zero, formulas)) else formulas)
        return cls(*found)

    @property
    def formulas(self) -> list[Formula]:
        return list(dict.fromkeys(itertools.chain(*self)))

    @property
    def has_end_values(self) -> bool:
        return bool(self.left_value or self.right_value)

    def end_values(self, t: Array, states: int) -> Array:
        """[t, end, state]."""
        values = np.zeros((len(t), 2, states))
        for end, formulas in enumerate(self[2:]):
            for c, formula in enumerate(formulas):
                values[:, end, c] = formula(t=t)
        return values

    def require_finite(self, t_end: float) -> None:
        t = (np.arange(_CHECKED_TIMES) + 0.382) * (t_end / _CHECKED_TIMES)
        for key, formulas in self._asdict().items():
            for formula in dict.fromkeys(formulas):
                if not (is_finite := np.isfinite(formula(t=t))).all():
                    time = t[is_finite.argmin()]
                    raise InputError(key, f"{formula.text!r} is not finite at t = {time:.6g}")
                if (pole := _pole(formula, t_end)) is not None:
                    raise InputError(key, f"{formula.text!r} has a pole at t = {pole:.6g}")

    def table(self) -> dict[str, list[str]]:
        return {key: [f.text for f in own] for key, own in self._asdict().items() if own}


SIGNAL_KEYS = Signals._fields


def _pole(formula: Formula, t_end: float) -> float | None:
    """A time at which it grows like 1/t or faster, and so has no integral."""
    if "t" not in formula.variables:
        return None
    times = formula_features(formula, "t", t_end, ()).jumps
    for side in (-1, 1):
        inside = times[np.abs(times / t_end + side * 1e-8 - 0.5) < 0.5]
        far, near = (np.abs(formula(t=inside + side * gap * t_end)) for gap in (1e-8, 1e-10))
        if (is_pole := (near > _POLE_GROWTH * far) & (far > 0)).any():
            return float(inside[is_pole.argmax()])
    return None
