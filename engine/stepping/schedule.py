"""How a run is cut into pieces, and which kind of step each takes.

Crank–Nicolson barely damps the shortest waves. So the first two steps are taken as four
backward-Euler half steps. What little is left would still outlast a long decay and put a false
floor under it, so the damping is repeated each time the loop may have decayed by a further 10⁻⁶.
An input that keeps jumping feeds those waves without end, and takes L-stable steps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..design.base import Interval
from ..run.clock import Clock
from ..run.problem import Problem
from ..run.settings import Plan
from .events import Events, Stretch

DAMPED_STEPS = 2
_DECAY_BETWEEN = math.log(1e6)
# A transient can peak and pass within the first frame. Peaks are read after every piece, so no
# piece is longer than this fraction of the time before it. As powers of two, lengths recur.
EARLY_SHARE = 4
_LEAST_PERIOD = 64  # steps; damped steps are first order, and must stay rare

# The θ of each solve in a step. The last is the two-stage SDIRK method: second order, L-stable.
Thetas = tuple[float, ...]
CRANK_NICOLSON, DAMPED, L_STABLE = (2.0,), (1.0, 1.0), (1 + 2**0.5, 1.0)


class Piece(NamedTuple):
    steps: int
    thetas: Thetas
    stretches: list[Stretch] | None = None  # steps of other lengths, in place of these


def regular_thetas(problem: Problem) -> Thetas:
    return L_STABLE if problem.keeps_jumping else CRANK_NICOLSON


def _rate(problem: Problem) -> float:
    """The rate at which the simulated loop may decay. The actual loop can outrun the model."""
    controller = problem.controller
    if not problem.system.is_triangular:
        return -problem.model_poles.real.max()
    rate = (controller and controller.certified_rate) or -problem.plant.open_loop_growth
    return max(rate, -(problem.uniform_growth or np.inf))


class Schedule:
    """Depends on the run alone, so that a resumed run is cut exactly as an unbroken one."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        link, frame, self._clock = problem.physics.link, plan.steps_per_frame, plan.clock
        self._thetas = L_STABLE if plan.solver == "adaptive" else regular_thetas(problem)
        rate = _rate(problem) if self._thetas == CRANK_NICOLSON else 0.0
        period = plan.steps + frame
        if rate * plan.t_end > _DECAY_BETWEEN:
            period = max(int(_DECAY_BETWEEN / (rate * plan.dt)), _LEAST_PERIOD)
        # Between dampings: a multiple of the frame, or else counted from each frame.
        self._period = (
            period - period % frame if period >= frame else -(-frame // -(-frame // period))
        )
        self._seeks_peaks = plan.seeks_peaks
        self._frame = frame
        self._arrival = int(
            min(plan.clock.steps_at(link.delay) + 1e-9, plan.clock.total)
        )  # of the input, with a jump
        self._between = period * plan.dt  # the same as a time, for uneven frames
        self._events = Events(problem.physics, plan) if problem.physics.is_timed else None

    @property
    def typical(self) -> int:
        """The length of the commonest undamped stretch."""
        return self._frame if self._period > self._frame else self._period - DAMPED_STEPS

    def repeats(self, step: int, piece: Piece) -> int:
        """How many frames in a row take this very piece, from `step` on; or zero."""
        if piece != Piece(self._frame, CRANK_NICOLSON) or self._events or step < self._arrival:
            return 0
        return (self._period - step % self._period) // self._frame

    def piece(self, step: int, longest: int) -> Piece:
        clock = self._clock
        early = (
            1 << max((step // EARLY_SHARE).bit_length() - 1, 0) if self._seeks_peaks else longest
        )
        stops: list[float] = [longest, early, clock.mark(clock.frame(step) + 1) - step]
        if self._events:
            first, end = self._events.zone(step)
            if first <= step:
                count = int(min(longest, stops[2], end - step))
                return Piece(count, L_STABLE, list(self._events.stretches(step, count)))
            stops.append(first - step)
        if self._thetas == CRANK_NICOLSON:
            since, until = self._dampings(step)
            if since < DAMPED_STEPS or 0 <= step - self._arrival < DAMPED_STEPS:
                together = since == 0 and not self._seeks_peaks and min(stops) >= DAMPED_STEPS
                return self._plain(step, DAMPED_STEPS if together else 1, DAMPED)
            stops += [until, self._arrival - step if step < self._arrival else early]
        return self._plain(step, int(min(stops)), self._thetas)

    def _dampings(self, step: int) -> tuple[float, float]:
        """The steps since the last damping began, and until the next does."""
        clock = self._clock
        if clock.is_even:
            past = (step if self._period >= self._frame else step % self._frame) % self._period
            return past, self._period - past
        frame, turn = clock.frame(step), clock.time(step + 1) // self._between
        marks = np.floor(clock.steps_at((turn + np.arange(-1, 2)) * self._between)).tolist()
        marks += [clock.mark(frame)] * clock.outgrows(frame)
        since = min((step - mark for mark in marks if mark <= step), default=np.inf)
        return since, min((mark - step for mark in marks if mark > step), default=np.inf)

    def _plain(self, step: int, count: int, thetas: Thetas) -> Piece:
        if self._clock.is_even:
            return Piece(count, thetas)
        return Piece(
            count, thetas, [Stretch(self._clock.time(step), self._clock.time(step + count), count)]
        )


class Leg(NamedTuple):
    """Equal steps as the solvers take them: from a tick, each so many ticks long."""

    a: float | None  # of their solves, unless they are the regular ones
    start: float
    span: float
    steps: int
    smooth: Interval


def legs(clock: Clock, step: int, piece: Piece) -> Iterator[Leg]:
    start = clock.tick(step)
    if piece.stretches is None:
        yield Leg(None, start, 2.0, piece.steps, (-np.inf, np.inf))
    for stretch in piece.stretches or ():
        # They must meet exactly, and end on the tick where the next piece goes on.
        is_last = piece.stretches and stretch is piece.stretches[-1]
        stop = clock.tick(step + piece.steps) if is_last else 2 * stretch.stop / clock.dt
        a = (stretch.stop - stretch.start) / stretch.steps / sum(piece.thetas)
        # Lengths that differ by round-off share their factors.
        yield Leg(
            float(f"{a:.11e}"), start, (stop - start) / stretch.steps, stretch.steps, stretch.smooth
        )
        start = stop
