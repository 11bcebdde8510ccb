"""Which steps are damped, and how a run is cut into pieces.

Crank–Nicolson barely damps the shortest waves. So the first two steps are taken as four
backward-Euler half steps. What little is left would still outlast a long decay and put a false
floor under it, so the damping is repeated each time the loop has decayed by a further 10⁻⁶.
"""

import math
from dataclasses import dataclass

from ._problem import Problem
from ._settings import Plan

DAMPED_STEPS = 2
_DECAY_BETWEEN = math.log(1e6)
# A transient can peak and pass within the first frame. Peaks are read after every piece, so no
# piece is longer than this fraction of the time before it.
_EARLY_SHARE = 5
_LEAST_PERIOD = 64  # steps; damped steps are first order, and must stay rare


@dataclass(frozen=True)
class Schedule:
    """Depends on the run alone, so that a resumed run is cut exactly as an unbroken one."""

    frame: int  # steps in a frame
    period: int  # between dampings; a multiple of `frame`, or else counted from each frame
    arrival: int  # the step in which a delayed input first arrives, with a jump

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> "Schedule":
        controller, frame = problem.controller, plan.steps_per_frame
        rate = controller.certified_rate if controller else -problem.plant.open_loop_growth
        period = plan.steps + frame
        if rate * plan.t_end > _DECAY_BETWEEN:
            period = max(int(_DECAY_BETWEEN / (rate * plan.dt)), _LEAST_PERIOD)
        period = period - period % frame if period >= frame else -(-frame // -(-frame // period))
        return cls(frame, period, int(problem.physics.actual.delay / plan.dt + 1e-9))

    @property
    def typical(self) -> int:
        """The length of the commonest undamped stretch."""
        return self.frame if self.period > self.frame else self.period - DAMPED_STEPS

    def piece(self, step: int, longest: int) -> tuple[int, bool]:
        """How many steps to take from `step`, and whether they are damped."""
        since = (step if self.period >= self.frame else step % self.frame) % self.period
        if since < DAMPED_STEPS or 0 <= step - self.arrival < DAMPED_STEPS:
            return 1, True
        stops = [
            longest,
            max(step // _EARLY_SHARE, 1),
            self.frame - step % self.frame,
            self.period - since,
        ]
        return min(stops + ([self.arrival - step] if step < self.arrival else [])), False
