"""The linear part of a plant whose D or V changes during a run.

The choice of cells and steps needs one typical value of each. The run itself takes the true ones.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..design.base import Array, Curve, Formula, state_variables
from ..design.base.algebra import with_values
from ..design.model import Plant, equation_of, holds_state, terms_of, with_equation
from .signals import Signals

_SURVEY = 65  # positions at which a stand-in must be positive


def linear_part(plant: Plant, data: Array, signals: Signals) -> Plant:
    """`data` is [state, x]: some values that the state will take."""
    equation = equation_of(plant)
    if not equation.is_frozen:
        return with_equation(plant, equation)
    terms = terms_of(plant)
    candidates = list(_candidates(plant, data, signals))
    diffusion = list(equation.diffusion)
    velocity = list(equation.velocity)
    for curves, formulas in ((diffusion, terms.diffusion), (velocity, terms.velocity)):
        for c, formula in formulas.items():
            curves[c] = _largest(
                formula, candidates, curves[c], must_be_positive=curves is diffusion
            )
    return with_equation(plant, replace(equation, diffusion=diffusion, velocity=velocity))


def _candidates(plant: Plant, data: Array, signals: Signals) -> Iterator[dict[str, float]]:
    """The data's mean and extremes, and what Dirichlet ends impose at the start and later."""
    names = state_variables(plant.states)
    equation = equation_of(plant)
    states = [data.mean(axis=1), data.min(axis=1), data.max(axis=1)]
    given = signals.left_value, signals.right_value
    for side, conditions in enumerate(equation.ends):
        imposed = np.zeros(plant.states)
        for formulas in (terms_of(plant).end_values[side], given[side]):
            for c, formula in enumerate(formulas):
                imposed[c] += 0 if holds_state(formula) else formula(t=0.0)
        g1, g2 = np.transpose(conditions)
        states.append(np.where(g2, states[0], imposed / np.where(g1, g1, 1)))
    for state in states:
        yield dict(zip(names, state.tolist(), strict=True)) | {"t": 0.0}
    yield dict(zip(names, (states[2] + 1).tolist(), strict=True)) | {"t": 1.0}


def _largest(
    formula: Formula, candidates: list[dict[str, float]], fallback: Curve, must_be_positive: bool
) -> Curve:
    """The last candidate counts only where none of the others serves."""
    x = np.linspace(0, fallback.length, _SURVEY)
    best = fallback
    largest = 0.0
    for values in candidates:
        if largest and values is candidates[-1]:
            break
        curve = Curve(with_values(formula, values), fallback.length, fallback.key)
        found = curve(x)
        is_sound = np.isfinite(found).all() and (not must_be_positive or found.min() > 0)
        if is_sound and np.abs(found).mean() > largest:
            largest = np.abs(found).mean()
            best = curve if "x" in formula.variables else replace(fallback, given=float(found[0]))
    return best
