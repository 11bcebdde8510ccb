"""Between nodes and the grid's own modes, for Dirichlet and Neumann ends."""

import numpy as np
from scipy import fft

from ..design._checks import Array
from ..kernels._emit import LANES
from ._mesh import Mesh


class Transform:
    """Coefficients are those of the grid's orthonormal eigenvectors, the sampled φ_n."""

    def __init__(self, mesh: Mesh, points: int, workers: int) -> None:
        self.mesh, self.points, self.workers = mesh, points, workers
        left, right = mesh.fixed
        self.count = mesh.free.stop - mesh.free.start
        self.rows = -(-self.count // LANES)
        self._offset = (left + right) / 2  # mode j has j + offset half waves
        self._pair = (fft.dst, fft.idst) if left else (fft.dct, fft.idct)
        self._type = 1 if left == right else 3
        self._scale = np.sqrt(mesh.spacing * mesh.weights[mesh.free])
        self._stencil = mesh.stencil(points)
        self._shift = np.exp(-1j * np.pi * self._offset * np.arange(points) / (points - 1))

    @property
    def eigenvalues(self) -> Array:
        exact = ((np.arange(self.count) + self._offset) * np.pi / self.mesh.plant.length) ** 2
        return self.mesh.grid_eigenvalues(exact)

    def forward(self, values: Array, weighted: bool = False) -> Array:
        """From [series, node] to [series, mode], padded to whole rows.

        `weighted` values already hold the trapezoid weight, as loads do.
        """
        scale = self.mesh.spacing / self._scale if weighted else self._scale
        out = np.zeros((len(values), self.rows * LANES))
        if len(values):
            out[:, : self.count] = self._pair[0](
                values[:, self.mesh.free] * scale,
                self._type,
                norm="ortho",
                workers=self.workers,
                overwrite_x=True,
            )
        return out

    def sample(self, state: Array) -> Array:
        """From [row, state, lane] to [state, saved position]."""
        m, period = state.shape[1], 2 * (self.points - 1)
        if self.mesh.cells % (self.points - 1) == 0 and period % LANES == 0:
            return self._folded(state, period)
        coefficients = state.transpose(1, 0, 2).reshape(m, -1)[:, : self.count]
        free = self._pair[1](coefficients, self._type, norm="ortho", workers=self.workers)
        (left, share), sides = self._stencil, []
        for node in (left - self.mesh.free.start, left + 1 - self.mesh.free.start):
            inside = np.clip(node, 0, self.count - 1)
            sides.append(free[:, inside] * ((node == inside) / self._scale[inside]))
        return sides[0] * (1 - share) + sides[1] * share

    def _folded(self, state: Array, period: int) -> Array:
        """At every k-th node, modes `period` apart look alike; add them, and transform the sums."""
        m, rows = state.shape[1], period // LANES
        whole = len(state) - len(state) % rows
        sums = state[:whole].reshape(whole // rows, rows, m, LANES).sum(axis=0)
        sums[: len(state) - whole] += state[whole:]
        sums = sums.transpose(1, 0, 2).reshape(m, period)
        if self._offset == 0:  # the constant and the sawtooth have a smaller amplitude
            for j in (0, self.count - 1):
                sums[:, j % period] += (0.5**0.5 - 1) * state[j // LANES, :, j % LANES]
        waves = fft.rfft(sums) * self._shift
        values = np.sqrt(2 / self.mesh.plant.length) * (
            -waves.imag if self.mesh.fixed[0] else waves.real
        )
        values[:, [0, -1]] *= np.logical_not(self.mesh.fixed)
        return values
