"""Many runs through the one runner, with those that are alike stepped side by side first."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .kernels.codegen import LANES
from .resolution.choice import choose
from .result import reporting
from .runner import Request
from .space.discretisation import Discretisation
from .stepping.lanes import Lane, run_block, takes_lanes
from .stepping.march import March

BLOCK = LANES  # the number of runs that are stepped together


def prepared(request: Request) -> Request:
    """With its problem and its plan fixed, and with a lane if it can take one."""
    problem = request.problem()
    request = replace(request, problem=lambda: problem)
    settings = request.settings
    if settings.tolerance or not (settings.cells or settings.dt):
        return request  # which finds its own mesh and steps
    with reporting():
        choice = choose(problem, settings)
        space = Discretisation(problem, choice.plan)
        if takes_lanes(space):
            choice = choice._replace(finished=March(space, Lane))
    return replace(request, choice=choice)


def step_together(requests: Iterable[Request]) -> None:
    """Take the steps of those that have a lane. Each can then be run, to hand out its frames."""
    groups: dict[Any, list[Lane]] = defaultdict(list)
    for request in requests:
        run = request.choice and request.choice.finished
        if isinstance(run, March) and isinstance(run.solver, Lane):
            groups[run.solver.form].append(run.solver)
    for lanes in groups.values():
        for first in range(0, len(lanes), BLOCK):
            run_block(lanes[first : first + BLOCK])
