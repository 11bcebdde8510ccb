"""A surface in PyVista.

Heights of 10⁵ over a domain of length 3 defeat VTK's own axes, so the surface is scaled into a
fixed box, and the axes are drawn here with the true values.
"""

import io
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv

from ..run.record import Record
from .data import COLOUR_MAP, Surface, linear_ticks
from .marks import (
    COLOURS,
    SENSOR_COLOUR,
    actuator_caption,
    actuator_spans,
    sensor_caption,
    sensor_spans,
)

SIZE = (601, 1025)  # frames and points: about one to a pixel of the window
WINDOW = (1500, 1100)  # pixels, about as many as the other pictures have
_BOX = np.array([1.3, 1.1, 0.75])  # t, x, height
_NET = 21  # lines each way
_FONT = str(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"))  # VTK's lacks the symbols


class _Plotter(pv.Plotter):
    def _repr_png_(self) -> bytes:
        self.screenshot(picture := io.BytesIO())
        return picture.getvalue()


def new_plotter(off_screen: bool | None, **options: Any) -> Any:
    if off_screen is None and "ipykernel" in sys.modules:  # a notebook shows a screenshot
        off_screen = True
    plotter = _Plotter(off_screen=off_screen, window_size=list(WINDOW), **options)
    plotter.set_background("white")
    return plotter


def draw(plotter: Any, result: Record, surface: Surface, font_size: int = 24) -> None:
    low = np.array([surface.t[0], surface.x[0], surface.span[0]])
    factor = _BOX / (np.array([surface.t[-1], surface.x[-1], surface.span[1]]) - low)

    def place(axis: int, values: Any) -> Any:
        return (np.asarray(values) - low[axis]) * factor[axis]

    t, x = np.meshgrid(place(0, surface.t), place(1, surface.x), indexing="ij")
    mesh = pv.StructuredGrid(t, x, place(2, surface.heights))
    mesh[surface.label] = surface.heights.ravel(order="F")
    actor = plotter.add_mesh(
        mesh,
        cmap=COLOUR_MAP,
        clim=(-1, 1),
        smooth_shading=True,
        ambient=0.35,
        diffuse=0.7,
        show_scalar_bar=False,
    )
    points = np.stack([t, x, place(2, surface.heights)], axis=-1)
    for lines in (
        points,
        points.transpose(1, 0, 2),
    ):  # a sparse net shows the shape where it is flat
        chosen = lines[np.unique(np.linspace(0, len(lines) - 1, _NET).round().astype(int))]
        net = pv.PolyData(chosen.reshape(-1, 3), lines=_polylines(*chosen.shape[:2]))
        plotter.add_mesh(net, color="black", opacity=0.25, line_width=1.5, lighting=False)
    _draw_colour_bar(plotter, actor.mapper, surface, font_size - 4)
    ticks = [linear_ticks(c[0], c[-1]) for c in (surface.t, surface.x)] + [surface.axis_ticks]
    placed = [
        {float(place(axis, v)): text for v, text in marks.items()}
        for axis, marks in enumerate(ticks)
    ]
    _draw_axes(plotter, placed, surface.axes, font_size)
    _write(plotter, surface.label, (0.03, 0.93), "black", font_size + 8)
    if spans := actuator_spans(result):
        for i, span in enumerate(spans):
            start, stop = place(1, span)
            half = max((stop - start) / 2, 0.008)
            middle = (start + stop) / 2
            mark = pv.Box((_BOX[0], _BOX[0] + 0.025, middle - half, middle + half, -0.012, 0.012))
            plotter.add_mesh(mark, color=COLOURS[i % 2], lighting=False)
        _write(plotter, "■ " + actuator_caption(result), (0.03, 0.03), COLOURS[0], font_size)
    for span in (spans := sensor_spans(result, surface.state)):
        start, stop = place(1, span)
        tip = pv.Cone(
            center=(_BOX[0] + 0.012, (start + stop) / 2, 0.04),
            direction=(0, 0, -1),
            height=0.05,
            radius=0.016,
            resolution=16,
        )
        bar = pv.Box((_BOX[0] + 0.008, _BOX[0] + 0.016, start + 0.004, stop - 0.004, 0.06, 0.068))
        for mark in [tip, bar] if stop > start else [tip]:
            plotter.add_mesh(mark, color=SENSOR_COLOUR, lighting=False)
    if spans:
        _write(plotter, "▼ " + sensor_caption(len(spans)), (0.03, 0.065), SENSOR_COLOUR, font_size)
    if surface.remark:
        _write(
            plotter, surface.remark, (0.97, 0.94), "dimgrey", font_size - 2
        ).SetJustificationToRight()
    centre = _BOX / 2 + [0.07, 0.06, -0.09]
    plotter.camera_position = [
        tuple(centre + 3.85 * np.array([0.56, -0.7, 0.44])),
        tuple(centre),
        (0, 0, 1),
    ]
    plotter.reset_camera_clipping_range()


def _draw_colour_bar(plotter: Any, mapper: Any, surface: Surface, font_size: int) -> None:
    left = 0.95
    bottom = 0.25
    height = 0.5
    bar = plotter.add_scalar_bar(
        surface.label, mapper=mapper, vertical=True, n_labels=0,
        position_x=left, position_y=bottom, width=0.02, height=height,
    )  # fmt: skip
    bar.SetTitle("")
    bar.SetBarRatio(1)
    for value, text in surface.ticks.items():
        style = _write(
            plotter, text, (left - 0.006, bottom + height * (value + 1) / 2), "black", font_size
        )
        style.SetJustificationToRight()
        style.SetVerticalJustificationToCentered()


def _polylines(count: int, length: int) -> np.ndarray:
    return np.insert(np.arange(count * length).reshape(count, length), 0, length, axis=1).ravel()


def _draw_axes(
    plotter: Any, ticks: list[dict[float, str]], names: tuple[str, str], font_size: int
) -> None:
    """Grid lines on the floor and the two far walls, and labels along the near edges."""
    long, wide, high = _BOX
    paths = [[(t, -0.035, 0), (t, wide, 0), (t, wide, high)] for t in (0, *ticks[0], long)]
    paths += [[(long + 0.06, x, 0), (0, x, 0), (0, x, high)] for x in (0, *ticks[1], wide)]
    paths += [[(0, 0, z), (0, wide, z), (long, wide, z)] for z in (0, *ticks[2], high)]
    segments = np.array([[a, b, b, c] for a, b, c in paths], dtype=float).reshape(-1, 3)
    plotter.add_lines(segments, color="#b8b8b8", width=1)
    edges = [(0, 0, high), (0, 0, 0), (0, 0, 0), (long, 0, 0), (long, 0, 0), (long, wide, 0)]
    plotter.add_lines(np.array(edges, dtype=float), color="black", width=2)
    labels: list[Any] = [((t, -0.085, 0), text, "center") for t, text in ticks[0].items()]
    labels += [((long + 0.115, x, 0), text, "center") for x, text in ticks[1].items()]
    labels += [((-0.01, -0.015, z), text, "right") for z, text in ticks[2].items()]
    labels += [
        ((long / 2, -0.2, -0.03), names[0], "center"),
        ((long + 0.24, wide / 2, -0.03), names[1], "center"),
    ]
    for position, text, side in labels:
        label = pv.Label(text, position=position)
        label.prop.justification_horizontal = side
        label.prop.justification_vertical = "center"
        _style(label.prop, font_size + 6 * (text in names))
        plotter.add_actor(label)


def _write(plotter: Any, text: str, position: tuple[float, float], colour: str, size: int) -> Any:
    style = plotter.add_text(text, position=position, viewport=True).GetTextProperty()
    _style(style, size, colour)
    return style


def _style(text: Any, size: int, colour: str = "black") -> None:
    text.SetFontFamily(4)  # VTK_FONT_FILE
    text.SetFontFile(_FONT)
    text.SetFontSize(size)
    text.SetColor(*pv.Color(colour).float_rgb)
    text.ShadowOff()
    text.ItalicOff()
    text.BoldOff()
