"""Small loops at default settings, each as a scenario and as the peer's model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

import rdcascade as rd

from .cases import INITIAL, initial_values, paper_loop
from .elements import Model, Signals
from .elements import solve as solve_elements

TARGET = 1e-4
_DEGREES = [*range(3, 30), *range(30, 90, 2)]
_BDF_TOLERANCES = 10 ** -np.arange(4, 9.1, 0.5)
_FINE_BDF = 1e-9

_SENSORS = [{"state": 1, "at": 0.3}, {"state": 2, "over": [1.1, 1.4]}]
_ROD = {"length": 2, "diffusion": [1.5, 2.5], "reaction": [[7, 1], [2, -6]], "left": "neumann"}
_ROD_RUN = {"initial": ["cos(pi*x/4)", "1 - x^2/4"], "t_end": 5}
_LIKE_THEM: dict[str, dict[str, Any]] = {
    "boundary input": {
        "plant": _ROD | {"right": "dirichlet"},
        "control": {"actuation": "boundary", "decay_rate": 1},
        "simulation": _ROD_RUN,
    },
    "two sensors": {
        "plant": _ROD | {"right": [1, 0.3]},
        "control": {
            "actuation": "distributed",
            "decay_rate": 1,
            "actuators": [[0.2, 0.9]],
            "sensors": _SENSORS,
        },
        "simulation": _ROD_RUN,
    },
    "few actuators": {
        "plant": {
            "length": 3,
            "diffusion": 1,
            "reaction": 12,
            "left": "dirichlet",
            "right": "dirichlet",
        },
        "control": {
            "actuation": "distributed",
            "decay_rate": 1,
            "actuators": [[0.3, 0.7], [1.9, 2.2]],
        },
        "simulation": {"initial": "x*(3 - x)", "t_end": 5},
    },
    # The peer takes a linear part, and terms in the departure from a steady state.
    "two layers": {
        "plant": {
            "length": 0.3,
            "diffusion": "where(x < 0.1, 4e-4, 2e-3)",
            "reaction": 0,
            "left": "dirichlet",
            "right": [1, 0.1],
        },
        "control": {"actuation": "none"},
        "simulation": {
            "initial": "5 + 15*x/L",
            "left_value": "5 + 8*sin(2*pi*t/24)",
            "right_value": 20,
            "t_end": 96,
        },
    },
    "hot spot": {
        "plant": {
            "length": 1,
            "diffusion": [0.1, 0.05],
            "velocity": [1, 1],
            "reaction": [
                ["14*exp(-((x - 0.35)/0.2)^2) - 2", "3*exp(-((x - 0.35)/0.2)^2)"],
                ["-2*exp(-((x - 0.35)/0.2)^2)", "-1 - exp(-((x - 0.35)/0.2)^2)"],
            ],
            "left": [[1, -0.1], [1, -0.05]],
            "right": "neumann",
        },
        "control": {
            "actuation": "distributed",
            "decay_rate": 1.5,
            "actuators": [[0.15, 0.45]],
            "sensors": [{"at": 0.4}, {"at": 0.7}],
        },
        "simulation": {
            "initial": ["0.2*exp(-((x - 0.3)/0.1)^2)", 0],
            "left_value": [0, "0.3*(2 < t < 2.5)"],
            "t_end": 6,
        },
        "actual": {"nonlinear": ["3*exp(-((x - 0.35)/0.2)^2)*z1^2", 0]},
    },
    "pattern": {
        "plant": {
            "length": 30,
            "diffusion": [1, 20],
            "reaction": [[0.8, 1], [-1.8, -1]],
            "left": "neumann",
            "right": "neumann",
        },
        "control": {"actuation": "distributed", "decay_rate": 0.2},
        "simulation": {"initial": ["0.3*exp(-(x - 12)^2/4)", "0"], "t_end": 60},
        "actual": {
            "nonlinear": ["0.9*z1^2 + 2*z1*z2 + z1^2*z2", "-(0.9*z1^2 + 2*z1*z2 + z1^2*z2)"]
        },
    },
    "flow": {
        "plant": {
            "length": 1,
            "diffusion": 0.1,
            "velocity": 1,
            "reaction": 4,
            "left": [1, -0.1],
            "right": "neumann",
        },
        "control": {
            "actuation": "distributed",
            "decay_rate": 1,
            "actuators": [[0.1, 0.4]],
            "sensors": [{"at": 0.6}],
        },
        "simulation": {"initial": "exp(-((x - 0.3)/0.1)^2)", "t_end": 4},
    },
}


def _hot_spot(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.35) / 0.2) ** 2))


def _schnakenberg(_: np.ndarray, z: np.ndarray) -> Any:
    gain = z[0] * (0.9 * z[0] + 2 * z[1] + z[0] * z[1])
    return [gain, -gain]


def _schnakenberg_slopes(_: np.ndarray, z: np.ndarray) -> Any:
    row = np.array([1.8 * z[0] + 2 * z[1] + 2 * z[0] * z[1], z[0] * (2 + z[0])])
    return [row, -row]


_DAY = 2 * np.pi / 24
_TURING: dict[str, Any] = {"initial": lambda x: [0.1 * np.exp(-((x - 12) ** 2)), 0 * x]}
_ROD_MODEL: dict[str, Any] = {"initial": lambda x: [np.cos(np.pi * x / 4), 1 - x**2 / 4]}
_MODELS: dict[str, dict[str, Any]] = {
    "thermostat": {
        "initial": lambda x: 0 * x,
        "signals": Signals(np.zeros((1, 1)), {0: np.ones(1), 4: np.array([0.6])}, setpoint=1),
    },
    "two layers": {
        "initial": lambda x: 5 + 50 * x,
        "diffusion": lambda x: np.where(x < 0.1, 4e-4, 2e-3),
        "layers": (0.1,),
        "signals": Signals(
            np.array([[0, 0, 0], [0, 0, _DAY], [0, -_DAY, 0]]),
            {0: [1, 0, 1]},
            ends=[[[5, 8, 0]], [[20, 0, 0]]],
        ),
    },
    "turing": _TURING,
    "turing-sparse": _TURING,
    "paper-distributed": {"initial": initial_values},
    "paper-boundary": {"initial": initial_values},
    "paper-sensors": {"initial": lambda x: [np.cos(x / 2), 2 * np.cos(1.5 * x), -np.cos(x / 2)]},
    "pattern": {
        "initial": lambda x: [0.3 * np.exp(-((x - 12) ** 2) / 4), 0 * x],
        "terms": _schnakenberg,
        "slopes": _schnakenberg_slopes,
    },
    "hot spot": {
        "initial": lambda x: [0.2 * np.exp(-(((x - 0.3) / 0.1) ** 2)), 0 * x],
        "reaction": lambda x: (
            np.multiply.outer([[14, 3], [-2, -1]], _hot_spot(x)) - np.diag([2, 1])[..., None]
        ),
        "signals": Signals(
            np.zeros((1, 1)), {0: [0], 2: [0.3], 2.5: [0]}, ends=[[[0], [1]], [[0], [0]]]
        ),
        "terms": lambda x, z: [3 * _hot_spot(x) * z[0] ** 2, 0 * x],
        "slopes": lambda x, z: [[6 * _hot_spot(x) * z[0], 0], [0, 0]],
    },
    "boundary input": _ROD_MODEL,
    "two sensors": _ROD_MODEL,
    "few actuators": {"initial": lambda x: x * (3 - x)},
    "flow": {"initial": lambda x: np.exp(-(((x - 0.3) / 0.1) ** 2))},
}
NAMES = list(_MODELS)


@dataclass(frozen=True)
class Loop:
    model: Model
    options: dict[str, Any]

    def run(self, **changes: Any) -> rd.Result:
        return rd.simulate(self.model.plant, self.model.controller, **self.options | changes)


@cache
def loop_named(name: str) -> Loop:
    """With its design made, which no timing here includes."""
    scenario = rd.Scenario.load(_LIKE_THEM.get(name, name))
    model = Model(plant=scenario.plant, controller=scenario.design(), **_MODELS[name])
    actual = rd.Actual(**scenario.tables.get("actual", {}))
    return Loop(model, scenario.tables["simulation"] | {"actual": actual, "threads": 1})


def run_error(z: np.ndarray, exact: np.ndarray) -> float:
    """As the manual defines it: against each state's envelope, down to 10⁻⁶ of its peak."""
    gap, size = np.linalg.norm(z - exact, axis=2), np.linalg.norm(exact, axis=2)
    so_far = np.maximum.accumulate(size)
    envelope = np.minimum(so_far, np.maximum.accumulate(size[::-1])[::-1])
    return float((gap[1:] / np.maximum(envelope, 1e-6 * so_far)[1:]).max())


@cache
def reference(name: str) -> np.ndarray:
    """The peer at the first degree that agrees with a higher one far better than the target."""
    loop = loop_named(name)
    solve = partial(solve_elements, loop.model, loop.run().t, 513, rtol=_FINE_BDF)
    found, gaps = [solve(12)], []
    for degree in (16, 22, 30, 40, 54, 72, 96):
        found.append(solve(degree))
        gaps.append(np.nan_to_num(run_error(*found[-2:]), nan=np.inf))
        if gaps[-1] < TARGET / 100:
            break
    return found[int(np.argmin(gaps)) + 1]


def tuned_peer(name: str, target: float = TARGET) -> Callable[[], np.ndarray]:
    """It is told the least degree, and the loosest BDF tolerance, that reach the target."""
    loop, exact = loop_named(name), reference(name)
    solve = partial(solve_elements, loop.model, loop.run().t, 513)
    degree = next(d for d in _DEGREES if run_error(solve(d, 10 * _FINE_BDF), exact) <= target)
    rtol = next(r for r in _BDF_TOLERANCES if run_error(solve(degree, r), exact) <= target)
    return partial(solve, degree, rtol)


def short_run() -> Callable[[], rd.Result]:
    """200 steps on 128 cells that save 201 frames of 513 points: nearly all overhead."""
    return partial(rd.simulate, *paper_loop(), initial=INITIAL, t_end=0.2, cells=128, dt=1e-3)


def jittered_times(t_end: float) -> np.ndarray:
    """201 times, as far apart as even ones on the whole, with no two gaps alike."""
    times = np.arange(201.0)
    times[2:-1] += np.random.default_rng(0).uniform(-0.3, 0.3, 198)
    return times * (t_end / 200)
