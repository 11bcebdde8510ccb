"""A controller as plain values and arrays, and back. Stored results depend on this form."""

from typing import Any

import numpy as np

from ._actuators import Actuators, Interval
from ._checks import Array
from ._controller import Controller
from ._law import Law
from ._plant import Plant
from ._profile import Profile

_VALUES = (
    "method",
    "reason",
    "modes",
    "decay_rate",
    "certified_rate",
    "peak_estimate",
    "condition",
    "k_q",
    "mu0",
)
_MATRICES = ("A", "B", "C", "model_input", "mixing", "gains", "offsets")


def to_record(controller: Controller) -> tuple[dict[str, Any], dict[str, Array]]:
    law, gain = controller._law, controller.reaction_gain
    arrays = {name: getattr(law, name) for name in _MATRICES}
    profiles = {} if law.actuators is None else law.actuators.profiles
    for j, profile in profiles.items():
        arrays |= {f"shape_{j}_edges": profile.edges, f"shape_{j}_legendre": profile.coefficients}
    values = {name: getattr(controller, name) for name in _VALUES} | {
        "actuators": controller.actuators,
        "window": controller._window,
        "reaction_gain": None if gain is None else gain.tolist(),
        "shape_errors": {str(j): profile.error for j, profile in profiles.items()},
    }
    return values, arrays


def from_record(plant: Plant, values: dict[str, Any], arrays: dict[str, Array]) -> Controller:
    def shape(j: int, label: Any) -> Interval | Profile:
        if not isinstance(label, str):
            return label[0], label[1]
        error = values["shape_errors"][str(j)]
        return Profile(arrays[f"shape_{j}_edges"], arrays[f"shape_{j}_legendre"], error)

    labels, gain, window = values["actuators"], values["reaction_gain"], values["window"]
    actuators = None
    if labels is not None:
        actuators = Actuators(tuple(shape(*item) for item in enumerate(labels)), tuple(labels))
    matrices = {name: arrays[name] for name in _MATRICES} | {
        "offsets": arrays["offsets"].astype(int)
    }
    return Controller(
        plant=plant,
        reaction_gain=None if gain is None else np.array(gain),
        _window=window and tuple(window),
        _law=Law(actuators=actuators, **matrices),
        **{name: values[name] for name in _VALUES},
    )
