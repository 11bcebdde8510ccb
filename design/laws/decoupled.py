"""What the distributed laws share: finding, judging, certifying and issuing gains for each mode."""

from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from ..analysis.lag import EXTRA_MODES, TailLag, mode_peaks
from ..analysis.peak import decoupled_peak, dense_peak, tiled_peak
from ..base.aliases import Array, Interval
from ..base.errors import DesignError
from ..model.actuators import Shapes
from ..model.closed_loop import MAX_DENSE_SIZE
from ..model.controller import Controller
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.plant import Plant
from ..model.sensors import ModalSensors
from ..model.system import System
from ..proof.growth import coupling_bound, decoupled_growth, dense_growth
from ..proof.tiled import tiled_growth
from ..spectral.centres import Centres
from ..spectral.modes import Modes, eigenvalues_at, spread_over
from .issue import issue, precision_refusal
from .layouts import invert_projection
from .riccati import SlowPair, mirror_gain, mirror_gains, require_reachable, slow_pairs
from .sylvester import Cascade

_PROBED_MODES = 4
_ORTHOGONAL = 2.0  # up to this cond 𝓑, different inputs v_n drive nearly different tail modes
_GAIN_ERROR = 1e-5  # about what a default grid does to a gain
_CHEAP_DENSE_SIZE = 40  # up to here, a dense check is worth it just to sharpen the bound


class Decoupling:
    """The slow modes with their actuators, 𝓑⁻¹, and the rate to reach."""

    mixing: Array | TiledMixing
    lag: TailLag  # of v = 𝓑u, for the probed modes

    def __init__(self, plant: Plant, shapes: Shapes, rate: float, window: Interval | None) -> None:
        self.system = System(plant, shapes, ModalSensors(len(shapes)))
        self.rate, self.window = rate, window
        self.probed = spread_over(len(shapes), _PROBED_MODES)  # they stand for all in a search
        self._invert(shapes)

    def _invert(self, shapes: Shapes) -> None:
        n = len(shapes)
        wide = Modes(self.system.equation.domain, 2 * n + EXTRA_MODES)
        projection, error = shapes.project(wide)
        inverse, self.condition = invert_projection(projection[:n], error[:n])
        self.mixing = inverse
        self._coupling = coupling_bound(projection[:n], error[:n], inverse)
        self._tail_weights = projection[n:] @ inverse
        self.lag = TailLag.of(self.system, wide.eigenvalues[n:], self._tail_weights[:, self.probed])

    def sylvester_gains(self, cascade: Cascade, gain: Array) -> Array:
        return cascade.mode_gains(gain, [mode.eigenvalue for mode in self.system.modes.exact])

    def mirrored(self, pairs: list[list[SlowPair]], depth: float) -> Array:
        return np.vstack(
            [mirror_gain([block], [arb(1)], self.system, self.rate, depth) for block in pairs]
        )

    @cached_property
    def _pairs(self) -> list[list[SlowPair]]:
        return slow_pairs(self.system, self.rate, range(self.system.sensors.modes))

    def mirrored_gains(self, depth: float) -> Array:
        return self.mirrored(self._pairs, depth)

    def cost(self, gains: Array) -> Array:
        """The log of the peak, plus a charge for fragility, for [candidate, probed mode, m].

        Crowded poles have the lowest peak, but move far when the gain is slightly off, as it is
        on any grid. Among equals, the smaller gain wins.
        """
        blocks, actuated = self.system.blocks[self.probed], self.system.actuated
        with np.errstate(all="ignore"):
            sound = np.abs(gains).max(axis=(1, 2)) < 1e150
            gains = np.where(sound[:, None, None], gains, 0)
            loops = np.tile(blocks, (len(gains), 1, 1, 1))
            loops[:, :, actuated] += (1 - _GAIN_ERROR) * gains
            shortfall = np.maximum(
                1 + np.linalg.eigvals(loops).real.max(axis=(1, 2)) / self.rate, 0
            )
            peaks = mode_peaks(blocks, gains, actuated, self.lag, self.rate)
            cost = np.log(peaks.max(axis=1)) + 5 * np.log1p(10 * shortfall)
            return np.where(sound, cost + 0.01 * np.log1p(np.abs(gains).max(axis=(1, 2))), np.inf)

    def law(self, gains: Array) -> Law:
        return Law.static(self.mixing, gains, is_decoupled=True)

    def growth(self, gains: Array) -> tuple[float, float]:
        """A bound on the growth of the head, and that of its modes taken one by one."""
        if not self.law(gains).is_finite:
            return np.inf, np.inf
        bound, alone = self._bounds(gains)
        loose = bound - alone > 1e-3 * abs(alone) and gains.size <= _CHEAP_DENSE_SIZE
        if alone <= -self.rate and gains.size <= MAX_DENSE_SIZE and (loose or bound > -self.rate):
            bound = min(bound, dense_growth(self.system, self.law(gains)))
        return bound, alone

    def _bounds(self, gains: Array) -> tuple[float, float]:
        return decoupled_growth(self.system, gains, self._coupling)

    def _peak(self, gains: Array) -> float:
        joint = self.condition > _ORTHOGONAL
        return decoupled_peak(self.system, gains, self._tail_weights, joint, self.rate)

    def issue(self, law: Law, growth: float, **details: Any) -> Controller:
        peak = (
            self._peak(law.gains) if law.is_decoupled else dense_peak(self.system, law, self.rate)
        )
        details |= {"condition": self.condition, "peak_estimate": peak, "_window": self.window}
        return issue(self.system, law, self.rate, growth, **details)

    def idle(self, method: str, reason: str) -> Controller:
        law = self.law(np.zeros((0, self.system.plant.states)))
        return self.issue(law, -np.inf, method=method, reason=reason)

    def refusal(self) -> DesignError:
        require_reachable(self.system, self.rate)
        if self.condition > _ORTHOGONAL and self._coupling.max() > 1e-9:
            return DesignError(
                "window" if self.window else "actuators",
                f"𝓑 is too near singular (cond 𝓑 = {self.condition:.1e}) for the rate to be "
                "certified within the limit of double precision; spread the actuators, or leave "
                "them out to tile the domain",
            )
        return precision_refusal(self.system.plant, self.rate, "Lower the rate.")


class TiledDecoupling(Decoupling):
    """For equal intervals that tile the domain, between Dirichlet or Neumann ends: all is O(N)."""

    mixing: TiledMixing

    def _invert(self, shapes: Shapes) -> None:
        n, domain = len(shapes), self.system.equation.domain
        self.mixing = TiledMixing(Centres(domain, n))
        self.condition = float(np.abs(self.mixing.scales).max() / np.abs(self.mixing.scales).min())
        modes, weights = self.mixing.tail(self.probed, 4)
        weights *= modes < n + EXTRA_MODES  # the same modes as for any other layout
        by_input = (weights[:, :, None] * np.eye(len(modes))[:, None]).reshape(modes.size, -1)
        self.lag = TailLag.of(self.system, eigenvalues_at(domain, n + 1 + modes.ravel()), by_input)

    def sylvester_gains(self, cascade: Cascade, gain: Array) -> Array:
        return cascade.plain_gains(gain, self.system.modes.eigenvalues)

    def mirrored_gains(self, depth: float) -> Array:
        return mirror_gains(self.system, self.rate, depth)

    def _bounds(self, gains: Array) -> tuple[float, float]:
        return tiled_growth(self.system, gains, self.rate)

    def _peak(self, gains: Array) -> float:
        return tiled_peak(self.system, gains, self.mixing, self.rate)
