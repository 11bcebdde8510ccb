"""The inner loops of the solver that works in the eigenbasis."""

from .families import MAX_FAMILY_STATES, Tallies, build_family_propagator, tally_families
from .propagator import PowerPlan, apply_propagator, build_propagator
from .sensed import Readings, step_sensed
from .step import Tail, fill_steps, step_head, step_tail

__all__ = [
    "MAX_FAMILY_STATES",
    "PowerPlan",
    "Readings",
    "Tail",
    "Tallies",
    "apply_propagator",
    "build_family_propagator",
    "build_propagator",
    "fill_steps",
    "step_head",
    "step_sensed",
    "step_tail",
    "tally_families",
]
