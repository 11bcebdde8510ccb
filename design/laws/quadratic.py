"""Riccati gains for any number of inputs; and by duality, for any number of sensors.

Identity weights mean something only in a dimensionless model: in the user's units they would make
the same rod a different problem in seconds and in milliseconds.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import arb_mat

from ..base.aliases import Array
from ..base.balls import precise, real_matrix, rounded
from ..base.hamiltonian import riccati_solution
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
    """The stabilising X with aᵀX + Xa − X b bᵀX + I = 0."""
    return riccati_solution(a, -b @ b.T, np.eye(len(a)))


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


def _input_units(model: LinearModel, time: float, effort: Array | float) -> Array:
    units = np.ones(model.inputs) / model.input_sizes
    units *= STRENGTH / (time * np.linalg.norm(model.b * units, 2) or 1)
    return units / np.sqrt(effort)


def quadratic_gains(
    model: LinearModel, rate: float, effort: Array | float = 1.0, weight: Array | None = None
) -> Iterator[Array]:
    """Gains K for a + bK, each to be checked; the first serves as a rule.

    `effort` is a factor on the weight of each input, and `weight` is the matrix of the state's.
    """
    time = time_unit(np.linalg.eigvals(model.a), rate)
    input_units = _input_units(model, time, effort)
    root = np.eye(model.states) if weight is None else np.linalg.cholesky(weight).T
    b = root @ (time * model.b * input_units)
    drift = model.a if weight is None else root @ model.a @ np.linalg.inv(root)
    for margin in _MARGINS:
        a = time * (drift + margin * rate * np.eye(model.states))
        x = riccati(a, b)
        gain: Array | None = None if x is None else -b.T @ x
        is_doubtful = x is None or np.abs(x).max() * np.abs(a).max() > _ILL_CONDITIONED
        if is_doubtful and model.states <= _MOST_PRECISE:
            gain = _precise_gain(a, b)
        if gain is not None and np.abs(gain).max() < 1e100:
            yield input_units[:, None] * gain @ root


def discrete_gains(
    step: LinearModel,
    time: float,
    rate: float,
    period: float,
    effort: Array | float = 1.0,
    weight: Array | None = None,
    like: LinearModel | None = None,
) -> Iterator[Array]:
    """The same for x⁺ = a x + b u. The weights are those of the continuous model that it is `like`.

    So the gains tend to the continuous ones as the period shrinks.
    """
    from scipy.linalg import solve_discrete_are

    input_units = _input_units(like or replace(step, b=step.b / period), time, effort)
    cost = np.eye(step.states) if weight is None else (weight + weight.T) / 2
    identity = np.eye(step.inputs)
    for margin in _MARGINS:
        scale = np.exp(margin * rate * period)
        a = scale * step.a
        b = scale * step.b * input_units
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # every gain is checked
                x = solve_discrete_are(a, b, cost, identity)
            gain = -np.linalg.solve(identity + b.T @ x @ b, b.T @ x @ a)
        except (np.linalg.LinAlgError, ValueError):
            continue
        yield input_units[:, None] * gain
