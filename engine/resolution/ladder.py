"""A run to a tolerance: three levels side by side, whose frames are combined as they come."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..design.base import warn
from ..run.errors import RunError
from ..run.problem import Problem
from ..run.record import Frames, joined
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..stepping.march import March, Progress, fits, peaks_in
from ..stepping.schedule import EARLY_SHARE
from .coarseness import PROBED_MODES
from .levels import LEVELS, Comparison, Level, estimated_error, halved
from .limit import Found, limit_of

_PEAK_MARGIN = 1.01  # a rough peak between frames counts if it is this far above theirs


class LadderMarch:
    """Iterates like a `March`. The search for the resolution may have found all frames already."""

    def __init__(self, space: Discretisation, known: Found | None) -> None:
        if space.plan.takes_limit and space.plan.tolerance and not known:  # it is being resumed
            known = limit_of(space.problem, space.plan, space.plan.tolerance)
        self.problem, self.plan, self._known = space.problem, space.plan, known
        plan, m, law = self.plan, self.problem.plant.states, self.problem.law
        self._table = np.zeros((plan.frames, 4, m + 1))
        plans = [replace(halved(plan, k), batches=False) for k in reversed(range(LEVELS))]
        self._levels = [] if known else [Level(self.problem, p, p is plans[-1]) for p in plans]
        self._pending = [
            Frames(
                *(
                    np.zeros((1, *shape))
                    for shape in (
                        (),
                        (m, points),
                        (m,),
                        (law.inputs,),
                        (law.states,),
                        (law.measured * self.problem.has_sensors,),
                    )
                )
            )
            for points in (v.space.plan.points if v.is_raw else plan.points for v in self._levels)
        ]
        self._place = np.zeros(2, dtype=int)  # the frame under way, and the levels that have it

    def __iter__(self) -> Iterator[Progress]:
        if self._known:
            yield self._reached(self._known.frames, 0)
            return
        streams, (number, ready) = [iter(level) for level in self._levels], self._place.tolist()
        while number < self.plan.frames:
            if frames := next(streams[ready]):
                for array, values in zip(self._pending[ready], frames, strict=True):
                    array[...] = values
                ready += 1
            if ready < LEVELS:
                self._place[:] = number, ready
                done = self._levels[-1].march.step / self.plan.clock.total
                yield Progress(min(done, 1 - 1e-9), (0.0, 0.0), None, number)
                continue
            comparison = Comparison(self._levels, [joined([own]) for own in self._pending])
            frames, self._table[number] = comparison.best(), comparison.table[0]
            self._place[:] = number, ready = number + 1, 0
            yield self._reached(frames, number - 1)

    def _reached(self, frames: Frames, number: int) -> Progress:
        peaks, share = peaks_in(frames), (number + len(frames.t) - 1) / (self.plan.frames - 1)
        if number == 0:
            frames.z[0] = self.problem.initial(
                np.linspace(0, self.problem.plant.length, self.plan.points)
            )
            norm, size = _early_peaks(self.problem, self.plan)
            peaks = _higher(peaks[0], norm), _higher(peaks[1], size)
        return Progress(share, peaks, frames, number)

    def checked_estimate(self) -> float:
        """Once the run has ended. Warns if the tolerance was missed."""
        known, tolerance = self._known, self.plan.tolerance
        estimate = (
            known.estimate if known else estimated_error(self._table, self.problem, self.plan)
        )
        if tolerance and estimate > tolerance:
            warn(
                f"the tolerance of {tolerance:g} was not reached: the error is about "
                f"{estimate:.1e}, with {self.plan.cells:,} cells and dt = {self.plan.dt:.3g}. "
                "Round-off, or the time allowed, stops further refinement"
            )
        return estimate

    @property
    def identity(self) -> str:
        return json.dumps([level.march.identity for level in self._levels] + [self.plan.chosen()])

    def memory(self) -> dict[str, np.ndarray]:
        own = {"table": self._table, "place": self._place}
        for k, level in enumerate(self._levels):
            arrays = level.march.memory() | {
                f"pending {n}": a for n, a in self._pending[k]._asdict().items()
            }
            own |= {f"{k} {name}": array for name, array in arrays.items()}
        return own

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        if not fits(saved, memory := self.memory()) or saved["place"][0] > frames_stored:
            return
        for name, array in memory.items():
            array[...] = saved[name]
        for k, level in enumerate(self._levels):
            level.march.resume_at(int(saved[f"{k} step"]), k < self._place[1] or self._place[0] > 0)


def _higher(precise: float, rough: float) -> float:
    return rough if rough > _PEAK_MARGIN * precise else precise


def _early_peaks(problem: Problem, plan: Plan) -> tuple[float, float]:
    """Between the first frames, from a short and coarse run; zero where the frames show them."""
    frame, controller = plan.times[1], problem.controller
    if controller and problem.may_leap and not problem.physics.nonlinear:
        is_small = 0 < controller.modes <= PROBED_MODES
        if is_small and frame * np.abs(controller.poles).max() < 1:
            return 0.0, 0.0
    frames = min(plan.frames, EARLY_SHARE + 1)
    short = replace(halved(plan, LEVELS - 1).first(frames), points=2)
    peaks = [(0.0, 0.0)]
    with suppress(RunError):
        peaks.extend(progress.peaks for progress in March(Discretisation(problem, short), False))
    return max(norm for norm, _ in peaks), max(size for _, size in peaks)
