"""Run a loop into a file, so that nothing is lost however it stops."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from ._actual import Actual
from ._errors import DivergenceError, UnsolvedError
from ._interrupts import deferred_interrupt
from ._problem import Problem
from ._result import Result
from ._run import Run
from ._settings import Plan, steps_within
from ._storage._checkpoint import checkpoint_path, restore_checkpoint, save_checkpoint
from ._storage._write import Writer
from .design import InputError

_CHECKPOINT_SECONDS = 30.0  # the most work that a kill can cost


def stream(run: Run, path: Path, progress: Callable[[float], None]) -> None:
    """Add to the file at `path` the frames that it lacks."""
    plan, due = run.plan, time.monotonic() + _CHECKPOINT_SECONDS
    with closing(Writer(path)) as writer, deferred_interrupt() as interrupted:
        restore_checkpoint(path, run, writer.count)
        try:
            for frame in run:
                is_new = run.step // plan.steps_per_frame >= writer.count
                writer.peaks = np.maximum(writer.peaks, run.peaks)
                writer.add(frame if is_new else None)
                progress(run.step / plan.steps)
                if run.step < plan.steps and (interrupted.is_set() or time.monotonic() > due):
                    writer.commit()
                    save_checkpoint(path, run)
                    due = time.monotonic() + _CHECKPOINT_SECONDS
                    if interrupted.is_set():
                        return
            writer.end("finished")
        except DivergenceError:
            writer.end("diverged")
            checkpoint_path(path).unlink(missing_ok=True)
            raise
        except UnsolvedError:
            writer.commit()
            raise
        checkpoint_path(path).unlink(missing_ok=True)


def stored_run(result: Result, threads: int | None) -> tuple[Problem, Plan]:
    """The run that a file describes."""
    if "reaction" in result._node_data:
        raise InputError(
            "", "this result's [actual] holds Python functions, so it cannot be run again"
        )
    actual, table = Actual(**result.scenario.get("actual", {})), result.scenario["simulation"]
    t_end, frames = table["t_end"], table["frames"]
    steps = steps_within(t_end / (frames - 1), table["dt"])
    plan = Plan(t_end, table["cells"], steps, frames, table["points"], table["solver"], threads)
    return Problem.read(result.plant, result.controller, result.initial, actual), plan
