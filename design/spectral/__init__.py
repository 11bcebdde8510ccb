"""Eigenpairs and bounds on eigenvalues, from plain numbers."""

from .centres import Centres
from .convergence import pace_of
from .enclosure import accurate_poles
from .equation import Domain, Equation
from .medium import Medium
from .modes import Modes, eigenvalues_at, spread_over
from .tail import rough_count, slow_count

__all__ = [
    "Centres",
    "Domain",
    "Equation",
    "Medium",
    "Modes",
    "accurate_poles",
    "eigenvalues_at",
    "pace_of",
    "rough_count",
    "slow_count",
    "spread_over",
]
