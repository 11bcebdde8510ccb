"""A certified controller."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._cascade import weak_link
from ._checks import Array
from ._errors import DesignError, InputError, warn
from ._law import Law
from ._modes import Modes
from ._plant import Plant
from ._spectrum import head_poles
from ._tail import tail_growth

if TYPE_CHECKING:
    import control
    import scipy.signal

# Past these, a design is true on paper and of little use.
_HIGH_PEAK = 1e3
_HIGH_GAIN = 1e8
_HIGH_CONDITION = 1e3


@dataclass(frozen=True, eq=False, kw_only=True)
class Controller:
    """The system ξ̇ = A ξ + B Z, u = C ξ + D Z, ξ(0) = 0, with a checked decay rate.

    Z holds the first N modal coefficients of the state, mode by mode. Controllers come from
    `design_distributed`, `design_boundary` and stored results.

    Attributes:
        method, reason: The law used, and why.
        modes: N.
        decay_rate: The rate asked for.
        certified_rate: A proved lower bound on the closed loop's decay rate.
        peak_estimate: About how many times its start ‖z‖ can reach.
        condition: cond 𝓑, for distributed actuation.
        reaction_gain: K_Q, for the Sylvester law.
        k_q, mu0: The parameters of the dynamic boundary law. `mu0` is None where the Riccati
            output gain replaces the paper's.
    """

    plant: Plant = field(repr=False)
    method: str
    reason: str = field(repr=False)
    modes: int
    decay_rate: float
    certified_rate: float
    peak_estimate: float = field(repr=False)
    condition: float | None = field(default=None, repr=False)
    reaction_gain: Array | None = field(default=None, repr=False)
    k_q: float | None = field(default=None, repr=False)
    mu0: int | None = field(default=None, repr=False)
    _window: tuple[float, float] | None = field(default=None, repr=False)
    _law: Law = field(repr=False)

    def __post_init__(self) -> None:
        for array in (self.A, self.B, self.C, self.reaction_gain):
            if array is not None:
                array.flags.writeable = False  # the certificate is for these numbers

    @property
    def A(self) -> Array:
        return self._law.A

    @property
    def B(self) -> Array:
        return self._law.B

    @property
    def C(self) -> Array:
        return self._law.C

    @property
    def D(self) -> Array:
        return self._law.D

    @property
    def actuation(self) -> str:
        return "boundary" if self._law.actuators is None else "distributed"

    @property
    def actuators(self) -> list[Any] | None:
        """The intervals or formulas used; None for boundary actuation."""
        return None if self._law.actuators is None else list(self._law.actuators.labels)

    @property
    def largest_gain(self) -> float:
        """The largest absolute entry of B, C and D."""
        return self._law.largest_gain

    @cached_property
    def poles(self) -> np.ndarray:
        """The closed-loop eigenvalues of the first N modes and of ξ, the slowest first."""
        return head_poles(Modes(self.plant, self.modes), self._law)

    @property
    def warnings(self) -> list[str]:
        """Why the design is impractical, and what would help; empty if it is not."""
        faults = []
        if self.peak_estimate > _HIGH_PEAK:
            faults.append(f"‖z‖ can peak at about {self.peak_estimate:.1e} times its start")
        if self.largest_gain > _HIGH_GAIN:
            faults.append(f"gains reach {self.largest_gain:.1e}")
        if not faults:
            return []
        remedies = ["lower the rate"]
        if (self.condition or 0) > _HIGH_CONDITION:
            remedies.insert(0, f"spread the actuators (cond 𝓑 is {self.condition:.1e})")
        if self._window:
            remedies.insert(0, "widen the window")
        if (self.mu0 or 0) > 1:
            remedies.append("lower mu0")
        if link := weak_link(self.plant):
            remedies.append(f"strengthen {link}")
        if self.actuation == "boundary":
            remedies.append("use distributed actuation")
        return [
            f"the design is certified but impractical: {' and '.join(faults)}. "
            f"It would help to {', or to '.join(remedies)}."
        ]

    def dynamic_extension(self, controller_state: Any) -> Array:
        """The paper's u_j and r_i, from states ξ of the dynamic boundary law.

        Entry [..., 0, j] is u_{j+1}, and [..., i, j] is entry j + 1 of r_i, with the other states
        in their order after the actuated one.
        """
        from ._observer import extension_states

        if self.mu0 is None:
            raise InputError("controller_state", "only the paper's dynamic law has u_j and r_i")
        states = np.asarray(controller_state, dtype=float)
        if states.shape[-1:] != (len(self.A),):
            raise InputError("controller_state", f"expected {len(self.A)} states on its last axis")
        return extension_states(Modes(self.plant, self.modes), self.mu0, states)

    def to_scipy(self) -> "scipy.signal.StateSpace":
        """The system from Z to u. The loop closes with positive feedback."""
        from ._statespace import scipy_system

        return scipy_system(self.A, self.B, self.C, self.D)

    def to_control(self) -> "control.StateSpace":
        """As `to_scipy`, for python-control."""
        from ._statespace import control_system

        return control_system(self.A, self.B, self.C, self.D)


def issue(modes: Modes, rate: float, head_growth: float, law: Law, **details: Any) -> Controller:
    """Complete the certificate with the tail. Every controller that is designed passes here."""
    certified = -tail_growth(modes.plant, modes.count, head_growth)
    if not certified >= rate:
        raise DesignError(
            "modes",
            f"with {modes.count} modes the rate is {certified:.17g}, and the limit of precision "
            f"leaves open whether that reaches {rate:g}; take one more mode",
        )
    return Controller(
        plant=modes.plant,
        modes=modes.count,
        decay_rate=rate,
        certified_rate=certified,
        _law=law,
        **details,
    )


def with_warnings(controller: Controller) -> Controller:
    for message in controller.warnings:
        warn(message)
    return controller


def precision_refusal(plant: Plant, rate: float, remedy: str) -> DesignError:
    link = weak_link(plant)
    return DesignError(
        "reaction" if link else "decay_rate",
        f"a rate of {rate:g} is past the limit of double precision for this plant: once the "
        f"gains are rounded, the rate can no longer be certified. "
        + (f"The likely cause is {link}. " if link else "")
        + remedy,
    )


def control_table(controller: Controller | None) -> dict[str, Any]:
    """The [control] table that gives this controller, with the defaults filled in."""
    if controller is None:
        return {"actuation": "none"}
    gain, window = controller.reaction_gain, controller._window
    table = {
        "actuation": controller.actuation,
        "decay_rate": controller.decay_rate,
        "modes": controller.modes,
        "method": controller.method,
        "actuators": None if window else controller.actuators,
        "window": window and list(window),
        "reaction_gain": None if gain is None else gain.tolist(),
        "k_q": controller.k_q,
        "mu0": controller.mu0,
    }
    return {key: value for key, value in table.items() if value is not None}
