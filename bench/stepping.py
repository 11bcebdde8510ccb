"""Solvers set up and ready to step, so that a step can be timed alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rdcascade.kernels.feedback import CRANK_NICOLSON, DAMPED
from rdcascade.run.problem import Problem
from rdcascade.run.settings import Plan
from rdcascade.space.discretisation import Discretisation
from rdcascade.stepping.schedule import even_legs
from rdcascade.stepping.solvers import SOLVERS

from .baseline import CrankNicolson
from .suite.cases import INITIAL, initial_values, paper_loop

_STEPS = 10**5  # to t = 1: short enough that no timing runs into underflow


def product(
    cells: int,
    steps: int,
    solver: str = "grid",
    threads: int | None = 1,
    actual: Any = None,
    loop: Any = None,
    signals: Any = None,
) -> Callable[[], Any]:
    """A function that takes `steps` steps of a loop (by default the paper's), one by one."""
    plant, controller = loop or paper_loop()
    problem = Problem.read(plant, controller, INITIAL, actual, signals)
    plan = Plan(
        t_end=1.0,
        cells=cells,
        steps_per_frame=_STEPS,
        frames=2,
        points=513,
        solver=solver,
        threads=threads,
    )
    start = even_legs(plan.clock, DAMPED, np.array([0]), np.array([2]))
    # The eigenbasis takes powers of the step only for legs that it is told of.
    engine = SOLVERS[solver](Discretisation(problem, plan), start)
    engine.advance(start)
    legs = even_legs(plan.clock, CRANK_NICOLSON, np.array([2]), np.array([2 + steps]))
    return partial(engine.advance, legs)


def baseline(cells: int, steps: int) -> Callable[[], Any]:
    scheme = CrankNicolson(*paper_loop(), cells, 1 / _STEPS)
    z = initial_values(scheme.x).T.ravel()
    return lambda: scheme.advance(z, steps)
