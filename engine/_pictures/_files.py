"""The pictures that the command line writes beside a result, and the window that it opens."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt

from .._result import Result, Window
from .._storage._read import RESULT_NAME, open_result
from .._storage._staged import replacing
from ..design import InputError
from . import choose_backend
from ._data import Surface
from ._opengl import is_headless, window_class

if TYPE_CHECKING:
    from .._sweep._table import SweepResult

_DPI = 200
_OURS = re.compile(
    r"(z\d+(-log|-rate)?|norms|spectrum)\.png|profiles(-log|-rate)?\.gif|surface\.vts"
)


def _save(axes: Any, path: Path) -> Path:
    with replacing(path) as temporary:
        axes.figure.savefig(temporary, dpi=_DPI)
    plt.close(axes.figure)
    return path


def _suffix(scale: str) -> str:
    return "" if scale.lower() == "linear" else f"-{scale.lower()}"


def write_pictures(
    result: Result, folder: Path, scale: str = "linear", window: Window = None
) -> list[Path]:
    plt.switch_backend("agg")
    backend, written = choose_backend("auto"), []
    for state in range(1, result.norm.shape[1] + 1):
        drawn = result.plot_surface(
            state, scale=scale, window=window, backend=backend, off_screen=True
        )
        written.append(path := folder / f"z{state}{_suffix(scale)}.png")
        if backend == "matplotlib":
            _save(drawn, path)
            continue
        drawn.enable_anti_aliasing("msaa")
        with replacing(path) as temporary:
            drawn.screenshot(temporary)
        drawn.close()
    written.append(_save(result.plot_norms(window=window)[0], folder / "norms.png"))
    return [*written, _save(result.plot_spectrum(), folder / "spectrum.png")]


def write_map(table: "SweepResult", folder: Path) -> Path:
    plt.switch_backend("agg")
    return _save(table.plot()[0], folder / "sweep.png")


def remove_pictures(folder: Path) -> None:
    """Those of a result that has been replaced would now mislead."""
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            path.unlink()


def redraw(
    source: Path,
    scale: str,
    window: Window,
    animate: bool,
    export: bool,
    show: bool,
    report: Callable[[Path], None],
) -> None:
    from .._sweep._table import SWEEP_NAME, SweepResult

    folder = source if source.is_dir() else source.parent
    has_run = (folder / RESULT_NAME).exists() and source.is_dir()
    if source.name == SWEEP_NAME or ((source / SWEEP_NAME).exists() and not has_run):
        report(write_map(SweepResult.load(source), folder))
        return
    with open_result(source) as result:
        for path in write_pictures(result, folder, scale, window):
            report(path)
        if animate:
            with replacing(path := folder / f"profiles{_suffix(scale)}.gif") as temporary:
                result.animate(scale=scale, window=window).save(temporary, writer="pillow", dpi=90)
            plt.close()
            report(path)
        if export:
            result.export_surface(path := folder / "surface.vts")
            report(path)
        if show:
            _show(result, scale, window)


def _show(result: Result, scale: str, window: Window) -> None:
    if not window_class() or is_headless(window_class()):
        raise InputError("--show", "needs a display with OpenGL; the pictures have been written")
    from . import _vtk_surface

    m = result.norm.shape[1]
    columns = math.ceil(math.sqrt(m))
    plotter = _vtk_surface.new_plotter(False, shape=(-(-m // columns), columns), border=False)
    for c in range(m):
        plotter.subplot(*divmod(c, columns))
        surface = Surface.of(result, c + 1, scale, window, _vtk_surface.SIZE)
        _vtk_surface.draw(plotter, result, surface, font_size=8 + 14 // columns)
    plotter.link_views(list(range(m)))
    plotter.show(title="rdcascade")
