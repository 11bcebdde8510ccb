"""What every solver offers."""

from typing import Protocol

import numpy as np

from ..kernels.codegen import result_array
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from .feedback import Feedback

# About this many multiply-adds run between returns to Python, which is some tens of
# milliseconds. That is where Ctrl-C is noticed and progress is shown.
WORK_PER_BATCH = 1e9
_VALUES_PER_THREAD = 100_000  # with less of the state, a thread's share is not worth the wait


class Solver(Protocol):
    longest: float  # the most steps to ask for at once
    feedback: Feedback

    def __init__(self, space: Discretisation, legs: np.ndarray) -> None:
        """At the initial data, for a run that will take these legs."""

    @staticmethod
    def obstacle(problem: Problem) -> str:
        """What in the problem it does not support; empty if it supports all."""

    @staticmethod
    def cost(problem: Problem, plan: Plan) -> float:
        """In seconds, by a model: a measured time would make the numbers depend on the machine."""

    @staticmethod
    def finds_peaks(problem: Problem, plan: Plan) -> bool:
        """Whether it sees those between the early frames by itself, and needs no stops for them."""

    @property
    def inner_peaks(self) -> tuple[float, float]:
        """The largest ‖z‖ and |u_j| that it has seen within its legs, or zeros."""

    @property
    def effort(self) -> float:
        """Its work so far, over what `cost` assumed for the whole run, if that is more; else 1."""

    def start(self, space: Discretisation) -> None:
        """Take the initial data of this mesh, with all else in `memory` as it was at first."""

    def advance(self, legs: np.ndarray) -> Frames:
        """Take the first leg, and as many more as suit it.

        Returns a row for the end of each, with fixed ends taken as zero. Only those that save a
        frame have a row in z.
        """

    def memory(self) -> dict[str, np.ndarray]:
        """The arrays that change. Copying into them restores a state exactly."""

    def close(self) -> None:
        """Release threads."""


def useful_threads(most: int, values: int) -> int:
    """For a state of so many values."""
    return max(min(most, values // _VALUES_PER_THREAD), 1)


def rows_for(space: Discretisation, legs: np.ndarray) -> Frames:
    """What `advance` fills in, with the times in place."""
    problem = space.problem
    count = len(legs)
    # Where the input jumps at a frame, a level's z belongs to the input before, so it needs both.
    sides = 2 if space.plan.finest_cells and problem.input_may_jump else 1
    return Frames(
        t=legs["ends"],
        z=result_array(int(legs["saves"].sum()), problem.plant.states, space.plan.columns),
        norm=np.empty((count, problem.plant.states)),
        u=np.empty((count, sides * problem.law.inputs)),
        controller_state=np.empty((count, problem.law.states)),
        y=np.empty((count, problem.law.measured * problem.has_sensors)),
        departure=np.empty((count, 0)),
    )


def first_rows(rows: Frames, legs: np.ndarray, count: int) -> Frames:
    """Those of the first so many legs."""
    return rows.part(0, count)._replace(z=rows.z[: np.count_nonzero(legs["saves"][:count])])
