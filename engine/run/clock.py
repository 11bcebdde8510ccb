"""The saved times, and the steps between them."""

from typing import Any, NamedTuple

import numpy as np

from ..design.base import InputError, note
from ..design.base import checks as check

_LOG_RANGE = 1000.0  # of the gaps between times that are dense early on


class Times(NamedTuple):
    """Saved times that are not equally spaced."""

    values: tuple[float, ...]
    frame: float  # their mean gap, which stays as it is when a trial cuts them short
    is_log: bool = False

    @classmethod
    def read(cls, given: Any, t_end: float, frames: int) -> "Times":
        if is_word(given):
            check.keyword(given, "times", ["log"])
            values = np.expm1(np.linspace(0, np.log(_LOG_RANGE), frames))
            return cls(tuple((values / values[-1] * t_end).tolist()), t_end / (frames - 1), True)
        values = check.vector(given, "times")
        for i in np.flatnonzero(np.diff(values) <= 1e-12 * values[1:])[:1]:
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
    """Counts steps. Each gap takes `steps_per_frame` equal ones, or a multiple of that if long."""

    def __init__(self, dt: float, steps_per_frame: int, frames: int, times: Times | None) -> None:
        self.dt, self._frame, self.is_even = dt, steps_per_frame, times is None
        self.total = steps_per_frame * (frames - 1)
        if times:
            self._times = np.array(times.values)
            self._multiples = np.ceil(np.diff(self._times) / times.frame * (1 - 1e-9)).astype(int)
            self._marks = np.append(0, np.cumsum(self._multiples)) * steps_per_frame
            self.total = int(self._marks[-1])

    def frame(self, step: int) -> int:
        """The last that has been reached."""
        return (
            step // self._frame
            if self.is_even
            else int(self._marks.searchsorted(step, "right")) - 1
        )

    def mark(self, frame: int) -> int:
        """Its step."""
        return frame * self._frame if self.is_even else int(self._marks[frame])

    def time(self, step: int) -> float:
        if self.is_even:
            return step * self.dt
        return float(np.interp(step, self._marks, self._times))

    def tick(self, step: int) -> float:
        return 2.0 * step if self.is_even else in_ticks(self.time(step), self.dt)

    def steps_at(self, times: Any) -> Any:
        """With fractions."""
        return times / self.dt if self.is_even else np.interp(times, self._times, self._marks)

    def length(self, step: int) -> float:
        if self.is_even:
            return self.dt
        k = self.frame(step)
        return float(np.diff(self._times[k : k + 2])[0] / np.diff(self._marks[k : k + 2])[0])

    def outgrows(self, frame: int) -> bool:
        """Whether the steps after it are too long for the waves that are still alive."""
        start, stop = self._times[frame : frame + 2]
        return bool(stop - start > start * self._multiples[frame])


def in_ticks(time: float, dt: float) -> float:
    """In half steps, and whole where round-off alone says otherwise."""
    ticks = 2 * time / dt
    return float(round(ticks)) if abs(ticks - round(ticks)) < 1e-9 * ticks else ticks
