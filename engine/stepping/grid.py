"""The solver that works on the nodes, with steps of one length."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..design.base import Array, available_cores
from ..kernels.codegen import LANES, Team, aligned_zeros, entry_point, lengths
from ..kernels.feedback import Gains, Loop, Steps
from ..kernels.grid import (
    DRIVE,
    FREE,
    SWEEP,
    Grid,
    Share,
    Source,
    advance_grid,
)
from ..space.discretisation import Discretisation
from .formulas import compiled_terms
from .grid_factors import GridFactory
from .schedule import Piece, legs, regular_thetas
from .solver import WORK_PER_PIECE, useful_threads

_KEPT_VALUES = 2**24  # of factors for the shorter steps around pulses, in case they recur


def _at(tick: float) -> Steps:
    return Steps(tick, 0.0, 1.0, np.ones(1))


class GridSolver:
    inner_peaks, tries = (0.0, 0.0), 0.0

    def __init__(self, space: Discretisation) -> None:
        self.space, self.mesh = space, space.mesh
        self.problem, self.plan = problem, plan = space.problem, space.plan
        m = problem.plant.states
        self._factory = factory = GridFactory(space, self._solve_free)
        self.layout = layout = factory.layout
        self.feedback, capacity = factory.feedback, factory.capacity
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

        signals = self.feedback.loop.signals
        self._idle = self.feedback.loop._replace(signals=signals._replace(ends=signals.ends[:0]))
        self.grid, gains = self._factory.factored(plan.dt / sum(regular_thetas(problem)))
        self._others: dict[float, tuple[Grid, Gains]] = {}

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
        work += factory.reading_work(self.grid)
        self.longest = max(int(WORK_PER_PIECE / work), 1)

    def start(self, space: Discretisation) -> None:
        """From the data of this mesh."""
        values = space.initial_values()
        start = values.T * self._factory.capacity[:, None]
        start[[0, -1]] *= np.logical_not(space.ends.fixed)[:, None]
        self.layout.pack(start, self.grid.state)
        self.feedback.loop.measured[:] = self._factory.readings(values, start).ravel()
        self._prime(self.grid, self.source, 0.0)

    def _solve_free(self, grid: Grid) -> None:
        # Passing no source at all would compile the kernel twice.
        quiet = self.source and self.source._replace(
            address=0, values=np.zeros(self.source.values.shape)
        )
        for part in (SWEEP, FREE):
            self._run(grid, quiet, self._idle, _at(0.0), 1, part)

    def _prime(self, grid: Grid, source: Source | None, tick: float) -> None:
        """Prepare a solve that does not follow from the last one."""
        grid.probe.wait[0] = 0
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
            grid, gains = self._factory.factored(a)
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
            "wait": grid.probe.wait,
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
