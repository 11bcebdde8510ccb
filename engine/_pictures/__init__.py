"""Pictures of results. Importing this loads Matplotlib; PyVista loads only where it can render."""

from typing import Any

from .._result import Result, Window
from ..design import InputError
from ..design import _checks as check
from ..design._errors import warn
from ._data import Surface
from ._opengl import ADVICE, is_headless, window_class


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
    result: Result,
    component: Any,
    scale: Any,
    window: Window,
    backend: Any,
    off_screen: bool | None,
) -> Any:
    if choose_backend(backend) == "matplotlib":
        from . import _mpl_surface

        return _mpl_surface.draw(
            result, Surface.of(result, component, scale, window, _mpl_surface.SIZE)
        )
    from . import _vtk_surface

    surface = Surface.of(result, component, scale, window, _vtk_surface.SIZE)
    plotter = _vtk_surface.new_plotter(True if is_headless(window_class()) else off_screen)
    _vtk_surface.draw(plotter, result, surface)
    return plotter
