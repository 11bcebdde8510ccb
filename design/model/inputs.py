"""Actuators, from what the user wrote."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Field, Fields, Numbers, Table
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.formula import parse
from ..base.profile import fitted
from .actuators import (
    SIDES,
    Actuators,
    BoundaryInput,
    Scattered,
    Shapes,
    Tiling,
    as_tiling,
    interval,
)
from .plant import Plant, equation_of

_KEY = "actuators"


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """One input u, on one state. Give exactly one of `over`, `shape` and `end`.

    A dictionary with the same keys serves wherever an `Actuator` does.

    Args:
        state: The state that it drives, counted from 1; by default the plant's `actuated`.
        over: An interval, on which u is added to that state's equation.
        shape: A formula in x or a callable b, for the term b(x)·u.
        end: "left" or "right", to add u to the value of that end.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> rd.design_controller(plant, 1, actuators=[rd.Actuator(end="left")]).actuators
        [{'state': 1, 'end': 'left'}]
    """

    state: int | None = None
    over: Numbers | None = None
    shape: Field | None = None
    end: str | None = None


ActuatorList = Fields | Actuator | Table | Sequence[Actuator | Table | Field | Numbers]


def is_placement(value: Any) -> bool:
    """Whether it asks a design to place the actuators."""
    return isinstance(value, Mapping) and not {"over", "shape", "end"} & {
        str(name).strip().lower() for name in value
    }


def read_actuators(value: Any, plant: Plant) -> Actuators:
    """From "boundary", or a list of intervals, formulas in x, callables and `Actuator`s."""
    length = plant.length
    if isinstance(value, str) and value.strip().lower() == "boundary":
        value = [Actuator(end="right")]
    elif isinstance(value, str) and "[" in value:
        value = check.rows(value, _KEY)
    elif isinstance(value, str | Actuator | Mapping) or callable(value):
        value = [value]
    if not check.is_sequence(value):
        raise InputError(_KEY, f"expected a list of intervals or formulas, got {check.show(value)}")
    if len(value) > check.MAX_MODES:
        with suppress(ValueError, TypeError):
            if np.array_equal(value, (tiling := Tiling(length, len(value))).bounds[1]):
                return tiling
        raise InputError(_KEY, f"{len(value):,} is past the limit of {check.MAX_MODES:,}")
    read = [_one(entry, number, plant) for number, entry in enumerate(value, 1)]
    states, shapes, labels = zip(*read, strict=True) if read else ((), (), ())
    actuated = plant.actuated - 1
    if set(states) <= {actuated} and not any(isinstance(shape, str) for shape in shapes):
        return as_tiling(Shapes(shapes, labels), length)
    is_flux = (1, actuated) in equation_of(plant).fluxes  # which the paper's laws do not cover
    if states == (actuated,) and shapes == ("right",) and not is_flux:
        return BoundaryInput()
    return Scattered(shapes, labels, states)


def _one(entry: Any, number: int, plant: Plant) -> tuple[int, Any, Any]:
    """Its state, its shape, and its label. On the actuated state, the label is the short form."""
    state = plant.actuated
    kind = "over" if check.is_sequence(entry) else "shape"
    if isinstance(entry, Actuator | Mapping):
        try:
            state, kind, entry = _parts(entry, plant)
        except InputError as error:
            raise InputError(_KEY, f"actuator {number}: {error.message}") from None
    if kind == "end":
        return state - 1, entry, {"state": state, kind: entry}
    shape: Any
    label: Any
    if kind == "over":
        shape = interval(entry, _KEY, plant.length)
        label = list(shape)
    elif isinstance(entry, str) or callable(entry):
        given = entry if callable(entry) else parse(entry, _KEY, ["x", "l"])
        shape = fitted(Curve(given, plant.length, _KEY), f"actuator {number}")
        label = f"<function {getattr(entry, '__name__', number)}>" if callable(entry) else entry
    else:
        raise InputError(
            _KEY,
            f"actuator {number} is {check.show(entry)}; write intervals as [[start, stop], ...]",
        )
    return state - 1, shape, label if state == plant.actuated else {"state": state, kind: label}


def _parts(entry: Any, plant: Plant) -> tuple[int, str, Any]:
    table = vars(entry) if isinstance(entry, Actuator) else entry
    given = check.table(table, _KEY, "a table", [item.name for item in fields(Actuator)])
    state = check.whole(given.pop("state", plant.actuated), _KEY, 1, 2**31)
    if state > plant.states:
        raise InputError(_KEY, f"the plant has {plant.states} state(s), got {state}")
    if len(given) != 1:
        raise InputError(_KEY, "give exactly one of over, shape and end")
    kind, value = given.popitem()
    if kind == "end":
        value = check.keyword(value, _KEY, SIDES)
    elif kind == "shape" and not (isinstance(value, str) or callable(value)):
        value = repr(check.number(value, _KEY))
    return state, kind, value
