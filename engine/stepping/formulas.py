"""A run's formulas, compiled for the kernels."""

from collections.abc import Callable, Sequence

import numpy as np

from ..design.base import Array, Formula
from ..kernels.codegen import LANES, aligned_zeros, marker
from ..kernels.feedback import SignalTable
from ..kernels.grid import Source, compile_source
from ..run.problem import Problem
from ..run.settings import Plan
from ..space.discretisation import Discretisation

_ZERO = Formula("0", (("number", 0.0),))


def _are_finite(formulas: list[Formula], plan: Plan) -> bool:
    return len(formulas) > 1 and all(np.isfinite(f(t=plan.times[[0, -1]])).all() for f in formulas)


def signal_table(problem: Problem, plan: Plan) -> SignalTable:
    """The first of its values is always zero."""
    signals = problem.physics.signals
    law = problem.law
    formulas = list(dict.fromkeys([_ZERO, *signals.formulas]))
    address = 0
    numbers = np.zeros(0)
    if any(signals):
        address, numbers = compile_source([formula.program for formula in formulas], [])
    places = {formula: LANES * k for k, formula in enumerate(formulas)}

    def placed(own: Sequence[Formula]) -> np.ndarray:
        return np.array([places[formula] for formula in own], dtype=np.int64)

    ends = [f for side in signals[2:] for f in side or [_ZERO] * problem.plant.states]
    return SignalTable(
        address=address,
        numbers=numbers,
        half_step=plan.dt / 2,
        values=np.zeros(LANES * len(formulas)),
        # A graded run has no jump inside a step, but a signal may be undefined at a step's end.
        earlier=np.zeros(
            LANES * len(formulas) if plan.grading and _are_finite(formulas, plan) else 0
        ),
        inputs=placed(signals.input),
        readings=placed(signals.setpoint),
        ends=placed(ends * signals.has_end_values),
        added=np.zeros(law.inputs),
        work=np.zeros((2, max(law.measured, law.states) * any(signals))),
    )


def compiled_terms(
    space: Discretisation, rows: int, pack: Callable[[Array, Array], Array]
) -> Source:
    """The nonlinear terms. `pack` lays [node, field] values out in an array of so many rows."""
    programs, fields, *_ = space.sources
    address = 0
    numbers = np.zeros(0)
    if programs:
        address, numbers = compile_source(programs, list(fields))
    return Source(
        states=marker(len(programs)),
        address=address,
        numbers=numbers,
        ahead=np.ones(1),
        fields=pack(np.transpose(list(fields.values())), aligned_zeros(rows, len(fields), LANES)),
        values=aligned_zeros(rows, len(programs), LANES),
    )
