"""Drive a solver from frame to frame."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._errors import DivergenceError, UnsolvedError
from ._problem import Problem
from ._schedule import Schedule
from ._settings import Plan
from ._solvers import make_solver
from .design._checks import Array
from .design._errors import warn
from .design._plant import ends


class Frame(NamedTuple):
    t: float
    z: Array
    norm: Array
    u: Array
    controller_state: Array


class Run:
    """A simulation in progress. Iterating takes it to the end, a short piece at a time."""

    def __init__(self, problem: Problem, plan: Plan, watch_stiffness: bool = True) -> None:
        self.problem, self.plan, self.step = problem, plan, 0
        self.solver = make_solver(problem, plan)
        self.x, self._times = np.linspace(0, problem.plant.length, plan.points), plan.times
        self.peaks = np.zeros(2)  # of ‖z‖ and of |u|, between frames too
        self._schedule = Schedule.of(problem, plan)
        self._watched = 0.0 if watch_stiffness and problem.physics.nonlinear else np.inf
        # A boundary input at a Dirichlet end is the value there, which the solvers keep at zero.
        self._end_gain = 1 / ends(problem.plant)[1][0] if problem.sets_end_value else 0.0
        left, share = self.solver.mesh.stencil(plan.points)
        self._end_share = self._end_gain * share * (left == plan.cells - 1)

    def __iter__(self) -> Iterator[Frame | None]:
        """Each new frame, and None after each piece that ends between frames."""
        plan, solver = self.plan, self.solver
        try:
            if self.step == 0:
                yield self._first_frame()
            while self.step < plan.steps:
                count, damped = self._schedule.piece(self.step, solver.longest)
                with np.errstate(all="ignore"):
                    solver.advance(self.step, count, damped)
                    self.step += count
                    norms, u = self._sizes()
                    frame = None if self.step % plan.steps_per_frame else self._frame(norms, u)
                    self._require_sound([norms, u] if frame is None else frame[1:], count)
                    self._note_peaks(norms, u)
                if frame is not None:
                    self._watch_stiffness(frame)
                yield frame
        finally:
            solver.close()

    def memory(self) -> dict[str, np.ndarray]:
        """With `step`, all that a later run needs to go on from here."""
        return self.solver.memory() | {"peaks": self.peaks}

    def _first_frame(self) -> Frame:
        norms, u = self.solver.initial_norms, self.solver.feedback.input_at(0)
        frame = Frame(
            0.0, self.problem.initial(self.x), norms, u, np.zeros(self.problem.law.states)
        )
        self._note_peaks(norms, u)
        self._watch_stiffness(frame)
        return frame

    def _sizes(self) -> tuple[Array, Array]:
        solver, p = self.solver, self.problem.plant.actuated - 1
        norms, u = solver.norms(), solver.feedback.input_at(self.step)
        if self._end_gain:
            norms[p] = math.hypot(
                norms[p], self._end_gain * u[0] * math.sqrt(solver.mesh.spacing / 2)
            )
        return norms, u

    def _frame(self, norms: Array, u: Array) -> Frame:
        z = self.solver.values()
        if self._end_gain:
            z[self.problem.plant.actuated - 1] += self._end_share * u[0]
        t = self._times[self.step // self.plan.steps_per_frame]
        return Frame(t, z, norms, u, self.solver.feedback.loop.state.copy())

    def _note_peaks(self, norms: Array, u: Array) -> None:
        np.maximum(self.peaks, (math.hypot(*norms), np.abs(u).max(initial=0)), out=self.peaks)

    def _require_sound(self, arrays: tuple[Array, ...] | list[Array], count: int) -> None:
        dt = self.plan.dt
        if not all(np.isfinite(array).all() for array in arrays):
            hint = ""
            if self.problem.physics.nonlinear:
                hint = "; nonlinear terms are explicit, so if they are stiff, try a shorter dt"
            raise DivergenceError(
                "",
                f"the state stopped being finite between t = {(self.step - count) * dt:.6g} and "
                f"t = {self.step * dt:.6g}{hint}",
            )
        if self.solver.feedback.is_stuck:
            raise UnsolvedError(
                "dt",
                f"the saturated inputs could not be solved for before t = {self.step * dt:.6g}; "
                "shorten dt",
            )

    def _watch_stiffness(self, frame: Frame) -> None:
        """Warn, once, if the explicit nonlinear terms change faster than a step can follow."""
        size, number = frame.norm.max(), self.step // self.plan.steps_per_frame
        if self._watched == np.inf or (size <= 1.2 * self._watched and number % 16):
            return
        self._watched = max(self._watched, size)
        physics, z = self.problem.physics, frame.z
        with np.errstate(all="ignore"):
            base, nudge = (
                physics.nonlinear_at(self.x, frame.t, z),
                1e-7 * (np.abs(z) + size + 1e-100),
            )
            slopes = [
                (physics.nonlinear_at(self.x, frame.t, z + unit[:, None] * nudge) - base) / nudge[c]
                for c, unit in enumerate(np.eye(len(z)))
            ]
        jacobians = np.nan_to_num(np.transpose(slopes, (2, 1, 0)), posinf=0, neginf=0)
        if np.abs(jacobians).sum(axis=2).max() * self.plan.dt <= 1:
            return
        if (stiffness := np.abs(np.linalg.eigvals(jacobians)).max()) * self.plan.dt > 1:
            self._watched = np.inf
            warn(
                f"at t = {frame.t:.4g} the nonlinear terms change faster than dt = "
                f"{self.plan.dt:.3g} can follow, so the run may be wrong from there; "
                f"dt = {0.2 / stiffness:.1e} would do at that time"
            )
