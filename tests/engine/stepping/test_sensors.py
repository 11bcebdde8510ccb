"""Sensors, given laws and signals, on every solver."""

import numpy as np
import pytest
from lines import heat_loop
from plants import SMALL, gap, order

import rdcascade as rd

ROD = rd.Plant(1, 0.5, 1, "neumann", "neumann")
PI = {"A": [[0]], "B": [[1]], "C": [[-6]], "D": [[-4]]}
SOLVERS = ["grid", "eigenbasis", "adaptive"]
READ = [{"at": 0.3}, {"state": 2, "over": [0.21, 1.9]}, {"weight": "sin(x)"}, {"state": 2, "at": 0}]
DATA = ["cos(pi*x/4)", "cos(3*pi*x/4)"]


def test_readings_are_second_order_off_the_nodes():
    sensors = [{"at": 0.3137}, {"over": [0.1234, 0.77]}, {"weight": "x"}, {"at": 1}]
    law = rd.linear_controller(ROD, sensors=sensors)
    mean = np.diff(np.sin(np.pi * np.array([0.1234, 0.77])))[0] / np.pi / (0.77 - 0.1234)
    exact = np.array([np.cos(0.3137 * np.pi), mean, -2 / np.pi**2, -1]) * np.exp(
        0.05 - 0.1 * np.pi**2
    )
    errors = [
        rd.simulate(ROD, law, initial="cos(pi*x)", t_end=0.1, cells=n, dt=1e-6, frames=2).y[-1]
        - exact
        for n in (100, 200, 400)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("limit", [None, 1.2])
def test_a_driven_loop_matches_the_method_of_lines(solver, limit):
    x = np.linspace(0, 1, 41)
    law = rd.linear_controller(ROD, PI, actuators=["1 + x"], sensors={"at": 0.5})
    shape = 1 + x + np.r_[1, np.zeros(39), -1] / 120  # against the hat functions

    def error(t, z, xi):
        return z[20] - 0.5 * (t > 0.333) - 0.1 * t

    def command(t, z, xi):
        u = -4 * error(t, z, xi) - 6 * xi[0] + np.sin(9 * t) + 30 * (0.6 < t < 0.601)
        return shape * np.clip(u, -(limit or 1e9), limit or 1e9)

    result = rd.simulate(
        ROD,
        law,
        initial="cos(pi*x)",
        t_end=1,
        cells=40,
        dt=2e-4,
        frames=6,
        points=41,
        solver=solver,
        input="sin(9*t) + 30*(0.6 < t < 0.601)",
        setpoint="0.5*step(t - 0.333) + 0.1*t",
        actual=rd.Actual(saturation=limit),
    )
    expected = heat_loop(
        40, np.cos(np.pi * x), result.t, command, error, 1, q=0.5, breaks=[0.333, 0.601]
    )
    assert gap(result.z[:, 0], expected) < 2e-6
    assert gap(result.y[:, 0], expected[:, 20]) < 1e-5


@pytest.mark.parametrize("actuators", ["boundary", [[0.2, 0.9]]])
@pytest.mark.parametrize(
    "link",
    [
        {},
        {"sample_period": 0.03, "delay": 0.011, "noise": 0.01},
        {"delay": 0.02, "saturation": 0.4},
        {"noise": 0.01},
    ],
)
def test_the_solvers_agree(actuators, link):
    matrices = {"A": [[-2]], "B": [[1, 0, 2, 1]], "C": [[-1]], "D": [[-1, 0.5, -2, 0.3]]}
    law = rd.linear_controller(SMALL, matrices, actuators=actuators, sensors=READ)
    options = {
        "initial": DATA,
        "t_end": 0.5,
        "cells": 150,
        "dt": 5e-4,
        "frames": 6,
        "points": 51,
        "input": "step(t - 0.2137)",
        "setpoint": [0, "t", "t > 0.31", 0],
        "actual": rd.Actual(**link),
    }
    grid, modal, adaptive = (rd.simulate(SMALL, law, solver=name, **options) for name in SOLVERS)
    for name in ("z", "y", "u", "controller_state"):
        assert gap(getattr(modal, name), getattr(grid, name)) < 1e-9
        assert gap(getattr(adaptive, name), getattr(grid, name)) < 1e-3


@pytest.mark.parametrize("cells", [500, 5000])
def test_the_eigenbasis_takes_sensors_without_actuators(cells):
    law = rd.linear_controller(ROD, sensors={"at": 0.3})
    options = {"t_end": 0.1, "cells": cells, "dt": 1e-4, "solver": "eigenbasis"}
    run = rd.simulate(ROD, law, initial="cos(pi*x)", **options)
    assert gap(run.y[:, 0], np.cos(0.3 * np.pi) * np.exp((0.5 - np.pi**2) * run.t)) < 1e-5


SPINNING = rd.Plant([1, 0.01], [[0, 50], [-50, 0]], 2, "neumann", "neumann")
WALLED = rd.Plant([1, 300], [[2, 1e6], [1e-6, -3]], 2, "dirichlet", "dirichlet")


@pytest.mark.parametrize("plant", [SMALL, SPINNING, WALLED])
@pytest.mark.parametrize("actuators", ["boundary", [[0.3, 0.3001]]])
@pytest.mark.parametrize("more", [{}, {"times": [0, 1e-5, 0.01, 1]}])
def test_both_solvers_read_rough_data_alike(plant, actuators, more):
    sensors = [*READ, {"at": 1.9999}]
    law = rd.linear_controller(
        plant, {"D": [[-1, 0.5, -2, 0.3, -0.1]]}, actuators=actuators, sensors=sensors
    )
    rough = np.random.default_rng(1).normal(size=(2, 5001))
    options = {"initial": rough, "t_end": 1, "cells": 5000, "dt": 2e-3, "input": "t > 0.2137"}
    run, grid = (
        rd.simulate(plant, law, solver=s, **options, **more) for s in ("eigenbasis", "grid")
    )
    assert run.scenario["simulation"]["solver"] == "eigenbasis"
    for name in ("z", "y", "u"):
        assert gap(getattr(run, name), getattr(grid, name)) < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_delayed_signals_arrive_whole_and_on_time(solver):
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    law = rd.linear_controller(plant, {"D": -2}, actuators=["1"], sensors={"weight": "cos(pi*x)"})
    result = rd.simulate(
        plant,
        law,
        initial=0,
        t_end=1,
        cells=16,
        dt=0.01,
        frames=5,
        solver=solver,
        input="1000*(0.3 < t < 0.301)",
        setpoint="t > 0.5031",
        actual=rd.Actual(delay=0.123),
    )
    assert result.z[:, 0, 0] == pytest.approx([0, 0, 1, 1 + 2 * 0.1239, 1 + 2 * 0.3739], abs=1e-8)


def test_a_boundary_loop_with_sensors_is_second_order_in_time():
    law = rd.design_boundary(SMALL, 1, sensors=READ[:2])
    runs = [
        rd.simulate(
            SMALL, law, initial=DATA, t_end=0.5, cells=128, dt=dt, frames=3, input="sin(5*t)"
        ).y
        for dt in (2e-3, 1e-3, 5e-4)
    ]
    assert order(*runs) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("count", [60, pytest.param(300, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("limit", [None, 0.5])
def test_signals_reach_actuators_that_are_applied_by_transforms(count, limit):
    plant = rd.Plant(1, 2, count * 2, "neumann", "neumann")
    tiled = rd.design_distributed(plant, 0.3, modes=count)
    dense = rd.linear_controller(plant, {"D": tiled.D})
    options = {
        "initial": "cos(x/7)",
        "t_end": 0.2,
        "cells": 8 * count,
        "dt": 0.01,
        "frames": 21,
        "input": ["sin(t)", 0.3, "t > 0.033"] * (count // 3),
        "setpoint": [0.1, "t"] * (count // 2),
        "actual": rd.Actual(saturation=limit),
        "solver": "grid" if count > 256 else "auto",
    }
    assert (
        gap(rd.simulate(plant, tiled, **options).z, rd.simulate(plant, dense, **options).z) < 1e-9
    )


@pytest.mark.parametrize(
    ("options", "key", "words"),
    [
        ({"input": [1, 2]}, "input", "expected 1 entries, one for each input"),
        ({"setpoint": lambda t: t}, "setpoint", "compiled"),
        ({"input": "sqrt(t - 0.5)"}, "input", "not finite at t"),
        ({"input": "x"}, "input", "unknown name"),
        ({"left_value": 1, "solver": "eigenbasis"}, "solver", "end values"),
        ({"times": [0, 0.5, 0.4]}, "times", "must rise"),
        ({"times": [0, 2]}, "times", "t_end"),
        ({"times": [0, 1], "frames": 9}, "times", "frames"),
        ({"times": "lag"}, "times", "'log'"),
    ],
)
def test_refusals(options, key, words):
    law = rd.linear_controller(ROD, PI, actuators=["1"], sensors={"at": 0.5})
    with pytest.raises(rd.InputError, match=words) as caught:
        rd.simulate(ROD, law, initial=0, t_end=1, **options)
    assert caught.value.key == key


def test_an_input_needs_an_actuator():
    with pytest.raises(rd.InputError, match="linear_controller"):
        rd.simulate(ROD, initial=0, t_end=1, input=1)


def test_a_grid_too_coarse_for_an_observer_is_not_passed_in_silence():
    plant = rd.Plant(1, 45, 1, "dirichlet", "dirichlet")
    with pytest.warns(rd.RdcascadeWarning, match="fragile"):
        law = rd.design_boundary(plant, 1, sensors={"at": 0.3})
    with pytest.warns(rd.RdcascadeWarning) as caught:
        rd.simulate(plant, law, initial="sin(pi*x)", t_end=8, cells=9)
    assert [
        word in str(w.message) for word, w in zip(["too few", "too coarse"], caught, strict=True)
    ] == [True] * 2
