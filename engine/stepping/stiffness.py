"""When nonlinear terms call for the adaptive solver, and how closely it then follows them."""

import numpy as np

from ..design.base import Array, warn
from ..run.physics import Physics
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan

# The terms' rate times dt. Explicit steps are unstable from 1 on, and off by per cents from here.
ROUGH = 0.3
_ERROR_SCALE, _LEAST_ERROR, _MOST_ERROR = 10.0, 1e-12, 1e-3
_FIRST_STEPS = 25_600  # of the finest level, where the search for a tolerance starts


class TooStiffError(Exception):
    """The run is to start again on the adaptive solver. Users never see this."""


def may_adapt(problem: Problem) -> bool:
    return problem.physics.reacts and not problem.adaptive_obstacle


def step_error(plan: Plan) -> float:
    """What one adaptive step may err by. It must change with dt, or no estimate would see it.

    It falls as dt², like the error of the other solvers. But it does not fall smoothly, so where
    levels are extrapolated it falls as dt⁴, and counts as part of what is left.
    """
    error = _ERROR_SCALE / plan.steps**2 * (_FIRST_STEPS / plan.steps) ** (2 * plan.extrapolates)
    return min(max(error, _LEAST_ERROR), _MOST_ERROR)


def excess_stiffness(physics: Physics, t: float, z: Array, dt: float) -> float:
    """The terms' fastest rate at equally spaced values z, if that is too fast for `dt`; else 0."""
    x, size = np.linspace(0, physics.length, z.shape[1]), np.abs(z).max()
    with np.errstate(all="ignore"):
        nudge = 1e-7 * (np.abs(z) + size + 1e-100)
        trials = z[:, None] + np.eye(len(z), len(z) + 1)[:, :, None] * nudge[:, None]
        terms = physics.nonlinear_at(x, t, trials)
        slopes = (terms[:, :-1] - terms[:, -1:]) / nudge
        if np.abs(slopes).sum(axis=1).max() * dt <= 1:
            return 0.0
    jacobians = np.nan_to_num(slopes.transpose(2, 0, 1), posinf=0, neginf=0)
    sums = np.abs(jacobians).sum(axis=2).max(axis=1)
    stiffness = float(np.abs(np.linalg.eigvals(jacobians[sums * dt > 1])).max(initial=0))
    return stiffness if stiffness * dt > 1 else 0.0


class Watch:
    """Looks at frames as the state grows, and now and then."""

    def __init__(self, problem: Problem, plan: Plan, may_restart: bool = True) -> None:
        self._physics, self._plan = problem.physics, plan
        self._size = 0.0 if problem.physics.reacts and plan.solver == "grid" else np.inf
        self.restarts = may_restart and not self._size and may_adapt(problem)

    def __call__(self, frames: Frames, number: int) -> None:
        """Where the run cannot start again, warn once."""
        if self._size == np.inf:
            return
        size, t, dt = frames.norm.max(), frames.t[-1], self._plan.dt
        if size <= 1.2 * self._size and number % min(16, self._plan.frames // 12 + 1):
            return
        self._size = max(self._size, size)
        if stiffness := excess_stiffness(
            self._physics, t, frames.z[-1], dt / (ROUGH if self.restarts else 1)
        ):
            if self.restarts:
                raise TooStiffError
            self._size = np.inf
            warn(
                f"at t = {t:.4g} the nonlinear terms change faster than dt = {dt:.3g} can follow, "
                f"so the run may be wrong from there; dt = {0.2 / stiffness:.1e} would do at that "
                "time"
            )
