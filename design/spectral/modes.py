"""The first eigenpairs (λ_n, φ_n) of a domain, in double precision."""

from functools import lru_cache

import numpy as np
from flint import arb

from ..base.aliases import Array
from ..base.balls import EPSILON, precise
from ..base.caching import cached_property
from .domain import Domain
from .roots import Slow, Wave, end_data, slow_modes, wave

_BISECTIONS = 60  # the first bracket is 2π/L wide, and no root is below π/2L


class Modes:
    """Modes 1 to `count`: orthonormal, with φ(0) > 0, or φ′(0) > 0 where φ(0) = 0."""

    def __init__(self, domain: Domain, count: int) -> None:
        self.domain = domain
        self.count = count
        self._slow = _slow(domain)[:count]
        k = wavenumbers(domain, np.arange(len(self._slow) + 1, count + 1))
        (value, slope), _ = data = end_data(domain)
        end_lengths = sum(v * s / ((k * v) ** 2 + s**2) for v, s in data if v and s)
        self._k = k
        self._phase = np.arctan2(k * value, slope) if slope else np.full(len(k), np.pi / 2)
        self._amplitude = np.sqrt(np.where(k == 0, 1, 2) / (domain.length + end_lengths))
        self.eigenvalues: Array = np.array([*(float(s.eigenvalue) for s in self._slow), *k**2])

    @cached_property
    def exact(self) -> list[Slow | Wave]:
        """The same modes in ball arithmetic."""
        return [self.exact_at(index) for index in range(self.count)]

    def exact_at(self, index: int) -> Slow | Wave:
        """One of them, without the cost of all."""
        if index < len(self._slow):
            return self._slow[index]
        with precise():
            return wave(self.domain, index + 1, float(self._k[index - len(self._slow)]))

    def exact_end_gains(self, side: int) -> list[arb]:
        """β_n, the weight in mode n of the value at the left end (0) or the right (1)."""
        g1, g2 = self.domain.ends[side]
        x = side * self.domain.length
        with precise():
            gains = [m.value(x) / g2 if g2 else -m.slope(x) / g1 for m in self.exact]
            return gains if side else [-gain for gain in gains]

    @cached_property
    def exact_boundary_gains(self) -> list[arb]:
        return self.exact_end_gains(1)

    def plain_end_gains(self, side: int) -> tuple[Array, Array]:
        """β_n in double precision, for any number of modes, and a bound on its error."""
        g1, g2 = self.domain.ends[side]
        k = self._k
        slow = [float(gain) for gain in Modes(self.domain, len(self._slow)).exact_end_gains(side)]
        phases = k * (side * self.domain.length) + self._phase
        by_slope = abs(g1) > k * abs(g2)
        sizes = self._amplitude * np.where(by_slope, -k / (g1 or 1), 1 / (g2 or 1))
        waves = (2 * side - 1) * sizes * np.where(by_slope, np.cos(phases), np.sin(phases))
        errors = np.append(np.abs(slow), (4 + phases) * np.abs(sizes))
        return np.append(slow, waves), 8 * EPSILON * errors

    @property
    def rounding(self) -> Array:
        """A bound on the error of `values`, which is mostly that of the sine's argument."""
        return (
            8
            * EPSILON
            * (4 + np.sqrt(np.abs(self.eigenvalues)) * self.domain.length)
            * self.heights
        )

    @property
    def heights(self) -> Array:
        """Bounds on |φ_n|."""
        slow = [abs(float(s.at_left)) + abs(float(s.at_right)) for s in self._slow]
        return np.array([*slow, *self._amplitude])

    def values(self, x: Array) -> Array:
        """φ_n(x), one row for each mode."""
        waves = np.outer(self._k, x)
        waves += self._phase[:, None]
        np.sin(waves, out=waves)
        waves *= self._amplitude[:, None]
        return (
            np.vstack([*(_slow_values(mode, x) for mode in self._slow), waves])
            if self._slow
            else waves
        )

    def integrals(self, intervals: Array) -> Array:
        """∫φ_n over each interval, one row for each mode."""
        middle = intervals.mean(axis=1)
        width = intervals[:, 1] - intervals[:, 0]
        result = self.values(middle) * width
        result[len(self._slow) :] *= np.sinc(np.outer(self._k, width / (2 * np.pi)))
        with precise():
            for row, mode in zip(result, self._slow, strict=False):
                row[:] = [float(mode.integral(a, b)) for a, b in intervals.tolist()]
        return result


def eigenvalues_at(domain: Domain, numbers: np.ndarray) -> Array:
    """λ_n for the given n, counted from 1."""
    values = wavenumbers(domain, numbers) ** 2
    for n, mode in enumerate(_slow(domain), 1):
        values[numbers == n] = float(mode.eigenvalue)
    return values


def exact_eigenvalue(domain: Domain, n: int) -> arb:
    """λ_n as a ball; call under `precise`."""
    slow = _slow(domain)
    if n <= len(slow):
        return slow[n - 1].eigenvalue
    return wave(domain, n, float(wavenumbers(domain, np.array([n]))[0])).eigenvalue


def wavenumbers(domain: Domain, numbers: np.ndarray) -> Array:
    """√λ_n for modes that are not slow.

    The phase kL + α(k) + β(k), where α and β are the phases that the two ends ask for, passes
    nπ once, at mode n. Each root has its own equation, so none can be skipped.
    """
    data = end_data(domain)
    unit = np.pi / domain.length
    if not domain.has_robin_end:
        return (numbers - sum(value != 0 for value, _ in data) / 2) * unit
    if not len(numbers):
        return np.zeros(0)
    low = np.maximum(numbers - 2, 0.499) * unit
    high = numbers * unit
    for _ in range(_BISECTIONS):
        k = (low + high) / 2
        below = k * domain.length + sum(np.arctan2(k * v, s) for v, s in data) < numbers * np.pi
        low = np.where(below, k, low)
        high = np.where(below, high, k)
    return (low + high) / 2


@lru_cache(maxsize=64)
def _slow(domain: Domain) -> list[Slow]:
    with precise():
        return slow_modes(domain) if domain.has_robin_end else []


def _slow_values(mode: Slow, x: Array) -> Array:
    eigenvalue = float(mode.eigenvalue)
    length = mode.length
    k = np.sqrt(abs(eigenvalue))

    def share(y: Array) -> Array:
        if eigenvalue >= 0:
            return y * np.sinc(k * y / np.pi) / (length * np.sinc(k * length / np.pi))
        return np.exp(k * (y - length)) * np.expm1(-2 * k * y) / np.expm1(-2 * k * length)

    return float(mode.at_left) * share(length - x) + float(mode.at_right) * share(x)


def spread_over(count: int, most: int) -> np.ndarray:
    """At most so many of `count` modes, counted from 0, which stand for all."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))
