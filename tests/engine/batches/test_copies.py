"""Each copy of a stepper agrees with a stepper of its own."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import rdcascade as rd

PLANT = rd.Plant([1, 0.5], [[1, 1], [0.5, -2]], 1, "neumann", "dirichlet")
RIG = {
    "sensors": [{"at": 0.3}, {"over": [0.5, 0.9], "state": 2}],
    "period": 0.05,
    "cells": 24,
    "dt": 0.02,
}
START = ["cos(pi*x/2)", "0"]
ACTUALS = [
    rd.Actual(nonlinear=["-z1^3", 0], seed=7),
    rd.Actual(
        nonlinear=["-z1^3", 0], diffusion=[1.2, 0.5], saturation=[-0.2, 1], delay=0.08, seed=1
    ),
    rd.Actual(nonlinear=["-z1^3", 0], noise=0.1, delay=0.05, seed=2),
]


def stepper(actuators=((0.1, 0.4), (0.6, 0.8)), initial=START, **options):
    return rd.Stepper(PLANT, actuators=actuators, initial=initial, **RIG | options)


def drive(many, singles, periods, inputs):
    for u in np.random.default_rng(0).normal(size=(periods, len(singles), inputs)):
        expected = [single.step(own) for single, own in zip(singles, u, strict=True)]
        np.testing.assert_allclose(many.step(u), expected, atol=1e-11)
    np.testing.assert_allclose(many.z, [single.z for single in singles], atol=1e-11)
    assert many.t == pytest.approx([single.t for single in singles])


@pytest.mark.parametrize(
    ("options", "inputs", "shares_lanes"),
    [
        ({}, 2, True),
        ({"actuators": "boundary"}, 1, True),
        ({"right_value": [0.5, 0], "left_value": [0, 1]}, 2, True),
        ({"left_value": ["sin(t)", 0]}, 2, False),
    ],
)
def test_with_their_own_plants_and_resets(options, inputs, shares_lanes):
    many = stepper(copies=3, actual=ACTUALS, **options)
    singles = [stepper(actual=own, **options) for own in ACTUALS]
    assert (many._lanes is not None) == shares_lanes
    np.testing.assert_allclose(many.y, [single.y for single in singles], atol=1e-13)
    drive(many, singles, 7, inputs)
    many.reset(["1 - x^2", "1 - x"], seed=40, which=[False, True, True])
    for k in (1, 2):
        singles[k].reset(["1 - x^2", "1 - x"], seed=40 + k)
    drive(many, singles, 270, inputs)


def test_a_delayed_input_is_limited_before_it_is_averaged():
    actual = rd.Actual(saturation=1, delay=0.013)
    limited, within = stepper(actual=actual), stepper(actual=actual)
    for u in ([50, -3], [0, 0], [-9, 0.5]):
        assert limited.step(u) == pytest.approx(within.step(np.clip(u, -1, 1)), abs=1e-14)


def test_each_copy_has_its_own_data_and_noise():
    actual = rd.Actual(noise=0.1, seed=5)
    data = np.random.default_rng(1).normal(size=(20, 2, 25)) * (np.arange(25) < 24)
    many = stepper(copies=20, initial=data, actual=actual)
    singles = [stepper(initial=data[k], actual=replace(actual, seed=5 + k)) for k in range(20)]
    drive(many, singles, 3, 2)
    first = many.reset()
    assert np.array_equal(many.reset(), first)
    assert not (many.reset(seed=100) == first).any()
    many.reset(data[:2, :, ::2], which=[19, 3])
    assert many.z[[19, 3], :, ::2] == pytest.approx(data[:2, :, ::2])


@pytest.mark.parametrize("terms", ["z1^2", "z1^2 + 0*t"])
def test_a_copy_that_blows_up_leaves_the_rest_alone(terms):
    actual = rd.Actual(nonlinear=[terms, 0])
    many, single = stepper(copies=2, actual=actual, solver="grid"), stepper(actual=actual)
    with pytest.warns(rd.RdcascadeWarning) as caught:
        for _ in range(40):
            y = many.step([[1e3, 0], [0, 0]])
            expected = single.step([0, 0])
    assert any("copy 0 stopped being finite" in str(own.message) for own in caught)
    assert not np.isfinite(y[0]).any() and y[1] == pytest.approx(expected)
    many.step(y)
    many.reset(which=0)
    assert np.isfinite(many.step(np.zeros((2, 2)))).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"left_value": ["step(t - 0.2)", 0]}, {"copies": 2}, {"copies": 2, "solver": "adaptive"}],
)
def test_pickles_and_copies_go_on_alike(options):
    own = stepper(actual=ACTUALS[2], **options)
    u = np.ones((2, 2) if "copies" in options else 2)
    own.step(u)
    others = [pickle.loads(pickle.dumps(own)), copy.deepcopy(own), copy.copy(own)]
    for _ in range(5):
        expected = own.step(u)
        assert all(np.array_equal(other.step(u), expected) for other in others)


def test_a_pickle_opens_in_another_process(tmp_path):
    many = stepper(copies=3, actual=ACTUALS)
    (tmp_path / "saved").write_bytes(pickle.dumps(many))
    code = "import pickle; print(pickle.load(open('saved', 'rb')).step([[1, 1]] * 3).tolist())"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == str(many.step([[1, 1]] * 3).tolist()), done.stderr


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda many: many.step([1, 1]), "u"),
        (lambda many: many.step([[1, 1], [1, np.nan]]), "u"),
        (lambda many: many.reset(which=[2]), "which"),
        (lambda many: many.reset(np.zeros((3, 2, 5))), "initial"),
        (lambda many: many.reset(seed=-1), "seed"),
        (lambda many: many.result(), "copies"),
        (lambda many: stepper(copies=2, actual=ACTUALS), "actual"),
        (lambda many: stepper(copies=0), "copies"),
        (lambda many: stepper().reset(which=0), "which"),
    ],
)
def test_refusals_change_nothing(call, key):
    many = stepper(copies=2)
    before = many.step(np.ones((2, 2)))
    with pytest.raises(rd.InputError) as caught:
        call(many)
    assert caught.value.key == key
    assert np.array_equal(many.y, before)


def test_data_takes_the_parameters_of_its_own_copy():
    plant = rd.Plant("a", 0, 1, "neumann", "neumann", parameters={"a": 1})
    actual = [rd.Actual(parameters={"a": a}) for a in (2, 3)]
    many = rd.Stepper(
        plant, actuators=["1"], sensors={"at": 0}, initial="a", period=0.1, actual=actual, copies=2
    )
    assert many.y[:, 0] == pytest.approx([2, 3])
    assert many.reset("2*a")[:, 0] == pytest.approx([4, 6])
