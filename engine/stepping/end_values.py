"""Give frames their exact values at Dirichlet ends."""

import math

import numpy as np

from ..run.problem import Problem
from ..run.record import Frames
from ..space.discretisation import Discretisation

# At a jump, the value before it is the one that the rest of the frame has felt.
_BEFORE = 1 - 1e-12


class EndValues:
    def __init__(self, space: Discretisation) -> None:
        problem = space.problem
        plan = space.plan
        self._space = space
        self._actuated = problem.system.actuated
        # A boundary input at a fixed end is the value there, which the solvers keep at zero.
        self._gain = problem.end_gain * space.ends.fixed[1]
        self._is_held = bool(space.ends.held.any())
        if self._gain and plan.finest_cells:
            self._points = np.array([plan.cells])
            self._shares = np.ones(1)
        elif self._gain:
            left, share = space.stencil
            self._points = (left == plan.cells - 1).nonzero()[0]
            self._shares = (share[self._actuated] if share.ndim > 1 else share)[self._points]

    def add_to_norms(self, rows: Frames) -> None:
        if self._gain:
            end = (
                self._gain
                * rows.u[:, 0]
                * math.sqrt(self._space.mesh.spacing / 2 * self._space.volumes[-1])
            )
            rows.norm[:, self._actuated] = np.hypot(rows.norm[:, self._actuated], end)

    def put_into(self, frames: Frames) -> None:
        if self._gain:
            frames.z[:, self._actuated, self._points] += self._gain * self._shares * frames.u[:, :1]
        if self._is_held:
            put_dirichlet_values(self._space.problem, frames, self._space.ends.held)


def put_dirichlet_values(problem: Problem, frames: Frames, chosen: np.ndarray) -> None:
    """At these [end, state]. A saved frame shows the input that is applied from then on."""
    physics = problem.physics
    values = physics.signals.end_values(frames.t * _BEFORE, len(frames.z[0]))
    for j, side, state in problem.end_inputs:
        values[:, side, state] += frames.u[:, j]
    for side, state in zip(*chosen.nonzero(), strict=True):
        g1, g2 = physics.equation.ends[side][state]
        if not g2 and (side, state) not in physics.end_terms:
            frames.z[:, state, -side] = values[:, side, state] * (1 / g1)


def put_boundary_input(problem: Problem, frames: Frames) -> None:
    chosen = np.zeros((2, problem.plant.states), dtype=bool)
    for _, side, state in problem.end_inputs:
        chosen[side, state] = True
    put_dirichlet_values(problem, frames, chosen)
