"""What the error of a run is, and its estimate for a plain run from one at another resolution."""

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
from ..stepping.march import March

_NEARLY_EVEN = 31  # halving an odd count from here on is off by under 10% in the estimate
_ROUGH_CELLS = 2**13
_ROUGH_WORK = 2e8  # cells times steps: under a second
FLOOR = 1e-6  # below this share of its peak, a quantity's relative error no longer counts


def _frames_of(problem: Problem, plan: Plan) -> Iterator[Frames]:
    """Up to where the run fails."""
    with suppress(RunError):
        for progress in March(Discretisation(problem, replace(plan, seeks_peaks=False))):
            raise_if_interrupted()
            if progress.frames:
                yield progress.frames


def side_by_side(runs: Sequence[Iterable[Frames]]) -> Iterator[list[Frames]]:
    """The same frames of each run, as far as all of them go."""
    streams, waiting = [iter(run) for run in runs], list[Frames | None]([None] * len(runs))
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
        gap, size = row_lengths(a.z - b.z), row_lengths(a.z)
        # A narrow peak can lie between the saved positions, and then shows in the norm alone.
        gap = np.maximum(gap, size * np.nan_to_num(np.abs(1 - b.norm / a.norm), posinf=0))
        gap, size = np.where(size > 0, [gap, size], [abs(a.norm - b.norm), a.norm])
        u = [np.abs(values).max(axis=1, initial=0) for values in (a.u - b.u, a.u)]
    return np.array([np.column_stack([gap, u[0]]), np.column_stack([size, u[1]])])


def relative_errors(gaps: Array, size: Array) -> Array:
    """For each [frame, state or input] table of gaps, the largest against the size there.

    Each is measured against the envelope of its own size, so that neither a long decay nor a
    zero crossing distorts the figure.
    """
    if len(size) < 2:
        return np.full(len(gaps), np.inf)
    with np.errstate(all="ignore"):
        so_far = np.maximum.accumulate(size)
        envelope = np.minimum(so_far, np.maximum.accumulate(size[::-1])[::-1])
        floor = FLOOR * so_far + 1e-12 * size[:, :-1].max(axis=1, keepdims=True)
        ratios = gaps / (np.maximum(envelope, floor) + np.finfo(float).tiny)
    largest = ratios[:, 1:].max(axis=(1, 2))
    return np.where(np.isnan(largest), np.inf, largest)


def difference(frames: Iterable[Frames], problem: Problem, plan: Plan) -> float:
    """From a run of this plan."""
    tables = [_gaps_and_sizes(a, b) for a, b in side_by_side([frames, _frames_of(problem, plan)])]
    if not tables:
        return np.inf
    table = np.concatenate(tables, axis=1)
    return float(relative_errors(table[:1], table[1])[0])


def estimate_error(space: Discretisation, frames: Iterable[Frames]) -> float:
    """Richardson's estimate for a second-order scheme, from a run at half the resolution.

    The resolution is doubled where it cannot be halved evenly, and for rough data, whose error is
    only roughly a multiple of h².
    """
    problem, plan = space.problem, space.plan
    coarse = replace(plan, cells=plan.cells // 2, steps_per_frame=plan.steps_per_frame // 2)
    is_even = all(n % 2 == 0 or n >= _NEARLY_EVEN for n in (plan.cells, plan.steps_per_frame))
    fits = is_even and coarse.dt <= problem.longest_step and coarse.cells > problem.modes.count + 1
    if fits and not Discretisation(problem, coarse).is_rough:
        return difference(frames, problem, coarse) / 3
    fine = replace(plan, cells=2 * plan.cells, steps_per_frame=2 * plan.steps_per_frame)
    if space.is_rough:  # a feature that two close meshes both lump would go unseen
        thinnest = min(entry.features.narrowest()[0] for entry in problem.physics.diffusion)
        wanted = max(min(32 * plan.cells, _ROUGH_CELLS), 4 * problem.plant.length / thinnest)
        fine = replace(
            fine, cells=max(fine.cells, int(min(wanted, _ROUGH_WORK / fine.steps, 2**18)))
        )
    return difference(frames, problem, fine) * 4 / 3
