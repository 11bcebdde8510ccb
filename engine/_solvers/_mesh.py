"""The grid: its nodes, the inputs' loads on them, and the way from nodes to saved positions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..design import Plant
from ..design._checks import Array
from ..design._law import Law
from ..design._plant import ends
from ..design._profile import ORDER, Profile


@dataclass(frozen=True)
class Mesh:
    plant: Plant
    cells: int

    @property
    def spacing(self) -> float:
        return self.plant.length / self.cells

    @cached_property
    def nodes(self) -> Array:
        return np.linspace(0, self.plant.length, self.cells + 1)

    @property
    def fixed(self) -> tuple[bool, bool]:
        """Whether each end is a Dirichlet end."""
        left, right = ends(self.plant)
        return left[1] == 0, right[1] == 0

    @property
    def free(self) -> slice:
        """The nodes that are unknowns."""
        return slice(int(self.fixed[0]), self.cells + 1 - self.fixed[1])

    @cached_property
    def weights(self) -> Array:
        """Of the trapezoid rule, in units of h."""
        weights = np.ones(self.cells + 1)
        weights[[0, -1]] = 0.5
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

    def loads(self, law: Law, end_diffusion: tuple[float, float]) -> Any:
        """Sparse [node, input]: the source of a unit input, times the node's weight.

        An actuator's load is its exact integral against the node's hat function, over h. Point
        samples would be first order, and 𝓑⁻¹ magnifies that. `end_diffusion` is the actuated
        state's, in the last cell and at the end.
        """
        (g1, g2), h = ends(self.plant)[1], self.spacing
        if law.actuators is not None:
            columns = [self._hat_integrals(shape) for shape in law.actuators.shapes]
        elif g2:
            columns = [(self.cells, np.array([end_diffusion[1] / (h * g2)]))]
        else:
            columns = [(self.cells - 1, np.array([end_diffusion[0] / (h * h * g1)]))]
        rows = np.concatenate([[], *(first + np.arange(len(v)) for first, v in columns)]).astype(
            int
        )
        values = np.concatenate([[], *(v for _, v in columns)])
        values[(rows < self.free.start) | (rows >= self.free.stop)] = 0
        starts = np.cumsum([0, *(len(v) for _, v in columns)])
        return sparse.csc_array((values, rows, starts), shape=(self.cells + 1, len(columns)))

    def _hat_integrals(self, shape: tuple[float, float] | Profile) -> tuple[int, Array]:
        """The first node that the shape reaches, and its load from there on."""
        h = self.spacing
        start, stop = shape.edges[[0, -1]] if isinstance(shape, Profile) else shape
        first = min(int(start / h), self.cells - 1)
        count = min(int(stop / h) + 1, self.cells) - first
        if isinstance(shape, Profile):
            total, moment = np.zeros((2, count))
            for x, weights in shape.quadrature(self.nodes, ORDER // 2 + 1):
                cell = np.clip((x / h).astype(int) - first, 0, count - 1)
                low, size = cell[0], cell[-1] - cell[0] + 1
                total[low : low + size] += np.bincount(cell - low, weights / h)
                moment[low : low + size] += np.bincount(
                    cell - low, weights / h * (x / h - first - cell)
                )
        else:
            cell = np.arange(first, first + count)
            low, high = np.clip(start / h - cell, 0, 1), np.clip(stop / h - cell, 0, 1)
            total, moment = high - low, (high - low) * (high + low) / 2
        return first, np.append(total - moment, 0) + np.append(0, moment)

    def stencil(self, points: int) -> tuple[np.ndarray, Array]:
        """For equally spaced points: the node to the left, and the share of the next one."""
        left, remainder = np.divmod(np.arange(points) * self.cells, points - 1)
        share = remainder / (points - 1)
        left[-1], share[-1] = self.cells - 1, 1.0
        return left, share

    def norms(self, values: Array) -> Array:
        scale = np.abs(values).max(axis=1) + np.finfo(float).tiny
        return scale * np.sqrt(self.spacing * (values / scale[:, None]) ** 2 @ self.weights)
