"""Functions of x as series in the plant's own modes, between Dirichlet or Neumann ends."""

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from ..design.base import Array
from ..design.spectral import Domain, Modes
from ..run.initial import Initial
from .mesh import row_lengths

_ORDER = 20
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TOP_TERMS = legendre.legvander(_NODES, _ORDER - 1)[:, -2:] * np.sqrt(_ORDER * _WEIGHTS)[:, None]


def mode_values(domain: Domain, count: int, x: Array) -> Array:
    """As `Modes.values`, by turning each mode into the next, which is quicker than sines."""
    angles, offset = np.pi / domain.length * x, sum(domain.fixed) / 2
    waves = np.empty((count, len(x)), dtype=complex)
    waves[0], turn, done = (
        np.exp(1j * offset * angles) * np.sqrt(2 / domain.length),
        np.exp(1j * angles),
        1,
    )
    while done < count:
        np.multiply(waves[: min(done, count - done)], turn, out=waves[done : 2 * done])
        turn, done = turn * turn, 2 * done
    waves[0] *= 1 if offset else 0.5**0.5
    return np.ascontiguousarray(waves.imag if domain.fixed[0] else waves.real)


def projected(initial: Initial, modes: Modes) -> tuple[Array, Array, float]:
    """The data's [mode, state] coefficients, each state's norm, and the relative error."""
    length, panels = initial.length, modes.count // 5 + 4
    edges = np.arange(panels + 1) / panels * length
    if len(cuts := initial.features.cuts(length / panels)):
        edges = np.union1d(edges, np.clip(cuts, 0, length))
    half = (edges[1:] - edges[:-1])[:, None] / 2
    x, roots = (edges[:-1, None] + half * (1 + _NODES)).ravel(), np.sqrt(half * _WEIGHTS).ravel()
    values = initial(x) * roots
    # The rule is exact to twice the degree that its nodes can show; the modes take the rest.
    norms, tops = row_lengths(values), values.reshape(len(values), -1, _ORDER) @ _TOP_TERMS
    shares = row_lengths(tops.reshape(len(values), -1)) / (norms + np.finfo(float).tiny)
    return mode_values(modes.domain, modes.count, x) @ (values * roots).T, norms, shares.max()


def synthesised(domain: Domain, coefficients: Array, points: int) -> Array:
    """From [series, mode] to equally spaced points, at which modes a period apart look alike."""
    (series, count), period, offset = coefficients.shape, 2 * (points - 1), sum(domain.fixed) / 2
    sums = np.zeros((series, period))
    for first in range(0, count, period):
        sums[:, : count - first] += coefficients[:, first : first + period]
    sums[:, 0] -= 0 if offset else (1 - 0.5**0.5) * coefficients[:, 0]
    waves = fft.rfft(sums, overwrite_x=True)
    turn = np.exp(-1j * np.pi * offset / (points - 1) * np.arange(points))
    waves *= turn * (np.sqrt(2 / domain.length) * (1j if domain.fixed[0] else 1))
    return waves.real


def steady_shapes(domain: Domain, spans: Array, x: Array) -> Array:
    """[interval, x]: the w with w/L² − w″ = 1 on the interval and 0 elsewhere."""
    length, (start, stop) = domain.length, spans.T[:, :, None] / domain.length
    (left, left_sum), (right, right_sum) = (
        (np.sinh, np.cosh) if is_fixed else (np.cosh, np.sinh) for is_fixed in domain.fixed
    )
    s = x / length
    before = left_sum(np.minimum(s, stop)) - left_sum(np.minimum(s, start))
    after = right_sum(1 - np.maximum(s, start)) - right_sum(1 - np.maximum(s, stop))
    wronskian = np.sinh(1) if domain.fixed[0] == domain.fixed[1] else np.cosh(1)
    return (right(1 - s) * before + left(s) * after) * (length**2 / wronskian)
