"""A finite model of a system, for other tools."""

import itertools

from ..base.errors import InputError
from ..spectral.convergence import MAX_MODEL_SIZE
from .galerkin import element_model, elements_of
from .head import modal_model
from .linear import LinearModel
from .plant import require_shared_modes
from .remainder import Remainder, model_of
from .sensors import Sensors
from .system import System


def exported(system: System, count: int) -> LinearModel:
    """With `count` modes, or at least as many nodes. Its states are in the units given."""
    system = system.as_given
    if system.equation.irregularity and not system.sensors.modes:
        for level in itertools.count(1):
            if (elements := elements_of(system, level)) is None:
                raise InputError(
                    "modes", f"the model would be past the limit of {MAX_MODEL_SIZE:,} unknowns"
                )
            if len(elements.free) >= count * system.plant.states:
                return element_model(system, elements)
    require_shared_modes(system.plant)
    if not isinstance(system.sensors, Sensors):
        return modal_model(system, count)
    # With no rate asked for, s = 0 may be a pole, so the steady share is taken to its right.
    centre = -system.rate if system.rate else system.typical_rate
    return model_of(system, count, Remainder(system, centre))
