"""Bounds on all that the modes from `first` on can do, for small-gain proofs.

They hold on and beyond the line Re s = s₀ of the `Remainder`, or the circle that is named.
"""

from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.balls import OUTWARD
from ..model.law import Timing
from ..model.remainder import Remainder


def whole_bound(remainder: Remainder, first: int) -> Array:
    """On |Δ(s)|. It is infinite for an input that sets the value at an end."""
    far = remainder.far_bounds(first)[:, :, remainder.driven]
    return remainder.bound(far, slice(first, None)) + remainder.past_all(far[-1], 1)


def sampled_bound(remainder: Remainder, first: int, timing: Timing, radius: float) -> Array:
    """On what a jump of the input adds to later readings, for |ζ| ≥ `radius`.

    Less its steady value, mode n is kicked by A_n⁻¹b at the jump, and then decays freely. With μ_n
    a logarithmic norm of A_n, that is at most e^(μτ)/(|μ|(|ζ| − e^(μT))), where τ is the time from
    the jump to the next sample.
    """
    system = remainder.system
    units = system.units
    reaction = np.abs(system.equation.Q) * units / units[:, None]
    np.fill_diagonal(reaction, np.maximum(system.equation.Q.diagonal(), 0))
    eigenvalues = remainder.modes.eigenvalues[first:, None] / OUTWARD
    decays = (eigenvalues * system.equation.D - OUTWARD * reaction.sum(axis=1)).min(axis=1)
    room = radius / OUTWARD - np.exp(-np.maximum(decays, 0) * timing.sample_period)
    if not room[0] > 0:
        return np.full((system.readings, len(system.actuators)), np.inf)
    spent = decays * (timing.sample_period - timing.split[1])
    sizes = OUTWARD / (decays * room)[:, None, None] * units[:, None] / units[remainder.driven]
    # Later modes have λ larger by some s ≥ 1, and s·e^(−s·spent) is at most this.
    later = np.exp(-spent[-1]) if spent[-1] > 1 else 1 / (np.e * spent[-1])
    summed = remainder.bound(sizes * np.exp(-spent)[:, None, None], slice(first, None))
    return summed + remainder.past_all(sizes[-1] * later, 2)


class Exposure(NamedTuple):
    """Of the tail to added terms w, whose size is set by the weighted states z."""

    own: float  # the gain from w to z
    from_inputs: Array  # ‖z‖ ≤ ‖these·u‖
    to_readings: Array  # |y_i| ≤ these·‖w‖


def exposure(remainder: Remainder, first: int, into: Array, out: Array) -> Exposure:
    """w enters each state times `into`, and z is each state times `out`."""
    system = remainder.system
    far = remainder.far_bounds(first)
    last = remainder.modes.eigenvalues[-1]
    reach = np.linalg.norm(out[:, None] * far, axis=1)[:, system.input_states]
    driven = reach * remainder.load_sizes[first:]
    # Past the modes that are summed, a response falls as 1/k², and a load rises at most as k.
    beyond = reach[-1] * last * remainder.load_slopes * np.sqrt(remainder.series(2))
    gram = driven.T @ driven + np.outer(beyond, beyond)
    sizes = np.sqrt(gram.diagonal()) + np.finfo(float).tiny
    shown = np.linalg.norm(far * into, axis=2)[:, remainder.states].T
    squares = ((shown * remainder.read_sizes[:, first:]) ** 2).sum(axis=1)
    squares += (shown[:, -1] * last * remainder.read_heights) ** 2 * remainder.series(4)
    return Exposure(
        own=OUTWARD * float(np.linalg.norm(out[:, None] * far[0] * into, 2)),
        from_inputs=OUTWARD * np.sqrt((gram / sizes).sum(axis=1) * sizes),
        to_readings=OUTWARD * np.sqrt(squares),
    )
