"""Designs and runs in a few rows of words, for the command line and for notebooks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .design.base import DesignError
from .design.laws import best_dynamic_rate
from .design.model import (
    BoundaryInput,
    Controller,
    OperatingPoint,
    Plant,
    Tiling,
    irregularity,
    terms_of,
)
from .run.activity import frame_advice
from .run.certified import model_coverage, run_coverage
from .run.outcome import Verdict
from .run.record import Record, stored_problem
from .run.setpoints import late_error

_LISTED_ACTUATORS = 6  # which fit on a line


def _rounded_down(value: float) -> str:
    """A lower bound stays one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 6)
    return f"{math.floor(value / unit) * unit:.7g}"


def _is_robust(controller: Controller | None) -> bool:
    """Whether its certificate is for added terms."""
    return bool(
        controller and controller.certified_rate and controller._goals.uncertainty is not None
    )


def _basics(plant: Plant, controller: Controller | None) -> dict[str, str]:
    """`plant` is the linearisation, where a state is held."""
    growth = {}
    if not terms_of(plant).is_nonlinear:
        growth = {"open-loop growth": _computed(lambda: plant.open_loop_growth)}
    if controller is None:
        return {"method": "none (open loop)"} | growth
    rows = {"method": f"{controller.method}, {controller.actuation} ({controller.reason})"}
    if controller.modes and not irregularity(plant):
        rows["modes N"] = str(controller.modes)
    asked = f" (asked for {controller.decay_rate:g})" if controller.decay_rate else ""
    if terms_of(controller._system.plant).is_nonlinear:
        return rows
    if _is_robust(controller):
        asked += ", under every added term within the uncertainty"
    elif terms_of(controller.plant).is_nonlinear:
        asked += ", of the linearised loop"
    if controller.certified_rate:
        return rows | growth | {"certified rate": _rounded_down(controller.certified_rate) + asked}
    rate = _computed(lambda: controller.computed_rate)
    remark = "; the loop is unstable" if rate.startswith("-") else ""
    if controller.decay_rate and controller._goals.uncertainty is not None:
        remark = f"; {controller.decay_rate:g} or more under the uncertainty"
    return rows | growth | {"computed rate": f"{rate}{asked}{remark}; from a model, and not proved"}


def _computed(find: Callable[[], float]) -> str:
    """A run needs no spectrum, so one that is too large must not spoil its summary."""
    try:
        return f"{find() + 0.0:.6g}"
    except DesignError:
        return "unknown: a model of this plant is past the limit of size or of precision"


def state_name(plant: Plant, number: int) -> str:
    return plant.names[number - 1] if plant.names else f"z{number}"


def steady_words(point: OperatingPoint) -> str:
    values = point(np.linspace(0, point.plant.length, 513))
    ranges = [
        f"from {own.min():.6g} to {own.max():.6g}" if np.ptp(own) else f"= {own[0]:.6g}"
        for own in values
    ]
    return ", ".join(f"{state_name(point.plant, c)} {words}" for c, words in enumerate(ranges, 1))


def _actuator(plant: Plant, label: Any) -> str:
    if not isinstance(label, dict):
        return label if isinstance(label, str) else f"[{label[0]:.4g}, {label[1]:.4g}]"
    name = state_name(plant, label["state"])
    if "end" in label:
        return f"the {label['end']} end of {name}"
    return f"{_actuator(plant, label.get('over') or label['shape'])} on {name}"


def _sensor(plant: Plant, label: dict[str, Any]) -> str:
    name = state_name(plant, label["state"])
    if "over" in label:
        return f"mean of {name} on [{label['over'][0]:.4g}, {label['over'][1]:.4g}]"
    return f"{name}({label['at']:.4g})" if "at" in label else f"∫ ({label['weight']}) {name}"


def _some(items: list[str]) -> str:
    return ", ".join(
        items
        if len(items) <= _LISTED_ACTUATORS
        else [*items[:2], "…", f"{items[-1]} ({len(items)} in all)"]
    )


def _listed(controller: Controller) -> str:
    count = len(actuators := controller._system.actuators)
    if isinstance(actuators, Tiling) and count > _LISTED_ACTUATORS:
        return f"{count:,} intervals of width {actuators.length / count:.4g}, which tile the domain"
    return _some([_actuator(controller.plant, label) for label in actuators.labels or ()])


def _rig_rows(controller: Controller) -> dict[str, str]:
    goals = controller._goals
    rows = {}
    if controller.dt:
        rows["timing"] = f"discrete, with a period of {controller.dt:.6g}"
        rows["timing"] += f" and a delay of {controller.delay:.6g}" if controller.delay else ""
    if goals.saturation:
        rows["limits"] = _some([f"[{low:g}, {high:g}]" for low, high in controller.saturation])
        rows["limits"] += "; the rate holds while no input is at one"
    if goals.track:
        sensors = ", ".join(str(sensor + 1) for sensor in goals.track)
        frequencies = ", ".join(f"{omega:g}" for omega in goals.frequencies)
        rows["tracking"] = f"sensor(s) {sensors}, at the frequencies {frequencies}"
    return rows


def design_rows(plant: Plant, controller: Controller | None) -> dict[str, str]:
    if controller is None:
        return _basics(plant, controller)
    plant = controller._system.plant
    rows = _basics(plant, controller)
    if controller._point:
        rows["steady state"] = steady_words(controller._point)
    if controller.bias.any():
        rows["bias"] = _some([f"{value:.6g}" for value in controller.bias])
    rows |= _rig_rows(controller)
    has_terms = _is_robust(controller) and terms_of(controller.plant).is_nonlinear
    if has_terms and (words := model_coverage(controller)):
        rows["nonlinear terms"] = words
    rows["largest gain"] = f"{controller.largest_gain:.3g}"
    if not math.isnan(controller.peak_estimate):
        rows["transient peak"] = (
            f"about {controller.peak_estimate:.3g} times the start, for the worst data"
        )
        if controller.forced_peak > 1:
            rows["transient peak"] += f"; the delay forces {controller.forced_peak:.3g} on any law"
        if controller._system.as_given is not controller._system:
            rows["transient peak"] += ", in the units given, which are far apart"
    if controller.condition and controller.modes:
        rows["cond 𝓑"] = f"{controller.condition:.3g}"
    if controller._law.inputs and not isinstance(controller._system.actuators, BoundaryInput):
        rows["actuators"] = _listed(controller)
    if controller.sensors:
        rows["sensors"] = _some([_sensor(plant, label) for label in controller.sensors])
    if controller.observer_modes:
        name = "law" if controller.dt or controller._goals.track else "observer"
        rows[name] = f"{len(controller.A)} states" + (
            f", for {controller.observer_modes} modes" if not irregularity(plant) else ""
        )
    elif controller.method == "lqr" and len(controller.A):
        rows["law"] = f"{len(controller.A)} states"
    if controller.reaction_gain is not None:
        rows["reaction_gain"] = f"[{', '.join(f'{k:.6g}' for k in controller.reaction_gain)}]"
    if controller.k_q is not None:
        rows["k_q"] = f"{controller.k_q:.6g}"
        rows["Assumption 3"] = f"allows rates below {best_dynamic_rate(plant):.6g}"
    return rows | ({"mu0": str(controller.mu0)} if controller.mu0 else {})


def _solver(result: Record) -> str:
    chosen = result.scenario["simulation"] | result._resolution
    if chosen.get("takes_limit"):  # as release 0.3 could
        return "eigenbasis, in the limit of fine cells and steps"
    steps = f"dt = {chosen['dt']:.3g}" + (" or less" if "tolerance" in chosen else "")
    if chosen["solver"] == "adaptive":
        steps = "steps of its own choice"
    words = f"{chosen['solver']}, {chosen['cells']} cells, {steps}"
    if chosen.get("extrapolates"):
        words += ", extrapolated from two coarser runs as well"
    return words + (f" ({chosen['reason']})" if "reason" in chosen else "")


def _accuracy(result: Record) -> dict[str, str]:
    if result.error_estimate is not None:
        measure = "relative, the largest over frames and states"
        return {"error estimate": f"{result.error_estimate:.1e} ({measure})"}
    if why := result._resolution.get("unchecked"):
        return {"accuracy": f"not checked: {why}"}
    if result.finished and not result._resolution.get("is_stepped"):
        return {"accuracy": "not checked, since cells or dt is given; verify would check it"}
    return {}


def _setpoint_error(result: Record) -> dict[str, str]:
    if not (result.scenario["simulation"].get("setpoint") and result.y.size):
        return {}
    error = late_error(stored_problem(result), result)
    return {"setpoint error": f"{error:.3g} (the largest over the last tenth of the run)"}


def run_rows(result: Record, judged: Verdict) -> dict[str, str]:
    rows = _basics(result._linear, result.controller)
    rows |= _rig_rows(result.controller) if result.controller else {}
    if result._point:
        rows["steady state"] = steady_words(result._point)
    if result._resolution.get("is_stepped"):
        rows = {"method": "a law of the user's own, on a Stepper"} | {
            name: rows[name] for name in rows.keys() & {"open-loop growth"}
        }
    if differences := [key for key in result.scenario.get("actual", {}) if key != "seed"]:
        rows["actual"] = f"differs from the model in {', '.join(differences)}"
        is_certified = result.controller and result.controller.certified_rate
        if is_certified and not _is_robust(result.controller):
            rows["actual"] += "; the certificate does not cover this run"
    if _is_robust(result.controller) and len(result.t):
        rows["certificate"] = run_coverage(stored_problem(result), result)
    if len(result.t):
        is_held = bool(result.departure.size)
        sizes = np.hypot.reduce(result.departure, axis=1) if is_held else result.total_norm
        size = "‖z − z̄‖" if is_held else "‖z‖"
        peak = sizes.max() if is_held else result.peak_norm
        start = sizes[0]
        rate = result.observed_rate
        last = f"{sizes[-1]:.3g} at t = {result.t[-1]:.6g}"
        ratio = f" ({peak / start:.4g} times the start)" if start else ""
        verdict = (
            "undecided"
            if judged.outcome == "undecided"
            else f"the {'departure' if is_held else 'state'} {judged.outcome}"
        )
        rows |= {
            "observed rate": "none" if math.isnan(rate) else f"{rate:.4g}",
            "outcome": f"{verdict} ({judged.reason}); {size} is {last}",
            f"peak {size}": f"{peak:.4g}{ratio}",
            "peak |u|": f"{result.peak_input:.4g}",
        }
        rows |= _setpoint_error(result)
    rows["solver"] = _solver(result)
    if advice := frame_advice(result):
        rows["frames"] = advice
    return rows | _accuracy(result)
