"""The saved times, and the steps between them."""

from typing import Any, NamedTuple

import numpy as np

from ..design.base import Array, InputError, note
from ..design.base import checks as check

_LOG_RANGE = 1000.0  # of the gaps between times that are dense early on


class Times(NamedTuple):
    """Saved times that are not equally spaced."""

    values: tuple[float, ...]
    frame: float  # their mean gap
    is_log: bool = False

    @classmethod
    def read(cls, given: Any, t_end: float, frames: int) -> "Times":
        if is_word(given):
            check.keyword(given, "times", ["log"])
            values = np.expm1(np.linspace(0, np.log(_LOG_RANGE), frames))
            return cls(tuple((values / values[-1] * t_end).tolist()), t_end / (frames - 1), True)
        values = check.vector(given, "times")
        is_repeat = np.abs(np.diff(values)) <= 1e-12 * values[1:]  # but for round-off
        values = values[np.append(True, ~is_repeat)]
        if (stalls := np.diff(values) < 0).any():
            i = stalls.argmax()
            raise InputError("times", f"must rise, but {values[i + 1]:g} follows {values[i]:g}")
        if values[0] < 0 or values[-1] > t_end * (1 + 1e-12):
            raise InputError(
                "times",
                f"must lie from 0 to t_end = {t_end:g}; they run from {values[0]:g} to "
                f"{values[-1]:g}",
            )
        if (values[values > 0] < 1e-20 * t_end).any():
            raise InputError("times", "the first after 0 must be at least 1e-20 of t_end")
        inner = values[(values > 0) & (values < t_end * (1 - 1e-12))].tolist()
        if len(inner) + 2 > len(values):
            note("times: 0 and t_end are saved too")
        return cls((0.0, *inner, t_end), t_end / (len(inner) + 1))

    @property
    def label(self) -> str | list[float]:
        return "log" if self.is_log else list(self.values)


def is_word(times: Any) -> bool:
    """Whether `times` is a keyword, known or not, rather than numbers."""
    return isinstance(times, str) and times.strip().isalpha()


class Clock:
    """The steps of a plain run. Each gap takes equally many, or a multiple of that if it is long.

    Steps are numbered from the start, and the methods take numbers or arrays of them.
    """

    def __init__(self, dt: float, steps_per_frame: int, frames: int, times: Times | None) -> None:
        self.dt = dt
        self.is_even = times is None
        self._multiples = np.ones(frames - 1, dtype=int)
        if times:
            self._times = np.array(times.values)
            self._multiples = np.ceil(np.diff(self._times) / times.frame * (1 - 1e-9)).astype(int)
        self.marks = np.append(0, self._multiples.cumsum()) * steps_per_frame  # of the frames
        self.total = int(self.marks[-1])

    def time(self, step: Any) -> Any:
        return step * self.dt if self.is_even else np.interp(step, self.marks, self._times)

    def half_step(self, step: Any) -> Any:
        return 2.0 * step if self.is_even else in_half_steps(self.time(step), self.dt)

    def steps_at(self, times: Any) -> Any:
        """With fractions."""
        return times / self.dt if self.is_even else np.interp(times, self._times, self.marks)

    def length(self, step: int) -> float:
        if self.is_even:
            return self.dt
        k = int(self.marks.searchsorted(step, "right")) - 1
        return float((self._times[k + 1] - self._times[k]) / (self.marks[k + 1] - self.marks[k]))

    def outgrowing(self) -> np.ndarray:
        """The uneven frames after which the steps are too long for the waves still alive."""
        return np.flatnonzero(np.diff(self._times) > self._times[:-1] * self._multiples)


class Grading(NamedTuple):
    """The steps of a run to a tolerance, at their coarsest. Each level divides them further."""

    steps_per_frame: int  # where nothing calls for more
    knots: Array  # the times between which the steps are equal
    counts: np.ndarray  # of the steps from each knot to the next
    is_frame: np.ndarray  # for each knot but the first, which is one
    is_damped: np.ndarray  # whether the first steps from a knot are
    is_jump: np.ndarray  # whether something jumps at a knot


def in_half_steps(time: Any, dt: float) -> Any:
    """In half steps, and whole where round-off alone says otherwise."""
    half_steps = 2 * time / dt
    whole = np.rint(half_steps)
    return np.where(np.abs(half_steps - whole) < 1e-9 * half_steps, whole, half_steps)[()]
