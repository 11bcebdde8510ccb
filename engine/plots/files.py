"""The pictures that the command line writes beside a result, and the window that it opens."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from ..design.analysis import Study
from ..design.base import DesignError, InputError, note
from ..run.record import Record
from ..run.table import SweepRecord
from ..storage.staged import replacing
from .analysis import draw_study
from .animation import animate
from .curves import draw_norms
from .data import Surface, View
from .flat import draw_map, draw_profiles
from .map import draw_sweep
from .opengl import is_headless, window_class
from .spectrum import draw_spectrum
from .surface import choose_backend, draw_surface

_DPI = 200  # sharp in print at the width of a column


def _save(axes: Any, path: Path) -> Path:
    # Matplotlib's default is Type 3 fonts, which journals refuse.
    with replacing(path) as temporary, plt.rc_context({"pdf.fonttype": 42}):
        axes.figure.savefig(temporary, dpi=_DPI)
    plt.close(axes.figure)
    return path


def _suffix(scale: str) -> str:
    return "" if scale.lower() == "linear" else f"-{scale.lower()}"


def write_pictures(result: Record, folder: Path, view: View, kind: str = "png") -> list[Path]:
    plt.switch_backend("agg")
    backend = choose_backend("auto" if kind == "png" else "matplotlib")
    written = []
    for state in range(1, result.norm.shape[1] + 1):
        drawn = draw_surface(result, state, view, backend, off_screen=True)
        written.append(path := folder / f"z{state}{_suffix(view.scale)}.{kind}")
        if backend == "matplotlib":
            _save(drawn, path)
            continue
        drawn.enable_anti_aliasing("msaa")
        with replacing(path) as temporary:
            drawn.screenshot(temporary)
        drawn.close()
    written.append(_save(draw_norms(result, view.window)[0], folder / f"norms.{kind}"))
    try:
        written.append(_save(draw_spectrum(result), folder / f"spectrum.{kind}"))
    except DesignError as error:
        note(f"the spectrum is not drawn: {error.message}")
    return written


def write_flat(result: Record, folder: Path, view: View, kind: str, name: str) -> list[Path]:
    """A "map", or the "profiles", of each state."""
    written = []
    for state in range(1, result.norm.shape[1] + 1):
        if name == "map":
            axes = draw_map(result, state, view)
            path = folder / f"z{state}-map{_suffix(view.scale)}.{kind}"
        else:
            axes = draw_profiles(result, state, None, view)
            path = folder / f"z{state}-profiles.{kind}"
        written.append(_save(axes, path))
    return written


def write_study(study: Study, folder: Path, kind: str) -> list[Path]:
    plt.switch_backend("agg")
    return [_save(axes[0], folder / f"{name}.{kind}") for name, axes in draw_study(study).items()]


def write_drawn(draw: Callable[[], list[Any]], path: Path) -> Path:
    plt.switch_backend("agg")
    return _save(draw()[0], path)


def write_map(table: SweepRecord, folder: Path, kind: str = "png") -> Path:
    plt.switch_backend("agg")
    return _save(draw_sweep(table)[0], folder / f"sweep.{kind}")


def write_animation(result: Record, folder: Path, view: View) -> Path:
    with replacing(path := folder / f"profiles{_suffix(view.scale)}.gif") as temporary:
        animate(result, view).save(temporary, writer="pillow", dpi=90)
    plt.close()
    return path


def show_surfaces(result: Record, view: View) -> None:
    if not window_class() or is_headless(window_class()):
        raise InputError("--show", "needs a display with OpenGL; the pictures have been written")
    from . import vtk_surface

    m = result.norm.shape[1]
    columns = math.ceil(math.sqrt(m))
    plotter = vtk_surface.new_plotter(False, shape=(math.ceil(m / columns), columns), border=False)
    for c in range(m):
        plotter.subplot(*divmod(c, columns))
        surface = Surface.of(result, c + 1, view, vtk_surface.SIZE)
        vtk_surface.draw(plotter, result, surface, font_size=8 + 14 // columns)
    plotter.link_views(list(range(m)))
    plotter.show(title="rdcascade")
