"""A finite model of a system, for other tools."""

import itertools

from ..base.errors import InputError
from ..spectral.convergence import MAX_MODEL_SIZE, pace_of
from .finite import finite_model
from .plant import irregularity, medium_of
from .remainder import Remainder
from .sensors import Sensors
from .statespace import Matrices
from .system import System


def exported(system: System, count: int, rate: float) -> Matrices:
    if irregularity(system.plant) and not system.sensors.modes:
        for level in itertools.count():
            if (finite := finite_model(system, rate, level)) is None:
                raise InputError(
                    "modes", f"the model would be past the limit of {MAX_MODEL_SIZE:,} unknowns"
                )
            if level and len(finite.a) >= count * system.plant.states:
                return finite[:4]
    a, b, c, d = system.truncation(count)
    if isinstance(system.sensors, Sensors):
        d = Remainder(system, -rate or pace_of(medium_of(system.plant))).at_centre(count)[0]
    return a, b, c, d
