"""The end conditions, as a mesh sees them."""

from typing import NamedTuple

import numpy as np

from ..design.base import Array
from ..design.model import Scattered
from ..run.problem import Problem
from ..run.settings import Plan


class GridEnds(NamedTuple):
    """Arrays are [end, state].

    A Dirichlet end that is zero in every state is *fixed*, and left out of the unknowns. Any other
    is *held*: an unknown whose row says what it equals.
    """

    fixed: tuple[bool, bool]
    held: np.ndarray
    robin: Array  # what a Robin end adds to the diagonal of −𝒜, times its weight
    loads: Array  # of a unit end value; at a Dirichlet end, the z that it sets

    @classmethod
    def of(cls, problem: Problem, plan: Plan, masses: Array) -> "GridEnds":
        """`masses` are those of the end nodes."""
        physics = problem.physics
        equation = physics.equation
        length, *shared = problem.domain
        diffusion = equation.end_diffusion
        conditions = equation.ends or [[end] * len(diffusion.T) for end in shared]
        g1, g2 = np.array(conditions).transpose(2, 0, 1)
        is_dirichlet = (g2 == 0) & (diffusion > 0)
        outward = np.array([[-1], [1]]) * equation.geometry.area(np.array([[0], [length]])) / masses
        flux = outward * diffusion * (plan.cells / length) / np.where(g2, g2, np.inf)
        is_read = problem.has_sensors and problem.has_boundary_input and plan.solver == "grid"
        holds = (
            is_read
            or (problem.has_boundary_input and isinstance(problem.system.actuators, Scattered))
            or plan.solver == "adaptive"
            or physics.signals.has_end_values
            or not physics.equation.shared_ends
        )
        return cls(
            (False, False) if holds else problem.domain.fixed,
            is_dirichlet & bool(holds),
            flux * g1,
            flux * equation.value_scales + is_dirichlet / np.where(is_dirichlet, g1, 1),
        )
