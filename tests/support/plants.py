"""Plants and loops that several tests use."""

import warnings
from functools import cache

import numpy as np
import pytest

import rdcascade as rd

Q1 = [[10, 4, 8], [1, 10, 2], [0, 1, 20]]
FIRST = rd.Plant([4, 3, 6], Q1, np.pi, "neumann", "dirichlet")
SECOND = rd.Plant(
    [4, 5, 6], [[10, 1, 8], [1, -10, 2], [0, -10, -20]], np.pi, "neumann", "dirichlet"
)
SMALL = rd.Plant([1, 2], [[2, 1], [1, -3]], 2, "neumann", "dirichlet")
INITIAL = ["cos(x) + 1", "6*cos(x/2) + 3", "-cos(x/2) - 0.5"]
INTERVALS = [[0.1, 0.2], [0.2, 0.3], [0.3, 0.4]]
GAIN = [-70, -1902, -27048]
PLAIN_ENDS = [(a, b) for a in ("dirichlet", "neumann") for b in ("dirichlet", "neumann")]
ALL_ENDS = [
    *PLAIN_ENDS,
    ((-1.0, 2.0), (3.0, 1.0)),
    ((1.0, 1.0), "dirichlet"),
    ("neumann", (2.0, 0.0)),
]
SCENARIO = """\
# A small loop: ± 1 °C
[plant]
length = 2
diffusion = [1, 2]
reaction = [[2, 1], [1, -3]]
left = "neumann"
right = "dirichlet"

[control]
actuation = "distributed"
decay_rate = 2

[simulation]
initial = ["cos(pi*x/4)", "(2 - x)^2"]
t_end = 1
cells = 64
dt = 0.01
frames = 11
points = 65
"""


def reporting(design):
    """The design function, held to warn of exactly what its controller lists."""

    def checked(*arguments, **options):
        with warnings.catch_warnings(
            record=True, action="always", category=rd.RdcascadeWarning
        ) as caught:
            controller = design(*arguments, **options)
        assert [str(warning.message) for warning in caught] == controller.warnings
        return controller

    return checked


design_distributed, design_boundary = map(reporting, (rd.design_distributed, rd.design_boundary))
DESIGNERS = {"distributed": design_distributed, "boundary": design_boundary}


@cache
def paper_loop(name):
    if name == "paper-distributed":
        return FIRST, design_distributed(FIRST, 9, actuators=INTERVALS, reaction_gain=GAIN)
    return SECOND, design_boundary(SECOND, 9, method="dynamic", modes=3, k_q=10, mu0=5)


def random_cascade(rng, m, left="neumann", right="dirichlet", length=None, size=1.0):
    links = rng.uniform(0.5, 2, m - 1) * rng.choice([-1, 1], m - 1)
    reaction = np.triu(rng.normal(size=(m, m))) * size + np.diag(links, -1)
    return rd.Plant(rng.uniform(0.5, 3, m), reaction, length or rng.uniform(1, 3), left, right)


def random_end(rng):
    return ["dirichlet", "neumann", (rng.normal(), 1.0)][rng.integers(3)]


def gap(found, expected):
    """The largest difference, relative to the largest expected value."""
    return np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()


def order(coarse, middle, fine):
    """Of convergence, from three results at resolutions that double."""
    return np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))


def seeds(usual, most):
    return [pytest.param(n, marks=[pytest.mark.exhaustive] * (n >= usual)) for n in range(most)]


HOT_SPOT = {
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
}
