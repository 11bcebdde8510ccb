"""Steady states of the full model, and their branches."""

from .branch import BranchData, followed_branch
from .equations import Held
from .finding import operating_point, read_bias, read_guess

__all__ = ["BranchData", "Held", "followed_branch", "operating_point", "read_bias", "read_guess"]
