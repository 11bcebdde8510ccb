"""The modes on the centres of N equal intervals, for Dirichlet and Neumann ends.

There the first N modes are the rows of a DCT or a DST, and every later mode equals one of them up
to its sign, or vanishes. The modes that alias to one are its *alias class*. Modes are counted from
0 here.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from .domain import Domain


class Centres(NamedTuple):
    domain: Domain
    size: int

    @property
    def offset(self) -> float:
        """Mode i has i + `offset` half waves."""
        return sum(self.domain.fixed) / 2

    def wavenumbers(self, modes: np.ndarray) -> Array:
        return (modes + self.offset) * np.pi / self.domain.length

    def forward(self, values: Array) -> Array:
        """The orthonormal transform along the last axis, from centres to modes."""
        return _transform(self.domain.fixed, 2)(values)

    def back(self, values: Array) -> Array:
        return _transform(self.domain.fixed, 3)(values)

    def alias_classes(self, modes: np.ndarray) -> tuple[np.ndarray, Array]:
        """Each mode's alias class f, and the c with Σ_j φ(x_j) u_j = c·forward(u)[f]."""
        n = self.size
        is_sine = self.domain.fixed[0]
        turns = np.rint((modes + self.offset) / (2 * n) - 1e-9)
        waves = modes + self.offset - 2 * n * turns
        signs = (1 - 2 * (turns % 2)) * (np.sign(waves) if is_sine else 1)
        # With no half waves, or one to each interval, a mode is constant in size or vanishes.
        full, empty = (n, 0) if is_sine else (0, n)
        sizes = np.where(np.abs(waves) == full, 2**0.5, np.abs(waves) != empty)
        sizes = np.where(modes + self.offset == 0, 1.0, sizes)
        alias_class = np.clip(np.abs(waves) - self.offset, 0, n - 1).astype(int)
        return alias_class, signs * sizes * np.sqrt(n / self.domain.length)

    def projections(self, modes: np.ndarray) -> Array:
        """The same c for u as a step function: ∫ u φ dx = c·forward(u)[f]."""
        width = self.domain.length / self.size
        return (
            width * np.sinc((modes + self.offset) / (2 * self.size)) * self.alias_classes(modes)[1]
        )

    def aliases(self, heads: np.ndarray, count: int) -> np.ndarray:
        """[head, `count`]: the next modes that may be of the same alias class."""
        k = np.arange(count)
        waves = heads[:, None] + self.offset
        return (2 * self.size * (k // 2 + 1) + (2 * (k % 2) - 1) * waves - self.offset).astype(int)

    def heights(self) -> Array:
        """The largest entry in each row of the transform."""
        n = self.size
        doubled = (2 * np.arange(self.size) + 2 * self.offset).astype(int)
        gap = np.gcd(2 * doubled, 4 * n)  # between the phases that occur, in units of π/4N
        miss = (doubled - 2 * n * self.domain.fixed[0]) % gap
        is_flat = doubled % (2 * n) == 0
        return np.sqrt((2 - is_flat) / n) * np.cos(np.minimum(miss, gap - miss) * np.pi / (4 * n))


@cache
def _transform(fixed: tuple[bool, bool], kind: int) -> Callable[[Array], Array]:
    """Type 3 undoes type 2, and type 4 undoes itself."""
    from scipy.fftpack import (  # the same transforms as scipy.fft, at half the cost of a call
        dct,
        dst,
    )

    return partial(dst if fixed[0] else dct, type=kind if fixed[0] == fixed[1] else 4, norm="ortho")
