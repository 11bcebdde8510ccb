"""Whether a certificate covers a run, and how large a departure a loop survives."""

import json
import re

import numpy as np
import pytest

import rdcascade as rd
from rdcascade.summary import run_rows

PLANT = rd.Plant(1, 1, 1, "neumann", "neumann")


@pytest.fixture(scope="module")
def law():
    return rd.design_distributed(PLANT, 1, actuators=[[0, 0.5]], sensors={"at": 0.4}, uncertainty=2)


def words(law, initial=0.1, **actual):
    options = {"initial": initial, "t_end": 1, "cells": 32, "dt": 0.002}
    result = rd.simulate(PLANT, law, actual=rd.Actual(**actual), **options)
    return run_rows(result, result._verdict)["certificate"]


@pytest.mark.parametrize(
    "actual",
    [
        {},
        {"nonlinear": "2*sin(z1)"},
        {"nonlinear": "1.9*cos(7*t + x)*abs(z1)"},
        {"reaction": "1 + 2*sin(5*x)"},
        {"reaction": 2, "nonlinear": "tanh(z1)"},
    ],
)
def test_terms_within_the_bounds_are_covered(law, actual):
    assert words(law, **actual).startswith("covers this run: what it adds")


@pytest.mark.parametrize(
    "actual",
    [
        {"nonlinear": "2.1*sin(z1)"},
        {"reaction": 2.5, "nonlinear": "0.6*z1"},
        {"reaction": "1 + 3*exp(-((x - 0.3)/1e-3)^2)"},
        {"nonlinear": "0.1*sign(z1)"},
        {"nonlinear": "1e-3*step(t - 0.9)"},
        {"nonlinear": "0.1*sqrt(abs(z1))"},
        {"diffusion": 1.01},
        {"delay": 0.01},
        {"saturation": 5},
    ],
)
@pytest.mark.filterwarnings("ignore:near x")
def test_anything_else_is_not(law, actual):
    assert words(law, **actual).startswith("does not cover")


def test_a_cubic_is_covered_up_to_a_level(law):
    small, large = (words(law, initial, nonlinear="-0.5*z1^3") for initial in (1, 3))
    assert small.startswith("covers") and "it stayed below" in small
    assert large.startswith("does not cover") and "it reached 3" in large
    level = float(re.search(r"below ([\d.]+)", small).group(1))
    assert 1.99 < level <= 2


def test_the_bundled_scenario_is_held_with_a_proof(cli):
    out = cli("run", "allen-cahn", "--no-plots").out
    assert "covers this run" in out and "does not" not in out


@pytest.mark.parametrize("initial", ["sqrt(2)*sin(pi*x/2)", "0.01*sqrt(2)*sin(pi*x/2)"])
def test_the_basin_lies_just_under_the_ceiling(initial):
    scenario = {
        "plant": {
            "length": 1,
            "diffusion": 1,
            "reaction": 10,
            "left": "dirichlet",
            "right": "neumann",
        },
        "control": {"actuation": "boundary", "decay_rate": 1, "method": "static"},
        "simulation": {"initial": initial, "t_end": 2, "cells": 128, "dt": 0.002},
        "actual": {"saturation": 1},
    }
    coefficient = rd.Scenario.load(scenario).basin() * (0.01 if "0.01" in initial else 1)
    assert 0.99 * 0.18775 < coefficient < 1.0005 * 0.18775


def test_the_basin_of_a_nonlinear_plant_ends_at_its_other_steady_state(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[plant]\nlength = 1\ndiffusion = 1\nnonlinear = "-(z1 - 5)*(z1 - 6)*(z1 - 8)"\n'
        'left = "neumann"\nright = "neumann"\n[control]\nactuation = "none"\nabout = 5\n'
        '[simulation]\ninitial = "steady + 0.25"\nt_end = 3\n'
    )
    found = json.loads(cli("analyse", "s.toml", "--basin", "--json").out)
    assert found["basin"] == pytest.approx(4, rel=0.01)
    assert "measured" in found["notes"]["basin"]


def test_a_linear_loop_has_no_limit_and_an_unstable_one_no_basin():
    turing = rd.Scenario.load("turing").changed("simulation.cells", 100)
    assert turing.basin() == np.inf
    assert turing.changed("actual.delay", 4).basin() == 0
