"""`Stepper`."""

import copy

import numpy as np
import pytest
from plants import SMALL, gap

import rdcascade as rd

READ = [{"at": 0.3}, {"state": 2, "over": [0.2, 1.9]}]
GAIN = np.array([[-3, 0.5]])
COMMON = {"initial": ["cos(pi*x/4)", "(2 - x)^2"], "cells": 100, "dt": 2e-3}


@pytest.mark.parametrize("actuators", ["boundary", [[0.2, 0.9]]])
@pytest.mark.parametrize(
    ("actual", "more"),
    [
        ({}, {}),
        ({"saturation": 2, "delay": 0.025, "noise": 0.1, "seed": 3}, {}),
        ({"nonlinear": ["-z1^3", 0]}, {"left_value": ["t > 0.1234", "t"]}),
        ({"nonlinear": ["-1e4*z1^3", 0]}, {}),
    ],
)
def test_it_gives_the_numbers_of_simulate(actuators, actual, more):
    stepper = rd.Stepper(
        SMALL,
        actuators=actuators,
        sensors=READ,
        period=0.01,
        actual=rd.Actual(**actual),
        **COMMON,
        **more,
    )
    y = stepper.y
    for _ in range(30):
        y = stepper.step(GAIN @ y)
    law = rd.linear_controller(SMALL, {"D": GAIN}, actuators=actuators, sensors=READ)
    expected = rd.simulate(
        SMALL,
        law,
        t_end=0.3,
        frames=31,
        points=101,
        actual=rd.Actual(sample_period=0.01, **actual),
        **COMMON,
        **more,
    )
    result, allowed = stepper.result(), 1e-3 if "1e4" in str(actual) else 1e-10
    for name in ("t", "z", "u", "y"):
        assert gap(getattr(result, name)[:-1], getattr(expected, name)[:-1]) < allowed
    assert gap(stepper.z[:, :-1], expected.z[-1, :, :-1]) < allowed and stepper.t == 0.3


@pytest.mark.parametrize("u", [[np.nan], [np.inf], [1, 2], [], "1", None, [1j], [[1], [2, 3]]])
def test_a_bad_input_changes_nothing(u):
    first, second = (
        rd.Stepper(SMALL, actuators="boundary", sensors=READ, period=0.01, **COMMON)
        for _ in range(2)
    )
    first.step(1), second.step(np.ones((1, 1)))
    with pytest.raises(rd.InputError, match="u: "):
        first.step(u)
    assert (first.t, first.z.tolist()) == (second.t, second.z.tolist())
    assert first.step(2).tolist() == second.step([2]).tolist()


def test_reset_and_a_long_history(tmp_path):
    stepper = rd.Stepper(
        SMALL, actuators=["1"], sensors=READ, period=2e-3, actual=rd.Actual(delay=0.01), **COMMON
    )
    first = [stepper.step(-3 * stepper.y[0]) for _ in range(9001)]
    stepper.result().save(tmp_path / "a.nc")
    result = rd.load(tmp_path / "a.nc")
    assert result.t == pytest.approx(2e-3 * np.r_[0:9001:4, 9001]) and result.outcome == "decayed"
    assert stepper.reset([1, 0]) == pytest.approx([1, 0]) and stepper.t == 0
    stepper.reset(COMMON["initial"])
    assert np.array_equal([stepper.step(-3 * stepper.y[0]) for _ in range(20)], first[:20])


@pytest.mark.parametrize(
    "actual", [{"delay": 0.015}, {"nonlinear": ["-1e4*z1^3", "t"], "noise": 0.1}]
)
def test_a_copy_goes_on_by_itself(actual):
    stepper = rd.Stepper(
        SMALL, actuators="boundary", sensors=READ, period=0.01, actual=rd.Actual(**actual), **COMMON
    )
    stepper.step(1)
    other, z = copy.deepcopy(stepper), stepper.z
    tried = [other.step(2) for _ in range(3)]
    assert np.array_equal(stepper.z, z) and np.array_equal(
        [stepper.step(2) for _ in range(3)], tried
    )


def test_divergence_is_an_error():
    stepper = rd.Stepper(
        rd.Plant(1, 100, 1, "neumann", "neumann"), actuators=["1"], initial=1, period=0.1, cells=8
    )
    with pytest.raises(rd.SimulationError, match=r"after t = 7"):
        for _ in range(100):
            stepper.step(0)
