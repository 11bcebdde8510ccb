"""The surfaces as one HTML page that needs no network."""

import base64
import html
import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..design.base import Array
from ..design.base import checks as check
from ..design.spectral import spread_over
from ..run.activity import active_frames
from ..run.record import Record
from ..storage.staged import replacing
from .data import SCALES, Surface, View, frames_within
from .labels import axis_label, state_symbol
from .marks import (
    COLOURS,
    SENSOR_COLOUR,
    actuator_caption,
    actuator_spans,
    sensor_caption,
    sensor_spans,
)

_TEMPLATE = Path(__file__).with_name("page.html")
_MOST_VALUES = 170_000  # of all states, at 19 bytes each; plotly.js takes 5 MB
_MOST_FRAMES = 301  # with the points, a mesh that a browser turns smoothly
_MOST_POINTS = 513  # the default number that a run saves
_HEIGHT = 32767  # heights are packed as 16-bit integers


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _as_text(label: str) -> str:
    """Plotly reads tags in a title."""
    return html.escape(label.replace(r"\$", "$"), quote=False)


def write_page(result: Record, path: Path, view: View, title: str) -> None:
    """Frames and positions are left out, never averaged: every value shown is a saved one."""
    from plotly.offline import get_plotlyjs

    m = result.norm.shape[1]
    count = frames_within(result, None).stop
    shown = (
        active_frames(result) if view.window is None else [frames_within(result, view.window)] * m
    )
    most = min(_MOST_FRAMES, int((_MOST_VALUES / m) ** 0.5))
    rows = spread_over(count, most if count <= most else most // 2)
    for own in shown:
        rows = np.union1d(
            rows, own.start + spread_over(own.stop - own.start, max(most // (2 * m), 2))
        )
    columns = spread_over(len(result.x), min(_MOST_POINTS, _MOST_VALUES // (m * len(rows))))
    t = result.t[rows]
    x = result.x[columns]
    z = np.array([result.z[row][:, columns] for row in rows.tolist()])

    def scaled(c: int, scale: str) -> dict[str, Any]:
        surface = Surface.of(
            result,
            c + 1,
            View(scale, "all"),
            (0, 0),
            lambda *given: (t, x, given[-1](t, x, z[:, c])),
        )
        return {
            "label": _as_text(surface.label),
            "heights": _packed(np.rint(surface.heights * _HEIGHT), "<i2"),
            "span": [_HEIGHT * float(end) for end in surface.span],
            "ticks": [_HEIGHT * float(height) for height in surface.ticks],
            "marks": list(surface.ticks.values()),
        }

    driven = actuator_spans(result)

    def marks(c: int) -> list[dict[str, Any]]:
        found = []
        if driven:
            found.append({"name": actuator_caption(result), "colour": COLOURS[0], "spans": driven})
        if spans := sensor_spans(result, c):
            found.append(
                {"name": sensor_caption(len(spans)), "colour": SENSOR_COLOUR, "spans": spans}
            )
        return found

    data = {
        "title": title,
        "scenario": tomli_w.dumps(result.scenario)[:20_000],
        "axes": [_as_text(axis_label(result.plant, name)) for name in "tx"],
        "t": t.tolist(),
        "x": x.tolist(),
        "isChosen": view.window is not None,
        "scale": check.keyword(view.scale, "scale", SCALES),
        "states": [
            {
                "name": state_symbol(result.plant, c),
                "values": _packed(z[:, c], "<f8"),
                "marks": marks(c),
                "window": result.t[shown[c]][[0, -1]].tolist(),
            }
            | {s: scaled(c, s) for s in SCALES}
            for c in range(m)
        ],
    }
    head, middle, tail = _TEMPLATE.read_text("utf-8").split("/*HERE*/")
    text = json.dumps(data).replace("<", "\\u003c")  # so that no text can end its element
    with replacing(path) as temporary:
        temporary.write_text(head + text + middle + get_plotlyjs() + tail, "utf-8")
