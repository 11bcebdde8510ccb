"""A run's formulas, compiled for the kernels."""

from collections.abc import Callable, Sequence

import numpy as np

from ..design.base import Array, Formula, state_variables
from ..design.base.algebra import Program, call, number, substituted, variable
from ..kernels.codegen import LANES, aligned_zeros, marker
from ..kernels.feedback import SignalTable
from ..kernels.grid import Source, compile_source
from ..run.problem import Problem
from ..run.settings import Plan
from ..space.balance import balance_of
from ..space.changing import Programs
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


def term_programs(space: Discretisation) -> Programs:
    """The nonlinear terms as they enter the rows, in the state that the kernels hold."""
    physics = space.problem.physics
    programs = space.sources.programs
    fields = dict(space.sources.fields)

    def field(name: str, values: Array) -> Program:
        if np.ptp(values) == 0:  # a number needs no memory
            return number(values[0])
        fields[name] = values
        return variable(name)

    states = {name: variable(name) for name in state_variables(len(programs))}
    if space.mass_ratio is not None:
        ratio = field("ratio", space.mass_ratio)
        states = {name: call("/", own, ratio) for name, own in states.items()}
    if physics.point and programs:
        steady = physics.steady_at(space.mesh.nodes)
        for c, (name, own) in enumerate(states.items()):
            states[name] = call("+", own, field(f"steady{c}", steady[c]))
        pairs = enumerate(zip(programs, balance_of(space), strict=True))
        programs = [call("+", own, field(f"balance{c}", values)) for c, (own, values) in pairs]
    programs = [substituted(program, states) for program in programs]
    if physics.equation.capacity:
        pairs = enumerate(zip(programs, space.capacity.T, strict=False))
        programs = [call("*", own, field(f"scale{c}", 1 / values)) for c, (own, values) in pairs]
    if space.mass_ratio is not None:
        programs = [call("*", own, ratio) for own in programs]
    return Programs(programs, fields)


def compiled_terms(
    space: Discretisation, rows: int, pack: Callable[[Array, Array], Array]
) -> Source:
    return compiled_programs(term_programs(space), rows, pack)


def compiled_programs(given: Programs, rows: int, pack: Callable[[Array, Array], Array]) -> Source:
    """`pack` lays [node, field] values out in an array of so many rows."""
    programs, fields = given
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
