"""Any plant's equation, z_t = (D z_x)_x − V z_x + Q z, as functions of x with their ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.features import Features, union

Condition = tuple[float, float]  # (γ₁, γ₂) for γ₁ z + γ₂ z_x
_SURVEY = 65


@dataclass(frozen=True, eq=False)
class Medium:
    length: float
    diffusion: list[Curve]
    velocity: list[Curve]
    reaction: list[list[Curve]]
    ends: tuple[tuple[Condition, ...], ...]  # [side][state]; empty where the two are joined

    @property
    def coefficients(self) -> list[Curve]:
        return [*self.diffusion, *self.velocity, *(entry for row in self.reaction for entry in row)]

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
    def irregularity(self) -> str:
        """What keeps the states from sharing their eigenfunctions; empty if nothing does."""
        if not self.ends:
            return "periodic ends"
        if len(self.mobile) < len(self.diffusion):
            return "a state with no diffusion"
        if any(len(set(side)) > 1 for side in self.ends):
            return "different ends for each state"
        return "a velocity" if self.flows else "coefficients that vary with x" * self.varies

    @cached_property
    def means(self) -> tuple[Array, Array]:
        """Of the diffusion and of the reaction."""
        if not self.varies:
            reaction = [[entry.given for entry in row] for row in self.reaction]
            return np.array([entry.given for entry in self.diffusion]), np.array(reaction)
        x = np.linspace(0, self.length, _SURVEY)
        return self.diffusion_at(x).mean(axis=0), self.reaction_at(x).mean(axis=0)

    def require_sound(self) -> None:
        for c, (d, v) in enumerate(zip(self.diffusion, self.velocity, strict=True), 1):
            if d.is_constant:
                check.positive(d.given, d.key, or_zero=True)
            if d.given == 0 and v.given != 0:
                raise InputError(v.key, f"state {c} has no diffusion, so it must have no velocity")
        if self.varies:
            self.means  # noqa: B018  (which checks the values)
            self.velocity_at(np.linspace(0, self.length, _SURVEY))

    def diffusion_at(self, x: Array) -> Array:
        """[x, state]."""
        values = np.stack([d.finite(x) for d in self.diffusion], axis=-1)
        for i, k in np.argwhere(values[:, self.mobile] <= 0)[:1]:
            c = self.mobile[k]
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

    @cached_property
    def band(self) -> tuple[float, float]:
        """The right edge of the spectrum of the states that do not diffuse, and where it arises."""
        still = np.setdiff1d(np.arange(len(self.diffusion)), self.mobile)
        if not len(still):
            return -np.inf, 0.0
        x, best = self.survey(1025), (-np.inf, 0.0)
        for _ in range(4):
            tops = np.linalg.eigvals(self.reaction_at(x)[:, still][:, :, still]).real.max(axis=1)
            best = max(best, (float(tops.max()), float(x[at := tops.argmax()])))
            x = np.linspace(x[max(at - 1, 0)], x[min(at + 1, len(x) - 1)], 65)
        return best

    @cached_property
    def slowest(self) -> float:
        """The rate at which the slowest state crosses the domain, by diffusion or by flow."""
        x = self.survey(_SURVEY)
        rates = self.diffusion_at(x) / self.length**2 + np.abs(self.velocity_at(x)) / self.length
        return float(rates.mean(axis=0)[self.mobile].min()) if self.mobile else 0.0
