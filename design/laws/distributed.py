"""Distributed actuation: actuators inside the domain."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from typing import Literal

from ..base.aliases import Fields, Matrix, Number, Numbers, Table
from ..model.controller import Controller
from ..model.inputs import ActuatorList
from ..model.plant import Plant
from ..model.saturation import Limits
from ..model.sensors import SensorList
from .entry import DistributedMethod, design_controller


def design_distributed(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: DistributedMethod = "auto",
    actuators: ActuatorList | None = None,
    sensors: SensorList | None = None,
    window: Numbers | None = None,
    reaction_gain: Matrix | None = None,
    about: Fields | None = None,
    bias: Numbers | None = None,
    sample_period: Number | None = None,
    delay: Number | None = None,
    saturation: Limits | None = None,
    track: Numbers | None = None,
    frequencies: Numbers | None = None,
    weights: Table | None = None,
    uncertainty: Matrix | None = None,
    order: int | None = None,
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
        about: As for `design_controller`.
        bias: Likewise.
        sample_period: Likewise.
        delay: Likewise.
        saturation: Likewise.
        track: Likewise.
        frequencies: Likewise.
        weights: Likewise.
        uncertainty: Likewise.
        order: Likewise.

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
    return design_controller(**locals())
