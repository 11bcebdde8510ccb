"""The same scheme in the grid's eigenbasis, where modes do not couple.

The head (the measured modes and the controller) steps alone and yields the input. Every other
mode is an m×m recurrence driven by that input.
"""

import copy
import math

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, aligned, aligned_zeros, lengths, marker, to_lanes
from ..kernels.modal import Tail, fill_steps, step_head
from ..run.record import Frames
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from ..space.transform import Transform
from .drives import choose_drive
from .feedback import Feedback
from .leaps import Leaps
from .rows import SharedRows
from .schedule import CRANK_NICOLSON, EARLY_SHARE, Piece, Schedule, Thetas, regular_thetas
from .solver import WORK_PER_PIECE, available_cores

_BATCH_VALUES = 2**18  # of the states of frames that are reached in one call
_INPUT_VALUES = 2**22  # of inputs that wait for the tail
_TALLIED_FRAMES = 32  # their sums stay in the cache
_SCOUTED = 3  # modes of each family; the energy of the forced ones falls as the sixth power
_THREADED_CELLS = 2**15


class EigenbasisSolver:
    def __init__(self, space: Discretisation) -> None:
        self.space, self.mesh = space, space.mesh
        self.problem, self.plan = problem, plan = space.problem, space.plan
        law, m, n = problem.law, problem.plant.states, problem.modes.count
        workers = (plan.threads or available_cores()) if plan.cells >= _THREADED_CELLS else 1
        self.transform = transform = Transform(self.mesh, plan.points, workers)
        a = plan.dt / sum(regular_thetas(problem))
        diffusion, reaction, eigenvalues = (
            space.diffusion[0],
            space.reaction[0],
            transform.eigenvalues,
        )
        blocks = reaction - eigenvalues[:n, None, None] * np.diag(diffusion)

        start = transform.forward(space.initial_values()).T
        self.tail = Tail(
            marker(m),
            aligned(to_lanes(start)),
            aligned_zeros(transform.rows, m, m + 1, LANES),
            0,
            transform.rows,
        )
        self._rows = SharedRows(self.tail, workers)
        scaled, pick = a * np.vstack([reaction, diffusion]), a * np.eye(m)[problem.system.actuated]
        self._rows.each(
            lambda rows: fill_steps(
                rows, scaled, eigenvalues, pick, aligned_zeros(m, 2 * m + 1, LANES)
            )
        )
        # The head is stepped apart, so the tail's loops must leave its places alone.
        self._head = np.divmod(np.arange(n), LANES)
        steps = self.tail.steps[self._head[0], :, :, self._head[1]]
        self.tail.steps[self._head[0], :, :, self._head[1]] = 0
        self._changes = np.ascontiguousarray(steps[:, :, :m])

        self._drive = drive = choose_drive(space, transform)
        self.feedback = Feedback(problem, plan, problem.tiled_mixing is not None)
        self.feedback.start(drive.gains(self.feedback, a, steps[:, :, m]), start[:n])

        work = transform.count * (m * (m + 2) + 8 + drive.work) + self.feedback.work
        self._stride = max(min(int(WORK_PER_PIECE / work), _INPUT_VALUES // (law.inputs + 1)), 8)
        self._leaps = leaps = Leaps(space, drive, blocks, transform.count, work)
        self.longest = plan.steps if leaps.pay(leaps.typical) else self._stride

    def advance(self, step: int, piece: Piece) -> None:
        count = piece.steps
        if piece.thetas == CRANK_NICOLSON and self._leaps.pay(count):
            self._leap(count, 1, np.zeros((0, 0, 0)))
        else:
            for first in range(step, step + count, self._stride):
                self._step(first, min(self._stride, step + count - first), piece.thetas)
            self._store_head()

    def early_peaks(self) -> tuple[float, float] | None:
        """From a copy with the first few modes of each family: the rest hardly count."""
        rows = _SCOUTED * self.problem.modes.count // LANES + 1
        leaps = self._leaps
        if not leaps.families or 2 * rows > self.tail.end or not leaps.pay(leaps.typical):
            return None
        scout, start = copy.copy(self), self.feedback.loop.measured.copy()
        scout.tail = self.tail._replace(state=aligned(self.tail.state[:rows]), end=rows)
        scout._rows, scout._leaps = self._rows.over(scout.tail), leaps.at_any_cost()
        schedule, step, peaks = Schedule(self.problem, self.plan), 0, (0.0, 0.0)
        while step < min(EARLY_SHARE * self.plan.steps_per_frame, self.plan.steps):
            scout.advance(step, piece := schedule.piece(step, self.plan.steps))
            step += piece.steps
            sizes = math.hypot(*scout.norms()), float(np.abs(self.feedback.input_at(step)).max())
            peaks = max(peaks[0], sizes[0]), max(peaks[1], sizes[1])
        self.feedback.loop.measured[:] = start
        return peaks

    def leap_frames(self, piece: Piece, most: int) -> Frames | None:
        if self._leaps.families:
            return self._family_frames(piece.steps, most)
        law, (rows, m, _) = self.problem.law, self.tail.state.shape
        turns = min(most, _BATCH_VALUES // self.tail.state.size)
        if turns < 8 or not self._leaps.pay(piece.steps):
            return None
        states = aligned_zeros(turns, m, rows * LANES)
        heads = self._leap(piece.steps, turns, states)
        states[:, :, : self.problem.modes.count] = (
            heads[:, : law.measured].reshape(turns, -1, m).transpose(0, 2, 1)
        )
        inputs = (
            law.sums(heads[:, : law.measured].T).T @ law.dense_mixing.T
            + heads[:, law.measured :] @ law.C.T
        )
        return Frames(
            np.zeros(turns),
            self.transform.sample_many(states),
            row_lengths(states),
            inputs,
            heads[:, law.measured :],
        )

    def _family_frames(self, count: int, most: int) -> Frames | None:
        loop, mixing, sampler = (
            self.feedback.loop,
            self.problem.tiled_mixing,
            self.transform.aliased,
        )
        if not (mixing and sampler and sampler.is_on_nodes and self._leaps.pay(count)):
            return None
        m, period = self.problem.plant.states, sampler.period
        turns = min(most, _TALLIED_FRAMES, _INPUT_VALUES // (m * max(period, len(mixing))))
        size = math.hypot(*self.norms())
        if turns < 2 or not 1e-250 < size < 1e250 or (self.problem.uniform_growth or 1) > 0:
            return None
        start, loop.measured[:] = loop.measured.copy(), 0
        self._store_head()
        heads, found = self._leaps.tally(self._rows, start, count, turns, period, 1 / size)
        loop.measured[:] = heads[-1].T.ravel()
        self._store_head()
        sums = found.sums.transpose(1, 2, 0, 3).reshape(turns, m, period)
        for first in range(0, len(mixing), period):
            sums[..., : len(mixing) - first] += heads[..., first : first + period]
        last = found.last[..., (self.transform.count - 1) % LANES]
        z = sampler.from_sums(sums.reshape(1, -1, period), heads[..., 0].ravel(), last.ravel())
        return Frames(
            np.zeros(turns),
            z.reshape(turns, m, -1),
            np.hypot(size * np.sqrt(found.squares.sum(axis=2)), row_lengths(heads)),
            mixing.inputs(np.einsum("tcn,nc->tn", heads, self.problem.law.gains)),
            np.zeros((turns, 0)),
        )

    def _store_head(self) -> None:
        measured, state = (
            self.feedback.loop.measured.reshape(self._changes.shape[:2]),
            self.tail.state,
        )
        rows, rest = divmod(len(measured), LANES)
        state[:rows], state[rows, :, :rest] = (
            to_lanes(measured[: rows * LANES]),
            measured[rows * LANES :].T,
        )

    def _step(self, step: int, count: int, kind: Thetas) -> None:
        steps, thetas = self.feedback.steps(step, count, kind), np.array(kind * count)
        inputs = np.empty((len(thetas), self.problem.law.inputs))
        step_head(self.feedback.loop, self._changes, steps, inputs)
        self._drive.step(self._rows, inputs, thetas)

    def _leap(self, count: int, turns: int, kept: Array) -> Array:
        """Returns (Z, ξ) after each turn."""
        loop = self.feedback.loop
        start = np.concatenate([loop.measured, loop.state])
        heads = self._leaps.take(self._rows, start, count, turns, kept)
        loop.measured[:], loop.state[:] = np.split(heads[-1], [len(loop.measured)])
        self._store_head()
        return heads

    def norms(self) -> Array:
        return lengths(self.tail.state)

    def values(self) -> Array:
        return self.transform.sample(self.tail.state)

    def memory(self) -> dict[str, np.ndarray]:
        return self.feedback.memory() | {"state": self.tail.state}

    def close(self) -> None:
        self._rows.close()
