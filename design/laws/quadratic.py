"""Riccati gains with identity weights, for any number of inputs; and by duality, of sensors."""

from collections.abc import Iterator

import numpy as np
from flint import arb_mat

from ..base.aliases import Array
from ..base.balls import precise, real_matrix, rounded
from .target import MARGIN

_MARGINS = (MARGIN, 1.01, 1.001)  # a mode that no input moves may lie just past the rate
_FAR_APART = 100  # units of the states that differ by more are balanced first
_STRONGEST = 10  # an input is scaled down to this many times the rates that it has to move
_MOST_PRECISE = 48


def units_of(scales: Array, actuated: int) -> Array:
    """The units in which the weights are the identity."""
    return (
        scales / scales[actuated]
        if scales.max() > _FAR_APART * scales.min()
        else np.ones(len(scales))
    )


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
        sign, identity = arb_mat(rows), real_matrix(np.eye(2 * n))
        try:
            for turn in range(60):
                inverse = sign.solve(identity, algorithm="approx")
                sizes = np.abs(np.linalg.eigvals(_hamiltonian(a, b))) if turn == 0 else np.ones(1)
                scale = float(np.sqrt(sizes.max() * sizes.min())) or 1.0
                before, sign = sign, ((sign / scale + inverse * scale) / 2).mid()
                if np.abs(rounded(sign - before)).max() < 1e-40:
                    break
            whole = (sign + identity).tolist()
            left, right = (
                arb_mat([row[own] for row in whole]) for own in (slice(n), slice(n, None))
            )
            normal = (right.transpose() * right).mid()
            x = normal.solve((right.transpose() * left).mid(), algorithm="approx")
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return None
        return rounded(real_matrix(b.T) * x)


def input_scale(a: Array, b: Array, rate: float) -> float:
    """So that inputs in large units do not drive poles far past those asked for."""
    pace = np.abs(np.linalg.eigvals(a)).max() + rate
    return min(_STRONGEST * pace / (np.abs(b).max() or 1), 1.0)


def quadratic_gains(a: Array, b: Array, rate: float, units: Array) -> Iterator[Array]:
    """Gains K for a + bK, each to be checked; the first serves as a rule."""
    a, b = a * units / units[:, None], b / units[:, None]
    b = b * (scale := input_scale(a, b, rate))
    for margin in _MARGINS:
        shifted = a + margin * rate * np.eye(len(a))
        x = riccati(shifted, b)
        gain: Array | None = None if x is None else -b.T @ x
        if len(a) <= _MOST_PRECISE and (x is None or np.abs(x).max() * np.abs(a).max() > 1e11):
            gain = _precise_gain(shifted, b)
        if gain is not None and np.abs(gain).max() < 1e100:
            yield scale * gain / units
