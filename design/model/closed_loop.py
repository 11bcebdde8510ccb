"""The head: the closed loop of the modes that are read and the controller's own states."""

from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import precise, real_matrix
from ..spectral.enclosure import accurate_poles
from .law import Law
from .system import System

MAX_DENSE_SIZE = 160  # of a head, whose check in balls then takes a few seconds


def close_loop(blocks: list[arb_mat], weights: arb_mat, actuated: int, law: Law) -> arb_mat:
    """The matrix of (Z, ξ), for modes with the matrices `blocks`; call under `precise`."""
    m, size = blocks[0].nrows(), law.measured + law.states
    rows = [[arb(0)] * size for _ in range(law.measured)] + np.hstack([law.B, law.A]).tolist()
    for n, feedback in enumerate((weights * real_matrix(np.hstack([law.D, law.C]))).tolist()):
        rows[n * m + actuated] = feedback
        for i, j in np.ndindex(m, m):
            rows[n * m + i][n * m + j] += blocks[n][i, j]
    return arb_mat(rows)


def head_matrix(system: System, law: Law) -> arb_mat:
    with precise():
        blocks = [system.equation.exact_block(mode.eigenvalue) for mode in system.modes.exact]
        weights = system.actuators.exact_weights(system.modes, system.actuated_diffusion)
        return close_loop(blocks, weights, system.actuated, law)


def decoupled_poles(system: System, eigenvalues: Array, gains: Array) -> NDArray[Any]:
    blocks = system.equation.blocks(eigenvalues)
    blocks[:, system.actuated] += gains
    return np.linalg.eigvals(blocks).ravel()


def head_poles(system: System, law: Law) -> NDArray[Any]:
    """The slowest first. They serve pictures and the choice of a step, and prove nothing."""
    if system.sensors.modes == 0:
        return np.sort_complex(np.linalg.eigvals(law.A))[::-1]
    if law.is_decoupled:
        poles = decoupled_poles(system, system.modes.eigenvalues, law.gains)
    elif law.measured + law.states > MAX_DENSE_SIZE:
        a, b, _, _ = system.truncation(system.sensors.modes)
        poles = np.linalg.eigvals(np.block([[a + b @ law.D, b @ law.C], [law.B, law.A]]))
    else:
        poles = accurate_poles(head_matrix(system, law))
    return np.sort_complex(poles)[::-1]
