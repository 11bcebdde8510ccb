"""The table of steps that a solver is given. Each row is a *leg*: equal steps of one kind."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..codegen.emit import Buffer, Value

# Kinds of step, and the θ of each solve in one. A damped step is two backward-Euler half steps.
# The last is the two-stage SDIRK method, which is of second order and L-stable.
CRANK_NICOLSON, DAMPED, L_STABLE = range(3)
THETAS = (2.0,), (1.0, 1.0), (1 + 2**0.5, 1.0)

_FIELDS = (
    "kind",
    "steps",  # with none, the leg only reads the state
    "a",  # of its solves with I − a𝒜
    "start",  # in half steps, as are
    "stop",
    "begins",  # the same two as times, which round-off has not touched
    "ends",
    "low",  # the times between which nonlinear terms may be taken, since they are smooth there
    "high",
    "restarts",  # 1 if those terms are not extrapolated into this leg, nor out of it
    "saves",  # 1 if it ends on a frame
)
LEG = np.dtype([(name, float) for name in _FIELDS])


def as_matrix(legs: np.ndarray) -> np.ndarray:
    """The same memory, as the kernels take it."""
    return legs.view(float).reshape(-1, len(_FIELDS))


def leg_at(legs: Buffer, number: Value) -> Any:
    row = legs.part(number)
    return SimpleNamespace(**{name: row[k] for k, name in enumerate(_FIELDS)})


def solves_in(leg: Any) -> Value:
    return (leg.kind.test("==", CRANK_NICOLSON).choose(1.0, 2.0) * leg.steps).whole()


def solve_times(leg: Any, size: Value, number: Value) -> tuple[Value, Value, Value]:
    """The half steps at which a solve starts, exactly where the last stopped, and stops; and its θ.

    `size` is a, in half steps.
    """
    is_single = leg.kind.test("==", CRANK_NICOLSON)
    stages = is_single.choose(1.0, 2.0).whole()
    two_stage = leg.kind.test("==", DAMPED).choose(THETAS[DAMPED][0], THETAS[L_STABLE][0])
    first = is_single.choose(THETAS[CRANK_NICOLSON][0], two_stage)
    span = (leg.stop - leg.start) / leg.steps
    start, stop = (
        leg.start + (n // stages).real() * span + (n % stages).real() * first * size
        for n in (number, number + 1)
    )
    return start, stop, (number % stages > 0).choose(1.0, first)
