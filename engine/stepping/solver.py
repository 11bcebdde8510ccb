"""What every solver offers."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..design.base import Array
from ..run.record import Frames
from .schedule import Piece

if TYPE_CHECKING:
    from .feedback import Feedback

# About this many multiply-adds run between returns to Python, which is some tens of
# milliseconds. That is where Ctrl-C is noticed and progress is shown.
WORK_PER_PIECE = 1e9
_VALUES_PER_THREAD = 100_000  # with less of the state, a thread's share is not worth the wait


class Solver(Protocol):
    longest: int  # the most steps to ask for at once

    @property
    def feedback(self) -> "Feedback": ...

    @property
    def inner_peaks(self) -> tuple[float, float]:
        """The largest ‖z‖ and |u_j| that it has seen within its pieces, or zeros."""

    @property
    def tries(self) -> float:
        """How many steps of its own choice it has tried; zero if it takes those given."""

    def advance(self, step: int, piece: Piece) -> None:
        """Take the piece's steps, from step number `step`."""

    def early_peaks(self) -> tuple[float, float] | None:
        """The peaks between the early frames, if there is a quicker way to them than stopping."""

    def leap_frames(self, piece: Piece, most: int) -> Frames | None:
        """Take a frame's piece many times at once, if that is quicker. Times are left out."""

    def norms(self) -> Array:
        """The L² norm of each state, with fixed ends taken as zero."""

    def values(self) -> Array:
        """[state, saved position], with fixed ends taken as zero."""

    def memory(self) -> dict[str, np.ndarray]:
        """The arrays that change. Copying into them restores a state exactly."""

    def close(self) -> None:
        """Release threads."""


def useful_threads(most: int, values: int) -> int:
    """For a state of so many values."""
    return max(min(most, values // _VALUES_PER_THREAD), 1)
