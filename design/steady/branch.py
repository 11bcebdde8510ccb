"""A branch of steady states, by pseudo-arclength continuation, with its folds and Hopf points.

Stepping the parameter alone stops at the first fold. Here the step is along the branch, in the
state and the parameter together, each measured by its own size.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.errors import InputError, RdcascadeError, warn
from ..base.threads import one_blas_thread
from .equations import Held, SteadyEquations
from .finding import TAIL, halved, rough_elements, slowest_rate, solved_state

_LONGEST = (
    0.04  # a step, as a share of the range or of the state: some 25 points to a straight branch
)
_SHORTEST = 1e-9  # below this the branch has ended, at a singular point or the edge of the model
_LEAST_COSINE = 0.99  # between two tangents: about 8°, which also draws a fold smoothly
_MOST_POINTS = 600  # a branch that takes more is running off to infinity
_MOST_UNKNOWNS = 900  # all poles are found at each point, which then takes half a second
_MOST_GROWTH = 1e5  # times the rates at the start; past it, the slower poles lose their digits
_CORRECTIONS = 8  # Newton steps; a step that needs more is too long
_SETTLED = 1e-10  # the size of the last of them
_SHIFT = 1e-6  # as in finding a state, but so small that it moves no fold
_NUDGE = 1e-7  # of the range, for the derivative in the parameter
_NEUTRAL = 1e-8  # a pole this near to zero, beside the slowest rate, is that of a conserved mass
_REAL = 1e-4  # a pole whose imaginary part is this small beside that rate is real


class Event(NamedTuple):
    kind: str  # "fold", "hopf" or "branch point"
    value: float
    norm: float
    frequency: float


class BranchData(NamedTuple):
    values: Array
    norms: Array
    growth: Array
    events: list[Event]


class _Point(NamedTuple):
    """The parameter, as a share of its range, is the last entry of each vector."""

    y: Array
    tangent: Array


class _StepError(Exception):
    """The corrector has not converged."""


class _Follower:
    def __init__(
        self, held_at: Callable[[float], Held], start: float, stop: float, guess: Any
    ) -> None:
        self._held_at = lru_cache(maxsize=16)(held_at)
        self._start = start
        self._stop = stop
        self.equations, z = solved_state(held_at(start), *guess)
        self._first_edges = self.equations.held.fixed_edges() / self.equations.edges[-1]
        self._require_fixed_edges(held_at(stop))
        self.rate = slowest_rate(self.equations, z)
        self._sizes = self.equations.sizes(z)
        self._weights = np.ones(len(z) + 1)
        along = np.append(np.zeros(len(z)), 1.0)
        self.point = self._with_tangent(np.append(z, 0.0), along)
        # A state that starts from zero takes the size that it is heading for.
        heading = self.equations.sizes(self.point.tangent[:-1]) / self.point.tangent[-1]
        self._sizes = np.where(self._sizes > 0, self._sizes, heading)
        self._reweigh()

    def _require_fixed_edges(self, held: Held) -> None:
        edges = held.fixed_edges() / held.plant.length
        if edges.shape != self._first_edges.shape or np.abs(edges - self._first_edges).max() > 1e-9:
            raise InputError(
                "--vary",
                "moves a layer, a narrow peak or an actuator, which a branch cannot follow",
            )

    def value(self, y: Array) -> float:
        return float((1 - y[-1]) * self._start + y[-1] * self._stop)

    def _at(self, y: Array, nudge: float = 0.0) -> SteadyEquations:
        try:
            held = self._held_at(self.value(y) + nudge * (self._stop - self._start))
            edges = self.equations.edges / self.equations.edges[-1]
            return SteadyEquations(held, edges * held.plant.length)
        except RdcascadeError as error:
            raise _StepError from error

    def _reweigh(self) -> None:
        equations = self.equations
        self._sizes = np.maximum(self._sizes, equations.sizes(self.point.y[:-1]))
        shares = np.bincount(
            equations.index.ravel(), np.resize(equations.weights, equations.index.size)
        )
        sizes = np.where(self._sizes > 0, self._sizes, 1.0)[equations.states]
        self._weights = np.append(shares / equations.weights.sum() / sizes**2, 1.0)
        tangent = self.point.tangent
        self.point = self.point._replace(
            tangent=tangent / np.sqrt(tangent @ (self._weights * tangent))
        )

    def _newton_parts(self, y: Array) -> tuple[Array, Array]:
        """The step at a fixed parameter, and the change of the state with the parameter."""
        equations = self._at(y)
        z = y[:-1]
        residual = equations.residual(z)
        nudge = _NUDGE if y[-1] < 0.5 else -_NUDGE  # which stays within the range
        change = (self._at(y, nudge).residual(z) - residual) / nudge
        solve = equations.solver(equations.jacobian(z), _SHIFT * self.rate, self._sizes)
        return np.append(solve(residual), 0.0), np.append(solve(change), 1.0)

    def _oriented(self, y: Array, direction: Array, before: Array) -> _Point:
        direction = direction / np.sqrt(direction @ (self._weights * direction))
        return _Point(y, direction if direction @ (self._weights * before) > 0 else -direction)

    def _with_tangent(self, y: Array, before: Array) -> _Point:
        return self._oriented(y, self._newton_parts(y)[1], before)

    def ahead(self, length: float, bound: float | None = None) -> _Point:
        """So far along the tangent; or with a `bound`, at that share of the range."""
        y = self.point.y + length * self.point.tangent
        normal = self._weights * self.point.tangent
        if bound is not None:
            y[-1] = bound
        for _ in range(_CORRECTIONS):
            step, direction = self._newton_parts(y)
            if bound is None:
                step -= direction * (normal @ step) / (normal @ direction)
            if not (size := np.sqrt(step @ (self._weights * step))) <= max(abs(length), 1e-6):
                break
            y = y + step
            if size <= _SETTLED:
                return self._oriented(y, direction, self.point.tangent)
        raise _StepError

    def step(self, length: float) -> tuple[_Point, float, bool]:
        """The next point, how far along it is, and whether it ends the range."""
        y, tangent = self.point
        bound = float(tangent[-1] > 0)
        is_last = abs(bound - y[-1]) <= abs(length * tangent[-1])
        reach = (bound - y[-1]) / tangent[-1] if is_last else length
        found = self.ahead(reach, bound if is_last else None)
        is_outside = not 0 <= found.y[-1] <= 1
        if is_outside or found.tangent @ (self._weights * tangent) < _LEAST_COSINE:
            raise _StepError
        return found, float((found.y - y) @ (self._weights * tangent)), is_last

    def refine_for(self, point: _Point) -> bool:
        """Halve the elements that are too wide for that point, if there are any."""
        if not (chosen := rough_elements(self.equations, point.y[:-1], TAIL)).any():
            return False
        coarse = self.equations
        self.equations = halved(coarse, chosen)
        vectors = (
            np.append(self.equations.sampled(coarse.as_function(own[:-1])), own[-1])
            for own in self.point
        )
        self.move_to(_Point(*vectors))
        return True

    def move_to(self, point: _Point) -> None:
        self.point = point
        self._reweigh()

    def poles(self, point: _Point) -> NDArray[Any]:
        return self._at(point.y).poles(point.y[:-1], 1.37 * self.rate)  # any shift that is no pole

    def norm(self, point: _Point) -> float:
        return self._at(point.y).norm(point.y[:-1])

    def events(self, end: _Point, length: float, poles: tuple[NDArray[Any], ...]) -> list[Event]:
        """Between the point and `end`, at which the `poles` are these; in the order met."""
        from scipy.optimize import brentq

        @cache
        def at(distance: float) -> _Point:
            return {0.0: self.point, length: end}.get(distance) or self.ahead(distance)

        neutral = _NEUTRAL * self.rate

        @cache
        def moving_poles(distance: float) -> NDArray[Any]:
            known = {0.0: poles[0], length: poles[1]}
            found = known[distance] if distance in known else self.poles(at(distance))
            return found[np.argsort(np.abs(found))[conserved:]] if conserved else found

        def event(kind: str, distance: float, frequency: float = 0.0) -> tuple[float, Event]:
            point = at(distance)
            return distance, Event(kind, self.value(point.y), self.norm(point), frequency)

        def pole(distance: float, rank: int) -> complex:
            return complex(np.sort_complex(moving_poles(distance))[-1 - rank])

        conserved = min(np.count_nonzero(np.abs(own) < neutral) for own in poles)
        found = []
        has_fold = self.point.tangent[-1] * end.tangent[-1] < 0
        if has_fold:
            found.append(event("fold", brentq(lambda s: at(s).tangent[-1], 0, length, xtol=1e-8)))
        rank, last = sorted(int((moving_poles(s).real > 0).sum()) for s in (0.0, length))
        while rank < last:
            if has_fold and last - rank == 1:
                break
            distance = brentq(lambda s, k=rank: pole(s, k).real, 0, length, xtol=1e-10)
            frequency = abs(pole(distance, rank).imag)
            is_pair = frequency > _REAL * self.rate
            if is_pair:
                found.append(event("hopf", distance, frequency))
            elif not has_fold:
                found.append(event("branch point", distance))
            has_fold &= is_pair
            rank += 1 + is_pair
        return [own for _, own in sorted(found)]


def followed_branch(
    held_at: Callable[[float], Held],
    start: float,
    stop: float,
    guess: tuple[Callable[[Array], Array], str],
) -> BranchData:
    """From the state at `start`, until the parameter leaves the range.

    The guess comes with its key.
    """
    with one_blas_thread(), np.errstate(all="ignore"):
        follower = _Follower(held_at, start, stop, guess)
        poles = follower.poles(follower.point)
        rows = [(start, follower.norm(follower.point), poles[0].real)]
        events: list[Event] = []
        length = _LONGEST / 4
        is_last = False
        while not (is_last or (why := _obstacle(follower, length, rows))):
            try:
                point, reach, ends = follower.step(length)
                if follower.refine_for(point):
                    continue
                following = follower.poles(point)
                events += follower.events(point, reach, (poles, following))
            except _StepError:
                length /= 2
                continue
            poles = following
            is_last = ends
            rows.append((follower.value(point.y), follower.norm(point), poles[0].real))
            follower.move_to(point)
            length = min(1.5 * length, _LONGEST)
    if not is_last:
        warn(f"the branch was followed only as far as {rows[-1][0]:.8g}: {why}")
    values, norms, growth = np.array(rows).T
    return BranchData(values, norms, growth, events)


def _obstacle(follower: _Follower, length: float, rows: list[tuple[float, float, float]]) -> str:
    points = len(rows)
    if length < _SHORTEST:
        return "no step from there converges"
    is_spiked = rows[-1][2] > _MOST_GROWTH * (follower.rate + abs(rows[0][2]))
    if is_spiked or len(follower.point.y) > _MOST_UNKNOWNS:
        return "the state is too steep there"
    return f"it has not left the range after {points} points" if points >= _MOST_POINTS else ""
