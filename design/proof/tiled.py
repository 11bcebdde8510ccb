"""A bound on the growth of a head whose actuators tile the domain, in O(N).

Each mode's closed block M is diagonalised in double precision, and a bound on the residual,
round-off included, gives V⁻¹MV = Λ + F. So its eigenvalues lie left of b = max Re Λ + ‖F‖₂.

Rounding couples the modes through their inputs, by a matrix of norm ε at most. By the small-gain
theorem, s is then no eigenvalue of the head if ε·|G(s)| < 1 in every mode, where G = k(s − M)⁻¹e.
With g = Re s − b, there are two bounds on G, and each mode takes the better:

- ‖kV‖·‖V⁻¹e‖/g, with V scaled so that the input reaches every eigenvalue equally;
- (1 + R/g)ᵐ − 1, which holds for repeated poles too. It follows from 1 + G = det(s − A)/det(s − M),
  with R a bound on the distance between an eigenvalue of the open block A and one of M.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD
from ..base.threads import available_cores
from ..model.system import System
from .growth import LEAST_WEIGHT, mode_discs

_BLOCK = 2**12  # modes at once
_TIGHT = 1e-6  # a looser bound than this share of the rate is taken again in ball arithmetic
_MAX_SHARPENED = 4096  # modes; each takes about a millisecond in balls


def _mismatch(count: int) -> float:
    """A bound on ‖𝓑·mixing − I‖₂, for the transform and for the rounded edges and D alike.

    An edge is off by at most εL, which moves an entry of 𝓑 by 2εL·√(2/L), and ‖𝓑⁻¹‖ < 1.6·√(N/L).
    Rounding the entries of D, and the transform's own round-off, add far less.
    """
    return 8 * EPSILON * (count**1.5 + 64 * count**0.5)


@np.errstate(all="ignore")
def _plain_bounds(system: System, gains: Array, chosen: slice) -> tuple[Array, Array, Array]:
    """For each mode: max Re Λ, that plus ‖F‖₂, and the size of its gain in the scaled basis."""
    m = system.plant.states
    p = system.actuated
    open_blocks = system.blocks[chosen]
    unit = (4 * m + 16) * EPSILON  # covers a complex product of length m, and forming M
    blocks = open_blocks.copy()
    size = np.abs(open_blocks) + 2 * np.abs(system.equation.Q)
    blocks[:, p] += gains
    size[:, p] += np.abs(gains)
    values, basis = np.linalg.eig(blocks)
    is_singular = np.linalg.slogdet(basis).sign == 0
    basis[is_singular] = np.eye(m)  # any basis gives a true bound, if a wide one
    inverse = np.linalg.inv(basis)
    wide = np.abs(basis)
    residual = np.abs(blocks @ basis - basis * values[:, None])
    residual += unit * (size @ wide + wide * np.abs(values[:, None]))
    defect = np.abs(inverse @ basis - np.eye(m)) + unit * np.abs(inverse) @ wide
    eta = defect.sum(axis=2).max(axis=1)[:, None, None]
    exact = np.abs(inverse) + eta / (1 - eta) * np.abs(inverse).max(
        axis=1, keepdims=True
    )  # ≥ |V⁻¹|
    weight = np.maximum(exact[:, :, p], LEAST_WEIGHT * exact[:, :, p].max(axis=1, keepdims=True))
    spread = np.linalg.norm(exact @ residual * weight[:, None] / weight[:, :, None], axis=(1, 2))
    edges = values.real.max(axis=1)
    outputs = (np.abs(gains)[:, None] @ wide)[:, 0] * weight
    return (
        edges,
        np.where(eta[:, 0, 0] < 0.5, edges + OUTWARD * spread, np.inf),
        outputs.sum(axis=1),
    )


def tiled_growth(system: System, gains: Array, rate: float) -> tuple[float, float]:
    """For D = 𝓑⁻¹ blkdiag(`gains`): the bound, and what it would be with no coupling."""
    count, m = gains.shape
    blocks = [slice(i, i + _BLOCK) for i in range(0, count, _BLOCK)]
    with ThreadPoolExecutor(available_cores()) as pool:
        each = pool.map if len(blocks) > 1 else map
        parts = list(each(lambda own: _plain_bounds(system, gains[own], own), blocks))
    edges, bounds, outputs = (
        np.nan_to_num(np.concatenate(part), nan=np.inf) for part in zip(*parts, strict=True)
    )
    loose = np.flatnonzero(bounds > edges.max() + _TIGHT * rate)
    for n in loose[np.argsort(-bounds[loose])][:_MAX_SHARPENED].tolist():
        if found := mode_discs(system, n, gains[n]):
            discs, weight, outputs[n] = found
            spread = np.linalg.norm(discs.off_diagonal * weight / weight[:, None])
            bounds[n] = discs.right_edges.max() + OUTWARD * spread
    with np.errstate(all="ignore"):
        mismatch = _mismatch(count)
        radii = 2 * np.abs(system.blocks).sum(axis=2).max(axis=1) + np.abs(gains).sum(axis=1)
        radii += 4 * np.abs(system.equation.Q).sum() * EPSILON  # for the rounding of A
        gaps = np.minimum(m**0.5 * mismatch * outputs, radii / (mismatch ** (-1 / m) - 1))
        return float(np.nextafter((bounds + OUTWARD * gaps).max(), np.inf)), float(bounds.max())
