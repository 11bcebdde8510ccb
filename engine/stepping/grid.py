"""The solver that works on the nodes, with a matrix that does not change."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ..design.base import available_cores, trace
from ..kernels.codegen import LANES, Team, aligned_zeros, entry_point
from ..kernels.feedback import THETAS, as_matrix
from ..kernels.grid import Layout, Output, Share, advance_grid
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.readings import sensor_weights
from ..space.sources import LIBRARY_CALLS
from ..space.spreading import WIDTH
from .feedback import Feedback
from .formulas import compiled_terms
from .grid_assembly import assembled, first_readings, is_tiled
from .grid_tiled import TiledReadings
from .schedule import regular_kind
from .solver import WORK_PER_BATCH, rows_for, useful_threads

# Measured, in nanoseconds.
_SET_UP = 4e5
_STEP_OVERHEAD = 300
_TRANSFORM_OVERHEAD = 1e5  # of a step whose law calls transforms
_SLOW_CALL = 8  # at each node, for a function that the C library takes one value at a time


class GridSolver:
    inner_peaks = (0.0, 0.0)
    effort = 1.0

    @staticmethod
    def obstacle(problem: Problem) -> str:
        return problem.physics.obstacle

    @staticmethod
    def finds_peaks(problem: Problem, plan: Plan) -> bool:
        return False

    @staticmethod
    def cost(problem: Problem, plan: Plan) -> float:
        law = problem.law
        physics = problem.physics
        m = problem.plant.states
        per_node = 0.25 * (m * m + 3) * (1.8 if physics.equation.varies else 1)
        for term in physics.nonlinear:
            per_node += sum(_SLOW_CALL if op in LIBRARY_CALLS else 0.04 for _, op in term.program)
        per_step = _STEP_OVERHEAD + 0.3 * law.states * (law.states + law.measured)
        if is_tiled(problem):
            per_node = 1.5 * per_node
            per_step = _TRANSFORM_OVERHEAD + 150 * law.inputs
        else:
            per_node *= 1 + min(problem.modes.count / 60, 10)
            per_step += 0.5 * law.inputs**2
        solve = per_step + per_node * plan.cells
        solves = plan.total_steps * len(THETAS[regular_kind(problem)])
        return 1e-9 * (_SET_UP + solves * solve + plan.frames * m * (plan.cells + plan.columns))

    def __init__(self, space: Discretisation, legs: np.ndarray) -> None:
        problem = space.problem
        plan = space.plan
        m = space.problem.plant.states
        self.space = space
        self.feedback = Feedback(problem, plan, is_tiled(problem))
        self._layout = layout = Layout.of(
            plan.cells, m, (problem.modes.count if not is_tiled(problem) else 0)
        )
        self._sensors = sensor_weights(space)
        self._grid, shapes = assembled(space, layout, self._sensors)
        self._source = None
        if problem.physics.active_terms:
            self._source = compiled_terms(space, layout.rows, layout.pack)
        self._share_tiles()
        self._tiled = TiledReadings(space, layout, shapes) if is_tiled(problem) else None
        if self._tiled:
            trace("grid: Z and u by transforms")
        self._reading = self._how_to_read()
        self.start(space)

        calls = sum(len(term.program) for term in problem.physics.nonlinear)
        work = plan.cells * (8 * m * (m + 2) + 100 * calls) + self.feedback.work
        work += 4 * self._grid.probe.totals.size * (WIDTH if self._tiled else problem.modes.count)
        self.longest: float = max(WORK_PER_BATCH // (work + 4 * len(self._sensors.nodes)), 1)

    def _share_tiles(self) -> None:
        plan = self.space.plan
        layout = self._layout
        m = self.space.problem.plant.states
        threads = useful_threads(layout.tiles, plan.cells * m)
        if threads > 1:
            threads = min(threads, plan.threads or available_cores())
        self._arrivals = np.zeros(1, dtype=np.int64)
        self._shares = [
            Share(
                Team(self._arrivals, threads, k),
                layout.tiles * k // threads,
                layout.tiles * (k + 1) // threads,
                aligned_zeros(layout.nodes, m, LANES),
            )
            for k in range(threads)
        ]
        # A pool of this run's own: a shared one would not survive a fork.
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def _how_to_read(self) -> Callable[..., Output]:
        """An `Output` that lacks only its rows."""
        space = self.space
        layout = self._layout
        m = self.space.problem.plant.states
        mass_ratio = space.mass_ratio
        squares = self._grid.separator_weights
        if mass_ratio is not None or len(space.volumes) > 1:
            shares = space.mesh.weights * space.volumes / (1 if mass_ratio is None else mass_ratio)
            squares = layout.pack(shares[:, None], aligned_zeros(layout.rows, 1, LANES))[:, 0]
        if space.plan.columns == space.plan.cells + 1:
            nodes = np.arange(space.plan.cells + 1)[None].repeat(1 if mass_ratio is None else 2, 0)
            share: np.ndarray = np.zeros(nodes.shape[1])
        else:
            left, share = space.stencil
            nodes = left + np.array([[0], [1]])
        weights = np.zeros((0, m, nodes.shape[1]))
        if len(nodes) == 2:
            weights = np.empty((2, m, nodes.shape[1]))
            weights[0] = 1 - share
            weights[1] = share
            if mass_ratio is not None:
                weights /= mass_ratio[nodes][:, None]
        return partial(Output, squares, space.mesh.spacing, layout.places(nodes, m), weights)

    def start(self, space: Discretisation) -> None:
        """From the data of this mesh."""
        values = space.start.values.T * self._grid.operator.mass_ratio[:, None]
        for end, is_fixed in zip((0, -1), space.ends.fixed, strict=True):
            if is_fixed:
                values[end] = 0
        self._layout.pack(values, self._grid.state)
        if self._source:
            self._source.values[...] = self._grid.state[:, : len(self._source.states)]
        self.feedback.start(first_readings(space, self._sensors, values))

    def advance(self, legs: np.ndarray) -> Frames:
        if self._tiled:
            legs = self._legs_of_one_length(self._tiled, legs)
        self.feedback.draw_noise(legs)
        rows = rows_for(self.space, legs)
        head = self._grid, self._source, self.feedback.loop
        matrix = as_matrix(legs)
        output = self._reading(*rows[1:-1])
        own, *others = self._shares
        waiting = []
        if self._pool:
            advance_grid(*head, own, matrix[:0], output)  # so that this thread compiles
            self._arrivals[0] = 0
            waiting = [self._pool.submit(advance_grid, *head, s, matrix, output) for s in others]
        advance_grid(*head, own, matrix, output)
        for future in waiting:
            future.result()
        return rows

    def _legs_of_one_length(self, tiled: TiledReadings, legs: np.ndarray) -> np.ndarray:
        """The kernel cannot fit transforms to a new length of step, so that is done here."""
        if (a := legs["a"][0]) != self._grid.factored_a[0]:
            self._grid = tiled.fitted(self._grid, self.feedback, self._shares[0], a)
        return legs[: np.append(legs["a"] != a, True).argmax()]

    def repeater(self, legs: np.ndarray) -> Callable[[], Frames]:
        """`advance`, with the least overhead for a table that the caller changes in place.

        The rows that it returns are overwritten by the next call.
        """
        if self._pool or self._tiled or self.space.problem.physics.transmission.noise:
            return partial(self.advance, legs)
        rows = rows_for(self.space, legs)
        head = self._grid, self._source, self.feedback.loop, self._shares[0]
        arguments = *head, as_matrix(legs), self._reading(*rows[1:-1])
        call = partial(entry_point(advance_grid, *arguments), *arguments)
        return lambda: call() or rows

    def memory(self) -> dict[str, np.ndarray]:
        arrays = self.feedback.memory() | {"state": self._grid.state}
        if self._source:
            arrays |= {"source": self._source.values, "ahead": self._source.ahead}
        return arrays

    def close(self) -> None:
        if self._pool:
            self._arrivals[0] = 2**62  # frees any thread that is left waiting
            self._pool.shutdown()
