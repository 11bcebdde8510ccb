"""Drive a solver along the legs of a run."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..design.base import Array, InputError
from ..kernels.codegen import SOURCE_DIGEST
from ..run.errors import DivergenceError, RunError
from ..run.record import Frames
from ..run.version import VERSION
from ..space.discretisation import Discretisation
from .end_values import EndValues
from .schedule import legs_of
from .solver import Solver, first_rows
from .solvers import SOLVERS

BATCH_VALUES = 2**20  # of the frames that one call of a solver may reach


class Progress(NamedTuple):
    """Where a batch of a run has ended."""

    share: float  # of the run that is done
    peaks: tuple[float, float]  # the largest ‖z‖ and |u_j| that it saw
    frames: Frames | None  # those that it reached
    number: int  # of the first of those


class Run(Protocol):
    """A simulation in progress. Iterating takes it to the end, a short batch at a time."""

    def __iter__(self) -> Iterator[Progress]: ...

    @property
    def identity(self) -> str:
        """What must be the same for `restore` to give the numbers of an unbroken run."""

    @property
    def error_estimate(self) -> float | None:
        """Once it has ended."""

    def memory(self) -> dict[str, np.ndarray]:
        """All that a later run needs to go on from here."""

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        """Go on from a `memory`, unless it does not fit or would skip a frame."""


def peaks_in(frames: Frames) -> tuple[float, float]:
    norm = np.hypot.reduce(frames.norm, axis=1).max(initial=0)
    return float(norm), float(np.abs(frames.u).max(initial=0))


def finite_rows(*arrays: Array) -> int:
    """How many rows are finite in all of them, from the first on."""
    finite = [np.isfinite(array).all(axis=tuple(range(1, array.ndim))) for array in arrays]
    return int(np.append(np.all(finite, axis=0), False).argmin())


def copy_into(memory: dict[str, np.ndarray], saved: dict[str, np.ndarray]) -> None:
    """All of it, or else nothing."""
    if all(name in saved and saved[name].shape == array.shape for name, array in memory.items()):
        for name, array in memory.items():
            array[...] = saved[name]


class March:
    """A run at one resolution."""

    error_estimate = None

    def __init__(self, space: Discretisation, kind: type[Solver] | None = None) -> None:
        self.space = space
        self.problem = space.problem
        self.plan = space.plan
        kind = kind or SOLVERS[self.plan.solver]
        cut = self.plan
        if cut.seeks_peaks and kind.finds_peaks(self.problem, cut):
            cut = replace(cut, seeks_peaks=False)
        self._legs = legs = legs_of(self.problem, cut)
        try:
            self.solver = kind(space, legs)
        except np.linalg.LinAlgError:
            raise InputError(
                "dt", f"a step of {self.plan.dt:g} makes the scheme singular; shorten it"
            ) from None
        # Before each leg, and after the last.
        self._steps, self._frames = np.zeros((2, len(legs) + 1))
        legs["steps"].cumsum(out=self._steps[1:])
        legs["saves"].cumsum(out=self._frames[1:])
        self._place = np.zeros(2, dtype=int)  # the next leg, and how many of its steps are taken
        self._ends = EndValues(space)
        self.failure: RunError | None = None  # why it cannot go on

    @property
    def frames_done(self) -> int:
        return int(self._frames[self._place[0]])

    @property
    def _steps_done(self) -> float:
        return self._steps[self._place[0]] + self._place[1]

    @property
    def share(self) -> float:
        return float(self._steps_done / self._steps[-1])

    @property
    def is_near_a_frame(self) -> bool:
        """Whether the next is within one batch."""
        leg = self._frames.searchsorted(self.frames_done + 1)
        return bool(self._steps[leg] - self._steps_done <= self.solver.longest)

    def __iter__(self) -> Iterator[Progress]:
        try:
            while self.frames_done < self.plan.frames:
                yield self.take(self.plan.frames)
                if self.failure:
                    raise self.failure
        finally:
            self.solver.close()

    def _next_legs(self, frames: int) -> np.ndarray:
        """One batch. A leg that is too long for one is taken in parts."""
        first, taken = self._place.tolist()
        law = self.problem.law
        row = law.inputs + law.states + law.measured * self.problem.has_sensors + 1
        most = max(BATCH_VALUES // (self.problem.plant.states * self.plan.columns + row), 1)
        end = min(
            self._steps.searchsorted(self._steps_done + self.solver.longest, "right") - 1,
            self._frames.searchsorted(min(frames, self.frames_done + most)),
            first + max(BATCH_VALUES // row, 1),
        )
        if end > first and not taken:
            return self._legs[first:end]
        part = self._legs[first : first + 1].copy()
        steps = part["steps"][0]
        stop = min(taken + self.solver.longest, steps)
        for begin, close in (("start", "stop"), ("begins", "ends")):
            origin = part[begin][0]
            each = (part[close][0] - part[begin][0]) / steps
            part[begin] = origin + taken * each
            if stop < steps:
                part[close] = origin + stop * each
                part["saves"] = 0
        part["steps"] = stop - taken
        return part

    def take(self, frames: int) -> Progress:
        """One batch, which stops when so many frames are done. It may leave a `failure`."""
        number = self.frames_done
        legs = self._next_legs(frames)
        with np.errstate(all="ignore"):
            try:
                rows = self.solver.advance(legs)
                legs = legs[: len(rows.t)]
                self.solver.feedback.require_solved(rows.t[-1])
            except RunError as error:
                self.failure = error
                return Progress(self.share, (0.0, 0.0), None, number)
            self._ends.add_to_norms(rows)
            if not number:
                rows.norm[0] = self.space.start.norms
            if not np.isfinite(sum(peaks := peaks_in(rows))):
                sound = min(finite_rows(np.hypot.reduce(rows.norm, axis=1), rows.u), len(legs) - 1)
                self.failure = self._divergence(legs[sound])
                rows = first_rows(rows, legs, sound)
                legs = legs[:sound]
                peaks = peaks_in(rows)
        self._move_past(legs)
        inner = self.solver.inner_peaks
        peaks = max(peaks[0], inner[0]), max(peaks[1], inner[1])
        saved = self._saved(rows, legs, number) if len(rows.z) else None
        return Progress(self.share, peaks, saved, number)

    def _move_past(self, legs: np.ndarray) -> None:
        first, taken = self._place.tolist()
        if len(legs) == 1 and taken + legs["steps"][0] < self._legs["steps"][first]:
            self._place[1] += int(legs["steps"][0])
        elif len(legs):
            self._place[:] = first + len(legs), 0

    def _saved(self, rows: Frames, legs: np.ndarray, number: int) -> Frames:
        chosen = legs["saves"].nonzero()[0]
        times = self.plan.times[number : number + len(chosen)]
        frames = Frames(times, rows.z, *(array.take(chosen, axis=0) for array in rows[2:]))
        self._ends.put_into(frames)
        if not number and not self.plan.finest_cells:
            frames.z[0] = self.problem.departure_at(
                np.linspace(0, self.problem.plant.length, self.plan.points)
            )
        return frames

    def _divergence(self, leg: np.void) -> DivergenceError:
        hint = ""
        if self.problem.physics.reacts and self.plan.solver != "adaptive":
            hint = "; nonlinear terms are explicit, so if they are stiff, try a shorter dt"
        return DivergenceError(
            "",
            f"the state stopped being finite between t = {leg['begins']:.6g} and "
            f"t = {leg['ends']:.6g}{hint}",
        )

    @property
    def identity(self) -> str:
        return json.dumps([VERSION, SOURCE_DIGEST, self.problem.scenario(self.plan)])

    def memory(self) -> dict[str, np.ndarray]:
        return self.solver.memory() | {"place": self._place}

    def would_skip(self, place: np.ndarray | None, frames_stored: int) -> bool:
        """Whether going on from this place of a `memory` would leave a gap after those frames."""
        return (
            place is None or place[0] >= len(self._frames) or self._frames[place[0]] > frames_stored
        )

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        if not self.would_skip(saved.get("place"), frames_stored):
            copy_into(self.memory(), saved)
