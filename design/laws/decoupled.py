"""What the distributed laws share: finding, judging and certifying gains for each mode."""

from typing import Any

import numpy as np
from flint import arb

from ..analysis.modal_transient import ORTHOGONAL
from ..analysis.ranking import EXTRA_MODES, TailLag, mode_peaks
from ..base.aliases import Array, Interval
from ..base.caching import cached_property
from ..base.errors import DesignError
from ..model.controller import Controller
from ..model.head import MAX_DENSE_SIZE, block_model, closed_blocks
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.system import System
from ..proof.growth import coupling_bound, decoupled_growth, dense_growth
from ..proof.tiled import tiled_growth
from ..spectral.centres import Centres
from ..spectral.modes import Modes, eigenvalues_at, spread_over
from .certified import certified
from .layouts import invert_projection
from .refusals import precision_refusal
from .riccati import SlowPair, mirror_gain, mirror_gains, require_reachable, slow_pairs
from .sylvester import Cascade
from .target import STABLE

_PROBED_MODES = 4  # stand for all in a search, since gains vary smoothly with the mode
_SHORTFALL_WEIGHT = 5  # losing a tenth of the rate then costs as much as a peak 32 times higher
_GAIN_WEIGHT = 0.01  # small, so that it only breaks ties
_GAIN_ERROR = 1e-5  # about what a default grid does to a gain
_CHEAP_DENSE_SIZE = 40  # up to here, a dense check is worth it just to sharpen the bound


class Decoupling:
    """The slow modes with their actuators, 𝓑⁻¹, and the rate to reach."""

    mixing: Array | TiledMixing
    lag: TailLag  # of v = 𝓑u, for the probed modes

    def __init__(self, system: System, window: Interval | None) -> None:
        self.system = system
        self.rate = system.rate
        self.window = window
        self.probed = spread_over(system.sensors.modes, _PROBED_MODES)
        self._set_mixing()

    def _set_mixing(self) -> None:
        n = self.system.sensors.modes
        wide = Modes(self.system.domain, 2 * n + EXTRA_MODES)
        projection, error = self.system.project(wide)
        inverse, self.condition = invert_projection(projection[:n], error[:n])
        self.mixing = inverse
        self._coupling = coupling_bound(projection[:n], error[:n], inverse)
        tail_weights = projection[n:] @ inverse[:, self.probed]
        self.lag = TailLag.of(self.system, wide.eigenvalues[n:], tail_weights)

    def sylvester_gains(self, cascade: Cascade, gain: Array) -> Array:
        return cascade.mode_gains(gain, [mode.eigenvalue for mode in self.system.modes.exact])

    def mirrored(self, pairs: list[list[SlowPair]], depth: float) -> Array:
        return np.vstack([mirror_gain([block], [arb(1)], self.system, depth) for block in pairs])

    @cached_property
    def _pairs(self) -> list[list[SlowPair]]:
        return slow_pairs(self.system, range(self.system.sensors.modes))

    def mirrored_gains(self, depth: float) -> Array:
        return self.mirrored(self._pairs, depth)

    def cost(self, gains: Array) -> Array:
        """The log of the peak, plus a charge for fragility, for [candidate, probed mode, m].

        Crowded poles have the lowest peak, but move far when the gain is slightly off, as it is
        on any grid. Among equals, the smaller gain wins.
        """
        system = self.system
        blocks = block_model(system, self.probed).a
        with np.errstate(all="ignore"):
            gains = gains * system.units
            is_sound = np.abs(gains).max(axis=(1, 2)) < 1e150
            gains = np.where(is_sound[:, None, None], gains, 0)
            loops = closed_blocks(blocks, system.actuated, (1 - _GAIN_ERROR) * gains)
            growths = np.linalg.eigvals(loops).real.max(axis=(1, 2))
            shortfall = np.maximum(1 + growths / self.rate, 0)
            cost = np.log(
                mode_peaks(blocks, gains, system.actuated, self.lag, self.rate).max(axis=1)
            )
            cost += _SHORTFALL_WEIGHT * np.log1p(10 * shortfall)
            cost += _GAIN_WEIGHT * np.log1p(np.abs(gains).max(axis=(1, 2)) / self.rate)
            return np.where(is_sound, cost, np.inf)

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

    def certified(self, law: Law, growth: float, **details: Any) -> Controller:
        details |= {"condition": self.condition, "_window": self.window}
        return certified(self.system, law, growth, **details)

    def idle(self, method: str) -> Controller:
        law = self.law(np.zeros((0, self.system.plant.states)))
        return self.certified(law, -np.inf, method=method, reason=STABLE)

    def refusal(self) -> DesignError:
        require_reachable(self.system)
        if self.condition > ORTHOGONAL and self._coupling.max() > 1e-9:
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

    def _set_mixing(self) -> None:
        n = self.system.sensors.modes
        domain = self.system.domain
        self.mixing = TiledMixing(Centres(domain, n))
        self.condition = float(np.abs(self.mixing.scales).max() / np.abs(self.mixing.scales).min())
        modes, weights = self.mixing.tail(self.probed, 4)
        weights *= modes < n + EXTRA_MODES  # the same modes as for any other layout
        by_input = (weights[:, :, None] * np.eye(len(modes))[:, None]).reshape(modes.size, -1)
        self.lag = TailLag.of(self.system, eigenvalues_at(domain, n + 1 + modes.ravel()), by_input)

    def sylvester_gains(self, cascade: Cascade, gain: Array) -> Array:
        return cascade.plain_gains(gain, self.system.modes.eigenvalues)

    def mirrored_gains(self, depth: float) -> Array:
        return mirror_gains(self.system, depth)

    def _bounds(self, gains: Array) -> tuple[float, float]:
        return tiled_growth(self.system, gains, self.rate)
