"""Eigenpairs and bounds on eigenvalues, from plain numbers."""

from .centres import Centres
from .enclosure import accurate_poles
from .equation import Domain, Equation
from .modes import Modes, eigenvalues_at, spread_over
from .tail import paper_count, rough_count

__all__ = [
    "Centres",
    "Domain",
    "Equation",
    "Modes",
    "accurate_poles",
    "eigenvalues_at",
    "paper_count",
    "rough_count",
    "spread_over",
]
