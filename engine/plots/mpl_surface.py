"""A surface in Matplotlib, which needs no OpenGL."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..design.base import InputError
from ..run.record import Record
from .data import COLOUR_MAP, Surface
from .marks import (
    COLOURS,
    SENSOR_COLOUR,
    actuator_caption,
    actuator_spans,
    sensor_caption,
    sensor_spans,
)
from .panels import GivenAxes, figure_size, given_axes

SIZE = (121, 161)  # every facet is drawn in Python


def draw(result: Record, surface: Surface, ax: GivenAxes = None) -> Any:
    axes: Any
    if ax is None:
        figure = plt.figure(figsize=figure_size(8, 6))
        axes = figure.add_axes((0.0, 0.02, 0.78, 0.96), projection="3d")
        bar_place: dict[str, Any] = {"cax": figure.add_axes((0.875, 0.25, 0.02, 0.5))}
        figure.text(0.98, 0.97, surface.remark, ha="right", va="top", color="dimgrey")
    else:
        (axes,) = given_axes(ax, 1)
        if axes.name != "3d":
            raise InputError("ax", 'a surface needs axes with projection="3d"; or use plot_map')
        bar_place = {"ax": axes, "shrink": 0.6, "pad": 0.15}
    axes.computed_zorder = False
    colours = ScalarMappable(Normalize(-1, 1), COLOUR_MAP)
    t, x = np.meshgrid(surface.t, surface.x, indexing="ij")
    axes.plot_surface(
        t, x, surface.heights, rstride=1, cstride=1, cmap=COLOUR_MAP, norm=colours.norm,
        edgecolor=(0, 0, 0, 0.3), linewidth=0.12, rasterized=True,
    )  # fmt: skip
    for i, span in enumerate(actuator_spans(result)):
        axes.plot(
            [surface.t[-1]] * 2, span, [surface.span[0]] * 2, color=COLOURS[i % 2], linewidth=6,
            solid_capstyle="butt", marker=("s" if span[0] == span[1] else ""), zorder=3,
            label=None if i else actuator_caption(result),
        )  # fmt: skip
    for i, span in enumerate(spans := sensor_spans(result, surface.state)):
        axes.plot(
            [surface.t[-1]] * 2, span, [surface.span[0]] * 2, color=SENSOR_COLOUR, marker="v",
            zorder=4, label=None if i else sensor_caption(len(spans)),
        )  # fmt: skip
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", frameon=False)
    axes.set(
        xlabel=surface.axes[0],
        ylabel=surface.axes[1],
        xlim=surface.t[[0, -1]],
        ylim=surface.x[[0, -1]],
        zlim=surface.span,
    )
    axes.set_zticks(list(surface.axis_ticks), list(surface.axis_ticks.values()), ha="left")
    axes.set_title(surface.label, y=0.95)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("white")
    axes.locator_params(axis="x", nbins=5)
    axes.locator_params(axis="y", nbins=5)
    axes.view_init(27, -50)
    axes.set_box_aspect((1.3, 1.1, 0.8), zoom=0.95)
    bar = axes.figure.colorbar(colours, **bar_place)
    bar.set_ticks(list(surface.ticks), labels=list(surface.ticks.values()))
    return axes
