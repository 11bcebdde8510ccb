"""The poles of the head, for pictures and for choosing a time step. They prove nothing."""

from typing import Any

import numpy as np
from flint import arb_mat
from numpy.typing import NDArray

from ._balls import precise, rounded
from ._certificate import head_matrix
from ._checks import Array
from ._enclosure import enclose
from ._law import Law
from ._modes import Modes
from ._plant import mode_matrices


def accurate_poles(matrix: arb_mat) -> NDArray[Any]:
    with precise():
        discs = enclose(matrix)
    return discs.centres if discs else np.linalg.eigvals(rounded(matrix))


def decoupled_poles(modes: Modes, eigenvalues: Array, gains: Array) -> NDArray[Any]:
    blocks = mode_matrices(modes.plant, eigenvalues)
    blocks[:, modes.plant.actuated - 1] += gains
    return np.linalg.eigvals(blocks).ravel()


def head_poles(modes: Modes, law: Law) -> NDArray[Any]:
    if law.is_decoupled or modes.count == 0:
        poles = decoupled_poles(modes, modes.eigenvalues, law.gains)
    else:
        poles = accurate_poles(head_matrix(modes, law))
    return np.sort_complex(poles)[::-1]
