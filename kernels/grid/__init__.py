"""The inner loops of the solver that works on the nodes."""

from .advance import advance_grid, respond_grid
from .arrays import HELD, Grid, Loads, Operator, Output, Share
from .assembly import Entries, assemble_grid
from .layout import Layout
from .probe import local_shapes, pack_probe, spread_moments
from .source import Source, compile_source

__all__ = [
    "HELD",
    "Entries",
    "Grid",
    "Layout",
    "Loads",
    "Operator",
    "Output",
    "Share",
    "Source",
    "advance_grid",
    "assemble_grid",
    "compile_source",
    "local_shapes",
    "pack_probe",
    "respond_grid",
    "spread_moments",
]
