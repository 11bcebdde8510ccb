"""One case of a sweep, as a worker runs it."""

import logging
import math
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ..design.base import DesignError, InputError, RdcascadeError, warnings_to
from ..design.model import Controller
from ..result import SimulationError
from ..run.table import Row
from ..runner import Options, run_request
from ..scenario.schema import describe
from ..scenario.tables import Scenario
from .cases import applied

if sys.platform == "win32":
    import _winapi

_POINTS = 65  # a row needs only the norms; these few values serve the check on stiffness


class Shared(NamedTuple):
    """What all cases have in common."""

    scenario: Scenario
    designed: bool
    controller: Controller | None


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


def run_case(shared: Shared, changes: dict[str, float]) -> Row:
    _use_one_thread()
    notes: list[str] = []
    try:
        with warnings_to(notes.append):
            scenario = applied(shared.scenario, changes)
            request = scenario._request()
            request = replace(
                request, settings=replace(request.settings, threads=1, points=_POINTS)
            )
            if shared.designed:
                request = replace(request, problem=lambda: scenario._problem(shared.controller))
            result = run_request(request, Options())
    except SimulationError as error:
        if error.result is None or error.result.status != "diverged":
            return failed_row(error)
        result = error.result
        notes.insert(0, error.message)
    except RdcascadeError as error:
        return failed_row(error)
    except (MemoryError, ArithmeticError, ValueError) as error:
        return Row("failed", f"{type(error).__name__}: {error}")
    if result.finished and result.outcome in ("diverged", "undecided"):
        notes.insert(0, result.outcome_reason)
    return Row(
        result.outcome,
        "; ".join(notes),
        result.observed_rate,
        result.peak_norm,
        result.peak_input,
        (result.controller and result.controller.certified_rate) or math.nan,
    )
