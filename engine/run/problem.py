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
from ..design.laws import held_point
from ..design.model import (
    BoundaryInput,
    Controller,
    Law,
    OperatingPoint,
    Plant,
    System,
    TiledMixing,
    Tiling,
    Timing,
    control_table,
    decoupled_poles,
    loop_of,
    parameter_table,
    plant_functions,
    plant_table,
    point_arrays,
    point_table,
    stored_form,
    table_arrays,
    terms_of,
)
from ..design.spectral import Domain, Modes, spread_over
from .actual import Actual, rig_table, with_rig
from .digest import digest_of
from .frozen import linear_part
from .initial import Initial, mentions_steady, read_initial
from .mismatch import as_difference, simulated_plant
from .physics import Physics
from .settings import Plan, Settings
from .signals import Signals

PROBED_MODES = 256  # so many stand for all, where each has its own poles


@dataclass(frozen=True)
class Problem:
    plant: Plant  # the model, as it was written; `physics` is what is simulated
    point: OperatingPoint | None  # the steady state that is held
    system: System  # with the model's linearisation about that, or else its linear part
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
        point: OperatingPoint | None = None,
        holds: bool = True,
    ) -> "Problem":
        """Check the parts. A controller for other coefficients makes `plant` the actual plant.

        `point` serves where the controller has none. Unless it `holds`, that is only for the data.
        """
        system, law = loop_of(plant, controller)
        if not isinstance(actual, Actual | None):
            raise InputError("actual", f"expected an Actual or None, got {check.show(actual)}")
        actual = with_rig(actual or Actual(), controller)
        signals = signals or {}
        model = controller.plant if controller else plant
        if plant != model:
            actual, signals = as_difference(model, plant, actual, signals)
        whole = simulated_plant(model, actual)
        own = controller._point if controller else None
        point = own or point
        if point is None and mentions_steady(initial):
            point = held_point(model, None, None, None)
        data = read_initial(initial, whole, point)
        point = point if holds else None
        physics = Physics.of(whole, actual, signals, law, data.survey).holding(point, system)
        if not own and (point or terms_of(model).formulas):
            linear = point.linear if point else linear_part(model, data.survey, Signals())
            system = replace(system, plant=linear)
        physics.require_fit(system)
        return cls(model, point, system, law, controller, data, physics)

    @cached_property
    def as_model(self) -> "Problem":
        """With the model in place of what is simulated, in its own variables, with no signals."""
        steady = self.physics.steady_at(np.linspace(0, self.plant.length, 65))
        actual = Actual(**self.law.timing._asdict())
        return replace(self, physics=Physics.of(self.plant, actual, {}, self.law, steady))

    def departure_at(self, x: Array) -> Array:
        """Of the initial data, as [state, x]."""
        point = self.physics.point
        return self.initial(x) - point(x) if point else self.initial(x)

    @property
    def first_end_values(self) -> Array:
        """[end, state]: what Dirichlet ends are set to at the start; NaN where that holds z."""
        physics = self.physics
        values = physics.signals.end_values(np.zeros(1), self.plant.states)[0]
        if physics.point:
            values += physics.steady_end_values + self.end_bias
        for place in physics.end_terms:
            values[place] = np.nan
        return values

    @cached_property
    def end_inputs(self) -> list[tuple[int, int, int]]:
        """The number, the side and the state of each input that acts at an end."""
        ends = self.system.actuators.ends
        return [(j, side, int(self.system.input_states[j])) for j, side in ends.items()]

    @cached_property
    def end_bias(self) -> Array:
        """[side, state]."""
        values = np.zeros((2, self.plant.states))
        point = self.physics.point
        for j, side, state in self.end_inputs if point else ():
            values[side, state] += point.bias[j] if point and point.bias.any() else 0
        return values

    @property
    def modes(self) -> Modes:
        return self.system.modes

    @property
    def domain(self) -> Domain:
        return self.system.domain

    @property
    def has_boundary_input(self) -> bool:
        return bool(self.end_inputs)

    @property
    def end_gain(self) -> float:
        """The value that a `BoundaryInput` of one sets at a Dirichlet end; zero elsewhere."""
        is_set = isinstance(self.system.actuators, BoundaryInput) and self.domain.fixed[1]
        return 1 / self.physics.equation.domain.right[0] if is_set else 0.0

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
        is_sharp = controller and controller._goals.uncertainty is None and not any(self.timing)
        if is_model and is_sharp and controller and controller.certified_rate:
            return -controller.certified_rate
        if not self.system.is_triangular or physics.equation.flows:
            return None
        if is_model and controller is None:
            return self.system.plant.open_loop_growth
        if is_model or (self.point and physics.terms.is_nonlinear):
            return head_growth(self.system, self.law, self.timing)
        if physics.equation.ends != self.system.equation.ends:
            return None
        system = self.system.on(physics.equation.averaged, self.system.units)
        return head_growth(system, self.law, self.timing)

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
        return np.linalg.eigvals(self.system.equation.blocks(self.system.plant.eigenvalues(1))[0])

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
            self.physics.formulas or any(self.physics.signals) or self.physics.transmission.noise
        )

    def scenario(self, plan: Plan) -> dict[str, Any]:
        """The scenario of this run, with every default filled in."""
        tables = {
            "parameters": parameter_table(self.plant.parameters),
            "plant": plant_table(self.plant),
            "control": control_table(self.controller) | point_table(self.point),
            "simulation": {
                "initial": self.initial.formulas or "<stored>",
                **plan.table(),
                **self.physics.given.table(),
            },
            "actual": self.physics.table(self.plant, rig_table(self.controller)),
        }
        return {name: table for name, table in tables.items() if table}

    def node_data(self, cells: int, initial: Callable[[], Array]) -> dict[str, Array]:
        """Whatever a scenario cannot put in words."""
        data = {} if self.initial.formulas else {"initial": initial()}
        physics = self.physics
        if any(e.is_function for e in physics.equation.coefficients) and physics.differences(
            self.plant
        ):
            x = np.linspace(0, self.plant.length, 2 * cells + 1)
            data |= {
                "diffusion": physics.equation.diffusion_at(x),
                "reaction": physics.equation.reaction_at(x[::2]),
            }
            data |= {"velocity": physics.equation.velocity_at(x)} if physics.equation.flows else {}
            data |= (
                {"capacity": physics.equation.capacity_at(x)} if physics.equation.capacity else {}
            )
        data |= table_arrays(self.plant.parameters) | table_arrays(physics.whole.parameters)
        return data | plant_functions(self.plant) | point_arrays(self.point)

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
            *filter(None, [physics.given.table(), parameter_table(self.plant.parameters)]),
            *filter(None, [point_table(self.point)]),
        ]
        return digest_of(parts, self.plant.length)


def _same_law(one: tuple[dict[str, Any], dict[str, Array]], other: Any) -> bool:
    """For two stored forms of a controller."""
    values, arrays = one
    other_values, other_arrays = other
    return (
        all(
            values.get(key) == other_values.get(key)
            for key in ("actuators", "sensors", "modes", "goals")
        )
        and arrays.keys() == other_arrays.keys()
        and all(np.array_equal(arrays[name], other_arrays[name]) for name in arrays)
    )
