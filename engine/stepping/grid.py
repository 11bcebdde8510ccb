"""The solver that works on the nodes, with steps of one length."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ..design.base import Array
from ..design.spectral import Equation, Modes, spread_over
from ..kernels.codegen import LANES, Team, aligned_zeros, entry_point, lengths
from ..kernels.feedback import Gains, Loop, Steps
from ..kernels.grid import (
    DRIVE,
    FREE,
    HELD,
    SWEEP,
    Fittings,
    Grid,
    Layout,
    Operator,
    Share,
    Source,
    advance_grid,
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
from .formulas import compiled_terms
from .grid_tiled import TiledProbe
from .schedule import Piece, legs, regular_thetas
from .solver import WORK_PER_PIECE, available_cores, useful_threads
from .tiled import uniform_response

_MOST_DENSE = 256  # up to so many modes, matrices are quicker than transforms called from Python
_KEPT_VALUES = 2**24  # of factors for the shorter steps around pulses, in case they recur


def _at(tick: float) -> Steps:
    return Steps(tick, 0.0, 1.0, np.ones(1))


class GridSolver:
    inner_peaks = (0.0, 0.0)

    def __init__(self, space: Discretisation) -> None:
        self.space, self.mesh = space, space.mesh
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
        most = min(plan.threads or available_cores(), layout.tiles)
        threads = useful_threads(most, plan.cells * m)
        cuts = np.linspace(0, layout.tiles, threads + 1).round().astype(int).tolist()
        self._arrivals = np.zeros(1, dtype=np.int64)
        self._shares = [
            Share(
                Team(self._arrivals, threads, k),
                cuts[k],
                cuts[k + 1],
                aligned_zeros(layout.nodes, m, LANES),
            )
            for k in range(threads)
        ]
        # A pool of this run's own: a shared one would not survive a fork.
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self.source = (
            compiled_terms(space, layout.rows, layout.pack)
            if problem.physics.active_terms
            else None
        )
        self.feedback = Feedback(problem, plan, bool(self._mixing))
        signals = self.feedback.loop.signals
        self._idle = self.feedback.loop._replace(signals=signals._replace(ends=signals.ends[:0]))
        self.grid, gains = self._factored(plan.dt / sum(regular_thetas(problem)))
        self._others: dict[float, tuple[Grid, Gains]] = {}

        self._capacity = capacity
        self.feedback.use(gains)
        self.start(space)
        left, self._share = space.stencil
        row, lane = layout.locate(saved := np.stack([left, left + 1]))
        self._saved = (row[:, None] * m + np.arange(m)[:, None]) * LANES + lane[:, None]
        self._saved_capacity = capacity[saved][:, None]
        uneven = np.flatnonzero(self.mesh.weights != capacity)
        self._uneven, self._excess = (
            layout.locate(uneven),
            self.mesh.weights[uneven] / capacity[uneven] - 1,
        )
        calls = sum(len(term.program) for term in problem.physics.nonlinear)
        work = plan.cells * (8 * m * (m + 2) + 100 * calls) + self.feedback.work_with(gains)
        work += 0 if readings is None else 4 * readings.nnz
        work += 4 * self.grid.probe.totals.size * (WIDTH if self._mixing else modes.count)
        self.longest = max(int(WORK_PER_PIECE / work), 1)

    def start(self, space: Discretisation) -> None:
        """From the data of this mesh."""
        values = space.initial_values()
        start = values.T * self._capacity[:, None]
        start[[0, -1]] *= np.logical_not(space.ends.fixed)[:, None]
        self.layout.pack(start, self.grid.state)
        measured = self._measure(start) if self._weights is None else self._weights @ values.ravel()
        self.feedback.loop.measured[:] = measured.ravel()
        self._prime(self.grid, self.source, 0.0)

    def _factored(self, a: float) -> tuple[Grid, Gains]:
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
            response[:, j], at_joints[:, j] = self._idle.free, grid.joints[:, :joints]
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
        loads, matrix = tiled.responses(grid, partial(self._respond, grid))
        mean = Equation(space.diffusion.mean(axis=0), space.reaction.mean(axis=0), self.mesh.domain)
        blocks, identity = (
            mean.blocks(self.mesh.grid_eigenvalues(self.problem.modes.eigenvalues)),
            np.eye(len(grid.states)),
        )
        unit = a * np.linalg.inv(identity - a * blocks)[:, :, self.problem.system.actuated]
        diagonal = unit * family_loads(self.mesh, self._mixing, count)[:, None]
        response = (
            partial(tiled.response, matrix)
            if self.problem.physics.irregularity
            else uniform_response(space, unit)
        )
        gains, maps = self.feedback.tiled_gains(a, diagonal, response)
        maps.measure = partial(tiled.measure, grid, self._idle.free)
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
        # Passing no source at all would compile the kernel twice.
        quiet = self.source and self.source._replace(
            address=0, values=np.zeros(self.source.values.shape)
        )
        for part in (SWEEP, FREE):
            self._run(grid, quiet, self._idle, _at(0.0), 1, part)
        grid.state[row, state, lane] = 0

    def _measure(self, values: Array) -> Array:
        """Z of [node, state] values by the plain trapezoid rule, in blocks that fit the cache."""
        modes, mesh = self.problem.modes, self.mesh
        if self._mixing:
            return Transform(mesh, 2, 1).forward(values.T)[:, : modes.count].T
        weighted = values * (mesh.spacing * mesh.weights[:, None])
        total, block = np.zeros((modes.count, values.shape[1])), 2**18 // max(modes.count, 1)
        for i in range(0, len(values), block):
            total += modes.values(mesh.nodes[i : i + block]) @ weighted[i : i + block]
        return total

    def _prime(self, grid: Grid, source: Source | None, tick: float) -> None:
        """Prepare a solve that does not follow from the last one."""
        if source is not None:
            source.values[...] = grid.state[:, : len(source.states)]
        self._run(grid, source, self._idle, _at(tick), 1, SWEEP)

    def _run(
        self,
        grid: Grid,
        source: Source | None,
        loop: Loop,
        steps: Steps,
        solves: int,
        parts: int = FREE + DRIVE + SWEEP,
    ) -> None:
        self._arrivals[0] = 0
        own, *others = [(grid, source, loop, share, steps, solves, parts) for share in self._shares]
        if others:
            advance_grid(*own[:-2], 0, 0)  # so that this thread is the one to compile
        waiting = [self._pool.submit(advance_grid, *other) for other in others if self._pool]
        advance_grid(*own)
        for future in waiting:
            future.result()

    def advance(self, step: int, piece: Piece) -> None:
        for leg in legs(self.plan.clock, step, piece):
            grid, source, gains = self.grid, self.source, self.feedback.loop.gains
            if leg.a:
                (grid, gains), source = (
                    self._other(leg.a),
                    source and source._replace(times=leg.smooth),
                )
                self._prime(grid, source, leg.start)
            steps = self.feedback.steps(leg, gains.size, piece.thetas)
            loop = self.feedback.loop._replace(gains=gains) if leg.a else self.feedback.loop
            self._run(grid, source, loop, steps, leg.steps * len(piece.thetas))
        if piece.stretches is not None:
            self._prime(self.grid, self.source, self.plan.clock.tick(step + piece.steps))

    def repeater(self, piece: Piece) -> Callable[[int, Piece], None]:
        """`advance`, with the least overhead for this one piece."""
        feedback, solves = self.feedback, piece.steps * len(piece.thetas)
        if self._pool or self.problem.physics.link.noise:
            return self.advance
        size, thetas = feedback.loop.gains.size, np.array(piece.thetas)
        head, parts = (self.grid, self.source, feedback.loop, self._shares[0]), FREE + DRIVE + SWEEP
        call = entry_point(advance_grid, *head, _at(0.0), solves, parts)

        def advance(step: int, asked: Piece) -> None:
            if asked is piece:
                call(*head, Steps(2.0 * step, 2.0, size, thetas), solves, parts)
            else:
                self.advance(step, asked)

        return advance

    def _other(self, a: float) -> tuple[Grid, Gains]:
        if a not in self._others:
            size = (
                self.grid.pivots.size + self.grid.joint_factors.size + self.grid.loads.response.size
            )
            if len(self._others) >= min(_KEPT_VALUES // size, 256) or not self.plan.clock.is_even:
                self._others.clear()
                self.feedback.forget_other_gains()
            grid, gains = self._factored(a)
            self._others[a] = grid._replace(state=self.grid.state), gains
        return self._others[a]

    def early_peaks(self) -> None:
        return None

    def leap_frames(self, piece: Piece, most: int) -> None:
        return None

    def norms(self) -> Array:
        whole = lengths(self.grid.state)
        share = self.grid.state[self._uneven[0], :, self._uneven[1]] / np.where(whole > 0, whole, 1)
        return whole * np.sqrt(self.mesh.spacing * (1 + self._excess @ share**2))

    def values(self) -> Array:
        left, right = np.take(self.grid.state, self._saved) / self._saved_capacity
        return left * (1 - self._share) + right * self._share

    def memory(self) -> dict[str, np.ndarray]:
        grid = self.grid
        arrays = {
            "state": grid.state,
            "fluxes": grid.fluxes,
            "moments": grid.probe.moments,
            "sums": grid.gauges.sums,
        }
        return (
            self.feedback.memory()
            | arrays
            | ({"source": self.source.values} if self.source else {})
        )

    def close(self) -> None:
        if self._pool:
            self._arrivals[0] = 2**62  # frees any thread that is left waiting
            self._pool.shutdown()
