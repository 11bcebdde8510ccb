"""What the modes past the first few add to the readings, with bounds on all that is left out.

    Δ(s) = Σ_{n > N₁} C_n (s − A_n)⁻¹ B_n

Far modes are bounded entry by entry, and so in any units: on and right of Re s = s₀,
|(s − A_n)⁻¹| ≤ (λ_n D − X)⁻¹, where X is |Q| with max(q_ii − s₀, 0) on its diagonal. A shape of
bounded variation loads mode n by O(1/n). A boundary input loads it by up to O(n), so the leading
part of that series is summed in closed form. Either way the terms left are O(1/n³).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD
from ..base.caching import cached_property
from ..base.profile import Profile, rule_of
from ..spectral.modes import Modes
from .head import modal_model
from .linear import LinearModel
from .sensors import Sensors
from .system import System

_MODES = 4096  # that are summed; the rest are bounded
_PROFILE_MODES = 768  # fewer, since a profile's projections are dear
_MOST_VALUES = 2**20  # modes times m², where the sum is made finer


class Remainder:
    """Arrays are [mode, ...], and `centre` is s₀. Modal readings count as no sensors."""

    def __init__(self, system: System, centre: float, finer: float = 1.0) -> None:
        self.system = system
        self.centre = centre
        self.states = list(system.sensors.states)
        diffusion = system.equation.D
        reaction = system.equation.Q
        domain = system.domain
        self.driven = np.unique(system.input_states)  # responses have a column for each of these
        self._inputs_of = system.input_states == self.driven[:, None]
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
        self.reads: Array = np.zeros((0, modes.count))
        read_errors: Array = self.reads
        if isinstance(system.sensors, Sensors):
            self.reads, read_errors = system.sensors.project(modes)
        self.loads, load_errors = system.project(modes)
        self.read_sizes = np.abs(self.reads) + read_errors
        self.load_sizes = np.abs(self.loads) + load_errors
        self._errors = read_errors, load_errors
        steady, spread = inverses(centre * np.eye(len(reaction)) - self.blocks)
        self.steady = steady[:, :, self.driven]
        self._steady_error = 2 * np.abs(steady) @ spread[:, :, self.driven]
        far = modes.eigenvalues[self.first_far - 1 :, None, None] * np.diag(diffusion) - comparison
        self._far = (
            OUTWARD * np.abs(np.linalg.inv(far)) if modes.count > self.first_far else np.inf * far
        )

    def _summed(self, reads: Array, responses: NDArray[Any], loads: Array) -> Any:
        return sum(
            (reads * responses[..., self.states, k].swapaxes(-1, -2)) @ (loads * inputs)
            for k, inputs in enumerate(self._inputs_of)
        )

    def total(self, responses: NDArray[Any], chosen: slice) -> NDArray[Any]:
        """Σ C_n x_n b_n over the chosen modes, for responses [..., mode, state, driven state]."""
        return self._summed(self.reads[:, chosen], responses, self.loads[chosen])

    def bound(self, sizes: Array, chosen: slice) -> Array:
        """The same in absolute values."""
        return self._summed(self.read_sizes[:, chosen], sizes, self.load_sizes[chosen])

    def rounding(self, sizes: Array, chosen: slice) -> Array:
        """A bound on the error of `total`, from that of the projections and of the sum."""
        reads, loads = self._errors
        reads = reads[:, chosen] + self.modes.count * EPSILON * self.read_sizes[:, chosen]
        of_reads = self._summed(reads, sizes, self.load_sizes[chosen])
        return of_reads + self._summed(self.read_sizes[:, chosen], sizes, loads[chosen])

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

    def far_bounds(self, first: int) -> Array:
        """On |(s − A_n)⁻¹|, for the modes from `first` on, which is `first_far` or more."""
        return self._far[first - self.first_far + 1 :]

    def slope_bound(self, first: int) -> Array:
        """|Δ(s) − Δ(s₀)| ≤ |s − s₀| times this, for N₁ = `first`, which is `first_far` or more."""
        far = self.far_bounds(first)
        squares = far @ far[:, :, self.driven]
        return self.bound(squares, slice(first, None)) + self.past_all(squares[-1], 2)

    # The modes that are not summed have k_n ≥ (n − 2)π/L.

    def series(self, order: int) -> float:
        """A bound on their Σ k_n^−order."""
        unit = np.pi / self.system.domain.length
        least = (self.modes.count - 2) * unit
        return 1 / ((order - 1) * unit * least ** (order - 1)) if order > 1 else np.inf

    @property
    def _height(self) -> float:
        """A bound on their |φ_n|."""
        length = self.system.domain.length
        return float(np.sqrt(2 / (length - length / ((self.modes.count - 2) * np.pi))))

    @property
    def read_heights(self) -> Array:
        """A bound on what each sensor reads of one."""
        length = self.system.domain.length
        shapes = self.system.sensors.shapes
        sizes = [s.variation * length if isinstance(s, Profile) else 1.0 for s in shapes]
        return self._height * np.array(sizes)

    def _load_bounds(self, j: int) -> list[tuple[float, int]]:
        """Input j loads one by at most size·k^power, for each (size, power)."""
        system = self.system
        if (side := system.actuators.ends.get(j)) is None:
            shape = system.actuators.shapes[j]
            variation = shape.variation if isinstance(shape, Profile) else 2.0
            return [(self._height * variation / system.equation.C[system.input_states[j]], -1)]
        pairs = zip((1, 0), system.domain.ends[side], strict=True)
        return [(self._height * abs(system.end_factor(j) / g), power) for power, g in pairs if g]

    @property
    def load_slopes(self) -> Array:
        """Each input loads one by at most this times k."""
        least = (self.modes.count - 2) * np.pi / self.system.domain.length
        bounds = map(self._load_bounds, range(len(self.system.actuators)))
        return np.array([min(size * least ** (n - 1) for size, n in own) for own in bounds])

    def past_all(self, last: Array, power: int, inputs: Any = None) -> Array:
        """A bound on all of them together, if their response is `last`·(λ_last/λ)^power.

        It is for these `inputs`, by default all, and zero for the others.
        """
        loads = np.zeros(len(self.system.actuators))
        for j in range(len(loads)) if inputs is None else inputs:
            loads[j] = min(size * self.series(2 * power - n) for size, n in self._load_bounds(j))
        responses = self.read_heights[:, None] * last[self.states]
        each = np.where(self._inputs_of, loads, 0)
        return responses @ each * self.modes.eigenvalues[-1] ** power

    @cached_property
    def _beyond(self) -> tuple[Array, Array]:
        """What the modes that are not summed add at s₀, as far as it is known, and a bound."""
        system = self.system
        far = self._far[-1]
        ends = system.actuators.ends
        inner = set(range(len(system.actuators))) - ends.keys()
        error = self.past_all(far[:, self.driven], 1, inner)
        if not ends:
            return np.zeros(error.shape), error
        diffusion = system.equation.D[self.driven]
        values = self.modes.eigenvalues
        shift = system.domain.length**-2 - 2 * min(values[0], 0)
        units = np.eye(len(far))[:, self.driven]
        leading = units / (diffusion * (values + shift)[:, None, None])
        every = slice(None)
        rest = np.abs(system.equation.Q @ units + units * (shift * diffusion - self.centre))
        error += self.past_all(far @ rest / (diffusion * values[-1]), 2, ends)
        value = np.zeros(error.shape)
        summed = self.total(leading, every)
        rounding = self.rounding(leading, every)
        for j in ends:
            whole, slack = self._lifted(j, shift)
            value[:, j] = whole - summed[:, j]
            error[:, j] += slack + rounding[:, j]
        return value, error

    def _lifted(self, j: int, shift: float) -> tuple[Array, Array]:
        """The readings of Σ φ_n β_n/(λ_n + σ), which solves w″ = σw under a unit of input j."""
        system = self.system
        k = np.sqrt(shift)
        assert isinstance(system.sensors, Sensors)
        length, (a1, a2), (g1, g2) = system.domain
        side = system.actuators.ends[j]
        if side == 0:  # the mirror image has its input at the right
            (a1, a2), (g1, g2) = (g1, -g2), (a1, -a2)
        state = system.input_states[j]
        factor = system.equation.value_scales[side, state]
        found = np.zeros((2, len(self.states)))
        cosh = np.cosh(k * length)
        sinh = np.sinh(k * length)
        end = g1 * (a2 * cosh - a1 * sinh / k) + g2 * (a2 * k * sinh - a1 * cosh)
        most = (abs(a2) + abs(a1) / k) * cosh / abs(end)
        slack = 256 * EPSILON * most * (1 + most * (abs(g1) + abs(g2) * k))
        pairs = zip(system.sensors.shapes, system.sensors.scales, strict=True)
        for i, (shape, scale) in enumerate(pairs):
            if self.states[i] == state:
                x, weights = rule_of(shape, np.linspace(0, length, int(k * length) + 2), 20)
                x = x if side else length - x
                value = weights @ (a2 * np.cosh(k * x) - a1 * np.sinh(k * x) / k) / end
                misfit = shape.error * most if isinstance(shape, Profile) else 0
                found[:, i] = scale * value, scale * (slack * np.abs(weights).sum() + misfit)
        return factor * found[0], abs(factor) * found[1]


def model_of(system: System, order: int, remainder: Remainder | None) -> LinearModel:
    """So many modes, with the steady share of the rest."""
    model = modal_model(system, order)
    return replace(model, d=remainder.at_centre(order)[0]) if remainder else model


def inverses(matrices: NDArray[Any]) -> tuple[NDArray[Any], Array]:
    """X, and a bound on |I − M X| that covers the round-off in M too."""
    m = matrices.shape[-1]
    is_singular = np.linalg.slogdet(matrices).sign == 0  # a determinant itself can underflow
    inverse = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(m), matrices))
    residual = np.abs(np.eye(m) - matrices @ inverse)
    return inverse, residual + (4 * m + 32) * EPSILON * np.abs(matrices) @ np.abs(inverse)
