"""What the distributed laws share: judging, certifying and issuing gains."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._actuators import Actuators, invert_projection
from ._certificate import MAX_DENSE_SIZE, coupling_bound, decoupled_growth, dense_growth
from ._checks import Array
from ._controller import Controller, issue, precision_refusal
from ._errors import DesignError
from ._law import Law
from ._modes import Modes
from ._plant import mode_matrices
from ._riccati import require_reachable
from ._transient import EXTRA_MODES, Spill, mode_peaks

_PROBED_MODES = 4
_GAIN_ERROR = 1e-5  # about what a default grid does to a gain
_CHEAP_DENSE_SIZE = 40  # up to here, a dense check is worth it just to sharpen the bound


@dataclass(frozen=True)
class Actuated:
    """The slow modes with their actuators, 𝓑⁻¹, and the rate to reach."""

    modes: Modes
    rate: float
    actuators: Actuators
    window: tuple[float, float] | None
    inverse: Array
    condition: float
    coupling: Array
    spill: Spill  # of v = 𝓑u

    @classmethod
    def of(cls, modes: Modes, rate: float, actuators: Actuators, window: Any) -> "Actuated":
        n = modes.count
        wide = Modes(modes.plant, 2 * n + EXTRA_MODES)
        projection, error = actuators.project(wide)
        inverse, condition = invert_projection(projection[:n], error[:n])
        coupling = coupling_bound(projection[:n], error[:n], inverse)
        spill = Spill.of(modes.plant, wide.eigenvalues[n:], projection[n:] @ inverse)
        return cls(modes, rate, actuators, window, inverse, condition, coupling, spill)

    @cached_property
    def blocks(self) -> Array:
        return mode_matrices(self.modes.plant, self.modes.eigenvalues)

    def peaks(self, gains: Array, which: np.ndarray) -> Array:
        actuated = self.modes.plant.actuated - 1
        return mode_peaks(self.blocks[which], gains, actuated, self.spill[which], self.rate)

    @cached_property
    def probed(self) -> np.ndarray:
        """A few modes, spread over the head, that stand for all in a search."""
        return np.unique(np.linspace(0, self.modes.count - 1, _PROBED_MODES).round().astype(int))

    def cost(self, gains: Array) -> Array:
        """The log of the peak, plus a charge for fragility, for [candidate, probed mode, m].

        Crowded poles have the lowest peak, but move far when the gain is slightly off, as it is
        on any grid. Among equals, the smaller gain wins.
        """
        with np.errstate(all="ignore"):
            sound = np.abs(gains).max(axis=(1, 2)) < 1e150
            gains = np.where(sound[:, None, None], gains, 0)
            loops = np.tile(self.blocks[self.probed], (len(gains), 1, 1, 1))
            loops[:, :, self.modes.plant.actuated - 1] += (1 - _GAIN_ERROR) * gains
            shortfall = np.maximum(
                1 + np.linalg.eigvals(loops).real.max(axis=(1, 2)) / self.rate, 0
            )
            cost = np.log(self.peaks(gains, self.probed).max(axis=1)) + 5 * np.log1p(10 * shortfall)
            return np.where(sound, cost + 0.01 * np.log1p(np.abs(gains).max(axis=(1, 2))), np.inf)

    def law(self, gains: Array) -> Law:
        return Law.static(self.inverse, gains, self.modes.plant.states, self.actuators)

    def growth(self, gains: Array) -> tuple[float, float]:
        """A bound on the growth of the head, and that of its modes taken one by one."""
        if not self.law(gains).is_finite:
            return np.inf, np.inf
        bound, alone = decoupled_growth(self.modes, gains, self.coupling)
        loose = bound - alone > 1e-3 * abs(alone) and gains.size <= _CHEAP_DENSE_SIZE
        if alone <= -self.rate and gains.size <= MAX_DENSE_SIZE and (loose or bound > -self.rate):
            bound = min(bound, dense_growth(self.modes, self.law(gains)))
        return bound, alone

    def issue(self, law: Law, growth: float, **details: Any) -> Controller:
        if "peak_estimate" not in details:
            peaks = self.peaks(law.gains, np.arange(self.modes.count))
            details["peak_estimate"] = float(peaks.max())
        return issue(
            self.modes, self.rate, growth, law,
            condition=self.condition, _window=self.window, **details,
        )  # fmt: skip

    def idle(self, method: str, reason: str) -> Controller:
        law = self.law(np.zeros((0, self.modes.plant.states)))
        return self.issue(law, -np.inf, method=method, reason=reason, peak_estimate=1.0)

    def refusal(self) -> DesignError:
        require_reachable(self.modes, self.rate)
        if self.coupling.max() > 1e-9:
            return DesignError(
                "window" if self.window else "actuators",
                f"𝓑 is too near singular (cond 𝓑 = {self.condition:.1e}) for the rate to be "
                "certified within the limit of double precision; spread the actuators, or leave "
                "them out to tile the domain",
            )
        return precision_refusal(self.modes.plant, self.rate, "Lower the rate.")
