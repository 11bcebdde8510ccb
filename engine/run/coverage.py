"""Whether a run has gone beyond the rows of a table."""

from collections.abc import Iterator

import numpy as np

from ..design.base import Array, Formula, Lookup, state_variables, warn
from ..design.base.algebra import table_calls
from ..design.model import equation_of
from .problem import Problem
from .record import Record, frames_in

_SLACK = 1e-4  # of a table's span: a state that starts on its edge is that far out by its error


def _arguments(problem: Problem, record: Record) -> Iterator[tuple[Lookup, Array]]:
    """Each table that is called, with the values of its argument at the frames."""
    physics = problem.physics
    curves = (entry.given for entry in equation_of(physics.whole).coefficients)
    inner = [
        *physics.nonlinear,
        *physics.terms.diffusion.values(),
        *physics.terms.velocity.values(),
    ]
    inner += [formula for formula in curves if isinstance(formula, Formula)]
    inner += [*problem.initial.parsed, *physics.signals.formulas]
    places = [(formula, slice(None)) for formula in inner]
    places += [
        (value, slice(-side, 1 - side or None)) for (side, _), value in physics.end_terms.items()
    ]
    calls = [(*call[1:], at) for formula, at in places for call in table_calls(formula)]
    names = state_variables(problem.plant.states)
    for frames in frames_in(record) if calls else ():
        for table, argument, at in calls:
            variables = dict(zip(names, frames.z[..., at].swapaxes(0, 1), strict=True))
            variables |= {
                "x": record.x[at],
                "t": frames.t[:, None],
                "l": np.array(problem.plant.length),
            }
            if argument.variables <= variables.keys():
                yield table, argument(**{name: variables[name] for name in argument.variables})


def warn_if_beyond_tables(problem: Problem, record: Record) -> None:
    if not any(isinstance(value, Lookup) for value in problem.physics.whole.parameters.values()):
        return
    reached: dict[Lookup, tuple[float, float]] = {}
    for table, values in _arguments(problem, record):
        low, high = reached.get(table, (np.inf, -np.inf))
        reached[table] = np.fmin(low, values.min()), np.fmax(high, values.max())
    for table, (low, high) in reached.items():
        first, last = table.points[[0, -1]]
        if max(first - low, high - last) > _SLACK * (last - first):
            warn(
                f"the table {table.name} runs from {first:.6g} to {last:.6g}, and this run takes "
                f"it from {low:.6g} to {high:.6g}; beyond its rows it keeps the nearest value"
            )
