"""Which solver a plan takes, and why."""

from dataclasses import replace

import numpy as np

from ..design.base import InputError
from ..run.problem import Problem
from ..run.settings import Plan
from ..stepping.solvers import SOLVERS
from ..stepping.stiffness import ROUGH, may_adapt, stiffness
from .extrapolation import most_round_off

_ROUND_OFF_SHARE = 0.3  # of a tolerance, that the grid's round-off may take
_TRIFLE = 4e-3  # modelled seconds, which are not worth that round-off where no estimate tells of it
_QUICKEST = "the quickest"
_EXACTER = "its round-off is the least"


def require_support(problem: Problem, asked: str) -> None:
    needed = problem.physics.obstacle
    if needed and (obstacle := SOLVERS["adaptive"].obstacle(problem)):
        raise InputError(
            "solver", f"only the adaptive one takes {needed}, and that cannot take {obstacle}"
        )
    if asked != "auto" and (obstacle := SOLVERS[asked].obstacle(problem)):
        other = "adaptive" if needed else "grid"
        raise InputError("solver", f'{asked} cannot take {obstacle}; use "{other}" or "auto"')


def adapted(plan: Plan, cause: str) -> Plan:
    return replace(plan, solver="adaptive", reason=cause)


def with_solver(problem: Problem, plan: Plan, asked: str) -> Plan:
    """The one asked for, or else the quickest that takes the given steps."""
    if asked != "auto":
        return replace(plan, solver=asked, reason="as asked")
    if obstacle := SOLVERS["grid"].obstacle(problem):
        return adapted(plan, f"it alone takes {obstacle}")
    if obstacle := SOLVERS["eigenbasis"].obstacle(problem):
        return replace(plan, solver="grid", reason=f"eigenbasis cannot take {obstacle}")
    on_grid = replace(plan, solver="grid", reason=_QUICKEST)
    if plan.tolerance and most_round_off(problem, on_grid) > _ROUND_OFF_SHARE * plan.tolerance:
        return replace(plan, solver="eigenbasis", reason=_EXACTER)
    # A sampled law with sensors stays on the grid, to give a `Stepper`'s very numbers.
    is_like_a_stepper = problem.has_sensors and problem.physics.transmission.sample_period
    costs = [SOLVERS[name].cost(problem, plan) for name in ("grid", "eigenbasis")]
    if is_like_a_stepper or costs[0] < costs[1] - _TRIFLE * (
        not plan.tolerance and not problem.has_sensors
    ):
        return on_grid
    return replace(
        on_grid, solver="eigenbasis", reason=_QUICKEST if costs[1] < costs[0] else _EXACTER
    )


def unless_stiff(problem: Problem, plan: Plan) -> Plan:
    """The adaptive solver, if the data makes the terms too fast for steps that are fixed."""
    if plan.solver != "grid" or not may_adapt(problem):
        return plan
    data = problem.departure_at(np.linspace(0, problem.plant.length, 65))
    if stiffness(problem.physics, np.zeros(1), data[None], ROUGH / plan.dt).any():
        return adapted(plan, "the nonlinear terms are too stiff for explicit steps from the start")
    return plan
