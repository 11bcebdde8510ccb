"""Distributed actuation: actuators inside the domain."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, get_args

from ..base import checks as check
from ..base.aliases import Array, Fields, Interval, Matrix, Number, Numbers, Table
from ..base.errors import DesignError, InputError
from ..base.threads import one_blas_thread
from ..model.actuators import Shapes, Tiling, interval, read_actuators
from ..model.closed_loop import MAX_DENSE_SIZE
from ..model.controller import Controller
from ..model.plant import Plant, equation_of, irregularity, require_plant
from ..model.sensors import ModalSensors, SensorList, read_sensors
from ..model.system import System
from ..spectral.modes import Modes
from ..spectral.tail import fewest_count
from .choice import advised, first_that_serves
from .decoupled import Decoupling, TiledDecoupling
from .general import design_general, require_general_method
from .issue import announced, remarked
from .layouts import window_shapes
from .lqr import lqr, tiled_lqr_gains
from .one_each import decoupled_design
from .placement import Placement, placed_for_modes, read_placement
from .target import choose_count

DistributedMethod = Literal["auto", "sylvester", "per-mode", "direct-lmi", "lqr"]
_MOST_DENSE_TILES = 48  # up to here a dense 𝓑 is quicker than transforms
_MOST_RETRIED = check.MAX_MODES  # gains that fail in double precision get extended precision


def design_distributed(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: DistributedMethod = "auto",
    actuators: Fields | Table | None = None,
    sensors: SensorList | None = None,
    window: Numbers | None = None,
    reaction_gain: Matrix | None = None,
) -> Controller:
    """Design inputs u_j that add Σ_j b_j(x) u_j to the actuated state, and certify the rate.

    On a plant without shared eigenfunctions the law is `lqr` on an observer, sensors default to
    means of every state over N equal intervals, and the rate is computed but not proved.

    Args:
        plant: The model.
        decay_rate: δ.
        modes: N, or "fewest". By default the number of actuators given, or else the least N with
            Sym(Q) − λ_{N+1} D + δI ≺ 0, or with the states balanced if that takes under half.
        method: "sylvester", "per-mode" or "direct-lmi", which take one actuator for each mode;
            "lqr", which takes any number; or "auto".
        actuators: The b_j, as intervals, formulas in x or callables. By default N equal intervals
            tile the domain. `{"count": 3, "width": 0.2}` has them placed.
        sensors: What the controller reads, through an observer; by default the modes themselves.
        window: In place of `actuators`, an interval on which shapes with 𝓑 = I are built.
        reaction_gain: K_Q for the Sylvester law, in place of the chosen one.

    Returns:
        A controller whose `certified_rate`, or else `computed_rate`, is at least δ.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> controller = rd.design_distributed(plant, decay_rate=1)
        >>> controller.modes, controller.certified_rate >= 1
        (1, True)
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    name = check.keyword(method, "method", get_args(DistributedMethod))
    if actuators is not None and window is not None:
        raise InputError("window", "give either window or actuators, not both")
    read = None if sensors is None else read_sensors(sensors, plant)
    layout: Shapes | Placement | None = None
    if actuators is not None:
        layout = (read_placement if isinstance(actuators, Mapping) else read_actuators)(
            actuators, plant.length
        )
    if irregularity(plant):
        require_general_method(plant, name, window=window, reaction_gain=reaction_gain)
        with one_blas_thread():
            return announced(design_general(plant, rate, modes, layout, read))
    gain = None
    if reaction_gain is not None:
        gain = check.vector(reaction_gain, "reaction_gain", plant.states)
        if name not in ("auto", "sylvester"):
            raise InputError("reaction_gain", f"belongs to the sylvester method, not to {name}")
    span = None if window is None else interval(window, "window", plant.length)
    with one_blas_thread():
        request = _Request(plant, rate, modes, layout, span)
        controller = first_that_serves(request.designs(name, gain), read)
        return announced(advised(controller, request.others(controller)))


class _Request:
    def __init__(
        self,
        plant: Plant,
        rate: float,
        modes: Any,
        layout: Shapes | Placement | None,
        span: Interval | None,
    ) -> None:
        self.plant, self.rate, self.modes, self.span = plant, rate, modes, span
        self.is_placed = isinstance(layout, Placement)
        if isinstance(layout, Placement):
            layout = placed_for_modes(plant, choose_count(plant, rate, modes)[0], layout, rate)
        self.shapes = layout

    def designs(self, method: str, gain: Array | None) -> list[Callable[[], Controller]]:
        if method == "lqr":
            return [partial(self.by_lqr, "as asked")]
        own = partial(self.mode_by_mode, method, gain)
        if method != "auto" or gain is not None:
            return [own]
        if self.is_placed:
            return [partial(self.by_lqr, "the actuators were placed for it")]
        if self.shapes is not None:
            given, least = len(self.shapes), fewest_count(equation_of(self.plant), self.rate)
            if given < least or (
                self.modes is not None
                and given != choose_count(self.plant, self.rate, self.modes, can_tile=True)[0]
            ):
                return [partial(self.by_lqr, "there is not one actuator for each slow mode")]
        return [own, partial(self.by_lqr, "no law for each mode alone can be certified here")]

    def others(self, controller: Controller) -> dict[str, Callable[[], Controller]]:
        count, found = controller.modes, dict[str, Callable[[], Controller]]()
        if controller.method != "lqr":
            found['With method = "lqr" it'] = partial(lqr, controller._system, self.rate, "")
        if not isinstance(controller._system.actuators, Tiling):
            tiled = _Request(self.plant, self.rate, count, None, None)
            found[f"With {count} actuator(s) that tile the domain it"] = partial(
                tiled.mode_by_mode, "auto", None
            )
        return found

    def _count(self, is_dense: bool, actuators: int | None) -> tuple[int, str, bool]:
        """N, any remark on it, and whether transforms are to stand in for 𝓑."""
        can_tile = self.span is None and isinstance(self.shapes, Tiling | None) and not is_dense
        can_tile &= not equation_of(self.plant).domain.has_robin_end
        count, remark = choose_count(self.plant, self.rate, self.modes, actuators, can_tile)
        return count, remark, can_tile and count > _MOST_DENSE_TILES

    def _layout(self, count: int) -> Shapes:
        if self.shapes is not None:
            return self.shapes
        if self.span:
            return window_shapes(self.span, Modes(equation_of(self.plant).domain, count))
        return Tiling(self.plant.length, count)

    def mode_by_mode(self, method: str, gain: Array | None) -> Controller:
        plant, rate = self.plant, self.rate
        count, remark, tiles = self._count(
            method == "direct-lmi", None if self.shapes is None else len(self.shapes)
        )
        if tiles:
            try:
                tiled = TiledDecoupling(plant, Tiling(plant.length, count), rate, None)
                return remarked(decoupled_design(tiled, method, gain), remark)
            except DesignError:
                if count > _MOST_RETRIED:
                    raise
        return remarked(
            decoupled_design(Decoupling(plant, self._layout(count), rate, self.span), method, gain),
            remark,
        )

    def by_lqr(self, reason: str) -> Controller:
        plant, rate = self.plant, self.rate
        count, remark, tiles = self._count(False, None)
        if tiles and (self.shapes is None or len(self.shapes) == count):
            problem = TiledDecoupling(plant, Tiling(plant.length, count), rate, None)
            gains = tiled_lqr_gains(problem.system, problem.mixing.scales, rate)
            if (growth := problem.growth(gains)[0]) > -rate:
                raise problem.refusal()
            return problem.issue(problem.law(gains), growth, method="lqr", reason=reason + remark)
        if self.modes is None and plant.states * count > MAX_DENSE_SIZE:
            count = fewest_count(equation_of(plant), rate)
        return lqr(
            System(plant, self._layout(count), ModalSensors(count)),
            rate,
            reason + remark,
            _window=self.span,
        )
