"""A state in two dimensions: as a map over (t, x), and as profiles at a few times."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from ..design.base import InputError
from ..design.base import checks as check
from ..run.activity import active_frames
from ..run.record import Record
from .data import COLOUR_MAP, Surface, View, frames_within, state_index
from .labels import axis_label, state_label
from .panels import GivenAxes, panels_for

_SIZE = (801, 1025)  # frames and points: about one to a pixel in print
_PROFILES = 6  # as many as the eye tells apart by shade


def draw_map(result: Record, component: Any, view: View, ax: GivenAxes = None) -> Axes:
    surface = Surface.of(result, component, view, _SIZE)
    (axes,) = panels_for(ax, (7, 4.4))
    image = axes.pcolormesh(
        surface.t,
        surface.x,
        surface.heights.T,
        shading="gouraud",
        cmap=COLOUR_MAP,
        vmin=-1,
        vmax=1,
        rasterized=True,
    )
    bar = axes.figure.colorbar(image, ax=axes, label=surface.label)
    bar.set_ticks(list(surface.ticks), labels=list(surface.ticks.values()))
    axes.set(xlabel=surface.axes[0], ylabel=surface.axes[1])
    axes.set_title(surface.remark, loc="right", fontsize="small", color="dimgrey")
    return axes


def draw_profiles(
    result: Record, component: Any, times: Any, view: View, ax: GivenAxes = None
) -> Axes:
    state = state_index(result, component)
    frames = frames_within(result, view.window)
    if times is None:
        shown = result.t[active_frames(result)[state] if view.window is None else frames]
        wanted = np.linspace(shown[0], shown[-1], _PROFILES)
    else:
        wanted = check.vector(times, "times")
        if wanted.min() < 0 or wanted.max() > result.t[-1] * (1 + 1e-9):
            raise InputError("times", f"must lie from 0 to {result.t[-1]:g}")
    nearest = np.unique(np.abs(result.t - wanted[:, None]).argmin(axis=1))
    (axes,) = panels_for(ax, (7, 4.4))
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(nearest)))
    for frame, shade in zip(nearest.tolist(), shades, strict=True):
        values = result.z[frame : frame + 1, state][0]
        axes.plot(result.x, values, color=shade, label=f"t = {result.t[frame]:.4g}")
    axes.set(
        xlabel=axis_label(result.plant, "x"),
        ylabel=state_label(result.plant, state),
        xlim=result.x[[0, -1]],
    )
    axes.grid(alpha=0.3)
    axes.legend()
    return axes
