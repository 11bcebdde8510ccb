"""Plants that the user's own code drives, one period at a time."""

from .copies import Copies
from .single import Stepper

__all__ = ["Copies", "Stepper"]
