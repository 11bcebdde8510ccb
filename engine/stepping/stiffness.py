"""When nonlinear terms call for the adaptive solver."""

import numpy as np

from ..design.base import Array, warn
from ..run.physics import Physics
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from .adaptive import AdaptiveSolver

# The terms' rate times dt. Explicit steps are unstable from 1 on, and off by per cents from here.
ROUGH = 0.3
_GROWN = 1.2  # a state that has grown by this much is looked at again


def may_adapt(problem: Problem) -> bool:
    return problem.physics.reacts and not AdaptiveSolver.obstacle(problem)


def stiffness(physics: Physics, t: Array, z: Array, least: float) -> Array:
    """The terms' fastest rate in each frame of equally spaced values, if over `least`; else 0."""
    z, m = z.transpose(1, 0, 2), z.shape[1]
    x = np.linspace(0, physics.equation.length, z.shape[2])
    rates = np.zeros(len(t))
    with np.errstate(all="ignore"):
        nudge = 1e-7 * (np.abs(z) + np.abs(z).max(axis=(0, 2), keepdims=True) + 1e-100)
        slopes = np.zeros((m, *z.shape))
        terms = physics.nonlinear_at(x, t[:, None], z)
        for c in physics.reacting_states:
            nudged = z.copy()
            nudged[c] += nudge[c]
            slopes[:, c] = (physics.nonlinear_at(x, t[:, None], nudged) - terms) / nudge[c]
        if np.abs(slopes).sum(axis=1).max() <= least:
            return rates
    jacobians = np.nan_to_num(slopes.transpose(2, 3, 0, 1), posinf=0, neginf=0)
    frames, points = (np.abs(jacobians).sum(axis=3).max(axis=2) > least).nonzero()
    radii = np.abs(np.linalg.eigvals(jacobians[frames, points])).max(axis=1, initial=0)
    np.maximum.at(rates, frames, radii)
    return np.where(rates > least, rates, 0.0)


class Watch:
    """Looks at the frames of explicit steps as the state grows, and now and then."""

    def __init__(self, problem: Problem, plan: Plan, may_restart: bool = True) -> None:
        self._physics = problem.physics
        self._plan = plan
        is_explicit = problem.physics.reacts and plan.solver == "grid"
        self.may_restart = may_restart and is_explicit and may_adapt(problem)
        self._size = 0.0
        self.is_on = is_explicit and not plan.tolerance  # whose error estimate tells more

    def _due(self, frames: Frames, number: int) -> list[int]:
        due = []
        period = min(16, self._plan.frames // 12 + 1)
        for k, size in enumerate(frames.norm.max(axis=1).tolist()):
            if size > _GROWN * self._size or (number + k) % period == 0:
                self._size = max(self._size, size)
                due.append(k)
        return due

    def stiff_at(self, frames: Frames | None, number: int) -> float | None:
        """When the run needs the adaptive solver. Where it cannot have it, warn once."""
        if not (self.is_on and frames and (due := self._due(frames, number))):
            return None
        dt = self._plan.dt
        least = (ROUGH if self.may_restart else 1) / dt
        rates = stiffness(self._physics, frames.t[due], frames.z[due], least)
        if not rates.any():
            return None
        first = int((rates > 0).argmax())
        time = float(frames.t[due[first]])
        if self.may_restart:
            return time
        self.is_on = False
        warn(
            f"at t = {time:.4g} the nonlinear terms change faster than dt = {dt:.3g} can follow, "
            f"so the run may be wrong from there; dt = {0.2 / rates[first]:.1e} would do at that "
            "time"
        )
        return None
