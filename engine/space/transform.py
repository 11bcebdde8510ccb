"""Between nodes and the grid's own modes, for Dirichlet and Neumann ends."""

import math
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from ..design.base import Array
from ..kernels.codegen import LANES
from .aliasing import AliasedSampler
from .mesh import Mesh

_LEAST_ALIASED = 4096  # cells
# A few long series are quicker one by one, in place.
_LONG = 2**15
_FEW = 4


class Transform:
    """Coefficients are those of the grid's orthonormal eigenvectors, the sampled φ_n."""

    def __init__(self, mesh: Mesh, points: int, workers: int) -> None:
        self.mesh = mesh
        self.workers = workers
        left, right = mesh.domain.fixed
        self.count = mesh.free.stop - mesh.free.start
        self.rows = math.ceil(self.count / LANES)
        self._offset = (left + right) / 2  # mode j has j + offset half waves
        self._pair = (fft.dst, fft.idst) if left else (fft.dct, fft.idct)
        self._type = 1 if left == right else 3
        self._scale = np.sqrt(mesh.spacing * mesh.weights[mesh.free])
        self._points = points

    @property
    def eigenvalues(self) -> Array:
        """Padded to whole rows."""
        values = np.arange(self._offset, self.rows * LANES + self._offset)
        values *= np.pi / (2 * self.mesh.cells)
        np.square(np.tan(values, out=values), out=values)  # NumPy has vector code for it, not sin
        values /= values + 1
        values *= 4 / self.mesh.spacing**2
        return values

    def forward(self, values: Array, weighted: bool = False) -> Array:
        """From [series, node] to [series, mode], padded to whole rows.

        `weighted` values already hold the trapezoid weight, as loads do.
        """
        scale = self.mesh.spacing / self._scale if weighted else self._scale
        out = np.zeros((len(values), self.rows * LANES))
        free = np.multiply(values[:, self.mesh.free], scale, out=out[:, : self.count])
        is_long = self.count > _LONG and len(free) < _FEW
        for part in free if is_long or not len(free) else [free]:
            part[...] = self._pair[0](
                part, self._type, norm="ortho", workers=self.workers, overwrite_x=True
            )
        return out

    @cached_property
    def aliased(self) -> AliasedSampler | None:
        pays = AliasedSampler.pays(self.mesh.cells, self._points)
        return AliasedSampler(self.mesh, self._points, self._offset) if pays else None

    @cached_property
    def _sides(self) -> list[tuple[np.ndarray, Array]]:
        """For the saved positions: the unknowns on either side, and their weights."""
        left, share = self.mesh.stencil(self._points)
        sides = []
        for node, weight in ((left, 1 - share), (left + 1, share)):
            inside = np.clip(node - self.mesh.free.start, 0, self.count - 1)
            sides.append(
                (inside, weight * (node - self.mesh.free.start == inside) / self._scale[inside])
            )
        if self.mesh.cells % (self._points - 1) == 0:  # each is on one node
            sides = [(np.where(share > 0, sides[1][0], sides[0][0]), sides[0][1] + sides[1][1])]
        return sides

    def sample(self, state: Array) -> Array:
        """From [row, state, lane] to [state, saved position]."""
        if self.mesh.cells >= _LEAST_ALIASED and self.aliased:
            return self.aliased(state)
        return self.sample_many(state.transpose(1, 0, 2).reshape(state.shape[1], -1))

    def sample_many(self, coefficients: Array) -> Array:
        """From [..., mode] to [..., saved position]."""
        free = self._pair[1](
            coefficients[..., : self.count], self._type, norm="ortho", workers=self.workers
        )
        if self._points == self.mesh.cells + 1:
            values = np.zeros((*free.shape[:-1], self._points))
            np.multiply(free, 1 / self._scale, out=values[..., self.mesh.free])
            return values
        return reduce(
            np.add, (np.take(free, nodes, axis=-1) * weights for nodes, weights in self._sides)
        )
