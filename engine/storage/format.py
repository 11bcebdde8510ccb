"""What the readers and the writers of result files agree on."""

import re
import zlib
from typing import Any

FORMAT_VERSION = 2  # the newest
SWEEP_FORMAT = 1
RESULT_NAME = "result.nc"
SWEEP_NAME = "sweep.nc"


def checksum(*texts: str) -> int:
    """HDF5 guards its arrays and headers against damage, but not its strings."""
    return zlib.crc32("".join(texts).encode())


_FIRST_KEYS = {
    "plant": {"length", "diffusion", "velocity", "reaction", "left", "right", "actuated"},
    "control": {
        "actuation", "decay_rate", "modes", "method", "actuators", "sensors", "window",
        "reaction_gain", "k_q", "mu0", "controller",
    },
    "actual": {
        "diffusion", "velocity", "reaction", "nonlinear", "saturation", "sample_period", "delay",
        "noise", "seed",
    },
}  # fmt: skip


def format_of(scenario: dict[str, Any]) -> int:
    """1 wherever a reader of that format would understand the whole of it."""
    plant = scenario["plant"]
    actual = scenario.get("actual", {})
    simulation = scenario["simulation"]
    coefficients = [
        table.get(name) for table in (plant, actual) for name in ("diffusion", "velocity")
    ]
    ends = [simulation.get(name) for name in ("left_value", "right_value")]
    is_newer = (
        "parameters" in scenario
        or any(scenario.get(name, {}).keys() - keys for name, keys in _FIRST_KEYS.items())
        or "flux" in str([plant["left"], plant["right"]])
        or re.search(r"\b(t|z\d+)\b", str(coefficients).lower())
        or re.search(r"\b(steady|z\d+)\b", str([ends, simulation["initial"]]).lower())
        or any(isinstance(label, dict) for label in scenario["control"].get("actuators", ()))
        or scenario["control"].get("controller", {}).keys() - set("ABCD")
        or isinstance(actual.get("saturation"), list)
    )
    return FORMAT_VERSION if is_newer else 1
