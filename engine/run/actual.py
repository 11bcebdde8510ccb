"""How the simulated loop differs from the model that the controller was designed on."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..design.base import (
    Array,
    Fields,
    InputError,
    Number,
    Numbers,
    Table,
)
from ..design.base import checks as check
from ..design.model import Controller, Goals, Limits, Saturation, Timing, limits_of, read_saturation

COEFFICIENTS = ("diffusion", "velocity", "reaction", "capacity")


class _Unset(float):
    """A zero that stands for the controller's own value."""


_UNSET = _Unset()


@dataclass(frozen=True, kw_only=True, eq=False)
class Actual:
    """The loop as it really is. Whatever is left out is as in the design, its rig included.

    Args:
        diffusion: m entries: numbers, formulas in x, t and z1…zm, or callables of x.
        reaction: An m×m matrix of numbers, formulas in x, or callables.
        velocity: m such entries, whose formulas may hold t too.
        capacity: m entries like those of `reaction`.
        parameters: Other values for some of the plant's.
        nonlinear: m formulas in x, t and z1…zm, one added to each equation.
        saturation: The limits of the inputs: a number for ±, a range, or a range for each.
        sample_period: The readings and the input are updated this often, and held between.
        delay: The input reaches the plant this late, and is zero or the bias until then.
        noise: The standard deviation added to each reading, at each sample. With no sample
            period, each time step is a sample.
        seed: Of the noise.

    Raises:
        InputError: A number is out of range. The rest is checked against the plant, by `simulate`.

    Examples:
        >>> import rdcascade as rd
        >>> actual = rd.Actual(nonlinear=["-z1^3"])
        >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
        >>> result = rd.simulate(plant, initial=1, t_end=1.5, actual=actual)
        >>> round(float(result.z[-1, 0, 0]), 3)
        0.5
    """

    diffusion: Fields | None = None
    reaction: Fields | None = None
    velocity: Fields | None = None
    capacity: Fields | None = None
    parameters: Table | None = None
    nonlinear: Numbers | None = None
    saturation: Limits | None = None
    sample_period: Number | None = _UNSET
    delay: Number | None = _UNSET
    noise: Number | None = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        unset = {name: _UNSET for name in Timing._fields if _is_unset(getattr(self, name))}
        self.__dict__.update(Transmission.of(self)._asdict() | unset)


def _is_unset(value: object) -> bool:
    return value is None or isinstance(value, _Unset)


def with_rig(actual: Actual, controller: Controller | None) -> Actual:
    """With the controller's own period, delay and limits, where it has none."""
    rig = rig_table(controller)
    if taken := {key: value for key, value in rig.items() if _is_unset(getattr(actual, key))}:
        actual = replace(actual, **taken)
    if rig.get("sample_period") and not actual.sample_period:
        raise InputError("actual.sample_period", "cannot be zero, since the law is discrete")
    return actual


def rig_table(controller: Controller | None) -> dict[str, Any]:
    """The keys of [actual] that the controller is made for."""
    goals = controller._goals if controller else Goals()
    table = {"saturation": goals.saturation, **goals.timing._asdict()}
    return {key: value for key, value in table.items() if value}


class Transmission(NamedTuple):
    """What lies between controller and plant, as checked numbers."""

    saturation: Saturation
    sample_period: float
    delay: float
    noise: float
    seed: int

    @classmethod
    def of(cls, actual: Actual) -> Transmission:
        def amount(name: str) -> float:
            value = getattr(actual, name)
            return check.positive(0 if value is None else value, f"actual.{name}", or_zero=True)

        return cls(
            read_saturation(actual.saturation, "actual.saturation"),
            amount("sample_period"),
            amount("delay"),
            amount("noise"),
            check.whole(actual.seed, "actual.seed", 0, 2**53),
        )

    def limits(self, inputs: int) -> Array:
        """[(low, high), input]."""
        return limits_of(self.saturation, inputs, "actual.saturation")

    @property
    def is_ideal(self) -> bool:
        return not (self.saturation or self.sample_period or self.delay or self.noise)
