"""The inner loops of the solver that works in the eigenbasis."""

from .aliased import MAX_ALIASED_STATES, build_aliased_propagator
from .propagator import PowerPlan, apply_propagator, build_propagator
from .sensed import step_sensed
from .step import Tail, fill_steps, step_head, step_tail

__all__ = [
    "MAX_ALIASED_STATES",
    "PowerPlan",
    "Tail",
    "apply_propagator",
    "build_aliased_propagator",
    "build_propagator",
    "fill_steps",
    "step_head",
    "step_sensed",
    "step_tail",
]
