"""A controller: a system, and one linear law from its readings to its inputs."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import copy
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import checks as check
from ..base.aliases import Array, PathName
from ..base.caching import cached_property
from ..base.display import html_table
from ..base.errors import InputError
from ..spectral.tail import tail_growth
from .certificate import Certificate, reconciled
from .export import exported
from .extension import extension_states
from .galerkin import loop_spectrum
from .goals import Goals
from .head import head_poles
from .law import Law
from .law_files import write_law
from .linear import LinearModel
from .operating import OperatingPoint
from .plant import Plant, require_linear, require_plant
from .saturation import limits_of
from .statespace import control_system, scipy_system
from .system import System

if TYPE_CHECKING:
    import control
    import scipy.signal

MAX_LISTED = check.MAX_MODES  # more actuators always tile, and are not written out

HIGH_PEAK = 1e3  # past this, a design is true on paper and of little use
_MOST_EXPONENT = 700  # e to this is still finite
_MOST_SHOWN = 64  # actuators, in a notebook


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Controller:
    """The system ξ̇ = A ξ + B y, u = C ξ + D y, ξ(0) = 0, with what is known of its decay rate.

    A discrete law has ξ_{k+1} in place of ξ̇. Where the input v that is applied is not u, F(v − u)
    is added to either.

    y holds the readings of the sensors. Without sensors it is Z, the first N modal coefficients of
    the state, mode by mode. Controllers come from `design_distributed`, `design_boundary`,
    `linear_controller` and stored results.

    A changed copy, from `dataclasses.replace(controller, plant=other)`, keeps the matrices and
    loses the proof.

    Attributes:
        A (Array): From ξ to ξ̇. All four matrices are read-only.
        B (Array): From y to ξ̇.
        C (Array): From ξ to u.
        D (Array): From y to u. It is formed when it is first asked for.
        dt (float | None): The period of a discrete law.
        delay (float): The dead time that it is made for.
        antiwindup (Array): F.
        saturation (Array): The limits that it is made for, as [input, (low, high)].
        mode_gains (Array | None): The rows K̄_n, where D = 𝓑⁻¹ blkdiag(K̄_n).
        plant: The model that it was designed for.
        actuation (str): "distributed", "boundary", or "mixed" for both.
        actuators (list | None): As a scenario writes them; None for the one input at the right end.
        bias (Array): The inputs in the steady state that is held. The law's output adds to them.
        setpoint (Array): The readings in that state. The law gets y less these.
        sensors (list[dict] | None): As a scenario writes them; None for modal readings.
        method: The law used.
        reason: Why that law.
        modes (int): N, the number of slow modes that the law acts on.
        observer_modes: How many modes the observer runs; None without one. On a plant without
            shared eigenfunctions it counts eigenvalues.
        decay_rate: The rate asked for; None for a given law.
        certified_rate (float | None): A proved lower bound on the closed loop's decay rate.
        computed_rate (float): The decay rate of a converged model of the loop; negative if that
            grows. It is no proof, and never below `certified_rate`.
        poles (ndarray): Closed-loop eigenvalues, the slowest first: those of the N modes and of ξ,
            or with sensors the slow ones of that model.
        peak_estimate: The largest ‖z(t)‖/‖z(0)‖ over all data and times, to about 25%, with the
            states in the units given; NaN for a given law.
        forced_peak (float): The least peak that the delay leaves to any law: e^(growth·delay).
        largest_gain (float): The largest absolute entry of B, C and D.
        condition: cond 𝓑, for distributed actuation.
        warnings (list[str]): Why the design is impractical or fragile, and what would help.
        reaction_gain: K_Q, for the Sylvester law.
        k_q: The observer's gain, for the dynamic boundary law.
        mu0: Its μ₀; None where the Riccati output gain replaces the paper's.

    Examples:
        >>> import rdcascade as rd
        >>> controller = rd.Scenario.load("turing").design()
        >>> controller
        Controller(method='per-mode', modes=10, decay_rate=0.2, certified_rate=0.2...)
        >>> controller.D.shape
        (10, 20)
    """

    plant: Plant
    method: str
    reason: str
    decay_rate: float | None
    peak_estimate: float = np.nan
    condition: float | None = None
    reaction_gain: Array | None = None
    k_q: float | None = None
    mu0: int | None = None
    observer_modes: int | None = None
    _modes: int | None = None  # where they are not read
    _warnings: tuple[str, ...] = ()
    _window: tuple[float, float] | None = None
    _point: OperatingPoint | None = None  # None where a linear plant is held at zero
    _goals: Goals = field(default_factory=Goals)
    _system: System  # whose plant is the linearisation about that
    _law: Law
    _certificate: Certificate | None

    def __post_init__(self) -> None:
        if self.reaction_gain is not None:
            self.reaction_gain.flags.writeable = False
        if self.plant != (self._point or self._system).plant:
            require_plant(self.plant)
            if self.plant.states != self._system.plant.states:
                raise InputError(
                    "plant", f"the controller reads {self._system.plant.states} states"
                )
            point = self._point and replace(self._point, plant=self.plant)
            system = replace(self._system, plant=self._linear_form_of(self.plant))
            law = self._law
            if system.domain != self._system.domain:  # 𝓑 has changed
                law = replace(law, is_decoupled=False)
                self.__dict__["condition"] = None
            self.__dict__.update(
                _system=system, _law=law, _point=point, peak_estimate=np.nan, _warnings=()
            )

    def _linear_form_of(self, plant: Plant) -> Plant:
        """About the state that is held."""
        if self._point is None:
            return plant
        is_own = plant == self._point.plant
        return self._system.plant if is_own else replace(self._point, plant=plant).linear

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()  # arrays come out of a pickle writeable

    def __repr__(self) -> str:
        names = ("method", "modes", "decay_rate", "certified_rate")
        return f"Controller({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _repr_html_(self) -> str:
        names = ["method", "reason", "actuation", "modes", "observer_modes", "decay_rate"]
        names.append("certified_rate" if self.certified_rate else "computed_rate")
        names += ["peak_estimate", "largest_gain", "sensors"]
        if self.modes <= _MOST_SHOWN:
            names.append("actuators")
        values = {name: getattr(self, name) for name in names}
        rows = {
            k: f"{v:.6g}" if isinstance(v, float) else v
            for k, v in values.items()
            if v is not None and v == v
        }
        return html_table("Controller", rows)

    @property
    def certified_rate(self) -> float | None:
        proof = self._certificate
        return proof.rate if proof and proof.covers(self._system, self._law) else None

    @property
    def modes(self) -> int:
        return self._system.sensors.modes if self._modes is None else self._modes

    @property
    def sensors(self) -> list[dict[str, Any]] | None:
        labels = self._system.sensors.labels
        return None if labels is None else copy.deepcopy(list(labels))

    @cached_property
    def computed_rate(self) -> float:
        system = self._system
        require_linear(system.plant)
        if system.is_triangular:
            head = self.poles.real.max(initial=-np.inf)
            growth = tail_growth(system.equation, system.sensors.modes, head)
        else:
            growth = loop_spectrum(system, self._law).growth
        return reconciled(-growth, self.certified_rate)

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
    def dt(self) -> float | None:
        return self._law.period or None

    @property
    def delay(self) -> float:
        return self._law.timing.delay

    @property
    def antiwindup(self) -> Array:
        return self._law.model_input

    @property
    def saturation(self) -> Array:
        return limits_of(self._goals.saturation, self._law.inputs, "saturation").T

    @property
    def forced_peak(self) -> float:
        growth = self._system.plant.open_loop_growth if self.delay else 0.0
        return float(np.exp(min(max(growth, 0) * self.delay, _MOST_EXPONENT)))

    @property
    def actuation(self) -> str:
        return self._system.actuators.actuation

    @property
    def actuators(self) -> list[list[float] | str | dict[str, Any]] | None:
        labels = self._system.actuators.labels
        if labels is None:
            return None
        return [dict(label) if isinstance(label, dict) else label for label in labels]

    @property
    def bias(self) -> Array:
        has_bias = self._point and self._point.bias.any()
        return self._point.bias if self._point and has_bias else np.zeros(self._law.inputs)

    @cached_property
    def setpoint(self) -> Array:
        point = self._point
        return check.frozen(point.readings(self._system) if point else np.zeros(self._law.measured))

    @property
    def mode_gains(self) -> Array | None:
        return self._law.gains if self._law.is_decoupled else None

    @property
    def largest_gain(self) -> float:
        return self._law.largest_gain

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        require_linear(self._system.plant)
        if self._system.is_triangular:
            return head_poles(self._system, self._law)
        return loop_spectrum(self._system, self._law).resolved

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def dynamic_extension(self, controller_state: ArrayLike) -> Array:
        """The paper's u_j and r_i, from states ξ of the dynamic boundary law.

        Entry [..., 0, j] is u_{j+1}, and [..., i, j] is entry j + 1 of r_i, with the other states
        in their order after the actuated one.

        Returns:
            An array [..., m, N].

        Raises:
            InputError: The law is not the paper's dynamic one, or the last axis does not fit.

        Examples:
            >>> import rdcascade as rd
            >>> controller = rd.design_boundary(rd.Plant(1, 12, 1, "dirichlet", "dirichlet"), 1)
            >>> controller.dynamic_extension([[0.0], [1.0]]).shape
            (2, 1, 1)
        """
        if self.mu0 is None or self.sensors:
            raise InputError(
                "controller_state", "only the paper's dynamic law, without sensors, has u_j and r_i"
            )
        states = np.asarray(controller_state, dtype=float)
        if states.shape[-1:] != (len(self.A),):
            raise InputError("controller_state", f"expected {len(self.A)} states on its last axis")
        return extension_states(self._system, self.mu0, states)

    def _model_of(self, plant: Plant, modes: int) -> LinearModel:
        if plant.states != self.plant.states:
            raise InputError("controller", f"expected a Controller for {plant.states} states")
        count = check.whole(modes, "modes", max(self._system.sensors.modes, 1), check.MAX_MODES)
        require_linear(linear := self._linear_form_of(plant))
        return exported(replace(self._system, plant=linear), count)

    def to_scipy(self) -> scipy.signal.StateSpace:
        """The system from y to u. The loop closes with positive feedback.

        Returns:
            A copy of A, B, C and D, which is discrete if the law is.

        Examples:
            >>> import rdcascade as rd
            >>> controller = rd.design_boundary(rd.Plant(1, 12, 1, "dirichlet", "dirichlet"), 1)
            >>> controller.to_scipy().A.shape
            (1, 1)
        """
        return scipy_system(LinearModel(self.A, self.B, self.C, self.D), self._law.period)

    def to_control(self) -> control.StateSpace:
        """As `to_scipy`, for python-control.

        Returns:
            A copy of A, B, C and D.

        Raises:
            ImportError: python-control is not installed.

        Examples:
            >>> import rdcascade as rd
            >>> controller = rd.design_boundary(rd.Plant(1, 12, 1, "dirichlet", "dirichlet"), 1)
            >>> controller.to_control().nstates
            1
        """
        return control_system(LinearModel(self.A, self.B, self.C, self.D), self._law.period)

    def export(self, path: PathName) -> None:
        """Write the whole law to a .json, .mat or .npz file, or to a C99 header.

        The first three hold A, B, C, D, bias and setpoint, and dt, antiwindup, delay and saturation
        where the law has them. `law.h` defines `law_step(state, y, u)`.

        Raises:
            InputError: The file cannot be written, or is a header for a continuous law.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> rd.design_distributed(plant, 1, sample_period=0.05).export("law.h")
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError("export", f"expected a file's name, got {check.show(path)}")
        write_law(Path(path), self._law, self.bias, self.setpoint, self.saturation.T)
