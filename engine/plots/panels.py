"""Axes to draw on: the user's own, or those of a new figure."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..design.base import InputError

GivenAxes = Axes | Sequence[Axes] | None


def figure_size(width: float, height: float) -> tuple[float, float]:
    """These inches at Matplotlib's defaults. Where `figure.figsize` is set, that is the size."""
    chosen = mpl.rcParams["figure.figsize"]
    is_default = list(chosen) == list(mpl.rcParamsDefault["figure.figsize"])
    return (width, height) if is_default else (chosen[0], chosen[1])


def given_axes(ax: GivenAxes, most: int) -> list[Axes]:
    found: list[Any] = np.ravel(np.array(ax, dtype=object)).tolist()
    if not (1 <= len(found) <= most and all(isinstance(axes, Axes) for axes in found)):
        raise InputError("ax", f"expected Matplotlib axes, at most {most} of them")
    return found


def panels_for(
    ax: GivenAxes, size: tuple[float, float], rows: int = 1, columns: int = 1, **layout: Any
) -> list[Axes]:
    """The user may give fewer than there are panels, and gets the first few."""
    if ax is not None:
        return given_axes(ax, rows * columns)
    _, grid = plt.subplots(
        rows, columns, squeeze=False, figsize=figure_size(*size), layout="constrained", **layout
    )
    return list(grid.ravel())
