"""One file for each control law, and the two functions that choose among them."""

from .boundary import design_boundary
from .distributed import design_distributed
from .given import linear_controller
from .matrices import read_matrices
from .observer import best_dynamic_rate

__all__ = [
    "best_dynamic_rate",
    "design_boundary",
    "design_distributed",
    "linear_controller",
    "read_matrices",
]
