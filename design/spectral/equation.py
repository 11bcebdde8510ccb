"""A plant's equation, z_t = (D z_x)_x − V z_x + Q z: its coefficients and its ends."""

from dataclasses import dataclass, replace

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
from .units import natural_units, weakly_coupled_units

_SURVEY = 65  # positions over which a mean is taken; means only set scales


@dataclass(frozen=True, eq=False)
class Equation:
    length: float
    diffusion: list[Curve]
    velocity: list[Curve]
    reaction: list[list[Curve]]
    ends: tuple[tuple[Condition, ...], ...]  # [side][state]; empty where the two are joined
    like: "Equation | None" = None  # one that differs little, and whose balancing serves this too

    @property
    def coefficients(self) -> list[Curve]:
        return [*self.diffusion, *self.velocity, *(entry for row in self.reaction for entry in row)]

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

    # What kind of equation it is.

    @cached_property
    def varies(self) -> bool:
        return not all(entry.is_constant for entry in self.coefficients)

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

    @cached_property
    def features(self) -> Features:
        return union(entry.features for entry in self.coefficients)

    def survey(self, count: int) -> Array:
        """Equally spaced positions, with one more in every layer and peak."""
        marks = np.unique([0, self.length, *self.features.cuts(self.length / count)])
        return np.union1d(np.linspace(0, self.length, count), (marks[1:] + marks[:-1]) / 2)

    # The coefficients as numbers, and the modes that they give.

    @cached_property
    def D(self) -> Array:
        """The diagonal of D, or its mean."""
        if self.varies:
            return self.diffusion_at(np.linspace(0, self.length, _SURVEY)).mean(axis=0)
        return np.array([entry.given for entry in self.diffusion])

    @cached_property
    def Q(self) -> Array:
        """Q, or its mean."""
        if self.varies:
            return self.reaction_at(np.linspace(0, self.length, _SURVEY)).mean(axis=0)
        return np.array([[entry.given for entry in row] for row in self.reaction])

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
            growths = np.linalg.eigvals(self.reaction_at(x)[:, still][:, :, still]).real.max(axis=1)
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
        rates = self.diffusion_at(x) / self.length**2 + np.abs(self.velocity_at(x)) / self.length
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
            sizes = np.abs(self.reaction_at(self.survey(_SURVEY))).mean(axis=0)
        return natural_units(sizes, self.crossing_rate, actuated, rate)

    def scaled(self, diffusion: Array | float = 1.0, reaction: Array | float = 1.0) -> "Equation":
        """With each entry of D and of Q multiplied by its factor."""
        m = len(self.diffusion)
        on_d = np.broadcast_to(diffusion, m).tolist()
        on_q = np.broadcast_to(reaction, (m, m)).tolist()
        return replace(
            self,
            like=None,
            diffusion=list(map(Curve.times, self.diffusion, on_d)),
            reaction=[
                list(map(Curve.times, *row)) for row in zip(self.reaction, on_q, strict=True)
            ],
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
