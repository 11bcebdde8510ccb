"""What only a sampled loop has: margins of its timing, a response to noise, a peak in a period."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from ..model.law import Timing
from ..model.loop import Loop
from ..model.system import System
from .growth import MAX_LOOP_SIZE
from .margins import growth_per_period
from .transient import Transient, scan

_PARTS = 16  # of a period, at which the state is looked at
_FIRST_CHANGE = 2e-3  # of the period; a predictor for an unstable plant can stand less than 1%
_WIDER = 1.5  # each change that is tried, than the last
_MOST_CHANGE = 100.0  # time constants of the loop, past which a margin counts as unlimited
_MOST_SIZE = 2 * MAX_LOOP_SIZE  # with the inputs on their way; a search then takes seconds
_MANY_PERIODS = 60  # a further delay of so many only turns the phase, to 10⁻³
LEAST_PERIOD = 0.1  # of the law's own, down to which its period is tried


class Window(NamedTuple):
    """The values between which the loop stays stable. NaN is past the limit of size."""

    low: float  # −inf where it stays so down to zero
    high: float


def _edge(loop: Loop, timed: Callable[[float], Timing], nominal: float, limit: float) -> float:
    """The first value on the way to `limit` at which the loop is unstable."""
    from scipy.optimize import brentq

    def growth(value: float) -> float:
        return growth_per_period(loop, timed(value))

    way = np.sign(limit - nominal)
    inside = nominal
    step = _FIRST_CHANGE * loop.timing.sample_period
    while inside != limit:
        trial = limit if step >= abs(limit - inside) else inside + way * step
        if loop.size_with(timed(trial)) > _MOST_SIZE:
            return np.nan
        if growth(trial) > 0:
            return float(brentq(growth, inside, trial, xtol=1e-4 * abs(trial - inside)))
        inside = trial
        step *= _WIDER
    return np.inf if way > 0 else -np.inf


def timing_windows(loop: Loop, phase_delay: float) -> tuple[Window, Window]:
    """Of the delay and of the period, each with the other as it is, for a stable discrete loop.

    `phase_delay` is the further delay that uses up its phase margin.
    """
    period, delay = loop.timing
    longest = _MOST_CHANGE / -loop.growth(loop.timing)
    in_delay = partial(_edge, loop, lambda value: Timing(period, value), delay)
    in_period = partial(_edge, loop, lambda value: Timing(value, delay), period)
    is_far = phase_delay > _MANY_PERIODS * period
    return (
        Window(in_delay(0.0), delay + phase_delay if is_far else in_delay(delay + longest)),
        Window(in_period(LEAST_PERIOD * period), in_period(period + longest)),
    )


def _within_period(loop: Loop, timing: Timing, units: Array) -> tuple[Array, list[Array], Array]:
    """Equal parts of a period, at their middles: the times, and the maps to z and to the input."""
    step = loop.over_period(timing)
    plant = loop.plant
    switch = timing.split[1]
    edges = np.union1d(np.linspace(0, timing.sample_period, _PARTS + 1), switch)
    x = np.eye(plant.states, step.motion.shape[2])
    states = []
    inputs = []
    for start, length in zip(edges[:-1], np.diff(edges), strict=True):
        u = (step.early if start < switch else step.late)[0]
        flow, _, load = (part[0] for part in plant.sampled(float(f"{length / 2:.12g}")))
        x = flow @ x + load @ u
        seen = units[:, None] * x
        states.append(seen if plant.end is None else np.vstack([seen, plant.end @ u]))
        inputs.append(u)
        x = flow @ x + load @ u
    return edges, states, np.array(inputs)


def noise_gains(loop: Loop, timing: Timing) -> tuple[float, float]:
    """The RMS over time of |u| and of ‖z‖, for a unit of noise on each reading at each sample."""
    from scipy.linalg import block_diag

    motion = loop.over_period(timing).motion[0]
    flow, noise = np.split(motion, [len(motion)], axis=1)
    root = noise
    for _ in range(64):  # Smith's squaring, on a factor of the covariance
        root = np.linalg.qr(np.hstack([root, flow @ root]).T, mode="reduced")[1].T
        flow = flow @ flow
        if np.abs(flow @ root).max() <= 1e-9 * np.abs(root).max():
            break
    root = block_diag(root, np.eye(loop.readings))
    units = np.ones(loop.plant.states) * loop.plant.state_units
    edges, states, inputs = _within_period(loop, timing, units)
    shares = np.diff(edges) / timing.sample_period
    input_squares = [np.linalg.norm(own @ root) ** 2 for own in inputs]
    state_squares = [np.linalg.norm(own @ root) ** 2 for own in states]
    return float(np.sqrt(shares @ input_squares)), float(np.sqrt(shares @ state_squares))


def sampled_transient(
    system: System, loop: Loop, rate: float, is_sharp: bool, as_given: bool = False
) -> Transient:
    """As `loop_transient`, for a discrete law.

    The first reading of a point sensor is left out: data of any norm can have any value there.
    """
    timing = loop.timing
    period = timing.sample_period
    n = loop.plant.states
    units = np.ones(n) * (loop.plant.state_units if as_given else 1.0)
    motion = loop.over_period(timing).motion[0]
    size = len(motion)
    start = np.eye(motion.shape[1], n)
    for i, shape in enumerate(system.sensors.shapes):
        if isinstance(shape, float):
            start[size + i] = -loop.plant.c[0, i]
    start /= units
    step = motion[:, :size]
    first = motion @ start

    def norm(operator: Array) -> float:
        return float(np.linalg.norm(operator, 2)) if np.isfinite(operator).all() else np.inf

    def norm_at_sample(flow: Array) -> float:
        return norm(units[:, None] * flow[:n] @ first)

    later = scan(lambda _: step, norm_at_sample, period, rate, 32 if is_sharp else 8, None)
    norms = dict(zip(later.t + period, later.norms, strict=True))
    norms[period] = norm_at_sample(np.eye(size))
    highest = round(max(norms, key=norms.__getitem__) / period)
    norms[0.0] = 1.0
    edges, states, _ = _within_period(loop, timing, units)
    middles = (edges[1:] + edges[:-1]) / 2
    chosen = slice(None, None, 1 if is_sharp else 4)
    for k in {0, timing.split[0], highest - 1, highest}:
        state = np.linalg.matrix_power(step, k - 1) @ first if k else start
        for time, seen in zip(middles[chosen], states[chosen], strict=True):
            norms[k * period + time] = norm(seen[:, : len(state)] @ state)
    return Transient(*np.array(sorted(norms.items())).T)
