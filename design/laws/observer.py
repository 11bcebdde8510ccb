"""The paper's dynamic boundary law, in the coordinates in which it is an observer.

    ξ̇_n = A_n ξ_n + e d β_n U + e d k_Q (Z_n − ξ_n)[actuated],    U = G ξ

The paper's own coordinates need the inverse of a Cauchy matrix Ψ; these do not.
"""

from dataclasses import replace

import numpy as np

from ..base.aliases import Array
from ..base.balls import precise
from ..model.extension import extension_frequencies
from ..model.law import Law
from ..model.plant import Plant, require_plant
from ..model.system import System
from .target import MARGIN


def _split(plant: Plant) -> tuple[float, Array, Array]:
    """Sym(Q) − λ₁D: its actuated entry, the rest of that row, and the block of the other states."""
    p, first = plant.actuated - 1, float(plant.eigenvalues(1)[0])
    symmetric = (plant.reaction + plant.reaction.T) / 2 - first * np.diag(plant.diffusion)
    rest = np.delete(np.arange(plant.states), p)
    return float(symmetric[p, p]), symmetric[p, rest], symmetric[np.ix_(rest, rest)]


def best_dynamic_rate(plant: Plant) -> float:
    """The supremum of the δ₀ with Sym(Q) − D diag(k_Q, λ₁ … λ₁) + δ₀I ⪯ 0 for some k_Q.

    This is the paper's Assumption 3. It fails where the result is not positive.

    Returns:
        The rate; infinite for a single state.

    Raises:
        InputError: The argument is no plant.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Scenario.load("paper-boundary").plant
        >>> round(rd.design.best_dynamic_rate(plant), 4)
        9.8738
    """
    require_plant(plant)
    return -float(np.linalg.eigvalsh(_split(plant)[2]).max(initial=-np.inf))


def choose_k_q(plant: Plant, rate: float) -> float:
    """The least k_Q that meets Assumption 3 a little past `rate`, by a Schur complement."""
    corner, row, block = _split(plant)
    aim = min(MARGIN * rate, (rate + best_dynamic_rate(plant)) / 2)
    needed = corner + aim - row @ np.linalg.solve(block + aim * np.eye(len(row)), row)
    diffusion, first = plant.diffusion[plant.actuated - 1], plant.eigenvalues(1)[0]
    return float(max(needed / diffusion + max(first, 0), aim / diffusion))


def paper_gain(system: System, mu0: int) -> Array:
    """G with the entries g_n of gᵀ = 1ᵀΨ⁻¹ on the actuated state, from their product formula."""
    modes = system.modes
    gain = np.zeros((modes.count, system.plant.states))
    with precise():
        mu, eigenvalues = (
            extension_frequencies(modes, mu0),
            [mode.eigenvalue for mode in modes.exact],
        )
        for n, (own, beta) in enumerate(zip(eigenvalues, modes.exact_boundary_gains, strict=True)):
            g = -1 / beta
            for k, other in enumerate(eigenvalues):
                g *= (mu[k] - own) / (1 if k == n else other - own)
            gain[n, system.actuated] = float(g)
    return gain


def observer_law(system: System, k_q: float, gain: Array) -> Law:
    from scipy.linalg import block_diag

    pick = np.eye(system.plant.states)[:, [system.actuated]]
    b = np.kron(np.eye(system.sensors.modes), system.actuated_diffusion * k_q * pick @ pick.T)
    e, c = np.kron(system.weights(system.modes), pick), gain.reshape(1, -1)
    with np.errstate(all="ignore"):
        a = block_diag(*system.blocks) - b + e @ c
    return replace(Law.static(np.ones((1, 1)), np.zeros(c.shape)), A=a, B=b, C=c, model_input=e)
