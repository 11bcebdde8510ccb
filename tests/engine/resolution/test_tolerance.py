"""`tolerance`, against solutions that have no grid."""

import dataclasses
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from exact_values import EXACT
from layers import Layers
from plants import (
    FIRST,
    INITIAL,
    INTERVALS,
    PLAIN_ENDS,
    SMALL,
    design_distributed,
    gap,
    paper_loop,
    seeds,
)
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import rdcascade as rd

sys.path.insert(0, str(Path(__file__).parents[3]))
from bench.suite.cases import exact_frames, relative_error

N, D = "neumann", "dirichlet"


def assert_reached(run, exact, tolerance):
    error = relative_error(run.z[1:], exact)
    assert max(error, run.error_estimate) <= tolerance
    assert error <= 2 * run.error_estimate + 1e-11


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("actuators", [None, INTERVALS])
def test_the_papers_plant(actuators, tolerance):
    controller = design_distributed(FIRST, 9, actuators=actuators)
    run = rd.simulate(FIRST, controller, initial=INITIAL, t_end=1, tolerance=tolerance)
    assert_reached(run, exact_frames(controller, run.t[1:], run.x), tolerance)


@pytest.mark.parametrize("ends", PLAIN_ENDS)
def test_the_result_is_what_finer_grids_tend_to(ends, tmp_path):
    plant = dataclasses.replace(SMALL, left=ends[0], right=ends[1], actuated=2)
    loop = plant, design_distributed(plant, 2, actuators=[[0, 0.7], [1.1, 1.6]])
    options = {
        "initial": ["x < 0.77", "exp(-(30*x - 40)^2)"],
        "t_end": 1,
        "frames": 9,
        "points": 33,
    }
    options["actual"] = rd.Actual(diffusion=[1.1, 1.9])
    run = rd.simulate(*loop, tolerance=1e-8, out=tmp_path, **options)
    fine = rd.simulate(*loop, cells=2**15, dt=1e-5, **options)
    assert run._resolution["extrapolates"]
    assert max(gap(getattr(run, name), getattr(fine, name)) for name in ("z", "u", "norm")) < 1e-7
    assert np.array_equal(rd.Scenario.load(run.scenario).run().z, run.z)


@pytest.mark.parametrize("seed", seeds(4, 30))
def test_edges_and_saved_points_anywhere(seed):
    rng = np.random.default_rng(seed)
    starts = np.array([0.05, 1.1, 2.1]) + rng.uniform(0, 0.4, 3)
    controller = design_distributed(
        FIRST, 9, actuators=np.transpose([starts, starts + rng.uniform(0.05, 0.5, 3)])
    )
    options = {
        "frames": rng.integers(2, 30),
        "points": rng.integers(5, 700),
        "solver": ["grid", "auto"][seed % 4 > 0],
    }
    tolerance = 10 ** rng.uniform(-8, -5)
    run = rd.simulate(FIRST, controller, initial=INITIAL, t_end=0.3, tolerance=tolerance, **options)
    assert_reached(run, exact_frames(controller, run.t[1:], run.x), tolerance)


def test_round_off_on_the_grid_counts_as_error():
    controller, options = design_distributed(FIRST, 9), {"initial": INITIAL, "frames": 5}
    with warnings.catch_warnings(record=True) as caught:  # the rounding differs between machines
        warnings.simplefilter("always")
        run = rd.simulate(FIRST, controller, t_end=1, tolerance=1e-9, solver="grid", **options)
    error = relative_error(run.z[1:], exact_frames(controller, run.t[1:], run.x))
    assert error <= 2 * run.error_estimate < 2e-8
    assert len(caught) == (run.error_estimate > 1e-9)


def test_the_error_of_adaptive_steps_counts_over_many_periods():
    plant, start = rd.Plant([1, 1], np.zeros((2, 2)), 1, N, N), [2, 0]
    actual = rd.Actual(nonlinear=["z2", "(1 - z1^2)*z2 - z1"])
    options = {"initial": start, "t_end": 40, "frames": 41, "points": 2, "solver": "adaptive"}
    run = rd.simulate(plant, actual=actual, tolerance=1e-7, **options)
    exact = solve_ivp(
        lambda _, z: [z[1], (1 - z[0] ** 2) * z[1] - z[0]], (0, 40), start, "DOP853", run.t,
        rtol=1e-13, atol=1e-13,
    ).y.T  # fmt: skip
    assert gap(run.z[..., 0], exact) <= 2 * run.error_estimate <= 2e-7


def test_the_boundary_example():
    run = rd.simulate(
        *paper_loop("paper-boundary"), initial=INITIAL, t_end=1, frames=11, tolerance=1e-8
    )
    assert max(gap(run.u[round(10 * t)], u) for t, (u, _) in EXACT["paper-boundary"].items()) < 1e-8


def test_robin_ends_under_feedback():
    plant = dataclasses.replace(SMALL, left=[-1, 2], right=[1, 1])
    controller = rd.design_distributed(plant, 2, actuators=[[0.37, 0.91], [1.23, 1.9]])
    run = rd.simulate(plant, controller, initial=[1, "x"], t_end=0.5, frames=6, tolerance=1e-8)
    start = [
        quad(lambda x, n=n, p=p: x**p * plant.eigenfunctions(2, x)[n, 0], 0, 2)[0]
        for n, p in np.ndindex(2, 2)
    ]
    model = plant.to_scipy(2, controller)
    exact = [controller.D @ expm(t * (model.A + model.B @ controller.D)) @ start for t in run.t]
    assert max(map(gap, run.u, exact)) < 1e-8
    assert (run._resolution["extrapolates"], run._resolution["cells"] <= 4096) == (True, True)


def test_data_that_hardly_moves_is_still_interpolated_well():
    plant = rd.Plant(1e-9, 0, 1, N, N)
    run = rd.simulate(plant, initial="cos(9*pi*x)", t_end=1, frames=3, points=1000, tolerance=1e-8)
    exact = np.exp(-1e-9 * 81 * np.pi**2 * run.t[1:, None, None]) * np.cos(9 * np.pi * run.x)
    assert_reached(run, exact, 1e-8)


def test_a_nonlinear_plant_with_varying_coefficients():
    source = "exp(t)*cos(x)*(3 + 2*sin(x) - x) + (exp(t)*cos(x))^3 - z1^3"
    actual = rd.Actual(diffusion=["2 + sin(x)"], reaction=[["x"]], nonlinear=[source])
    run = rd.simulate(
        rd.Plant(1, 0, np.pi, N, N),
        initial="cos(x)",
        t_end=0.5,
        frames=6,
        actual=actual,
        tolerance=1e-8,
    )
    assert_reached(run, np.exp(run.t[1:, None, None]) * np.cos(run.x), 1e-8)


def test_a_fast_flow_gets_the_cells_to_be_extrapolated():
    ring = rd.Plant(0.005, 0, 1, "periodic", "periodic", velocity=1)
    run = rd.simulate(ring, initial="cos(6*pi*x)", t_end=1, frames=5, tolerance=1e-6)
    t = run.t[1:, None, None]
    assert_reached(run, np.exp(-0.18 * np.pi**2 * t) * np.cos(6 * np.pi * (run.x - t)), 1e-6)
    assert run._resolution["extrapolates"]


def test_rough_data_is_plainly_refined():
    layers = Layers(diffusion=([0.3719], [1.0, 0.1]), initial=([0.6173], [1.0, 3.0]))
    run = layers.simulate(t_end=0.2, frames=3, points=9, tolerance=2e-6)
    assert_reached(run, layers.exact(run.t[1:], run.x)[:, None], 2e-6)
    assert not run._resolution["extrapolates"]


def test_many_actuators():
    plant = dataclasses.replace(SMALL, length=100)
    loop, options = (
        (plant, rd.design_distributed(plant, 2)),
        {"initial": ["cos(x)", 1], "t_end": 1, "frames": 3},
    )
    run = rd.simulate(*loop, tolerance=1e-5, **options)
    coarse = rd.simulate(*loop, cells=2**10 * loop[1].modes, dt=2e-5, **options).z
    fine = rd.simulate(*loop, cells=2**11 * loop[1].modes, dt=1e-5, **options).z
    assert_reached(run, (4 * fine - coarse)[1:] / 3, 1e-5)


def test_a_missed_tolerance_says_what_was_reached(monkeypatch):
    monkeypatch.setattr("rdcascade.resolution.choice.TIGHT_SECONDS", 1e-3)
    monkeypatch.setattr("rdcascade.resolution.search.ATTEMPT_SECONDS", 1e-3)
    layers = Layers(diffusion=([0.3719], [1.0, 0.1]), initial=([0.6173], [1.0, 3.0]))
    with pytest.warns(rd.RdcascadeWarning, match=r"1e-09 was not reached: the error is about"):
        run = layers.simulate(t_end=0.2, frames=3, points=9, tolerance=1e-9)
    assert 1e-9 < relative_error(run.z[1:, 0], layers.exact(run.t[1:], run.x)) < run.error_estimate


def test_a_peak_between_frames_is_seen():
    loop, options = paper_loop("paper-distributed"), {"initial": INITIAL, "tolerance": 1e-5}
    sparse, dense = (
        rd.simulate(*loop, t_end=2, frames=3, **options),
        rd.simulate(*loop, t_end=0.4, **options),
    )
    assert sparse.peak_norm == pytest.approx(dense.total_norm.max(), rel=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cells": 64}, "cannot go with cells"),
        ({"dt": 0.1}, "cannot go with dt"),
        ({"tolerance": 1e-10}, "must lie from 1e-09"),
        ({"actual": rd.Actual(noise=0.1)}, "actual.noise"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(rd.InputError, match=f"tolerance: .*{words}"):
        rd.simulate(SMALL, initial=[1, 0], t_end=1, **{"tolerance": 1e-6} | options)


def test_a_run_that_diverges_keeps_its_frames():
    with pytest.raises(rd.SimulationError, match="finite") as caught:
        rd.simulate(rd.Plant(1, 100, 1, N, N), initial=1, t_end=10, frames=11, tolerance=1e-3)
    assert caught.value.result.z[:, 0, 0] == pytest.approx(np.exp(100 * np.arange(8.0)), rel=1e-3)


CHANGES = ["--set=simulation.cells=", "--set=simulation.dt=", "--set=simulation.tolerance=1e-6"]


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
def test_it_streams_resumes_and_repeats(cli, scenario, monkeypatch, batches, share):
    monkeypatch.setattr("rdcascade.resolution.search.ATTEMPT_SECONDS", 0)  # as if it were long
    flags = "--no-plots", *CHANGES, "--set=actual.sample_period=0.05"
    assert "extrapolated" in cli("run", scenario, "--out", "whole", *flags).out
    batches.places.clear()
    batches.interrupts = lambda march: march.share >= share
    assert cli("run", scenario, "--out", "cut", *flags).status == 130
    assert 0 < len(rd.load("cut").t) < 11
    assert cli("run", "--resume", "--out", "cut", "--no-plots").status == 0
    whole, resumed = rd.load("whole"), rd.load("cut")
    assert len(batches.places) == len(set(batches.places))  # it went on, and did not start again
    assert (
        np.array_equal(resumed.z, whole.z)
        and resumed.error_estimate == whole.error_estimate <= 1e-6
    )
    assert np.array_equal(rd.Scenario.load(whole.scenario).run().z, whole.z)


def test_a_sweep_varies_it(cli, scenario):
    done = cli(
        "sweep",
        scenario,
        "--out",
        "o",
        "--no-plots",
        *CHANGES,
        "--vary",
        "simulation.tolerance=1e-4,1e-7",
    )
    assert (done.status, rd.SweepResult.load("o").status.tolist()) == (0, ["decayed"] * 2)
