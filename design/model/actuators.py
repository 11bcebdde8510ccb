"""How inputs reach the plant: through shapes b_j(x), or at an end."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import arb, arb_mat

from ..base import checks as check
from ..base.aliases import Array, Interval
from ..base.balls import EPSILON
from ..base.caching import cached_property
from ..base.errors import InputError
from ..base.profile import ORDER, Profile
from ..spectral.modes import Modes

_KEY = "actuators"
SIDES = ("left", "right")


@dataclass(frozen=True)
class BoundaryInput:
    """One input U, in γ₁ z + γ₂ z_x = U at the right end."""

    actuation: ClassVar[str] = "boundary"
    labels: ClassVar[None] = None

    def __len__(self) -> int:
        return 1

    @property
    def bounds(self) -> tuple[np.ndarray, Array]:
        return np.zeros(0, dtype=int), np.zeros((0, 2))

    @property
    def profiles(self) -> dict[int, Profile]:
        return {}

    @property
    def shapes(self) -> tuple[Interval | Profile, ...]:
        return ()

    @property
    def ends(self) -> dict[int, int]:
        """The side, 0 or 1, of each input that acts at an end."""
        return {0: 1}

    def spans(self, length: float) -> list[Interval]:
        return [(length, length)]


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each shape is an interval, standing for its indicator, or a profile."""

    shapes: tuple[Any, ...]
    labels: tuple[Any, ...]  # as the user would write them

    @property
    def actuation(self) -> str:
        return "distributed"

    @property
    def ends(self) -> dict[int, int]:
        return {}

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def intervals(self) -> dict[int, Interval]:
        return {j: shape for j, shape in enumerate(self.shapes) if isinstance(shape, tuple)}

    @property
    def profiles(self) -> dict[int, Profile]:
        return {j: shape for j, shape in enumerate(self.shapes) if isinstance(shape, Profile)}

    @property
    def bounds(self) -> tuple[np.ndarray, Array]:
        """Which shapes are intervals, and their [start, stop]."""
        spans = self.intervals
        return np.array(list(spans), dtype=int), np.reshape(list(spans.values()), (-1, 2))

    @property
    def sizes(self) -> Array:
        """∫|b_j|; 1 for a shape that is zero, so that each can be divided by."""
        sizes = np.ones(len(self))
        numbers, spans = self.bounds
        sizes[numbers] = spans[:, 1] - spans[:, 0]
        for j, profile in self.profiles.items():
            sizes[j] = profile.size or 1.0
        return sizes

    def project(self, modes: Modes) -> tuple[Array, Array]:
        """𝓑[n, j] = ∫ b_j φ_n, and a bound on the error of each entry."""
        matrix, error = np.zeros((2, modes.count, len(self)))
        length = modes.domain.length
        phases = np.sqrt(np.abs(modes.eigenvalues)) * length
        rounding = modes.rounding
        if intervals := self.intervals:
            spans = np.array(list(intervals.values()))
            matrix[:, list(intervals)] = modes.integrals(spans)
            error[:, list(intervals)] = np.outer(rounding, spans[:, 1] - spans[:, 0])
        cuts = np.linspace(0, length, int(phases.max(initial=0) / 4) + 2)
        for j, profile in self.profiles.items():
            for x, weights in profile.quadrature(cuts, ORDER):
                matrix[:, j] += modes.values(x) @ weights
                error[:, j] += rounding * np.abs(weights).sum()
            error[:, j] += profile.error * modes.heights
        return matrix, error

    def spans(self, length: float) -> list[Interval]:
        """Where each input acts."""
        spans = list(self.intervals.values())
        spans += [(side * length, side * length) for side in self.ends.values()]
        x = np.linspace(0, length, 2001)
        for profile in self.profiles.values():
            size = np.abs(profile(x))
            strong = x[size >= 0.01 * size.max()]
            spans.append((float(strong[0]), float(strong[-1])))
        return spans

    def exact_projection(self, modes: Modes) -> arb_mat:
        """𝓑 in balls; call under `precise`."""
        matrix, error = self.project(modes)
        spans = self.intervals
        return arb_mat(
            [
                [
                    mode.integral(*spans[j]) if j in spans else arb(matrix[n, j], error[n, j])
                    for j in range(len(self))
                ]
                for n, mode in enumerate(modes.exact)
            ]
        )


class Tiling(Shapes):
    """Equal intervals that tile the domain. They are listed only if that is asked for."""

    length: float
    count: int

    def __init__(self, length: float, count: int) -> None:
        self.__dict__.update(length=length, count=count)

    def __len__(self) -> int:
        return self.count

    @cached_property
    def bounds(self) -> tuple[np.ndarray, Array]:
        edges = np.linspace(0, self.length, self.count + 1)
        return np.arange(self.count), np.column_stack([edges[:-1], edges[1:]])

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        return tuple(self.bounds[1].tolist())

    @cached_property
    def shapes(self) -> tuple[Interval | Profile, ...]:
        return tuple(map(tuple, self.labels))

    @property
    def profiles(self) -> dict[int, Profile]:
        return {}

    def spans(self, length: float) -> list[Interval]:
        return super().spans(length) if self.count <= check.MAX_MODES else [(0, self.length)]


@dataclass(frozen=True, eq=False)
class Scattered(Shapes):
    """Inputs on any states. The shape of one that acts at an end is "left" or "right"."""

    states: tuple[int, ...]  # counted from 0

    @property
    def actuation(self) -> str:
        if len(self.ends) == len(self):
            return "boundary"
        return "mixed" if self.ends else "distributed"

    @property
    def ends(self) -> dict[int, int]:
        return {j: SIDES.index(s) for j, s in enumerate(self.shapes) if isinstance(s, str)}


def as_tiling(shapes: Shapes, length: float) -> Shapes:
    """A `Tiling`, if that is what these are."""
    tiling = Tiling(length, len(shapes))
    numbers, spans = shapes.bounds
    is_whole = len(numbers) == len(shapes)
    return tiling if is_whole and np.array_equal(spans, tiling.bounds[1]) else shapes


Actuators = Shapes | BoundaryInput


def interval(value: Any, key: str, length: float) -> Interval:
    start, stop = check.vector(value, key, 2, length).tolist()
    if not start < stop:
        raise InputError(key, f"the interval [{start:g}, {stop:g}] must start before it ends")
    if start < 0 or stop > length * (1 + 4 * EPSILON):
        raise InputError(
            key,
            f"the interval [{start:.10g}, {stop:.10g}] is outside the domain [0, {length:.10g}]",
        )
    return start, min(stop, length)
