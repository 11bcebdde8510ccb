"""A proof that a loop with sensors decays, spillover included.

The loop is a finite head H(s), from an error in the readings to u, in feedback with what the
remaining modes add, Δ(s) − Δ₀. If the head and those modes decay at the rate, so does the loop,
provided that det(I − H(Δ − Δ₀)) does not wind round zero along Re s = −rate.

That line is cut into intervals. On each, Taylor's series with a bound on its remainder shows that
the determinant turns by less than a right angle from its value in the middle. So the middles give
the winding number. Far out, the product is small.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb_mat
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import EPSILON, OUTWARD, complex_matrix, magnitudes, precise, real_matrix, rounded
from ..base.features import subdivide
from ..model.law import Law
from ..model.remainder import Remainder, inverses
from ..model.sensors import Sensors
from ..model.system import System
from ..spectral.enclosure import Discs, refinements
from ..spectral.modes import Modes
from ..spectral.tail import tail_growth

_HEAD_TERMS = 14  # of Taylor's series; the head's poles lie close to the line
_TAIL_TERMS = 4  # the tail's lie far from it, and are many
_BITS = 192  # fewer than elsewhere, since this matrix is twice the size
_SHARP = 1e-4  # the relative error in H at which diagonalising stops
_MOST_INTERVALS = 5000  # past this, a longer observer is quicker to prove
_BLOCK = 2**15  # intervals times modes, at once
_FAR_SHARE = 0.01  # of the loop's gain at high frequency, that may be left to a crude bound


class _Series(NamedTuple):
    """On each interval: terms [power, interval, row, column] times radius^power, and the rest."""

    terms: NDArray[Any]
    rest: Array

    @property
    def variation(self) -> Array:
        return np.abs(self.terms[1:]).sum(axis=0) + self.rest


class Head:
    """The observed modes in closed loop, with Δ₀ as a direct term, diagonalised in balls."""

    def __init__(self, system: System, law: Law, count: int, direct: Array, rate: float) -> None:
        assert isinstance(system.sensors, Sensors) and not law.D.any()
        modes = Modes(system.domain, count)
        m = system.plant.states
        n = law.states
        with precise():
            own = arb_mat(n, n)
            b = arb_mat(n, law.inputs)
            c = arb_mat(law.measured, n)
            weights = system.exact_weights(modes)
            reads = system.sensors.exact_readings(modes)
            for k, mode in enumerate(modes.exact):
                block = system.equation.exact_block(mode.eigenvalue)
                for i, j in np.ndindex(m, m):
                    own[k * m + i, k * m + j] = block[i, j]
                for j, state in enumerate(system.input_states.tolist()):
                    b[k * m + state, j] = weights[k, j]
                for j, state in enumerate(system.sensors.states):
                    c[j, k * m + state] = reads[j][k]
            into = real_matrix(law.B)
            out = real_matrix(law.C)
            # In (Z − ξ, ξ) the matrix is triangular but for round-off, which helps to find V.
            seen = into * c
            drift = real_matrix(law.A) + into * real_matrix(direct) * out + seen
            parts = [[own - seen, own + b * out - drift], [seen, drift]]
            rows = [
                x + y
                for left, right in parts
                for x, y in zip(left.tolist(), right.tolist(), strict=True)
            ]
        self.leading = np.abs(law.C @ law.B) + n * EPSILON * np.abs(law.C) @ np.abs(law.B)
        self.growth = np.inf
        line = np.array([-rate + 0j])
        with precise(_BITS), np.errstate(all="ignore"):
            for discs in refinements(arb_mat(rows)):
                self._take(discs, law)
                if self.poles.real.max() > -rate and discs.is_tight:
                    break
                there = self.series(line, np.zeros(1))
                is_sharp = there.rest.max() <= _SHARP * np.abs(there.terms[0]).max()
                # Wide discs would leave the rate that is proved to the luck of round-off.
                is_narrow = self._coupling <= _SHARP * rate
                if self.growth < -rate and is_sharp and is_narrow:
                    break

    def _take(self, discs: Discs, law: Law) -> None:
        left = complex_matrix(np.hstack([0 * law.C, law.C])) * discs.basis
        right = discs.inverse * complex_matrix(np.vstack([-law.B, law.B]))
        self.left = rounded(left)
        self.right = rounded(right)
        self.poles = discs.centres
        self.growth = discs.growth
        self._sizes = (magnitudes(left), magnitudes(right))
        self._left_error = magnitudes(left - complex_matrix(self.left))
        self._right_error = magnitudes(right - complex_matrix(self.right))
        self._misfit = discs.off_diagonal + np.diag(discs.centre_errors)
        self._coupling = OUTWARD * np.linalg.norm(self._misfit)

    def series(self, s: NDArray[Any], radius: Array) -> _Series:
        inverse = 1 / (s[:, None] - self.poles)
        left, right = self._sizes
        ratio = np.minimum(radius[:, None] * np.abs(inverse), 1)
        powers = inverse * (-radius[:, None] * inverse) ** np.arange(_HEAD_TERMS)[:, None, None]
        residues = (self.left.T[:, :, None] * self.right[:, None]).reshape(len(self.poles), -1)
        terms = (powers @ residues).reshape(_HEAD_TERMS, len(s), len(left), -1)
        most = np.abs(inverse) / (1 - ratio)
        slack = most * (ratio**_HEAD_TERMS + 4 * (len(self.poles) + _HEAD_TERMS) * EPSILON)
        rest = (left * slack[:, None] + self._left_error * most[:, None]) @ right
        rest += left * most[:, None] @ self._right_error
        return _Series(terms, rest + self._through_coupling(most))

    def _through_coupling(self, most: Array) -> Array:
        """What the entries off the diagonal can add, where 1/|s − pole| ≤ `most`."""
        left = self._sizes[0] * most[:, None]
        right = most[:, :, None] * self._sizes[1]
        rows = left @ self._misfit
        columns = self._misfit @ right
        largest = most.max(axis=1)
        factor = largest / np.maximum(1 - self._coupling * largest, 0)
        later = np.linalg.norm(rows, axis=2)[:, :, None] * np.linalg.norm(columns, axis=1)[:, None]
        return rows @ right + factor[:, None, None] * later

    def far_out(self, least: float) -> Array:
        """A bound on |s·H(s)| for |s| ≥ `least`, from H = (CB + CA(s − A)⁻¹B)/s."""
        norm = np.abs(self.poles).max() + self._coupling
        left, right = self._sizes
        sizes = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
        return self.leading + sizes * norm / (least - norm)


class _Tail:
    """Δ(s) − Δ₀. The modes up to `end` are followed, and the rest are bounded."""

    def __init__(self, remainder: Remainder, count: int, direct: Array, leading: Array) -> None:
        self.remainder = remainder
        most = remainder.modes.count // 2
        end = max(2 * count + 16, remainder.first_far)
        while 2 * end <= most and _radius(leading @ remainder.slope_bound(end)) > _FAR_SHARE:
            end = 3 * end // 2
        self.near = slice(count, end)
        self.slope = remainder.slope_bound(end)
        far, self.error = remainder.at_centre(end)
        self.constant = far - direct
        self.error = self.error + 4 * EPSILON * (np.abs(far) + np.abs(direct))

    def series(self, s: NDArray[Any], radius: Array) -> _Series:
        remainder = self.remainder
        near = self.near
        identity = np.eye(remainder.blocks.shape[1])
        p = remainder.driven
        inverse, residual = inverses(s[:, None, None, None] * identity - remainder.blocks[near])
        step = -radius[:, None, None, None] * inverse
        size = np.abs(inverse)
        vectors = [inverse[..., p]]
        sizes = [size[..., p]]
        for _ in range(1, _TAIL_TERMS):
            vectors.append(_times(step, vectors[-1]))
            sizes.append(_times(np.abs(step), sizes[-1]))
        # The true inverse is X Σ (residual − hX)^k, of which the terms above are a part.
        majorant = inverses(identity - np.abs(step) - residual)[0]
        whole = _times(size, majorant[..., p])
        left_out = np.abs(whole - sum(sizes)) + 1e-12 * whole
        terms = remainder.total(np.array(vectors), near)
        terms[0] += self.constant
        rest = remainder.bound(left_out, near) + remainder.rounding(whole, near) + self.error
        rest += (np.abs(s - remainder.centre) + radius)[:, None, None] * self.slope
        is_sound = (majorant.sum(axis=-1) > 0.5).all(axis=(1, 2))  # so that its series converges
        return _Series(terms, np.where(is_sound[:, None, None], rest, np.inf))

    def far_out(self, least: float) -> Array:
        """A bound on |Δ(s) − Δ₀|/|s| for |s| ≥ `least`, which is far past the near modes' poles."""
        blocks = self.remainder.blocks[self.near]
        p = self.remainder.driven
        sizes = np.linalg.inv(least * np.eye(blocks.shape[1]) - np.abs(blocks))[..., p]
        fixed = self.remainder.bound(np.abs(sizes), self.near) + np.abs(self.constant) + self.error
        return fixed / least + self.slope * (1 + abs(self.remainder.centre) / least)


def _times(matrices: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
    """For many small matrices, this is quicker than `@`."""
    return np.einsum("...ij,...jk->...ik", matrices, columns)


def _radius(bounds: Array) -> Array:
    """An upper bound on the spectral radius of matrices ≥ 0, by Collatz and Wielandt."""
    vector = np.ones((*bounds.shape[:-1], 1))
    for _ in range(8):
        vector = bounds @ vector + 1e-300
        vector /= vector.max(axis=-2, keepdims=True)
    return np.nan_to_num(OUTWARD * (bounds @ vector / vector).max(axis=(-2, -1)), nan=np.inf)


def _turning(head: _Series, tail: _Series) -> tuple[NDArray[Any], Array, Array]:
    """The loop matrix L in the middle; how far (I − L)⁻¹L can move; and that with no length."""
    h = head.terms[0]
    delta = tail.terms[0]
    loop = h @ delta
    inverse, residual = inverses(np.eye(h.shape[1]) - np.nan_to_num(loop))
    size = np.abs(inverse)
    rounding = 4 * (h.shape[2] + 4) * EPSILON
    fixed = size @ (rounding * np.abs(h) @ np.abs(delta)) + 2 * size @ residual @ np.abs(
        np.eye(h.shape[1]) - loop
    )
    moved = np.abs(inverse @ head.terms[1:] @ delta).sum(axis=0) + np.abs(
        inverse @ h @ tail.terms[1:]
    ).sum(axis=0)
    moved += size @ (head.rest @ np.abs(delta) + head.variation @ tail.variation)
    moved += (np.abs(inverse @ h) + rounding * size @ np.abs(h)) @ tail.rest
    return loop, _radius(moved + fixed), _radius(fixed)


def decays(head: Head, remainder: Remainder, count: int, direct: Array, rate: float) -> bool:
    """Whether it is proved that the loop decays at `rate`, which is −s₀ or less."""
    if not max(head.growth, tail_growth(remainder.system.equation, count, head.growth)) < -rate:
        return False
    with np.errstate(all="ignore"):
        tail = _Tail(remainder, count, direct, head.leading)
        top = 4 * (
            np.abs(head.poles).max() + np.abs(remainder.blocks[tail.near]).sum(axis=2).max() + rate
        )
        while not _radius(head.far_out(top) @ tail.far_out(top)) < 0.5:
            if (top := 16 * top) > 1e40 * rate:
                return False
        found = _along_the_line(head, tail, rate, top)
    if found is None:
        return False
    # The last matrix is at `top`, from where no eigenvalue of I − L crosses the negative axis.
    values = np.linalg.eigvals(np.eye(found.shape[1]) - found)
    phases = np.unwrap(np.angle(np.linalg.det(np.eye(found.shape[1]) - found)))
    return bool(abs(phases[0]) < 1 and abs(phases[-1] - np.angle(values[-1]).sum()) < 1)


def _along_the_line(head: Head, tail: _Tail, rate: float, top: float) -> NDArray[Any] | None:
    """L at frequencies from 0 to `top`, between which the determinant turns by less than π."""
    edges = np.append(0, np.geomspace(rate / 50, top, int(2.5 * np.log(50 * top / rate))))
    low = np.append(edges[:-1], [0, top])
    high = np.append(edges[1:], [0, top])
    allowed = 0.99 * np.sin(np.pi / (2 * len(head.left)))
    spent = 0
    block = max(_BLOCK // (tail.near.stop * len(head.left)), 8)
    places = []
    loops = []
    while len(low):
        if (spent := spent + len(low)) > _MOST_INTERVALS:
            return None
        middle = (low + high) / 2
        radius = (high - low) * (0.5 + 1e-9)
        intervals = [
            (1j * middle[i : i + block] - rate, radius[i : i + block])
            for i in range(0, len(low), block)
        ]
        parts = [_turning(head.series(*own), tail.series(*own)) for own in intervals]
        loop, turning, floor = map(np.concatenate, zip(*parts, strict=True))
        is_done = turning < allowed
        if (~is_done & ((radius <= 1e-5 * middle) | (floor > allowed))).any():
            return None
        places.append(middle[is_done])
        loops.append(loop[is_done])
        pieces = np.clip(np.ceil(np.sqrt(1.5 * turning / allowed)), 2, 4)[~is_done].astype(int)
        low, high = (
            subdivide(low[~is_done], high[~is_done], pieces) if len(pieces) else (low[:0], high[:0])
        )
    return np.concatenate(loops)[np.argsort(np.concatenate(places))]


def proved_rate(
    system: System, law: Law, remainder: Remainder, count: int, direct: Array, rate: float
) -> float | None:
    """`rate` or a little more, for an observer of `count` modes; None if that is not proved."""
    head = Head(system, law, count, direct, rate)
    hoped = min(-tail_growth(system.equation, count, head.growth), -remainder.centre)
    for line in (0.8 * hoped + 0.2 * rate, rate):
        if line >= rate and decays(head, remainder, count, direct, line):
            return line
    return None
