"""A plant with its inputs and its readings, and the scales that make it dimensionless."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.aliases import Array
from ..base.caching import cached_property
from ..base.errors import InputError
from ..spectral.domain import Domain
from ..spectral.equation import Equation
from ..spectral.modes import Modes
from .actuators import Actuators, BoundaryInput, Shapes
from .plant import Plant, equation_of, with_equation
from .sensors import ModalSensors, Sensors


@dataclass(frozen=True, eq=False)
class System:
    plant: Plant
    actuators: Actuators
    sensors: ModalSensors | Sensors
    rate: float = 0.0  # the decay rate asked for, if any; models resolve whatever is slower
    fixed_units: Array | None = None  # of the states, in place of their natural ones

    def __post_init__(self) -> None:
        if not isinstance(self.actuators, BoundaryInput):
            return
        equation = self.equation
        state = self.actuated
        if not equation.ends:
            raise InputError(
                "actuation", '"boundary" needs an end to act at, and periodic ends are joined'
            )
        if state not in equation.mobile:
            raise InputError(
                "actuated", f"state {state + 1} has no diffusion, so no boundary input reaches it"
            )
        for j, read in enumerate(zip(self.sensors.states, self.sensors.shapes, strict=True), 1):
            if read == (state, equation.length) and equation.ends[1][state][1] == 0:
                raise InputError(
                    "sensors", f"sensor {j} would read the input itself, which sets z at that end"
                )

    @classmethod
    def open(cls, plant: Plant, rate: float = 0.0) -> "System":
        """Neither driven nor read."""
        return cls(plant, Shapes((), ()), ModalSensors(0), rate)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (self.plant, self.actuators, self.sensors, self.rate, self.fixed_units)
        return System, parts  # without the cached balls, which cannot be pickled

    @property
    def equation(self) -> Equation:
        return equation_of(self.plant)

    @property
    def domain(self) -> Domain:
        return self.equation.domain

    @cached_property
    def modes(self) -> Modes:
        """Those that are read."""
        return Modes(self.domain, self.sensors.modes)

    @property
    def readings(self) -> int:
        return self.plant.states * self.sensors.modes + len(self.sensors.shapes)

    @property
    def is_triangular(self) -> bool:
        """Whether the modes that are not read never act back, so that a finite head decides."""
        return isinstance(self.sensors, ModalSensors) and not self.equation.irregularity

    @cached_property
    def blocks(self) -> Array:
        """Their A_n, in the units given."""
        return self.equation.blocks(self.modes.eigenvalues)

    @property
    def actuated(self) -> int:
        """The state that takes the input, counted from 0."""
        return self.plant.actuated - 1

    @property
    def actuated_diffusion(self) -> float:
        return float(self.plant.diffusion[self.actuated])

    def weights(self, modes: Modes) -> Array:
        """How each input (columns) enters each of these modes of the actuated state."""
        return self.actuators.weights(modes, self.actuated_diffusion)

    # The scales.

    @property
    def typical_rate(self) -> float:
        """Of the loop's slow motion."""
        return self.equation.typical_rate + self.rate

    @cached_property
    def units(self) -> Array:
        """Of each state, in the norm. That of the actuated state is 1."""
        if self.fixed_units is not None:
            return self.fixed_units
        return self.equation.units(self.actuated, self.rate)

    @cached_property
    def balanced(self) -> Equation:
        """In those units."""
        return self.equation.in_units(self.units)

    @cached_property
    def as_given(self) -> "System":
        """With the user's units in the norm."""
        ones = np.ones(self.plant.states)
        return self if (self.units == 1).all() else replace(self, fixed_units=ones)

    def on(self, equation: Equation, units: Array) -> "System":
        """The same actuators and sensors, on other coefficients."""
        return replace(self, plant=with_equation(self.plant, equation), fixed_units=units)

    @cached_property
    def input_sizes(self) -> Array:
        """About how hard a unit of each input drives a mode that it is well placed for."""
        length = self.plant.length
        if isinstance(self.actuators, Shapes):
            return self.actuators.sizes / length**0.5
        g1, g2 = self.equation.ends[1][self.actuated]
        flux = self.equation.D[self.actuated] / (abs(g2) + abs(g1) * length)
        return np.array([flux / length**0.5])

    @cached_property
    def reading_sizes(self) -> Array:
        """About how much each reading shows of such a mode, of unit norm."""
        if isinstance(self.sensors, ModalSensors):
            return np.tile(self.units, self.sensors.modes)
        return self.sensors.sizes * self.units[list(self.sensors.states)] / self.plant.length**0.5
