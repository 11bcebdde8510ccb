"""The settings of a run, and their limits."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from ..design.base import Array, InputError
from ..design.base import checks as check
from .clock import Clock, Grading, Times, is_word

SolverName = Literal["auto", "grid", "eigenbasis", "adaptive"]
# Of a run's error as a function of h and dt: it has an expansion in them, or it has only the
# leading term of one, or not even that.
Smoothness = Literal["smooth", "kinked", "rough"]
MAX_CELLS = 2**24  # a run of three states then takes several GiB
MAX_COEFFICIENTS = 2**28  # cells·m², the size of the largest work array
MAX_STEPS = 10**10  # hours on the smallest grid, so more is a slip of the pen
DEFAULT_FRAMES = 201  # smooth in a picture, and at round times
MAX_FRAMES = 10**6  # the frames' norms and inputs are held in memory
MAX_OUTPUT_BYTES = 16 * 2**30  # a larger result could not be loaded on most machines
MAX_THREADS = 256  # more than a machine has cores
DEFAULT_TOLERANCE = 1e-4  # below what a picture or a model can tell apart
LEAST_TOLERANCE = 1e-9  # round-off leaves about a tenth of this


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
            if (cells is None) != (dt is None):
                given = "cells" if cells is not None else "dt"
                raise InputError(
                    "tolerance",
                    f"chooses cells and dt, so it cannot go with {given} alone; give both, for it "
                    "to start from, or neither",
                )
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
        settings.require_within_limit(states * settings.points)
        if settings.dt is not None:
            settings.require_few_steps(settings.dt, "dt")
        return settings

    @property
    def frame(self) -> float:
        """The mean time between frames."""
        return self.t_end / (self.frames - 1)

    def require_within_limit(self, values_per_frame: int) -> None:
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
    """Settings with every choice made.

    With a tolerance, the run has three *levels*: this resolution, half of it, and a quarter.
    """

    t_end: float
    cells: int
    steps_per_frame: int
    frames: int
    points: int
    solver: str
    threads: int | None
    saved: Times | None = None
    reason: str = ""  # for the solver
    unchecked: str = ""  # why a run at default settings has no error estimate
    seeks_peaks: bool = True  # by reading the norms between the early frames
    tolerance: float | None = None
    grading: Grading | None = field(default=None, compare=False, repr=False)
    smoothness: Smoothness = "rough"
    thinning: int = 1  # every so many of the points is saved
    finest_cells: int = 0  # where this is a level, which gives z on its nodes

    @classmethod
    def of(cls, settings: Settings, cells: int, steps_per_frame: int) -> "Plan":
        return cls(
            t_end=settings.t_end,
            cells=cells,
            steps_per_frame=steps_per_frame,
            frames=settings.frames,
            points=settings.points,
            solver=settings.solver,
            threads=settings.threads,
            saved=settings.times,
        )

    @property
    def steps(self) -> int:
        """Where all are of the length `dt`."""
        return self.steps_per_frame * (self.frames - 1)

    @property
    def dt(self) -> float:
        return self.saved.frame / self.steps_per_frame if self.saved else self.t_end / self.steps

    @property
    def refinement(self) -> int:
        """Into how many each step of the grading is divided."""
        return self.steps_per_frame // self.grading.steps_per_frame if self.grading else 1

    @property
    def total_steps(self) -> int:
        return (
            self.refinement * int(self.grading.counts.sum()) if self.grading else self.clock.total
        )

    @property
    def extrapolates(self) -> bool:
        return self.smoothness != "rough"

    @property
    def saved_points(self) -> int:
        return (self.points - 1) // self.thinning + 1

    @property
    def columns(self) -> int:
        """Of the z that a solver gives."""
        return self.cells + 1 if self.finest_cells else self.points

    @cached_property
    def times(self) -> Array:
        if self.saved:
            return np.array(self.saved.values)
        times = np.arange(self.frames) * (self.t_end / (self.frames - 1))
        times[-1] = self.t_end
        return times

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.dt, self.steps_per_frame, self.frames, self.saved)

    def table(self) -> dict[str, Any]:
        """As arguments that repeat the run."""
        names = ("t_end", "cells", "dt", "frames", "points", "solver")
        table = {name: getattr(self, name) for name in names}
        table["points"] = self.saved_points
        if self.tolerance:
            table["tolerance"] = self.tolerance
        if self.saved:
            table["times"] = self.saved.label
        return table

    def remarks(self) -> dict[str, Any]:
        """What a result's summary needs beside `table`."""
        remarks: dict[str, Any] = {"reason": self.reason, "unchecked": self.unchecked}
        if self.tolerance:
            remarks |= {"cells": self.cells, "dt": self.dt, "extrapolates": self.extrapolates}
        return {name: value for name, value in remarks.items() if value != ""}


def steps_within(interval: float, dt: float) -> int:
    """The fewest steps no longer than `dt`. Round-off in the ratio adds none."""
    return max(1, math.ceil(interval / dt * (1 - 1e-12)))


def most_cells(states: int) -> int:
    return min(MAX_CELLS, MAX_COEFFICIENTS // states**2)
