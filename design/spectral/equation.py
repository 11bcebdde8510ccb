"""The uncontrolled equation as plain numbers, which is all that its spectrum depends on."""

from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from ..base.aliases import Array
from ..base.balls import real_matrix

_BALANCING_SWEEPS = 200
_FLOOR = 0.05  # couplings this weak beside the diagonal need no balancing


class Domain(NamedTuple):
    """The interval (0, L), with (γ₁, γ₂) for γ₁ z + γ₂ z_x = 0 at each end."""

    length: float
    left: tuple[float, float]
    right: tuple[float, float]

    @property
    def ends(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return self.left, self.right

    @property
    def fixed(self) -> tuple[bool, bool]:
        """Whether each end is a Dirichlet end."""
        return self.left[1] == 0, self.right[1] == 0

    @property
    def has_robin_end(self) -> bool:
        return any(g1 != 0 and g2 != 0 for g1, g2 in self.ends)


class Equation(NamedTuple):
    """z_t = D z_xx + Q z on a domain."""

    diffusion: Array
    reaction: Array
    domain: Domain

    def blocks(self, eigenvalues: Array) -> Array:
        """A_n = Q − λ_n D, stacked."""
        return self.reaction - eigenvalues[:, None, None] * np.diag(self.diffusion)

    def balancing(self) -> Array:
        """Units for the states in which each is fed about as strongly as it feeds the others."""
        return balancing(self.reaction, self.diffusion.min() / self.domain.length**2)

    def balanced(self) -> "Equation":
        """In those units. The spectrum is the same."""
        if len(self.diffusion) == 1:
            return self
        scales = self.balancing()
        return self._replace(reaction=self.reaction * (scales / scales[:, None]))

    def exact_block(self, eigenvalue: arb) -> arb_mat:
        """Q − λD in balls; call under `precise`."""
        matrix = real_matrix(self.reaction)
        for i, d in enumerate(self.diffusion.tolist()):
            matrix[i, i] -= eigenvalue * d
        return matrix


def balancing(reaction: Array, slowest: float) -> Array:
    """Osborne's iteration, with a floor for one-way couplings; `slowest` is a rate of diffusion."""
    couplings = np.abs(reaction - np.diag(reaction.diagonal()))
    floor, scales = _FLOOR * (np.abs(reaction.diagonal()).max() + slowest), np.ones(len(reaction))
    for _ in range(_BALANCING_SWEEPS):
        before = scales.copy()
        for i in range(len(scales)):
            fed, feeds = couplings[i] @ scales / scales[i], couplings[:, i] @ (scales[i] / scales)
            scales[i] = np.clip(scales[i] * np.sqrt((fed + floor) / (feeds + floor)), 1e-100, 1e100)
        if np.abs(scales / before - 1).max() < 1e-2:
            break
    return scales
