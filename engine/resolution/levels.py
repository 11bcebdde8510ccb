"""A run to a tolerance: three levels side by side, whose frames are combined as they come."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..run.errors import DivergenceError, RunError
from ..run.initial import read_initial
from ..run.problem import Problem
from ..run.record import Frames, joined
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.resampling import Resampling
from ..stepping.end_values import put_boundary_input
from ..stepping.march import March, Progress, copy_into, finite_rows, peaks_in
from .extrapolation import LEVELS, combined, estimated_error
from .narrow import unseen_error


class Halved(NamedTuple):
    """What is halved from each level to the next coarser."""

    cells: bool
    steps: bool


BOTH = Halved(True, True)
IN_SPACE = Halved(True, False)
IN_TIME = Halved(False, True)


def level_plans(plan: Plan, between: Halved) -> list[Plan]:
    """From the coarsest to the plan itself, which alone looks for peaks between its frames."""
    return [
        replace(
            plan,
            cells=plan.cells >> k * between.cells,
            steps_per_frame=plan.steps_per_frame >> k * between.steps,
            seeks_peaks=plan.seeks_peaks and not k,
            finest_cells=plan.cells,
        )
        for k in reversed(range(LEVELS))
    ]


class Levels:
    """`between` says what changes from one level to the next."""

    def __init__(self, problem: Problem, plan: Plan, between: Halved = BOTH) -> None:
        self.problem = problem
        self.plan = plan
        self._between = between
        self._whole = Discretisation(problem, plan)
        if not problem.initial.formulas:
            problem = replace(
                problem, initial=read_initial(self._whole.stored_start, problem.plant)
            )
        self.levels = [March(Discretisation(problem, own)) for own in level_plans(plan, between)]
        self._resamplings = [Resampling(level.space) for level in self.levels]
        self._table = np.zeros((4, plan.frames, problem.plant.states + 1))
        # The peaks of ‖z‖ and |u_j| so far: in the best frames, in the finest level's, and in all
        # that this level saw.
        self._peaks = np.zeros((3, 2))
        self.failure: RunError | None = None
        self.is_split = False  # whether a coarse level broke down where the finest did not
        self._done = 0  # frames

    def __iter__(self) -> Iterator[Progress]:
        try:
            while self._done < self.plan.frames:
                yield self._take()
                if self.failure:
                    raise self.failure
        finally:
            for level in self.levels:
                level.solver.close()

    def _take(self) -> Progress:
        """A batch of the finest level, and then of the others as far as its frames go.

        Far from a frame, one level takes a batch alone. So no frame ever waits in a checkpoint.
        """
        finest = self.levels[-1]
        number = self._done
        far = [level for level in self.levels if not level.is_near_a_frame]
        leader = far[-1] if far else finest
        progress = leader.take(self.plan.frames)
        if leader is finest:
            np.maximum(self._peaks[2], progress.peaks, out=self._peaks[2])
        self.failure = leader.failure
        if not progress.frames:
            self.is_split = bool(self.failure) and leader is not finest
            return Progress(min(finest.share, 1 - 1e-9), (0.0, 0.0), None, number)
        found = [self._caught_up(level, finest.frames_done) for level in self.levels[:-1]]
        count = min(level.frames_done for level in self.levels) - number
        if missing := len(progress.frames.t) - count:
            self.is_split = missing > 1 or not self.failure
            self.failure = self.failure or self.levels[1].failure or self.levels[0].failure
        frames = None
        if count:
            batches = [parts[0] if len(parts) == 1 else joined(parts) for parts in found]
            frames = self._best([own.part(0, count) for own in (*batches, progress.frames)])
        # Between frames only the finest level is read, so that is scaled as its frames were.
        best, at_frames, seen = self._peaks.tolist()
        peaks = [b * (s / f) if f else s for b, f, s in zip(best, at_frames, seen, strict=True)]
        return Progress(finest.share, (peaks[0], peaks[1]), frames, number)

    @staticmethod
    def _caught_up(level: March, frames: int) -> list[Frames]:
        batches = []
        while level.frames_done < frames and not level.failure:
            batches.append(level.take(frames).frames)
        return [batch for batch in batches if batch]

    def _best(self, levels: list[Frames]) -> Frames | None:
        problem = self.problem
        plan = self.plan
        number = self._done
        with np.errstate(all="ignore"):
            frames, table = combined(problem, plan, self._resamplings, levels, self._peaks[0, 0])
            if not np.isfinite(table.sum() + frames.norm.sum()):
                count = finite_rows(frames.z, frames.norm, frames.u, table.swapaxes(0, 1))
                if count < len(frames.t):
                    said = f"the state stopped being finite before t = {frames.t[count]:.6g}"
                    self.failure = DivergenceError("", said)
                frames = frames.part(0, count)
                table = table[:, :count]
                levels[-1] = levels[-1].part(0, count)
        if not len(frames.t):
            return None
        if problem.input_may_jump and problem.has_boundary_input:
            put_boundary_input(problem, frames)
        if not number:
            frames.z[0] = problem.departure_at(np.linspace(0, problem.plant.length, plan.points))
            if self.levels[-1].problem is not problem and self._whole.integrates_initial:
                frames.norm[0] = self._whole.start.norms
        self._done += len(frames.t)
        self._table[:, number : self._done] = table
        np.maximum(self._peaks[:2], [peaks_in(frames), peaks_in(levels[-1])], out=self._peaks[:2])
        return frames

    @property
    def frames_done(self) -> int:
        return self._done

    @property
    def error_estimate(self) -> float:
        if self.is_split:
            return np.inf
        estimate = estimated_error(self._table[:, : self._done], self.problem, self.plan)
        return estimate + self._between.cells * unseen_error(self._whole)

    @property
    def identity(self) -> str:
        return json.dumps([level.identity for level in self.levels])

    def memory(self) -> dict[str, np.ndarray]:
        own = {"table": self._table, "peaks": self._peaks}
        for k, level in enumerate(self.levels):
            own |= {f"{k} {name}": array for name, array in level.memory().items()}
        return own

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        if not self.levels[0].would_skip(saved.get("0 place"), frames_stored):
            copy_into(self.memory(), saved)
            self._done = self.levels[0].frames_done
