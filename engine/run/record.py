"""What a run leaves behind, as plain data. Files and pictures are made from this."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ..design.base import Array, Function
from ..design.model import Controller, Plant, restored_plant
from .actual import Actual
from .outcome import Trend
from .problem import Problem
from .settings import Plan, Settings
from .signals import SIGNAL_KEYS
from .version import VERSION

Window = tuple[float, float] | Literal["all"] | None  # of times
_BLOCK = 2**20  # values of z read at once, where it is on disk


class Frames(NamedTuple):
    """Consecutive frames, along the first axis."""

    t: Array
    z: Array
    norm: Array
    u: Array
    controller_state: Array
    y: Array

    def part(self, first: int, end: int | None = None) -> "Frames":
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

    @property
    def plant(self) -> Plant:
        if self.controller:
            return self.controller.plant
        return restored_plant(self.scenario["plant"], self._node_data)

    @property
    def initial(self) -> list[str] | Array:
        return self._node_data.get("initial", self.scenario["simulation"]["initial"])

    @property
    def total_norm(self) -> Array:
        with np.errstate(over="ignore"):
            return np.hypot.reduce(self.norm, axis=1)

    @property
    def observed_rate(self) -> float:
        return float(Trend(self.t, self.total_norm).rate)


def empty_record(problem: Problem, plan: Plan, initial: Callable[[], Array]) -> Record:
    m = problem.plant.states
    law = problem.law
    return Record(
        t=np.empty(0),
        x=np.linspace(0, problem.plant.length, plan.points),
        z=np.empty((0, m, plan.points)),
        norm=np.empty((0, m)),
        u=np.empty((0, law.inputs)),
        controller_state=np.empty((0, law.states)),
        y=np.empty((0, law.measured * problem.has_sensors)),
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
    if "reaction" in data:

        def line(values: Array) -> Function:
            return partial(
                np.interp, xp=np.linspace(0, record.plant.length, len(values)), fp=values
            )

        table["diffusion"] = [line(v) if v.any() else 0 for v in data["diffusion"].T]
        table["reaction"] = [[line(v) for v in row] for row in data["reaction"].transpose(1, 2, 0)]
        table |= (
            {"velocity": [line(v) if v.any() else 0 for v in data["velocity"].T]}
            if "velocity" in data
            else {}
        )
    signals = record.scenario["simulation"]
    return Problem.read(record.plant, record.controller, record.initial, Actual(**table), signals)


def stored_settings(record: Record, threads: int | None = None) -> Settings:
    table = record.scenario["simulation"]
    options = {key: value for key, value in table.items() if key not in ("initial", *SIGNAL_KEYS)}
    return Settings.read(record.norm.shape[1], threads=threads, **options)
