"""Powers of the head's step, by repeated squaring.

A step is held as its change, Y − I, so that round-off does not grow as the steps shrink. A
high-gain head is far from normal: its powers are huge and cancel, and squaring them in double
precision loses most digits. Those are taken in extended precision, and are rounded only in
coordinates in which none is large.
"""

from typing import NamedTuple

import numpy as np
from flint import arb_mat

from ..design.base import Array, precise, real_matrix, rounded, squares
from ..design.model import Law, close_loop
from ..design.spectral import spread_over
from ..kernels.modal import PowerPlan

MAX_HEAD = 64  # the cost of building a power grows as the square of the head's size
_MAX_GROWTH = 100.0  # of a power in the new coordinates; an unstable head is stepped
_MAX_CONDITION = 1e9  # of the change of coordinates, whose round-off is paid at every power
_MOST_CANCELLATION = 1e4  # the most cancellation in a square, for double precision to serve


def stages_to(count: int) -> list[int]:
    return [stage for bit in f"{count:b}"[1:] for stage in ([1, 0] if bit == "1" else [1])]


def _cancels_little(change: Array, steps: int) -> bool:
    """By the trace of |P|·|P|, which unlike a norm does not depend on the units of the states."""
    powers = []
    with np.errstate(all="ignore"):
        for _ in range(steps.bit_length()):
            powers.append(change)
            change = change @ change + 2 * change
        size = np.abs(np.array(powers) + np.eye(change.shape[-1]))
        return bool(np.einsum("...ij,...ji->...", size, size).max(initial=0) < _MOST_CANCELLATION)


class PlainHead(NamedTuple):
    """In double precision. With a leading axis, it is one head for each alias class."""

    change: Array
    output: Array  # the input during a step

    @classmethod
    def of(cls, loop: Array, command: Array, a: float) -> "PlainHead":
        middle = np.linalg.inv(np.eye(loop.shape[-1]) - a * loop)
        return cls(2 * a * middle @ loop, command @ middle)

    def plan(self, count: int) -> tuple[PowerPlan, Array]:
        """The stages that reach `count` steps, and the head's own map over them."""
        change = self.change
        changes = []
        doubles = stages_to(count)
        for double in doubles:
            changes.append(change)
            other = change if double else self.change
            change = change @ other + change + other
        identity = np.eye(change.shape[-1])
        return PowerPlan(
            self.output, np.array(doubles), np.array(changes) + identity
        ), change + identity


class PreciseHead(NamedTuple):
    """One step in the coordinates `into` @ (Z, ξ), and the input during it."""

    into: Array
    back: arb_mat
    step: arb_mat
    output: Array

    def plan(self, count: int) -> tuple[PowerPlan, Array]:
        """As for `PlainHead`; the map is from the new coordinates to (Z, ξ)."""
        doubles = stages_to(count)
        power = self.step
        powers = []
        with precise():
            for double in doubles:
                powers.append(rounded(power))
                power = (power * (power if double else self.step)).mid()
            after = rounded(self.back * power)
        return PowerPlan(self.output, np.array(doubles), np.array(powers)), after


def aliased_head(
    blocks: Array, weights: Array, actuated: int, gains: Array, a: float, steps: int
) -> PlainHead | None:
    """None where a power would not be accurate."""
    loops = blocks.copy()
    loops[:, actuated] += weights[:, None] * gains
    head = PlainHead.of(loops, gains[:, None], a)
    return head if _cancels_little(head.change[spread_over(len(loops), 64)], steps) else None


def dense_head(
    blocks: Array, weights: Array, actuated: int, law: Law, a: float, steps: int
) -> PlainHead | PreciseHead | None:
    """None where a power would not be accurate."""
    count, m, _ = blocks.shape
    command = np.hstack([law.D, law.C])
    loop = np.vstack([np.zeros((law.measured, command.shape[1])), np.hstack([law.B, law.A])])
    modes = np.arange(count)
    loop[: law.measured, : law.measured].reshape(count, m, count, m)[modes, :, modes] = blocks
    loop[actuated : law.measured : m] += weights @ command
    # Crowded actuators cancel in that product, and high gains in the powers.
    cancelling = (np.abs(weights) @ np.abs(command)).max(initial=0) > _MOST_CANCELLATION * np.abs(
        loop
    ).max(initial=0)
    if not cancelling and _cancels_little((plain := PlainHead.of(loop, command, a)).change, steps):
        return plain
    with precise(), np.errstate(all="ignore"):
        exact = close_loop(
            [real_matrix(b) for b in blocks],
            real_matrix(weights),
            np.full(law.inputs, actuated),
            law,
        )
        identity = real_matrix(np.eye(len(loop)))
        middle = (identity - exact * a).solve(identity, algorithm="approx")
        step = 2 * middle - identity
        # RᵀR = Σ (Yʲ)ᵀYʲ over the run, so that no power of a stable Y grows in R's norm.
        powers = list(squares(step, steps.bit_length()))
        into = np.eye(len(loop))
        for power in powers:
            stacked = np.vstack([into, into @ rounded(power)])
            if not np.isfinite(stacked).all():
                return None
            into = np.asarray(np.linalg.qr(stacked, mode="r"))
        if not np.linalg.cond(into / np.abs(into).max(axis=0)) < _MAX_CONDITION:
            return None
        forth = real_matrix(into)
        back = forth.inv().mid()
        if not all(np.abs(rounded(forth * p * back)).max() < _MAX_GROWTH for p in powers):
            return None
        return PreciseHead(
            into, back, (forth * step * back).mid(), rounded(real_matrix(command) * middle * back)
        )
