"""The plant that is simulated, from the model of the design and what is said to differ."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..design.base import InputError
from ..design.base import checks as check
from ..design.model import Plant, altered, equation_of
from .actual import COEFFICIENTS, Actual


def changed_plant(plant: Plant, actual: Actual) -> Plant:
    given = {name: getattr(actual, name) for name in (*COEFFICIENTS, "parameters")}
    return altered(plant, {name: value for name, value in given.items() if value is not None})


def simulated_plant(plant: Plant, actual: Actual) -> Plant:
    if equation_of(plant).drift or equation_of(plant).couplings is not None:
        raise InputError(
            "plant",
            "this linearisation has terms from D(z) or from coupled ends, which a run cannot take; "
            "simulate the plant that it came from",
        )
    whole = changed_plant(plant, actual)
    if whole is plant:
        return plant
    own = equation_of(plant)
    other = equation_of(whole)
    for c in set(own.mobile) ^ set(other.mobile):
        raise InputError(
            "actual.diffusion",
            f"entry {c + 1} must be {'positive' if c in own.mobile else 'zero'}, as the plant's is",
        )
    has_same_ends = np.array_equal(np.equal(own.ends, 0), np.equal(other.ends, 0))
    if own.length != other.length or not has_same_ends:
        raise InputError(
            "actual.parameters",
            "may not change the length, or the kind of an end; give another plant",
        )
    return whole


def as_difference(
    model: Plant, plant: Plant, actual: Actual, signals: Mapping[str, Any]
) -> tuple[Actual, dict[str, Any]]:
    """What must be said of `model` to make it `plant`, so that a result can hold that."""
    if plant.parameters.keys() != model.parameters.keys() or plant.names != model.names:
        raise InputError(
            "plant",
            "must have the parameters and the names of the plant that the controller is for",
        )
    changes: dict[str, Any] = {
        name: getattr(plant, name) for name in COEFFICIENTS if getattr(actual, name) is None
    }
    parameters = {**simulated_plant(plant, actual).parameters}
    terms = _terms(plant.nonlinear, model.nonlinear, actual.nonlinear, "actual.nonlinear")
    ends = {
        key: _terms(getattr(plant, key), getattr(model, key), signals.get(key), key)
        for key in ("left_value", "right_value")
    }
    return replace(actual, **changes, parameters=parameters, nonlinear=terms), {**signals, **ends}


def _terms(own: Any, of_model: Any, added: Any, key: str) -> Any:
    """own − of_model + added."""
    if own == of_model:
        return added
    count = len(own or of_model)
    parts = [
        [0] * count if p is None else check.flat(p, key, count) for p in (own, of_model, added)
    ]
    return [
        f"({first})" + f" - ({second})" * (second != 0) + f" + ({third})" * (third != 0)
        for first, second, third in zip(*parts, strict=True)
    ]
