"""How large a departure the actual loop survives, found by runs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .batches import BLOCK, prepared, step_together
from .design.base import Array, InputError, warnings_to
from .resolution.plain import plain_plan
from .result import SimulationError
from .run.initial import read_initial
from .run.problem import Problem
from .run.settings import Settings
from .runner import Options, Request, run_request

LEAST_FACTOR = 1e-4  # the range of factors that is looked at
MOST_FACTOR = 1e4
_ACCURACY = 1.005  # between the last factor that returns and the first that does not
_BACK = 0.01  # of the departure, at which it has returned
_FALLING = 0.7  # over the second half of a run; a distance that keeps more than this has stalled
_ROUND_OFF = 1e-9  # of the first distance, and
_STEP_ERROR = 1e-6  # of the state: two runs can differ by so much for ever
_LONGER = 4  # a run that is still on its way back is repeated for so many times as long,
_MOST_REPEATS = 3  # so many times
_FRAMES = 41
_POINTS = 65


class _Runs:
    """All on one mesh, so that those which return end where the run without a departure does."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        plan = plain_plan(problem, replace(settings, frames=_FRAMES, times=None, tolerance=None))
        self.settings = replace(
            settings, cells=plan.cells, dt=plan.dt, tolerance=None, frames=_FRAMES, times=None,
            points=_POINTS, threads=1,
        )  # fmt: skip
        self.size = np.abs(problem.departure_at(np.linspace(0, problem.plant.length, 1025))).max()
        if not self.size:
            raise InputError("initial", "is the steady state itself, so it has no size to scale")

    def _scaled(self, factor: float) -> Problem:
        problem = self.problem
        point = problem.physics.point
        centre = "steady" if point else "0"

        def values(x: Array) -> Array:
            return problem.physics.steady_at(x) + factor * problem.departure_at(x)

        formulas = [
            f"{centre} + {factor!r}*(({own}) - {centre})" for own in problem.initial.formulas or ()
        ]
        initial = read_initial(formulas or values, problem.physics.whole, problem.point)
        return replace(problem, initial=initial)

    def _frames(self, factors: Sequence[float], longer: float) -> list[Array | None]:
        """None where a run breaks down."""
        settings = replace(self.settings, t_end=longer * self.settings.t_end)
        requests = [prepared(Request.of(self._scaled(factor), settings)) for factor in factors]
        step_together(requests)
        found: list[Array | None] = []
        for request in requests:
            try:
                found.append(run_request(request, Options()).z)
            except SimulationError:
                found.append(None)
        return found

    def _returns(self, z: Array | None, calm: Array, factor: float) -> bool | None:
        """None while it is on its way."""
        if z is None:
            return False
        distances = np.abs(z - calm).max(axis=(1, 2))
        middle = len(distances) // 2
        earlier = distances[middle // 2 : middle + 1].max()
        last = distances[-(middle // 4) :].max()
        is_gone = last <= _ROUND_OFF * distances[0] + _STEP_ERROR * np.abs(calm[-1]).max()
        if not (is_gone or last < _FALLING * earlier):
            # Far out, a limited input brings the state back at a steady pace.
            return None if (np.diff(distances[middle:]) < -1e-4 * last).all() else False
        return True if is_gone or last <= _BACK * min(factor, 1) * self.size else None

    def first_loss(self, factors: list[float]) -> int:
        """The place of the first that does not return; their number if all do."""
        open_places = list(range(len(factors)))
        lost = len(factors)
        for repeat in range(_MOST_REPEATS + 1):
            calm, *runs = self._frames([0.0, *(factors[i] for i in open_places)], _LONGER**repeat)
            if calm is None:
                return 0
            verdicts = {
                i: self._returns(z, calm, factors[i])
                for i, z in zip(open_places, runs, strict=True)
            }
            lost = min([lost, *(i for i, own in verdicts.items() if own is False)])
            open_places = [i for i, own in verdicts.items() if own is None and i < lost]
            if not open_places:
                break
        return min([lost, *open_places])


def basin(problem: Problem, settings: Settings) -> float:
    """The largest factor on the initial departure: zero or infinite if it is outside the range."""
    with warnings_to(lambda _: None), np.errstate(all="ignore"):
        runs = _Runs(problem, replace(settings, t_end=2 * settings.t_end))
        low, high = 0.0, math.inf
        factors = np.geomspace(LEAST_FACTOR, MOST_FACTOR, BLOCK - 1).tolist()
        while True:
            lost = runs.first_loss(factors)
            low, high = [low, *factors][lost], [*factors, high][lost]
            if low == 0 or high == math.inf or high <= _ACCURACY * low:
                return math.inf if high == math.inf else low
            factors = np.geomspace(low, high, BLOCK + 1)[1:-1].tolist()
