"""Block-triangular matrices: a head that drives a tail of modes, which do not act back."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TERMS = 12  # of Taylor's series, which unlike Padé's does not depend on the scaling of the states
_GROUP = 4  # terms at a time, after Paterson and Stockmeyer
_RADIUS = 0.26  # of the spectrum, within which those terms reach double precision


class Triangular(NamedTuple):
    """[[head, 0], [driven, blkdiag(tail)]], for each of a batch of loops."""

    head: NDArray[Any]  # [loop, h, h]
    tail: NDArray[Any]  # [loop, mode, m, m]
    driven: NDArray[Any]  # [loop, mode, m, h]

    def __matmul__(self, other: "Triangular") -> "Triangular":
        return Triangular(self.head @ other.head, *self._lower_product(other))

    def _lower_product(self, other: "Triangular") -> tuple[NDArray[Any], NDArray[Any]]:
        loops, modes, m, h = self.driven.shape
        through_head = self.driven.reshape(loops, modes * m, h) @ other.head
        driven = through_head.reshape(self.driven.shape) + self.tail @ other.driven
        return self.tail @ other.tail, driven

    def exponential(self, time: float, speed: float) -> "Triangular":
        """By scaling and squaring, where no eigenvalue is larger than `speed`."""
        m, h = self.driven.shape[2:]
        halvings = max(math.ceil(math.log2(time * speed / _RADIUS)), 0)
        small = Triangular(*(part * (time / 2**halvings) for part in self))
        change, tail, driven = small._series()
        result = Triangular(change + np.eye(h), tail + np.eye(m), driven)
        for _ in range(halvings):
            change = change @ result.head + change  # apart from I, the slow head keeps its digits
            result = Triangular(change + np.eye(h), *result._lower_product(result))
        return result

    def _series(self) -> "Triangular":
        """The exponential less I, for a small matrix."""
        groups = math.ceil((_TERMS + self.tail.shape[-1]) / _GROUP)  # a chain of m takes m more
        powers = [self]
        for _ in range(_GROUP - 1):
            powers.append(self @ powers[-1])
        weights = np.cumprod(1 / np.arange(1.0, groups * _GROUP + 1)).reshape(groups, _GROUP)
        sums = [
            (weights @ np.reshape(parts, (_GROUP, -1))).reshape(groups, *parts[0].shape)
            for parts in zip(*powers, strict=True)
        ]
        *earlier, total = map(Triangular, *sums)
        for group in reversed(earlier):
            total = Triangular(*map(np.add, group, powers[-1] @ total))
        return total
