"""Whether a certificate for added terms covers a run."""

import numpy as np

from ..design.analysis import Coverage
from ..design.model import Controller, equation_of, terms_of
from .problem import Problem
from .record import Record, frames_in

_NEGLIGIBLE = 1e-9  # of the state's size: terms that are within only so near to it are not within


def _size_of(controller: Controller) -> str:
    return "|z − z̄|" if controller._point and not controller._point.is_zero else "|z|"


def model_coverage(controller: Controller) -> str:
    """Of the model's own nonlinear terms."""
    plant = controller.plant
    terms = terms_of(plant)
    assert controller._goals.uncertainty is not None
    if len(terms.formulas) > len(terms.sources):
        return ""
    linear = controller._system.equation
    coverage = Coverage(terms.sources, equation_of(plant), linear, controller._point, np.inf)
    level = coverage.level(controller._goals.uncertainty)
    if level in (0, np.inf):
        return "lie within the bounds" if level else "are not shown to lie within the bounds"
    return f"lie within the bounds while {_size_of(controller)} stays below {level:.4g}"


def _outside(problem: Problem, coverage: Coverage) -> str:
    """What in the run is no added term of bounded slope."""
    physics = problem.physics
    own = physics.equation
    model = problem.system.equation
    if physics.obstacle or physics.switches:
        return physics.obstacle or "a term that jumps"
    x = own.survey(257)
    for name in ("diffusion", "velocity", "capacity"):
        if not np.array_equal(getattr(own, f"{name}_at")(x), getattr(model, f"{name}_at")(x)):
            return f"another {name}"
    if own.ends != model.ends:
        return "other ends"
    for name, value in physics.transmission._asdict().items():
        if value and name != "seed":
            return name
    is_moved = physics.is_unbalanced or not all(map(coverage.vanishes, physics.added))
    if is_moved or not (physics.point or all(map(coverage.vanishes, physics.nonlinear))):
        return "a term that does not vanish in the state that is held"
    return ""


def run_coverage(problem: Problem, record: Record) -> str:
    controller = problem.controller
    physics = problem.physics
    assert controller and controller._goals.uncertainty is not None
    linear = problem.system.equation
    coverage = Coverage(physics.nonlinear, physics.equation, linear, physics.point, record.t[-1])
    if cause := _outside(problem, coverage):
        return f"does not cover this run, which has {cause}"
    level = coverage.level(controller._goals.uncertainty)
    if level == np.inf:
        return "covers this run: what it adds to the model lies within the bounds"
    steady = physics.steady_at(record.x)
    largest = max(np.abs(frames.z - steady).max() for frames in frames_in(record))
    if level <= _NEGLIGIBLE * largest:
        return "does not cover this run: what it adds to the model is not shown to be within bounds"
    condition = (
        f"the terms lie within the bounds while {_size_of(controller)} stays below {level:.4g}"
    )
    if largest <= level:
        return f"covers this run: {condition}, and it stayed below, at {largest:.4g} in the frames"
    return f"does not cover this run: {condition}, and it reached {largest:.4g}"
