"""What the error of a run is, and how far apart two runs are."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..design.base import Array
from ..run.errors import RunError
from ..run.interrupts import raise_if_interrupted
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from ..stepping.march import March, Run

FLOOR = 1e-6  # below this share of its peak, a quantity's relative error no longer counts
_STEADY_ROUND_OFF = 1e-12  # of the state; the loop's peak magnifies the ε of each term
_ROUND_OFF = 1e-12  # of the largest state: what a quantity that should be zero may hold


def _frames_of(run: Run) -> Iterator[Frames]:
    """Up to where it fails."""
    with suppress(RunError):
        for progress in run:
            raise_if_interrupted()
            if progress.frames:
                yield progress.frames


def _side_by_side(runs: Sequence[Iterable[Frames]]) -> Iterator[list[Frames]]:
    """The same frames of each run, as far as all of them go."""
    streams = [iter(run) for run in runs]
    waiting = list[Frames | None]([None] * len(runs))
    while True:
        ready = [
            w if w and len(w.t) else next(s, None) for w, s in zip(waiting, streams, strict=True)
        ]
        if len(batches := [batch for batch in ready if batch]) < len(runs):
            return
        count = min(len(batch.t) for batch in batches)
        yield [batch.part(0, count) for batch in batches]
        waiting = [batch.part(count) for batch in batches]


def _gaps_and_sizes(a: Frames, b: Frames) -> Array:
    """[2, frame, m + 1]: how far apart each state and the input are, and how large."""
    with np.errstate(all="ignore"):
        gap = row_lengths(a.z - b.z)
        size = row_lengths(a.z)
        # A narrow peak can lie between the saved positions, and then shows in the norm alone.
        gap = np.maximum(gap, size * np.nan_to_num(np.abs(1 - b.norm / a.norm), posinf=0))
        gap, size = np.where(size > 0, [gap, size], [abs(a.norm - b.norm), a.norm])
        u = [np.abs(values).max(axis=1, initial=0) for values in (a.u - b.u, a.u)]
    return np.array([np.column_stack([gap, u[0]]), np.column_stack([size, u[1]])])


def _steady_noise(problem: Problem, norm_of_one: float) -> Array | float:
    """What round-off in the terms of a held state leaves in each departure, and in the input."""
    if (point := problem.physics.point) is None:
        return 0.0
    noise = _STEADY_ROUND_OFF * (point.sizes / problem.system.units).max() * problem.system.units
    return np.append(noise * norm_of_one, noise.max() * problem.law.largest_gain)


def relative_errors(gaps: Array, size: Array, problem: Problem, norm_of_one: float) -> Array:
    """For each [frame, state or input] table of gaps, the largest against the size there.

    Each is measured against the envelope of its own size, so that neither a long decay nor a
    zero crossing distorts the figure. The input is measured against all that is to come, since it
    can rise from next to nothing as the first trace of a front reaches a sensor.
    `norm_of_one` is the size that a state of 1 has in these tables.
    """
    if len(size) < 2:
        return np.full(len(gaps), np.inf)
    system = problem.system
    per_input = system.input_sizes.max(initial=0) * system.plant.length**0.5 / system.typical_rate
    units = np.append(system.units, 1 / (per_input or 1))  # in which all can be compared
    with np.errstate(all="ignore"):
        so_far = np.maximum.accumulate(size)
        envelope = np.maximum.accumulate(size[::-1])[::-1]
        envelope[:, :-1] = np.minimum(so_far, envelope)[:, :-1]
        floor = FLOOR * so_far + _ROUND_OFF * units * (size / units)[:, :-1].max(
            axis=1, keepdims=True
        )
        ratios = np.maximum(gaps - _steady_noise(problem, norm_of_one), 0) / (
            np.maximum(envelope, floor) + np.finfo(float).tiny
        )
    largest = ratios[:, 1:].max(axis=(1, 2))
    return np.where(np.isnan(largest), np.inf, largest)


def difference(frames: Iterable[Frames], run: Run, problem: Problem) -> float:
    """From those of another run."""
    tables = []
    for a, b in _side_by_side([frames, _frames_of(run)]):
        tables.append(_gaps_and_sizes(a, b))
        points = a.z.shape[2]
    if not tables:
        return np.inf
    table = np.concatenate(tables, axis=1)
    return float(relative_errors(table[:1], table[1], problem, points**0.5)[0])


def plain_run(problem: Problem, plan: Plan) -> Run:
    """To compare with, so it looks for no peaks."""
    return March(Discretisation(problem, replace(plan, seeks_peaks=False)))
