"""What is simulated: a plant, a controller, the initial data and the actual physics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..design.analysis import head_growth, quiet_spectrum
from ..design.base import Array, InputError
from ..design.base import checks as check
from ..design.model import (
    BoundaryInput,
    Controller,
    Law,
    Plant,
    System,
    TiledMixing,
    Tiling,
    Timing,
    control_table,
    decoupled_poles,
    loop_of,
    plant_functions,
    plant_table,
    stored_form,
)
from ..design.spectral import Domain, Modes, spread_over
from .actual import Actual
from .digest import digest_of
from .initial import Initial, read_initial
from .physics import Physics
from .settings import Plan, Settings
from .signals import Signals

PROBED_MODES = 256  # so many stand for all, where each has its own poles


@dataclass(frozen=True)
class Problem:
    system: System  # the model of the design; `physics` is what is simulated
    law: Law
    controller: Controller | None
    initial: Initial
    physics: Physics

    @classmethod
    def read(
        cls,
        plant: Plant,
        controller: Any,
        initial: Any,
        actual: Any,
        signals: Mapping[str, Any] | None = None,
    ) -> "Problem":
        """Check the parts. A controller for other coefficients makes `plant` the actual plant."""
        system, law = loop_of(plant, controller)
        if not isinstance(actual, Actual | None):
            raise InputError("actual", f"expected an Actual or None, got {check.show(actual)}")
        data = read_initial(initial, plant)
        data.survey  # noqa: B018  (which checks the values)
        physics = Physics.of(plant, actual or Actual(), Signals.read(signals or {}, plant, law))
        return cls(system, law, controller, data, physics)

    @property
    def plant(self) -> Plant:
        return self.system.plant

    @property
    def modes(self) -> Modes:
        return self.system.modes

    @property
    def domain(self) -> Domain:
        return self.system.domain

    @property
    def has_boundary_input(self) -> bool:
        return isinstance(self.system.actuators, BoundaryInput)

    @property
    def end_gain(self) -> float:
        """The value that a unit input sets at a Dirichlet right end; zero where it sets none."""
        return 1 / self.domain.right[0] if self.has_boundary_input and self.domain.fixed[1] else 0.0

    @cached_property
    def has_sensors(self) -> bool:
        return bool(self.system.sensors.shapes)

    @property
    def rate(self) -> float:
        """That which was asked for, or zero."""
        return (self.controller and self.controller.decay_rate) or 0.0

    @property
    def timing(self) -> Timing:
        return Timing(self.physics.transmission.sample_period, self.physics.transmission.delay)

    @cached_property
    def uniform_growth(self) -> float | None:
        """Of the loop's linear part, unsaturated, with each coefficient at its mean.

        None unless a finite head decides it.
        """
        physics = self.physics
        controller = self.controller
        is_model = not physics.differences(self.plant)
        if is_model and controller and controller.certified_rate and not any(self.timing):
            return -controller.certified_rate
        if not self.system.is_triangular or physics.equation.flows:
            return None
        if is_model and controller is None:
            return self.plant.open_loop_growth
        plant = replace(self.plant, diffusion=physics.equation.D, reaction=physics.equation.Q)
        return head_growth(replace(self.system, plant=plant), self.law, self.timing)

    @cached_property
    def model_poles(self) -> NDArray[Any]:
        """Rates that say how fast the loop moves, where no head decides that."""
        if not (found := quiet_spectrum(self.system, self.law)):
            return np.linalg.eigvals(self.physics.equation.Q) - self.physics.equation.crossing_rate
        if not self.physics.equation.flows:
            return found.poles
        # A strong flow pushes the spectrum far left, though nothing leaves before it has crossed.
        most = 10 * self.physics.equation.typical_rate + 2 * self.rate
        return found.poles * (most / -found.growth if -found.growth > most else 1)

    @cached_property
    def slow_poles(self) -> NDArray[Any]:
        """Those of the head, or of a finite model, or of the first mode."""
        controller = self.controller
        if not self.system.is_triangular:
            return self.model_poles
        if self.tiled_mixing:
            chosen = spread_over(self.modes.count, PROBED_MODES)
            eigenvalues = self.modes.eigenvalues[chosen]
            return decoupled_poles(self.system, eigenvalues, self.law.gains[chosen])
        if controller is not None and controller.modes:
            return controller.poles
        return np.linalg.eigvals(self.system.equation.blocks(self.plant.eigenvalues(1))[0])

    @property
    def may_take_powers(self) -> bool:
        """Whether every step is the same linear map, of a head that drives the other modes."""
        return self.physics.transmission.is_ideal and not (
            self.has_sensors or any(self.physics.signals)
        )

    @cached_property
    def tiles(self) -> bool:
        """Whether equal actuators tile the domain, between Dirichlet or Neumann ends."""
        actuators = self.system.actuators
        is_whole = isinstance(actuators, Tiling) and actuators.length == self.plant.length
        return is_whole and len(actuators) > 0 and not self.domain.has_robin_end

    @cached_property
    def tiled_mixing(self) -> TiledMixing | None:
        """Where the law is to be applied by transforms."""
        mixing = self.law.mixing
        return mixing if isinstance(mixing, TiledMixing) and self.law.is_decoupled else None

    @property
    def keeps_jumping(self) -> bool:
        """Whether the input jumps again and again where short waves matter.

        They do at a boundary and at sensors. A given law counts too, to match a `Stepper`.
        """
        transmission = self.physics.transmission
        is_given = self.controller and self.controller.method == "given"
        if self.has_boundary_input:
            return bool(transmission.sample_period or transmission.noise)
        return bool(transmission.sample_period and (self.has_sensors or is_given))

    @property
    def input_may_jump(self) -> bool:
        signals = self.physics.signals
        return bool(any(self.timing) or signals.input or signals.setpoint)

    @property
    def longest_step(self) -> float:
        """A step may not span a whole sample period or delay."""
        transmission = self.physics.transmission
        return min(transmission.sample_period or np.inf, transmission.delay or np.inf) * (1 + 1e-9)

    @property
    def is_forced(self) -> bool:
        """Whether anything may keep the state from zero, however stable the loop is."""
        return bool(
            self.physics.nonlinear or any(self.physics.signals) or self.physics.transmission.noise
        )

    def scenario(self, plan: Plan) -> dict[str, Any]:
        """The scenario of this run, with every default filled in."""
        tables = {
            "plant": plant_table(self.plant),
            "control": control_table(self.controller),
            "simulation": {
                "initial": self.initial.formulas or "<stored>",
                **plan.table(),
                **self.physics.signals.table(),
            },
            "actual": self.physics.table(self.plant),
        }
        return {name: table for name, table in tables.items() if table}

    def node_data(self, cells: int, initial: Callable[[], Array]) -> dict[str, Array]:
        """Whatever a scenario cannot put in words."""
        data = {} if self.initial.formulas else {"initial": initial()}
        physics = self.physics
        if physics.differences(self.plant) and any(
            e.is_function for e in physics.equation.coefficients
        ):
            x = np.linspace(0, self.plant.length, 2 * cells + 1)
            data |= {
                "diffusion": physics.equation.diffusion_at(x),
                "reaction": physics.equation.reaction_at(x[::2]),
            }
            data |= {"velocity": physics.equation.velocity_at(x)} if physics.equation.flows else {}
        return data | plant_functions(self.plant)

    def digest(self, settings: Settings, earlier: Controller | None = None) -> str:
        """Tells runs apart that may give different numbers. What is not used leaves no trace."""
        physics = self.physics
        form = self.controller and stored_form(self.controller)
        if form and earlier and _same_law(form, stored := stored_form(earlier)):
            form = stored  # another release may give other words and estimates for the same law
        if form:
            del form[0]["warnings"]
        parts = [
            plant_table(self.plant),
            form,
            physics.table(self.plant),
            self.initial.formulas,
            self.initial.function,
            [
                e.given
                for e in physics.equation.coefficients
                if physics.equation.flows or e not in physics.equation.velocity
            ],
            {k: v for k, v in vars(settings).items() if v or k != "times"} | {"threads": None},
            *filter(None, [physics.signals.table()]),
        ]
        return digest_of(parts, self.plant.length)


def _same_law(one: tuple[dict[str, Any], dict[str, Array]], other: Any) -> bool:
    """For two stored forms of a controller."""
    values, arrays = one
    other_values, other_arrays = other
    return (
        all(values.get(key) == other_values.get(key) for key in ("actuators", "sensors", "modes"))
        and arrays.keys() == other_arrays.keys()
        and all(np.array_equal(arrays[name], other_arrays[name]) for name in arrays)
    )
