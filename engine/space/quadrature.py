"""Integrals over the cells of functions that point samples would misrepresent."""

import copy

import numpy as np
from numpy.polynomial import legendre

from ..design.base import Array
from .mesh import Mesh

_NODES, _WEIGHTS = legendre.leggauss(4)
# From values at the nodes to the integral up to each of them.
_RUNNING = legendre.legval(_NODES, legendre.legint(np.eye(4), lbnd=-1)).T @ np.linalg.inv(
    legendre.legvander(_NODES, 3)
)


class CellRule:
    """Gauss rules on pieces: the cells, cut again at `cuts`. Values are [..., piece, point].

    Each point belongs to the nodes on either side of it. `share` is the part of the right one,
    which at first rises in a straight line: the hat functions.
    """

    def __init__(self, mesh: Mesh, cuts: Array) -> None:
        self.mesh = mesh
        self.edges = edges = np.union1d(mesh.nodes, cuts[(cuts > 0) & (cuts < mesh.domain.length)])
        self.firsts = np.searchsorted(edges, mesh.nodes)  # each cell's first piece, and the end
        self.cell = np.repeat(np.arange(mesh.cells), np.diff(self.firsts))
        half = np.diff(edges)[:, None] / 2
        self.x = edges[:-1, None] + half * (1 + _NODES)
        self.weights = half / mesh.spacing * _WEIGHTS  # in units of h
        self.share = (self.x - mesh.nodes[self.cell, None]) / mesh.spacing

    def means(self, values: Array) -> Array:
        """[..., cell]."""
        return np.add.reduceat((values * self.weights).sum(axis=-1), self.firsts[:-1], axis=-1)

    def before(self, values: Array) -> Array:
        """The integral from the start of its cell to the start of each piece, over h."""
        pieces = (values * self.weights).sum(axis=-1)
        result = np.zeros(pieces.shape)
        # Only cells of several pieces are summed, lest the rest drown them in round-off.
        inner = np.flatnonzero(self.cell[1:] == self.cell[:-1]) + 1
        total = np.cumsum(pieces[..., inner - 1], axis=-1)
        start = np.searchsorted(self.cell[inner], self.cell[inner])
        result[..., inner] = total - (total - pieces[..., inner - 1])[..., start]
        return result

    def running(self, values: Array) -> Array:
        """The same to each point."""
        return self.before(values)[..., None] + (values * self.weights / _WEIGHTS) @ _RUNNING.T

    def at_nodes(self, values: Array) -> Array:
        """[..., node]: the integral of each node's part, over its trapezoid weight."""
        right = self.means(values * self.share)
        result = np.zeros((*right.shape[:-1], self.mesh.cells + 1))
        result[..., :-1] = self.means(values * (1 - self.share))
        result[..., 1:] += right
        return result / self.mesh.weights

    def within(self, cells: np.ndarray) -> tuple["CellRule", np.ndarray]:
        """For `means` and `running` on the cells of a mask alone, and the mask of their pieces."""
        part = copy.copy(self)
        pieces = cells[self.cell]
        part.firsts = np.append(0, np.cumsum(np.diff(self.firsts)[cells]))
        part.cell = np.repeat(np.arange(cells.sum()), np.diff(part.firsts))
        part.weights = self.weights[pieces]
        return part, pieces

    def refined(self, cuts: Array) -> "CellRule":
        """Cut further, with the same shares."""
        finer = CellRule(self.mesh, np.append(self.edges, cuts))
        piece = np.searchsorted(self.edges, finer.edges[:-1], side="right") - 1
        start = self.edges[piece, None]
        width = np.diff(self.edges)[piece, None]
        series = np.linalg.solve(legendre.legvander(_NODES, 3), self.share[piece].T)
        finer.share = legendre.legval(
            2 * (finer.x - start) / width - 1, series[..., None], tensor=False
        )
        return finer
