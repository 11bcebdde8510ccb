"""A plant with its inputs and its readings, and the scales that make it dimensionless."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb_mat

from ..base.aliases import Array
from ..base.balls import real_matrix
from ..base.caching import cached_property
from ..base.errors import InputError
from ..base.profile import Profile
from ..spectral.domain import Domain
from ..spectral.equation import Equation
from ..spectral.modes import Modes
from .actuators import Actuators, BoundaryInput, Scattered, Shapes
from .plant import Plant, equation_of, with_equation
from .reading import require_end
from .sensors import ModalSensors, Sensors


@dataclass(frozen=True, eq=False)
class System:
    plant: Plant
    actuators: Actuators
    sensors: ModalSensors | Sensors
    rate: float = 0.0  # the decay rate asked for, if any; models resolve whatever is slower
    fixed_units: Array | None = None  # of the states, in place of their natural ones

    def __post_init__(self) -> None:
        equation = self.equation
        is_released = isinstance(self.actuators, BoundaryInput)
        for j, side in self.actuators.ends.items():
            state = int(self.input_states[j])
            if is_released and not equation.ends:
                raise InputError(
                    "actuation", '"boundary" needs an end to act at, and periodic ends are joined'
                )
            require_end(equation, side, "actuators", "input")
            if state not in equation.mobile:
                raise InputError(
                    "actuated" if is_released else "actuators",
                    f"state {state + 1} has no diffusion, so no boundary input reaches it",
                )
            reads = zip(self.sensors.states, self.sensors.shapes, strict=True)
            for k, read in enumerate(reads, 1):
                if read == (state, side * equation.length) and equation.ends[side][state][1] == 0:
                    raise InputError(
                        "sensors",
                        f"sensor {k} would read the input itself, which sets z at that end",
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
        """The state that takes the first input, counted from 0. As a rule it takes all."""
        if isinstance(self.actuators, Scattered):
            return self.actuators.states[0]
        return self.plant.actuated - 1

    @cached_property
    def input_states(self) -> np.ndarray:
        if isinstance(self.actuators, Scattered):
            return np.array(self.actuators.states)
        return np.full(len(self.actuators), self.actuated)

    @property
    def actuated_diffusion(self) -> float:
        return float(self.equation.D[self.actuated])

    def end_factor(self, j: int) -> float:
        """Input j, which acts at an end, enters mode n by this times β_n."""
        state = self.input_states[j]
        scale = self.equation.value_scales[self.actuators.ends[j], state]
        return float(self.equation.D[state] * scale)

    def project(self, modes: Modes) -> tuple[Array, Array]:
        """[mode, input]: how each enters each mode of its own state, and a bound on the error."""
        matrix, error = np.zeros((2, modes.count, 1))
        if isinstance(self.actuators, Shapes):
            capacity = self.equation.C[self.input_states]
            matrix, error = (part / capacity for part in self.actuators.project(modes))
        for j, side in self.actuators.ends.items():
            gains, errors = modes.plain_end_gains(side)
            matrix[:, j] = self.end_factor(j) * gains
            error[:, j] = abs(self.end_factor(j)) * errors
        return matrix, error

    def weights(self, modes: Modes) -> Array:
        return self.project(modes)[0]

    def exact_weights(self, modes: Modes) -> arb_mat:
        """The same in balls; call under `precise`."""
        matrix = arb_mat(modes.count, 1)
        if isinstance(self.actuators, Shapes):
            matrix = self.actuators.exact_projection(modes)
            if self.equation.capacity and modes.count:
                matrix *= real_matrix(np.diag(self.equation.C[self.input_states])).inv()
        for j, side in self.actuators.ends.items():
            for n, gain in enumerate(modes.exact_end_gains(side)):
                matrix[n, j] = self.end_factor(j) * gain
        return matrix

    def loads(self, modes: Modes) -> Array:
        """[mode, state, input]: the same for every state, each in its unit."""
        picks = np.eye(self.plant.states)[:, self.input_states] / self.units[:, None]
        return self.weights(modes)[:, None] * picks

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
        states = self.input_states
        sizes = np.ones(1)
        if isinstance(self.actuators, Shapes):
            sizes = self.actuators.sizes / self.equation.C[states]
        for j, side in self.actuators.ends.items():
            g1, g2 = self.equation.ends[side][states[j]]
            sizes[j] = abs(self.end_factor(j)) / (abs(g2) + abs(g1) * length)
        return sizes * self._mean_area**0.5 / (self.units[states] * length**0.5)

    @property
    def _mean_area(self) -> float:
        return float(self.equation.geometry.mean_area(0.0, self.plant.length))

    @cached_property
    def reading_sizes(self) -> Array:
        """About how much each reading shows of such a mode, of unit norm."""
        if isinstance(self.sensors, ModalSensors):
            return np.tile(self.units, self.sensors.modes)
        is_weighted = np.array([isinstance(shape, Profile) for shape in self.sensors.shapes])
        sizes = self.sensors.sizes * self._mean_area ** (is_weighted - 0.5)
        return sizes * self.units[list(self.sensors.states)] / self.plant.length**0.5
