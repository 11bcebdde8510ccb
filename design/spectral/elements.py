"""A high-order model of any plant: Gauss–Lobatto elements that end at every jump.

Its unknowns are the values at the nodes times the roots of their weights, so that their length is
the L² norm. A state with no diffusion may jump, so its elements share no nodes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..base.aliases import Array
from ..base.profile import Shape, rule_of
from .equation import Equation

_GROWTH = 1.35  # of the degree, from one level to the next
_MOST_DEGREE = 80  # an element's stiffness, and so its round-off, grows as the fourth power
_MOST_CUTS = 16  # past so many edges of actuators and sensors, elements do not follow them
_MOST_CORNERS = 128  # of tables, that elements end at; past that they integrate over them
INSIDE = 1e-9  # of an element's width: where it takes the coefficients at its own ends


@cache
def reference_element(degree: int, power: int = 0) -> tuple[Array, Array, Array, Array]:
    """On (−1, 1): nodes, weights, the derivative, and the map to Legendre coefficients.

    With a `power`, the left end is the centre of a cylinder or a sphere. A node there would have no
    mass, so the rule is Radau's for the weight (1 + ξ)^power. Its weights are divided by that.
    """
    from scipy.special import roots_jacobi

    if not power:
        nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
        table = legendre.legvander(nodes, degree)
        top = table[:, -1]
        slopes = top[:, None] / top / (nodes[:, None] - nodes + np.eye(degree + 1))
        weights = 2 / (degree * (degree + 1) * top**2)
    else:
        inner, shares = roots_jacobi(degree, 1, power)
        nodes = np.append(inner, 1)
        table = legendre.legvander(nodes, degree)
        gaps = 2 * (nodes[:, None] - nodes) + np.eye(degree + 1)  # so that products stay near 1
        products = gaps.prod(axis=1)
        slopes = 2 * products[:, None] / products / gaps
        shares = shares / (1 - inner)
        weights = np.append(shares, 2 ** (power + 1) / (power + 1) - shares.sum())
        weights /= (1 + nodes) ** power
    slopes -= np.diag(slopes.sum(axis=1))
    return nodes, weights, slopes, np.linalg.inv(table)


def reference_elements(equation: Equation, degrees: list[int]) -> list[tuple[Array, ...]]:
    first = reference_element(degrees[0], equation.geometry.power * equation.geometry.is_solid)
    return [first, *map(reference_element, degrees[1:])]


def distinct_edges(points: Array, length: float) -> Array:
    points = np.unique(
        [0, *points[(points > 1e-11 * length) & (points < (1 - 1e-11) * length)], length]
    )
    return points[np.diff(points, prepend=-length) > 1e-12 * length]


def inner_layer(equation: Equation) -> Array:
    """Edges that close in on a narrow bore, near which z varies like log r or 1/r."""
    radius = equation.geometry.inner_radius
    count = np.log(equation.length / radius) // np.log(4) if radius else 0
    return radius * (4.0 ** np.arange(1, count + 1) - 1)


def layout(equation: Equation, marks: Array, rate: float, level: int) -> tuple[Array, list[int]]:
    """Edges and degrees that follow the `marks`, and resolve whatever is slower than `rate`."""
    length = equation.length
    features = equation.features
    marks = distinct_edges(marks, equation.length)
    is_cut = len(marks) <= _MOST_CUTS + 2
    steep = features.panels[features.scales < length / 64].ravel()
    corners = features.corners[: len(features.corners) * (len(features.corners) <= _MOST_CORNERS)]
    graded = inner_layer(equation)
    edges = distinct_edges(
        np.concatenate([features.jumps, corners, graded, steep, marks[: len(marks) * is_cut]]),
        length,
    )
    widths = np.diff(edges)
    x = (edges[:-1, None] + widths[:, None] * np.linspace(0.02, 0.98, 25)).ravel()
    d = equation.diffusivity_at(x)[:, equation.mobile]
    q = equation.rates_at(x)
    tops = np.linalg.eigvals(np.where(np.eye(q.shape[1]), q, np.abs(q))).real.max(axis=1)
    rates = [
        np.sqrt(np.maximum(tops + rate, 0)[:, None] / d),
        np.abs(equation.speed_at(x))[:, equation.mobile] / d,
    ]
    phase, peclet = (widths * r.max(axis=1, initial=0).reshape(-1, 25).mean(axis=1) for r in rates)
    if len(features.scales):
        low = np.maximum(edges[:-1, None], features.panels[:, 0])
        high = np.minimum(edges[1:, None], features.panels[:, 1])
        phase += np.where(high > low, widths[:, None] / features.scales, 0).max(axis=1)
    if radius := equation.geometry.inner_radius:
        phase += 3 * widths / (radius + edges[:-1])
    wanted = (
        3
        + 0.55 * phase
        + 1.5 * np.sqrt(peclet)
        + (8 if equation.ends else 12) * np.sqrt(widths / length)
    )
    wanted = np.maximum(wanted, (not is_cut) * 1.7 * len(marks) * widths / length) * _GROWTH**level
    pieces = np.ceil(np.minimum(wanted, 1e5) / _MOST_DEGREE).astype(int)
    starts = [
        np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(edges, edges[1:], pieces, strict=False)
    ]
    degrees = np.repeat(
        np.ceil(np.minimum(wanted, 1e5) / pieces).astype(int) + 2 * (pieces > 1), pieces
    )
    return np.append(np.concatenate(starts), length), degrees.tolist()


class Elements:
    """`whole` acts on every node, and `free` picks those that no Dirichlet end holds.

    With `tilts`, the unknown is z·e^(−ψ) with ψ′ = v/2d. That has the same spectrum, and keeps a
    strong flow from making it ill conditioned.
    """

    def __init__(
        self,
        equation: Equation,
        edges: Array,
        degrees: list[int],
        tilts: bool = False,
        is_sparse: bool = False,
    ) -> None:
        from scipy import linalg, sparse

        self.equation = equation
        self.edges = edges
        self.degrees = degrees
        halves = np.diff(edges) / 2
        self._parts = parts = reference_elements(equation, degrees)
        self._firsts = np.cumsum([0, *(degree + 1 for degree in degrees)])
        x = np.concatenate(
            [
                a + h * (1 + (1 - INSIDE) * p[0])
                for a, h, p in zip(edges, halves, parts, strict=False)
            ]
        )
        weights = np.concatenate([h * part[1] for h, part in zip(halves, parts, strict=True)])
        weights = weights * equation.geometry.area(x)
        blocks = [part[2] / h for h, part in zip(halves, parts, strict=True)]
        slopes = (
            sparse.csr_array(sparse.block_diag(blocks)) if is_sparse else linalg.block_diag(*blocks)
        )
        diagonal: Any = sparse.diags_array if is_sparse else np.diag
        self._integrals: dict[Shape, Array] = {}
        self._shares = shares = self._scatter()
        self.roots = np.sqrt(sum(share.T @ weights for share in shares))
        d = equation.diffusion_at(x)
        if len(equation.features.corners) > _MOST_CORNERS:
            mobile = equation.mobile
            d[:, mobile] = 1 / self._taken(lambda at: 1 / equation.diffusion_at(at)[:, mobile], x)
        v = self._taken(equation.velocity_at, x)
        q = self._taken(equation.reaction_at, x)
        tilt = np.zeros(len(x))
        if tilts and equation.ends and equation.mobile:
            wanted = v[:, equation.mobile] / d[:, equation.mobile] / 2
            tilt = np.clip(0, wanted.min(axis=1), wanted.max(axis=1))
        trial = slopes + diagonal(tilt)
        test = slopes - diagonal(tilt)
        form = diagonal(np.zeros(len(self.roots)))
        is_free = np.ones(len(self.roots), dtype=bool)
        areas = equation.geometry.area(np.array([0, equation.length]))
        for c, share in enumerate(shares):
            robin = np.zeros(len(x))
            ends = equation.ends if c in equation.mobile else ()
            for node, outward, area, side in zip((0, -1), (-1, 1), areas, ends, strict=False):
                g1, g2 = side[c]
                robin[node] = outward * area * d[node, c] * g1 / g2 if g2 else 0
                is_free[share.indices[node]] = g2 != 0
            flux = test.T * (weights * d[:, c]) + diagonal(weights * v[:, c])
            form = form - share.T @ (flux @ trial + diagonal(robin)) @ share
            form = form + share.T @ sum(
                other * (weights * q[:, c, k])[:, None] for k, other in enumerate(shares)
            )
        for (c, k), drift in equation.drift.items():
            form = form - shares[c].T @ (test.T * (weights * drift.finite(x))) @ shares[k]
        if equation.drift or equation.couplings is not None:
            self._couple_ends(form)
        capacity = self._taken(equation.capacity_at, x)
        masses: Any = sum(share.T @ (weights * capacity[:, c]) for c, share in enumerate(shares))
        self.capacity = masses / self.roots**2 if equation.capacity else np.ones(len(masses))
        whole = form / self.roots / (self.roots * self.capacity)[:, None]
        self.ties = self._ties(is_free)
        if self.ties is not None:
            whole = whole @ self.ties
        self.whole = whole.tocsr() if is_sparse else whole
        self.free = np.flatnonzero(is_free)
        self.states = np.zeros(len(self.roots), dtype=int)
        for c, share in enumerate(shares):
            self.states[share.indices] = c

    def _taken(self, values_at: Callable[[Array], Array], x: Array) -> Array:
        """A coefficient at the nodes `x`.

        Samples of a table with many corners would be samples of its noise. There each node takes
        the mean against its own polynomial. For D that must be the mean of 1/D.
        """
        corners = self.equation.features.corners
        if len(corners) <= _MOST_CORNERS:
            return values_at(x)
        found = []
        for k, degree in enumerate(self.degrees):
            start, stop = self.edges[k : k + 2].tolist()
            points, weights = rule_of((start, stop), np.append(corners, x), 3)
            table = legendre.legvander(2 * (points - start) / (stop - start) - 1, degree)
            shares = (table @ self._parts[k][3]).T * weights * self.equation.geometry.area(points)
            values = values_at(points)
            means = np.tensordot(shares / shares.sum(axis=1, keepdims=True), values, 1)
            found.append(np.clip(means, values.min(axis=0), values.max(axis=0)))
        return np.concatenate(found)

    def end_gain(self, side: int, state: int) -> float:
        """The flow into the domain for a unit value at an end that is not a Dirichlet end."""
        equation = self.equation
        slope = equation.value_scales[side, state] / equation.ends[side][state][1]
        conductance = equation.geometry.area(side * equation.length) * equation.end_diffusion
        return float((2 * side - 1) * conductance[side, state] * slope)

    def _couple_ends(self, form: Array) -> None:
        equation = self.equation
        for side, c, k in np.ndindex(len(equation.ends), *[len(equation.diffusion)] * 2):
            if c not in equation.mobile or not equation.ends[side][c][1]:
                continue
            entry = self.end_node(side, c), self.end_node(side, k)
            place = np.array([side * equation.length])
            if equation.couplings is not None:
                form[entry] += self.end_gain(side, c) * equation.couplings[side, c, k]
            if (c, k) in equation.drift and (side, c) not in equation.fluxes:  # z_x is what is set
                drift = equation.geometry.area(place) * equation.drift[c, k](place)
                form[entry] += (2 * side - 1) * drift[0]

    def _ties(self, is_free: np.ndarray) -> Array | None:
        """[unknown, unknown]: all values, from the free ones and from what the ends are set to.

        None unless the value of a Dirichlet end holds another state.
        """
        equation = self.equation
        if equation.couplings is None:
            return None
        ties = np.eye(len(is_free))
        for side, c, k in zip(*equation.couplings.nonzero(), strict=True):
            if not is_free[node := self.end_node(side, c)]:
                share = equation.couplings[side, c, k] / equation.ends[side][c][0]
                other = self.end_node(side, k)
                ties[node, other] -= share * self.roots[node] / self.roots[other]
        return np.linalg.inv(ties)

    def _scatter(self) -> list[Any]:
        """For each state, sparse [node of an element, unknown]."""
        from scipy import sparse

        local = np.arange(self._firsts[-1])
        joined = local - np.repeat(np.arange(len(self.degrees)), np.diff(self._firsts))
        joined[-1] *= bool(self.equation.ends)
        numbers = [
            joined if c in self.equation.mobile else local
            for c in range(len(self.equation.diffusion))
        ]
        starts = np.cumsum([0, *(own.max() + 1 for own in numbers)])
        return [
            sparse.csr_array(
                (np.ones(len(local)), (local, own + start)), shape=(len(local), starts[-1])
            )
            for own, start in zip(numbers, starts, strict=False)
        ]

    @property
    def matrix(self) -> Array:
        return self.whole[np.ix_(self.free, self.free)]

    def values(self, state: int, x: Array) -> Array:
        """[x, unknown]: what each adds to this state."""
        return self._local(x) @ self._shares[state] / self.roots

    def _local(self, x: Array) -> Array:
        local = np.zeros((len(x), self._firsts[-1]))
        owners = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.degrees) - 1)
        for k in np.unique(owners):
            start, stop = self.edges[k : k + 2]
            degree = self.degrees[k]
            inside = owners == k
            table = legendre.legvander(2 * (x[inside] - start) / (stop - start) - 1, degree)
            local[inside, self._firsts[k] : self._firsts[k + 1]] = table @ self._parts[k][3]
        return local

    def integrals(self, state: int, shape: Shape) -> Array:
        """[unknown]: what each adds to the integral of this state against the shape."""
        if shape not in self._integrals:
            x, weights = rule_of(shape, self.edges, max(self.degrees) // 2 + 9)
            if not isinstance(shape, float):
                weights = weights * self.equation.geometry.area(x)
            self._integrals[shape] = weights @ self._local(x)
        return self._integrals[shape] @ self._shares[state] / self.roots

    def end_node(self, side: int, state: int) -> int:
        return int(self._shares[state].indices[-side])
