"""The growth rate of a linear loop whose input may be sampled and delayed."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.errors import DesignError, warnings_to
from ..model.closed_loop import head_poles
from ..model.finite import finite_model, loop_spectrum, proper
from ..model.law import Law
from ..model.plant import medium_of
from ..model.system import System
from ..spectral.convergence import Spectrum
from ..spectral.modes import spread_over
from ..spectral.tail import tail_growth

MAX_LOOP_SIZE = 400  # of one eigenvalue problem
_DELAY_NODES = 24  # Chebyshev points along the delay, good for oscillations of ωτ up to about 25
_PLAIN_GAIN = 1e7  # past this, eigenvalues in double precision can be wrong
_PROBED = 512  # modes that stand for all, in a decoupled loop


class Timing(NamedTuple):
    sample_period: float
    delay: float


class OpenedLoop(NamedTuple):
    """ẋ = drift·x + reading·(held x) + into·u and u = `command`·x, for a batch of loops."""

    drift: Array
    reading: Array
    into: Array
    command: Array

    @classmethod
    def of(cls, a: Array, b: Array, c: Array, law: Law) -> "OpenedLoop":
        """For the plant ż = a z + b u with the readings c z, and x = (z, ξ)."""
        n = len(a)
        drift, reading = np.zeros((2, 1, n + law.states, n + law.states))
        drift[0, :n, :n], drift[0, n:, n:] = a, law.drift
        reading[0, n:, :n] = law.B @ c
        return cls(
            drift,
            reading,
            np.vstack([b, law.model_input])[None],
            np.hstack([law.D @ c, law.C])[None],
        )


def opened_growth(loop: OpenedLoop, timing: Timing) -> float | None:
    """None where the problem is too large."""
    size, inputs = loop.into.shape[1:]
    period, delay = timing if inputs else (0, 0)
    if (
        size + inputs * (delay / period + 1 if period else _DELAY_NODES * (delay > 0))
        > MAX_LOOP_SIZE
    ):
        return None
    with np.errstate(all="ignore"):
        if period:
            matrix = _period_map(loop, period, delay)
        else:
            matrix = (
                _with_delay(loop, delay)
                if delay
                else loop.drift + loop.reading + loop.into @ loop.command
            )
        if not np.isfinite(matrix).all():
            return None
        values = np.linalg.eigvals(matrix)
        return float(np.log(np.abs(values).max()) / period if period else values.real.max())


def _period_map(loop: OpenedLoop, period: float, delay: float) -> Array:
    """On x and the commands still on their way, the newest first."""
    from scipy.linalg import expm

    (batch, n, p), (whole, part) = loop.into.shape, divmod(delay + 1e-12 * period, period)
    size = n + p * (int(whole) + 1)
    start = np.tile(np.eye(size), (batch, 1, 1))
    commands = np.concatenate([loop.command @ start[:, :n], start[:, n:]], axis=1)
    generator = np.zeros((batch, 2 * n + p, 2 * n + p))
    generator[:, :n] = np.concatenate([loop.drift, loop.reading, loop.into], axis=2)
    state = start[:, :n]
    for time, applied in ((part, commands[:, -p:]), (period - part, commands[:, -2 * p : -p])):
        state = expm(time * generator)[:, :n] @ np.concatenate(
            [state, start[:, :n], applied], axis=1
        )
    return np.concatenate([state, commands[:, :-p]], axis=1)


def _with_delay(loop: OpenedLoop, delay: float) -> Array:
    """The commands on their way are a polynomial, carried along the delay."""
    (batch, n, p), count = loop.into.shape, _DELAY_NODES
    nodes = delay / 2 * (1 - np.cos(np.linspace(0, np.pi, count + 1)))
    weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    matrix = np.zeros((batch, n + count * p, n + count * p))
    matrix[:, :n, :n], matrix[:, :n, -p:] = loop.drift + loop.reading, loop.into
    matrix[:, n:, :n] = -np.kron(slopes[1:, :1], np.eye(p)) @ loop.command
    matrix[:, n:, n:] = -np.kron(slopes[1:, 1:], np.eye(p))
    return matrix


def loop_growth(system: System, law: Law, timing: Timing) -> float | None:
    """For the whole loop; None where that is past the size or the precision at hand."""
    count, m = system.sensors.modes, system.plant.states
    head: float | None = -np.inf
    if law.is_decoupled and count:
        chosen = spread_over(count, _PROBED)
        blocks, pick = (
            system.blocks[chosen],
            np.tile(np.eye(m)[:, [system.actuated]], (len(chosen), 1, 1)),
        )
        head = opened_growth(OpenedLoop(blocks, 0 * blocks, pick, law.gains[chosen, None]), timing)
    elif count and not any(timing):
        head = float(head_poles(system, law)[0].real) if law.measured <= MAX_LOOP_SIZE else None
    elif count:
        a, b, c, _ = system.truncation(count)
        head = (
            opened_growth(OpenedLoop.of(a, b, c, law), timing)
            if law.largest_gain < _PLAIN_GAIN
            else None
        )
    return None if head is None else tail_growth(system.equation, count, head)


def modelled_growth(
    system: System, law: Law, timing: Timing, rate: float
) -> tuple[float, float] | None:
    """For any loop, with its uncertainty; None where its models are too large.

    They resolve whatever is slower than `rate`.
    """
    if not any(timing) or not law.inputs:
        found = quiet_spectrum(system, law, rate)
        return found and (found.growth, found.gap)
    growths = []
    for level in range(2):
        finite = finite_model(system, rate, level)
        if (
            finite is None
            or (growth := opened_growth(OpenedLoop.of(*proper(finite), law), timing)) is None
        ):
            return None
        growths.append(max(growth, medium_of(system.plant).band[0]))
    return growths[1], abs(growths[1] - growths[0])


def quiet_spectrum(system: System, law: Law, rate: float) -> Spectrum | None:
    """For choices that can do without it."""
    with suppress(DesignError), warnings_to(lambda _: None):
        return loop_spectrum(system, law, rate)
    return None
