"""What the commands print with --json."""

import json
import math
from dataclasses import fields
from typing import Any

import numpy as np

from ..design.base import DesignError
from ..design.model import MAX_LISTED, Controller, Plant, law_table, terms_of
from ..report import Report


def design_object(plant: Plant, controller: Controller | None) -> dict[str, Any]:
    def value(name: str) -> Any:
        try:
            found: Any = getattr(controller, name, None)
        except DesignError:  # a computed rate that no model gives
            return None
        if isinstance(found, float) and not math.isfinite(found):
            return None  # JSON has no infinity
        return found.tolist() if hasattr(found, "tolist") else found

    linear = controller._system.plant if controller else plant
    growth = None if terms_of(linear).is_nonlinear else linear.open_loop_growth
    names = [
        "actuation", "method", "reason", "modes", "decay_rate", "certified_rate", "largest_gain",
        "condition", "peak_estimate", "reaction_gain", "k_q", "mu0", "actuators", "warnings",
        "sensors", "observer_modes", "computed_rate",
    ]  # fmt: skip
    if controller and controller._point:
        names += ["bias", "setpoint"]
    if controller is not None and controller.modes > MAX_LISTED:
        compact = {
            "actuators": {"tiling": controller.modes},
            "controller": {"mode_gains": value("mode_gains")},
        }
        report = {name: value(name) for name in names if name not in compact}
        return report | {"open_loop_growth": growth} | compact
    report = {name: value(name) for name in names}
    if controller is None:
        report |= {
            "actuation": "none",
            "method": "none",
            "modes": 0,
            "warnings": [],
            "computed_rate": None if growth is None else 0.0 - growth,
        }
    matrices: dict[str, Any] = {
        n: value(n) if controller and getattr(controller, n).size else [] for n in "ABCD"
    }
    if controller:
        extras = law_table(controller._law).items()
        matrices |= {name: np.asarray(own).tolist() for name, own in extras if name not in matrices}
        report |= json.loads(json.dumps(controller._goals.table()), parse_constant=_infinity)
    if controller and controller.delay:
        report["forced_peak"] = controller.forced_peak
    return report | {"open_loop_growth": growth, "controller": matrices}


def _infinity(word: str) -> str:
    """As a scenario takes it."""
    return word.lower().removesuffix("inity")


def analysis_object(report: Report) -> dict[str, Any]:
    found = {
        item.name: getattr(report, item.name) for item in fields(report) if item.name[0] != "_"
    }
    found["uncertainty_margin"] = report.uncertainty_margin
    return found | {"poles": [[pole.real, pole.imag] for pole in report.poles.tolist()]}
