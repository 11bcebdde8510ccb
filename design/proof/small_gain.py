"""A proof of a rate for any law: sampled or not, with or without terms added to the plant.

So many modes are taken exactly that the rest, like the added terms, can be treated as an unknown
block of gain 1 around them. If the finite loop, shifted by the rate, has an H∞ norm below 1, the
whole loop decays at that rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from ..base.aliases import Array
from ..base.balls import OUTWARD, precise, real_matrix
from ..model.channels import Scaling, peak_gain, responses
from ..model.law import Law
from ..model.remainder import Remainder
from ..model.system import System
from ..spectral.tail import tail_growth
from .bounded import BITS, Balls, is_bounded
from .exact_loop import ExactLoop, exact_loop, stacked
from .tail_bounds import exposure, sampled_bound, whole_bound

MAX_PROVED_SIZE = 420  # states of the finite loop, whose proof then takes some ten seconds
_MORE_MODES = 1.5  # each head that is tried, than the last
_HOPEFUL = 0.997  # a norm that is sampled above this is not worth a proof
_MOST_PROOFS = 2  # if round-off spoils two, it spoils the larger ones
_LEAST_GAIN = 0.3  # of what is left above 1, that a longer head should remove
_WIDEST = 1e60  # of the ratio between two blocks' scales, which must not overflow
_MOST_STALLS = 2  # heads that may fail to; the first few modes can add as much as they remove


class _Channel(NamedTuple):
    """An unknown block of gain 1. Its input is `output`, and it drives the loop by `into`."""

    into: Array  # [the state's rate and the readings' error, ·]
    output: arb_mat  # from (the state, the readings' error)


def is_proved(system: System, law: Law, rate: float, scaling: Scaling | None = None) -> bool:
    """With `scaling`, for all the terms that it stands for."""
    remainder = None
    if scaling or not system.is_triangular:
        remainder = Remainder(system, 0.0 if law.period else -rate)
    proofs = stalls = 0
    before = np.inf
    with precise(BITS), np.errstate(all="ignore"):
        for count in _counts(system, law, remainder):
            if not tail_growth(system.equation, count, -2 * rate - 1e-300) < -rate:
                continue
            try:
                found = _interconnection(system, law, rate, count, remainder, scaling)
            except (ZeroDivisionError, np.linalg.LinAlgError):
                return False
            if found is None:
                continue
            shifted, gain = found
            if gain < _HOPEFUL:
                if is_bounded(shifted):
                    return True
                if (proofs := proofs + 1) == _MOST_PROOFS:
                    break
            elif not gain - _HOPEFUL < (1 - _LEAST_GAIN) * (before - _HOPEFUL):
                stalls += 1
            if stalls == _MOST_STALLS:
                break
            before = gain
    return False


def _counts(system: System, law: Law, remainder: Remainder | None) -> Iterator[int]:
    count = system.sensors.modes
    if remainder is None:
        yield count
        return
    queue = law.inputs * law.timing.pending
    most = (MAX_PROVED_SIZE - law.states - queue) // system.plant.states
    count = max(count, remainder.first_far + 2)
    while count <= min(most, remainder.modes.count // 2):
        yield count
        count = most + 1 if count == most else min(int(_MORE_MODES * count) + 2, most)


def _interconnection(
    system: System,
    law: Law,
    rate: float,
    count: int,
    remainder: Remainder | None,
    scaling: Scaling | None,
) -> tuple[Balls, float] | None:
    """The shifted loop, and about its norm. None where the tail has no bound yet."""
    direct: Array = np.zeros(law.D.T.shape)
    spills = remainder is not None and not system.is_triangular
    if remainder and spills and (law.period or not law.D.any()):
        direct, error = remainder.at_centre(count)
    loop = exact_loop(system, law, count, direct)
    size = loop.motion.nrows()
    state = real_matrix(np.eye(size, size + law.measured))
    if not law.period:
        loop = loop._replace(motion=loop.motion + state * rate)
    radius = (-arb(rate) * law.period).exp()
    channels = []
    if remainder and scaling:
        if (added := _added_terms(system, loop, count, remainder, scaling)) is None:
            return None
        channels.append(added)
    if remainder and spills:
        if law.period:
            change = loop.applied - loop.following
            bound = sampled_bound(remainder, count, law.timing, float(radius))
            parts = [(loop.applied, error), (change, bound)]
        elif law.D.any():
            parts = [(loop.applied, whole_bound(remainder, count))]
        else:
            slope = loop.applied * state.transpose() * loop.motion
            parts = [(loop.applied, error), (slope, remainder.slope_bound(count))]
        if not all(np.isfinite(bound).all() for _, bound in parts):
            return None
        channels.append(_spillover(system, size, parts))

    def closed(channels: list[_Channel]) -> Balls:
        into = np.hstack([np.zeros((size + law.measured, 0)), *(own.into for own in channels)])
        errors = real_matrix(into * (np.arange(len(into)) >= size)[:, None])
        output = stacked([arb_mat(0, len(into)), *(own.output for own in channels)])
        found = Balls(
            a=loop.motion * state.transpose(),
            b=loop.motion * errors + real_matrix(into[:size]),
            c=output * state.transpose(),
            d=output * errors,
        )
        return found.from_circle(radius) if law.period else found

    if not channels:
        return closed(channels), 0.0
    shifted = closed(channels)
    sampled = responses(shifted.rounded())
    if len(channels) == 2:  # the two blocks may be scaled against each other
        rows = channels[0].output.nrows()
        columns = channels[0].into.shape[1]
        there, back = peak_gain(sampled[:, rows:, :columns]), peak_gain(sampled[:, :rows, columns:])
        ratio = np.clip(there / back, 1 / _WIDEST, _WIDEST) if there and back else 1.0
        factor = 2.0 ** np.round(np.log2(np.nan_to_num(ratio, nan=1.0)) / 2)
        sampled[:, rows:] /= factor
        sampled[:, :, columns:] *= factor
        into, output = channels[1]
        shifted = closed([channels[0], _Channel(into * factor, output / factor)])
    return shifted, peak_gain(sampled)


def _spillover(system: System, size: int, parts: list[tuple[arb_mat, Array]]) -> _Channel:
    """Each part is a signal, and a bound on each entry of its gain to the readings."""
    tiny = np.finfo(float).tiny ** 0.25
    bounds = np.hstack([bound for _, bound in parts]) + tiny
    rows = system.reading_sizes
    # Scaled by its rows and its columns, the bound has a Frobenius norm of 1 at most.
    columns = OUTWARD * np.linalg.norm(bounds / rows[:, None], axis=0) * np.sqrt(bounds.shape[1])
    output = real_matrix(np.diag(columns)) * stacked([signal for signal, _ in parts])
    return _Channel(np.vstack([np.zeros((size, len(rows))), np.diag(rows)]), output)


def _added_terms(
    system: System, loop: ExactLoop, count: int, remainder: Remainder, scaling: Scaling
) -> _Channel | None:
    """The tail's share of them is spent on its own z first. The rest may reach the readings."""
    into = OUTWARD * scaling.into / system.equation.C
    out = OUTWARD * scaling.out
    tail = exposure(remainder, count, into, out)
    if not tail.own < 1:
        return None
    stretch = OUTWARD / np.sqrt(1 - tail.own)
    size = loop.motion.nrows()
    width = loop.motion.ncols()
    modes = count * system.plant.states
    entering = np.eye(width, modes) * np.tile(into, count)
    readings = len(tail.to_readings)
    misread = np.eye(width, readings, -size) * (stretch * tail.to_readings * np.sqrt(readings))
    seen = np.tile(out, count)[:, None] * np.eye(modes, width)
    output = [
        real_matrix(seen[seen.any(axis=1)]),
        real_matrix(np.diag(stretch * tail.from_inputs)) * loop.applied,
    ]
    return _Channel(np.hstack([entering[:, entering.any(axis=0)], misread]), stacked(output))
