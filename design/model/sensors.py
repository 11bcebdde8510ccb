"""What a controller reads: modal coefficients, or sensors."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from flint import arb

from ..base import checks as check
from ..base.aliases import Array, Field, Number, Numbers, Table
from ..base.balls import EPSILON
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.profile import Profile, Shape, fitted
from ..spectral.geometry import Geometry
from ..spectral.modes import Modes
from .actuators import Shapes, interval
from .plant import Plant

_KEY = "sensors"
MAX_SENSORS = 1024  # each is a dense row of every model


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """One reading of one state. Give exactly one of `at`, `over` and `weight`.

    A dictionary with the same keys serves wherever a `Sensor` does.

    Args:
        state: The state that is read, counted from 1.
        at: A position, for the value there.
        over: An interval, for the mean over it.
        weight: A formula in x or a callable w, for ∫ w z dx.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 10, 1, "neumann", "dirichlet")
        >>> rd.design_boundary(plant, 1, sensors=[rd.Sensor(at=0)]).sensors
        [{'state': 1, 'at': 0.0}]
    """

    state: int = 1
    at: Number | None = None
    over: Numbers | None = None
    weight: Field | None = None


SensorList = Sensor | Table | Sequence[Sensor | Table]


@dataclass(frozen=True)
class ModalSensors:
    """Z = col(Z_1 … Z_N): the first N modal coefficients of every state."""

    modes: int
    labels: ClassVar[None] = None
    states: ClassVar[tuple[int, ...]] = ()
    shapes: ClassVar[tuple[Shape, ...]] = ()


@dataclass(frozen=True, eq=False)
class Sensors:
    """Reading j is `scales[j]` times the integral of state `states[j]` against `shapes[j]`."""

    states: tuple[int, ...]  # counted from 0
    shapes: tuple[Shape, ...]
    labels: tuple[dict[str, Any], ...]  # as the user would write them
    modes: ClassVar[int] = 0

    @property
    def scales(self) -> Array:
        return np.array([1 / (s[1] - s[0]) if isinstance(s, tuple) else 1.0 for s in self.shapes])

    def scales_in(self, geometry: Geometry) -> Array:
        """The same where integrals are taken with rᵏ dx."""
        areas = [geometry.mean_area(*s) if isinstance(s, tuple) else 1.0 for s in self.shapes]
        return self.scales / areas

    @property
    def sizes(self) -> Array:
        """The most that each reads of a state that is nowhere larger than 1."""
        return np.array([(s.size or 1.0) if isinstance(s, Profile) else 1.0 for s in self.shapes])

    @property
    def points(self) -> dict[int, float]:
        return {j: shape for j, shape in enumerate(self.shapes) if isinstance(shape, float)}

    @property
    def spread(self) -> tuple[list[int], Shapes]:
        """Those that are no points, and their shapes."""
        found = {j: shape for j, shape in enumerate(self.shapes) if not isinstance(shape, float)}
        return list(found), Shapes(tuple(found.values()), ())

    def project(self, modes: Modes) -> tuple[Array, Array]:
        """[sensor, mode]: the reading of φ_n, and a bound on its error."""
        matrix, error = np.zeros((2, modes.count, len(self.shapes)))
        points = self.points
        numbers, shapes = self.spread
        matrix[:, numbers], error[:, numbers] = shapes.project(modes)
        matrix[:, list(points)] = modes.values(np.array(list(points.values())))
        error[:, list(points)] = modes.rounding[:, None]
        return (matrix * self.scales).T, (error * self.scales).T

    def exact_readings(self, modes: Modes) -> list[list[arb]]:
        """The same in balls; call under `precise`."""
        matrix, error = self.project(modes)

        def reading(j: int, n: int) -> arb:
            if isinstance(shape := self.shapes[j], float):
                return modes.exact[n].value(shape)
            if isinstance(shape, tuple):
                return modes.exact[n].integral(*shape) / (arb(shape[1]) - shape[0])
            return arb(matrix[j, n], error[j, n])

        return [[reading(j, n) for n in range(modes.count)] for j in range(len(self.shapes))]


def read_sensors(value: Any, plant: Plant) -> Sensors:
    entries = [value] if isinstance(value, Sensor | Mapping) else value
    if not check.is_sequence(entries) or not len(entries):
        raise InputError(
            _KEY, f"expected a list such as [{{state = 1, at = 0.3}}], got {check.show(value)}"
        )
    if len(entries) > MAX_SENSORS:
        raise InputError(_KEY, f"{len(entries):,} is past the limit of {MAX_SENSORS:,}")
    found = []
    for j, entry in enumerate(entries, 1):
        try:
            found.append(_one(vars(entry) if isinstance(entry, Sensor) else entry, plant))
        except InputError as error:
            raise InputError(_KEY, f"sensor {j}: {error.message}") from None
    return Sensors(*zip(*found, strict=True))


def _one(entry: Any, plant: Plant) -> tuple[int, Shape, dict[str, Any]]:
    given = check.table(
        entry, _KEY, "a table such as {state = 1, at = 0.3}", [f.name for f in fields(Sensor)]
    )
    state = check.whole(given.pop("state", 1), _KEY, 1, 2**31)
    length = plant.length
    if state > plant.states:
        raise InputError(_KEY, f"the plant has {plant.states} state(s), got {state}")
    if len(given) != 1:
        raise InputError(_KEY, "give exactly one of at, over and weight")
    kind, value = given.popitem()
    label = dict[str, Any](state=state)
    if kind == "over":
        span = interval(value, _KEY, length)
        return state - 1, span, label | {kind: list(span)}
    if kind == "weight":
        curve = Curve.read(value, length, _KEY)
        return state - 1, fitted(curve, "its weight"), label | {kind: curve.label}
    if not 0 <= (at := check.number(value, _KEY, length)) <= length * (1 + 4 * EPSILON):
        raise InputError(_KEY, f"{at:.10g} is outside the domain [0, {length:.10g}]")
    return state - 1, min(at, length), label | {kind: min(at, length)}
