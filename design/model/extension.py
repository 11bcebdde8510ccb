"""The coordinates of the paper's dynamic extension."""

import numpy as np
from flint import arb, arb_mat

from ..base.aliases import Array
from ..base.balls import precise, real_matrix, rounded
from ..spectral.modes import Modes, wavenumbers
from .system import System


def extension_frequencies(modes: Modes, mu0: int) -> list[arb]:
    """The μ_j: each √μ_j is midway between two wavenumbers, 2μ₀ places up."""
    both_fixed = all(modes.domain.fixed)
    k = wavenumbers(modes.domain, np.arange(1, modes.count + 2) + 2 * mu0 - both_fixed)
    return [arb(root) ** 2 for root in ((k[:-1] + k[1:]) / 2).tolist()]


def extension_states(system: System, mu0: int, states: Array) -> Array:
    """X = (I ⊗ Ψ)⁻¹ ξ, with Ψ[n, j] = β_n/(λ_n − μ_j)."""
    plant = system.plant
    modes = system.modes
    count = system.sensors.modes
    order = [plant.actuated - 1, *np.delete(np.arange(plant.states), plant.actuated - 1)]
    by_state = states.reshape(-1, count, plant.states)[:, :, order].transpose(0, 2, 1)
    with precise():
        mu = extension_frequencies(modes, mu0)
        pairs = zip(modes.exact, modes.exact_boundary_gains, strict=True)
        psi = arb_mat([[beta / (mode.eigenvalue - m) for m in mu] for mode, beta in pairs])
        solved = rounded(real_matrix(by_state.reshape(-1, count)) * psi.inv().transpose())
    return solved.reshape(*states.shape[:-1], plant.states, count)
