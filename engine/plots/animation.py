"""The profiles z_i(t, ·), frame by frame."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation

from ..run.record import Record
from .data import Surface, View
from .marks import COLOURS, SENSOR_COLOUR, actuator_caption, actuator_spans, sensor_spans
from .panels import figure_size

_SIZE = (201, 1025)  # frames and points: more would not show, and only swell the file
_MILLISECONDS = 60  # to a frame, so that the default 201 play in twelve seconds


class _Playing(FuncAnimation):
    def _repr_html_(self) -> str:
        return self.to_jshtml()


def animate(result: Record, view: View) -> FuncAnimation:
    m = result.norm.shape[1]
    view = view._replace(window="all" if view.window is None else view.window)
    surfaces = [Surface.of(result, c + 1, view, _SIZE) for c in range(m)]
    figure, grid = plt.subplots(
        m,
        sharex=True,
        squeeze=False,
        figsize=figure_size(7, min(1.2 + 1.7 * m, 14)),
        layout="constrained",
    )
    panels = grid[:, 0]
    t = surfaces[0].t
    x = surfaces[0].x
    lines = []
    for axes, surface in zip(panels, surfaces, strict=True):
        lines += axes.plot(x, surface.heights[0], linewidth=1.2)
        axes.set_yticks(list(surface.axis_ticks), list(surface.axis_ticks.values()))
        axes.set(ylabel=surface.label, xlim=x[[0, -1]], ylim=np.add(surface.span, [-0.05, 0.05]))
        axes.grid(alpha=0.3)
        for span in sensor_spans(result, surface.state):
            axes.plot(
                span,
                [1, 1],
                transform=axes.get_xaxis_transform(),
                color=SENSOR_COLOUR,
                marker="v",
                clip_on=False,
            )
    panels[-1].set_xlabel(surfaces[0].axes[1])
    for state, axes in enumerate(panels):
        for i, span in enumerate(actuator_spans(result, state)):
            axes.plot(
                span, [0, 0], transform=axes.get_xaxis_transform(), color=COLOURS[i % 2],
                linewidth=6, solid_capstyle="butt", clip_on=False,
                marker="s" if span[0] == span[1] else "",
            )  # fmt: skip
    if actuator_spans(result):
        panels[0].set_title(
            "■ " + actuator_caption(result), loc="right", color=COLOURS[0], fontsize="medium"
        )
    title = panels[0].set_title("t = 0", loc="left")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # laying out every frame again is most of the cost

    def show(frame: int) -> list[Any]:
        for line, surface in zip(lines, surfaces, strict=True):
            line.set_ydata(surface.heights[frame])
        title.set_text(f"t = {t[frame]:.4g}")
        return lines

    return _Playing(figure, show, len(t), interval=_MILLISECONDS)
