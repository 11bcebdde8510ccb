"""The central H∞ law for a finite model with added terms, and its balanced truncations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.hamiltonian import scaled_solution
from ..model.channels import Scaling
from ..model.goals import Goals
from ..model.law import Law
from ..model.linear import LinearModel
from .observer import estimator
from .quadratic import STRENGTH, time_unit
from .synthesis import copies, with_copies, with_internal_model

_SHIFT = 1.01  # times the rate; the norm's own margin gives the rest
_ON_THE_AXIS = 1e-7  # of a Hamiltonian's eigenvalues, in units of the rate
_NEGATIVE = 1e-9  # of a solution's size: an eigenvalue below minus this is no round-off


class Models(NamedTuple):
    """A model to design on, and a finer one to check on, with the maps between their states."""

    design: LinearModel
    check: LinearModel
    onto: Array
    basis: Array


class Central(NamedTuple):
    """`own` is the law without its copies, which it reads with the gain `from_copies`."""

    own: Law
    internal: LinearModel
    from_copies: Array  # to (ξ̇, u)
    x: Array
    y: Array

    def law(self, model: LinearModel, rate: float, order: int | None = None) -> Law:
        """With so many states besides the copies: those that matter most to both equations."""
        own = self.own
        into, gain = np.split(self.from_copies, [own.states])
        if order is not None and order < own.states:
            roots = [_root(square) for square in (self.x, self.y)]
            left, sizes, right = np.linalg.svd(roots[0].T @ roots[1])
            scales = (sizes[:order] + 1e-300) ** -0.5
            onto = (roots[0] @ left[:, :order] * scales).T
            basis = roots[1] @ right[:order].T * scales
            a = onto @ own.A @ basis
            own = Law.of(a, onto @ own.B, own.C @ basis, own.D, onto @ own.model_input)
            into = onto @ into
        return with_internal_model(own, self.internal, into, gain, model, rate)


def _root(square: Array) -> Array:
    values, vectors = np.linalg.eigh(square)
    return vectors * np.sqrt(np.maximum(values, 0))


def _solution(a: Array, push: Array, cost: Array, gap: float) -> Array | None:
    x = scaled_solution(a, push, cost, gap)
    if x is None:
        return None
    values = np.linalg.eigvalsh(x)
    return x if values[0] >= -_NEGATIVE * values[-1] else None


class Synthesis:
    """All is dimensionless. If the state `is_read`, the law is a plain gain."""

    def __init__(
        self, models: Models, goals: Goals, rate: float, scaling: Scaling, is_read: bool
    ) -> None:
        self.model = model = models.design
        self.goals = goals
        self.is_read = is_read
        self.time = time = time_unit(np.linalg.eigvals(model.a), rate)
        self.gap = _ON_THE_AXIS * time * rate
        self.internal = copies(model, goals, rate)
        whole = with_copies(model, self.internal)
        self.a = time * (whole.a + _SHIFT * rate * np.eye(whole.states))
        self.input_units: Array = np.ones(model.inputs) / model.input_sizes
        self.input_units /= time * np.linalg.norm(model.b * self.input_units, 2)
        self.b = time * whole.b * self.input_units
        self.reading_units = np.ones(model.readings) / model.reading_sizes
        self.reading_units /= np.linalg.norm(model.c.T * self.reading_units, 2)

        check = models.check
        into, out = scaling.weights_in(check)
        into = time * into
        balance = np.sqrt(out.max() / into.max()) if into.any() else 1.0
        entering = models.onto * (into * balance)
        seen = (out / balance)[:, None] * models.basis
        self.push = np.pad(entering @ entering.T, (0, self.internal.states))
        self.cost = np.pad(seen.T @ seen, (0, self.internal.states))
        # The states that are left out follow the input at once, and are seen too.
        rest = check.b - models.basis @ (models.onto @ check.b)
        shifted = check.a + _SHIFT * rate * np.eye(check.states)
        left_out = np.linalg.lstsq(shifted, rest * self.input_units, rcond=1e-14)[0]
        left_out *= (out / balance)[:, None]
        self.input_cost = left_out.T @ left_out

    def central(self, level: float, penalty: float) -> Central | None:
        """For a norm below `level`; `penalty` weighs inputs and noise beside the added terms."""
        model = self.model
        weights = self.goals.weights
        n = model.states
        state = np.eye(len(self.a))
        state[:n, :n] = model.weighted(weights.state)
        push = (
            self.push + (STRENGTH * penalty) ** 2 * np.diag(np.arange(len(state)) < n)
        ) / level**2
        cost = self.cost + (STRENGTH * penalty) ** 2 * state
        effort = self.input_cost + penalty**2 * np.diag(weights.each("input", model.inputs))
        steering = np.linalg.solve(effort, self.b.T)
        if (x := _solution(self.a, push - self.b @ steering, cost, self.gap)) is None:
            return None
        gain = -self.input_units[:, None] * steering @ x
        if self.is_read:
            own = Law.static(np.eye(model.inputs), gain / model.reading_sizes)
            return Central(own, self.internal, gain[:, n:], x, x)
        c = self.reading_units[:, None] * model.c
        seeing = c.T / (penalty**2 * weights.each("noise", model.readings))
        spread = cost[:n, :n] / level**2 - seeing @ c
        y = _solution(self.a[:n, :n].T, spread, level**2 * push[:n, :n], self.gap)
        if y is None or np.abs(np.linalg.eigvals(y @ x[:n, :n])).max() >= level**2:
            return None
        through_copies = y @ x[:n, n:] @ self.internal.b / level**2
        correction: Array = y @ seeing * self.reading_units / self.time + through_copies
        correction = np.linalg.solve(np.eye(n) - y @ x[:n, :n] / level**2, correction)
        worst = (push @ x)[:n] / self.time  # the added terms, as the observer expects them
        own = estimator(replace(model, a=model.a + worst[:, :n]), gain[:, :n], correction)
        from_copies = np.vstack([worst[:, n:] + own.model_input @ gain[:, n:], gain[:, n:]])
        return Central(own, self.internal, from_copies, x[:n, :n], y)

    def least_level(self, penalty: float) -> float:
        """To 1%; infinite if there is none."""
        low, high = 0.02, 1e6  # below the first, the norm is no constraint
        if self.central(high, penalty) is None:
            return np.inf
        while high > 1.01 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self.central(middle, penalty) else (middle, high)
        return high
