"""Conversions to the state-space classes of SciPy and python-control."""

from dataclasses import replace
from typing import Any

import numpy as np

from .linear import LinearModel


def scipy_system(model: LinearModel, period: float = 0.0) -> Any:
    from scipy.signal import StateSpace

    matrices = model.a.copy(), model.b.copy(), model.c.copy(), model.d.copy()
    return StateSpace(*matrices, dt=period) if period else StateSpace(*matrices)


def control_system(model: LinearModel, period: float = 0.0) -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    # python-control cannot hold states with no input or no output, so it gets one that is zero.
    if model.states and not (model.inputs and model.readings):
        model = replace(
            model,
            b=model.b if model.inputs else np.zeros((model.states, 1)),
            c=model.c if model.readings else np.zeros((1, model.states)),
            d=np.zeros((max(model.readings, 1), max(model.inputs, 1))),
        )
    return control.ss(model.a, model.b, model.c, model.d, dt=period)
