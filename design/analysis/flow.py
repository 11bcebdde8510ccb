"""The solution operator of a head that drives a tail of modes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TERMS = 12  # of Taylor's series, which unlike Padé's does not depend on the scaling of the states
_GROUP = 4  # terms at a time, after Paterson and Stockmeyer


class Flow(NamedTuple):
    """[[head, 0], [driven, blkdiag(tail)]], for each of a batch of loops."""

    head: NDArray[Any]  # [loop, h, h]
    tail: NDArray[Any]  # [loop, mode, m, m]
    driven: NDArray[Any]  # [loop, mode, m, h]

    def after(self, other: "Flow") -> "Flow":
        return Flow(self.head @ other.head, *self._tail_after(other))

    def _tail_after(self, other: "Flow") -> tuple[NDArray[Any], NDArray[Any]]:
        loops, modes, m, h = shape = self.driven.shape
        through_head = self.driven.reshape(loops, modes * m, h) @ other.head
        return self.tail @ other.tail, through_head.reshape(shape) + self.tail @ other.driven

    def exponential(self, time: float, speed: float) -> "Flow":
        """Of this as a generator, whose eigenvalues are no larger than `speed`."""
        (m, h), halvings = self.driven.shape[2:], max(math.ceil(math.log2(3.9 * time * speed)), 0)
        change, tail, driven = Flow(*(part * (time / 2**halvings) for part in self))._series()
        unit = np.eye(h)
        flow = Flow(change + unit, tail + np.eye(m), driven)
        for _ in range(halvings):
            change = change @ flow.head + change  # apart from I, the slow head keeps its digits
            flow = Flow(change + unit, *flow._tail_after(flow))
        return flow

    def _series(self) -> "Flow":
        """The exponential less I, for a small generator."""
        count, powers = -(-(_TERMS + self.tail.shape[-1]) // _GROUP) * _GROUP, [self]
        for _ in range(_GROUP - 1):
            powers.append(self.after(powers[-1]))
        weights = np.cumprod(1 / np.arange(1.0, count + 1)).reshape(-1, _GROUP)
        sums = [
            (weights @ np.reshape(parts, (_GROUP, -1))).reshape(len(weights), *parts[0].shape)
            for parts in zip(*powers, strict=True)
        ]
        *groups, total = map(Flow, *sums)
        for group in reversed(groups):
            total = Flow(*map(np.add, group, powers[-1].after(total)))
        return total
