"""The norms, the inputs and the readings over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..design.base import Array
from ..design.spectral import spread_over
from ..run.record import Record, Window, stored_problem
from ..run.signals import SIGNAL_KEYS
from .data import frames_within
from .labels import axis_label, departure_symbol, state_symbol, symbol
from .panels import GivenAxes, panels_for

_NAMED_INPUTS = 6  # with more, their envelope is drawn
_PLAIN_RANGE = 1e150  # Matplotlib's log scale overflows as it pads its limits


def draw_norms(result: Record, window: Window, ax: GivenAxes = None) -> list[Axes]:
    frames = frames_within(result, window)
    t = result.t[frames]
    is_held = bool(result.departure.size)
    norms = (result.departure if is_held else result.norm)[frames]
    with np.errstate(over="ignore"):
        total = np.hypot.reduce(norms, axis=1)
    name = departure_symbol if is_held else state_symbol
    inputs = np.abs(result.u[frames])
    count = 1 + bool(inputs.any()) + bool(result.y.size)
    axes = panels_for(
        ax, (7.5, 2.6 + 2 * count), count, sharex=True, height_ratios=[3, 2, 2][:count]
    )
    curves = {f"‖{name(result.plant, c)}‖": norm for c, norm in enumerate(norms.T)}
    plot = _log_axes(axes[0], np.array(list(curves.values())))
    for label, norm in curves.items():
        plot(t, norm, label=label)
    is_driven = result.scenario["simulation"].keys() & SIGNAL_KEYS
    if result.controller and result.controller.decay_rate and total.any() and not is_driven:
        _draw_slope(axes[0], plot, t, total, result.controller.decay_rate)
    axes[0].set_ylabel("L² norm")
    if inputs.any() and len(axes) > 1:
        is_designed = result.controller and result.controller.decay_rate
        if inputs.shape[1] <= _NAMED_INPUTS and (is_driven or is_held or not is_designed):
            _draw_signed(axes[1], t, result.u[frames], "u", "input")
        else:
            _draw_inputs(axes[1], result, t, inputs)
    if result.y.size and len(axes) == count:
        _draw_signed(axes[-1], t, result.y[frames], "y", "reading")
        has_setpoint = "setpoint" in result.scenario["simulation"]
        setpoints = stored_problem(result).physics.given.setpoint if has_setpoint else ()
        for j, formula in enumerate(dict.fromkeys(setpoints)):
            axes[-1].plot(
                t,
                formula(t=t),
                "k--",
                linewidth=1,
                label=None if j else "setpoint",
            )
    for panel in axes:
        panel.grid(alpha=0.3)
        # Beside the user's own axes there may be no space.
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        panel.legend(frameon=False, ncols=1 + len(curves) // 14, **(place if ax is None else {}))
    axes[-1].set(xlabel=axis_label(result.plant, "t"), xlim=(t[0], t[-1]))
    return axes


def _draw_slope(axes: Axes, plot: Any, t: Array, total: Array, rate: float) -> None:
    """Just above a run that keeps the rate, and from the start of one that does not."""
    limits = axes.get_ylim()
    with np.errstate(all="ignore"):
        lifted = np.log(total) + rate * t
        keeps = lifted[-1] - lifted[t.searchsorted((t[0] + t[-1]) / 2)] < 0.2 * rate * (
            t[-1] - t[0]
        )
        line = np.exp(np.minimum((lifted.max() if keeps else lifted[0]) + 0.7 - rate * t, 700))
    plot(t, line, color="black", linestyle="--", linewidth=1, label=f"slope of exp(−{rate:g} t)")
    axes.set_ylim(limits)


def _draw_inputs(axes: Axes, result: Record, t: Array, inputs: Array) -> None:
    count = inputs.shape[1]
    if count > _NAMED_INPUTS:
        curves = {f"largest of {count:,}": inputs.max(axis=1), "median": np.median(inputs, axis=1)}
    elif result.controller and result.controller.actuators is None:
        curves = {"|U|": inputs[:, 0]}
    else:
        curves = {f"|{symbol('u', j + 1)}|": column for j, column in enumerate(inputs.T)}
    plot = _log_axes(axes, np.array(list(curves.values())))
    for label, values in curves.items():
        plot(t, values, label=label)
    axes.set_ylabel("size of the input")


def _log_axes(axes: Axes, values: Array) -> Any:
    """Make the axis logarithmic, and return a function that plots on it and leaves zeros out."""
    positive = values[values > 0]
    extreme = (
        positive.size and not 1 / _PLAIN_RANGE < positive.min() <= positive.max() < _PLAIN_RANGE
    )
    if extreme:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:.0f}}}$"))
    elif positive.size:
        axes.set_yscale("log")

    def plot(t: Array, curve: Array, **style: Any) -> None:
        shown = np.where(curve > 0, curve, np.nan) if positive.size else curve
        axes.plot(t, np.log10(shown) if extreme else shown, **style)

    return plot


def _draw_signed(axes: Axes, t: Array, values: Array, letter: str, name: str) -> None:
    count = values.shape[1]
    lines = axes.plot(
        t, values[:, spread_over(count, 64)], linewidth=1.5 if count <= _NAMED_INPUTS else 0.6
    )
    for j, line in enumerate(lines if count <= _NAMED_INPUTS else lines[:1], 1):
        line.set_label(symbol(letter, j) if count <= _NAMED_INPUTS else f"{count} {name}s")
    axes.set_ylabel(name)
