"""Eigenpairs and bounds on eigenvalues, from plain numbers."""

from .centres import Centres
from .domain import Domain
from .enclosure import accurate_poles
from .equation import Equation
from .geometry import Geometry
from .modes import Modes, eigenvalues_at, spread_over
from .tail import rough_count, slow_count

__all__ = [
    "Centres",
    "Domain",
    "Equation",
    "Geometry",
    "Modes",
    "accurate_poles",
    "eigenvalues_at",
    "rough_count",
    "slow_count",
    "spread_over",
]
