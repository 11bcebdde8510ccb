"""Conversions to the state-space classes of SciPy and python-control."""

from typing import Any

import numpy as np

from . import _checks as check
from ._checks import Array
from ._controller import Controller
from ._errors import InputError
from ._law import Law
from ._modes import Modes
from ._plant import Plant, mode_matrices


def modal_weights(modes: Modes, law: Law) -> Array:
    """How each input (columns) enters each mode of the actuated state."""
    if law.actuators is not None:
        return law.actuators.project(modes)[0]
    return modes.plant.diffusion[modes.plant.actuated - 1] * modes.boundary_gains[:, None]


def truncation(plant: Plant, count: Any, controller: Any) -> tuple[Array, Array, Array, Array]:
    """The first `count` modes, from the controller's u to its Z."""
    from scipy.linalg import block_diag

    if not isinstance(controller, Controller) or controller.plant.states != plant.states:
        raise InputError("controller", f"expected a Controller for {plant.states} states")
    law = controller._law
    modes = Modes(plant, check.whole(count, "modes", max(controller.modes, 1), check.MAX_MODES))
    a = block_diag(*mode_matrices(plant, modes.eigenvalues))
    b = np.kron(modal_weights(modes, law), np.eye(plant.states)[:, [plant.actuated - 1]])
    return a, b, np.eye(law.measured, len(a)), np.zeros((law.measured, law.inputs))


def scipy_system(*matrices: Array) -> Any:
    from scipy.signal import StateSpace

    return StateSpace(*(np.array(matrix) for matrix in matrices))


def control_system(*matrices: Array) -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    return control.ss(*matrices, dt=0)
