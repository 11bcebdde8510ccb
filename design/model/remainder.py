"""What the modes past the first few add to the readings, with bounds on all that is left out.

    Δ(s) = Σ_{n > N₁} C_n (s − A_n)⁻¹ B_n

Far modes are bounded entry by entry, and so in any units: on and right of Re s = s₀,
|(s − A_n)⁻¹| ≤ (λ_n D − X)⁻¹, where X is |Q| with max(q_ii − s₀, 0) on its diagonal. A shape of
bounded variation loads mode n by O(1/n). A boundary input loads it by up to O(n), so the leading
part of that series is summed in closed form. Either way the terms left are O(1/n³).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD
from ..base.caching import cached_property
from ..base.profile import Profile, rule_of
from ..spectral.modes import Modes
from .actuators import BoundaryInput
from .sensors import Sensors
from .system import System

_MODES = 4096  # that are summed; the rest are bounded
_PROFILE_MODES = 768  # fewer, since a profile's projections are dear
_MOST_VALUES = 2**20  # modes times m², where the sum is made finer


class Remainder:
    """Arrays are [mode, ...], for a system with `Sensors`; `centre` is s₀."""

    def __init__(self, system: System, centre: float, finer: float = 1.0) -> None:
        assert isinstance(system.sensors, Sensors)
        self.system = system
        self.centre = centre
        self.states = list(system.sensors.states)
        diffusion = system.equation.D
        reaction = system.equation.Q
        domain = system.domain
        p = system.actuated
        is_plain = not any(
            isinstance(s, Profile) for s in (*system.actuators.shapes, *system.sensors.shapes)
        )
        comparison = np.abs(reaction)
        np.fill_diagonal(comparison, np.maximum(reaction.diagonal() - centre, 0))
        least = 2 * np.abs(np.linalg.eigvals(comparison / diffusion[:, None])).max()
        self.first_far = int(np.sqrt(least) * domain.length / np.pi) + 4
        most = (
            _MOST_VALUES / max(reaction.size, system.readings) if is_plain else 3 * _PROFILE_MODES
        )
        count = min(finer * (_MODES if is_plain else _PROFILE_MODES), most)
        self.modes = modes = Modes(domain, int(max(count, min(4 * self.first_far, 2**15))))
        self.first_far = min(self.first_far, modes.count)  # if that cuts it short, no bound holds
        self.blocks = system.equation.blocks(modes.eigenvalues)
        self.reads, read_errors = system.sensors.project(modes)
        if isinstance(system.actuators, BoundaryInput):
            self.loads, load_errors = (
                diffusion[p] * part[:, None] for part in modes.plain_boundary_gains()
            )
        else:
            self.loads, load_errors = system.actuators.project(modes)
        self.read_sizes = np.abs(self.reads) + read_errors
        self.load_sizes = np.abs(self.loads) + load_errors
        self._errors = read_errors, load_errors
        steady, spread = inverses(centre * np.eye(len(reaction)) - self.blocks)
        self.steady = steady[:, :, p]
        self._steady_error = 2 * (np.abs(steady) @ spread[:, :, p, None])[..., 0]
        far = modes.eigenvalues[self.first_far - 1 :, None, None] * np.diag(diffusion) - comparison
        self._far = (
            OUTWARD * np.abs(np.linalg.inv(far)) if modes.count > self.first_far else np.inf * far
        )

    def total(self, responses: NDArray[Any], chosen: slice) -> NDArray[Any]:
        """Σ C_n x_n b_n over the chosen modes, for responses [..., mode, state]."""
        return (self.reads[:, chosen] * responses[..., self.states].swapaxes(-1, -2)) @ self.loads[
            chosen
        ]

    def bound(self, sizes: Array, chosen: slice) -> Array:
        """The same in absolute values."""
        return (
            self.read_sizes[:, chosen] * sizes[..., self.states].swapaxes(-1, -2)
        ) @ self.load_sizes[chosen]

    def rounding(self, sizes: Array, chosen: slice) -> Array:
        """A bound on the error of `total`, from that of the projections and of the sum."""
        own = sizes[..., self.states].swapaxes(-1, -2)
        reads, loads = self._errors
        reads = reads[:, chosen] + self.modes.count * EPSILON * self.read_sizes[:, chosen]
        return (reads * own) @ self.load_sizes[chosen] + (self.read_sizes[:, chosen] * own) @ loads[
            chosen
        ]

    def at_centre(self, kept: int) -> tuple[Array, Array]:
        """Δ(s₀) for N₁ = `kept`, and a bound on its error."""
        rest = slice(kept, None)
        value, error = self._beyond
        error = (
            error
            + self.rounding(np.abs(self.steady[rest]), rest)
            + self.bound(self._steady_error[rest], rest)
        )
        return value + self.total(self.steady[rest], rest), error

    def slope_bound(self, first: int) -> Array:
        """|Δ(s) − Δ(s₀)| ≤ |s − s₀| times this, for N₁ = `first`, which is `first_far` or more."""
        far = self._far[first - self.first_far + 1 :]
        p = self.system.actuated
        squares = (far @ far[:, :, p, None])[..., 0]
        return self.bound(squares, slice(first, None)) + self._past_all(squares[-1], 2)

    def _past_all(self, last: Array, power: int) -> Array:
        """A bound on the modes that are not summed, whose response is `last`·(λ_last/λ)^power."""
        system = self.system
        modes = self.modes
        diffusion = system.equation.D
        domain = system.domain
        assert isinstance(system.sensors, Sensors)
        unit = np.pi / domain.length  # k_n ≥ (n − 2)·unit
        count = modes.count - 2
        height = np.sqrt(2 / (domain.length - 1 / (count * unit)))

        def series(order: int) -> float:
            return 1 / ((order - 1) * unit * (count * unit) ** (order - 1))

        reads = [
            s.variation * domain.length if isinstance(s, Profile) else 1.0
            for s in system.sensors.shapes
        ]
        loads = [
            (s.variation if isinstance(s, Profile) else 2.0) * series(2 * power + 1)
            for s in system.actuators.shapes
        ] or [
            diffusion[system.actuated]
            * min(
                series(2 * power - k) / abs(g)
                for k, g in zip((1, 0), domain.right, strict=True)
                if g
            )
        ]
        return (
            np.outer(reads * last[self.states], loads) * height**2 * modes.eigenvalues[-1] ** power
        )

    @cached_property
    def _beyond(self) -> tuple[Array, Array]:
        """What the modes that are not summed add at s₀, as far as it is known, and a bound."""
        system = self.system
        p = self.system.actuated
        far = self._far[-1]
        if not isinstance(system.actuators, BoundaryInput):
            return np.zeros((len(self.states), len(system.actuators))), self._past_all(far[:, p], 1)
        diffusion = system.equation.D
        reaction = system.equation.Q
        domain = system.domain
        values = self.modes.eigenvalues
        shift = domain.length**-2 - 2 * min(values[0], 0)
        unit = np.eye(len(far))[p]
        leading = unit / (diffusion[p] * (values + shift))[:, None]
        every = slice(None)
        rest = np.abs(reaction[:, p] + unit * (shift * diffusion[p] - self.centre))
        whole, error = self._lifted(shift)
        error += self.rounding(leading, every) + self._past_all(
            far @ rest / (diffusion[p] * values[-1]), 2
        )
        return whole - self.total(leading, every), error

    def _lifted(self, shift: float) -> tuple[Array, Array]:
        """The readings of Σ φ_n β_n/(λ_n + σ), which solves w″ = σw under a unit input."""
        system = self.system
        k = np.sqrt(shift)
        assert isinstance(system.sensors, Sensors)
        length, (a1, a2), (g1, g2) = system.domain
        found = np.zeros((2, len(self.states), 1))
        cosh = np.cosh(k * length)
        sinh = np.sinh(k * length)
        end = g1 * (a2 * cosh - a1 * sinh / k) + g2 * (a2 * k * sinh - a1 * cosh)
        most = (abs(a2) + abs(a1) / k) * cosh / abs(end)
        slack = 256 * EPSILON * most * (1 + most * (abs(g1) + abs(g2) * k))
        for j, (shape, scale) in enumerate(
            zip(system.sensors.shapes, system.sensors.scales, strict=True)
        ):
            if self.states[j] == system.actuated:
                x, weights = rule_of(shape, np.linspace(0, length, int(k * length) + 2), 20)
                value = weights @ (a2 * np.cosh(k * x) - a1 * np.sinh(k * x) / k) / end
                misfit = shape.error * most if isinstance(shape, Profile) else 0
                found[:, j, 0] = scale * value, scale * (slack * np.abs(weights).sum() + misfit)
        return found[0], found[1]


def inverses(matrices: NDArray[Any]) -> tuple[NDArray[Any], Array]:
    """X, and a bound on |I − M X| that covers the round-off in M too."""
    m = matrices.shape[-1]
    is_singular = np.linalg.slogdet(matrices).sign == 0  # a determinant itself can underflow
    inverse = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(m), matrices))
    residual = np.abs(np.eye(m) - matrices @ inverse)
    return inverse, residual + (4 * m + 32) * EPSILON * np.abs(matrices) @ np.abs(inverse)
