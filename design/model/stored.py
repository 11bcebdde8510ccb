"""A controller as plain values and arrays, and back. Stored results depend on this form."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.aliases import Array, Interval
from ..base.lookup import Lookup
from ..base.profile import Profile, fitted
from ..spectral.centres import Centres
from ..spectral.domain import Domain
from .actuators import Actuators, BoundaryInput, Scattered, Shapes, Tiling, as_tiling
from .certificate import Certificate
from .controller import HIGH_PEAK, MAX_LISTED, Controller
from .goals import Goals
from .law import LAW_ARRAYS, Law
from .law_files import law_table
from .mixing import TiledMixing
from .operating import OperatingPoint
from .plant import Plant, equation_of
from .sensors import ModalSensors, Sensors
from .system import System

_DENSE_GAIN = 2**20  # D is stored beside its factors up to this many entries
_FIELDS = ("method", "reason", "decay_rate", "peak_estimate", "condition", "k_q", "mu0")


def stored_form(controller: Controller) -> tuple[dict[str, Any], dict[str, Array]]:
    law = controller._law
    gain = controller.reaction_gain
    arrays = {name: getattr(law, name) for name in LAW_ARRAYS}
    tiles = law.mixing.centres.domain if isinstance(law.mixing, TiledMixing) else None
    if tiles:
        del arrays["mixing"]
    if law.inputs * law.measured <= _DENSE_GAIN:
        arrays |= {"mixing": law.dense_mixing, "D": law.D}
    system = controller._system
    profiles: dict[Any, Profile] = dict(system.actuators.profiles.items())
    profiles |= {
        f"sensor_{j}": s for j, s in enumerate(system.sensors.shapes) if isinstance(s, Profile)
    }
    for j, profile in profiles.items():
        arrays |= {f"shape_{j}_edges": profile.edges, f"shape_{j}_legendre": profile.coefficients}
    values = {name: getattr(controller, name) for name in (*_FIELDS, "modes", "certified_rate")} | {
        "is_decoupled": law.is_decoupled,
        "warnings": controller.warnings,
        "tiles": tiles,
        "actuators": controller.actuators if controller.modes <= MAX_LISTED else "tiling",
        "window": controller._window,
        "reaction_gain": None if gain is None else gain.tolist(),
        "shape_errors": {str(j): profile.error for j, profile in profiles.items()},
    }
    more = {
        "sensors": controller.sensors,
        "observer_modes": controller.observer_modes,
        "goals": controller._goals.table(),
        "hides_input": law.hides_input,
        "input_states": isinstance(system.actuators, Scattered) and system.actuators.states,
    }
    return values | {name: value for name, value in more.items() if value}, arrays


def _stored_warnings(values: dict[str, Any]) -> tuple[str, ...]:
    """Releases up to 0.3 stored only the peak and the advice."""
    peak = values["peak_estimate"]
    if "warnings" in values or not peak > HIGH_PEAK:
        return tuple(values.get("warnings", ()))
    fault = f"the design is impractical: ‖z‖ can peak at about {peak:.1e} times its start."
    return (fault + values.get("advice", ""),)


def restored_controller(
    plant: Plant,
    values: dict[str, Any],
    arrays: dict[str, Array],
    point: OperatingPoint | None = None,
) -> Controller:
    def shape(j: int | str, label: Any) -> Interval | Profile | str:
        if isinstance(label, dict):
            return label.get("end") or shape(j, label.get("over", ""))
        if not isinstance(label, str):
            return label[0], label[1]
        error = values["shape_errors"][str(j)]
        return Profile(arrays[f"shape_{j}_edges"], arrays[f"shape_{j}_legendre"], error)

    labels = values["actuators"]
    gain = values["reaction_gain"]
    window = values["window"]
    actuators: Actuators = BoundaryInput()
    matrices: dict[str, Any] = {name: arrays.get(name) for name in LAW_ARRAYS[:-1]}
    if tiles := values.get("tiles"):
        domain = Domain(tiles[0], tuple(tiles[1]), tuple(tiles[2]))
        actuators = Tiling(domain.length, values["modes"])
        matrices["mixing"] = TiledMixing(Centres(domain, values["modes"]))
    elif labels is not None:
        shapes = Shapes(tuple(shape(*item) for item in enumerate(labels)), tuple(labels))
        actuators = as_tiling(shapes, plant.length)
        if states := values.get("input_states"):
            actuators = Scattered(shapes.shapes, shapes.labels, tuple(states))
    sensors: ModalSensors | Sensors = ModalSensors(values["modes"])
    if read := values.get("sensors"):
        places: Any = (
            s["at"] if "at" in s else shape(f"sensor_{j}", s.get("over", ""))
            for j, s in enumerate(read)
        )
        sensors = Sensors(tuple(s["state"] - 1 for s in read), tuple(places), tuple(read))
    system = System(
        point.linear if point else plant, actuators, sensors, values["decay_rate"] or 0.0
    )
    goals = Goals.read(values.get("goals", {}), system.plant, len(sensors.shapes))
    law = Law(
        **matrices,
        offsets=arrays["offsets"].astype(int),
        timing=goals.timing,
        hides_input=values.get("hides_input", False),
        is_decoupled=values.get("is_decoupled", values["method"] in ("sylvester", "per-mode")),
    )
    rate = values["certified_rate"]
    return Controller(
        plant=plant,
        reaction_gain=None if gain is None else np.array(gain),
        observer_modes=values.get("observer_modes"),
        _modes=values["modes"],
        _warnings=_stored_warnings(values),
        _window=window and tuple(window),
        _point=point,
        _goals=goals,
        _system=system,
        _law=law,
        _certificate=None if rate is None else Certificate(system, law, rate),
        **{name: values[name] for name in _FIELDS},
    )


def plant_functions(plant: Plant) -> dict[str, Array]:
    """The coefficients that are callables, as piecewise polynomials."""
    arrays: dict[str, Array] = {}
    for k, entry in enumerate(equation_of(plant).coefficients):
        if entry.is_function:
            profile = (
                entry.given if isinstance(entry.given, Profile) else fitted(entry, "a function")
            )
            arrays |= {
                f"plant_{k}_edges": profile.edges,
                f"plant_{k}_legendre": profile.coefficients,
            }
    return arrays


def table_arrays(parameters: Mapping[str, Any]) -> dict[str, Array]:
    """The rows of each table, under the digest that `parameter_table` gives for it."""
    tables = (value for value in parameters.values() if isinstance(value, Lookup))
    return {f"table_{own.digest[:16]}": np.array([own.points, own.values]) for own in tables}


def restored_parameters(table: Mapping[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    def restored(name: str, value: Any) -> Any:
        if isinstance(value, str) and value.startswith("<table "):
            return Lookup(name, *arrays[f"table_{value[len('<table ') : -1]}"])
        return value

    return {name: restored(name, value) for name, value in table.items()}


def restored_plant(scenario: Mapping[str, Any], arrays: dict[str, Array]) -> Plant:
    """From `plant_table`, `parameter_table`, `plant_functions` and `table_arrays`."""
    table = scenario["plant"]
    m = len(table["diffusion"])
    entries = [
        *table["diffusion"],
        *table.get("velocity", [0.0] * m),
        *itertools.chain(*table["reaction"]),
        *table.get("capacity", [1.0] * m),
    ]
    for k in (k for k, entry in enumerate(entries) if entry == "<function>"):
        entries[k] = Profile(arrays[f"plant_{k}_edges"], arrays[f"plant_{k}_legendre"], 0.0)
    d, v, *q, c = (entries[i : i + m] for i in range(0, len(entries), m))
    coefficients = {"diffusion": d, "velocity": v, "reaction": q, "capacity": c}
    parameters = restored_parameters(scenario.get("parameters", {}), arrays)
    return Plant(**table | coefficients, parameters=parameters)


def point_table(point: OperatingPoint | None) -> dict[str, Any]:
    if point is None:
        return {}
    return {"about": point.guess} | ({"bias": point.bias.tolist()} if point.bias.any() else {})


def point_arrays(point: OperatingPoint | None) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for c, profile in enumerate(point.profiles if point else ()):
        arrays |= {f"steady_{c}_edges": profile.edges, f"steady_{c}_legendre": profile.coefficients}
    return arrays


def restored_point(
    plant: Plant, control: Mapping[str, Any], arrays: dict[str, Array]
) -> OperatingPoint | None:
    """From `point_table` and `point_arrays`."""
    if "about" not in control:
        return None
    profiles = tuple(
        Profile(arrays[f"steady_{c}_edges"], arrays[f"steady_{c}_legendre"], 0.0)
        for c in range(plant.states)
    )
    return OperatingPoint(plant, profiles, np.array(control.get("bias", [])), control["about"])


def control_table(controller: Controller | None) -> dict[str, Any]:
    """The [control] table that gives this controller, with the defaults filled in."""
    if controller is None:
        return {"actuation": "none"}
    gain = controller.reaction_gain
    window = controller._window
    table = {
        "actuation": controller.actuation,
        "decay_rate": controller.decay_rate,
        "modes": controller.modes,
        "method": controller.method,
        "actuators": None if window or controller.modes > MAX_LISTED else controller.actuators,
        "sensors": controller.sensors,
        "window": window and list(window),
        "reaction_gain": None if gain is None else gain.tolist(),
        "k_q": controller.k_q,
        "mu0": controller.mu0,
        **controller._goals.table(),
    }
    if controller.method == "given":
        parts = {name: np.asarray(own) for name, own in law_table(controller._law).items()}
        table["controller"] = {
            name: m.tolist() for name, m in parts.items() if m.any() or (name == "A" and m.size)
        } or None
        table["modes"] = controller.modes or None
    return {key: value for key, value in table.items() if value is not None}
