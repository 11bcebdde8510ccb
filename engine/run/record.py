"""What a run leaves behind, as plain data. Files and pictures are made from this."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ..design.base import Array
from ..design.model import (
    Controller,
    OperatingPoint,
    Plant,
    restored_parameters,
    restored_plant,
    restored_point,
)
from .actual import COEFFICIENTS, Actual
from .outcome import Trend
from .problem import Problem
from .settings import Plan, Settings
from .signals import SIGNAL_KEYS
from .version import VERSION

Window = tuple[float, float] | Literal["all"] | None  # of times
_ROUND_OFF = 1e-11  # of ‖z‖: a departure that is smaller may be the round-off of the terms
_BLOCK = 2**20  # values of z read at once, where it is on disk


class Frames(NamedTuple):
    """Consecutive frames, along the first axis."""

    t: Array
    z: Array
    norm: Array
    u: Array
    controller_state: Array
    y: Array
    departure: Array  # the norms of z − z̄; no columns unless a state is held

    def part(self, first: int, end: int | None = None) -> Frames:
        return Frames(*(array[first:end] for array in self))


def joined(batches: Iterable[Frames]) -> Frames:
    return Frames(*map(np.concatenate, zip(*batches, strict=True)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """`Result` documents these members."""

    t: Array = field(repr=False)
    x: Array = field(repr=False)
    z: Array = field(repr=False)
    norm: Array = field(repr=False)
    u: Array = field(repr=False)
    controller_state: Array = field(repr=False)
    y: Array = field(repr=False)
    departure: Array = field(repr=False)
    scenario: dict[str, Any] = field(repr=False)
    controller: Controller | None
    status: str
    peak_norm: float = 0.0
    peak_input: float = 0.0
    error_estimate: float | None = None
    version: str = field(default=VERSION, repr=False)
    _node_data: dict[str, Array] = field(default_factory=dict, repr=False)
    _resolution: dict[str, Any] = field(default_factory=dict, repr=False)  # remarks on the plan
    _request: str = field(default="", repr=False)  # a digest of the scenario as it was given

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    @cached_property
    def _point(self) -> OperatingPoint | None:
        return restored_point(self.plant, self.scenario["control"], self._node_data)

    @cached_property
    def plant(self) -> Plant:
        if self.controller:
            return self.controller.plant
        return restored_plant(self.scenario, self._node_data)

    @property
    def _linear(self) -> Plant:
        """The model, linearised where there is a state to do that about."""
        if self.controller and (self.controller._point or not self._point):
            return self.controller._system.plant
        return self._point.linear if self._point else self.plant

    @property
    def initial(self) -> list[str] | Array:
        return self._node_data.get("initial", self.scenario["simulation"]["initial"])

    @property
    def total_norm(self) -> Array:
        with np.errstate(over="ignore"):
            return np.hypot.reduce(self.norm, axis=1)

    @property
    def observed_rate(self) -> float:
        return float(self._trend.rate)

    @cached_property
    def _trend(self) -> Trend:
        """Of ‖z‖, or of the departure from a held state."""
        if not self.departure.size:
            return Trend(self.t, self.total_norm)
        with np.errstate(over="ignore"):
            size = np.hypot.reduce(self.departure, axis=1)
        return Trend(self.t, size, floor=_ROUND_OFF * self.total_norm.min())


def empty_record(problem: Problem, plan: Plan, initial: Callable[[], Array]) -> Record:
    m = problem.plant.states
    law = problem.law
    return Record(
        t=np.empty(0),
        x=np.linspace(0, problem.plant.length, plan.saved_points),
        z=np.empty((0, m, plan.saved_points)),
        norm=np.empty((0, m)),
        u=np.empty((0, law.inputs)),
        controller_state=np.empty((0, law.states)),
        y=np.empty((0, law.measured * problem.has_sensors)),
        departure=np.empty((0, m * bool(problem.physics.point))),
        scenario=problem.scenario(plan),
        controller=problem.controller,
        status="unfinished",
        _resolution=plan.remarks(),
        _node_data=problem.node_data(plan.cells, initial),
    )


def frames_in(record: Record) -> Iterator[Frames]:
    block = max(_BLOCK // (record.norm.shape[1] * len(record.x) + record.u.shape[1]), 1)
    for first in range(0, len(record.t), block):
        chosen = slice(first, min(first + block, len(record.t)))
        yield Frames(*(getattr(record, name)[chosen] for name in Frames._fields))


def stored_problem(record: Record) -> Problem:
    """Callables in [actual] are replaced by the values that were stored for them."""
    table = dict(record.scenario.get("actual", {}))
    data = record._node_data
    plant = record.plant

    def restored(entry: Any, values: Array) -> Any:
        if isinstance(entry, list):
            return [restored(own, values[:, k]) for k, own in enumerate(entry)]
        x = np.linspace(0, plant.length, len(values))
        return partial(np.interp, xp=x, fp=values) if entry == "<function>" else entry

    table |= {
        name: restored(table[name], data[name])
        for name in COEFFICIENTS
        if name in table and name in data
    }
    if "parameters" in table:
        table["parameters"] = restored_parameters(table["parameters"], data)
    signals = record.scenario["simulation"]
    holds = not record._resolution.get("is_stepped")
    return Problem.read(
        plant, record.controller, record.initial, Actual(**table), signals, record._point, holds
    )


def stored_settings(record: Record, threads: int | None = None) -> Settings:
    table = record.scenario["simulation"]
    options = {key: value for key, value in table.items() if key not in ("initial", *SIGNAL_KEYS)}
    return Settings.read(record.norm.shape[1], threads=threads, **options)
