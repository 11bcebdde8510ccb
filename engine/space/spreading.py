"""The first N modal coefficients of values anywhere on the line, in O(N log N).

This is a non-uniform FFT. Values are spread onto about 2N centres with a smooth window, the centres
are transformed, and the window's own transform is divided out.
"""

from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, sparse

from ..design.base import Array
from ..design.spectral import Centres, Domain

WIDTH = 15  # of the window, in centres; the error is about 10^(1 − WIDTH)
_STEEPNESS = 2.3 * WIDTH  # Barnett, Magland and af Klinteberg's choice for twofold oversampling


def _window(distance: Array) -> Array:
    inside = np.maximum(1 - (2 / WIDTH * distance) ** 2, 0)
    return np.exp(_STEEPNESS * (np.sqrt(inside) - 1)) * (inside > 0)


class Spreading:
    def __init__(self, domain: Domain, count: int) -> None:
        self.centres = centres = Centres(domain, fft.next_fast_len(2 * count + 2, real=True))
        self.size, self.spacing, modes = (
            centres.size,
            domain.length / centres.size,
            np.arange(count),
        )
        nodes, weights = legendre.leggauss(4 * WIDTH)
        turns = centres.wavenumbers(modes) * self.spacing * WIDTH / 2
        transform = np.zeros(count)
        for node, weight in zip(nodes[2 * WIDTH :], weights[2 * WIDTH :], strict=True):
            transform += WIDTH * weight * _window(node * WIDTH / 2) * np.cos(turns * node)
        self._factors = (centres.alias_classes(modes)[1] / transform)[:, None]

    def weights(self, x: Array, count: int) -> tuple[np.ndarray, Array]:
        """For groups [..., point] of rising x: `count` centres each, and [..., centre, point]."""
        places = np.ceil(x[..., :1] / self.spacing - (WIDTH + 1) / 2).astype(int) + np.arange(count)
        values = _window(x[..., None, :] / self.spacing - 0.5 - places[..., None])
        for _ in range(1 + count // self.size):  # the modes are even or odd about each end
            for fixed, outside, mirror in zip(
                self.centres.domain.fixed,
                (places < 0, places >= self.size),
                (-1, 2 * self.size - 1),
                strict=True,
            ):
                places[outside] = mirror - places[outside]
                values[outside] *= -1 if fixed else 1
        return places, values

    def matrix(self, x: Array, amounts: Array) -> Any:
        """Sparse [centre, point], for these amounts of a unit value at each x."""
        places, values = self.weights(x[:, None], WIDTH)
        entries = (
            (values[..., 0] * amounts[:, None]).ravel(),
            places.ravel(),
            WIDTH * np.arange(len(x) + 1),
        )
        return sparse.csc_array(entries, shape=(self.size, len(x)))

    def coefficients(self, spread: Array) -> Array:
        """From [centre, series] to [mode, series]."""
        return self.centres.forward(spread.T)[:, : len(self._factors)].T * self._factors
