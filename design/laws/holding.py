"""The steady state that a controller is to hold."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from ..model.actuators import Actuators, Shapes
from ..model.operating import OperatingPoint
from ..model.plant import Plant, terms_of
from ..model.saturation import Saturation, limits_of
from ..steady.equations import Held
from ..steady.finding import operating_point, read_bias


def held_point(plant: Plant, actuators: Any, about: Any, bias: Any) -> OperatingPoint | None:
    """None for a linear plant that is held at zero. `actuators` may be still to be laid out."""
    listed = actuators if isinstance(actuators, Actuators) else Shapes((), ())
    inputs = read_bias(bias, len(listed))
    has_terms = bool(terms_of(plant).formulas)
    if about is None and not (has_terms or inputs.any()):
        return None
    point = operating_point(Held(plant, listed, inputs), about)
    return point if has_terms or not point.is_zero else None


def require_within_limits(
    saturation: Saturation, point: OperatingPoint | None, inputs: int
) -> None:
    """A state cannot be held by inputs that are out of reach."""
    low, high = limits_of(saturation, inputs, "saturation")
    bias = point.bias if point and point.bias.any() else np.zeros(inputs)
    if (is_outside := (bias < low) | (bias > high)).any():
        j = int(is_outside.argmax())
        raise InputError(
            "saturation",
            f"input {j + 1} is {bias[j]:g} in the state that is held, outside its range "
            f"[{low[j]:g}, {high[j]:g}]; give a bias within it",
        )
