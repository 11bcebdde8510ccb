"""A run's steps, as a table of legs.

Crank–Nicolson barely damps the shortest waves. So the first two steps are taken as four
backward-Euler half steps (Rannacher's start). What little is left would still outlast a long decay
and put a false floor under it, so the damping is repeated each time the loop may have decayed by a
further 10⁻⁶. An input that keeps jumping feeds those waves without end, and takes L-stable steps.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels.feedback import CRANK_NICOLSON, DAMPED, L_STABLE, LEG, THETAS
from ..run.clock import Clock, Grading
from ..run.problem import Problem
from ..run.settings import Plan
from .events import Events, margin_at
from .rates import decay_rate

DAMPED_STEPS = 2  # Rannacher's start; two keep second order for data with jumps
DECAY_BETWEEN = math.log(1e6)
_LEAST_PERIOD = 64  # steps; damped steps are first order, and must stay rare
_MOST_DAMPINGS = 2**18  # a decay underflows after 52; more serve only a forced run
# A transient can peak and pass within the first frame. Peaks are read after every leg, so no
# leg is longer than this fraction of the time before it. As powers of two, lengths recur.
_EARLY_SHARE = 4
_EARLY_READINGS = 64  # of a graded run, whose short steps crowd them where they are needed
_SPANS = np.array([sum(thetas) for thetas in THETAS])  # of a step of each kind, in units of a
_SHARED_BITS = 40  # lengths of step that agree to so many share their factors


def regular_kind(problem: Problem) -> int:
    return L_STABLE if problem.keeps_jumping else CRANK_NICOLSON


def legs_of(problem: Problem, plan: Plan) -> np.ndarray:
    """They depend on the run alone, so that a resumed run is cut exactly as an unbroken one.

    The first has no steps, and saves frame 0.
    """
    if plan.grading and plan.solver != "adaptive":  # which grades its own steps
        legs = _graded(problem, plan, plan.grading)
    else:
        legs = _plain(problem, plan)
    legs[0] = 0
    legs["saves"][0], legs["a"][0] = 1, legs["a"][1]
    return legs


def early_legs(problem: Problem, plan: Plan) -> np.ndarray:
    """Over the first frames but not stopping at them, so that few lengths occur. None saves."""
    steps = min(_EARLY_SHARE * plan.steps_per_frame, plan.steps)
    one_frame = replace(plan, t_end=steps * plan.dt, frames=2, steps_per_frame=steps)
    legs = legs_of(problem, one_frame)
    legs["saves"], legs["a"] = 0, regular_a(CRANK_NICOLSON, plan.dt)
    return legs


def regular_a(kind: Any, dt: float) -> Any:
    return dt / _SPANS[kind]


def new_legs(kind: Any, steps: Any, begins: Any, ends: Any, dt: float) -> np.ndarray:
    """Between these times, with terms that may be taken at any time."""
    legs = np.zeros(len(begins), LEG)
    legs["kind"] = kind
    legs["steps"] = steps
    legs["begins"] = begins
    legs["ends"] = ends
    legs["low"], legs["high"] = -np.inf, np.inf
    share, exponent = np.frexp((ends - begins) / (steps * dt))
    rounded = np.ldexp(np.rint(share * 2.0**_SHARED_BITS), exponent - _SHARED_BITS)
    legs["a"] = regular_a(kind, dt) * np.where(np.abs(rounded - 1) < 1e-9, 1, rounded)
    return legs


def _keep_terms_inside(legs: np.ndarray) -> None:
    """A leg may begin or end on a jump, whose other side must not be taken."""
    inside = np.minimum(margin_at(legs["ends"]), (legs["ends"] - legs["begins"]) / 2)
    legs["low"], legs["high"] = legs["begins"] + inside, legs["ends"] - inside


def _graded(problem: Problem, plan: Plan, grading: Grading) -> np.ndarray:
    """Each interval is one leg, or more where its first steps are damped, or peaks are read."""
    counts = grading.counts * plan.refinement
    marks = np.append(0, counts.cumsum())
    is_damped = grading.is_damped & (regular_kind(problem) == CRANK_NICOLSON)
    damped_until = marks[:-1] + np.minimum(counts, DAMPED_STEPS) * is_damped
    stops = [marks, damped_until[is_damped]]
    if plan.seeks_peaks:
        early = marks[min(grading.knots.searchsorted(plan.times[1] * _EARLY_SHARE), len(counts))]
        stops.append(np.arange(0, early, max(early // _EARLY_READINGS, 1)))
    cuts = np.append(-1, np.unique(np.concatenate(stops)))  # for frame 0
    firsts = cuts[:-1]
    lasts = cuts[1:]
    owner = marks.searchsorted(firsts, "right") - 1
    kind = np.where(firsts < damped_until[owner], DAMPED, regular_kind(problem))
    legs = new_legs(kind, counts[owner], grading.knots[owner], grading.knots[1:][owner], plan.dt)
    times = np.interp(cuts, marks, grading.knots)
    legs["steps"], legs["begins"], legs["ends"] = lasts - firsts, times[:-1], times[1:]
    legs["start"], legs["stop"] = times[:-1] * (2 / plan.dt), times[1:] * (2 / plan.dt)
    legs["saves"] = grading.is_frame[owner] & (lasts == marks[owner + 1])
    if problem.physics.nonlinear:
        legs["restarts"] = grading.is_jump[owner] & (firsts == marks[owner])
        _keep_terms_inside(legs)
    return legs


def _damped_steps(problem: Problem, plan: Plan) -> np.ndarray:
    """The numbers of the steps that are damped, in rising order."""
    clock = plan.clock
    frame = plan.steps_per_frame
    rate = decay_rate(problem)
    period = plan.steps + frame
    if rate * plan.t_end > DECAY_BETWEEN:
        period = int(DECAY_BETWEEN / (rate * plan.dt))
        period = max(period, _LEAST_PERIOD, plan.steps // _MOST_DAMPINGS)
    following = np.arange(DAMPED_STEPS)
    arrival = int(min(clock.steps_at(problem.physics.transmission.delay) + 1e-9, clock.total))
    steps = [arrival + following]  # where a delayed input sets in with a jump
    if period >= frame:
        period -= period % frame
    else:  # as even a division of each frame as there is
        period = math.ceil(frame / math.ceil(frame / period))
    if not clock.is_even:
        times = np.arange(plan.t_end // (period * plan.dt) + 1) * (period * plan.dt)
        steps.append(np.floor(clock.steps_at(times)).astype(int)[:, None] + following)
        frames = clock.outgrowing()
        steps.append(
            np.minimum(clock.marks[frames, None] + following, clock.marks[frames + 1, None] - 1)
        )
    elif period >= frame:
        steps.append(np.arange(0, clock.total, period)[:, None] + following)
    else:
        within = (np.arange(0, frame, period)[:, None] + following).ravel()
        steps.append(clock.marks[:-1, None] + within[within < frame])
    every = np.unique(np.concatenate([part.ravel() for part in steps]))
    return every[every < clock.total]


def _early_cuts(cuts: np.ndarray) -> list[int]:
    """Further cuts, between those that are too far apart for peaks to be seen."""
    added = []
    for k in (2 * _EARLY_SHARE * np.diff(cuts) > cuts[:-1]).nonzero()[0].tolist():
        step = int(cuts[k])
        end = int(cuts[k + 1])
        while (step := step + (1 << max((step // _EARLY_SHARE).bit_length() - 1, 0))) < end:
            added.append(step)
    return added


def _plain(problem: Problem, plan: Plan) -> np.ndarray:
    clock = plan.clock
    is_adaptive = plan.solver == "adaptive"
    regular = L_STABLE if is_adaptive else regular_kind(problem)
    damped = _damped_steps(problem, plan) if regular == CRANK_NICOLSON else clock.marks[:0]
    events = Events(problem.physics, plan) if problem.physics.is_timed else None
    cuts = np.concatenate([clock.marks, damped, damped + 1])
    if events:
        cuts = np.append(cuts, events.bounds(clock.total))
    cuts = np.unique(cuts)
    if plan.seeks_peaks:
        cuts = np.sort(np.append(cuts, np.array(_early_cuts(cuts), dtype=int)))
    is_frame = clock.marks[clock.marks.searchsorted(cuts)] == cuts
    if events:
        is_kept = is_frame | ~(events.cover(cuts) & events.cover(cuts - 1))
        cuts = cuts[is_kept]
        is_frame = is_frame[is_kept]
    cuts = np.append(-1, cuts)  # for frame 0
    firsts = cuts[:-1]
    lasts = cuts[1:]
    is_damped = np.append(damped, -2)[damped.searchsorted(firsts)] == firsts
    legs = even_legs(clock, np.where(is_damped, DAMPED, regular), firsts, lasts)
    legs["saves"] = is_frame
    return _with_events(events, clock, legs, cuts) if events else legs


def _with_events(events: Events, clock: Clock, legs: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Leg k lies between the steps `cuts[k]` and `cuts[k + 1]`. Replace those that events cover."""
    parts = []
    done = 0
    for k in (events.cover(cuts[:-1]) & (cuts[:-1] >= 0)).nonzero()[0].tolist():
        shorter = _event_legs(events, clock, int(cuts[k]), int(cuts[k + 1]))
        shorter["saves"][-1] = legs["saves"][k]
        parts += [legs[done:k].view(float), shorter.view(float)]
        done = k + 1
    return np.concatenate([*parts, legs[done:].view(float)]).view(LEG)


def legs_between(events: Events, clock: Clock, first: int, last: int) -> np.ndarray:
    """L-stable steps between these numbers, as a `Stepper` takes them."""
    cuts = np.unique(np.clip(np.append(events.bounds(last), [first, last]), first, last))
    return _with_events(events, clock, even_legs(clock, L_STABLE, cuts[:-1], cuts[1:]), cuts)


def even_legs(clock: Clock, kind: Any, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """Of the clock's own steps, between these numbers."""
    legs = new_legs(kind, lasts - firsts, clock.time(firsts), clock.time(lasts), clock.dt)
    legs["start"], legs["stop"] = clock.half_step(firsts), clock.half_step(lasts)
    if clock.is_even:
        legs["a"] = regular_a(kind, clock.dt)
    else:
        legs["restarts"] = 1
    return legs


def _event_legs(events: Events, clock: Clock, first: int, last: int) -> np.ndarray:
    """In place of the clock's steps between these numbers, which the events cover."""
    begins, ends, steps = events.intervals(first, last)
    legs = new_legs(L_STABLE, steps, begins, ends, clock.dt)
    # They must meet exactly, and end on the half step where the next leg goes on.
    half_steps = np.concatenate(
        [[clock.half_step(first)], 2 * ends[:-1] / clock.dt, [clock.half_step(last)]]
    )
    legs["start"], legs["stop"], legs["restarts"] = half_steps[:-1], half_steps[1:], 1
    _keep_terms_inside(legs)
    return legs
