"""The controller within a step: saturating, holding and delaying inputs."""

from .gains import compiled_tuner, tune_gains
from .law import compiled_law, input_now, inputs_around
from .legs import CRANK_NICOLSON, DAMPED, L_STABLE, LEG, THETAS, as_matrix
from .loop import (
    IMPLICIT,
    MEASURE,
    MIX,
    NOISE_START,
    RESPOND,
    SATURATE,
    SINGULAR,
    UNSOLVED,
    Channel,
    Gains,
    Loop,
    SignalTable,
    pointer_to,
)
from .saturation import compiled_saturator
from .signals import take_signals

__all__ = [
    "CRANK_NICOLSON",
    "DAMPED",
    "IMPLICIT",
    "LEG",
    "L_STABLE",
    "MEASURE",
    "MIX",
    "NOISE_START",
    "RESPOND",
    "SATURATE",
    "SINGULAR",
    "THETAS",
    "UNSOLVED",
    "Channel",
    "Gains",
    "Loop",
    "SignalTable",
    "as_matrix",
    "compiled_law",
    "compiled_saturator",
    "compiled_tuner",
    "input_now",
    "inputs_around",
    "pointer_to",
    "take_signals",
    "tune_gains",
]
