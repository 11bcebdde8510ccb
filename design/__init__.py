"""Plants, and controllers whose decay rate has been proved."""

from ._boundary import design_boundary
from ._cascade import Transformation, transformation
from ._controller import Controller
from ._distributed import design_distributed
from ._errors import DesignError, InputError, RdcascadeError, RdcascadeWarning
from ._observer import best_dynamic_rate
from ._plant import Plant

__all__ = [
    "Controller",
    "DesignError",
    "InputError",
    "Plant",
    "RdcascadeError",
    "RdcascadeWarning",
    "Transformation",
    "best_dynamic_rate",
    "design_boundary",
    "design_distributed",
    "transformation",
]
