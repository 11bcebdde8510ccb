"""The Sylvester transformation that a cascade allows."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from ..base.aliases import Array
from ..base.balls import precise, real_matrix, rounded
from ..model.cascade import cascade_order
from ..model.plant import Plant, equation_of, require_plant


class Transformation(NamedTuple):
    """T(λ) = I + Σ λⁱ coefficients[i − 1], in the user's order of states.

    `sigma` is the paper's σ, the place in the cascade from which all diffusions are equal.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Scenario.load("paper-distributed").plant
        >>> rd.design.transformation(plant).sigma
        3
    """

    sigma: int
    coefficients: Array


@dataclass(frozen=True)
class Cascade:
    """The plant in cascade order, with the coefficients of T(λ) in extended precision."""

    order: list[int]
    reaction: Array
    diffusion: Array
    terms: list[arb_mat]  # I, T̄_1, T̄_2, …

    @classmethod
    def of(cls, plant: Plant) -> Cascade:
        order = cascade_order(plant)
        q = equation_of(plant).Q[np.ix_(order, order)]
        d = equation_of(plant).D[order]
        with precise():
            return cls(order, q, d, _solve_sylvester(q, d))

    @property
    def to_user(self) -> np.ndarray:
        return np.argsort(self.order)

    def _polynomial(self, reaction_gain: Array) -> list[arb_mat]:
        """The coefficients in λ of K̄ = e₁ᵀ(Q T − T Ã) + K_Q T; call under `precise`."""
        q = real_matrix(self.reaction)
        first = real_matrix(np.eye(1, len(self.order)))
        closed = first * q + real_matrix(reaction_gain[None, self.order])
        excess = _excess(self.diffusion)
        polynomial = [closed * t - first * t * q for t in self.terms] + [0 * first]
        for i, term in enumerate(self.terms):
            polynomial[i + 1] += first * term * excess
        return polynomial

    def mode_gains(self, reaction_gain: Array, eigenvalues: list[arb]) -> Array:
        """K̄_n, rounded once, in the user's order."""
        with precise():
            polynomial = self._polynomial(reaction_gain)
            gains = []
            for eigenvalue in eigenvalues:
                value = polynomial[-1]
                for coefficient in polynomial[-2::-1]:
                    value = value * eigenvalue + coefficient
                gains.append(rounded(value)[0])
        return np.reshape(gains, (-1, len(self.order)))[:, self.to_user]

    def plain_gains(self, reaction_gain: Array, eigenvalues: Array) -> Array:
        """The same in double precision, for any number of modes."""
        with precise():
            polynomial = np.array([rounded(term)[0] for term in self._polynomial(reaction_gain)])
        return np.polynomial.polynomial.polyval(eigenvalues, polynomial[:, self.to_user]).T.copy()


def _excess(diffusion: Array) -> arb_mat:
    """D − d_m I."""
    return real_matrix(np.diag(diffusion)) - real_matrix(diffusion[-1] * np.eye(len(diffusion)))


def _sigma(diffusion: Array) -> int:
    return int(np.flatnonzero(diffusion != diffusion[-1]).max(initial=-1)) + 2


def _solve_sylvester(reaction: Array, diffusion: Array) -> list[arb_mat]:
    """Rows 2…m of Q T = T Ã, with Ã = Q − λ(D − d_m I), give each row of T from those below."""
    m = len(diffusion)
    q = real_matrix(reaction)
    excess = _excess(diffusion)
    terms = [real_matrix(np.eye(m))]
    for _ in range(max(_sigma(diffusion) - 2, 0)):
        carried = terms[-1] * excess
        term = arb_mat(m, m)
        for r in range(m - 1, 0, -1):
            residual = term * q - q * term - carried
            for c in range(m):
                term[r - 1, c] = (residual[r, c] / q[r, r - 1]).mid()
        terms.append(term)
    return terms


def transformation(plant: Plant) -> Transformation:
    """The matrices T̄_i that solve (I − e₁e₁ᵀ)(Q T̄_i − T̄_i Q + T̄_{i−1}(D − d_m I)) = 0.

    There are max(σ − 2, 0) of them; all later ones are zero.

    Returns:
        σ, and the T̄_i as `coefficients`.

    Raises:
        DesignError: No order of the states is a cascade.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Scenario.load("paper-distributed").plant
        >>> rd.design.transformation(plant).coefficients[0, 0].tolist()
        [0.0, 3.0, 0.0]
    """
    require_plant(plant)
    cascade = Cascade.of(plant)
    back = np.ix_(cascade.to_user, cascade.to_user)
    terms = [rounded(term)[back] for term in cascade.terms[1:]]
    return Transformation(
        _sigma(cascade.diffusion), np.reshape(terms, (-1, *equation_of(plant).Q.shape))
    )
