"""A run with no cells and dt checks its own error over its whole time."""

import re

import numpy as np
import pytest
from plants import SMALL, gap, paper_loop, seeds
from random_loops import random_loop, reference, run_error

import rdcascade as rd

N, D = "neumann", "dirichlet"
FISHER = rd.Plant(1e-6, 1, 1, D, N)
PIPE = rd.Plant(1e-4, 0, 1, N, [1, 1e-4], velocity=-1)
ROD = rd.Plant(1, 0, 1, D, D)


@pytest.mark.parametrize("seed", seeds(3, 120))
def test_the_true_error_is_within_three_times_the_estimate(seed):
    loop = random_loop(seed + 34)  # the first few of these have quick references
    run = loop.simulate()
    # At a Dirichlet input, a frame shows the input from then on, and the reference that before.
    error = run_error(run.z[..., :-1], reference(loop, run.x)[..., :-1])
    assert error <= 3 * run.error_estimate + 1e-7 and run.error_estimate <= 1e-4


@pytest.mark.parametrize(
    ("start", "options", "period", "squared_norm"),
    [
        (20, {"times": "log", "frames": 1001}, 0, 0.1493),
        (50, {"times": np.linspace(0, 100, 1001)}, 0, 0.0900),
        (50, {}, 1e-4, 0.0900),
    ],
)
def test_a_front_that_starts_late(start, options, period, squared_norm):
    actual = rd.Actual(nonlinear=["-z1^2"], sample_period=period)
    run = rd.simulate(
        FISHER, initial=0, left_value=f"step(t - {start})", t_end=100, actual=actual, **options
    )
    assert run.norm[-1, 0] ** 2 == pytest.approx(squared_norm, abs=1e-4)


def test_a_run_that_is_short_of_time_names_a_setting_that_would_do(monkeypatch):
    options = {"initial": 0, "left_value": "step(t - 50)", "t_end": 100, "frames": 11}
    options["actual"] = rd.Actual(nonlinear=["-z1^2"])
    with monkeypatch.context() as patch, pytest.warns(rd.RdcascadeWarning) as caught:
        patch.setattr("rdcascade.resolution.choice.USUAL_SECONDS", 0.02)
        patch.setattr("rdcascade.resolution.search.ATTEMPT_SECONDS", 0.02)
        rd.simulate(FISHER, **options)
    cells, dt = re.search(r"cells = (\d+) and dt = (\S+) would do", str(caught[0].message)).groups()
    run = rd.simulate(FISHER, cells=int(cells), dt=float(dt), tolerance=1e-4, **options)
    assert run.norm[-1, 0] ** 2 == pytest.approx(0.0900, abs=1e-4)


@pytest.mark.parametrize(("waves", "tolerance"), [(256, 1e-6), (512, None), (1000, None)])
@pytest.mark.parametrize("as_function", [False, True])
def test_data_that_nested_meshes_lose_alike(waves, tolerance, as_function):
    def data(x):
        return np.sin(np.pi * x) + np.sin(waves * np.pi * x)

    initial = data if as_function else f"sin(pi*x) + sin({waves}*pi*x)"
    run = rd.simulate(
        rd.Plant(1e-7, 0, 1, D, D), initial=initial, t_end=1, frames=5, tolerance=tolerance
    )
    exact = np.hypot(*np.exp(-1e-7 * (np.pi * np.array([1, waves])) ** 2)) / 2**0.5
    assert run.norm[-1, 0] == pytest.approx(exact, rel=tolerance or 1e-4)


def test_diffusion_that_is_finer_than_the_mesh():
    plant = rd.Plant("1 + 0.8*cos(2048*pi*x)", 0, 1, D, D)
    run = rd.simulate(plant, initial="sin(pi*x)", t_end=1, frames=11)
    assert run.observed_rate == pytest.approx(0.6 * np.pi**2, rel=1e-4)


def test_a_reaction_that_is_finer_than_the_mesh():
    plant = rd.Plant(1e-12, "cos(2048*pi*x)", 1, N, N)
    run = rd.simulate(plant, initial=1, t_end=1, frames=3)
    assert run.norm[-1, 0] ** 2 == pytest.approx(np.i0(2), rel=2e-4)


@pytest.mark.parametrize(
    "options", [{"times": [0, 1e-6, 1e-3, 1], "tolerance": 1e-5}, {"frames": 4001, "t_end": 0.02}]
)
def test_frames_just_after_a_jump_in_the_data(options):
    run, k = rd.simulate(ROD, initial=1, **options), np.pi * np.arange(1, 4000, 2)
    exact = (np.exp(-np.outer(run.t[:30], k**2)) * 4 / k) @ np.sin(np.outer(k, run.x))
    error = run_error(run.z[:30], exact[:, None])
    assert error <= min(options.get("tolerance", 1e-4), 3 * run.error_estimate)


def pulse_through_the_pipe(**options):
    pipe = rd.Stepper(
        PIPE, actuators="boundary", sensors={"at": 0}, initial=0, period=0.01, **options
    )
    return max(pipe.step(float(k < 5))[0] for k in range(110))


def test_a_stepper_resolves_its_flow():
    assert pulse_through_the_pipe() == pytest.approx(0.9045, abs=1e-3)


def test_given_cells_that_smear_a_flow_are_named():
    with pytest.warns(rd.RdcascadeWarning, match=r"500 cells smear .* cells = 65536 would do"):
        assert pulse_through_the_pipe(cells=500) < 0.5
    with pytest.warns(rd.RdcascadeWarning, match=r"500 cells smear .* cells = 65536 would do"):
        rd.simulate(PIPE, initial=0, right_value="t < 0.05", t_end=1.2, cells=500, dt=1e-3)


def test_a_flow_that_stays_uniform_needs_no_such_warning():
    plant = rd.Plant(1e-4, -1, 1, N, N, velocity=1)
    run = rd.simulate(plant, initial=1, t_end=1, cells=100, dt=1e-3)
    assert gap(run.z[-1], np.exp(-1)) < 1e-6


@pytest.mark.parametrize("given", [{}, {"cells": 65536}, {"dt": 1e-3}])
def test_a_dead_pole_does_not_set_the_step(given):
    run = rd.simulate(rd.Plant(1, -1e6, 1, N, N), initial=0, left_value=-1, t_end=1, **given)
    assert gap(run.z[1:, 0], 1e-3 * np.exp(-1e3 * run.x)) < 1e-4
    assert run.scenario["simulation"]["dt"] > 1e-4


def test_a_given_dt_that_is_shortened_gets_a_note(caplog):
    plant = rd.Plant(1, 12, 1, N, D, velocity="-2/(x + 1e-4)")
    run = rd.simulate(plant, initial="1 - x^2", t_end=1e-3, frames=2, cells=400, dt=1e-3)
    assert f"dt is shortened to {run.scenario['simulation']['dt']:.3g}" in caplog.text


def test_a_reactor_in_physical_variables_takes_few_cells():
    rate = "0.17*z2*exp(25 - 25/z1)"
    plant = rd.Plant([0.2, 0.2], [[-2.5, 0], [0, 0]], 1, [1, -0.2], N, velocity=[1, 1])
    options = {"initial": [1, 1], "left_value": [1, 1], "t_end": 20}
    options["actual"] = rd.Actual(nonlinear=[f"0.5*{rate} + 2.5", f"-{rate}"])
    run = rd.simulate(plant, **options)
    fine = rd.simulate(plant, cells=2048, dt=1e-4, solver="adaptive", **options)
    assert run.scenario["simulation"]["cells"] <= 512 and run_error(run.z, fine.z) < 1e-4


def test_the_rate_of_a_long_decay_stays_right_far_below_the_floor():
    plant, controller = paper_loop("paper-distributed")
    run = rd.simulate(plant, controller, initial=["cos(x/2)"] * 3, t_end=100)
    assert run.observed_rate == pytest.approx(9.5, rel=2e-3) and run.total_norm[-1] < 1e-290


DATA = {
    "formulas": ["cos(x)", "x < 1"],
    "function": lambda x: [np.cos(x), x],
    "rough function": lambda x: [np.cos(x), 1.0 * (x < 0.77)],
    "samples": np.random.default_rng(0).normal(size=(2, 37)),
}


@pytest.mark.parametrize("data", DATA)
def test_what_it_records_repeats_it(data, tmp_path):
    controller = rd.design_distributed(SMALL, 2, actuators=[[0.3, 0.9]])
    rd.simulate(SMALL, controller, initial=DATA[data], t_end=1, frames=21, out=tmp_path)
    old = rd.load(tmp_path)
    settings = old.scenario["simulation"]
    assert settings["tolerance"] == 1e-4 and {"cells", "dt", "solver"} < settings.keys()
    new = rd.simulate(old.plant, old.controller, **settings | {"initial": old.initial})
    first = data == "rough function"  # whose frame 0 is the function itself, which no table is
    assert np.array_equal(new.z[first:], old.z[first:]) and np.array_equal(new.u, old.u)


def test_a_table_is_joined_by_straight_lines():
    x = np.linspace(0, 1, 33)
    run = rd.simulate(ROD, initial=np.sin(np.pi * x)[None], t_end=0.1, frames=3)
    amplitude = np.sinc(1 / 64) ** 2 * np.exp(-0.1 * np.pi**2)
    assert gap(run.z[-1, 0], amplitude * np.sin(np.pi * run.x)) < 1e-5


def test_the_summary_says_how_the_run_was_checked(cli, scenario, monkeypatch):
    free = "run", scenario, "--no-plots", "--set=simulation.cells=", "--set=simulation.dt="
    assert re.search(r"error estimate +\d\.\de-\d\d", cli(*free).out)
    assert "not checked, since cells or dt is given" in cli(*free[:3]).out
    assert "not checked: noise with no sample_period" in cli(*free, "--set=actual.noise=0.1").out
    monkeypatch.setattr("rdcascade.resolution.choice.USUAL_SECONDS", 1e-6)
    assert "not checked: it is too large" in cli(*free).out


def test_verify_sharpens_the_estimate():
    run = rd.simulate(ROD, initial="sin(pi*x)", t_end=1, verify=True)
    exact = np.exp(-(np.pi**2) * run.t)[:, None, None] * np.sin(np.pi * run.x)
    assert 0.5 < run.error_estimate / run_error(run.z, exact) < 2


@pytest.mark.parametrize("given", [{}, {"cells": 64, "dt": 0.01}])
def test_a_named_solver_runs_or_the_run_says_why_not(given, caplog):
    options = {"initial": 1, "t_end": 1, "frames": 11, "solver": "grid"} | given
    plant = rd.Plant(1, 0, 1, N, N)
    mild, stiff = (
        rd.simulate(plant, actual=rd.Actual(nonlinear=[f"{rate}*(2 - z1)"]), **options)
        for rate in (1, 1e9)
    )
    solvers = [run.scenario["simulation"]["solver"] for run in (mild, stiff)]
    assert solvers == ["grid", "adaptive"] and gap(stiff.z[1:], 2) < 1e-6
    assert "adaptive runs in place of grid, since the nonlinear terms" in caplog.text


def test_given_cells_alone_follow_a_fast_signal():
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    actual = rd.Actual(nonlinear="400*pi*cos(400*pi*t)")
    run = rd.simulate(plant, initial=2, t_end=1.00125, cells=8, frames=2, actual=actual)
    assert run.z[-1] == pytest.approx(3, rel=1e-4)


def test_a_stepper_meets_a_jump_long_after_its_start():
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    actual = rd.Actual(nonlinear="step(t - 5000.3)")
    stepper = rd.Stepper(
        plant, initial=0, period=1, actuators=["1"], sensors={"at": 0.5}, actual=actual
    )
    for _ in range(5002):
        y = stepper.step([0])
    assert y[0] == pytest.approx(1.7, rel=1e-6)
