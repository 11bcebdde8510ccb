"""A plant's linear equation, C z_t = r⁻ᵏ(rᵏ D z_x)_x − V z_x + Q z, and its ends."""

from dataclasses import dataclass, field, replace

import numpy as np
from flint import arb, arb_mat

from ..base import checks as check
from ..base.aliases import Array
from ..base.balls import real_matrix
from ..base.caching import cached_property
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.features import Features, union
from .domain import NEUMANN, Condition, Domain
from .geometry import GEOMETRIES, Geometry
from .units import natural_units, weakly_coupled_units

_SURVEY = 65  # positions over which a mean is taken; means only set scales


@dataclass(frozen=True, eq=False)
class Equation:
    length: float
    diffusion: list[Curve]
    velocity: list[Curve]
    reaction: list[list[Curve]]
    ends: tuple[tuple[Condition, ...], ...]  # [side][state]; empty where the two are joined
    capacity: list[Curve] = field(default_factory=list)  # empty where all are 1
    geometry: Geometry = field(default_factory=Geometry)
    fluxes: frozenset[tuple[int, int]] = frozenset()  # the (side, state) whose value is a flux
    is_frozen: bool = False  # whether D or V only stand in for ones that change in a run
    # Linearising brings these two. State c's flux gains drift[c, k]·z_k, and its end value gains
    # couplings[side, c, k]·z_k.
    drift: dict[tuple[int, int], Curve] = field(default_factory=dict)
    couplings: Array | None = None
    like: "Equation | None" = None  # one that differs little, and whose balancing serves this too

    @property
    def coefficients(self) -> list[Curve]:
        reaction = (entry for row in self.reaction for entry in row)
        return [*self.diffusion, *self.velocity, *reaction, *self.capacity]

    def require_sound(self) -> None:
        for c, (d, v) in enumerate(zip(self.diffusion, self.velocity, strict=True), 1):
            if d.is_constant:
                check.positive(d.given, d.key, or_zero=True)
            if d.given == 0 and v.given != 0:
                raise InputError(v.key, f"state {c} has no diffusion, so it must have no velocity")
        if self.varies:
            x = np.linspace(0, self.length, _SURVEY)
            for values_at in (self.diffusion_at, self.reaction_at, self.velocity_at):
                values_at(x)  # which refuses what is not finite
        if self.capacity:
            self.capacity_at(self.survey(_SURVEY))

    # What kind of equation it is.

    @cached_property
    def varies(self) -> bool:
        is_uniform = all(entry.is_constant for entry in self.coefficients)
        return not is_uniform or self.geometry.power > 0

    @cached_property
    def flows(self) -> bool:
        return any(entry.given != 0 for entry in self.velocity)

    @cached_property
    def mobile(self) -> list[int]:
        """The states that diffuse. The others have no end conditions."""
        return [c for c, entry in enumerate(self.diffusion) if entry.given != 0]

    @cached_property
    def shared_ends(self) -> tuple[Condition, Condition] | None:
        """The left and the right end, if every state has the same."""
        if len(self.mobile) < len(self.diffusion) or {len(set(side)) for side in self.ends} != {1}:
            return None
        return self.ends[0][0], self.ends[1][0]

    @cached_property
    def domain(self) -> Domain:
        """Where the states share no ends, these hold no node, and stand for nothing."""
        return Domain(self.length, *(self.shared_ends or (NEUMANN, NEUMANN)))

    @cached_property
    def irregularity(self) -> str:
        """What keeps the states from sharing their eigenfunctions; empty if nothing does."""
        if not self.ends:
            return "periodic ends"
        if len(self.mobile) < len(self.diffusion):
            return "a state with no diffusion"
        if any(len(set(side)) > 1 for side in self.ends):
            return "different ends for each state"
        if self.flows:
            return "a velocity"
        if self.geometry.power:
            return f"the shape of a {GEOMETRIES[self.geometry.power]}"
        if self.is_frozen or self.drift:
            return "a diffusion that depends on the state"
        if self.couplings is not None:
            return "an end that couples the states"
        return "coefficients that vary with x" if self.varies else ""

    # The coefficients as functions of x.

    def diffusion_at(self, x: Array) -> Array:
        """[x, state]."""
        values = np.stack([d.finite(x) for d in self.diffusion], axis=-1)
        if len(faults := np.argwhere(values[:, self.mobile] <= 0)):
            i = faults[0, 0]
            c = self.mobile[faults[0, 1]]
            raise InputError(
                self.diffusion[c].key,
                f"must be positive, but entry {c + 1} is {values[i, c]:g} at x = {x[i]:.6g}",
            )
        return values

    def velocity_at(self, x: Array) -> Array:
        """[x, state]."""
        return np.stack([v.finite(x) for v in self.velocity], axis=-1)

    def reaction_at(self, x: Array) -> Array:
        """[x, state, state]."""
        table = [[q.finite(x) for q in row] for row in self.reaction]
        return np.moveaxis(np.array(table), -1, 0)

    def capacity_at(self, x: Array) -> Array:
        """[x, state]."""
        if not self.capacity:
            return np.ones((*x.shape, len(self.diffusion)))
        values = np.stack([entry.finite(x) for entry in self.capacity], axis=-1)
        if len(faults := np.argwhere(values <= 0)):
            *at, c = faults[0]
            place = "" if self.capacity[c].is_constant else f" at x = {x[*at]:.6g}"
            raise InputError(
                self.capacity[c].key,
                f"must be positive, but entry {c + 1} is {values[*at, c]:g}{place}",
            )
        return values

    # The same over C, which are the rates at which z changes.

    def diffusivity_at(self, x: Array) -> Array:
        return self.diffusion_at(x) / self.capacity_at(x)

    def speed_at(self, x: Array) -> Array:
        return self.velocity_at(x) / self.capacity_at(x)

    def rates_at(self, x: Array) -> Array:
        return self.reaction_at(x) / self.capacity_at(x)[..., None]

    @cached_property
    def features(self) -> Features:
        return union(entry.features for entry in (*self.coefficients, *self.drift.values()))

    # The ends, as [side, state].

    @cached_property
    def end_diffusion(self) -> Array:
        if self.varies:
            return self.diffusion_at(np.array([0, self.length]))
        return np.array([[entry.given for entry in self.diffusion]] * 2)

    @cached_property
    def value_scales(self) -> Array:
        """γ₁ z + γ₂ z_x is the end's value times this."""
        scales = np.ones((2, len(self.diffusion)))
        for side, c in self.fluxes:
            scales[side, c] = (2 * side - 1) / self.end_diffusion[side, c]
        return scales

    def survey(self, count: int) -> Array:
        """Equally spaced positions, with one more in every layer and peak."""
        marks = np.unique([0, self.length, *self.features.cuts(self.length / count)])
        return np.union1d(np.linspace(0, self.length, count), (marks[1:] + marks[:-1]) / 2)

    # The coefficients as numbers, and the modes that they give.

    @cached_property
    def C(self) -> Array:
        """The capacities, or their means."""
        return self.capacity_at(np.linspace(0, self.length, _SURVEY if self.varies else 1)).mean(0)

    @cached_property
    def D(self) -> Array:
        """The diagonal of C⁻¹D, or its mean."""
        if self.varies:
            return self.diffusivity_at(np.linspace(0, self.length, _SURVEY)).mean(axis=0)
        return np.array([entry.given for entry in self.diffusion]) / self.C

    @cached_property
    def Q(self) -> Array:
        """C⁻¹Q, or its mean."""
        if self.varies:
            return self.rates_at(np.linspace(0, self.length, _SURVEY)).mean(axis=0)
        return np.array([[entry.given for entry in row] for row in self.reaction]) / self.C[:, None]

    @property
    def averaged(self) -> "Equation":
        """With each of C, D and Q at its mean."""

        def curves(values: Array) -> list[Curve]:
            return [Curve(value, self.length, "") for value in values.tolist()]

        return replace(
            self,
            diffusion=curves(self.D * self.C),
            reaction=[curves(row) for row in self.Q * self.C[:, None]],
            capacity=curves(self.C) if self.capacity else [],
            is_frozen=False,
        )

    def blocks(self, eigenvalues: Array) -> Array:
        """A_n = Q − λ_n D, stacked."""
        return self.Q - eigenvalues[:, None, None] * np.diag(self.D)

    def exact_block(self, eigenvalue: arb) -> arb_mat:
        """Q − λD in balls; call under `precise`."""
        matrix = real_matrix(self.Q)
        for i, d in enumerate(self.D.tolist()):
            matrix[i, i] -= eigenvalue * d
        return matrix

    @cached_property
    def band(self) -> tuple[float, float]:
        """The right edge of the spectrum of the states that do not diffuse, and where it arises."""
        still = np.setdiff1d(np.arange(len(self.diffusion)), self.mobile)
        best = (-np.inf, 0.0)
        if not len(still):
            return best
        x = self.survey(1025)
        for _ in range(4):  # each looks 32 times closer
            growths = np.linalg.eigvals(self.rates_at(x)[:, still][:, :, still]).real.max(axis=1)
            at = growths.argmax()
            best = max(best, (float(growths[at]), float(x[at])))
            x = np.linspace(x[max(at - 1, 0)], x[min(at + 1, len(x) - 1)], 65)
        return best

    # Scales.

    @cached_property
    def crossing_rate(self) -> float:
        """The rate at which the slowest state crosses the domain, by diffusion or by flow."""
        if not self.mobile:
            return 0.0
        x = self.survey(_SURVEY)
        rates = self.diffusivity_at(x) / self.length**2 + np.abs(self.speed_at(x)) / self.length
        return float(rates.mean(axis=0)[self.mobile].min())

    @cached_property
    def typical_rate(self) -> float:
        """Of the plant's slow motion."""
        rates = np.linalg.eigvals(self.Q)
        return self.crossing_rate + float(abs(rates[rates.real.argmax()])) or 1.0

    def units(self, actuated: int, rate: float = 0.0) -> Array:
        """The unit of each state in the norm: all ones, unless those given are far apart."""
        if len(self.diffusion) == 1:
            return np.ones(1)
        sizes = np.abs(self.Q)
        if self.varies:
            sizes = np.abs(self.rates_at(self.survey(_SURVEY))).mean(axis=0)
        return natural_units(sizes, self.crossing_rate, actuated, rate)

    def scaled(self, diffusion: Array | float = 1.0, reaction: Array | float = 1.0) -> "Equation":
        """With each entry of D and of Q multiplied by its factor."""
        m = len(self.diffusion)
        on_d = np.broadcast_to(diffusion, m).tolist()
        on_q = np.broadcast_to(reaction, (m, m)).tolist()
        return replace(
            self,
            like=None,
            ends=self._ends_with(on_d),
            diffusion=list(map(Curve.times, self.diffusion, on_d)),
            reaction=[
                list(map(Curve.times, *row)) for row in zip(self.reaction, on_q, strict=True)
            ],
        )

    def _ends_with(self, factors: list[float]) -> tuple[tuple[Condition, ...], ...]:
        """A flux end loses as much heat as before when D changes, so its γ₁ changes."""
        if not self.fluxes or (self.shared_ends and len(set(factors)) > 1):
            return self.ends
        return tuple(
            tuple(
                (g1 / factors[c] if (side, c) in self.fluxes else g1, g2)
                for c, (g1, g2) in enumerate(conditions)
            )
            for side, conditions in enumerate(self.ends)
        )

    def in_units(self, units: Array) -> "Equation":
        """For the states z/`units`. The spectrum is the same."""
        return self if (units == 1).all() else self.scaled(reaction=units / units[:, None])

    @cached_property
    def _weak_units(self) -> Array:
        if self.like:
            return self.like._weak_units
        return weakly_coupled_units(self.Q, self.D.min() / self.length**2)

    @cached_property
    def weakly_coupled(self) -> "Equation":
        """In the units that make Sym(Q) a sharp bound on the spectrum."""
        return self.in_units(self._weak_units)
