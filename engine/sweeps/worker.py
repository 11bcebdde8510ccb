"""Some cases of a sweep, as a worker runs them."""

import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ..batches import prepared, step_together
from ..design.base import DesignError, InputError, RdcascadeError, warnings_to
from ..design.model import Controller
from ..resolution.spectrum import linear_growth
from ..result import Result, SimulationError
from ..run.merit import merit_of
from ..run.problem import Problem
from ..run.table import Row
from ..runner import Options, Request, run_request
from ..scenario.schema import describe
from ..scenario.tables import Scenario
from .cases import applied

if sys.platform == "win32":
    import _winapi

_CASE_ERRORS = (RdcascadeError, MemoryError, ArithmeticError, ValueError)
_NEUTRAL = 1e-9  # a growth this small beside the loop's rates is zero to round-off
_POINTS = 65  # a row needs only the norms; these few values serve the check on stiffness


Metrics = Mapping[str, Callable[[Result], float]]


class Shared(NamedTuple):
    """What all cases have in common."""

    scenario: Scenario
    designed: bool
    controller: Controller | None
    metrics: Metrics


def start_local_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    logging.getLogger("rdcascade").setLevel(logging.ERROR)  # a note for each case is no use
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    if sys.platform == "win32":  # where a child keeps the number of a parent that has ended
        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    os._exit(1)


@cache
def _use_one_thread() -> None:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded first)

    threadpool_limits(1)


def failed_row(error: RdcascadeError) -> Row:
    kinds = {InputError: "invalid", DesignError: "no-design"}
    return Row(kinds.get(type(error), "failed"), describe(error))


def _broken_row(error: Exception) -> Row:
    if isinstance(error, RdcascadeError):
        return failed_row(error)
    return Row("failed", f"{type(error).__name__}: {error}")


def _request(shared: Shared, changes: dict[str, float]) -> Request:
    scenario = applied(shared.scenario, changes)
    request = scenario._request()
    points = request.settings.points if shared.metrics else _POINTS
    request = replace(request, settings=replace(request.settings, threads=1, points=points))
    if shared.designed:
        request = replace(request, problem=lambda: scenario._problem(shared.controller))
    return prepared(request)


def _own_figures(metrics: Metrics, result: Result, notes: list[str]) -> list[float]:
    figures = []
    for name, metric in metrics.items():
        try:
            figures.append(float(metric(result)))
        except Exception as error:  # the user's own code, which must not cost the other cases
            notes.append(f"the metric {name!r} failed: {type(error).__name__}: {error}")
            figures.append(math.nan)
    return figures


def _holds(problem: Problem, outcome: str) -> bool:
    if outcome != "settled":
        return outcome == "decayed"
    growth = linear_growth(problem)
    return growth is None or growth[0] <= growth[1] + _NEUTRAL * problem.system.typical_rate


def _row(problem: Problem, result: Result, metrics: Metrics, notes: list[str]) -> Row:
    verdict = result._judged(problem)
    if result.finished and verdict.outcome in ("diverged", "undecided"):
        notes.insert(0, verdict.reason)
    transmission = problem.physics.transmission
    figures = _own_figures(metrics, result, notes) if result.finished else []
    return Row(
        status=verdict.outcome,
        reason="; ".join(notes),
        observed_rate=result.observed_rate,
        peak_state=result.peak_norm,
        peak_input=result.peak_input,
        certified_rate=(result.controller and result.controller.certified_rate) or math.nan,
        noise_seed=float(transmission.seed) if transmission.noise else math.nan,
        holds=float(_holds(problem, verdict.outcome)),
        metrics=figures,
        **(merit_of(problem, result)._asdict() if result.finished else {}),
    )


def _finished(request: Request, metrics: Metrics, notes: list[str]) -> Row:
    try:
        with warnings_to(notes.append):
            result = run_request(request, Options())
    except SimulationError as error:
        if error.result is None or error.result.status != "diverged":
            return failed_row(error)
        result = error.result
        notes.insert(0, error.message)
    except _CASE_ERRORS as error:
        return _broken_row(error)
    return _row(request.problem(), result, metrics, notes)


def run_cases(shared: Shared, cases: Sequence[dict[str, float]]) -> list[Row]:
    _use_one_thread()
    rows: dict[int, Row] = {}
    requests: dict[int, Request] = {}
    notes: list[list[str]] = [[] for _ in cases]
    for k, changes in enumerate(cases):
        try:
            with warnings_to(notes[k].append):
                requests[k] = _request(shared, changes)
        except _CASE_ERRORS as error:
            rows[k] = _broken_row(error)
    step_together(requests.values())
    for k in list(requests):
        rows[k] = _finished(requests.pop(k), shared.metrics, notes[k])
    return [rows[k] for k in range(len(cases))]
