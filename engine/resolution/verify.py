"""`verify`: measure the error of a finished run by a second one."""

from collections.abc import Iterable
from dataclasses import replace

from ..run.physical import departures_in
from ..run.problem import Problem
from ..run.record import Frames, Record
from ..run.settings import Plan, most_cells
from ..space.discretisation import Discretisation
from .error import difference, plain_run
from .extrapolation import order_of
from .levels import Levels
from .narrow import unseen_error

_NEARLY_EVEN = 31  # halving an odd count from here on is off by under 10% in the estimate
_ROUGH_CELLS = 2**13  # a check on so many is still quick
_ROUGH_WORK = 2e8  # cells times steps: under a second


def verified_error(problem: Problem, plan: Plan, record: Record) -> float | None:
    """A run to a tolerance has a cautious estimate already. One twice as fine gives a sharp one."""
    plan = replace(plan, points=plan.saved_points, thinning=1)
    space = Discretisation(problem, plan)
    frames = departures_in(record, problem)
    if not plan.tolerance:
        return _plain_error(space, frames)
    if 2 * plan.cells > most_cells(problem.plant.states):
        return record.error_estimate
    finer = replace(plan, cells=2 * plan.cells, steps_per_frame=2 * plan.steps_per_frame)
    gap = difference(frames, Levels(problem, finer), problem)
    return gap / (1 - 0.5 ** order_of(problem, plan)) + unseen_error(space)


def _plain_error(space: Discretisation, frames: Iterable[Frames]) -> float:
    """Richardson's estimate for a second-order scheme, from a run at half the resolution.

    The resolution is doubled where it cannot be halved evenly, and for rough data, whose error is
    only roughly a multiple of h².
    """
    problem = space.problem
    plan = space.plan
    coarse = replace(plan, cells=plan.cells // 2, steps_per_frame=plan.steps_per_frame // 2)
    is_even = all(n % 2 == 0 or n >= _NEARLY_EVEN for n in (plan.cells, plan.steps_per_frame))
    fits = is_even and coarse.dt <= problem.longest_step and coarse.cells > problem.modes.count + 1
    if fits and not Discretisation(problem, coarse).is_rough:
        return difference(frames, plain_run(problem, coarse), problem) / 3
    fine = replace(plan, cells=2 * plan.cells, steps_per_frame=2 * plan.steps_per_frame)
    if space.is_rough:  # a feature that two close meshes both lump would go unseen
        thinnest = min(
            entry.features.narrowest()[0] for entry in problem.physics.equation.diffusion
        )
        wanted = max(min(32 * plan.cells, _ROUGH_CELLS), 4 * problem.plant.length / thinnest)
        fine = replace(
            fine, cells=max(fine.cells, int(min(wanted, _ROUGH_WORK / fine.steps, 2**18)))
        )
    return difference(frames, plain_run(problem, fine), problem) * 4 / 3
