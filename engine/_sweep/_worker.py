"""One case of a sweep, as a worker runs it."""

import math
import signal
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .._errors import DivergenceError
from .._resolution import make_plan
from .._scenario import Scenario
from .._scenario._schema import describe
from .._simulate import collect
from ..design import Controller, DesignError, InputError, RdcascadeError
from ..design._errors import warnings_to
from ._cases import applied

_POINTS = 65  # a row needs only the norms; these few values serve the check on stiffness


class Row(NamedTuple):
    status: str = "pending"
    reason: str = ""
    observed_rate: float = math.nan
    peak_state: float = math.nan
    peak_input: float = math.nan
    certified_rate: float = math.nan


class Shared(NamedTuple):
    """What all cases have in common."""

    scenario: Scenario
    designed: bool
    controller: Controller | None


def start_local_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does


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
            settings = replace(scenario.settings, threads=1, points=_POINTS)
            controller = shared.controller if shared.designed else scenario.design()
            problem = scenario.problem(controller)
            result = collect(problem, make_plan(problem, settings))
    except DivergenceError as error:
        assert error.result is not None
        result = error.result
        notes.insert(0, error.message)
    except RdcascadeError as error:
        return failed_row(error)
    except (MemoryError, ArithmeticError, ValueError) as error:
        return Row("failed", f"{type(error).__name__}: {error}")
    if result.finished and result.outcome == "diverged":
        notes.insert(0, f"the state is growing at a rate of {-result.observed_rate:.3g} at the end")
    return Row(
        result.outcome,
        "; ".join(notes),
        result.observed_rate,
        result.peak_norm,
        result.peak_input,
        controller.certified_rate if controller else math.nan,
    )
