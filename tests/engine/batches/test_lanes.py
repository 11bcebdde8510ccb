"""Each case of a batch agrees with its own run."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import rdcascade as rd
from rdcascade.batches import prepared, step_together
from rdcascade.runner import Options, run_request
from rdcascade.stepping.lanes import Lane

BASE = {
    "parameters": {"a": 0.5},
    "plant": {
        "length": 2,
        "diffusion": [1, 2],
        "reaction": [[2, 1], [1, -3]],
        "left": "neumann",
        "right": "dirichlet",
    },
    "control": {"actuation": "distributed", "decay_rate": 2},
    "simulation": {
        "initial": ["cos(pi*x/4)", 0],
        "t_end": 8,
        "cells": 40,
        "dt": 0.01,
        "frames": 21,
        "points": 17,
    },
    "actual": {"nonlinear": ["-a*z1^3", "0.1*sin(t + x)*z1"]},
}
SENSED = {"control.sensors": [{"at": 0.3}, {"over": [1, 1.5]}]}
AT_THE_END = {"control.actuation": "boundary"}
LINEAR = {"actual.nonlinear": None}


def scenario(changes):
    found = rd.Scenario.load(BASE)
    for key, value in changes.items():
        found = found.changed(key, value)
    return found


def batched(scenarios):
    requests = [prepared(own._request()) for own in scenarios]
    assert all(isinstance(own.choice.finished.solver, Lane) for own in requests)
    step_together(requests)
    return requests


@pytest.mark.parametrize(
    ("shared", "key", "values"),
    [
        ({}, "actual.reaction[1,1]", [-20, 1.5, 2, 2.5]),  # which are damped at other times
        ({}, "actual.parameters.a", [0, 0.1, 1]),
        ({}, "control.decay_rate", [1.5, 2, 2.2]),
        ({}, "actual.saturation", [0.5, 2, 100]),
        ({}, "actual.delay", [0.02, 0.033]),
        ({"actual.noise": 0.01}, "actual.seed", [1, 2]),
        (LINEAR, "actual.sample_period", [0.02, 0.037, 0.1]),
        (
            SENSED | {"actual.sample_period": 0.031, "actual.noise": 0.01},
            "actual.delay",
            [0.01, 0.05],
        ),
        (AT_THE_END, "actual.diffusion[1]", [0.9, 1.1]),
        (
            AT_THE_END | SENSED | {"simulation.left_value": ["step(t - 3)", 0]},
            "actual.saturation",
            [3, 9],
        ),
        (
            SENSED
            | {
                "control.track": [1],
                "control.sample_period": 0.045,
                "control.delay": 0.06,
                "simulation.setpoint": [0.2, 0],
            },
            "actual.delay",
            [0.06, 0.07],
        ),
        (
            {
                "plant.left": [1, -0.5],
                "actual.diffusion": ["1 + x/4", 2],
                "actual.velocity": [0.3, 0],
            },
            "actual.capacity[1]",
            [1.1, 1.2],
        ),
        (
            {
                "plant.left": None,
                "plant.geometry": "sphere",
                "control.actuation": "none",
                "simulation.right_value": [1, "t"],
            },
            "parameters.a",
            [0.5, 1],
        ),
        (
            {"plant.nonlinear": ["1 - z1^2", 0], "actual.nonlinear": None, "control.about": 2},
            "actual.diffusion[2]",
            [2.05, 2.1],
        ),
        ({"simulation.times": "log"}, "actual.saturation", [1, 2]),
    ],
)
def test_to_round_off(shared, key, values, caplog):
    scenarios = [scenario(shared | {key: value}) for value in values]
    with caplog.at_level(logging.DEBUG, "rdcascade"):
        requests = batched(scenarios)
    assert caplog.messages.count("lanes") == 1
    for own, request in zip(scenarios, requests, strict=True):
        found = run_request(request, Options())
        alone = own.run()
        for name in ("z", "norm", "u", "y", "controller_state"):
            expected = getattr(alone, name)
            size = np.abs(expected).max(initial=0)
            np.testing.assert_allclose(getattr(found, name), expected, atol=1e-10 * size, rtol=0)
        assert found.total_norm == pytest.approx(alone.total_norm, rel=1e-7, abs=0)
        assert (found.peak_norm, found.peak_input) == pytest.approx(
            (alone.peak_norm, alone.peak_input)
        )


def test_a_case_does_not_depend_on_its_neighbours():
    scenarios = [
        scenario({"actual.sample_period": 0.05, "actual.reaction[1,1]": q}) for q in (2, -9, 40)
    ]
    scenarios.append(scenario({"actual.sample_period": 0.033}))
    together, alone = batched(scenarios)[0], batched(scenarios[:1])[0]
    assert np.array_equal(*(run_request(own, Options()).z for own in (together, alone)))


def test_cases_that_fail_or_turn_stiff_leave_the_rest_alone(in_process):
    chosen = scenario({"actual.nonlinear": ["a*z1^3*step(t - 0.2)", 0], "actual.delay": 0.02})
    values = {"actual.parameters.a": [-0.5, 30, -3000], "actual.saturation": [-1, 50]}
    table = rd.sweep(chosen, values, workers=1)
    assert table.status.tolist() == [
        "invalid",
        "decayed",
        "invalid",
        "diverged",
        "invalid",
        "decayed",
    ]
    for case in (1, 5):
        changed = chosen.changed("actual.parameters.a", table.values["actual.parameters.a"][case])
        alone = changed.changed("actual.saturation", 50).run()
        assert table.observed_rate[case] == pytest.approx(alone.observed_rate, rel=1e-6)
    assert alone.scenario["simulation"]["solver"] == "adaptive"


def test_independent_noise_is_repeatable_and_can_be_run_alone(in_process):
    chosen = scenario({"actual.noise": 0.01, "actual.sample_period": 0.05})
    vary = {"actual.saturation": [50] * 5}
    assert np.ptp(rd.sweep(chosen, vary).input_rms) == 0
    one, two = (rd.sweep(chosen, vary, independent_noise=True, workers=n) for n in (1, 2))
    assert len(set(one.input_rms)) == 5
    assert np.array_equal(one.input_rms, two.input_rms)
    assert set(rd.sweep(chosen, vary, independent_noise=True, seed=1).noise_seed).isdisjoint(
        one.noise_seed
    )
    alone = chosen.changed("actual.seed", one.noise_seed[3]).changed("actual.saturation", 50).run()
    assert alone.observed_rate == pytest.approx(one.observed_rate[3], rel=1e-8)


def test_figures_of_merit_and_the_users_own(in_process, tmp_path):
    """z = e^(−kt) under u = −k·z."""
    chosen = {
        "plant": {"length": 1, "diffusion": 1, "left": "neumann", "right": "neumann"},
        "control": {"actuators": ["1"], "sensors": [{"weight": 1}], "controller": {"D": -1}},
        "simulation": {"initial": 1, "t_end": 5, "cells": 8, "dt": 0.002, "frames": 501},
    }
    metrics = {"last / z": lambda result: result.z[-1, 0, 512], "broken": lambda result: 1 / 0}
    rd.sweep(chosen, {"control.controller.D": [-2, -0.5]}, metrics=metrics, out=tmp_path)
    table = rd.SweepResult.load(tmp_path)
    k = np.array([2, 0.5])
    rms = np.sqrt((1 - np.exp(-10 * k)) / (10 * k))
    assert table.tracking_rms == pytest.approx(rms, rel=1e-3)
    assert table.input_rms == pytest.approx(k * rms, rel=1e-3)
    assert table.settling_time == pytest.approx([np.log(50) / 2, np.inf], rel=1e-3)
    assert table.metrics["last / z"] == pytest.approx(np.exp(-5 * k), rel=1e-3)
    assert np.isnan(table.metrics["broken"]).all() and "ZeroDivision" in table.reason[0]
    with pytest.raises(rd.InputError, match="metrics"):
        rd.sweep(chosen, {"control.controller.D": [-2, -0.5]}, out=tmp_path, resume=True)


def test_the_share_that_holds_has_the_exact_interval(in_process, cli):
    from scipy.stats import binomtest

    vary = ["--vary", "actual.delay=uniform(0.5,2.5,12)", "--no-plots", "--out", "random"]
    done = cli(
        "sweep", "turing", "--set", "simulation.cells=100", "--set", "simulation.dt=0.1", *vary
    )
    table = rd.SweepResult.load("random")
    held = int((table.status == "decayed").sum())
    assert 0 < held < 12
    assert table.share_held == pytest.approx((held / 12, *binomtest(held, 12).proportion_ci()))
    assert f"{held / 12:.1%}; from" in done.out
    assert replace(table, status=table.status[:0], holds=table.holds[:0]).share_held[1:] == (0, 1)


def test_a_cycle_at_the_limits_does_not_hold(in_process):
    heaters = rd.Scenario.load("heaters").changed("simulation.cells", 32)
    table = rd.sweep(heaters.changed("simulation.dt", 2.5), {"actual.delay": [12, 110]})
    assert table.status.tolist() == ["settled", "settled"]
    assert (table.holds.tolist(), table.share_held[0]) == ([1, 0], 0.5)
