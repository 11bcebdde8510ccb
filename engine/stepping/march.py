"""Drive a solver from frame to frame."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..design.base import Array, InputError
from ..run.errors import DivergenceError, RunError
from ..run.record import Frames
from ..run.version import VERSION
from ..space.discretisation import Discretisation
from .end_values import EndValues
from .schedule import Piece, Schedule
from .solver import Solver
from .stiffness import TooStiffError, Watch

_NO_TIME, _NO_VALUES = np.zeros(1), np.zeros((0, 0))


class Progress(NamedTuple):
    """Where a piece of a run has ended."""

    share: float  # of the run that is done
    peaks: tuple[float, float]  # the largest ‖z‖ and |u_j| that it saw
    frames: Frames | None  # those that it reached
    number: int  # of the first of those


def peaks_in(frames: Frames) -> tuple[float, float]:
    norm = (
        math.hypot(*frames.norm[0].tolist())
        if len(frames.t) == 1
        else np.hypot.reduce(frames.norm, axis=1).max()
    )
    return float(norm), float(np.abs(frames.u).max(initial=0))


def _sound(frames: Frames) -> int:
    """How many are finite, from the first on."""
    finite = [np.isfinite(array).all(axis=tuple(range(1, array.ndim))) for array in frames]
    return int(np.append(np.all(finite, axis=0), False).argmin())


def fits(saved: dict[str, np.ndarray], memory: dict[str, np.ndarray]) -> bool:
    return all(name in saved and saved[name].shape == array.shape for name, array in memory.items())


def make_solver(space: Discretisation) -> Solver:
    from .adaptive import AdaptiveSolver
    from .eigenbasis import EigenbasisSolver
    from .grid import GridSolver

    kinds: dict[str, Callable[[Discretisation], Solver]] = {
        "grid": GridSolver,
        "eigenbasis": EigenbasisSolver,
        "adaptive": AdaptiveSolver,
    }
    try:
        return kinds[space.plan.solver](space)
    except np.linalg.LinAlgError:
        raise InputError(
            "dt", f"a step of {space.plan.dt:g} makes the scheme singular; shorten it"
        ) from None


class March:
    """A simulation in progress. Iterating takes it to the end, a short piece at a time."""

    def __init__(self, space: Discretisation, watch_stiffness: bool = True) -> None:
        self.problem, self.plan = problem, plan = space.problem, space.plan
        self.space, self.step, self._has_started = space, 0, False
        self.solver = make_solver(self.space)
        self.x, self._times = np.linspace(0, problem.plant.length, plan.points), plan.times
        self._early = self.solver.early_peaks() if plan.seeks_peaks else None
        self._schedule = Schedule(
            problem, replace(plan, seeks_peaks=False) if self._early else plan
        )
        self._watch = Watch(problem, plan) if watch_stiffness else None
        self._ends = EndValues(space)

    def __iter__(self) -> Iterator[Progress]:
        solver, clock = self.solver, self.plan.clock
        try:
            if not self._has_started:
                norm, size = peaks_in(first := self._first_frame())
                early = self._early or (0.0, 0.0)
                yield Progress(0.0, (max(norm, early[0]), max(size, early[1])), first, 0)
            while self.step < clock.total:
                piece, number = (
                    self._schedule.piece(self.step, solver.longest),
                    clock.frame(self.step) + 1,
                )
                with np.errstate(all="ignore"):
                    found, is_saved = self._take(piece, number)
                    peaks = peaks_in(found)
                    sound = (
                        len(found.t)
                        if math.isfinite(peaks[0] + peaks[1] + (found.z.sum() if is_saved else 0))
                        else _sound(found)
                    )
                if sound < len(found.t):
                    if self._watch and self._watch.restarts:
                        raise TooStiffError
                    if sound:
                        yield Progress(
                            self.step / clock.total,
                            peaks_in(found.part(0, sound)),
                            found.part(0, sound),
                            number,
                        )
                    raise self._divergence(
                        self.step - piece.steps * (len(found.t) - sound), piece.steps
                    )
                self._require_solved()
                inner = solver.inner_peaks
                peaks = max(peaks[0], inner[0]), max(peaks[1], inner[1])
                if is_saved and self._watch:
                    self._watch(found, number)
                yield Progress(self.step / clock.total, peaks, found if is_saved else None, number)
        finally:
            solver.close()

    def _take(self, piece: Piece, number: int) -> tuple[Frames, bool]:
        """What a piece reaches, and whether that is to be saved. If not, it has no z."""
        solver, plan = self.solver, self.plan
        most = min(self._schedule.repeats(self.step, piece), plan.frames - number) * plan.batches
        if not (found := solver.leap_frames(piece, most) if most else None):
            solver.advance(self.step, piece)
        self.step += piece.steps * (len(found.t) if found else 1)
        is_saved = self.step >= plan.clock.mark(number)
        if found is None:
            z = solver.values() if is_saved else _NO_VALUES
            found = self._frame(z, solver.norms())
        found = found._replace(t=self._times[number : number + len(found.t)])
        self._ends.put_into(found, is_saved)
        return found, is_saved

    def _frame(self, z: Array, norms: Array) -> Frames:
        feedback = self.solver.feedback
        u, loop = feedback.input_at(self.plan.clock.tick(self.step)), feedback.loop
        y = loop.measured.copy() if self.problem.has_sensors else loop.measured[:0]
        return Frames(_NO_TIME, *(part[None] for part in (z, norms, u, loop.state.copy(), y)))

    def _divergence(self, step: int, count: int) -> DivergenceError:
        clock, hint = self.plan.clock, ""
        if self.problem.physics.reacts:
            hint = "; nonlinear terms are explicit, so if they are stiff, try a shorter dt"
        return DivergenceError(
            "",
            f"the state stopped being finite between t = {clock.time(step):.6g} and "
            f"t = {clock.time(step + count):.6g}{hint}",
        )

    def _require_solved(self) -> None:
        if self.solver.feedback.is_stuck:
            raise RunError(
                "dt",
                f"the saturated inputs could not be solved for before "
                f"t = {self.plan.clock.time(self.step):.6g}; shorten dt",
            )

    @property
    def identity(self) -> str:
        """What must be the same for `restore` to give the numbers of an unbroken run."""
        from ..kernels.codegen import SOURCE_DIGEST

        return json.dumps([VERSION, SOURCE_DIGEST, self.problem.scenario(self.plan)])

    def memory(self) -> dict[str, np.ndarray]:
        """All that a later run needs to go on from here."""
        return self.solver.memory() | {"step": np.array(self.step)}

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        """Go on from a `memory`, unless it does not fit or would skip a frame."""
        memory = self.memory()
        if fits(saved, memory) and self.plan.clock.frame(int(saved["step"])) < frames_stored:
            self.resume_at(int(saved["step"]), has_started=True)
            for name, array in memory.items():
                array[...] = saved[name]

    def resume_at(self, step: int, has_started: bool) -> None:
        self.step, self._has_started = step, has_started

    def _first_frame(self) -> Frames:
        frames = self._frame(self.problem.initial(self.x), self.space.initial_norms)
        if self._watch:
            self._watch(frames, 0)
        return frames._replace(t=self._times[:1])
