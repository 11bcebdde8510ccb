"""The loads of tiling actuators on the grid's modes, where their edges fall between nodes.

Summed by parts, the load on a mode e^{iκx} is Σ_j (u_{j−1} − u_j)·h·e^{iκx_j}·G(κh, s_j), over the
edges x_j, each s_j of a cell past a node. G(κh, 0) gives `family_loads`. The rest of G is a sum of
about eight products T(κh)·A(s), and for each the sum over the edges is a transform of length 2N.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from ..design.base import Array
from .mesh import Mesh

_SAMPLES = 24  # Chebyshev points in κh and in s, which interpolate G to round-off
_NEGLIGIBLE = 1e-13  # of the load's norm, which is about the round-off of its own transform
_CHUNK = 2**14


def _excess(angle: Array, s: Array) -> np.ndarray:
    """G(κh, s) − G(κh, 0). h·e^{iκx}·G is the integral of the mode's linear interpolant."""
    turn = np.exp(-0.5j * angle * s)
    ratio = np.sinc(angle * s / (2 * np.pi)) / np.sinc(angle / (2 * np.pi))
    return s * turn * (turn * (1 + np.expm1(1j * angle) * s / 2) - ratio * np.cos(angle / 2))


def _interpolated(values: np.ndarray, shares: Array) -> np.ndarray:
    """From [Chebyshev point, term] to [term, share], for shares of the points' range."""
    series = chebyshev.chebfit(chebyshev.chebpts1(_SAMPLES), values, _SAMPLES - 1).T
    parts = np.split(2 * shares - 1, range(_CHUNK, len(shares), _CHUNK))
    return np.hstack([series @ chebyshev.chebvander(part, _SAMPLES - 1).T for part in parts])


class EdgeOffsets:
    """For `count` actuators, on the first `modes` of the grid's modes.

    Mode k gains Σ_q `loads[q, k]`·`weights(u)[q, k % 2N]`.
    """

    def __init__(self, mesh: Mesh, count: int, modes: int) -> None:
        fixed, edges = mesh.domain.fixed, np.arange(1, count)
        offset, points = sum(fixed) / 2, (chebyshev.chebpts1(_SAMPLES) + 1) / 2
        angles = (np.arange(modes) + offset) * (np.pi / mesh.cells)
        table = _excess(angles[-1] * points[:, None], points)
        shapes, sizes, _ = np.linalg.svd(np.hstack([table.real, table.imag]))
        errors = sizes / _SAMPLES * np.sqrt(modes) / mesh.cells * np.sqrt(count)
        shapes = shapes[:, : max(np.count_nonzero(errors > _NEGLIGIBLE), 1)]
        self.loads = _interpolated(shapes, angles / angles[-1])
        if modes > mesh.cells:  # the sawtooth has a smaller amplitude
            self.loads[:, -1] *= 0.5**0.5
        scale = count * mesh.spacing * np.sqrt(2 / mesh.domain.length) * (-1j if fixed[0] else 1)
        self._factors = _interpolated(table.T @ shapes, edges * mesh.cells % count / count)
        self._factors *= scale * np.exp(1j * np.pi * offset * edges / count)

    def weights(self, inputs: Array) -> Array:
        """From [..., input] to [..., term, 2N]."""
        terms, count = len(self._factors), inputs.shape[-1]
        waves = np.zeros((*inputs.shape[:-1], terms, count + 1), complex)
        jumps = inputs[..., None, :-1] - inputs[..., None, 1:]
        np.multiply(self._factors, jumps, out=waves[..., 1:-1])
        return fft.irfft(waves, overwrite_x=True)
