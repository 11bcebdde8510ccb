"""𝓑⁻¹ for equal intervals that tile the domain: a transform and a diagonal, never a matrix."""

from dataclasses import dataclass

import numpy as np

from ..base.aliases import Array
from ..base.caching import cached_property
from ..spectral.centres import Centres


@dataclass(frozen=True, eq=False)
class TiledMixing:
    centres: Centres

    def __len__(self) -> int:
        return self.centres.size

    @cached_property
    def scales(self) -> Array:
        """𝓑 is these times the orthonormal transform."""
        return self.centres.projections(np.arange(len(self)))

    def inputs(self, v: Array) -> Array:
        """u = 𝓑⁻¹v, along the last axis."""
        return self.centres.back(v / self.scales)

    def modal(self, u: Array) -> Array:
        """v = 𝓑u."""
        return self.centres.forward(u) * self.scales

    def tail(self, heads: np.ndarray, count: int) -> tuple[np.ndarray, Array]:
        """[head, `count`]: the modes that v_n drives, from the tail's first, and how much."""
        modes = self.centres.aliases(heads, count)
        weights = self.centres.projections(modes) / self.scales[heads, None]
        # A mode can be listed twice, or be the head's own.
        is_new = (modes >= len(self)) & (np.diff(modes, prepend=-1) > 0)
        return np.maximum(modes - len(self), 0), weights * is_new

    def dense(self) -> Array:
        return np.ascontiguousarray(self.inputs(np.eye(len(self))).T)
