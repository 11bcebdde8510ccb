"""Any L² function of x, held as a piecewise polynomial.

Panels are halved until the polynomial matches the function, so they close in on jumps and
integrable singularities. From then on the actuator *is* the polynomial: it can be integrated
exactly, stored, and sent to another process.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from . import checks as check
from .aliases import Array, Interval
from .curve import Curve
from .errors import InputError

ORDER = 16  # terms on a panel, which take a smooth function to round-off
_FIRST_PANELS = 256  # with `ORDER` points each, these give `FIT_SPACING`
FIT_SPACING = 1 / 4000  # as a share of the span: narrower features can fall between the samples
_MAX_PANELS = 50_000  # at one depth; a function that needs more is noise
_DEPTH = 100  # halvings, enough to close in on an integrable singularity at x = 0
_TOLERANCE = 1e-15  # for the error on one panel, relative to ∫|b|
_NOISE = 1e-13  # misfit that is put down to round-off in the function itself

_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_gauss = cache(legendre.leggauss)
_FIT = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)).T
_PROBES = np.array([-1 + 1e-12, -0.5, 0.0, 0.5, 1 - 1e-12])  # the outer two catch jumps at edges


@dataclass(frozen=True, eq=False)
class Profile:
    """Legendre coefficients on the panels between `edges`, and zero outside them."""

    edges: Array
    coefficients: Array
    error: float  # an estimate of ∫|function − profile|

    def __call__(self, x: Array) -> Array:
        panel = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.edges) - 2)
        start = self.edges[panel]
        stop = self.edges[panel + 1]
        local = np.clip(2 * (x - start) / (stop - start) - 1, -1, 1)
        values = legendre.legval(local, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False)
        return np.where((x >= self.edges[0]) & (x <= self.edges[-1]), values, 0.0)

    def quadrature(self, cuts: Array, order: int) -> Iterator[tuple[Array, Array]]:
        """Blocks of points x and weights w with Σ w f(x) = ∫ b f, for f smooth between `cuts`."""
        inside = cuts[(cuts > self.edges[0]) & (cuts < self.edges[-1])]
        edges = np.union1d(self.edges, inside)
        nodes, weights = _gauss(order)
        for i in range(0, len(edges) - 1, 1024):
            x, half = _points(edges[:-1][i : i + 1024], edges[1:][i : i + 1024], nodes)
            yield x.ravel(), (self(x) * half * weights).ravel()

    @property
    def _jumps(self) -> Array:
        """At each edge, with those from zero and back to it."""
        starts, stops = legendre.legval([-1.0, 1.0], self.coefficients.T).T
        return np.abs(np.append(starts, 0) - np.append(0, stops))

    @property
    def breaks(self) -> Array:
        """Where it jumps by a good share of its size."""
        return self.edges[self._jumps > 1e-3 * np.abs(self.coefficients[:, 0]).max()]

    @property
    def size(self) -> float:
        """About ∫|b|."""
        return float(np.abs(self.coefficients[:, 0]) @ np.diff(self.edges))

    @property
    def variation(self) -> float:
        """A bound on the total variation."""
        inside = np.abs(self.coefficients) @ (2 * np.arange(ORDER))
        return float(self._jumps.sum() + inside.sum())


Shape = float | Interval | Profile  # a unit impulse at a point, an indicator, or any function


def rule_of(shape: Shape, cuts: Array, order: int) -> tuple[Array, Array]:
    """Points x and weights w with Σ w f(x) = ∫ shape·f, for f smooth between `cuts`."""
    if isinstance(shape, float):
        return np.array([shape]), np.ones(1)
    if isinstance(shape, tuple):
        shape = Profile(np.array(shape), np.ones((1, 1)), 0.0)
    x, weights = map(np.concatenate, zip(*shape.quadrature(cuts, order), strict=True))
    return x, weights


def _points(start: Array, stop: Array, nodes: Array) -> tuple[Array, Array]:
    half = (stop - start)[:, None] / 2
    return start[:, None] + half * (1 + nodes), half


def fit(
    function: Callable[[Array], Array],
    span: tuple[float, float],
    name: str,
    noise: float = 0.0,
    cuts: Array | None = None,
    key: str = "actuators",
) -> Profile:
    """Approximate `function` on `span`; `noise` is the size of the round-off in its values.

    Panels also end at the `cuts`, so that no feature known to lie there is missed.
    """
    edges = np.union1d(np.linspace(*span, _FIRST_PANELS + 1), [] if cuts is None else cuts)
    start = edges[:-1]
    stop = edges[1:]
    done: list[tuple[Array, Array]] = []
    error = 0.0
    mass = 0.0
    for depth in range(_DEPTH):
        x, half = _points(start, stop, np.concatenate([_NODES, _PROBES]))
        values = check.sample(function, x.ravel(), key).reshape(x.shape)
        if depth == 0:
            check.require_finite(values[:, :ORDER], x[:, :ORDER], key, name)
            mass = float((np.abs(values[:, :ORDER]) * half * _WEIGHTS).sum())
        values = np.where(np.isfinite(values), values, 0.0)  # a singular point, hit exactly
        coefficients = values[:, :ORDER] @ _FIT
        misfit = np.abs(legendre.legval(_PROBES, coefficients.T) - values[:, ORDER:]).max(axis=1)
        width = stop - start
        finest = (width <= 256 * np.spacing(stop)) | (depth == _DEPTH - 1)
        smooth = misfit <= _NOISE * np.abs(values).max(axis=1) + noise
        accept = smooth | finest | (misfit * width <= _TOLERANCE * mass)
        error += float(
            (np.minimum(misfit, np.abs(values[:, :ORDER]).max(axis=1)) * width)[accept].sum()
        )
        done.append((start[accept], coefficients[accept]))
        start = start[~accept]
        stop = stop[~accept]
        middle = (start + stop) / 2
        start = np.concatenate([start, middle])
        stop = np.concatenate([middle, stop])
        if not len(start) or len(start) > _MAX_PANELS:
            break
    if len(start) or error > 1e-6 * mass + noise * (span[1] - span[0]):
        raise InputError(key, f"{name} cannot be integrated: it is too rough, or not in L²")
    starts, all_coefficients = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(starts)
    return Profile(np.append(starts[order], span[1]), all_coefficients[order], error)


def fitted(curve: Curve, name: str) -> Profile:
    cuts = curve.features.cuts(FIT_SPACING * curve.length)
    return fit(curve, (0, curve.length), name, cuts=cuts, key=curve.key)
