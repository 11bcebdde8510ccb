"""How fast a loop moves, as far as its linear part tells."""

import numpy as np

from ..design.model import irregularity
from ..run.problem import Problem

# In time constants, a transient is lost under a forced response, or else to underflow.
_FORCED_LIFE = 25.0
_FREE_LIFE = 700.0


def decay_rate(problem: Problem) -> float:
    """The rate at which the simulated loop may decay. The actual loop can outrun the model."""
    controller = problem.controller
    if not problem.system.is_triangular:
        return float(-problem.model_poles.real.max())
    rate = (controller and controller.certified_rate) or -problem.system.plant.open_loop_growth
    return max(rate, -(problem.uniform_growth or np.inf))


def lasting_motion(problem: Problem, t_end: float, frames: int) -> tuple[float, float]:
    """The largest |s| among the poles that last as long as the slowest, and their life."""
    poles = problem.slow_poles
    plant = problem.system.plant
    slowest = float(poles.real.max())
    is_lasting = poles.real - slowest > -(frames - 1) / t_end
    is_lasting &= poles.real > 4 * min(slowest, -1 / t_end)
    growth = 0.0 if irregularity(plant) else plant.open_loop_growth
    speed = max(float(np.abs(poles[is_lasting]).max()), growth, 1e-9 / t_end)
    life = _FORCED_LIFE if problem.is_forced and slowest < 0 else _FREE_LIFE
    return speed, life / max(abs(slowest), 1e-9 / t_end)
