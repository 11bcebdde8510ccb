"""The inner loops of the solver for stiff nonlinear terms."""

from .changing import LEAST, MOST, Fluxes
from .equation import Interconnection, Runs, SemiDiscrete
from .linear import Factors
from .rosenbrock import (
    NEGATIVE,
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
    "LEAST",
    "MOST",
    "NEGATIVE",
    "PEAK_INPUT",
    "PEAK_SIZE",
    "STATE",
    "STEP",
    "TABLEAU",
    "TIME",
    "TRIES",
    "VECTORS",
    "Factors",
    "Fluxes",
    "Interconnection",
    "Runs",
    "SemiDiscrete",
    "Stiff",
    "advance_stiff",
]
