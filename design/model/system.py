"""A plant with its inputs and its readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.aliases import Array
from ..base.errors import InputError
from ..spectral.equation import Domain, Equation
from ..spectral.modes import Modes
from .actuators import Actuators, BoundaryInput, Shapes
from .plant import Plant, equation_of, irregularity, medium_of
from .sensors import ModalSensors, Sensors
from .statespace import Matrices


@dataclass(frozen=True, eq=False)
class System:
    plant: Plant
    actuators: Actuators
    sensors: ModalSensors | Sensors

    def __post_init__(self) -> None:
        if not isinstance(self.actuators, BoundaryInput):
            return
        medium, state = medium_of(self.plant), self.actuated
        if not medium.ends:
            raise InputError(
                "actuation", '"boundary" needs an end to act at, and periodic ends are joined'
            )
        if state not in medium.mobile:
            raise InputError(
                "actuated", f"state {state + 1} has no diffusion, so no boundary input reaches it"
            )
        for j, read in enumerate(zip(self.sensors.states, self.sensors.shapes, strict=True), 1):
            if read == (state, medium.length) and medium.ends[1][state][1] == 0:
                raise InputError(
                    "sensors", f"sensor {j} would read the input itself, which sets z at that end"
                )

    @classmethod
    def open(cls, plant: Plant) -> "System":
        """Neither driven nor read."""
        return cls(plant, Shapes((), ()), ModalSensors(0))

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.plant, self.actuators, self.sensors)  # balls cannot be pickled

    @cached_property
    def equation(self) -> Equation:
        return equation_of(self.plant)

    @cached_property
    def domain(self) -> Domain:
        """Where the states share no ends, these hold no node, and stand for nothing."""
        return Domain(self.plant.length, *medium_of(self.plant).shared_ends or [(0.0, 1.0)] * 2)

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
        return isinstance(self.sensors, ModalSensors) and not irregularity(self.plant)

    @cached_property
    def blocks(self) -> Array:
        """Their A_n."""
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

    def truncation(self, count: int) -> Matrices:
        """The first `count` modes, from the inputs to the readings."""
        from scipy.linalg import block_diag

        modes, m = Modes(self.equation.domain, count), self.plant.states
        a = block_diag(*self.equation.blocks(modes.eigenvalues))
        b = np.kron(self.weights(modes), np.eye(m)[:, [self.actuated]])
        c = np.eye(self.readings, len(a))
        if isinstance(self.sensors, Sensors):
            picks = np.eye(m)[list(self.sensors.states)]
            c = (self.sensors.project(modes)[0][:, :, None] * picks[:, None]).reshape(len(c), -1)
        return a, b, c, np.zeros((len(c), len(self.actuators)))
