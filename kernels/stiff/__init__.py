"""The inner loops of the solver for stiff nonlinear terms."""

from .equation import Interconnection, Runs, SemiDiscrete
from .linear import Factors
from .rosenbrock import (
    PEAK_INPUT,
    PEAK_SIZE,
    STATE,
    STEP,
    TABLEAU,
    TIME,
    TRIES,
    VECTORS,
    Stiff,
    advance_stiff,
)

__all__ = [
    "PEAK_INPUT",
    "PEAK_SIZE",
    "STATE",
    "STEP",
    "TABLEAU",
    "TIME",
    "TRIES",
    "VECTORS",
    "Factors",
    "Interconnection",
    "Runs",
    "SemiDiscrete",
    "Stiff",
    "advance_stiff",
]
