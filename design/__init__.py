"""Plants, and controllers whose decay rate has been proved."""

from .base.errors import DesignError, InputError, RdcascadeError, RdcascadeWarning
from .laws.boundary import design_boundary
from .laws.distributed import design_distributed
from .laws.entry import design_controller
from .laws.given import linear_controller
from .laws.observer import best_dynamic_rate
from .laws.sylvester import Transformation, transformation
from .model.controller import Controller
from .model.inputs import Actuator
from .model.plant import Plant
from .model.sensors import Sensor

__all__ = [
    "Actuator",
    "Controller",
    "DesignError",
    "InputError",
    "Plant",
    "RdcascadeError",
    "RdcascadeWarning",
    "Sensor",
    "Transformation",
    "best_dynamic_rate",
    "design_boundary",
    "design_controller",
    "design_distributed",
    "linear_controller",
    "transformation",
]
