"""Give frames their exact values at Dirichlet ends."""

import math

import numpy as np

from ..run.record import Frames
from ..space.discretisation import Discretisation


class EndValues:
    def __init__(self, space: Discretisation) -> None:
        problem, self._space, self._actuated = space.problem, space, space.problem.system.actuated
        # A boundary input at a fixed end is the value there, which the solvers keep at zero.
        self._gain = problem.end_gain and problem.end_gain * space.ends.fixed[1]
        self._is_held = space.ends.held.any()
        if self._gain:
            left, share = space.stencil
            share = share[self._actuated] if share.ndim > 1 else share
            self._share = self._gain * share * (left == space.plan.cells - 1)

    def put_into(self, frames: Frames, has_z: bool) -> None:
        space, p = self._space, self._actuated
        if self._gain:
            end = self._gain * frames.u[:, 0] * math.sqrt(space.mesh.spacing / 2)
            frames.norm[:, p] = np.hypot(frames.norm[:, p], end)
            if has_z:
                frames.z[:, p] += self._share * frames.u
        if self._is_held and has_z:
            # At a jump, the value before it is the one that the rest of the frame has felt.
            values = space.problem.physics.signals.end_values(
                frames.t * (1 - 1e-12), len(frames.z[0])
            )
            values[:, 1, p] += frames.u[:, 0] if space.problem.has_boundary_input else 0
            for k, end_values in enumerate((values * space.ends.loads).swapaxes(0, 1)):
                held = space.ends.held[k]
                frames.z[:, held, -k] = end_values[:, held]
