"""Put a controller on a plant, which need not be the one that it was designed for."""

from typing import Any

import numpy as np

from ..base import checks as check
from ..base.errors import InputError
from ..base.parameters import Named
from .controller import Controller
from .ends import as_written
from .law import Law
from .plant import Plant, equation_of, require_plant
from .system import System


def loop_of(plant: Any, controller: Any) -> tuple[System, Law]:
    """The controller's model and its law, once they are seen to fit the plant."""
    require_plant(plant)
    if controller is None:
        return System.open(plant), Law.static(np.zeros((0, 0)), np.zeros((0, 0)))
    if not isinstance(controller, Controller):
        raise InputError(
            "controller", f"expected a Controller or None, got {check.show(controller)}"
        )
    if _form(plant) != _form(controller.plant):
        raise InputError(
            "controller",
            "it was designed for a plant with another number of states, length, geometry, ends or "
            "actuated state; only the coefficients may differ",
        )
    return controller._system, controller._law


def _form(plant: Plant) -> tuple[Any, ...]:
    """An end that is written with a parameter is the same end, whatever the value of that."""
    equation = equation_of(plant)
    sides = as_written((plant.left, plant.right))
    is_named = any(isinstance(own, Named) for own in _leaves((plant.left, plant.right)))
    ends = sides if is_named else (equation.ends, equation.fluxes)
    return plant.states, plant.length, equation.geometry, ends, equation.mobile, plant.actuated


def _leaves(value: Any) -> list[Any]:
    return [leaf for own in value for leaf in _leaves(own)] if isinstance(value, tuple) else [value]
