"""Riccati gains for any number of inputs; and by duality, for any number of sensors.

Identity weights mean something only in a dimensionless model: in the user's units they would make
the same rod a different problem in seconds and in milliseconds.
"""

from collections.abc import Iterator

import numpy as np
from flint import arb_mat

from ..base.aliases import Array
from ..base.balls import precise, real_matrix, rounded
from ..model.linear import LinearModel
from .target import MARGIN

_MARGINS = (MARGIN, 1.01, 1.001)  # a mode that no input moves may lie just past the rate
# The norm of b in that model. Less leaves poles crowded at the rate; more widens the bandwidth,
# which shortens the delay that the loop stands.
STRENGTH = 0.35
_ILL_CONDITIONED = 1e11  # the size of X·a from which X has under five good digits
_MOST_PRECISE = 48  # states; extended precision then takes about a second


def time_unit(poles: np.ndarray, rate: float) -> float:
    """One over the furthest that a pole must move."""
    return 1 / (max(poles.real.max(initial=0), 0) + rate)


def _hamiltonian(a: Array, b: Array) -> Array:
    return np.block([[a, -b @ b.T], [-np.eye(len(a)), -a.T]])


def riccati(a: Array, b: Array) -> Array | None:
    """The stabilising X with aᵀX + Xa − X b bᵀX + I = 0, as far as double precision gives it."""
    from scipy.linalg import schur

    n = len(a)
    try:
        _, vectors, count = schur(_hamiltonian(a, b), sort="lhp", check_finite=False)
        x = np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return (x + x.T) / 2 if count == n and np.isfinite(x).all() else None


def _precise_gain(a: Array, b: Array) -> Array | None:
    """From the sign of the Hamiltonian, by Newton's iteration in extended precision."""
    n = len(a)
    with precise():
        rows = real_matrix(_hamiltonian(a, 0 * b)).tolist()
        for row, part in zip(rows, (-real_matrix(b) * real_matrix(b.T)).tolist(), strict=False):
            row[n:] = part
        sign = arb_mat(rows)
        identity = real_matrix(np.eye(2 * n))
        try:
            sizes = np.abs(np.linalg.eigvals(_hamiltonian(a, b)))
            sign /= float(np.sqrt(sizes.max() * sizes.min())) or 1.0  # which halves the turns
            for _ in range(60):
                before = sign
                sign = ((sign + sign.solve(identity, algorithm="approx")) / 2).mid()
                if np.abs(rounded(sign - before)).max() < 1e-40:
                    break
            # (sign + I) annihilates the stable subspace [I; X].
            whole = (sign + identity).tolist()
            left = arb_mat([row[:n] for row in whole])
            right = arb_mat([row[n:] for row in whole])
            normal = (right.transpose() * right).mid()
            x = normal.solve((right.transpose() * left).mid(), algorithm="approx")
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return None
        return rounded(real_matrix(b.T) * x)


def quadratic_gains(model: LinearModel, rate: float) -> Iterator[Array]:
    """Gains K for a + bK, each to be checked; the first serves as a rule."""
    time = time_unit(np.linalg.eigvals(model.a), rate)
    input_units = np.ones(model.inputs) / model.input_sizes
    input_units *= STRENGTH / (time * np.linalg.norm(model.b * input_units, 2) or 1)
    b = time * model.b * input_units
    for margin in _MARGINS:
        a = time * (model.a + margin * rate * np.eye(model.states))
        x = riccati(a, b)
        gain: Array | None = None if x is None else -b.T @ x
        is_doubtful = x is None or np.abs(x).max() * np.abs(a).max() > _ILL_CONDITIONED
        if is_doubtful and model.states <= _MOST_PRECISE:
            gain = _precise_gain(a, b)
        if gain is not None and np.abs(gain).max() < 1e100:
            yield input_units[:, None] * gain
