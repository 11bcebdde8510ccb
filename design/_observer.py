"""The paper's dynamic boundary law, in the coordinates in which it is an observer.

    ξ̇_n = A_n ξ_n + e d β_n U + e d k_Q (Z_n − ξ_n)[actuated],    U = G ξ

The paper's own coordinates need the inverse of a Cauchy matrix Ψ; these do not.
"""

import numpy as np
from flint import arb, arb_mat

from ._balls import precise, real_matrix, rounded
from ._checks import Array
from ._law import Law
from ._modes import Modes, wavenumbers
from ._plant import Plant, ends, mode_matrices, require_plant
from ._tail import MARGIN


def _split(plant: Plant) -> tuple[float, Array, Array]:
    """Sym(Q) − λ₁D: its actuated entry, the rest of that row, and the block of the other states."""
    p, first = plant.actuated - 1, float(plant.eigenvalues(1)[0])
    symmetric = (plant.reaction + plant.reaction.T) / 2 - first * np.diag(plant.diffusion)
    rest = np.delete(np.arange(plant.states), p)
    return float(symmetric[p, p]), symmetric[p, rest], symmetric[np.ix_(rest, rest)]


def best_dynamic_rate(plant: Plant) -> float:
    """The supremum of the δ₀ with Sym(Q) − D diag(k_Q, λ₁ … λ₁) + δ₀I ⪯ 0 for some k_Q.

    This is the paper's Assumption 3. It fails where the result is not positive.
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


def _frequencies(modes: Modes, mu0: int) -> list[arb]:
    """The μ_j: each √μ_j is midway between two wavenumbers, 2μ₀ places up."""
    both_fixed = all(g2 == 0 for _, g2 in ends(modes.plant))
    k = wavenumbers(modes.plant, np.arange(1, modes.count + 2) + 2 * mu0 - both_fixed)
    return [arb(root) ** 2 for root in ((k[:-1] + k[1:]) / 2).tolist()]


def paper_gain(modes: Modes, mu0: int) -> Array:
    """G with the entries g_n of gᵀ = 1ᵀΨ⁻¹ on the actuated state, from their product formula."""
    gain = np.zeros((modes.count, modes.plant.states))
    with precise():
        mu, eigenvalues = _frequencies(modes, mu0), [mode.eigenvalue for mode in modes.exact]
        for n, (own, beta) in enumerate(zip(eigenvalues, modes.exact_boundary_gains, strict=True)):
            g = -1 / beta
            for k, other in enumerate(eigenvalues):
                g *= (mu[k] - own) / (1 if k == n else other - own)
            gain[n, modes.plant.actuated - 1] = float(g)
    return gain


def observer_law(modes: Modes, k_q: float, gain: Array) -> Law:
    from scipy.linalg import block_diag

    plant, size = modes.plant, gain.size
    pick = np.eye(plant.states)[:, [plant.actuated - 1]]
    diffusion = plant.diffusion[plant.actuated - 1]
    b = np.kron(np.eye(modes.count), diffusion * k_q * pick @ pick.T)
    e, c = np.kron(diffusion * modes.boundary_gains[:, None], pick), gain.reshape(1, size)
    with np.errstate(all="ignore"):
        a = block_diag(*mode_matrices(plant, modes.eigenvalues)) - b + e @ c
    return Law(a, b, c, e, np.ones((1, 1)), np.zeros((1, size)), np.zeros(1, dtype=int), None)


def extension_states(modes: Modes, mu0: int, states: Array) -> Array:
    """X = (I ⊗ Ψ)⁻¹ ξ, with Ψ[n, j] = β_n/(λ_n − μ_j)."""
    plant, count = modes.plant, modes.count
    order = [plant.actuated - 1, *np.delete(np.arange(plant.states), plant.actuated - 1)]
    by_state = states.reshape(-1, count, plant.states)[:, :, order].transpose(0, 2, 1)
    with precise():
        mu = _frequencies(modes, mu0)
        pairs = zip(modes.exact, modes.exact_boundary_gains, strict=True)
        psi = arb_mat([[beta / (mode.eigenvalue - m) for m in mu] for mode, beta in pairs])
        solved = rounded(real_matrix(by_state.reshape(-1, count)) * psi.inv().transpose())
    return solved.reshape(*states.shape[:-1], plant.states, count)
