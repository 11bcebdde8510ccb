"""What the commands print about designs and runs."""

import math
from typing import Any

from ..design.laws import best_dynamic_rate
from ..design.model import MAX_LISTED, Controller, Plant, Tiling
from ..result import Result
from ..run.record import stored_plan

_LISTED_ACTUATORS = 6


def _rounded_down(value: float) -> str:
    """A lower bound stays one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 6)
    return f"{math.floor(value / unit) * unit:.7g}"


def _basics(plant: Plant, controller: Controller | None) -> dict[str, str]:
    growth = {"open-loop growth": f"{plant.open_loop_growth:.6g}"}
    if controller is None:
        return {"method": "none (open loop)"} | growth
    proved = _rounded_down(controller.certified_rate) if controller.certified_rate else "none"
    rate = f"{proved} (asked for {controller.decay_rate:g})"
    return {
        "method": f"{controller.method}, {controller.actuation} ({controller.reason})",
        "modes N": str(controller.modes),
        **growth,
        "certified rate": rate,
    }


def _listed(controller: Controller) -> str:
    count, actuators = controller.modes, controller._system.actuators
    if isinstance(actuators, Tiling) and count > _LISTED_ACTUATORS:
        return f"{count:,} intervals of width {actuators.length / count:.4g}, which tile the domain"
    shown = [
        a if isinstance(a, str) else f"[{a[0]:.4g}, {a[1]:.4g}]" for a in actuators.labels or ()
    ]
    if count > _LISTED_ACTUATORS:
        shown[2:-1] = ["…"]
    return ", ".join(shown)


def design_rows(plant: Plant, controller: Controller | None) -> dict[str, str]:
    rows = _basics(plant, controller)
    if controller is None:
        return rows
    rows["largest gain"] = f"{controller.largest_gain:.3g}"
    rows["transient peak"] = (
        f"about {controller.peak_estimate:.3g} times the start, for the worst data"
    )
    if controller.actuation == "distributed" and controller.modes:
        rows |= {"cond 𝓑": f"{controller.condition:.3g}", "actuators": _listed(controller)}
    if controller.reaction_gain is not None:
        rows["reaction_gain"] = f"[{', '.join(f'{k:.6g}' for k in controller.reaction_gain)}]"
    if controller.k_q is not None:
        rows["k_q"] = f"{controller.k_q:.6g}"
        rows["Assumption 3"] = f"allows rates below {best_dynamic_rate(plant):.6g}"
    return rows | ({"mu0": str(controller.mu0)} if controller.mu0 else {})


def design_object(plant: Plant, controller: Controller | None) -> dict[str, Any]:
    def value(name: str) -> Any:
        found: Any = getattr(controller, name, None)
        if isinstance(found, float) and not math.isfinite(found):
            return None  # JSON has no infinity
        return found.tolist() if hasattr(found, "tolist") else found

    names = [
        "actuation", "method", "reason", "modes", "decay_rate", "certified_rate", "largest_gain",
        "condition", "peak_estimate", "reaction_gain", "k_q", "mu0", "actuators", "warnings",
    ]  # fmt: skip
    if controller is not None and controller.modes > MAX_LISTED:
        compact = {
            "actuators": {"tiling": controller.modes},
            "controller": {"mode_gains": value("mode_gains")},
        }
        report = {name: value(name) for name in names if name not in compact}
        return report | {"open_loop_growth": plant.open_loop_growth} | compact
    report = {name: value(name) for name in names}
    if controller is None:
        report |= {"actuation": "none", "method": "none", "modes": 0, "warnings": []}
    matrices: dict[str, Any] = {
        n: value(n) if controller and getattr(controller, n).size else [] for n in "ABCD"
    }
    return report | {"open_loop_growth": plant.open_loop_growth, "controller": matrices}


def run_rows(result: Result) -> dict[str, str]:
    rows, settings = _basics(result.plant, result.controller), stored_plan(result)
    if differences := [key for key in result.scenario.get("actual", {}) if key != "seed"]:
        rows["actual"] = f"differs from the model in {', '.join(differences)}"
        if result.controller:
            rows["actual"] += "; the certificate does not cover this run"
    if len(result.t):
        start, rate = result.total_norm[0], result.observed_rate
        last = f"{result.total_norm[-1]:.3g} at t = {result.t[-1]:.6g}"
        ratio = f" ({result.peak_norm / start:.4g} times the start)" if start else ""
        verdict = "undecided" if result.outcome == "undecided" else f"the state {result.outcome}"
        rows |= {
            "observed rate": "none" if math.isnan(rate) else f"{rate:.4g}",
            "outcome": f"{verdict} ({result.outcome_reason}); ‖z‖ is {last}",
            "peak ‖z‖": f"{result.peak_norm:.4g}{ratio}",
            "peak |u|": f"{result.peak_input:.4g}",
        }
    rows["solver"] = f"{settings.solver}, {settings.cells} cells, dt = {settings.dt:.3g}"
    if settings.takes_limit:
        rows["solver"] = "eigenbasis, in the limit of fine cells and steps"
    elif settings.extrapolates:
        rows["solver"] += ", extrapolated from two coarser runs as well"
    if result.error_estimate is not None:
        rows["error estimate"] = (
            f"{result.error_estimate:.1e} (relative, the largest over frames and states)"
        )
    return rows
