"""The one path from a request to a result. Python, the command line and sweeps all come here."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .design.base import Array, InputError
from .design.model import Controller
from .resolution.choice import Choice, choose, note_change_of_solver, resumed_plan, warn_if_missed
from .resolution.coarseness import warn_if_smeared, warn_if_unlike_design
from .resolution.levels import Levels
from .resolution.solver_choice import adapted
from .resolution.verify import verified_error
from .result import Result, SimulationError, as_result, in_memory, reporting
from .run.coverage import warn_if_beyond_tables
from .run.errors import DivergenceError
from .run.initial import note_broken_ends
from .run.interrupts import deferred_interrupt
from .run.physical import Physical
from .run.problem import Problem
from .run.progress import Stopwatch, progress_bar
from .run.record import Record, empty_record, stored_problem, stored_settings
from .run.setpoints import note_missed_setpoints
from .run.settings import Plan, Settings
from .sinks import File, Memory, Peaks, Sink, Store
from .space.discretisation import Discretisation
from .stepping.march import March, Progress, Run, peaks_in
from .stepping.stiffness import Watch
from .storage.checkpoint import checkpoint_path
from .storage.folders import Destination, remove_pictures


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to run. The parts are functions, since a design is dear and resuming needs none."""

    settings: Settings
    problem: Callable[[], Problem]
    resumed: Callable[[Record], Problem]  # the same problem, given the start of its result
    digest: Callable[[Controller | None], str]  # given that of a result to be resumed
    choice: Choice | None = None  # where it has been made already

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Request":
        return cls(
            settings=settings,
            problem=lambda: problem,
            resumed=lambda _: problem,
            digest=lambda earlier: problem.digest(settings, earlier),
        )


@dataclass(frozen=True, kw_only=True)
class Options:
    destination: Destination | None = None  # None keeps the frames in memory
    verify: bool = False
    progress: bool = False
    clock: Stopwatch = field(default_factory=Stopwatch)


def run_request(request: Request | None, options: Options) -> Result:
    """With no request, resume the run that the destination describes. z stays in its file."""
    destination = options.destination
    clock = options.clock
    store: Store
    if destination and destination.resume:
        store = File(destination.path)
        problem, settings = _reopen(request, store.record(), destination.path)
        with reporting(), clock.lap("set-up"):
            choice = resumed_plan(problem, settings)
        destination.in_progress = True
    else:
        assert request is not None
        with clock.lap("design"):
            problem = request.problem()
            settings = request.settings
        with reporting(), clock.lap("set-up"), deferred_interrupt(strict=False):
            choice = request.choice or choose(problem, settings)
            store = _begin(lambda: request.digest(None), problem, choice.plan, destination)
    with reporting(lambda: as_result(store.record())), deferred_interrupt(strict=False):
        while not (start := store.record()).finished:
            with clock.lap("set-up"):
                run = _run_of(problem, choice)
            with clock.lap("stepping"):
                stiffness = _feed(run, problem, choice.plan, store, options.progress)
            if stiffness:
                choice = Choice(adapted(choice.plan, stiffness))
                note_change_of_solver(settings.solver, choice.plan)
                store = _begin(lambda: start._request, problem, choice.plan, destination)
        if not choice.plan.tolerance:
            warn_if_unlike_design(problem, start)
            warn_if_smeared(problem, choice.plan, start)
        warn_if_beyond_tables(problem, start)
        note_missed_setpoints(problem, start)
        estimate = start.error_estimate
        if options.verify:
            with clock.lap("verifying"):
                estimate = verified_error(problem, choice.plan, start)
            store.end("finished", estimate)
        warn_if_missed(problem, choice.plan, estimate)
    return as_result(store.record())


def run_from_python(request: Request, options: Options) -> Result:
    """The same, with the frames in memory wherever they were written."""
    try:
        return in_memory(run_request(request, options))
    except SimulationError as error:
        error.result = error.result and in_memory(error.result)
        raise


def _run_of(problem: Problem, choice: Choice) -> Run:
    if choice.finished:
        return choice.finished
    if choice.plan.tolerance:
        return Levels(problem, choice.plan)
    return March(Discretisation(problem, choice.plan))


def _feed(run: Run, problem: Problem, plan: Plan, store: Store, show_progress: bool) -> str:
    """Take the run to its end; or else return why it must start again on the adaptive solver."""
    peaks = Peaks(store.record())
    watch = Watch(problem, plan)
    physical = Physical(problem, plan) if problem.physics.point else None
    try:
        with store.keeping(run, peaks), progress_bar("simulating", show_progress) as show:
            sinks: list[Sink] = [peaks, store, lambda progress: show(progress.share)]
            for progress in run:
                if (time := watch.stiff_at(progress.frames, progress.number)) is not None:
                    return f"the nonlinear terms are too stiff for explicit steps at t = {time:.4g}"
                shown = _in_own_variables(physical, progress) if physical else progress
                for sink in sinks:
                    sink(shown)
    except DivergenceError:
        if watch.may_restart:
            return "explicit steps of the nonlinear terms break down"
        store.end("diverged", _finite(run.error_estimate))
        raise
    store.end("finished", run.error_estimate)
    return ""


def _in_own_variables(physical: Physical, progress: Progress) -> Progress:
    frames = progress.frames and physical(progress.frames)
    peaks = np.maximum(physical.least_peaks(progress.peaks), peaks_in(frames) if frames else 0)
    return progress._replace(frames=frames, peaks=tuple(peaks.tolist()))


def _finite(estimate: float | None) -> float | None:
    return estimate if estimate and estimate < np.inf else None


def _begin(
    digest: Callable[[], str], problem: Problem, plan: Plan, destination: Destination | None
) -> Store:
    def initial() -> Array:
        return Discretisation(problem, plan).stored_start

    note_broken_ends(problem.initial, problem.physics.equation, problem.first_end_values)
    if destination is None:
        return Memory(empty_record(problem, plan, initial), plan.frames)
    from .storage.write import create_file

    path = destination.path
    replaced = destination.path.exists()
    create_file(path, replace(empty_record(problem, plan, initial), _request=digest()))
    destination.in_progress = True
    checkpoint_path(path).unlink(missing_ok=True)
    if replaced:
        remove_pictures(path.parent)
    return File(path)


def _reopen(request: Request | None, record: Record, path: Path) -> tuple[Problem, Settings]:
    if request is not None and request.digest(record.controller) != record._request:
        raise InputError(
            "resume",
            f"{path} was made from another scenario, or with other values; to go on with the one "
            "that it holds, give `rdcascade run --resume` its folder alone",
        )
    if record.finished:
        logging.getLogger("rdcascade").warning(f"{path} is already finished")
    settings = stored_settings(record, request.settings.threads if request else None)
    if request is not None:
        return request.resumed(record), settings
    if any(not name.startswith(("initial", "table_", "steady_")) for name in record._node_data):
        raise InputError(
            "", "this result's coefficients are Python functions; resume it from Python"
        )
    return stored_problem(record), settings
