"""Values at a few equally spaced positions, from many modes, without a full transform.

At those positions, modes a fixed period apart look alike, so they are added up and only the sums
are transformed. A position between two nodes sees mode j through the further factor e^{iκs},
with κ = k_j·h ≤ π and s its distance from a node in cells. That factor is expanded in powers of
κ − π/2, and each power is summed alike, in one matrix product.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import factorial

from ..design.base import Array
from ..kernels.codegen import LANES
from .mesh import Mesh

_TERMS = 22  # (π/2)^22 / 22! < 1e-16
_LEAST_PERIODS = 32  # of modes; with fewer, the expansion costs more than the full transform


class AliasedSampler:
    def __init__(self, mesh: Mesh, points: int, offset: float) -> None:
        """Mode j has j + `offset` half waves."""
        self.period = _period(points)
        self._count = mesh.free.stop - mesh.free.start
        self._offset = offset
        share = mesh.stencil(points)[1] % 1
        q = np.arange(_TERMS if share.any() else 1)[:, None]
        unit = np.pi / mesh.cells
        starts = np.arange(0, self._count + self.period, self.period)
        self._blocks = ((starts + offset) * unit - np.pi / 2) ** q / factorial(q)
        within = (np.arange(self.period) * unit) ** q / factorial(q)
        self._within = within[within.max(axis=1) > 1e-17]
        sides = [(1 - share, -share), (share, 1 - share)]
        weights = sum(w * np.exp(-0.5j * np.pi * s) * (-1j * s) ** q for w, s in sides)
        phase = np.exp(-1j * np.pi * offset * np.arange(points) / (points - 1))
        self._weights = (
            weights * phase * np.sqrt(2 / mesh.domain.length) * (1j if mesh.domain.fixed[0] else 1)
        )
        self._weights[:, [0, -1]] *= np.logical_not(mesh.domain.fixed)

    @staticmethod
    def pays(cells: int, points: int) -> bool:
        return cells >= _period(points) * (_LEAST_PERIODS if cells % (points - 1) else 0.5)

    def __call__(self, state: Array) -> Array:
        """From [row, state, lane] to [state, position]."""
        m = state.shape[1]
        rows = self.period // LANES
        terms = len(self._blocks)
        whole, left_over = divmod(len(state), rows)
        blocks = state[: whole * rows].reshape(whole, rows * m * LANES)
        sums = blocks.sum(axis=0) if terms == 1 else self._blocks[:, :whole] @ blocks
        sums = sums.reshape(terms, rows, m, LANES)
        if left_over:
            sums[:, :left_over] += self._blocks[:, whole, None, None, None] * state[whole * rows :]
        sums = sums.transpose(0, 2, 1, 3).reshape(terms, m, self.period)
        return self._from_sums(sums, state[0, :, 0], state[-1, :, (self._count - 1) % LANES])

    def _from_sums(self, sums: Array, first: Array, last: Array) -> Array:
        """From [term, series, mode in a period], and the first and the last mode alone."""
        if self._offset == 0:  # the constant and the sawtooth have a smaller amplitude
            for j, own in ((0, first), (self._count - 1, last)):
                change = (0.5**0.5 - 1) * own
                sums[:, :, j % self.period] += np.outer(self._blocks[:, j // self.period], change)
        shifted = sums if len(sums) == 1 else sums.copy()
        for k, power in enumerate(self._within[1:], 1):
            shifted[k:] += sums[:-k] * power
        waves = fft.rfft(shifted)[..., :: self.period // (2 * self._weights.shape[1] - 2)]
        return (waves * self._weights[:, None]).real.sum(axis=0)


def _period(points: int) -> int:
    return math.lcm(2 * (points - 1), LANES)
