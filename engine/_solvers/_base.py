"""What a run needs of a solver."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from .._problem import Problem
from .._settings import Plan
from ..design._checks import Array
from ._mesh import Mesh

if TYPE_CHECKING:
    from ._loop import Feedback

# About this many multiply-adds run between returns to Python, which is some tens of
# milliseconds. That is where Ctrl-C is noticed and progress is shown.
WORK_PER_PIECE = 1e9


class Solver(ABC):
    feedback: "Feedback"
    longest: int  # the most steps to ask for at once

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.mesh = Mesh(problem.plant, plan.cells)

    def initial_values(self) -> Array:
        """[state, node], as given. Also sets `initial_norms`."""
        values = self.problem.initial(self.mesh.nodes)
        self.initial_norms = self.mesh.norms(values)
        return values

    @abstractmethod
    def advance(self, step: int, count: int, damped: bool) -> None:
        """Take `count` steps from step number `step`."""

    @abstractmethod
    def norms(self) -> Array:
        """The L² norm of each state, with Dirichlet ends taken as zero."""

    @abstractmethod
    def values(self) -> Array:
        """[state, saved position], with Dirichlet ends taken as zero."""

    @abstractmethod
    def memory(self) -> dict[str, np.ndarray]:
        """The arrays that change. Copying into them restores a state exactly."""

    def close(self) -> None:  # noqa: B027
        """Release threads."""

    def ticks(self, step: int, count: int, damped: bool) -> tuple[range, int]:
        """The half-step ticks at which solves start, and θ."""
        theta = 1 if damped else 2
        self.feedback.draw_noise(step, count)
        return range(2 * step, 2 * (step + count), theta), theta
