"""The paper's dynamic boundary law, in the coordinates in which it is an observer.

    ξ̇_n = A_n ξ_n + e d β_n U + e d k_Q (Z_n − ξ_n)[actuated],    U = G ξ

The paper's own coordinates need the inverse of a Cauchy matrix Ψ; these do not.
"""

from __future__ import annotations  # so that `help` shows the aliases by their names

import numpy as np

from ..base.aliases import Array
from ..base.balls import precise
from ..model.extension import extension_frequencies
from ..model.head import modal_model
from ..model.law import Law
from ..model.linear import LinearModel
from ..model.plant import Plant, equation_of, require_plant
from ..model.system import System
from .target import MARGIN


def _split(plant: Plant) -> tuple[float, Array, Array]:
    """Sym(Q) − λ₁D: its actuated entry, the rest of that row, and the block of the other states."""
    p = plant.actuated - 1
    first = float(plant.eigenvalues(1)[0])
    equation = equation_of(plant)
    reaction = equation.in_units(equation.units(p)).Q
    symmetric = (reaction + reaction.T) / 2 - first * np.diag(equation_of(plant).D)
    rest = np.delete(np.arange(plant.states), p)
    return float(symmetric[p, p]), symmetric[p, rest], symmetric[np.ix_(rest, rest)]


def best_dynamic_rate(plant: Plant) -> float:
    """The supremum of the δ₀ with Sym(Q) − D diag(k_Q, λ₁ … λ₁) + δ₀I ⪯ 0 for some k_Q.

    This is the paper's Assumption 3. It fails where the result is not positive. States whose
    units are far apart are balanced first.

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
    diffusion = equation_of(plant).D[plant.actuated - 1]
    first = plant.eigenvalues(1)[0]
    return float(max(needed / diffusion + max(first, 0), aim / diffusion))


def paper_gain(system: System, mu0: int) -> Array:
    """G with the entries g_n of gᵀ = 1ᵀΨ⁻¹ on the actuated state, from their product formula."""
    modes = system.modes
    gain = np.zeros((modes.count, system.plant.states))
    with precise():
        mu = extension_frequencies(modes, mu0)
        eigenvalues = [mode.eigenvalue for mode in modes.exact]
        for n, (own, beta) in enumerate(zip(eigenvalues, modes.exact_boundary_gains, strict=True)):
            g = -1 / beta
            for k, other in enumerate(eigenvalues):
                g *= (mu[k] - own) / (1 if k == n else other - own)
            gain[n, system.actuated] = float(g)
    return gain


def estimator(model: LinearModel, gain: Array, correction: Array) -> Law:
    """ξ̇ = aξ + bu + L(y − cξ − du) and u = Kξ. K and L may cover the leading states alone."""
    gain = np.pad(gain, ((0, 0), (0, model.states - gain.shape[1])))
    correction = np.pad(correction, ((0, model.states - len(correction)), (0, 0)))
    with np.errstate(all="ignore"):  # a gain may have overflowed, which the caller checks
        from_input = model.b - correction @ model.d
        a = model.a - correction @ model.c + from_input @ gain
    return Law.of(a, correction, gain, np.zeros(model.d.T.shape), from_input)


def observer_law(system: System, k_q: float, gain: Array) -> Law:
    is_actuated = np.tile(np.eye(system.plant.states)[system.actuated], system.sensors.modes)
    correction = np.diag(system.actuated_diffusion * k_q * is_actuated)
    model = modal_model(system.as_given, system.sensors.modes)
    return estimator(model, gain.reshape(1, -1), correction)
