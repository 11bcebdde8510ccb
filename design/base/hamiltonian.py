"""Riccati equations, by the stable subspace of their Hamiltonian."""

import numpy as np

from .aliases import Array


def riccati_solution(a: Array, push: Array, cost: Array, gap: float = 0.0) -> Array | None:
    """The stabilising X with aᵀX + Xa + X·push·X + cost = 0, as far as double precision gives it.

    None if the Hamiltonian has eigenvalues within `gap` of the axis.
    """
    from scipy.linalg import schur

    n = len(a)
    try:
        hamiltonian = np.block([[a, push], [-cost, -a.T]])
        form, vectors, count = schur(hamiltonian, sort="lhp", check_finite=False)
        x = np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T)
    except (np.linalg.LinAlgError, ValueError):
        return None
    is_sound = count == n and np.isfinite(x).all() and np.abs(form.diagonal()).min() >= gap
    return (x + x.T) / 2 if is_sound else None


def scaled_solution(a: Array, push: Array, cost: Array, gap: float) -> Array | None:
    """The same, where `push` and `cost` may be of very different sizes."""
    scale = np.sqrt(np.abs(cost).max() / np.abs(push).max())
    x = riccati_solution(a, push * scale, cost / scale, gap)
    return None if x is None else scale * x
