"""Two ways to compute one scheme, behind one seam."""

import numpy as np

from .._problem import Problem
from .._settings import Plan
from ..design import InputError
from ._base import Solver


def make_solver(problem: Problem, plan: Plan) -> Solver:
    from ._eigenbasis import EigenbasisSolver
    from ._grid import GridSolver

    try:
        return (GridSolver if plan.solver == "grid" else EigenbasisSolver)(problem, plan)
    except np.linalg.LinAlgError:
        raise InputError(
            "dt", f"a step of {plan.dt:g} makes the scheme singular; shorten it"
        ) from None
