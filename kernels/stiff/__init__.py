"""The inner loops of the solver for stiff nonlinear terms."""

from .equation import Body, Runs, Wiring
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
    "Body",
    "Factors",
    "Runs",
    "Stiff",
    "Wiring",
    "advance_stiff",
]
