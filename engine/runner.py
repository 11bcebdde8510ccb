"""The one path from a request to a result. Python, the command line and sweeps all come here."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .design.base import InputError
from .resolution.coarseness import warn_if_unlike_design
from .resolution.error import estimate_error
from .resolution.ladder import LadderMarch
from .resolution.limit import Found
from .resolution.planning import make_space
from .resolution.tolerance import to_tolerance
from .result import Result, SimulationError, as_result, in_memory, reporting
from .run.errors import DivergenceError
from .run.initial import note_broken_ends
from .run.interrupts import deferred_interrupt
from .run.problem import Problem
from .run.progress import Stopwatch, progress_bar
from .run.record import Record, empty_record, frames_in, stored_plan, stored_problem
from .run.settings import Plan, Settings
from .sinks import File, Keeper, Memory, Peaks, Sink
from .space.discretisation import Discretisation
from .stepping.march import March
from .stepping.stiffness import TooStiffError
from .storage.checkpoint import checkpoint_path
from .storage.folders import Destination, remove_pictures


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to run. The parts are functions, since a design is dear and resuming needs none."""

    settings: Settings
    problem: Callable[[], Problem]
    resumed: Callable[[Record], Problem]  # the same problem, given the start of its result
    digest: Callable[[], str]


@dataclass(frozen=True, kw_only=True)
class Options:
    destination: Destination | None = None  # None keeps the frames in memory
    verify: bool = False
    progress: bool = False
    clock: Stopwatch = field(default_factory=Stopwatch)


def run_request(request: Request | None, options: Options) -> Result:
    """With no request, resume the run that the destination describes. z stays in its file."""
    destination, clock = options.destination, options.clock
    keeper: Keeper
    known = None
    if destination and destination.resume:
        keeper = File(destination.path)
        problem, plan = _reopen(request, keeper.record(), destination.path)
        space, destination.in_progress = Discretisation(problem, plan), True
    else:
        assert request is not None
        with clock.lap("design"):
            problem = request.problem()
        with reporting(), clock.lap("set-up"), deferred_interrupt(strict=False):
            try:
                space, known = _resolved(problem, request.settings)
            except TooStiffError:
                space, known = _resolved(problem, replace(request.settings, solver="adaptive"))
            keeper = _begin(request.digest, space, destination)
    with reporting(lambda: as_result(keeper.record())), deferred_interrupt(strict=False):
        while not (start := keeper.record()).finished:
            with clock.lap("set-up"):
                march = LadderMarch(space, known) if space.plan.tolerance else March(space)
            try:
                with clock.lap("stepping"):
                    _feed(march, keeper, Peaks(start), options.progress)
            except TooStiffError:
                space, known = Discretisation(problem, replace(space.plan, solver="adaptive")), None
                keeper = _begin(lambda: start._request, space, destination)
        warn_if_unlike_design(problem, start)
        if options.verify and not space.plan.tolerance:
            with clock.lap("verifying"):
                keeper.end("finished", estimate_error(space, frames_in(keeper.record())))
    return as_result(keeper.record())


def run_from_python(request: Request, options: Options) -> Result:
    """The same, with the frames in memory wherever they were written."""
    try:
        return in_memory(run_request(request, options))
    except SimulationError as error:
        error.result = error.result and in_memory(error.result)
        raise


def _feed(march: March | LadderMarch, keeper: Keeper, peaks: Peaks, show_progress: bool) -> None:
    try:
        with keeper.keeping(march, peaks), progress_bar("simulating", show_progress) as show:
            sinks: list[Sink] = [peaks, keeper, lambda progress: show(progress.share)]
            for progress in march:
                for sink in sinks:
                    sink(progress)
    except DivergenceError:
        keeper.end("diverged")
        raise
    keeper.end("finished", march.checked_estimate() if isinstance(march, LadderMarch) else None)


def _resolved(problem: Problem, settings: Settings) -> tuple[Discretisation, Found | None]:
    return (
        to_tolerance(problem, settings)
        if settings.tolerance
        else (make_space(problem, settings), None)
    )


def _begin(
    digest: Callable[[], str], space: Discretisation, destination: Destination | None
) -> Keeper:
    problem, plan = space.problem, space.plan
    start = problem.physics.signals.end_values(np.zeros(1), problem.plant.states)[0]
    note_broken_ends(problem.initial, problem.physics, start)
    if destination is None:
        return Memory(empty_record(problem, plan, space.initial_values, plan.frames))
    from .storage.write import create_file

    path, replaced = destination.path, destination.path.exists()
    create_file(path, replace(empty_record(problem, plan, space.initial_values), _request=digest()))
    destination.in_progress = True
    checkpoint_path(path).unlink(missing_ok=True)
    if replaced:
        remove_pictures(path.parent)
    return File(path)


def _reopen(request: Request | None, record: Record, path: Path) -> tuple[Problem, Plan]:
    if request is not None and request.digest() != record._request:
        raise InputError(
            "resume",
            f"{path} was made from another scenario, or with other values; to go on with the one "
            "that it holds, give `rdcascade run --resume` its folder alone",
        )
    if record.finished:
        logging.getLogger("rdcascade").warning(f"{path} is already finished")
    plan = stored_plan(record, request.settings.threads if request else None)
    if request is not None:
        return request.resumed(record), plan
    if record._node_data.keys() - {"initial"}:
        raise InputError(
            "", "this result's coefficients are Python functions; resume it from Python"
        )
    return stored_problem(record), plan
