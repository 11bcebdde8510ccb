"""A surface, by whichever library can draw it here."""

from typing import Any

from ..design.base import InputError, warn
from ..design.base import checks as check
from ..run.record import Record
from . import mpl_surface
from .data import Surface, View
from .opengl import ADVICE, is_headless, window_class
from .panels import GivenAxes


def choose_backend(backend: Any) -> str:
    backend = check.keyword(backend, "backend", ("auto", "pyvista", "matplotlib"))
    if backend == "matplotlib":
        return backend
    if window_class():
        return "pyvista"
    if backend == "pyvista":
        raise InputError("backend", ADVICE)
    warn(f"drawing the surfaces with Matplotlib, because {ADVICE}")
    return "matplotlib"


def draw_surface(
    result: Record,
    component: Any,
    view: View,
    backend: Any,
    off_screen: bool | None,
    ax: GivenAxes = None,
) -> Any:
    if ax is not None and backend == "pyvista":
        raise InputError("ax", 'is Matplotlib\'s, so it cannot go with backend = "pyvista"')
    if choose_backend(backend if ax is None else "matplotlib") == "matplotlib":
        return mpl_surface.draw(result, Surface.of(result, component, view, mpl_surface.SIZE), ax)
    from . import vtk_surface

    surface = Surface.of(result, component, view, vtk_surface.SIZE)
    plotter = vtk_surface.new_plotter(True if is_headless(window_class()) else off_screen)
    vtk_surface.draw(plotter, result, surface)
    return plotter
