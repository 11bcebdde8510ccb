"""The user's own linear law."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import math
from collections.abc import Mapping
from typing import Any

from ..base import checks as check
from ..base.aliases import Array, Fields, PathName, Table
from ..base.errors import InputError
from ..model.actuators import Actuators, BoundaryInput, Tiling, read_actuators
from ..model.controller import Controller
from ..model.head import MAX_DENSE_SIZE
from ..model.plant import Plant, irregularity, require_plant
from ..model.sensors import ModalSensors, SensorList, Sensors, read_sensors
from ..model.system import System
from .matrices import read_matrices, shaped_law


def linear_controller(
    plant: Plant,
    controller: Table | PathName | object = None,
    *,
    actuators: Fields | None = None,
    sensors: SensorList | None = None,
    modes: int | None = None,
) -> Controller:
    """Put any law ξ̇ = A ξ + B y, u = C ξ + D y in the loop. The feedback is positive.

    It runs as a designed one does. Nothing is proved, and an unstable loop is not refused.

    Args:
        plant: The model.
        controller: A dictionary of A, B, C and D, in which a missing matrix is zero; a .json, .npz
            or .mat file with those names; or a continuous state-space system or transfer function
            of SciPy or python-control. None leaves the loop open.
        actuators: "boundary", or intervals, formulas in x and callables. By default, equal
            intervals tile the domain, one for each input.
        sensors: What y holds. Without sensors, y is the first N modal coefficients of every state.
        modes: That N; by default it follows from the matrices.

    Returns:
        A controller with a `computed_rate`, and no `certified_rate`.

    Raises:
        InputError: An argument cannot be used, or a matrix has the wrong shape.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
        >>> law = rd.linear_controller(plant, {"D": -1}, actuators="boundary", sensors={"at": 1})
        >>> round(law.computed_rate**0.5, 4)  # the root of k·tan(k) = 1
        0.8603
    """
    require_plant(plant)
    given = read_matrices(controller)
    read = _readings(plant, given, sensors, modes)
    driven: Actuators
    if isinstance(actuators, str) and actuators.strip().lower() == "boundary":
        driven = BoundaryInput()
    elif isinstance(actuators, Mapping):
        raise InputError("actuators", "only a design can place them; with a given law, list them")
    elif actuators is None:
        driven = Tiling(plant.length, next((len(given[n]) for n in "DC" if n in given), read.modes))
    else:
        driven = read_actuators(actuators, plant.length)
    system = System(plant, driven, read)
    law = shaped_law(given, len(driven), system.readings)
    reason = "as given" if given else "the loop is open"
    return Controller(
        plant=plant,
        method="given",
        reason=reason,
        decay_rate=None,
        _system=system,
        _law=law,
        _certificate=None,
    )


def _readings(
    plant: Plant, given: dict[str, Array], sensors: Any, modes: Any
) -> ModalSensors | Sensors:
    if sensors is not None:
        if modes is not None:
            raise InputError(
                "modes", "counts modal readings, so with a given law it cannot go with sensors"
            )
        return read_sensors(sensors, plant)
    columns = next((given[name].shape[1] for name in "DB" if name in given), 0)
    count = (
        math.ceil(columns / plant.states)
        if modes is None
        else check.whole(modes, "modes", 0, MAX_DENSE_SIZE)
    )
    if count and irregularity(plant):
        raise InputError(
            "sensors", f"are needed: a plant with {irregularity(plant)} has no modal coefficients"
        )
    return ModalSensors(count)


Plant._open_loop = linear_controller
