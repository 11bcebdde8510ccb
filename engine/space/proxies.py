"""A few *proxy* modes that stand in for all fast modes of the grid, as far as sensors see them.

Where diffusion outweighs reaction, a mode's motion is an analytic function of log λ, and bounded
in a strip for all time. So it can be interpolated to round-off between about a hundred values of λ.
A sum over all fast modes then becomes a sum over modes with those λ, whose data and loads are
sums that are taken once.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ..design.base import Array
from ..kernels.codegen import LANES

_OUTWEIGHS = 8  # λd over the size of Q, so that modes decay for all |arg λ| up to
_STRIP = 1.3
_ERROR = 1e-15
_CHUNK = 2**12


def first_fast(eigenvalues: Array, diffusion: Array, reaction: Array) -> int:
    size = np.abs(np.linalg.eigvals(np.abs(reaction))).max()  # in the best units for the states
    return int(np.searchsorted(eigenvalues, _OUTWEIGHS * size / diffusion.min(), "right"))


def proxy_count(eigenvalues: Array) -> int:
    """For these fast modes, in whole rows."""
    gain = math.asinh(2 * _STRIP / math.log(eigenvalues[-1] / eigenvalues[0]))
    return LANES * math.ceil(-math.log(_ERROR) / gain / LANES)


class Proxies:
    def __init__(self, eigenvalues: Array) -> None:
        self._fast, logs = eigenvalues, np.log(eigenvalues / eigenvalues[0])
        self._places, points = 2 * logs / logs[-1] - 1, chebyshev.chebpts1(proxy_count(eigenvalues))
        self.eigenvalues: Array = eigenvalues[0] * np.exp((points + 1) / 2 * logs[-1])
        self._series = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))

    def sums(self, weights: Array, data: Array, loads: Array) -> tuple[Array, Array]:
        """From [series, fast mode] each, the data and the loads as [sensor, series, proxy].

        A forced mode falls as 1/λ, which is taken out first: a boundary load grows with λ.
        """
        sums = np.zeros((len(weights), len(data) + len(loads), len(self.eigenvalues)))
        for first in range(0, len(self._fast), _CHUNK):
            part = np.s_[..., first : first + _CHUNK]
            series = np.vstack([data[part], loads[part] / self._fast[part]])
            shapes = chebyshev.chebvander(self._places[part], len(self.eigenvalues) - 1)
            for own, weight in zip(sums, weights[part], strict=True):
                own += series * weight @ shapes
        sums = sums @ self._series
        return sums[:, : len(data)], sums[:, len(data) :] * self.eigenvalues
