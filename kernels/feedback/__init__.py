"""The controller within a step: saturating, holding and delaying inputs."""

from .law import compiled_law, input_now
from .loop import (
    IMPLICIT,
    MEASURE,
    MIX,
    NOISE_START,
    RESPOND,
    SATURATE,
    UNSOLVED,
    Channel,
    Gains,
    Loop,
    SignalTable,
    Steps,
    pointer_to,
    solve_times,
)
from .saturation import compiled_saturator
from .signals import BEFORE, take_signals

__all__ = [
    "BEFORE",
    "IMPLICIT",
    "MEASURE",
    "MIX",
    "NOISE_START",
    "RESPOND",
    "SATURATE",
    "UNSOLVED",
    "Channel",
    "Gains",
    "Loop",
    "SignalTable",
    "Steps",
    "compiled_law",
    "compiled_saturator",
    "input_now",
    "pointer_to",
    "solve_times",
    "take_signals",
]
