"""The picture of a sweep: a curve for one key, and a map for two or more."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from ..design.base import Array
from ..run.table import SweepRecord
from .panels import GivenAxes, panels_for

_COLOURS = {
    "decayed": "#2166ac",
    "settled": "#f0b429",
    "diverged": "#b2182b",
    "undecided": "#7fcdbb",
    "no-design": "#444444",
    "invalid": "#999999",
    "failed": "#7b3294",
    "pending": "#e8e8e8",
}


def draw_sweep(table: SweepRecord, ax: GivenAxes = None) -> list[Axes]:
    keys = [key for key, values in table.values.items() if np.ptp(values) > 0] or list(
        table.values
    )[:1]
    axes = _curves(table, keys[0], ax) if len(keys) == 1 else _maps(table, keys, ax)
    handles = [
        Line2D([], [], linestyle="", marker="s", color=colour, label=status)
        for status, colour in _COLOURS.items()
        if status in table.status
    ]
    if ax is None:
        axes[0].figure.legend(handles=handles, loc="outside upper center", ncols=8, frameon=False)
    else:
        axes[0].legend(handles=handles)
    return axes


def _scale(values: Array) -> str:
    return (
        "log"
        if values.min() > 0 and np.median(values) < 0.1 * values.max() > 10 * values.min()
        else "linear"
    )


def _curves(table: SweepRecord, key: str, ax: GivenAxes) -> list[Axes]:
    panels = panels_for(ax, (7, 7.5), 3, sharex=True, height_ratios=[2, 1, 1])
    order = np.argsort(table.values[key])
    x = table.values[key][order]
    colours = np.array([_COLOURS[s] for s in table.status[order]])
    series = {
        "observed rate": table.observed_rate,
        "peak ‖z‖": table.peak_state,
        "peak |u|": table.peak_input,
    }
    for axes, (label, values) in zip(panels, series.items(), strict=False):
        y = values[order]
        if label != "observed rate" and (y > 0).any():
            y = np.log10(np.where(y > 0, y, np.nan))  # peaks of diverged cases reach 1e308
            label = "log₁₀ " + label
        axes.plot(x, y, color="grey", linewidth=0.8, zorder=1)
        axes.scatter(x, y, c=colours, s=22 if len(x) < 200 else 6)
        lost = np.isnan(values[order])
        axes.scatter(
            x[lost],
            np.full(lost.sum(), 0.04),
            c=colours[lost],
            marker="x",
            transform=axes.get_xaxis_transform(),
        )
        axes.set(ylabel=label, xscale=_scale(x))
        axes.grid(alpha=0.3)
    panels[0].axhline(0, color="black", linewidth=0.8)
    panels[-1].set_xlabel(key)
    return list(panels)


def _maps(table: SweepRecord, keys: list[str], ax: GivenAxes) -> list[Axes]:
    panels = panels_for(ax, (11, 4.8), 1, 2, sharey=True)
    figure = panels[0].figure
    codes = np.array([list(_COLOURS).index(status) for status in table.status], dtype=float)
    rates = table.observed_rate
    limit = float(np.max(rates[rates > 0], initial=0) or np.nanmax(np.abs(rates), initial=0) or 1)
    x, y = (table.values[key] for key in keys[:2])
    _paint(
        panels[0],
        x,
        y,
        codes,
        cmap=ListedColormap(list(_COLOURS.values())),
        norm=Normalize(-0.5, len(_COLOURS) - 0.5),
    )
    if len(panels) > 1:
        painted = _paint(panels[1], x, y, rates, cmap="RdBu", norm=Normalize(-limit, limit))
        figure.colorbar(painted, ax=panels[1], label="observed rate", extend="min")
    for axes in panels:
        axes.set(xlabel=keys[0], xscale=_scale(x), yscale=_scale(y))
    panels[0].set_ylabel(keys[1])
    if keys[2:] and ax is None:
        figure.supxlabel(
            f"also varied: {', '.join(keys[2:])}; the worst case is drawn on top", fontsize="small"
        )
    return list(panels)


def _paint(axes: Axes, x: Array, y: Array, values: Array, **style: Any) -> Any:
    """Cells where the cases form a grid, and else points."""
    (columns, i), (rows, j) = (np.unique(c, return_inverse=True) for c in (x, y))
    if len(columns) * len(rows) != len(values) or len(set(zip(i, j, strict=True))) != len(values):
        order = np.argsort(values if isinstance(style["cmap"], ListedColormap) else -values)
        return axes.scatter(
            x[order],
            y[order],
            c=values[order],
            s=np.clip(8000 / len(x), 4, 50),
            edgecolors="grey",
            linewidths=0.4 * (len(x) < 1000),
            **style,
        )
    grid = np.empty((len(rows), len(columns)))
    grid[j, i] = values
    return axes.pcolormesh(_edges(columns), _edges(rows), grid, **style)


def _edges(centres: Array) -> Array:
    if _scale(centres) == "log":
        return np.exp(_midpoints(np.log(centres)))
    return _midpoints(centres)


def _midpoints(centres: Array) -> Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
