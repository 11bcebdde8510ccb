"""From the arguments of a `Stepper` to a problem on a mesh."""

import math
from dataclasses import replace
from typing import Any

from ..design.base import InputError
from ..design.base import checks as check
from ..design.laws import held_point, linear_controller
from ..design.model import Plant, names_of
from ..resolution.choice import stepper_plan
from ..run.actual import Actual
from ..run.initial import mentions_steady, read_initial
from ..run.problem import Problem
from ..run.settings import Settings
from ..space.discretisation import Discretisation

_HORIZON = 1024  # periods, for which the first choices are made
MOST_SEED = 2**53 - 2**24  # which leaves room for the number of a copy


class Rig:
    """What all copies share."""

    def __init__(
        self,
        plant: Plant,
        actuators: Any,
        sensors: Any,
        period: Any,
        left_value: Any,
        right_value: Any,
        solver: Any,
    ) -> None:
        self._plant = plant
        with names_of(plant):
            self._period = check.positive(period, "period")
        self._opened = linear_controller(plant, actuators=actuators, sensors=sensors)
        self._signals = {"left_value": left_value, "right_value": right_value}
        self._solver = check.keyword(solver, "solver", ["auto", "grid", "adaptive"])
        if not self._opened._law.inputs:
            raise InputError("actuators", 'give "boundary", or at least one interval or formula')

    def space(self, initial: Any, actual: Any, cells: Any, dt: Any) -> Discretisation:
        hold = self._period
        with names_of(self._plant):
            dt = None if dt is None else check.positive(dt, "dt")
        if isinstance(actual, Actual | None):
            if actual and actual.sample_period not in (0, hold):
                raise InputError("actual.sample_period", "a stepper's is its period; leave it out")
            actual = replace(actual or Actual(), sample_period=hold)
        problem = Problem.read(
            self._plant, self._opened, initial, actual, self._signals, holds=False
        )
        horizon = max(_HORIZON, math.ceil(problem.physics.transmission.delay / hold))
        settings = Settings.read(
            self._plant.states,
            t_end=horizon * hold,
            frames=horizon + 1,
            points=2,
            cells=cells,
            dt=dt,
            solver=self._solver,
            threads=1,
        )
        return Discretisation(problem, stepper_plan(problem, settings))


def new_data(space: Discretisation, initial: Any) -> Discretisation:
    problem = space.problem
    point = held_point(problem.plant, None, None, None) if mentions_steady(initial) else None
    data = read_initial(initial, problem.physics.whole, point)
    space = Discretisation(replace(problem, initial=data), space.plan)
    space.start  # noqa: B018  (which checks the values)
    return space


def with_seed(space: Discretisation, seed: Any) -> Discretisation:
    physics = space.problem.physics
    transmission = physics.transmission._replace(seed=check.whole(seed, "seed", 0, 2**53))
    physics = replace(physics, transmission=transmission)
    return Discretisation(replace(space.problem, physics=physics), space.plan)
