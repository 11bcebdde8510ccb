"""Proved upper bounds on the growth of the head, for the very numbers that are returned."""

import numpy as np
from flint import acb_mat, arb, arb_mat

from ._balls import EPSILON, OUTWARD, magnitudes, mode_matrix, precise, real_matrix
from ._checks import Array
from ._enclosure import enclose, growth_bound
from ._law import Law
from ._modes import Modes

MAX_DENSE_SIZE = 160  # a dense check of this size takes a few seconds
_LEAST_WEIGHT = 1e-8  # for an eigenvalue that the input hardly reaches


def input_weights(modes: Modes, law: Law) -> arb_mat:
    """How each input (columns) enters each mode of the actuated state; call under `precise`."""
    if law.actuators is None:
        diffusion = float(modes.plant.diffusion[modes.plant.actuated - 1])
        return arb_mat([[diffusion * gain] for gain in modes.exact_boundary_gains])
    matrix, error = law.actuators.project(modes)
    spans = law.actuators.intervals
    return arb_mat(
        [
            [
                mode.integral(*spans[j]) if j in spans else arb(matrix[n, j], error[n, j])
                for j in range(law.inputs)
            ]
            for n, mode in enumerate(modes.exact)
        ]
    )


def close_loop(blocks: list[arb_mat], weights: arb_mat, actuated: int, law: Law) -> arb_mat:
    """The matrix of (Z, ξ), for modes with the matrices `blocks`; call under `precise`."""
    m, size = blocks[0].nrows(), law.measured + law.states
    rows = [[arb(0)] * size for _ in range(law.measured)] + np.hstack([law.B, law.A]).tolist()
    for n, feedback in enumerate((weights * real_matrix(np.hstack([law.D, law.C]))).tolist()):
        rows[n * m + actuated] = feedback
        for i, j in np.ndindex(m, m):
            rows[n * m + i][n * m + j] += blocks[n][i, j]
    return arb_mat(rows)


def head_matrix(modes: Modes, law: Law) -> arb_mat:
    plant = modes.plant
    with precise():
        blocks = [mode_matrix(plant.reaction, plant.diffusion, m.eigenvalue) for m in modes.exact]
        return close_loop(blocks, input_weights(modes, law), plant.actuated - 1, law)


def dense_growth(modes: Modes, law: Law) -> float:
    """For any law, at a cost that is cubic in the size of the head."""
    if not law.is_finite:
        return np.inf
    with precise():
        return growth_bound(head_matrix(modes, law))


def coupling_bound(projection: Array, error: Array, inverse: Array) -> Array:
    """ε with |𝓑D − blkdiag(K̄)|[n, (k, c)] ≤ ε[n, k]·|K̄_k[c]|, for the true 𝓑 and the rounded D."""
    size = len(projection)
    residual = np.abs(projection @ inverse - np.eye(size))
    return OUTWARD * (
        residual + (error + (size + 2) * EPSILON * np.abs(projection)) @ np.abs(inverse)
    )


def decoupled_growth(modes: Modes, gains: Array, coupling: Array) -> tuple[float, float]:
    """For D = 𝓑⁻¹ blkdiag(`gains`): the bound, and what it would be with no coupling.

    Each mode is diagonalised alone. What rounding leaves between the modes enters through the
    input alone, so Gershgorin's theorem, with each eigenvalue weighted by how strongly the input
    reaches it, bounds the whole loop in O(N²).
    """
    plant, actuated = modes.plant, modes.plant.actuated - 1
    if not np.isfinite(gains).all():
        return np.inf, np.inf
    edges, outputs = np.empty((2, modes.count))
    with precise():
        pick = acb_mat(real_matrix(np.eye(plant.states)[:, [actuated]]))
        for n, (mode, gain) in enumerate(zip(modes.exact, gains, strict=True)):
            block = mode_matrix(plant.reaction, plant.diffusion, mode.eigenvalue)
            for c, entry in enumerate(gain.tolist()):
                block[actuated, c] += entry
            if (discs := enclose(block)) is None:
                return np.inf, np.inf
            weight = magnitudes(discs.inverse * pick)[:, 0]
            weight = np.maximum(weight, _LEAST_WEIGHT * weight.max())
            edges[n] = (discs.right_edges + OUTWARD * (discs.off_diagonal @ weight) / weight).max()
            outputs[n] = np.abs(gain) @ magnitudes(discs.basis) @ weight
    with np.errstate(all="ignore"):
        bound = np.nextafter((edges + OUTWARD * coupling @ outputs).max(), np.inf)
    return float(np.nan_to_num(bound, nan=np.inf, posinf=np.inf)), float(edges.max())
