"""Conversions to the state-space classes of SciPy and python-control."""

from typing import Any

from .linear import LinearModel


def scipy_system(model: LinearModel) -> Any:
    from scipy.signal import StateSpace

    return StateSpace(model.a.copy(), model.b.copy(), model.c.copy(), model.d.copy())


def control_system(model: LinearModel) -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    return control.ss(model.a, model.b, model.c, model.d, dt=0)
