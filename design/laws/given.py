"""The user's own linear law."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import math
from dataclasses import replace
from typing import Any

from ..base import checks as check
from ..base.aliases import Array, Fields, Matrix, Number, Numbers, PathName, Table
from ..base.errors import DesignError, InputError, note
from ..model.actuators import Actuators, Tiling
from ..model.controller import Controller
from ..model.goals import Goals
from ..model.head import MAX_DENSE_SIZE
from ..model.inputs import ActuatorList, is_placement, read_actuators
from ..model.operating import OperatingPoint
from ..model.plant import Plant, irregularity, names_of
from ..model.saturation import Limits
from ..model.sensors import ModalSensors, SensorList, read_sensors
from ..model.system import System
from .holding import held_point, require_within_limits
from .matrices import given_timing, read_matrices, shaped_law


def linear_controller(
    plant: Plant,
    controller: Table | PathName | object = None,
    *,
    actuators: ActuatorList | None = None,
    sensors: SensorList | None = None,
    modes: int | None = None,
    about: Fields | None = None,
    bias: Numbers | None = None,
    sample_period: Number | None = None,
    delay: Number | None = None,
    saturation: Limits | None = None,
    uncertainty: Matrix | None = None,
) -> Controller:
    """Put any law ξ̇ = A ξ + B y, u = C ξ + D y in the loop. The feedback is positive.

    It runs as a designed one does. Nothing is proved, and an unstable loop is not refused.

    Args:
        plant: The model.
        controller: A dictionary of A, B, C and D, in which a missing matrix is zero; a .json, .npz
            or .mat file with those names; or a state-space system or transfer function of SciPy or
            python-control. With `dt` or `Ts` the law is discrete. `antiwindup` is the F that adds
            F(v − u), for the input v after saturation. None leaves the loop open.
        actuators: "boundary", or `Actuator`s, intervals, formulas in x and callables. By default,
            equal intervals tile the domain, one for each input.
        sensors: What y holds. Without sensors, y is the first N modal coefficients of every state.
        modes: That N; by default it follows from the matrices.
        about: A guess of the steady state to hold, as for `design_controller`. The law gets the
            readings less their steady values, unless a run has a setpoint.
        bias: The inputs in that state, to which the law's output is added.
        sample_period: The period of a discrete law that does not say its own.
        delay: The dead time of a discrete law's loop.
        saturation: The limits of the inputs: a number for ±, a range, or a range for each.
        uncertainty: The bounds that `analyse` finds a margin for, as in `design_controller`.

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
    with names_of(plant):
        given = read_matrices(controller)
        count = _mode_count(plant, given, sensors, modes)
        read = ModalSensors(count) if sensors is None else read_sensors(sensors, plant)
        driven: Actuators
        if is_placement(actuators):
            raise InputError(
                "actuators", "only a design can place them; with a given law, list them"
            )
        if actuators is None:
            driven = Tiling(plant.length, next((len(given[n]) for n in "DC" if n in given), count))
        else:
            driven = read_actuators(actuators, plant)
        point = _point_for(plant, driven, about, bias, has_law=bool(given))
        rig = {"sample_period": sample_period, "delay": delay, "saturation": saturation}
        goals = Goals.read(rig | {"uncertainty": uncertainty}, point.linear if point else plant, 0)
        goals = replace(goals, timing=given_timing(given, goals.timing))
    system = System(point.linear if point else plant, driven, read)
    if count and (cause := irregularity(system.plant)):
        raise InputError("sensors", f"are needed: a plant with {cause} has no modal coefficients")
    law = shaped_law(given, len(driven), system.readings, goals.timing)
    require_within_limits(goals.saturation, point, law.inputs)
    reason = "as given" if given else "the loop is open"
    return Controller(
        plant=plant,
        method="given",
        reason=reason,
        decay_rate=None,
        _system=system,
        _law=law,
        _certificate=None,
        _point=point,
        _goals=goals,
    )


def _point_for(
    plant: Plant, actuators: Actuators, about: Any, bias: Any, has_law: bool
) -> OperatingPoint | None:
    """A law with an integrator may run well where there is no steady state without input."""
    if about is not None or bias is not None:
        return held_point(plant, actuators, about, bias)
    try:
        return held_point(plant, actuators, None, None) if has_law else None
    except (DesignError, InputError):
        note("no steady state was found from 0, so the law acts on the readings as they are")
        return None


def _mode_count(plant: Plant, given: dict[str, Array], sensors: Any, modes: Any) -> int:
    if sensors is not None:
        if modes is not None:
            raise InputError(
                "modes", "counts modal readings, so with a given law it cannot go with sensors"
            )
        return 0
    if modes is not None:
        return check.whole(modes, "modes", 0, MAX_DENSE_SIZE)
    columns = next((given[name].shape[1] for name in "DB" if name in given), 0)
    return math.ceil(columns / plant.states)


Plant._open_loop = linear_controller
