"""`rdcascade run`: design, simulate into a file, summarise and draw."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from .._accuracy import estimate_error
from .._errors import DivergenceError, SimulationError
from .._problem import Problem
from .._result import empty_result, frames_in
from .._run import Run
from .._scenario import Scenario
from .._settings import Plan
from .._simulate import prepare
from .._storage._checkpoint import checkpoint_path
from .._storage._folders import require_usable
from .._storage._read import open_result
from .._storage._write import Writer, create
from .._stream import stored_run, stream
from ..design import InputError
from ._output import Stopwatch, print_rows, progress_bar, say
from ._reports import run_rows


@dataclass(frozen=True)
class Options:
    resume: bool
    overwrite: bool
    plots: bool
    verify: bool


def run_scenario(scenario: Scenario | None, path: Path, options: Options) -> None:
    if scenario is not None:
        scenario.check_run()
    require_usable(path, options.resume, options.overwrite)
    clock = Stopwatch()
    if options.resume or scenario is None:
        problem, plan, done = _reopen(scenario, path)
    else:
        (problem, plan), done = _start(scenario, path, clock), False
    divergence = None
    try:
        if not done:
            with clock.lap("set-up"):
                run = Run(problem, plan)
            with clock.lap("stepping"), progress_bar("simulating") as progress:
                stream(run, path, progress)
    except DivergenceError as error:
        divergence = error
    except (KeyboardInterrupt, SimulationError) as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
        say(f"{cause}; the frames so far are in {path}")
        say(f"to go on: rdcascade run --resume --out {path.parent}")
        raise
    if options.verify and not divergence:
        with clock.lap("verifying"):
            _verify(problem, plan, path)
    with open_result(path) as result:
        rows = run_rows(result) | ({} if done else {"times": str(clock)}) | {"result": str(path)}
        print_rows(rows)
        if options.plots and len(result.t) > 1:
            from .._pictures._files import write_pictures

            names = ", ".join(picture.name for picture in write_pictures(result, path.parent))
            print_rows({"pictures": names}, under=rows)
    if divergence:
        raise divergence


def _start(scenario: Scenario, path: Path, clock: Stopwatch) -> tuple[Problem, Plan]:
    with clock.lap("design"):
        problem = scenario.problem(scenario.design())
    with clock.lap("set-up"):
        plan = prepare(problem, scenario.settings)
        replaced = path.exists()
        create(path, replace(empty_result(problem, plan), _request=scenario.digest()))
    checkpoint_path(path).unlink(missing_ok=True)
    if replaced:
        from .._pictures._files import remove_pictures

        remove_pictures(path.parent)
    return problem, plan


def _reopen(scenario: Scenario | None, path: Path) -> tuple[Problem, Plan, bool]:
    with open_result(path) as result:
        if scenario is not None and scenario.digest() != result._request:
            raise InputError(
                "--resume",
                f"{path} was made from another scenario, or with other --set values; leave the "
                "scenario out to go on with the one that it holds",
            )
        if result.finished:
            say(f"note: {path} is already finished")
        return *stored_run(result, scenario.settings.threads if scenario else None), result.finished


def _verify(problem: Problem, plan: Plan, path: Path) -> None:
    with open_result(path) as result:
        estimate = estimate_error(problem, plan, frames_in(result))
    with closing(Writer(path)) as writer:
        writer.end("finished", estimate)
