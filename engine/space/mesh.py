"""The grid: its nodes, and the way from nodes to saved positions."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..design.base import Array
from ..design.spectral import Domain


@dataclass(frozen=True)
class Mesh:
    domain: Domain
    cells: int

    @property
    def spacing(self) -> float:
        return self.domain.length / self.cells

    @cached_property
    def nodes(self) -> Array:
        nodes = np.arange(self.cells + 1) * self.spacing
        nodes[-1] = self.domain.length
        return nodes

    @property
    def free(self) -> slice:
        """The nodes that are unknowns."""
        return slice(int(self.domain.fixed[0]), self.cells + 1 - self.domain.fixed[1])

    @property
    def unfixed(self) -> "Mesh":
        """With both end nodes among the unknowns."""
        return Mesh(Domain(self.domain.length, (0.0, 1.0), (0.0, 1.0)), self.cells)

    @cached_property
    def weights(self) -> Array:
        """Of the trapezoid rule, in units of h."""
        weights = np.ones(self.cells + 1)
        weights[0] = weights[-1] = 0.5
        return weights

    def grid_eigenvalues(self, eigenvalues: Array) -> Array:
        """What the three-point Laplacian makes of each λ: (2/h · sin(√λ h/2))²."""
        half = np.sqrt(np.abs(eigenvalues)) * self.spacing / 2
        if (eigenvalues >= 0).all():
            return (2 / self.spacing * np.sin(half)) ** 2
        return (
            4
            / self.spacing**2
            * np.where(eigenvalues < 0, -(np.sinh(half) ** 2), np.sin(half) ** 2)
        )

    def stencil(self, points: int) -> tuple[np.ndarray, Array]:
        """For equally spaced points: the node to the left, and the share of the next one."""
        left, remainder = np.divmod(np.arange(points) * self.cells, points - 1)
        share = remainder / (points - 1)
        left[-1] = self.cells - 1
        share[-1] = 1.0
        return left, share

    def norms(self, values: Array) -> Array:
        ends = np.hypot(values[..., 0], values[..., -1]) * 0.5**0.5
        return np.hypot(row_lengths(values[..., 1:-1]), ends) * self.spacing**0.5


def row_lengths(values: Array) -> Array:
    """Euclidean lengths along the last axis, at any magnitude."""
    with np.errstate(all="ignore"):
        sums = np.einsum("...i,...i->...", values, values)
        result = np.sqrt(sums)
        if (is_extreme := ~((sums > 1e-250) & (sums < np.inf))).any():
            scale = np.abs(rows := values[is_extreme]).max(axis=-1) + np.finfo(float).tiny
            result[is_extreme] = scale * np.linalg.norm(rows / scale[:, None], axis=-1)
    return result


@cache
def _lagrange_series(order: int) -> Array:
    """[power, node]: each node's polynomial, in the distance from the middle of the nodes."""
    return np.linalg.inv(np.vander(np.arange(order) - (order - 1) / 2, increasing=True))


def lagrange_weights(distance: Any, order: int) -> Array:
    """[..., node], for points at this distance in cells from the first of so many nodes."""
    powers = np.vander(np.ravel(distance) - (order - 1) / 2, order, increasing=True)
    weights = powers @ _lagrange_series(order)
    is_on_node = np.ravel(distance) % 1 == 0
    weights[is_on_node] = weights[is_on_node].round()
    return weights.reshape(*np.shape(distance), order)
