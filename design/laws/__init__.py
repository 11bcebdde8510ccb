"""One file for each control law, and the two functions that choose among them."""

from .boundary import design_boundary
from .distributed import design_distributed
from .entry import design_controller
from .given import linear_controller
from .holding import held_point
from .matrices import read_matrices
from .observer import best_dynamic_rate

__all__ = [
    "best_dynamic_rate",
    "design_boundary",
    "design_controller",
    "design_distributed",
    "held_point",
    "linear_controller",
    "read_matrices",
]
