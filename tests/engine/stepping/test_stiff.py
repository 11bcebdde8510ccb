"""Stiff nonlinear terms."""

import re

import numpy as np
import pytest
from lines import heat_loop
from plants import SMALL, gap

import rdcascade as rd

STILL = rd.Plant(1, 0, 1, "neumann", "neumann")
BINDING = "(1e6*z1*z2 - 1e4*z3)"


def solver_of(result):
    return result.scenario["simulation"]["solver"]


def test_fast_binding_keeps_its_masses_and_reaches_equilibrium():
    plant = rd.Plant([1, 0.1, 0.01], np.zeros((3, 3)), 1, "neumann", "neumann")
    actual = rd.Actual(nonlinear=["-" + BINDING, "-" + BINDING, BINDING])
    result = rd.simulate(plant, initial=["1 + cos(pi*x)", 1, 0], t_end=1, cells=512, actual=actual)
    masses = np.trapezoid(result.z, result.x)
    assert masses[:, :2] + masses[:, 2:] == pytest.approx(1, abs=1e-9)
    assert gap(100 * result.z[-1, 0] * result.z[-1, 1], result.z[-1, 2]) < 1e-3
    assert solver_of(result) == "adaptive"


def test_a_stiff_loop_matches_the_method_of_lines_as_dt_shrinks():
    law = rd.linear_controller(
        STILL, {"B": 1, "C": -300, "D": -20}, actuators=["1"], sensors={"at": 0.25}
    )
    x, actual = np.linspace(0, 1, 33), rd.Actual(nonlinear=["-1e5*(z1^3 + z1 - sin(5*t + x))"])
    expected = heat_loop(
        32, np.cos(np.pi * x), np.linspace(0, 1, 3),
        lambda t, z, xi: -1e5 * (z**3 + z - np.sin(5 * t + x)) - 20 * z[8] - 300 * xi[0],
        lambda t, z, xi: z[8], 1,
    )  # fmt: skip
    for dt in (1e-2, 1e-3, 1e-4):
        result = rd.simulate(
            STILL,
            law,
            initial="cos(pi*x)",
            t_end=1,
            cells=32,
            points=33,
            dt=dt,
            frames=3,
            actual=actual,
        )
        assert gap(result.z[:, 0], expected) < 30 * dt**2


@pytest.mark.parametrize("options", [{}, {"cells": 32, "dt": 1e-3}], ids=["defaults", "given"])
def test_terms_that_turn_stiff_later_start_the_run_again(options, tmp_path):
    actual = rd.Actual(nonlinear=["2e4*z1^2*(1 - z1)"])  # a flame, which lights at t = 0.5
    result = rd.simulate(STILL, initial=1e-4, t_end=1, actual=actual, out=tmp_path, **options)
    assert solver_of(rd.load(tmp_path)) == "adaptive" and result.z[-1] == pytest.approx(1, abs=1e-7)
    early = result.z[50, 0, 0]
    assert 1e4 - 1 / early + np.log(9999 * early / (1 - early)) == pytest.approx(5000, rel=1e-5)


def test_mild_terms_stay_explicit():
    assert (
        solver_of(rd.simulate(STILL, initial=1, t_end=1, actual=rd.Actual(nonlinear=["-z1^3"])))
        == "grid"
    )


def test_a_long_mild_run_adapts_unless_its_steps_or_solver_are_given():
    plant = rd.Plant([1, 1], np.zeros((2, 2)), 1, "neumann", "neumann")
    options = {"initial": [3, 1], "t_end": 60, "cells": 256, "frames": 21}
    options["actual"] = rd.Actual(nonlinear=["z1*(1 - z2)", "z2*(z1 - 1)"])
    runs = [
        rd.simulate(plant, **options, **more) for more in ({}, {"dt": 5e-4}, {"solver": "grid"})
    ]
    assert list(map(solver_of, runs)) == ["adaptive", "grid", "grid"]
    for run in runs:  # predators and prey keep this sum
        assert (run.z - np.log(run.z)).sum(axis=1) == pytest.approx(4 - np.log(3), rel=1e-4)


@pytest.mark.parametrize(("term", "time"), [("z1^2", 1), ("exp(z1)", np.exp(-1))])
def test_a_blow_up_is_reported_with_its_time(term, time):
    with pytest.raises(rd.SimulationError, match="blows up") as caught:
        rd.simulate(STILL, initial=1, t_end=2.1, actual=rd.Actual(nonlinear=[term]))
    assert float(re.search(r"t = ([\d.]+)", str(caught.value))[1]) == pytest.approx(time, rel=1e-5)
    assert (
        caught.value.result.status == "diverged" and time - 0.011 < caught.value.result.t[-1] < time
    )


def test_the_published_collapse_of_a_bump():
    plant, actual = (
        rd.Plant(1, -2, 32, "dirichlet", "dirichlet"),
        rd.Actual(nonlinear=["3*z1^2 - z1^3"]),
    )
    options = {
        "initial": "3*exp(-(x - 16)^2/6)",
        "points": 3,
        "actual": actual,
        "solver": "adaptive",
    }
    middle = rd.simulate(plant, times=[0, 55.927, 55.929], tolerance=1e-5, **options).z[:, 0, 1]
    assert middle[1] > 1 > middle[2]


def test_five_states_and_a_modal_law():
    plant = rd.Plant(
        np.arange(1, 6), np.eye(5, k=-1) * 3 - np.diag([-2, 1, 1, 1, 1]), 2, "neumann", [1, 1]
    )
    law, actual = (
        rd.design_distributed(plant, 0.5),
        rd.Actual(nonlinear=["-z1^3", "z1*z3", 0, 0, 0]),
    )
    runs = [
        rd.simulate(
            plant,
            law,
            initial=["cos(x)"] * 5,
            t_end=1,
            cells=64,
            dt=1e-4,
            frames=3,
            actual=actual,
            solver=name,
        )
        for name in ("grid", "adaptive")
    ]
    assert gap(runs[1].z, runs[0].z) < 1e-6 and gap(runs[1].u, runs[0].u) < 1e-6


def test_terms_that_switch_are_refused_by_name():
    with pytest.raises(rd.InputError, match="jump as the state changes"):
        rd.simulate(
            SMALL,
            initial=[1, 1],
            t_end=1,
            solver="adaptive",
            actual=rd.Actual(nonlinear=["sign(z2)", 0]),
        )


def test_a_long_decay_has_no_false_floor_and_round_off_does_not_stall_it():
    plant, options = (
        rd.Plant(1, -50, 1, "neumann", "neumann"),
        {"t_end": 2, "frames": 5, "solver": "adaptive"},
    )
    result = rd.simulate(plant, initial=1, **options)
    assert result.z[:, 0, 0] / np.exp(-50 * result.t) == pytest.approx(1, rel=1e-3)
    noisy = rd.simulate(
        plant,
        initial=1,
        cells=16,
        dt=1e-3,
        actual=rd.Actual(nonlinear=["exp(z1) - 1 - z1"]),
        **options,
    )
    assert noisy.total_norm[-1] < 1e-15


@pytest.mark.parametrize(
    ("term", "words"),
    [("-sqrt(z1)", r"undefined at t = (1\.99|2).*sqrt\(max"), ("z1^2", r"t = (0\.99|1).*blows up")],
)
def test_an_undefined_term_is_told_from_a_blow_up(term, words):
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    with pytest.raises(rd.SimulationError, match=words):
        rd.simulate(plant, initial=1, t_end=3, actual=rd.Actual(nonlinear=term))
