"""Distributed actuation: actuators inside the domain."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Mapping
from typing import Literal, get_args

from ..base import checks as check
from ..base.aliases import Fields, Matrix, Number, Numbers, Table
from ..base.errors import InputError
from ..model.actuators import Shapes, interval, read_actuators
from ..model.controller import Controller
from ..model.plant import Plant, irregularity, require_plant
from ..model.sensors import SensorList, read_sensors
from .general import require_general_method
from .placement import Placement, read_placement
from .request import Request
from .review import reviewed_design

DistributedMethod = Literal["auto", "sylvester", "per-mode", "direct-lmi", "lqr"]


def design_distributed(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: DistributedMethod = "auto",
    actuators: Fields | Table | None = None,
    sensors: SensorList | None = None,
    window: Numbers | None = None,
    reaction_gain: Matrix | None = None,
) -> Controller:
    """Design inputs u_j that add Σ_j b_j(x) u_j to the actuated state, and certify the rate.

    On a plant without shared eigenfunctions the law is `lqr` on an observer, sensors default to
    means of every state over N equal intervals, and the rate is computed but not proved.

    Args:
        plant: The model.
        decay_rate: δ.
        modes: N, or "fewest". By default the number of actuators given, or else the least N with
            Sym(Q) − λ_{N+1} D + δI ≺ 0, or with the states balanced if that takes under half.
        method: "sylvester", "per-mode" or "direct-lmi", which take one actuator for each mode;
            "lqr", which takes any number; or "auto".
        actuators: The b_j, as intervals, formulas in x or callables. By default N equal intervals
            tile the domain. `{"count": 3, "width": 0.2}` has them placed.
        sensors: What the controller reads, through an observer; by default the modes themselves.
        window: In place of `actuators`, an interval on which shapes with 𝓑 = I are built.
        reaction_gain: K_Q for the Sylvester law, in place of the chosen one.

    Returns:
        A controller whose `certified_rate`, or else `computed_rate`, is at least δ.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> controller = rd.design_distributed(plant, decay_rate=1)
        >>> controller.modes, controller.certified_rate >= 1
        (1, True)
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    name = check.keyword(method, "method", get_args(DistributedMethod))
    if actuators is not None and window is not None:
        raise InputError("window", "give either window or actuators, not both")
    read = None if sensors is None else read_sensors(sensors, plant)
    layout: Shapes | Placement | None = None
    if isinstance(actuators, Mapping):
        layout = read_placement(actuators, plant.length)
    elif actuators is not None:
        layout = read_actuators(actuators, plant.length)
    if irregularity(plant):
        require_general_method(plant, name, window=window, reaction_gain=reaction_gain)
    gain = None
    if reaction_gain is not None:
        gain = check.vector(reaction_gain, "reaction_gain", plant.states)
        if name not in ("auto", "sylvester"):
            raise InputError("reaction_gain", f"belongs to the sylvester method, not to {name}")
        name = "sylvester"
    request = Request(
        plant=plant,
        rate=rate,
        method=name,
        modes=modes,
        actuators=layout,
        sensors=read,
        window=None if window is None else interval(window, "window", plant.length),
        reaction_gain=gain,
    )
    return reviewed_design(request)
