"""The surfaces as a file for ParaView, or for a browser."""

from pathlib import Path

import numpy as np

from ..design.base import InputError
from ..run.record import Record
from ..storage.staged import replacing
from .data import View, frames_within, thinned
from .page import write_page

_SIZE = (2049, 4097)  # frames and points that a viewer still turns smoothly


def export(result: Record, path: Path) -> None:
    """A grid over the true (t, x), with one array for each state; Warp By Scalar lifts it."""
    if path.suffix == ".html":
        return write_page(result, path, View(), path.stem)
    if path.suffix != ".vts":
        raise InputError("path", f"the name must end in .vts or .html, got {path.name!r}")
    import pyvista as pv

    frames = frames_within(result, None)
    parts = [thinned(result, c, frames, _SIZE) for c in range(result.norm.shape[1])]
    t, x = np.meshgrid(*parts[0][:2], indexing="ij")
    mesh = pv.StructuredGrid(t, x, np.zeros_like(t))
    for c, (_, _, values) in enumerate(parts, 1):
        mesh[result.plant.names[c - 1] if result.plant.names else f"z{c}"] = values.ravel(order="F")
    with replacing(path) as temporary:
        mesh.save(temporary)
