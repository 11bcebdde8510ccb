"""The growth rate of a run's linear part, for judging its outcome."""

from dataclasses import replace

from ..design.analysis import MAX_LOOP_SIZE, modelled_growth
from ..design.base import one_blas_thread
from ..run.problem import Problem


def linear_growth(problem: Problem) -> tuple[float, float] | None:
    """The rate and its uncertainty; None where it cannot be had quickly."""
    physics = problem.physics
    if physics.obstacle:
        return None
    with one_blas_thread():
        if not physics.equation.irregularity and problem.uniform_growth is not None:
            return problem.uniform_growth, 0.0
        if problem.law.measured + problem.law.inputs > MAX_LOOP_SIZE // 2:
            return None
        system = problem.system
        if physics.differences(problem.plant):
            system = replace(system, plant=physics.plant)
        return modelled_growth(system, problem.law, problem.timing)
