"""Proved upper bounds on the growth of the head, for the very numbers that are returned."""

import numpy as np

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD, magnitudes, precise
from ..base.errors import DesignError
from ..model.certificate import Certificate
from ..model.head import head_matrix
from ..model.law import Law
from ..model.system import System
from ..spectral.enclosure import Discs, enclose, growth_bound
from ..spectral.tail import tail_growth

LEAST_WEIGHT = 1e-8  # for an eigenvalue that the input hardly reaches


def dense_growth(system: System, law: Law) -> float:
    """For any law, at a cost that is cubic in the size of the head."""
    if not law.is_finite:
        return np.inf
    with precise():
        return growth_bound(head_matrix(system, law))


def coupling_bound(projection: Array, error: Array, inverse: Array) -> Array:
    """ε with |𝓑D − blkdiag(K̄)|[n, (k, c)] ≤ ε[n, k]·|K̄_k[c]|, for the true 𝓑 and the rounded D."""
    size = len(projection)
    residual = np.abs(projection @ inverse - np.eye(size))
    return OUTWARD * (
        residual + (error + (size + 2) * EPSILON * np.abs(projection)) @ np.abs(inverse)
    )


def mode_discs(system: System, n: int, gain: Array) -> tuple[Discs, Array, float] | None:
    """For A_n + e·`gain`: its discs, how strongly the input reaches each, and the gain's size."""
    with precise():
        block = system.equation.exact_block(system.modes.exact_at(n).eigenvalue)
        for c, entry in enumerate(gain.tolist()):
            block[system.actuated, c] += entry
        if (discs := enclose(block)) is None:
            return None
        weight = magnitudes(discs.inverse)[:, system.actuated]
        weight = np.maximum(weight, LEAST_WEIGHT * weight.max())
        return discs, weight, float(np.abs(gain) @ magnitudes(discs.basis) @ weight)


def decoupled_growth(system: System, gains: Array, coupling: Array) -> tuple[float, float]:
    """For D = 𝓑⁻¹ blkdiag(`gains`): the bound, and what it would be with no coupling.

    Each mode is diagonalised alone. What rounding leaves between the modes enters through the
    input alone, so Gershgorin's theorem, with each eigenvalue weighted by how strongly the input
    reaches it, bounds the whole loop in O(N²).
    """
    if not np.isfinite(gains).all():
        return np.inf, np.inf
    edges, outputs = np.empty((2, len(gains)))
    for n, gain in enumerate(gains):
        if (found := mode_discs(system, n, gain)) is None:
            return np.inf, np.inf
        discs, weight, outputs[n] = found
        edges[n] = (discs.right_edges + OUTWARD * (discs.off_diagonal @ weight) / weight).max()
    with np.errstate(all="ignore"):
        bound = np.nextafter((edges + OUTWARD * coupling @ outputs).max(), np.inf)
    return float(np.nan_to_num(bound, nan=np.inf, posinf=np.inf)), float(edges.max())


def certify(system: System, law: Law, head_growth: float, count: int | None = None) -> Certificate:
    """Complete a bound on the first `count` modes with the tail. Every design passes here."""
    rate = system.rate
    count = system.sensors.modes if count is None else count
    certified = -tail_growth(system.equation, count, head_growth)
    if not certified >= rate:
        raise DesignError(
            "modes",
            f"with {count} modes the rate is {certified:.17g}, and the limit of precision "
            f"leaves open whether that reaches {rate:g}; take one more mode",
        )
    return Certificate(system, law, certified)
