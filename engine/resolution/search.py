"""Find the resolution that reaches a tolerance.

Each attempt is a whole run with its error estimate. The one that succeeds is the result, so an
ordinary run makes just one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..run.errors import RunError
from ..run.interrupts import raise_if_interrupted
from ..run.problem import Problem
from ..run.settings import MAX_STEPS, Plan, most_cells
from ..stepping.march import Progress
from ..stepping.solvers import SOLVERS
from ..stepping.stiffness import ROUGH, may_adapt, stiffness
from .extrapolation import most_round_off, order_of
from .guess import FINEST, usable_cells, with_smoothness
from .levels import BOTH, IN_SPACE, IN_TIME, Halved, Levels, level_plans
from .solver_choice import adapted, with_solver

# Modelled seconds. A longer run is not attempted but predicted, so that it streams as it goes.
ATTEMPT_SECONDS = 2.0
_TRIFLING_SECONDS = 0.04  # finding out what to refine would cost more than refining both
KEPT_VALUES = 2**23  # of an attempt's frames; one with more is run again
_ATTEMPT_POINTS = 513  # for such an attempt
# Of refinement between attempts: a coarse run's estimate is only a hint, and a breakdown is none.
_LEAST_FACTOR = 1.25
_BLIND_FACTOR = 4.0
_MOST_FACTOR = 8.0
_AIM = 0.5  # of the tolerance, for space and for time
_STALLING = 1e-6  # below this, an error that will not fall is round-off
_WATCHED_FRAMES = 16  # enough to see stiffness set in, at little cost

Pair = tuple[float, float]  # for the cells and for the steps


@dataclass(frozen=True)
class Attempt:
    """A run that has ended. Where it kept its batches, it can stand for a `Run`."""

    plan: Plan
    error_estimate: float
    batches: list[Progress] | None
    failure: RunError | None
    stiffness: float  # the fastest rate of its explicit terms, where it missed the tolerance
    effort: float  # its cost over that of the model
    identity = "an attempt"

    def __iter__(self) -> Iterator[Progress]:
        yield from self.batches or ()
        if self.failure:
            raise self.failure

    def memory(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, saved: dict[str, np.ndarray], frames_stored: int) -> None:
        """It is quicker to go through it again."""


def levels_cost(problem: Problem, plan: Plan, between: Halved = BOTH) -> float:
    """In modelled seconds; infinite past the limits."""
    if plan.cells > most_cells(problem.plant.states) or plan.total_steps > MAX_STEPS:
        return np.inf
    return sum(SOLVERS[plan.solver].cost(problem, own) for own in level_plans(plan, between))


class Search:
    """For the coarsest plan within `tolerance`, among those that `between` refines.

    `solver` is the one that was asked for. The final run may take `seconds`, as modelled.
    """

    def __init__(
        self, problem: Problem, tolerance: float, seconds: float, solver: str, between: Halved
    ) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._between = between
        self._seconds = seconds
        self._solver = solver
        self._effort = 1.0

    def _cost(self, plan: Plan) -> float:
        return self._effort * levels_cost(self._problem, plan, self._between)

    def _attempt(self, plan: Plan, between: Halved) -> Attempt:
        problem = self._problem
        batches = []
        failure = None
        row = problem.plant.states * plan.points + problem.law.inputs
        keeps = plan.frames * row <= KEPT_VALUES
        points = plan.points if keeps else min(plan.points, _ATTEMPT_POINTS)
        run = Levels(problem, plan if keeps else replace(plan, points=points), between)
        watched = []
        stride = max(plan.frames // _WATCHED_FRAMES, 1)
        is_explicit = problem.physics.reacts and plan.solver == "grid"
        try:
            for progress in run:
                raise_if_interrupted()
                batches += [progress] * keeps
                if is_explicit and (frames := progress.frames):
                    due = np.s_[-progress.number % stride :: stride]
                    watched.append(
                        (frames.t[due], frames.z[due] if keeps else frames.z[due].copy())
                    )
        except RunError as error:
            failure = error
        estimate = run.error_estimate
        rate = 0.0
        if failure and run.frames_done < 2 and not (is_explicit or run.is_split):
            estimate = 0.0  # it has only the data to show, and no finer run would have more
        if watched and (failure or estimate > self._tolerance):
            t, z = map(np.concatenate, zip(*watched, strict=True))
            rate = stiffness(problem.physics, t, z, ROUGH / (FINEST * plan.dt)).max()
        effort = run.levels[-1].solver.effort
        return Attempt(plan, estimate, batches if keeps else None, failure, rate, effort)

    def _factor_for(self, error: float, plan: Plan) -> float:
        """By which to refine, for this share of the error to fall to its aim."""
        if error == np.inf:
            return _BLIND_FACTOR
        return max(error / (_AIM * self._tolerance), 1) ** (1 / order_of(self._problem, plan))

    def _shares(self, last: Attempt) -> Pair:
        """How much of its error is that of the cells, and how much that of the steps."""
        error = last.error_estimate
        plan = last.plan
        if self._between != BOTH:
            return (error, 0) if self._between.cells else (0, error)
        if self._cost(plan) * self._factor_for(error, plan) ** 2 < _TRIFLING_SECONDS:
            return error, error
        quiet = replace(plan, seeks_peaks=False, points=min(plan.points, _ATTEMPT_POINTS))
        in_time = self._attempt(replace(quiet, cells=plan.cells // FINEST), IN_TIME).error_estimate
        if in_time < min(error / 3, _AIM * self._tolerance):
            return error, in_time
        if in_time == np.inf:  # the steps break down, and would do so on any cells
            return 0, in_time
        longer = replace(quiet, steps_per_frame=plan.steps_per_frame // FINEST)
        in_space = self._attempt(longer, IN_SPACE).error_estimate
        if not 0 < max(in_space, in_time) * error < np.inf:
            return error, error
        scale = error / max(in_space, in_time)
        return in_space * scale, in_time * scale

    def _refined(self, plan: Plan, factors: Pair) -> Plan:
        """By at least these factors on the cells and on the steps."""
        problem = self._problem
        in_space, in_time = factors
        cells, steps = (
            count << math.ceil(math.log2(factor))
            for count, factor in ((plan.cells, in_space), (plan.steps_per_frame, in_time))
        )
        if plan.extrapolates and in_space > 1:  # else the saved points had best be nodes
            cells = usable_cells(problem, plan.cells * in_space)
        if plan.grading:
            unit = FINEST * plan.grading.steps_per_frame
            steps = unit * math.ceil(plan.steps_per_frame * in_time / unit)
        finer = replace(plan, cells=cells, steps_per_frame=steps)
        if cells > most_cells(problem.plant.states) or finer.total_steps > MAX_STEPS:
            return finer
        finer = with_smoothness(problem, finer) if plan.tolerance else finer
        return finer if plan.solver == "adaptive" else with_solver(problem, finer, self._solver)

    def _following(self, last: Attempt) -> Plan | None:
        """The next plan to attempt, or else to run; None if no finer one can be afforded."""
        plan = last.plan
        errors = np.array(self._shares(last))
        wanted = np.array([self._factor_for(error, plan) if error else 1.0 for error in errors])
        wanted = np.where(wanted > 1, np.maximum(wanted, _LEAST_FACTOR), 1)
        for most, seconds in ((_MOST_FACTOR, ATTEMPT_SECONDS), (1e6, self._seconds)):
            # Short of time, both are held back by as much, which leaves their errors alike.
            top = min(wanted.max(), most)
            while top >= _LEAST_FACTOR:
                is_capped = top == most
                factors = np.minimum(wanted, top) if is_capped else wanted * (top / wanted.max())
                finer = self._refined(plan, (max(factors[0], 1), max(factors[1], 1)))
                round_off = most_round_off(self._problem, finer)
                if self._cost(finer) <= seconds and round_off < max(last.error_estimate, _STALLING):
                    return finer
                top /= 2**0.5
                if seconds == ATTEMPT_SECONDS and top < 2:
                    break
        return None

    def _needs_adapting(self, last: Attempt, finer: Plan | None, first: Plan) -> bool:
        """Whether explicit terms are to give way to the adaptive solver."""
        if last.plan.solver != "grid" or not may_adapt(self._problem) or not self._between.steps:
            return False
        if finer is None or (last.failure and not last.stiffness):
            return bool(last.failure or last.stiffness or self._solver == "auto")
        shortening = max(FINEST * finer.dt * last.stiffness / ROUGH, 1)
        explicit = shortening * self._cost(finer)
        if self._solver != "auto":
            return bool(last.stiffness) and explicit > self._seconds / 10
        return explicit > 2 * self._cost(adapted(replace(first, cells=finer.cells), ""))

    def run(self, first: Plan) -> tuple[Plan, Attempt | None]:
        """The plan, with the attempt that it rests on. That may be of a coarser plan."""
        plan = first
        attempts = list[Attempt]()
        while self._cost(plan) <= ATTEMPT_SECONDS:
            last = self._attempt(plan, self._between)
            attempts = [*attempts[-2:], last]
            self._effort = last.effort
            is_explicit_failure = (
                last.failure and plan.solver == "grid" and may_adapt(self._problem)
            )
            if last.error_estimate <= self._tolerance and not is_explicit_failure:
                return plan, last
            errors = [attempt.error_estimate for attempt in attempts]
            if len(errors) > 2 and errors[0] < _STALLING and min(errors[1:]) > errors[0] / 2:
                last = attempts[int(np.argmin(errors))]
                return last.plan, last
            finer = self._following(last)
            if self._needs_adapting(last, finer, first):
                cause = "are stiff" if last.stiffness or last.failure else "need many short steps"
                finer = adapted(replace(first, cells=plan.cells), f"the nonlinear terms {cause}")
                finer = self._refined(finer, (1, 1))
            if finer is None:
                break
            plan = finer
        return plan, attempts[-1] if attempts else None
