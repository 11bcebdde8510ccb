"""How well a run has followed its setpoints."""

import numpy as np

from ..design.base import Array, note
from .problem import Problem
from .record import Record

_MISSED = 0.01  # of the setpoints' size
_LATE = 0.9  # of the run; over the rest, a loop that only cycles through a setpoint does not pass
_ON_THE_AXIS = 1e-9  # of a pole, beside the loop's rates


def tracking_errors(problem: Problem, t: Array, y: Array) -> Array:
    """[frame, sensor]: of the sensors that are tracked, or else of all."""
    controller = problem.controller
    wanted = controller.setpoint if controller else 0.0
    if setpoints := problem.physics.given.setpoint:
        wanted = np.column_stack([formula(t=t) for formula in setpoints])
    tracked = list(controller._goals.track) if controller else []
    return (y - wanted)[:, tracked or slice(None)]


def late_error(problem: Problem, record: Record) -> float:
    is_late = record.t >= _LATE * record.t[-1]
    return float(np.abs(tracking_errors(problem, record.t[is_late], record.y[is_late])).max())


def note_missed_setpoints(problem: Problem, record: Record) -> None:
    """For a law with no integrator or oscillator, which no longer run would bring there."""
    law = problem.law
    setpoints = problem.physics.signals.setpoint
    if not (setpoints and record.y.size) or not (law.C.any() or law.D.any()):
        return
    if (np.abs(law.poles.real) <= _ON_THE_AXIS * problem.system.typical_rate).any():
        return
    size = max(np.abs(formula(t=record.t)).max() for formula in setpoints)
    if (error := late_error(problem, record)) > _MISSED * size:
        note(
            f"setpoint: the readings end {error:.3g} from it, and this law has no integral action "
            "to bring them there; design with track, which names the sensors that must follow"
        )
