"""Plants without shared eigenfunctions: `lqr` and an observer on the slow part of a model.

The rate is computed on finer models, and is not proved.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.errors import DesignError
from ..model.actuators import Tiling
from ..model.controller import Controller
from ..model.galerkin import loop_spectrum
from ..model.goals import Goals
from ..model.law import Law
from ..model.loop import Loop
from ..model.plant import Plant, equation_of, irregularity
from ..model.sensors import MAX_SENSORS, Sensors, read_sensors
from ..model.system import System
from ..spectral.convergence import slow_poles
from .feasibility import require_feasible
from .placement import Placement, placed
from .reduction import Reduction
from .request import Request
from .synthesis import laws_for
from .target import STABLE

_MOST_ORDER = 400  # of an observer; its Riccati equations then take seconds
_LONGER = 1.6  # each observer that is tried, than the last
_HIGH_PECLET = 30  # the slow modes then vary by e^15 along the domain


def _means(plant: Plant, count: int) -> Sensors:
    spans = Tiling(plant.length, count).labels
    return read_sensors(
        [{"state": c + 1, "over": span} for span in spans for c in range(plant.states)], plant
    )


def require_general_method(plant: Plant, method: str, **options: Any) -> None:
    cause = f"needs eigenfunctions that all states share, and this plant has {irregularity(plant)}"
    if method not in ("auto", "lqr"):
        raise DesignError("method", f'{method} {cause}; use "lqr" or "auto"')
    for key, value in options.items():
        if value is not None:
            raise DesignError(key, f"belongs to a law that {cause}")


def general_systems(request: Request) -> list[tuple[System, int]]:
    """Each with the number of equal intervals, for the actuators or sensors that are not given."""
    plant = request.plant
    rate = request.rate
    modes = request.modes
    actuators = request.actuators
    sensors = request.sensors
    _require_band_past(plant, rate)
    bare = Reduction(System.open(plant, rate))
    if modes is None or modes == "fewest":
        count = bare.half_waves()
        count += count // 8  # the last slow modes are otherwise barely told apart
        count = max(count, len(request.goals.track))
        counts = [count]
        if actuators is None or not sensors:
            counts += [count + 1, 2 * count + 1] if count < 8 else [2 * count + 1]
    else:
        counts = [check.whole(modes, "modes", 1, MAX_SENSORS // plant.states)]
    if isinstance(actuators, Placement):
        slow, onto = bare.reduced(max(bare.slow, 1))
        actuators = placed(slow.a, partial(bare.loads, onto), actuators, plant.length, rate)

    systems = []
    for count in counts:
        shapes = Tiling(plant.length, count) if actuators is None else actuators
        systems.append((System(plant, shapes, sensors or _means(plant, count), rate), count))
    return systems


def design_general(request: Request, _: str) -> Controller:
    systems = general_systems(request)
    attempts = [(*own, 0) for own in systems]
    attempts.append((*systems[-1], 2))  # the last resort is a finer model, for a longer observer
    refusals = []
    for system, count, level in attempts:
        try:
            return _design(system, request.goals, count, level)
        except DesignError as error:
            refusals.append(error)
    raise _with_flow_named(request.plant, refusals[-2])


def _require_band_past(plant: Plant, rate: float) -> None:
    edge, where = equation_of(plant).band
    if edge >= -rate:
        verdict = "the plant cannot be stabilised"
        if edge < 0:
            verdict = f"the rate must be below {-edge:.6g}"
        raise DesignError(
            "decay_rate",
            f"a state with no diffusion brings a band of spectrum at its own reaction rate, which "
            f"reaches {edge:.6g} at x = {where:.6g}. No finite controller moves a band, so "
            f"{verdict}",
        )


def _with_flow_named(plant: Plant, refusal: DesignError) -> DesignError:
    equation = equation_of(plant)
    x = equation.survey(257)
    speeds = np.abs(equation.velocity_at(x))[:, equation.mobile]
    ratios = speeds / equation.diffusion_at(x)[:, equation.mobile]
    peclet = plant.length * ratios.mean(axis=0).max(initial=0)
    if refusal.key == "velocity" or peclet <= _HIGH_PECLET:
        return refusal
    cause = f"The likely cause is the strong flow: vL/d is {peclet:.3g}"
    return DesignError(refusal.key, f"{refusal.message}. {cause}")


def _design(system: System, goals: Goals, count: int, level: int) -> Controller:
    rate = system.rate
    growth = system.plant.open_loop_growth
    reduction = Reduction(system, level)
    reason = f"the plant has {irregularity(system.plant)}, so the rate is computed and not proved"
    laws: Iterable[Law] = _laws(reduction, goals)
    if growth < -rate and not goals.track:
        inputs = len(system.actuators)
        idle = Law.static(np.eye(inputs), np.zeros((inputs, system.readings)))
        laws = [replace(idle, timing=goals.timing)]
        reason = f"{STABLE}; {reason}"
    elif system.equation.flows and (
        abs(reduction.growths.max() - growth) > 0.05 * (abs(growth) + rate)
    ):
        raise DesignError(
            "velocity",
            "the flow is so strong beside the diffusion that the slow modes are lost in round-off: "
            "they vary by e^(vL/2d) along the domain. Give a law of your own, or more diffusion",
        )
    for law in laws:
        spectrum = loop_spectrum(system, law)
        if spectrum.growth + spectrum.gap <= -rate:
            return Controller(
                plant=system.plant,
                method="lqr",
                reason=reason,
                decay_rate=rate,
                observer_modes=law.states or None,
                _modes=count,
                _system=system,
                _law=law,
                _certificate=None,
            )
    raise DesignError(
        "decay_rate",
        f"no observer of up to {_MOST_ORDER} states reaches a rate of {rate:g} on a finer model: "
        "the slow modes are too weakly reached or seen. Lower the rate, or move or add actuators "
        "and sensors",
    )


def _laws(reduction: Reduction, goals: Goals) -> Iterator[Law]:
    """Ever longer observers, that serve on the model itself."""
    rate = reduction.system.rate
    model, _ = reduction.reduced(max(reduction.slow + 2, 3))
    require_feasible(reduction.system, model, goals)
    order = max(reduction.slow, 1)
    # The last third of a model's eigenvalues are its own, and not the plant's.
    while order <= min(_MOST_ORDER, 0.7 * reduction.model.states):
        model, _ = reduction.reduced(order)
        if (law := next(laws_for(model, goals, rate, is_read=False), None)) is None:
            return
        loop = Loop.of(reduction.model, law)
        poles = loop.poles if law.period else slow_poles(loop.matrix[0], rate)
        if poles[0].real <= -1.01 * rate:
            yield law
        order = max(int(_LONGER * model.states), model.states + 1)
