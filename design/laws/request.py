"""What a design is asked for, once its arguments have been checked."""

from dataclasses import dataclass, field
from typing import Any

from ..base.aliases import Array, Interval
from ..base.caching import cached_property
from ..base.checks import MAX_MODES
from ..model.actuators import BoundaryInput, Shapes, Tiling
from ..model.goals import Goals
from ..model.plant import Plant, equation_of
from ..model.sensors import ModalSensors, Sensors
from ..model.system import System
from ..spectral.modes import Modes
from .decoupled import Decoupling, TiledDecoupling
from .layouts import window_shapes
from .placement import Placement, placed_for_modes
from .target import Count, choose_count

_MOST_DENSE_TILES = 48  # up to here a dense 𝓑 is quicker than transforms


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The fields are the arguments of `design_distributed` and `design_boundary`.

    The properties are what several methods share, for a plant whose states share their modes.
    """

    plant: Plant
    rate: float
    method: str = "auto"
    modes: Any = None
    actuators: Shapes | Placement | BoundaryInput | None = None
    sensors: Sensors | None = None
    window: Interval | None = None
    reaction_gain: Array | None = None
    k_q: float | None = None
    mu0: int | None = None
    goals: Goals = field(default_factory=Goals)

    @property
    def is_boundary(self) -> bool:
        return isinstance(self.actuators, BoundaryInput)

    @cached_property
    def shapes(self) -> Shapes | None:
        """The actuators that were given, or placed."""
        if isinstance(self.actuators, Placement):
            modes = ModalSensors(choose_count(self.plant, self.rate, self.modes).modes)
            system = System(self.plant, Shapes((), ()), modes, self.rate)
            return placed_for_modes(system, self.actuators)
        return self.actuators if isinstance(self.actuators, Shapes) else None

    @property
    def may_tile(self) -> bool:
        """Whether 𝓑 is a sine or cosine transform, if there is one actuator for each mode."""
        return (
            isinstance(self.actuators, Tiling | None)
            and self.window is None
            and self.method != "direct-lmi"
            and not equation_of(self.plant).domain.has_robin_end
            and equation_of(self.plant).C[self.plant.actuated - 1] == 1
        )

    @cached_property
    def count(self) -> Count:
        """N, for a law that takes any number of inputs."""
        return choose_count(self.plant, self.rate, self.modes, can_tile=self.may_tile)

    @cached_property
    def matched_count(self) -> Count:
        """N, for a law that takes one actuator for each mode."""
        if self.shapes is None:
            return self.count
        return choose_count(self.plant, self.rate, self.modes, len(self.shapes), self.may_tile)

    def takes_transforms(self, modes: int) -> bool:
        return self.may_tile and modes > _MOST_DENSE_TILES

    def system(self, modes: int) -> System:
        """That reads so many modes."""
        actuators: Shapes | BoundaryInput
        if self.is_boundary:
            actuators = BoundaryInput()
        elif self.shapes is not None:
            actuators = self.shapes
        elif self.window:
            actuators = window_shapes(self.window, Modes(equation_of(self.plant).domain, modes))
        else:
            actuators = Tiling(self.plant.length, modes)
        return System(self.plant, actuators, ModalSensors(modes), self.rate)

    @cached_property
    def by_transforms(self) -> TiledDecoupling:
        return TiledDecoupling(self.system(self.matched_count.modes), None)

    @cached_property
    def by_matrices(self) -> Decoupling:
        assert self.matched_count.modes <= MAX_MODES
        return Decoupling(self.system(self.matched_count.modes), self.window)
