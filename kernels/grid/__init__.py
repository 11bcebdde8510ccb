"""The inner loops of the solver that works on the nodes."""

from .factor import HELD, Fittings, Operator, factored_grid
from .layout import Layout, pack_loads
from .probe import local_shapes, pack_probe, spread_moments
from .sensing import pack_gauges
from .source import Source, compile_source
from .step import DRIVE, FREE, SWEEP, Grid, Loads, Share, advance_grid

__all__ = [
    "DRIVE",
    "FREE",
    "HELD",
    "SWEEP",
    "Fittings",
    "Grid",
    "Layout",
    "Loads",
    "Operator",
    "Share",
    "Source",
    "advance_grid",
    "compile_source",
    "factored_grid",
    "local_shapes",
    "pack_gauges",
    "pack_loads",
    "pack_probe",
    "spread_moments",
]
