"""Run one scenario for many values of its keys."""

import itertools
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from .._errors import SimulationError
from .._interrupts import deferred_interrupt
from .._samples import Samples
from .._scenario import Scenario
from ..design import DesignError, InputError
from ._cases import Cases
from ._executors import Pool
from ._store import Store
from ._table import SWEEP_NAME, SweepResult, from_rows
from ._worker import Row, Shared, failed_row, run_case

_POLL_SECONDS = 0.1  # how soon Ctrl-C is noticed


def sweep(
    scenario: Any,
    vary: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> SweepResult:
    """Run a scenario for every combination of the values in `vary`.

    Args:
        scenario: A bundled name, a TOML file, or a dictionary of its tables.
        vary: For keys such as "actual.delay" or "actual.reaction[1,2]", a list of numbers or text
            such as "0:1:11" or "uniform(0, 1, 500)". By default the scenario's [sweep] table.
        seed: Of the random samples.
        workers: How many local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use in their place.
        out: A folder for sweep.nc, where cases are kept as they finish.
        resume, overwrite: What to do with a sweep that is already there.
    """
    if not isinstance(vary, Mapping | None):
        raise InputError("vary", "expected a dictionary from keys to values")
    if resume and out is None:
        raise InputError("resume", "needs `out`, the folder of the sweep to go on with")
    cases = Cases.of(Scenario.read(scenario), list((vary or {}).items()), seed)
    store = None if out is None else Store(Path(out, SWEEP_NAME), resume, overwrite)
    return run_sweep(cases, Pool.of(workers, scheduler), store, lambda _: None)


def run_sweep(
    cases: Cases, pool: Pool, store: Store | None, progress: Callable[[float], None]
) -> SweepResult:
    request, text = cases.digest(), tomli_w.dumps(_as_toml(cases.scenario.checked))
    rows = (store and store.earlier_rows(request)) or [Row()] * len(cases)
    todo = [case for case, row in enumerate(rows) if row.status == "pending"]

    def table() -> SweepResult:
        result = from_rows(cases.values, rows, text, request)
        if store:
            store.save(result)
        return result

    try:
        shared = _shared(cases) if todo else None
    except DesignError as error:
        rows[:], shared = [failed_row(error)] * len(rows), None
    if shared is None:
        return table()
    done = len(rows) - len(todo)
    with pool.open(len(todo)) as opened, deferred_interrupt() as interrupted:
        table()
        try:
            for batch in _finished(*opened, shared, cases, todo):
                for case, row in batch:
                    rows[case], done = row, done + 1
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
    if isinstance(scenario.initial, Samples):  # a worker may not see the file
        scenario = scenario.changed("simulation.initial", scenario.initial)
    once = cases.share_one_design
    return Shared(scenario, once, scenario.design() if once else None)


def _finished(
    executor: Executor, queue: int, shared: Shared, cases: Cases, todo: list[int]
) -> Iterator[list[tuple[int, Row]]]:
    """Lists of the cases that have just finished, with their rows; a list may be empty."""
    waiting = iter(todo)
    running: dict[Future[Row], int] = {}
    while True:
        for case in itertools.islice(waiting, queue - len(running)):
            running[executor.submit(run_case, shared, cases.changes(case))] = case
        if not running:
            return
        ready = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        lost = [f for f in ready if f.cancelled() or f.exception()]
        yield [(running.pop(future), future.result()) for future in ready if future not in lost]
        if lost:
            cause = "it was cancelled" if lost[0].cancelled() else repr(lost[0].exception())
            raise SimulationError("", f"a worker was lost ({cause}); the finished cases are kept")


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
