"""Factor the grid for a length of step, with its responses to the inputs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..design.base import Array
from ..design.spectral import Equation, Modes, spread_over
from ..kernels.feedback import Gains
from ..kernels.grid import (
    HELD,
    Fittings,
    Grid,
    Layout,
    Operator,
    factored_grid,
    local_shapes,
    pack_gauges,
    pack_loads,
    pack_probe,
)
from ..space.discretisation import Discretisation
from ..space.loads import family_loads
from ..space.readings import sensor_weights
from ..space.spreading import WIDTH
from ..space.transform import Transform
from .feedback import Feedback, gains_for
from .grid_tiled import TiledProbe, now_and_then
from .tiled import uniform_response

_MOST_DENSE = 256  # up to so many modes, matrices are quicker than transforms called from Python


class GridFactory:
    """`solve` finds a grid's joints and `feedback.loop.free` from its state, under no input."""

    def __init__(self, space: Discretisation, solve: Callable[[Grid], None]) -> None:
        self.space, self.mesh, self._solve = space, space.mesh, solve
        self.problem, self.plan = problem, plan = space.problem, space.plan
        modes, m, h = problem.modes, problem.plant.states, self.mesh.spacing
        self._mixing = problem.tiled_mixing if modes.count > _MOST_DENSE else None
        self.layout = layout = Layout.of(plan.cells, m, 0 if self._mixing else modes.count)
        ends, self._weights = space.ends, sensor_weights(space)
        self._is_held_input = problem.has_boundary_input and ends.held[1, problem.system.actuated]
        capacity = np.broadcast_to(
            1.0 if space.capacity is None else space.capacity, plan.cells + 1
        )
        # So many modes span the same shapes as all of them.
        chosen = spread_over(modes.count, _MOST_DENSE) if self._mixing else slice(None)
        shapes, mixes = local_shapes(layout, np.sqrt(modes.eigenvalues[chosen] + 0j) * h)
        listed = Modes(problem.domain, 0) if self._mixing else modes
        self._tiled = TiledProbe(space, layout, shapes) if self._mixing else None
        probe = pack_probe(
            layout, shapes, mixes[: listed.count], lambda nodes: h * listed.values(nodes * h),
            layout.joint_weights(problem.domain.fixed), m,
        )  # fmt: skip
        readings = self._weights
        if readings is not None:
            readings = (readings / np.tile(capacity, m)).tocsr()
        self._fittings = Fittings(
            pack_loads(layout, space.loads, m), probe, pack_gauges(layout, readings, m), readings
        )
        self.capacity = capacity
        self.feedback = Feedback(problem, plan, bool(self._mixing))

    def reading_work(self, grid: Grid) -> float:
        """In multiply-adds, for one step."""
        work = 4 * grid.probe.totals.size * (WIDTH if self._mixing else self.problem.modes.count)
        return work + (0 if self._weights is None else 4 * self._weights.nnz)

    def factored(self, a: float) -> tuple[Grid, Gains]:
        space, ends = self.space, self.space.ends
        operator = Operator(
            links=space.links[0],
            back_links=space.links[1],
            reaction=space.reaction,
            capacity=space.capacity,
            leaks=ends.leaks,
            fixed=ends.fixed,
            held=ends.held,
            end_loads=ends.loads * np.where(ends.held, HELD, 1),
            actuated=self.problem.system.actuated,
        )
        grid = factored_grid(self.layout, operator, a, self._fittings)
        if not self.problem.physics.ends:
            grid = self._joined(grid)
        if self._tiled:
            return self._with_transforms(grid, self._tiled)
        law, joints = self.problem.law, self.layout.joint_count
        response, at_joints = (
            np.zeros((law.measured, law.inputs)),
            np.zeros((len(grid.states), law.inputs, joints)),
        )
        for j, unit in enumerate(np.eye(law.inputs)):
            self._respond(grid, unit)
            response[:, j], at_joints[:, j] = self.feedback.loop.free, grid.joints[:, :joints]
        loads = grid.loads._replace(
            response=at_joints.reshape(len(at_joints), law.inputs * joints),
            response_starts=joints * np.arange(law.inputs + 1),
            response_joints=np.zeros(law.inputs, dtype=np.int64),
        )
        gains = gains_for(self.problem, a, self.plan.dt, response, np.ones((len(response), 1)))
        return grid._replace(loads=loads), gains

    def _with_transforms(self, grid: Grid, tiled: TiledProbe) -> tuple[Grid, Gains]:
        assert self._mixing is not None
        space, a, count = self.space, grid.half_step, len(self._mixing)
        grid.probe.wait[0] = 0
        loads, matrix = tiled.responses(grid, partial(self._respond, grid))
        mean = Equation(space.diffusion.mean(axis=0), space.reaction.mean(axis=0), self.mesh.domain)
        blocks, identity = (
            mean.blocks(self.mesh.grid_eigenvalues(self.problem.modes.eigenvalues)),
            np.eye(len(grid.states)),
        )
        solved = np.linalg.inv(identity - a * blocks)
        unit = a * solved[:, :, self.problem.system.actuated]
        diagonal = unit * family_loads(self.mesh, self._mixing, count)[:, None]
        response = (
            partial(tiled.response, matrix)
            if self.problem.physics.irregularity
            else uniform_response(self.mesh, self._mixing, unit)
        )
        gains, maps = self.feedback.tiled_gains(a, diagonal, response)
        maps.measure = partial(tiled.measure, grid, self.feedback.loop.free)
        if not self.problem.eigenbasis_obstacle:
            maps.measure = now_and_then(maps.measure, grid, self.feedback.loop, a * blocks, solved)
        return grid._replace(loads=loads), gains

    def _joined(self, grid: Grid) -> Grid:
        """With the flux between periodic ends that closes any gap."""
        m, moving, last = len(grid.states), self.problem.physics.mobile, self.layout.joint_count - 1
        flows, seam = np.zeros((len(moving), *grid.joints.shape)), grid.edges.seam
        for flow, c in zip(flows, moving, strict=True):
            self._load(grid, c, np.array([0, self.mesh.cells]), np.array([1.0, -1.0]))
            flow[...] = grid.joints
        closure = np.zeros((m, grid.joints.size))
        gaps = flows[:, moving, 0] * seam[0] - flows[:, moving, last] * seam[1]
        closure[moving] = np.linalg.solve(gaps, flows.reshape(len(moving), -1))
        return grid._replace(edges=grid.edges._replace(closure=closure.reshape(m, m, -1)))

    def _respond(self, grid: Grid, inputs: Array) -> None:
        amounts = self.space.loads @ inputs * (HELD if self._is_held_input else 1)
        nodes = np.flatnonzero(amounts)
        self._load(grid, self.problem.system.actuated, nodes, amounts[nodes])

    def _load(self, grid: Grid, state: int, nodes: np.ndarray, amounts: Array) -> None:
        """Solve for the joints and the readings of y, from a zero state under these loads."""
        row, lane = self.layout.locate(nodes)
        grid.state[row, state, lane] = grid.half_step * amounts / self.mesh.weights[nodes]
        self._solve(grid)
        grid.state[row, state, lane] = 0

    def readings(self, data: Array, values: Array) -> Array:
        """Of the data as [state, node], which the grid holds as these [node, state] values."""
        if self._weights is not None:
            return self._weights @ data.ravel()
        modes, mesh = self.problem.modes, self.mesh
        if self._mixing:
            return Transform(mesh, 2, 1).forward(values.T)[:, : modes.count].T
        weighted = values * (mesh.spacing * mesh.weights[:, None])
        # By the plain trapezoid rule, in blocks that fit the cache.
        total, block = np.zeros((modes.count, values.shape[1])), 2**18 // max(modes.count, 1)
        for i in range(0, len(values), block):
            total += modes.values(mesh.nodes[i : i + block]) @ weighted[i : i + block]
        return total
