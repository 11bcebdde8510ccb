"""Why no law can meet the goals of a rig, found before any is designed."""

from dataclasses import replace

import numpy as np

from ..base.errors import DesignError
from ..model.galerkin import element_model, elements_of
from ..model.goals import Goals
from ..model.law import Timing
from ..model.linear import LinearModel
from ..model.plant import Plant
from ..model.system import System
from .riccati import plain_number, require_movable

_MOST_RISE = 1e12  # before a law can act; its gains are as large, and keep four digits
_MOST_PERIODS = 200  # in a delay; the law keeps the inputs of each
_CHOSEN_PERIODS = 20  # at most, in a delay, where the design picks the period
_PERIOD_SHARE = 0.25  # of the loop's time constant: sampling then adds little to the delay
_ZERO = 1e-8  # a scaled gain this small is round-off
_ALIASED = 1e-4  # of a turn: gains to tell two such eigenvalues apart would be past all use


def with_period(goals: Goals, plant: Plant, rate: float) -> Goals:
    """For a delay alone, a period that divides it. The timing is then checked."""
    period, delay = goals.timing
    if not (period or delay):
        return goals
    growth = max(plant.open_loop_growth, 0)
    fastest = max(goals.frequencies, default=0.0)
    if not period:
        wanted = delay * (growth + rate + fastest) / _PERIOD_SHARE
        period = delay / int(np.clip(np.ceil(wanted), 1, _CHOSEN_PERIODS))
    if growth * (delay + period) > np.log(_MOST_RISE):
        key = "delay" if delay >= period else "sample_period"
        raise DesignError(
            key,
            f"the plant grows by e^{growth * (delay + period):.3g} before a law can answer, which "
            "is past the limit of double precision; period and delay together must be under "
            f"{np.log(_MOST_RISE) / growth:.3g}, and on a real rig far less",
        )
    if delay > _MOST_PERIODS * period:
        raise DesignError(
            "sample_period",
            f"the delay spans {delay / period:.4g} periods, and the limit is {_MOST_PERIODS}; "
            "sample more slowly",
        )
    if fastest * period >= np.pi:
        raise DesignError(
            "frequencies",
            f"{fastest:g} is at or past π/sample_period = {np.pi / period:.6g}, so the samples "
            "cannot tell it from a lower frequency; sample faster",
        )
    return replace(goals, timing=Timing(period, delay))


def require_feasible(system: System, model: LinearModel, goals: Goals) -> None:
    """`model` holds the slow modes."""
    rate = system.rate
    require_movable(model, rate, "actuators", "reaches")
    if not system.is_triangular:
        require_movable(model.dual(), rate, "sensors", "sees")
    if period := goals.timing.sample_period:
        _require_unhidden(model, rate, period)
        if not system.is_triangular:
            _require_unhidden(model.dual(), rate, period)
    if goals.track:
        _require_no_zero(system, goals)


def _require_unhidden(model: LinearModel, rate: float, period: float) -> None:
    """Eigenvalues that differ by whole turns in a period look alike at the samples."""
    values, left = np.linalg.eig(model.a.T)
    loads = left.T @ model.b / model.input_sizes
    for value in values[values.real >= -rate]:
        turns = (values - value) * period / (2j * np.pi)
        whole = np.round(turns.real)
        is_alike = np.abs(turns - whole) < _ALIASED
        sizes = np.linalg.svd(loads[is_alike], compute_uv=False)
        if whole[is_alike].any() and (sizes > _ZERO * sizes[0]).sum() < is_alike.sum():
            other = values[is_alike & (whole != 0)][0]
            raise DesignError(
                "sample_period",
                f"a period of {period:g} hides a mode that must be moved: at the samples, the "
                f"eigenvalue {plain_number(value)} looks like {plain_number(other)}; change it",
            )


def _require_no_zero(system: System, goals: Goals) -> None:
    tracked = list(goals.track)
    inputs = len(system.actuators)
    if inputs < len(tracked):
        raise DesignError(
            "track",
            f"{len(tracked)} sensors cannot each follow a setpoint with {inputs} input(s); "
            "track fewer, or add actuators",
        )
    if (elements := elements_of(system, 1)) is None:
        return
    model = element_model(system, elements)
    input_units = system.typical_rate / system.input_sizes
    readings = np.hstack([model.c, model.d * input_units]) / system.reading_sizes[:, None]
    for omega in goals.frequencies:
        motion = np.hstack([model.a - 1j * omega * np.eye(model.states), model.b * input_units])
        motion /= np.abs(motion).max(axis=1, keepdims=True)
        lasting = np.linalg.qr(motion.conj().T, mode="complete")[0][:, model.states :]
        if np.linalg.svd(readings[tracked] @ lasting, compute_uv=False)[-1] < _ZERO:
            raise DesignError(
                "track",
                f"the plant has a zero at the frequency {omega:g}: no inputs can hold the tracked "
                "readings at every setpoint there; move the sensors or the actuators, or track "
                "fewer",
            )
