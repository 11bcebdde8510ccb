"""What is drawn: a window of a result, thinned to a drawable size, on some scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..design.base import Array, InputError
from ..design.base import checks as check
from ..run.activity import active_frames
from ..run.record import Record, Window
from .labels import axis_label, departure_symbol, state_label, state_symbol

COLOUR_MAP = "RdBu_r"
SCALES = ("linear", "log", "rate")
_BLOCK = 2**22  # values read at once
_DECADES = 12  # the most that a signed logarithm spans on each side
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_OFFSET = 0.3  # a state that is never under this share of its peak is drawn without zero

Ticks = dict[float, str]


class View(NamedTuple):
    scale: str = "linear"
    window: Window = None


def state_index(result: Record, component: Any) -> int:
    """Counted from 0, for a component that is counted from 1."""
    states = result.norm.shape[1]
    if (state := check.whole(component, "component", 1, check.MAX_STATES)) > states:
        raise InputError("component", f"the result has {states} state(s), got {state}")
    return state - 1


def frames_within(result: Record, window: Window) -> slice:
    if len(result.t) < 2:
        raise InputError("", "the result has fewer than two frames, so there is nothing to draw")
    if window is None or (isinstance(window, str) and window.strip().lower() == "all"):
        return slice(0, len(result.t))
    start, stop = check.vector(window, "time window", 2)
    slack = 1e-9 * result.t[-1]
    first, last = np.searchsorted(result.t, [start - slack, stop + slack]).tolist()
    if last - first < 2:
        raise InputError(
            "time window",
            f"[{start:g}, {stop:g}] holds fewer than two frames; they lie "
            f"{np.diff(result.t)[min(first, len(result.t) - 2)]:g} apart there, "
            f"from 0 to {result.t[-1]:g}",
        )
    return slice(first, last)


def _group(count: int, most: int) -> int:
    return 1 if count <= most else math.ceil(count / (most // 2))


def _extremes(values: Array, group: int) -> Array:
    """Of each `group` rows, the least and the greatest, in the order in which they come."""
    if group == 1:
        return values
    padded = np.concatenate([values, np.repeat(values[-1:], -len(values) % group, axis=0)])
    groups = padded.reshape(-1, group, *values.shape[1:])
    picks = np.sort(np.stack([groups.argmin(axis=1), groups.argmax(axis=1)], axis=1), axis=1)
    return np.take_along_axis(groups, picks, axis=1).reshape(-1, *values.shape[1:])


def _positions(coordinate: Array, group: int) -> Array:
    count = len(coordinate) if group == 1 else 2 * math.ceil(len(coordinate) / group)
    return np.interp(
        np.linspace(0, len(coordinate) - 1, count), np.arange(len(coordinate)), coordinate
    )


def thinned(
    result: Record,
    state: int,
    frames: slice,
    most: tuple[int, int],
    convert: Callable[[Array, Array, Array], Array] = lambda t, x, z: z,
) -> tuple[Array, Array, Array]:
    """t, x and one state, in at most `most` rows and columns. Every peak survives."""
    t = result.t[frames]
    rows = _group(len(t), most[0])
    columns = _group(len(result.x), most[1])
    block = rows * max(_BLOCK // (rows * len(result.x)), 1)
    parts = []
    for first in range(frames.start, frames.stop, block):
        chosen = slice(first, min(first + block, frames.stop))
        values = convert(result.t[chosen], result.x, result.z[chosen, state])
        parts.append(_extremes(_extremes(values.T, columns).T, rows))
    return _positions(t, rows), _positions(result.x, columns), np.vstack(parts)


def number_label(value: float) -> str:
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:,.8g}".replace("-", "−")
    mantissa, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return f"{float(mantissa):g}×{power}".replace("-", "−")


def linear_ticks(low: float, high: float) -> Ticks:
    unit = 10.0 ** np.floor(np.log10(high - low))  # the locator gives up near under- and overflow
    values = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    slack = 1e-9 * (high - low)
    return {
        v: number_label(v) for v in np.round(values, 9) * unit if low - slack <= v <= high + slack
    }


@dataclass(frozen=True)
class Surface:
    """`heights` is what is drawn, between −1 and 1; `ticks` maps heights to true values."""

    t: Array
    x: Array
    heights: Array
    ticks: Ticks
    label: str
    span: tuple[float, float]
    state: int  # counted from 0
    remark: str  # on the times that are left out
    axes: tuple[str, str]  # the labels of t and x

    @classmethod
    def of(
        cls,
        result: Record,
        component: Any,
        view: View,
        most: tuple[int, int],
        thin: Callable[..., tuple[Array, Array, Array]] = thinned,
    ) -> "Surface":
        state = state_index(result, component) + 1
        scale = check.keyword(view.scale, "scale", SCALES)
        plant = result.plant
        axes = axis_label(plant, "t"), axis_label(plant, "x")
        # These two scales show how something tends to zero.
        point = result._point if result.departure.size and scale != "linear" else None
        label = (departure_symbol if point else state_symbol)(plant, state - 1)
        rate = 0.0
        if scale == "rate":
            rate = (result.controller and result.controller.decay_rate) or float(
                np.nan_to_num(result.observed_rate)
            )
            label = f"({label})" if point else label
            label += f"·exp({number_label(float(f'{rate:.3g}'))} t)"
        label = state_label(plant, state - 1, label)

        def convert(t: Array, x: Array, z: Array) -> Array:
            z = z - point(x)[state - 1] if point else z
            with np.errstate(all="ignore"):
                return (
                    np.sign(z) * np.exp(np.minimum(np.log(np.abs(z)) + rate * t[:, None], 700))
                    if rate
                    else z
                )

        frames = frames_within(result, view.window)
        remark = ""
        if view.window is None and scale == "linear" and active_frames(result)[state - 1] != frames:
            shown = result.t[frames := active_frames(result)[state - 1]]
            remark = f"t from {shown[0]:.3g} to {shown[-1]:.3g} of {result.t[-1]:.3g}"
            remark += "; little happens at other times"
        t, x, values = thin(result, state - 1, frames, most, convert)
        peak = float(np.abs(values).max())
        if peak < 1e-300:
            return cls(t, x, 0 * values, {0.0: "0"}, label, (-1.0, 1.0), state - 1, remark, axes)
        is_offset = np.abs(values).min() > _OFFSET * peak and np.ptp(values) < peak
        if scale == "linear" and is_offset and np.ptp(values) > 1e-9 * peak:
            return cls(
                t, x, *_about_the_middle(values), label, (-1.0, 1.0), state - 1, remark, axes
            )
        heights, ticks = _signed_log(values, peak) if scale == "log" else _linear(values, peak)
        low = min(heights.min(), 0.0)
        high = max(heights.max(), 0.0)
        return cls(
            t,
            x,
            heights,
            ticks,
            label + (", signed log" if scale == "log" else ""),
            (low, high),
            state - 1,
            remark,
            axes,
        )

    @property
    def axis_ticks(self) -> Ticks:
        return {
            h: text
            for h, text in self.ticks.items()
            if self.span[0] - 1e-9 <= h <= self.span[1] + 1e-9
        }


def _linear(values: Array, peak: float) -> tuple[Array, Ticks]:
    """The marks run to ± the peak, for the colour bar, at a spacing that suits the axis."""
    least = max(values.max(), 0) / 7 - min(values.min(), 0) / 7
    unit = 10.0 ** np.floor(np.log10(least))
    step = next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= least)
    marks = step * np.arange(-int(peak / step), int(peak / step) + 1)
    return values / peak, {mark / peak: number_label(mark) for mark in marks}


def _about_the_middle(values: Array) -> tuple[Array, Ticks]:
    middle = values.min() / 2 + values.max() / 2
    half = np.ptp(values) / 2
    marks = linear_ticks(values.min(), values.max())
    return (values - middle) / half, {(mark - middle) / half: text for mark, text in marks.items()}


def _signed_log(values: Array, peak: float) -> tuple[Array, Ticks]:
    """Logarithmic down to about the size of the smallest frame, and linear through zero."""
    top = int(np.floor(np.log10(peak)))
    least = max(np.abs(values).max(axis=1).min(), peak * 10.0**-_DECADES, 1e-300)
    bottom = int(np.floor(np.log10(least))) - 1

    def height(value: Any) -> Any:
        return np.arcsinh(value / 10.0**bottom) / np.arcsinh(peak / 10.0**bottom)

    stride = math.ceil((top - bottom) / 4)
    ticks = {0.0: "0"}
    for power in range(top, bottom + (stride - 1) // 2, -stride):
        text = "10" + str(power).translate(_SUPERSCRIPTS)
        ticks |= {height(10.0**power): text, -height(10.0**power): "−" + text}
    return height(values), dict(sorted(ticks.items()))
