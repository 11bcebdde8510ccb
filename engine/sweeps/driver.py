"""Run one scenario for many values of its keys."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import numpy as np
import tomli_w

from ..batches import BLOCK
from ..design.base import DesignError, InputError, Numbers, PathName, Samples
from ..result import reporting
from ..run.errors import RunError
from ..run.interrupts import deferred_interrupt
from ..run.progress import progress_bar
from ..run.table import Row, SweepRecord, from_rows
from ..scenario.tables import Scenario
from ..storage.folders import Destination, claim
from ..storage.format import SWEEP_NAME
from .cases import Cases
from .executors import Pool, Workers
from .store import Store
from .table import SweepResult
from .worker import Metrics, Shared, failed_row, run_cases

_MOST_BATCHED = 2e7  # cells times steps; a case that takes more is a task of its own
_BLOCKS_PER_TASK = 4  # at most; they share the cost of sending the scenario and its controller
_POLL_SECONDS = 0.1  # how soon Ctrl-C is noticed


def sweep(
    scenario: Scenario | PathName | Mapping[str, Mapping[str, object]],
    vary: Mapping[str, Numbers | range] | None = None,
    *,
    seed: int = 0,
    independent_noise: bool = False,
    metrics: Metrics | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SweepResult:
    """Run a scenario for every combination of the values in `vary`.

    Args:
        scenario: A scenario, or whatever `Scenario.load` takes.
        vary: For keys such as "actual.delay" or "actual.reaction[1,2]", a list of numbers or text
            such as "0:1:11" or "uniform(0, 1, 500)". By default the scenario's [sweep] table.
        seed: Of the random samples.
        independent_noise: Give each case its own noise, which follows from `seed` and its number.
        metrics: Further columns: for each name, a function from a case's `Result` to a number.
        workers: How many local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use in their place.
        out: A folder for sweep.nc, where cases are kept as they finish.
        resume: Go on with the unfinished sweep in `out`.
        overwrite: Replace the sweep in `out`.
        progress: Show a progress bar.

    Returns:
        A row for each case. A case that fails is a row too.

    Raises:
        InputError: A mistake spoils every case, or `out` holds another sweep.
        SimulationError: A worker or the cluster was lost; the finished cases are kept.

    Examples:
        >>> import rdcascade as rd
        >>> rd.sweep("turing", {"actual.delay": [0.1, 4]}).status.tolist()
        ['decayed', 'diverged']
    """
    if not isinstance(vary, Mapping | None):
        raise InputError("vary", "expected a dictionary from keys to values")
    chosen = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    if metrics is not None and not (
        isinstance(metrics, Mapping)
        and all(isinstance(name, str) and callable(own) for name, own in metrics.items())
    ):
        raise InputError("metrics", "expected a dictionary from names to functions of a result")
    cases = Cases.of(chosen, list((vary or {}).items()), seed, independent_noise)
    pool = Pool.of(workers, scheduler)
    with (
        reporting(),
        claim(out, SWEEP_NAME, resume, overwrite) as destination,
        progress_bar("sweeping", progress) as show,
    ):
        return SweepResult(**vars(run_sweep(cases, pool, destination, show, metrics)))


def run_sweep(
    cases: Cases,
    pool: Pool,
    destination: Destination | None,
    progress: Callable[[float], None],
    metrics: Metrics | None = None,
) -> SweepRecord:
    store = Store(destination) if destination else None
    metrics = dict(metrics or {})
    request = " ".join([cases.digest(), *metrics])
    text = tomli_w.dumps(_as_toml(cases.scenario._checked))
    rows = (store and store.earlier_rows(request)) or [Row()] * len(cases)
    todo = [case for case, row in enumerate(rows) if row.status == "pending"]

    def table() -> SweepRecord:
        result = from_rows(cases.values, rows, list(metrics), text, request)
        if store:
            store.save(result)
        return result

    try:
        shared = _shared(cases, metrics) if todo else None
    except DesignError as error:
        rows[:] = [failed_row(error)] * len(rows)
        shared = None
    if shared is None:
        return table()
    done = len(rows) - len(todo)
    with pool.open(len(todo)) as opened, deferred_interrupt() as interrupted:
        table()
        try:
            for batch in _finished(opened, shared, cases, todo):
                for case, row in batch:
                    rows[case] = row
                    done = done + 1
                if store and batch:
                    store.add(batch)
                progress(done / len(rows))
                if interrupted.is_set():
                    break
        finally:
            result = table()
    return result


def _shared(cases: Cases, metrics: Metrics) -> Shared:
    scenario = cases.scenario
    # A worker may not see the files.
    for key, value in scenario._tables_read.items():
        scenario = scenario.changed(key, value)
    if isinstance(scenario._initial, Samples):
        scenario = scenario.changed("simulation.initial", scenario._initial)
    once = cases.share_one_design
    return Shared(scenario, once, scenario.design() if once else None, metrics)


def _tasks(cases: Cases, todo: list[int], queue: int) -> Iterator[list[int]]:
    """Short cases on a given mesh go in whole blocks, where there are enough for every worker."""
    simulation = cases.scenario._checked.get("simulation", {})
    size = 1
    if simulation.keys() & {"cells", "dt"} and "tolerance" not in simulation:
        with contextlib.suppress(InputError):
            settings = cases.scenario._settings
            steps = settings.t_end / settings.dt if settings.dt else 10 * settings.frames
            if steps * (settings.cells or 512) <= _MOST_BATCHED:
                blocks = min(len(todo) // (BLOCK * queue), _BLOCKS_PER_TASK)
                size = BLOCK * blocks or min(math.ceil(4 * len(todo) / queue), BLOCK)
    if size > 1:
        todo = cases.in_order_of_timing(todo)
    return (todo[first : first + size] for first in range(0, len(todo), size))


def _finished(
    workers: Workers, shared: Shared, cases: Cases, todo: list[int]
) -> Iterator[list[tuple[int, Row]]]:
    """Lists of the cases that have just finished, with their rows; a list may be empty."""
    waiting = _tasks(cases, todo, workers.queue)
    running: dict[Future[list[Row]], list[int]] = {}
    while True:
        for task in itertools.islice(waiting, workers.queue - len(running)):
            try:
                changes = [cases.changes(case) for case in task]
                running[workers.executor.submit(run_cases, shared, changes)] = task
            except Exception:
                workers.require_sound(True)
                raise
        if not running:
            return
        ready = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        lost = [f for f in ready if f.cancelled() or f.exception()]
        sound = [future for future in ready if future not in lost]
        yield [own for done in sound for own in zip(running.pop(done), done.result(), strict=True)]
        workers.require_sound(bool(lost))
        if lost:
            cause = "it was cancelled" if lost[0].cancelled() else repr(lost[0].exception())
            raise RunError("", f"a worker was lost ({cause}); the finished cases are kept")


def _as_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_toml(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_toml(item) for item in value]
    return (
        value
        if isinstance(value, str | int | float)
        else "<function>"
        if callable(value)
        else str(value)
    )
