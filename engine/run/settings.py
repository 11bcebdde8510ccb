"""The settings of a run, and their limits."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from ..design.base import Array, InputError
from ..design.base import checks as check
from .clock import Clock, Times, is_word

SolverName = Literal["auto", "grid", "eigenbasis", "adaptive"]
MAX_CELLS = 2**24
MAX_COEFFICIENTS = 2**28  # cells·m², the size of the largest work array
MAX_STEPS = 10**10
DEFAULT_FRAMES, MAX_FRAMES = 201, 10**6
MAX_OUTPUT_BYTES = 16 * 2**30
MAX_THREADS = 256
LEAST_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A scenario's [simulation] table without the data. None stands for "choose it"."""

    t_end: float
    cells: int | None
    dt: float | None
    frames: int
    points: int
    solver: str
    threads: int | None
    tolerance: float | None
    times: Times | None = None

    @classmethod
    def read(
        cls,
        states: int,
        *,
        t_end: Any = None,
        cells: Any = None,
        dt: Any = None,
        frames: Any = None,
        points: Any = 513,
        solver: Any = "auto",
        threads: Any = None,
        tolerance: Any = None,
        times: Any = None,
    ) -> "Settings":
        if tolerance is not None:
            if cells is not None or dt is not None:
                given = "cells" if cells is not None else "dt"
                raise InputError("tolerance", f"chooses cells and dt, so it cannot go with {given}")
            if not LEAST_TOLERANCE <= (tolerance := check.positive(tolerance, "tolerance")) < 1:
                raise InputError(
                    "tolerance", f"must lie from {LEAST_TOLERANCE:g} up to 1, got {tolerance:g}"
                )
        t_end, frames, saved = _timing(t_end, frames, times)
        settings = cls(
            t_end=t_end,
            times=saved,
            cells=None if cells is None else check.whole(cells, "cells", 2, most_cells(states)),
            dt=None if dt is None else check.positive(dt, "dt"),
            frames=frames,
            points=check.whole(points, "points", 2, MAX_CELLS + 1),
            solver=check.keyword(solver, "solver", get_args(SolverName)),
            threads=None if threads is None else check.whole(threads, "threads", 1, MAX_THREADS),
            tolerance=tolerance,
        )
        settings.require_room(states * settings.points)
        if settings.dt is not None:
            settings.require_few_steps(settings.dt, "dt")
        return settings

    def require_room(self, values_per_frame: int) -> None:
        if (size := 8 * self.frames * values_per_frame) > MAX_OUTPUT_BYTES:
            raise InputError(
                "frames",
                f"{self.frames:,} frames of {self.points:,} points take {size / 2**30:,.0f} GiB, "
                f"past the limit of {MAX_OUTPUT_BYTES // 2**30} GiB; save fewer frames or points",
            )

    def require_few_steps(self, dt: float, key: str) -> None:
        if self.t_end / dt > MAX_STEPS:
            raise InputError(
                key,
                f"t_end = {self.t_end:g} with dt = {dt:.3g} takes {self.t_end / dt:.3g} steps, "
                f"past the limit of {MAX_STEPS:.0e}",
            )


def _timing(t_end: Any, frames: Any, times: Any) -> tuple[float, int, Times | None]:
    is_listed = times is not None and not is_word(times)
    if t_end is None and not is_listed:
        raise InputError("t_end", "is missing")
    end = check.positive(check.vector(times, "times").max() if t_end is None else t_end, "t_end")
    count = check.whole(DEFAULT_FRAMES if frames is None else frames, "frames", 2, MAX_FRAMES)
    if times is None:
        return end, count, None
    saved = Times.read(times, end, count)
    if len(saved.values) > MAX_FRAMES:
        raise InputError("times", f"{len(saved.values):,} is past the limit of {MAX_FRAMES:,}")
    if frames is not None and count != len(saved.values):
        raise InputError("times", "a list stands in place of frames, so it cannot go with frames")
    return end, len(saved.values), saved


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Settings with every choice made."""

    t_end: float
    cells: int
    steps_per_frame: int
    frames: int
    points: int
    solver: str
    threads: int | None
    saved: Times | None = None
    seeks_peaks: bool = True  # by cutting the early frames into pieces
    batches: bool = True  # whether one piece may reach many frames
    # With a tolerance, the run is made at this resolution, at half and at a quarter of it.
    tolerance: float | None = None
    extrapolates: bool = False
    takes_limit: bool = False  # whether the limit of those runs is had in closed form

    @property
    def steps(self) -> int:
        return self.steps_per_frame * (self.frames - 1)

    @property
    def dt(self) -> float:
        return self.saved.frame / self.steps_per_frame if self.saved else self.t_end / self.steps

    @property
    def times(self) -> Array:
        return (
            np.array(self.saved.values) if self.saved else np.linspace(0, self.t_end, self.frames)
        )

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.dt, self.steps_per_frame, self.frames, self.saved)

    def first(self, frames: int) -> "Plan":
        """The same run, cut short."""
        if not self.saved:
            return replace(self, frames=frames, t_end=self.t_end * (frames - 1) / (self.frames - 1))
        saved = Times(self.saved.values[:frames], self.saved.frame)
        return replace(self, frames=frames, t_end=saved.values[-1], saved=saved)

    @classmethod
    def of_table(cls, table: dict[str, Any], threads: int | None) -> "Plan":
        steps = steps_within(table["t_end"] / (table["frames"] - 1), table["dt"])
        kept = {item.name: table[item.name] for item in fields(cls) if item.name in table}
        saved = (
            Times.read(table["times"], table["t_end"], table["frames"])
            if "times" in table
            else None
        )
        return cls(steps_per_frame=steps, threads=threads, saved=saved, **kept)

    def table(self) -> dict[str, Any]:
        """As arguments that repeat the run."""
        names = (
            "t_end",
            *(["tolerance"] if self.tolerance else ["cells", "dt"]),
            "frames",
            "points",
            "solver",
        )
        times = {"times": self.saved.label} if self.saved else {}
        return {name: getattr(self, name) for name in names} | times

    def chosen(self) -> dict[str, Any]:
        """What `table` leaves out."""
        names = ("cells", "dt", "extrapolates", "takes_limit") if self.tolerance else ()
        return {name: getattr(self, name) for name in names}


def steps_within(interval: float, dt: float) -> int:
    """The fewest steps no longer than `dt`. Round-off in the ratio adds none."""
    return max(1, math.ceil(interval / dt * (1 - 1e-12)))


def most_cells(states: int) -> int:
    return min(MAX_CELLS, MAX_COEFFICIENTS // states**2)
