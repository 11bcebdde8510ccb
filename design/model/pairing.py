"""Put a controller on a plant, which need not be the one that it was designed for."""

from typing import Any

import numpy as np

from ..base import checks as check
from ..base.errors import InputError
from .controller import Controller
from .law import Law
from .plant import equation_of, require_plant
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
    own, other = (
        (p.states, p.length, equation_of(p).ends, equation_of(p).mobile, p.actuated)
        for p in (plant, controller.plant)
    )
    if own != other:
        raise InputError(
            "controller",
            "it was designed for a plant with another number of states, length, ends or "
            "actuated state; only the coefficients may differ",
        )
    return controller._system, controller._law
