"""A quick measure of the transient, for ranking many candidate gains.

Most of a peak is often in modes that the controller drives but does not read. Here they are lumped
into one first-order lag of the input, which keeps each candidate a small matrix exponential.
"""

from dataclasses import dataclass

import numpy as np

from ..base.aliases import Array
from ..model.head import closed_blocks
from ..model.system import System

EXTRA_MODES = 64  # the tail's response falls as 1/n² or 1/n, so few modes carry it
_MAX_DOUBLINGS = 80  # of time; rates that far apart are past double precision


@dataclass(frozen=True)
class TailLag:
    """For each input, the tail's settled L² response to it, and the rate at which that settles."""

    size: Array
    rate: Array

    @classmethod
    def of(cls, system: System, eigenvalues: Array, weights: Array) -> "TailLag":
        """From the tail's λ_n, and the weight of each input (columns) in each of its modes."""
        inverses = np.linalg.pinv(system.balanced.blocks(eigenvalues))
        delay = np.linalg.norm(inverses[:, :, system.actuated], axis=1)[:, None]
        energy = (weights * delay) ** 2 + np.finfo(float).tiny ** 0.5  # so that none is zero
        total = energy.sum(axis=0)
        return cls(np.sqrt(total), total / (energy * delay).sum(axis=0))


def mode_peaks(blocks: Array, gains: Array, actuated: int, lag: TailLag, rate: float) -> Array:
    """The peak for unit data in one mode, for `gains` of shape (..., modes, m)."""
    m = blocks.shape[-1]
    loop = np.zeros((*gains.shape[:-1], m + 1, m + 1))
    loop[..., :m, :m] = closed_blocks(blocks, actuated, gains)
    loop[..., m, :m] = gains * (lag.size * lag.rate)[:, None]
    loop[..., m, m] = -lag.rate
    with np.errstate(all="ignore"):
        # Taylor's series and squaring do not depend on the scaling of the states; Padé's does.
        traces = np.nan_to_num(np.abs(np.trace(loop, axis1=-2, axis2=-1)), posinf=0)
        first = 0.125 / (traces.max() + np.abs(np.linalg.eigvals(blocks)).max() + rate)
        flow = identity = np.eye(m + 1)
        for k in range(m + 8, 0, -1):
            flow = identity + loop @ flow * (first / k)
        peak = np.ones(gains.shape[:-1])
        last = 4 * m / rate  # past the hump of tᵐ·e^(−rate·t)
        for _ in range(int(np.clip(np.log2(last / first) + 1, 2, _MAX_DOUBLINGS))):
            double = flow @ flow
            for sample in (double, double @ flow):
                columns = np.einsum("...ij,...ij->...j", sample[..., :m], sample[..., :m])
                peak = np.maximum(peak, columns.max(axis=-1))
            flow = double
    return np.sqrt(np.nan_to_num(peak, nan=np.inf, posinf=np.inf))
