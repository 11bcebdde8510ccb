"""Run one scenario for many values of its keys."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import numpy as np
import tomli_w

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
from .worker import Shared, failed_row, run_case

_POLL_SECONDS = 0.1  # how soon Ctrl-C is noticed


def sweep(
    scenario: Scenario | PathName | Mapping[str, Mapping[str, object]],
    vary: Mapping[str, Numbers | range] | None = None,
    *,
    seed: int = 0,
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
    cases = Cases.of(chosen, list((vary or {}).items()), seed)
    pool = Pool.of(workers, scheduler)
    with (
        reporting(),
        claim(out, SWEEP_NAME, resume, overwrite) as destination,
        progress_bar("sweeping", progress) as show,
    ):
        return SweepResult(**vars(run_sweep(cases, pool, destination, show)))


def run_sweep(
    cases: Cases, pool: Pool, destination: Destination | None, progress: Callable[[float], None]
) -> SweepRecord:
    store = Store(destination) if destination else None
    request = cases.digest()
    text = tomli_w.dumps(_as_toml(cases.scenario._checked))
    rows = (store and store.earlier_rows(request)) or [Row()] * len(cases)
    todo = [case for case, row in enumerate(rows) if row.status == "pending"]

    def table() -> SweepRecord:
        result = from_rows(cases.values, rows, text, request)
        if store:
            store.save(result)
        return result

    try:
        shared = _shared(cases) if todo else None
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
                    if store:
                        store.add(case, row)
                progress(done / len(rows))
                if interrupted.is_set():
                    break
        finally:
            result = table()
    return result


def _shared(cases: Cases) -> Shared:
    scenario = cases.scenario
    # A worker may not see the files.
    for key, value in scenario._tables_read.items():
        scenario = scenario.changed(key, value)
    if isinstance(scenario._initial, Samples):
        scenario = scenario.changed("simulation.initial", scenario._initial)
    once = cases.share_one_design
    return Shared(scenario, once, scenario.design() if once else None)


def _finished(
    workers: Workers, shared: Shared, cases: Cases, todo: list[int]
) -> Iterator[list[tuple[int, Row]]]:
    """Lists of the cases that have just finished, with their rows; a list may be empty."""
    waiting = iter(todo)
    running: dict[Future[Row], int] = {}
    while True:
        for case in itertools.islice(waiting, workers.queue - len(running)):
            try:
                running[workers.executor.submit(run_case, shared, cases.changes(case))] = case
            except Exception:
                workers.require_sound(True)
                raise
        if not running:
            return
        ready = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        lost = [f for f in ready if f.cancelled() or f.exception()]
        yield [(running.pop(future), future.result()) for future in ready if future not in lost]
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
