"""The settings of a run, and their limits."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..design.base import Array, InputError
from ..design.base import checks as check

SolverName = Literal["auto", "grid", "eigenbasis"]
MAX_CELLS = 2**24
MAX_COEFFICIENTS = 2**28  # cells·m², the size of the largest work array
MAX_STEPS = 10**10
MAX_FRAMES = 10**6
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

    @classmethod
    def read(
        cls,
        states: int,
        *,
        t_end: Any,
        cells: Any = None,
        dt: Any = None,
        frames: Any = 201,
        points: Any = 513,
        solver: Any = "auto",
        threads: Any = None,
        tolerance: Any = None,
    ) -> "Settings":
        if tolerance is not None:
            if cells is not None or dt is not None:
                given = "cells" if cells is not None else "dt"
                raise InputError("tolerance", f"chooses cells and dt, so it cannot go with {given}")
            if not LEAST_TOLERANCE <= (tolerance := check.positive(tolerance, "tolerance")) < 1:
                raise InputError(
                    "tolerance", f"must lie from {LEAST_TOLERANCE:g} up to 1, got {tolerance:g}"
                )
        most_cells = min(MAX_CELLS, MAX_COEFFICIENTS // states**2)
        settings = cls(
            t_end=check.positive(t_end, "t_end"),
            cells=None if cells is None else check.whole(cells, "cells", 2, most_cells),
            dt=None if dt is None else check.positive(dt, "dt"),
            frames=check.whole(frames, "frames", 2, MAX_FRAMES),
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
        return self.t_end / self.steps

    @property
    def times(self) -> Array:
        return np.linspace(0, self.t_end, self.frames)

    @classmethod
    def of_table(cls, table: dict[str, Any], threads: int | None) -> "Plan":
        steps = steps_within(table["t_end"] / (table["frames"] - 1), table["dt"])
        kept = {name: value for name, value in table.items() if name not in ("initial", "dt")}
        return cls(steps_per_frame=steps, threads=threads, **kept)

    def table(self) -> dict[str, Any]:
        """As arguments that repeat the run."""
        names = (
            "t_end",
            *(["tolerance"] if self.tolerance else ["cells", "dt"]),
            "frames",
            "points",
            "solver",
        )
        return {name: getattr(self, name) for name in names}

    def chosen(self) -> dict[str, Any]:
        """What `table` leaves out."""
        names = ("cells", "dt", "extrapolates", "takes_limit") if self.tolerance else ()
        return {name: getattr(self, name) for name in names}


def steps_within(interval: float, dt: float) -> int:
    """The fewest steps no longer than `dt`. Round-off in the ratio adds none."""
    return max(1, math.ceil(interval / dt * (1 - 1e-12)))


def most_cells(states: int) -> int:
    return min(MAX_CELLS, MAX_COEFFICIENTS // states**2)
