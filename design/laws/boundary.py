"""Boundary actuation: one input, in the actuated state's condition at the right end."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from typing import Literal, get_args

from ..base import checks as check
from ..base.aliases import Number
from ..base.errors import InputError
from ..model.actuators import BoundaryInput
from ..model.controller import Controller
from ..model.plant import Plant, irregularity, require_plant
from ..model.sensors import ModalSensors, SensorList, read_sensors
from ..model.system import System
from .general import require_general_method
from .request import Request
from .review import reviewed_design

BoundaryMethod = Literal["auto", "dynamic", "static", "lqr"]
MAX_MU0 = 10_000  # gains grow as μ₀^(2N), so no design with a larger one can be certified


def design_boundary(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: BoundaryMethod = "auto",
    sensors: SensorList | None = None,
    k_q: Number | None = None,
    mu0: int | None = None,
) -> Controller:
    """Design the input U in γ₁ z + γ₂ z_x = U at the right end, and certify its decay rate.

    A plant without shared eigenfunctions is treated as in `design_distributed`.

    Args:
        plant: The model.
        decay_rate: δ.
        modes: N, or "fewest". By default as in `design_distributed`.
        method: "dynamic", an observer that reads the actuated state alone; "static", feedback
            from all states; "lqr"; or "auto", which takes the first of these that can be certified.
        sensors: What the controller reads, through an observer; by default the modes themselves.
        k_q: The observer's gain k_Q; by default about the least that serves.
        mu0: The paper's μ₀; by default the least that meets the rate. Where none does, a Riccati
            gain takes the place of the paper's.

    Returns:
        A controller whose `certified_rate`, or else `computed_rate`, is at least δ.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> controller = rd.design_boundary(plant, decay_rate=1)
        >>> controller.modes, controller.certified_rate >= 1
        (1, True)
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    name = check.keyword(method, "method", get_args(BoundaryMethod))
    k_q = None if k_q is None else check.positive(k_q, "k_q")
    mu0 = None if mu0 is None else check.whole(mu0, "mu0", 1, MAX_MU0)
    tuned = "k_q" if k_q else "mu0" if mu0 else ""
    if tuned and name in ("static", "lqr"):
        raise InputError(tuned, f"belongs to the dynamic method, not to {name}")
    read = None if sensors is None else read_sensors(sensors, plant)
    if k_q and read:
        raise InputError(
            "k_q", "is the gain of an observer that reads modes, so it cannot go with sensors"
        )
    System(plant, BoundaryInput(), read or ModalSensors(0))  # which refuses what has no meaning
    if irregularity(plant):
        require_general_method(plant, name, k_q=k_q, mu0=mu0)
    if tuned:
        name = "dynamic"
    request = Request(
        plant=plant,
        rate=rate,
        method=name,
        modes=modes,
        actuators=BoundaryInput(),
        sensors=read,
        k_q=k_q,
        mu0=mu0,
    )
    return reviewed_design(request)
