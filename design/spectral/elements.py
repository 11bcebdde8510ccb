"""A high-order model of any plant: Gauss–Lobatto elements that end at every jump.

Its unknowns are the values at the nodes times the roots of their weights, so that their length is
the L² norm. A state with no diffusion may jump, so its elements share no nodes.
"""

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
_INSIDE = 1e-9  # of an element's width: where it takes the coefficients at its own ends


@cache
def _reference(degree: int) -> tuple[Array, Array, Array, Array]:
    """On (−1, 1): nodes, weights, the derivative, and the map to Legendre coefficients."""
    from scipy.special import roots_jacobi

    nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    table = legendre.legvander(nodes, degree)
    top = table[:, -1]
    slopes = top[:, None] / top / (nodes[:, None] - nodes + np.eye(degree + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    return nodes, 2 / (degree * (degree + 1) * top**2), slopes, np.linalg.inv(table)


def _distinct(points: Array, length: float) -> Array:
    points = np.unique(
        [0, *points[(points > 1e-11 * length) & (points < (1 - 1e-11) * length)], length]
    )
    return points[np.diff(points, prepend=-length) > 1e-12 * length]


def layout(equation: Equation, marks: Array, rate: float, level: int) -> tuple[Array, list[int]]:
    """Edges and degrees that follow the `marks`, and resolve whatever is slower than `rate`."""
    length = equation.length
    features = equation.features
    marks = _distinct(marks, equation.length)
    is_cut = len(marks) <= _MOST_CUTS + 2
    steep = features.panels[features.scales < length / 64].ravel()
    edges = _distinct(np.concatenate([features.jumps, steep, marks[: len(marks) * is_cut]]), length)
    widths = np.diff(edges)
    x = (edges[:-1, None] + widths[:, None] * np.linspace(0.02, 0.98, 25)).ravel()
    d = equation.diffusion_at(x)[:, equation.mobile]
    q = equation.reaction_at(x)
    tops = np.linalg.eigvals(np.where(np.eye(q.shape[1]), q, np.abs(q))).real.max(axis=1)
    rates = [
        np.sqrt(np.maximum(tops + rate, 0)[:, None] / d),
        np.abs(equation.velocity_at(x))[:, equation.mobile] / d,
    ]
    phase, peclet = (widths * r.max(axis=1, initial=0).reshape(-1, 25).mean(axis=1) for r in rates)
    if len(features.scales):
        low = np.maximum(edges[:-1, None], features.panels[:, 0])
        high = np.minimum(edges[1:, None], features.panels[:, 1])
        phase += np.where(high > low, widths[:, None] / features.scales, 0).max(axis=1)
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
        parts = [_reference(degree) for degree in degrees]
        self._firsts = np.cumsum([0, *(degree + 1 for degree in degrees)])
        x = np.concatenate(
            [
                a + h * (1 + (1 - _INSIDE) * p[0])
                for a, h, p in zip(edges, halves, parts, strict=False)
            ]
        )
        weights = np.concatenate([h * part[1] for h, part in zip(halves, parts, strict=True)])
        blocks = [part[2] / h for h, part in zip(halves, parts, strict=True)]
        slopes = (
            sparse.csr_array(sparse.block_diag(blocks)) if is_sparse else linalg.block_diag(*blocks)
        )
        diagonal: Any = sparse.diags_array if is_sparse else np.diag
        self._integrals: dict[Shape, Array] = {}
        self._shares = shares = self._scatter()
        self.roots = np.sqrt(sum(share.T @ weights for share in shares))
        d = equation.diffusion_at(x)
        v = equation.velocity_at(x)
        q = equation.reaction_at(x)
        tilt = np.zeros(len(x))
        if tilts and equation.ends and equation.mobile:
            wanted = v[:, equation.mobile] / d[:, equation.mobile] / 2
            tilt = np.clip(0, wanted.min(axis=1), wanted.max(axis=1))
        trial = slopes + diagonal(tilt)
        test = slopes - diagonal(tilt)
        form = diagonal(np.zeros(len(self.roots)))
        is_free = np.ones(len(self.roots), dtype=bool)
        for c, share in enumerate(shares):
            robin = np.zeros(len(x))
            ends = equation.ends if c in equation.mobile else ()
            for node, outward, side in zip((0, -1), (-1, 1), ends, strict=False):
                g1, g2 = side[c]
                robin[node] = outward * d[node, c] * g1 / g2 if g2 else 0
                is_free[share.indices[node]] = g2 != 0
            flux = test.T * (weights * d[:, c]) + diagonal(weights * v[:, c])
            form = form - share.T @ (flux @ trial + diagonal(robin)) @ share
            form = form + share.T @ sum(
                other * (weights * q[:, c, k])[:, None] for k, other in enumerate(shares)
            )
        whole = form / self.roots / self.roots[:, None]
        self.whole = whole.tocsr() if is_sparse else whole
        self.free = np.flatnonzero(is_free)
        self.states = np.zeros(len(self.roots), dtype=int)
        for c, share in enumerate(shares):
            self.states[share.indices] = c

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
            local[inside, self._firsts[k] : self._firsts[k + 1]] = table @ _reference(degree)[3]
        return local

    def integrals(self, state: int, shape: Shape) -> Array:
        """[unknown]: what each adds to the integral of this state against the shape."""
        if shape not in self._integrals:
            x, weights = rule_of(shape, self.edges, max(self.degrees) // 2 + 9)
            self._integrals[shape] = weights @ self._local(x)
        return self._integrals[shape] @ self._shares[state] / self.roots

    def right_end(self, state: int) -> int:
        return int(self._shares[state].indices[-1])
