"""The H∞ gain of a stable loop, and its margins."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..model.law import Timing
from ..model.loop import Loop

_PER_DECADE = 30  # frequencies; lightly damped poles get more of their own
_PER_TURN = 8  # frequencies, for each half turn that a delay adds
_HALVINGS = 22  # of the gap between two of those, which finds a crossing to 2·10⁻⁸
_LONGER = 1.2  # each sample period that is tried, than the last
_MOST_GAIN = 1e6  # a margin past this counts as unlimited


class Margins(NamedTuple):
    """Each is infinite where there is no limit, and has the frequency at which it is met."""

    low: float  # −inf where the loop stays stable down to no gain at all
    high: float
    delay: float
    frequencies: tuple[float, float, float]
    is_resolved: bool  # whether the loop's gain has fallen below 1 within the model's bandwidth


def frequencies(loop: Loop, poles: NDArray[Any]) -> Array:
    """From nearly zero to past every pole, with more where a pole is lightly damped."""
    every = np.append(poles, loop.open_poles)
    slowest = np.abs(poles).min()
    top = min(1e3 * np.abs(every).max(), loop.plant.bandwidth)
    period, delay = loop.timing
    if period:
        top = np.pi / period
        slowest = min(slowest, top)
    grid = np.geomspace(slowest / 100, top, int(_PER_DECADE * np.log10(100 * top / slowest)) + 2)
    light = every[(every.imag > 2 * np.abs(every.real)) & (every.imag < top)]
    light = light[np.argsort(np.abs(light.real) / light.imag)[:16], None]
    near = light.imag + (np.abs(light.real) + 1e-7 * light.imag) * np.array(
        [-3, -1, -0.3, 0.3, 1, 3]
    )
    if period:  # the delay turns the phase evenly
        grid = np.append(grid, np.linspace(0, top, _PER_TURN * (int(delay / period) + 2))[1:])
        near = near[near < top]
    return np.unique([1e-7 * slowest, *grid, *near[near > 0]])


def highest(size: Callable[[Array], Array], omega: Array) -> tuple[float, float]:
    """The largest value, and its frequency."""
    values = size(omega)
    padded = np.pad(values, 1)
    tops = np.flatnonzero(
        (values >= padded[:-2]) & (values >= padded[2:]) & (values > 0.9 * values.max())
    )
    best = float(values.max()), float(omega[values.argmax()])
    for i in tops[np.argsort(-values[tops])[:4]]:
        points = omega
        for _ in range(4):
            points = np.geomspace(points[max(i - 1, 0)], points[min(i + 1, len(points) - 1)], 7)
            i = (found := size(points)).argmax()
            best = max(best, (float(found[i]), float(points[i])))
    return best


def _crossings(
    loop: Loop, omega: Array, loci: NDArray[Any], test: Callable[[Any], Array]
) -> tuple[Array, NDArray[Any]]:
    """Where `test` of an eigenvalue changes sign, and that eigenvalue. Sorted, tests are smooth."""
    above = np.sort(test(loci), axis=2) > 0
    which, place, rank = np.nonzero(above[:, 1:] != above[:, :-1])
    low = omega[place]
    high = omega[place + 1]
    rows = np.arange(len(place))
    values = loci[which, place, rank]
    for _ in range(_HALVINGS if len(place) else 0):
        found = loop.loci(middle := np.sqrt(low * high), which)
        values = found[rows, np.argsort(test(found), axis=1)[rows, rank]]
        is_before = (test(values) > 0) == above[which, place, rank]
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    is_true = np.abs(test(values)) < 1e-3
    return np.sqrt(low * high)[is_true], values[is_true]


def margins(loop: Loop, omega: Array) -> Margins:
    loci = loop.loci(omega, np.arange(loop.batch)[:, None])
    at, values = _crossings(loop, omega, loci, lambda v: np.abs(v) - 1)
    delay = min(zip(np.angle(values) % (2 * np.pi) / at, at, strict=True), default=(np.inf, np.nan))

    def sine(v: NDArray[Any]) -> Array:
        return np.where(np.abs(v) * _MOST_GAIN > 1, v.imag / (np.abs(v) + 1e-300), 1)

    at, values = _crossings(loop, omega, loci, sine)
    steady = loci[:, 0][np.abs(sine(loci[:, 0])) < 1e-3]
    at = np.append(at, np.zeros(len(steady)))
    values = np.append(values, steady).real
    if is_discrete := bool(loop.timing.sample_period):  # the loci are real at the end too
        last = loci[:, -1][np.abs(sine(loci[:, -1])) < 1e-3].real
        at = np.append(at, np.full(len(last), omega[-1]))
        values = np.append(values, last)
    found = list(zip(1 / values[values > 0], at[values > 0], strict=True))
    # A pole at zero, of the plant or of the law, is left there by no gain at all.
    is_neutral = (np.abs(loci[:, 0]) > 100 * np.abs(loci[:, 1]).max() + 1).any()
    low = max((f for f in found if f[0] < 1), default=(0.0 if is_neutral else -np.inf, np.nan))
    high = min((f for f in found if f[0] > 1), default=(np.inf, np.nan))
    return Margins(
        float(low[0]), float(high[0]), float(delay[0]),
        (float(low[1]), float(high[1]), np.nan if is_discrete else float(delay[1])),
        is_discrete or bool(np.abs(loci[:, -1]).max() < 1),
    )  # fmt: skip


def first_root(growth: Callable[[float], float], start: float, stop: float, factor: float) -> float:
    """The least argument at which `growth` turns positive, looking from `start`; or infinity."""
    from scipy.optimize import brentq

    growth = cache(growth)
    for _ in range(60):
        if growth(start) <= 0:
            break
        start = start / factor
        factor = min(factor**2, 2)
    else:
        return 0.0
    while start < stop:
        if growth(following := min(start * factor, stop)) > 0:
            if following < 1.005 * start:  # a straight line is then good enough
                return start + (following - start) / (
                    1 - growth(following) / (growth(start) or -1e-300)
                )
            return float(brentq(growth, start, following, xtol=1e-6 * start, rtol=1e-4))
        start = following
        factor = max(factor, min(factor**2, _LONGER))
    return np.inf


def growth_per_period(loop: Loop, timing: Timing) -> float:
    """It is kept finite, so that its root can be bracketed."""
    return float(np.clip(timing.sample_period * loop.growth(timing), -700, 700))


def sample_margin(loop: Loop, poles: NDArray[Any], delay: float, guess: float | None) -> float:
    """`delay` is the least delay margin, and `guess` the answer on a coarser model."""

    def growth(period: float) -> float:
        return growth_per_period(loop, Timing(period))

    rates = np.abs(loop.open_poles.real)
    slowest = np.abs(poles.real).min()
    stop = 100 / max(rates[rates > 1e-6 * slowest].min(initial=slowest), 1e-3 * slowest)
    if guess is not None and 0 < guess < np.inf:
        return first_root(growth, 0.999 * guess, stop, 1.002)
    start = min(delay / 2, 1 / (np.abs(np.linalg.eigvals(loop.law.a)).max(initial=0) + slowest))
    return first_root(growth, start, max(stop, 100 / slowest), _LONGER if delay < np.inf else 1.5)
