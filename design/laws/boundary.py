"""Boundary actuation: one input, in the actuated state's condition at the right end."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from typing import Literal

from ..base.aliases import Fields, Matrix, Number, Numbers, Table
from ..model.controller import Controller
from ..model.plant import Plant
from ..model.saturation import Limits
from ..model.sensors import SensorList
from .entry import BoundaryMethod, design_controller


def design_boundary(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: BoundaryMethod = "auto",
    sensors: SensorList | None = None,
    k_q: Number | None = None,
    mu0: int | None = None,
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
        >>> controller = rd.design_boundary(plant, decay_rate=1)
        >>> controller.modes, controller.certified_rate >= 1
        (1, True)
    """
    return design_controller(**locals(), actuators="boundary")
