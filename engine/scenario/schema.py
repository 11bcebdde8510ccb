"""The tables and keys of a scenario."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from ..design.base import InputError, RdcascadeError
from ..design.base import checks as check

Tables = dict[str, dict[str, Any]]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Plant(_Table):
    length: Any
    diffusion: Any
    reaction: Any = None
    left: Any = None
    right: Any
    actuated: Any = None
    velocity: Any = None
    capacity: Any = None
    geometry: Any = None
    inner_radius: Any = None
    nonlinear: Any = None
    left_value: Any = None
    right_value: Any = None
    names: Any = None
    units: Any = None


class _Control(_Table):
    actuation: Any = None
    decay_rate: Any = None
    modes: Any = None
    method: Any = None
    actuators: Any = None
    window: Any = None
    reaction_gain: Any = None
    k_q: Any = None
    mu0: Any = None
    sensors: Any = None
    controller: Any = None
    about: Any = None
    bias: Any = None
    sample_period: Any = None
    delay: Any = None
    saturation: Any = None
    track: Any = None
    frequencies: Any = None
    weights: Any = None
    uncertainty: Any = None
    order: Any = None


class _Simulation(_Table):
    initial: Any
    t_end: Any = None
    cells: Any = None
    dt: Any = None
    frames: Any = None
    points: Any = None
    solver: Any = None
    threads: Any = None
    tolerance: Any = None
    times: Any = None
    input: Any = None
    setpoint: Any = None
    left_value: Any = None
    right_value: Any = None


class _Actual(_Table):
    diffusion: Any = None
    reaction: Any = None
    velocity: Any = None
    capacity: Any = None
    parameters: Any = None
    nonlinear: Any = None
    saturation: Any = None
    sample_period: Any = None
    delay: Any = None
    noise: Any = None
    seed: Any = None


class _Scenario(_Table):
    plant: _Plant
    control: _Control | None = None
    parameters: dict[str, Any] | None = None
    simulation: _Simulation | None = None
    actual: _Actual | None = None
    sweep: dict[str, Any] | None = None


KEYS = {
    "plant": list(_Plant.model_fields),
    "control": list(_Control.model_fields),
    "simulation": list(_Simulation.model_fields),
    "actual": list(_Actual.model_fields),
}


_OWN_NAMES = ("parameters", "units", "sweep")  # tables whose keys keep their letter case


def plain_key(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def fold_case(table: dict[Any, Any], within: str = "") -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = plain_key(key)
        if name in folded:
            raise InputError(within + name, "is given twice, in different spellings")
        is_folded = isinstance(value, dict) and name not in _OWN_NAMES
        folded[name] = fold_case(value, f"{within}{name}.") if is_folded else value
    return folded


def qualified(key: str) -> str:
    """An API argument as the scenario key, or the option, that carries it."""
    if key in ("out", "resume", "export"):
        return f"--{key}"
    if key == "parameters":
        return key
    return next((f"{table}.{key}" for table, keys in KEYS.items() if key in keys), key)


def describe(error: RdcascadeError) -> str:
    """The message, under the key as a scenario spells it."""
    return f"{qualified(error.key)}: {error.message}" if error.key else error.message


def unknown_key(*path: str) -> InputError:
    *table, key = path
    known = KEYS[table[0]] if table else [*KEYS, "parameters", "sweep"]
    hint = check.did_you_mean(key, known)
    if key in (
        every := [k for keys in KEYS.values() for k in keys]
    ) or not difflib.get_close_matches(key, known):
        for close in difflib.get_close_matches(key, every, n=1, cutoff=0.8):
            hint = f"did you mean {close!r} in [{qualified(close).split('.')[0]}]?"
    return InputError(
        ".".join(path), f"unknown {'key' if table or key in every else 'table'}; {hint}"
    )


def validate(tables: dict[str, Any]) -> Tables:
    """The tables without what is unset, or an error for the first key at fault."""
    try:
        model = _Scenario.model_validate(tables)
    except ValidationError as failure:
        # A misspelt key is both unknown and missing, and the first says more.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
        path = [str(part) for part in error["loc"]]
        if error["type"] == "extra_forbidden":
            raise unknown_key(*path) from None
        message = (
            "is missing"
            if error["type"] == "missing"
            else f"expected a table, got {check.show(error['input'])}"
        )
        raise InputError(".".join(path), message) from None
    return {
        name: {key: value for key, value in dict(table).items() if value is not None}
        for name, table in model
        if table is not None
    }
