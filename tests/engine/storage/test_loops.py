"""Results with sensors, given laws, signals, general plants and uneven times."""

import numpy as np
import pytest
import xarray

import rdcascade as rd

QUICK = {
    "simulation.cells": 256,
    "simulation.dt": 2e-3,
    "simulation.t_end": 1,
    "simulation.frames": 21,
}
CASES = {
    "given": (
        "thermostat",
        {"simulation.setpoint": "t > 0.33", "actual.noise": 0.01, "actual.sample_period": 0.03},
    ),
    "eigenbasis": (
        "thermostat",
        {
            "simulation.solver": "eigenbasis",
            "simulation.times": "log",
            "control.sensors": {"weight": "x"},
        },
    ),
    "general": ("reactor", {"simulation.times": "log", "actual.velocity[1]": 1.1}),
    "stiff": (
        "thermostat",
        {"actual.nonlinear": ["-1e4*z1^3"], "simulation.initial": "1 + x", "actual.delay": 0.05},
    ),
    "tolerance": (
        "thermostat",
        {"simulation.cells": None, "simulation.dt": None, "simulation.tolerance": 1e-5},
    ),
    "ring": (
        "wall",
        {
            "plant.left": "periodic",
            "plant.right": "periodic",
            "simulation.left_value": None,
            "simulation.right_value": None,
        },
    ),
}


def scenario_of(name):
    source, changes = CASES[name]
    scenario = rd.Scenario.load(source)
    for key, value in (QUICK | changes).items():
        scenario = scenario.changed(key, value)
    return scenario


def same(a, b):
    return all(
        np.array_equal(getattr(a, name), getattr(b, name))
        for name in ("t", "z", "u", "y", "controller_state")
    )


@pytest.mark.parametrize("name", CASES)
def test_they_save_load_repeat_and_resume(name, cli, monkeypatch, batches):
    monkeypatch.setattr("rdcascade.resolution.search.ATTEMPT_SECONDS", 0)  # as if it were long
    whole = scenario_of(name).run()
    batches.interrupts = lambda march: march.frames_done >= 7
    with pytest.raises(KeyboardInterrupt):
        scenario_of(name).run(out="cut")
    assert (
        1 < len(rd.load("cut").t) < 21
        and cli("run", "--resume", "--out", "cut", "--no-plots").status == 0
    )
    stored = rd.load("cut")
    assert same(stored, whole)
    actual = rd.Actual(**stored.scenario.get("actual", {}))
    assert same(
        rd.simulate(
            stored.plant, stored.controller, actual=actual, **stored.scenario["simulation"]
        ),
        whole,
    )
    assert same(rd.Scenario.load(stored.scenario).run(), whole)
    with xarray.open_dataset("cut/result.nc", engine="netcdf4") as file:
        assert (file["y"].dims == ("t", "sensor")) if name != "ring" else "y" not in file


def test_a_sweep_moves_a_sensor():
    scenario = scenario_of("given").changed("simulation.setpoint", 1).changed("simulation.t_end", 6)
    table = rd.sweep(scenario, {"control.sensors[1].at": [0.1, 0.9, 3]}, workers=1)
    assert (
        table.status.tolist() == ["settled", "settled", "invalid"]
        and "outside the domain" in table.reason[2]
    )
    alone = scenario.changed("control.sensors[1].at", 0.9).run()
    assert table.peak_state[1] == pytest.approx(alone.peak_norm, rel=1e-11)  # it ran in a lane
    assert table.peak_state[1] > table.peak_state[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("control.sensors[2].at=1", "one of the 1 sensor"),
        ("control.sensors[1].att=1", "did you mean 'at'"),
        ("control.actuators.width=1", "not written as a table"),
        ("control.method=lqr", "cannot go with"),
        ("plant.left=300", "left_value"),
        ("simulation.setpoint=[1, 2]", "one for each reading"),
    ],
)
def test_mistakes_in_the_new_keys(cli, change, words):
    done = cli("run", "thermostat", "--set", change)
    assert done.status == 2 and words in done.err


def test_one_state_can_be_given_its_own_end_or_velocity():
    turing = (
        rd.Scenario.load("turing").changed("plant.velocity[2]", 3).changed("plant.left[2]", [1, 2])
    )
    assert (turing.plant.velocity.tolist(), turing.plant.left) == ([0, 3], ("neumann", (1, 2)))
    assert turing.changed("plant.left[2]", "neumann").plant.left == "neumann"
    assert turing.changed("simulation.right_value[1]", "t").tables["simulation"]["right_value"] == [
        "t",
        0,
    ]
