"""Where to put a few actuators of a given width: where the Riccati solution has the least trace."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.balls import EPSILON
from ..base.errors import DesignError, InputError
from ..model.actuators import Shapes
from ..model.head import MAX_DENSE_SIZE, modal_model
from ..model.system import System
from .quadratic import STRENGTH, riccati, time_unit
from .target import MARGIN

_KEY = "actuators"
_MOST_PLACED = 64  # with more, tiling serves as well
_WORK = 4e7  # states³ times evaluations, which fixes the effort without a clock
_SAMPLES = 2049  # of the loads; a dozen to each half wave of the last mode that is taken
_TURNS = 40  # of each descent, which by then moves the cost by under 1%
_HOPELESS = 1e3  # the cost of a layout that misses a mode: above the log of any trace


class Placement(NamedTuple):
    number: int
    width: float


def read_placement(value: Any, length: float) -> Placement:
    given = check.table(value, _KEY, "{count, width}", ["count", "width"])
    if len(given) < 2:
        raise InputError(_KEY, "to have them placed, give both count and width")
    count = check.whole(given["count"], _KEY, 1, _MOST_PLACED)
    width = check.number(given["width"], _KEY, length)
    if not 1e-9 * length < width * count <= length * (1 + 4 * EPSILON):
        raise InputError(
            _KEY,
            f"{count} of width {width:g} must have a width, and fit side by side in {length:g}",
        )
    return Placement(count, min(width, length / count))


def placed(
    a: Array, loads: Callable[[Array], Array], wanted: Placement, length: float, rate: float
) -> Shapes:
    """`loads(x)` is [state of `a`, x]: the effect of a unit impulse at each x."""
    from scipy.interpolate import CubicSpline
    from scipy.linalg import solve_continuous_lyapunov
    from scipy.optimize import minimize

    count, width = wanted
    n = len(a)
    x = np.linspace(0, 1, _SAMPLES)  # in lengths of the domain, as are all positions here
    span = width / length
    gaps = max(1 - count * span, 0)
    shifts = span * np.arange(count)
    impulse = CubicSpline(x, loads(length * x), axis=1)
    running = impulse.antiderivative()
    time = time_unit(np.linalg.eigvals(a), rate)
    shifted = time * (a + MARGIN * rate * np.eye(n))
    # As in the design that follows, an actuator that is well placed has about unit strength.
    scale = STRENGTH / (span * np.linalg.norm(impulse(x), axis=0).max()) if n else 1.0

    def cost(shares: Array, with_slope: bool = True) -> tuple[float, Array]:
        """Each actuator has this share of the gaps to its left, so order is no overlap."""
        order = np.argsort(shares, kind="stable")
        starts = gaps * shares[order] + shifts
        b = scale * (running(starts + span) - running(starts))
        gradient = np.zeros(count)
        if (found := riccati(shifted, b)) is None or found.diagonal().min() <= 0:
            return _HOPELESS, gradient
        closed_loop = shifted - b @ (b.T @ found)
        if not np.linalg.eigvals(closed_loop).real.max() < -1e-9 * time * rate:
            return _HOPELESS, gradient
        if with_slope:
            slopes = -2 * found @ solve_continuous_lyapunov(closed_loop, -np.eye(n)) @ found @ b
            shift = impulse(starts + span) - impulse(starts)
            gradient[order] = scale * gaps * (slopes * shift).sum(axis=0)
        return float(np.log(found.trace())), gradient / found.trace()

    best = (np.arange(count) + 0.5) / count
    if n and gaps:
        budget = int(np.clip(_WORK / n**3, 12, 1800))
        # Even spacing is the worst start: it can miss a mode altogether.
        tried = np.random.default_rng(0).uniform(size=(budget // 3, count))
        tried[::2] = (np.arange(count) + tried[::2]) / count
        tried[::5] = np.clip(1.4 * tried[::5] - 0.2, 0, 1)
        turns = min(_TURNS, 2 * budget // 3)
        ranked = sorted(tried, key=lambda shares: cost(shares, with_slope=False)[0])
        starts = ranked[: max(2 * budget // (3 * turns), 1)]
        options = {"maxfun": turns, "ftol": 1e-6}
        found = [
            minimize(cost, s, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * count, options=options)
            for s in starts
        ]
        best = np.sort(min(found, key=lambda result: round(result.fun, 4)).x)
    return _as_shapes(length * (gaps * best.round(6) + shifts), width, length)


def _as_shapes(starts: Array, width: float, length: float) -> Shapes:
    stops = np.minimum(starts + width, np.append(starts[1:], length))  # whatever round-off did
    spans = np.column_stack([starts, stops]).tolist()
    return Shapes(tuple((start, stop) for start, stop in spans), tuple(spans))


def placed_for_modes(system: System, wanted: Placement) -> Shapes:
    if system.readings > MAX_DENSE_SIZE:
        raise DesignError(
            _KEY,
            f"they are placed for up to mN = {MAX_DENSE_SIZE}, and here mN = {system.readings}",
        )
    pick = np.eye(system.plant.states)[:, [system.actuated]]

    def loads(x: Array) -> Array:
        return np.kron(system.modes.values(x), pick)

    a = modal_model(system, system.sensors.modes).a
    return placed(a, loads, wanted, system.plant.length, system.rate)
