"""What is simulated: a plant, a controller, the initial data and the actual physics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._actual import Actual, Physics
from ._initial import Initial, read_initial
from ._settings import Plan
from .design import Controller, InputError, Plant
from .design import _checks as check
from .design._actuators import Actuators
from .design._checks import Array
from .design._controller import control_table
from .design._formula import Formula
from .design._law import Law
from .design._modes import Modes
from .design._plant import ends, has_robin_end, plant_table, require_plant

_NO_LAW = Law.static(np.zeros((0, 0)), np.zeros((0, 1)), 0, Actuators((), ()))


@dataclass(frozen=True)
class Problem:
    plant: Plant  # the model of the design; `physics` is what is simulated
    controller: Controller | None
    initial: Initial
    physics: Physics

    @classmethod
    def read(cls, plant: Plant, controller: Any, initial: Any, actual: Any) -> "Problem":
        """Check the parts. A controller for other coefficients makes `plant` the actual plant."""
        require_plant(plant)
        if not isinstance(controller, Controller | None):
            raise InputError(
                "controller", f"expected a Controller or None, got {check.show(controller)}"
            )
        if not isinstance(actual, Actual | None):
            raise InputError("actual", f"expected an Actual or None, got {check.show(actual)}")
        model = controller.plant if controller else plant
        frame = [(p.states, p.length, ends(p), p.actuated) for p in (plant, model)]
        if frame[0] != frame[1]:
            raise InputError(
                "controller",
                "it was designed for a plant with another number of states, length, ends or "
                "actuated state; only diffusion and reaction may differ",
            )
        data = read_initial(initial, plant)
        data(np.linspace(0, plant.length, 65))
        return cls(model, controller, data, Physics.of(plant, actual or Actual()))

    @property
    def law(self) -> Law:
        return self.controller._law if self.controller else _NO_LAW

    @cached_property
    def modes(self) -> Modes:
        """Those that are measured."""
        return Modes(self.plant, self.controller.modes if self.controller else 0)

    @property
    def sets_end_value(self) -> bool:
        """Whether the input is the value at a Dirichlet end."""
        return self.law.actuators is None and ends(self.plant)[1][1] == 0

    @property
    def eigenbasis_obstacle(self) -> str:
        """What rules the eigenbasis solver out; empty if nothing does."""
        if has_robin_end(self.plant):
            return "a Robin end"
        if self.physics.nonlinear:
            return "nonlinear terms"
        return "coefficients that vary with x" if self.physics.varies else ""

    def scenario(self, plan: Plan) -> dict[str, Any]:
        """The scenario of this run, with every default filled in."""
        tables = {
            "plant": plant_table(self.plant),
            "control": control_table(self.controller),
            "simulation": {"initial": self.initial.formulas or "<stored>", **plan.table()},
            "actual": self.physics.table(self.plant),
        }
        return {name: table for name, table in tables.items() if table}

    def node_data(self, cells: int) -> dict[str, Array]:
        """Whatever a scenario cannot put in words, as the grid sees it."""
        data = {}
        if self.initial.formulas is None:
            data["initial"] = self.initial(np.linspace(0, self.plant.length, cells + 1))
        if not all(isinstance(c, float | Formula) for c in self.physics.coefficients):
            x = np.linspace(0, self.plant.length, 2 * cells + 1)
            data["diffusion"] = self.physics.diffusion_at(x)
            data["reaction"] = self.physics.reaction_at(x[::2])
        return data
