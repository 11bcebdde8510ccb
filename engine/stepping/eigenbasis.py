"""The same scheme in the grid's eigenbasis, where modes do not couple.

The head (the measured modes and the controller) steps alone and yields the input. Every other
mode is an m×m recurrence driven by that input.
"""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..design.base import Array, available_cores
from ..kernels.codegen import LANES, aligned, aligned_zeros, lengths, marker, to_lanes
from ..kernels.feedback import Gains
from ..kernels.modal import Tail, fill_steps, step_head, step_sensed
from ..run.record import Frames
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from ..space.transform import Transform
from .drives import choose_drive
from .feedback import Feedback
from .leaps import Leaps
from .rows import SharedRows
from .schedule import (
    CRANK_NICOLSON,
    EARLY_SHARE,
    Leg,
    Piece,
    Schedule,
    Thetas,
    legs,
    regular_thetas,
)
from .sensed import SensedFactors, SensedHead
from .solver import WORK_PER_PIECE

_BATCH_VALUES = 2**18  # of the states of frames that are reached in one call
_INPUT_VALUES = 2**22  # of inputs that wait for the tail
_TALLIED_FRAMES = 32  # their sums stay in the cache
_SCOUTED = 3  # modes of each family; the energy of the forced ones falls as the sixth power
_THREADED_CELLS = 2**15


class _Factors(NamedTuple):
    """All that depends on the length of the step. Every `tail` has the same state."""

    tail: Tail
    rows: SharedRows
    changes: Array  # Δ of the head
    sensed: SensedFactors | None
    gains: Gains
    leaps: Leaps
    stride: int  # the most steps to take at once


class EigenbasisSolver:
    inner_peaks, tries = (0.0, 0.0), 0.0

    def __init__(self, space: Discretisation) -> None:
        self.space, self.mesh = space, space.mesh
        self.problem, self.plan = problem, plan = space.problem, space.plan
        workers = (plan.threads or available_cores()) if plan.cells >= _THREADED_CELLS else 1
        self.transform = transform = Transform(self.mesh, plan.points, workers)
        start = transform.forward(values := space.initial_values()).T
        self._state, self._drive = aligned(to_lanes(start)), choose_drive(space, transform)
        self._threads = SharedRows(self._tail(np.zeros(0)), workers)
        self._sensed = None
        if problem.has_sensors:
            assert self._drive.loads is not None
            self._sensed = SensedHead(space, transform, values, self._state, self._drive.loads)
        self.feedback = Feedback(problem, plan, problem.tiled_mixing is not None)
        typical = Schedule(problem, plan).typical if plan.clock.is_even else 0
        self._regular = regular = self._factored(plan.dt / sum(regular_thetas(problem)), typical)
        self._other: tuple[float | None, _Factors] = None, regular
        measured = self._sensed.first_readings if self._sensed else start[: problem.modes.count]
        self.feedback.use(regular.gains)
        self.feedback.loop.measured[:] = measured.ravel()
        self.longest = (
            plan.steps if regular.leaps.pay(typical or plan.steps_per_frame) else regular.stride
        )

    def _tail(self, steps: Array) -> Tail:
        return Tail(marker(self.problem.plant.states), self._state, steps, 0, self.transform.rows)

    def _factored(self, a: float, typical: int = 0) -> _Factors:
        problem, transform, drive = self.problem, self.transform, self._drive
        m, n, eigenvalues = problem.plant.states, problem.modes.count, transform.eigenvalues
        diffusion, reaction = self.space.diffusion[0], self.space.reaction[0]
        tail = self._tail(aligned_zeros(transform.rows, m, m + 1, LANES))
        rows = self._threads.over(tail)
        scaled, pick = a * np.vstack([reaction, diffusion]), a * np.eye(m)[problem.system.actuated]

        def fill(own: Tail, eigenvalues: Array) -> None:
            fill_steps(own, scaled, eigenvalues, pick, aligned_zeros(m, 2 * m + 1, LANES))

        rows.each(lambda own: fill(own, eigenvalues))
        # The head is stepped apart, so the tail's loops must leave its places alone.
        row, lane = np.divmod(np.arange(n), LANES)
        steps, tail.steps[row, :, :, lane] = tail.steps[row, :, :, lane], 0
        work, sensed = transform.count * (m * (m + 2) + 8 + drive.work), None
        if head := self._sensed:
            tail.steps[: head.slow] = 0
            fill(head_rows := head.tail(), head.eigenvalues)
            sensed = head.factored(head_rows, a)
        gains = sensed.gains if sensed else drive.gains(self.feedback, a, steps[:, :, m])
        work += self.feedback.work_with(gains) + (sensed.work if sensed else 0)
        blocks = reaction - eigenvalues[:n, None, None] * np.diag(diffusion)
        return _Factors(
            tail, rows, np.ascontiguousarray(steps[:, :, :m]), sensed, gains,
            Leaps(self.space, drive, blocks, transform.count, work, a, typical),
            max(min(int(WORK_PER_PIECE / work), _INPUT_VALUES // (problem.law.inputs + 1)), 8),
        )  # fmt: skip

    def advance(self, step: int, piece: Piece) -> None:
        for leg in legs(self.plan.clock, step, piece):
            if leg.a and leg.a != self._other[0]:
                self.feedback.forget_other_gains()
                self._other = leg.a, self._factored(leg.a)
            factors = self._other[1] if leg.a else self._regular
            if piece.thetas == CRANK_NICOLSON and factors.leaps.pay(leg.steps):
                self._leap(factors, leg.steps, 1, np.zeros((0, 0, 0)))
                continue
            for first in range(0, leg.steps, factors.stride):
                count = min(factors.stride, leg.steps - first)
                self._step(
                    factors,
                    leg._replace(start=leg.start + first * leg.span, steps=count),
                    piece.thetas,
                )
            self._store_head()

    def early_peaks(self) -> tuple[float, float] | None:
        """From a copy with the first few modes of each family: the rest hardly count."""
        rows = _SCOUTED * self.problem.modes.count // LANES + 1
        regular, leaps = self._regular, self._regular.leaps
        if not leaps.families or 2 * rows > regular.tail.end or not leaps.pay(leaps.typical):
            return None
        head, gains = self.feedback.loop.measured, self.problem.law.gains
        scout, start = copy.copy(self), head.copy()
        scout._state = aligned(self._state[:rows])
        tail = regular.tail._replace(state=scout._state, end=rows)
        scout._regular = regular._replace(
            tail=tail, rows=self._threads.over(tail), leaps=leaps.at_any_cost()
        )
        # As one long frame, so that pieces are powers of two, and few leaps are built.
        whole = replace(self.plan, frames=2, steps_per_frame=self.plan.steps)
        schedule, step, peaks = Schedule(self.problem, whole), 0, (0.0, 0.0)
        while step < min(EARLY_SHARE * self.plan.steps_per_frame, self.plan.steps):
            scout.advance(step, piece := schedule.piece(step, self.plan.steps))
            step += piece.steps
            v = np.einsum("nc,nc->n", head.reshape(gains.shape), gains)
            size = float(np.abs(leaps.families.mixing.inputs(v)).max())
            peaks = max(peaks[0], math.hypot(*scout.norms())), max(peaks[1], size)
        head[:] = start
        return peaks

    def leap_frames(self, piece: Piece, most: int) -> Frames | None:
        if self._regular.leaps.families:
            return self._family_frames(piece.steps, most)
        law, (rows, m, _) = self.problem.law, self._state.shape
        turns = min(most, _BATCH_VALUES // self._state.size)
        if turns < 8 or not self._regular.leaps.pay(piece.steps):
            return None
        states = aligned_zeros(turns, m, rows * LANES)
        heads = self._leap(self._regular, piece.steps, turns, states)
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
            np.zeros((turns, 0)),
        )

    def _family_frames(self, count: int, most: int) -> Frames | None:
        loop, mixing, sampler = (
            self.feedback.loop,
            self.problem.tiled_mixing,
            self.transform.aliased,
        )
        if not (mixing and sampler and sampler.is_on_nodes and self._regular.leaps.pay(count)):
            return None
        m, period = self.problem.plant.states, sampler.period
        turns = min(most, _TALLIED_FRAMES, _INPUT_VALUES // (m * max(period, len(mixing))))
        size = math.hypot(*self.norms())
        if not turns or not 1e-250 < size < 1e250 or (self.problem.uniform_growth or 1) > 0:
            return None
        start, loop.measured[:] = loop.measured.copy(), 0
        self._store_head()
        heads, found = self._regular.leaps.tally(
            self._regular.rows, start, count, turns, period, 1 / size
        )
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
            np.zeros((turns, 0)),
        )

    def _store_head(self) -> None:
        if head := self._sensed:
            self._state[: head.slow] = head.state[: head.slow]
            return
        shape, state = self._regular.changes.shape[:2], self._state
        measured = self.feedback.loop.measured[: math.prod(shape)].reshape(shape)
        rows, rest = divmod(len(measured), LANES)
        state[:rows] = to_lanes(measured[: rows * LANES])
        state[rows, :, :rest] = measured[rows * LANES :].T

    def _step(self, factors: _Factors, leg: Leg, kind: Thetas) -> None:
        steps, thetas = (
            self.feedback.steps(leg, factors.gains.size, kind),
            np.array(kind * leg.steps),
        )
        loop = self.feedback.loop._replace(gains=factors.gains)
        inputs = np.empty((len(thetas), self.problem.law.inputs))
        if self._sensed and (own := factors.sensed):
            step_sensed(own.head, loop, self._sensed.loads, own.readings, steps, inputs)
            if self._sensed.slow == self.transform.rows:
                return
        else:
            step_head(loop, factors.changes, steps, inputs)
        self._drive.step(factors.rows, inputs, thetas)

    def _leap(self, factors: _Factors, count: int, turns: int, kept: Array) -> Array:
        """Returns (Z, ξ) after each turn."""
        loop = self.feedback.loop
        start = np.concatenate([loop.measured, loop.state])
        heads = factors.leaps.take(factors.rows, start, count, turns, kept)
        loop.measured[:], loop.state[:] = np.split(heads[-1], [len(loop.measured)])
        self._store_head()
        return heads

    def norms(self) -> Array:
        return lengths(self._state)

    def values(self) -> Array:
        return self.transform.sample(self._state)

    def memory(self) -> dict[str, np.ndarray]:
        head = {"head": self._sensed.state} if self._sensed else {}
        return self.feedback.memory() | {"state": self._state} | head

    def close(self) -> None:
        self._threads.close()
