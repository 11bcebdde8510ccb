"""The solution operator of a head that drives a tail of modes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TERMS = 12  # of Taylor's series, which unlike Padé's does not depend on the scaling of the states


class Flow(NamedTuple):
    """[[head, 0], [driven, blkdiag(tail)]], for each of a batch of loops."""

    head: NDArray[Any]  # [loop, h, h]
    tail: NDArray[Any]  # [loop, mode, m, m]
    driven: NDArray[Any]  # [loop, mode, m, h]

    def after(self, other: "Flow") -> "Flow":
        loops, _, _, h = shape = self.driven.shape
        through_head = (self.driven.reshape(loops, shape[1] * shape[2], h) @ other.head).reshape(
            shape
        )
        return Flow(
            self.head @ other.head, self.tail @ other.tail, through_head + self.tail @ other.driven
        )

    def exponential(self, time: float, speed: float) -> "Flow":
        """Of this as a generator, whose eigenvalues are no larger than `speed`."""
        (m, h), halvings = self.driven.shape[2:], max(math.ceil(math.log2(3.9 * time * speed)), 0)
        ones, short = (np.eye(h), np.eye(m)), time / 2**halvings
        flow = Flow(ones[0] + 0 * self.head, ones[1] + 0 * self.tail, 0 * self.driven)
        for k in range(_TERMS + m, 0, -1):
            change, tail, driven = self.after(flow)
            change *= short / k
            flow = Flow(change + ones[0], tail * (short / k) + ones[1], driven * (short / k))
        for _ in range(halvings):
            change = change @ flow.head + change  # apart from I, the slow head keeps its digits
            flow = Flow(change + ones[0], *flow.after(flow)[1:])
        return flow
