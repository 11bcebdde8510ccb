"""A proof that a finite system is stable, with an H∞ norm below 1: the bounded real lemma.

Any P ≻ 0 with [[AᵀP + PA + CᵀC, PB + CᵀD], [·, DᵀD − I]] ≺ 0 shows both, at every frequency at
once. Double precision proposes P, by a Riccati equation. High gains make that equation too ill
conditioned, so the states are changed, in balls, until it is not. Nothing is diagonalised, so the
repeated poles of a delay line do no harm.
"""

import warnings
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD, real_matrix, rounded
from ..base.hamiltonian import scaled_solution
from ..model.linear import LinearModel
from ..spectral.units import balancing_scales

BITS = 192  # three changes of the states can each cost 26 bits, twice over
_ROUNDS = 5  # changes of the states; two serve as a rule
_SLACK = 1e-3  # the share of the squared norm that is given up, to make the inequality strict
_FLOOR = 1e-14  # of P's eigenvalues, below which they are round-off


class Balls(NamedTuple):
    """ẋ = a x + b w and z = c x + d w, or x⁺ in place of ẋ. Use it under `precise`."""

    a: arb_mat
    b: arb_mat
    c: arb_mat
    d: arb_mat

    def rounded(self) -> LinearModel:
        return LinearModel(rounded(self.a), rounded(self.b), rounded(self.c), rounded(self.d))

    def in_states(self, basis: Array) -> "Balls":
        """With x = `basis`·x′."""
        forth = real_matrix(basis)
        back = forth.inv()
        return Balls(back * (self.a * forth), back * self.b, self.c * forth, self.d)

    def from_circle(self, radius: arb) -> "Balls":
        """The continuous system that has on the axis what this has on |ζ| = `radius`."""
        identity = real_matrix(np.eye(self.a.nrows()))
        inverse = (self.a / radius + identity).inv()
        b = inverse * self.b / radius
        return Balls(identity - 2 * inverse, b, 2 * self.c * inverse, self.d - self.c * b)


def is_bounded(system: Balls) -> bool:
    """Whether it is proved to be stable, with a norm below 1. Call under `precise`."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate P is caught by the check
        try:
            return _is_bounded(system)
        except (np.linalg.LinAlgError, ValueError, ZeroDivisionError):
            return False


def _is_bounded(system: Balls) -> bool:
    system = system.in_states(np.diag(balancing_scales(rounded(system.a))))
    for _ in range(_ROUNDS):
        model = system.rounded()
        p = storage(model)
        if p is not None and _holds(system, model, p):
            return True
        if p is None:
            if np.linalg.eigvalsh(model.a + model.a.T)[-1] < 0:
                return False  # the states are good, so the norm is too high
            p = _lyapunov(model.a, np.eye(model.states))
        values, vectors = np.linalg.eigh(p)
        values = np.maximum(np.abs(values), _FLOOR * np.abs(values).max())
        system = system.in_states(vectors / np.sqrt(values))
    return False


def _lyapunov(a: Array, weight: Array) -> Array:
    from scipy.linalg import solve_continuous_lyapunov

    p = solve_continuous_lyapunov(a.T, -weight)
    return (p + p.T) / 2


def storage(model: LinearModel) -> Array | None:
    """The P that double precision finds, if it finds one."""
    a, b, c, d = model.a, model.b, model.c, model.d
    n = model.states
    identity = np.eye(n)
    if (slowest := -np.linalg.eigvals(a).real.max()) <= 0:
        return None
    if not (b.any() and c.any()):
        return _lyapunov(a, c.T @ c + identity) if not b.any() else None
    room = np.eye(model.inputs) * (1 - _SLACK) - d.T @ d
    if np.linalg.eigvalsh(room)[0] <= 0:
        return None
    # The state's own squared H∞ gain, exactly so for one mode.
    state_gain = 2 * np.linalg.norm(_lyapunov(a.T, b @ b.T), 2) / slowest
    drift = a + b @ np.linalg.solve(room, d.T @ c)
    push = b @ np.linalg.solve(room, b.T)
    cost = c.T @ c + c.T @ d @ np.linalg.solve(room, d.T @ c) + _SLACK / state_gain * identity
    # The Hamiltonian's eigenvalues on the axis are frequencies at which the gain is 1.
    return scaled_solution(drift, push, cost, gap=1e-6 * slowest)


def _errors(exact: arb_mat, values: Array) -> Array:
    radii = np.reshape([float(entry.rad()) for entry in exact.entries()], values.shape)
    return OUTWARD * (radii + EPSILON * np.abs(values)) + np.finfo(float).tiny


def _holds(system: Balls, model: LinearModel, p: Array) -> bool:
    """The lemma's inequality, with a bound on all that was rounded."""
    parts = model.a, model.b, model.c, model.d
    errors = list(map(_errors, system, parts))
    n = model.states
    flow, output = np.hstack(parts[:2]), np.hstack(parts[2:])
    flow_error, output_error = np.hstack(errors[:2]), np.hstack(errors[2:])
    unit = (n + model.readings + 4) * EPSILON
    is_input = np.diag(np.arange(n + model.inputs) >= n)
    below = (0, model.inputs), (0, 0)
    rate = np.pad(p @ flow, below)
    rate_error = np.pad(np.abs(p) @ (flow_error + unit * np.abs(flow)), below)
    most = np.abs(output) + output_error
    error = rate_error + rate_error.T + most.T @ (2 * output_error + unit * most) + unit * is_input
    matrix = is_input - rate - rate.T - output.T @ output
    return _is_positive(p, 0 * p) and _is_positive(matrix, error)


def _is_positive(matrix: Array, error: Array) -> bool:
    """For every symmetric matrix within `error` of it. Cholesky's own round-off is Rump's bound."""
    if not (matrix.diagonal() > 0).all():
        return False
    scales = 2.0 ** -np.round(np.log2(matrix.diagonal()) / 2)
    matrix, error = (part * np.outer(scales, scales) for part in (matrix, error))
    shift = OUTWARD * np.linalg.norm(error) + 2 * (len(matrix) + 2) * EPSILON * np.trace(matrix)
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix - shift * np.eye(len(matrix)))).all())
    except np.linalg.LinAlgError:
        return False
