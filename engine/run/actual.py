"""How the simulated loop differs from the model that the controller was designed on."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from dataclasses import dataclass
from typing import NamedTuple

from ..design.base import (
    Fields,
    Number,
    Numbers,
)
from ..design.base import checks as check


@dataclass(frozen=True, kw_only=True, eq=False)
class Actual:
    """The loop as it really is. Whatever is left out is as in the design.

    Args:
        diffusion: m entries: numbers, formulas in x, or callables. The term is (d z_x)_x.
        reaction: An m×m matrix of such entries.
        velocity: m such entries.
        nonlinear: m formulas in x, t and z1…zm, one added to each equation.
        saturation: Each input is clipped to ± this.
        sample_period: The readings and the input are updated this often, and held between.
        delay: The input reaches the plant this late, and is zero until then.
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
    nonlinear: Numbers | None = None
    saturation: Number | None = None
    sample_period: Number | None = 0.0
    delay: Number | None = 0.0
    noise: Number | None = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self.__dict__.update(Transmission.of(self)._asdict())


class Transmission(NamedTuple):
    """What lies between controller and plant, as checked numbers."""

    saturation: float | None
    sample_period: float
    delay: float
    noise: float
    seed: int

    @classmethod
    def of(cls, actual: Actual) -> Transmission:
        def amount(name: str, or_zero: bool = True) -> float:
            value = getattr(actual, name)
            return check.positive(0 if value is None else value, f"actual.{name}", or_zero=or_zero)

        return cls(
            None if actual.saturation is None else amount("saturation", or_zero=False),
            amount("sample_period"),
            amount("delay"),
            amount("noise"),
            check.whole(actual.seed, "actual.seed", 0, 2**53),
        )

    @property
    def is_ideal(self) -> bool:
        return not (self.saturation or self.sample_period or self.delay or self.noise)
