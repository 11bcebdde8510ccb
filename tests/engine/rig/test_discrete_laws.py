"""Discrete laws in runs, in files, and in C."""

import ctypes
import json
import shutil
import subprocess

import control
import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

import rdcascade as rd

ROD = rd.Plant(0.5, -1, 1, "neumann", "neumann")
RIG = {"actuators": [[0, 0.2]], "sensors": {"at": 0.8}}
PI = {"A": 1, "B": 0.05, "C": -12, "D": -10}
GRID = {"cells": 64, "dt": 0.01}


def test_a_digital_pi_comes_in_with_its_period(tmp_path):
    savemat(tmp_path / "law.mat", PI | {"Ts": 0.05})
    parts = [[[value]] for value in PI.values()]
    laws = [
        PI | {"dt": 0.05},
        PI | {"Ts": 0.05},
        tmp_path / "law.mat",
        control.ss(*parts, 0.05),
        control.tf(control.ss(*parts, 0.05)),
        signal.StateSpace(*parts, dt=0.05),
    ]
    for given in laws:
        law = rd.linear_controller(ROD, given, **RIG)
        assert (law.dt, round(law.computed_rate, 2)) == (0.05, 1.78)
    assert (law.to_control().dt, law.to_scipy().dt) == (0.05, 0.05)
    assert rd.linear_controller(ROD, control.ss(*parts, True), sample_period=0.05, **RIG).dt == 0.05


@pytest.mark.parametrize(
    ("law", "options", "words"),
    [
        (control.ss(1, 1, 1, 1, True), {}, "give sample_period"),
        (PI, {"sample_period": 0.05}, "has no dt"),
        (PI, {"delay": 0.05}, "actual.delay"),
        (PI | {"dt": 0.05}, {"sample_period": 0.1}, "actual.sample_period"),
        (PI | {"dt": -2}, {}, "expected a period"),
        (PI | {"dt": 1, "Ts": 2}, {}, "a second time"),
        (PI | {"antiwindup": [[1, 2], [3, 4]]}, {}, "antiwindup to be 1×1"),
    ],
)
def test_a_doubtful_period_is_refused(law, options, words):
    with pytest.raises(rd.InputError, match=words):
        rd.linear_controller(ROD, law, **RIG, **options)


@pytest.mark.parametrize("solver", ["grid", "eigenbasis", "adaptive"])
@pytest.mark.parametrize("delay", [0, 0.07])
def test_a_run_follows_the_written_recurrence(solver, delay):
    """The mean of this rod is an integrator, so the whole loop can be written down."""
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    given = {"A": 1, "B": 0.1, "C": -4, "D": -3, "dt": 0.1, "antiwindup": -0.2}
    rig = {"actuators": ["1"], "sensors": {"weight": 1}, "delay": delay, "saturation": [-0.5, 1]}
    law = rd.linear_controller(plant, given, **rig)
    result = rd.simulate(
        plant, law, initial=0, t_end=4, frames=41, setpoint=1, input=0.3, solver=solver,
        cells=16, dt=0.01,
    )  # fmt: skip
    z = xi = last = 0.0
    for y, state in zip(result.y[:, 0], result.controller_state[:, 0], strict=True):
        assert (y, state) == pytest.approx((z, xi), abs=1e-7)
        u = -4 * xi - 3 * (z - 1) + 0.3
        v = np.clip(u, -0.5, 1)
        xi += 0.1 * (z - 1) - 0.2 * (v - u)
        z += delay * last + (0.1 - delay) * v
        last = v


def test_the_actual_loop_takes_the_rig_of_the_design_unless_it_has_its_own(tmp_path):
    law = rd.design_distributed(
        ROD, 1.5, track=1, sample_period=0.05, delay=0.12, saturation=[0, 8], **RIG
    )
    options = {"initial": 0, "t_end": 8, "setpoint": 1} | GRID
    own = rd.simulate(ROD, law, **options)
    assert "actual" not in own.scenario
    assert (own.u[own.t < 0.12] == 0).all()
    assert (own.u.min(), own.u.max()) == (0, 8)
    rd.simulate(ROD, law, actual=rd.Actual(delay=0), out=tmp_path, **options)
    prompt = rd.load(tmp_path)
    assert prompt.scenario["actual"] == {"delay": 0}
    assert prompt.u[0, 0] > 0
    assert prompt.controller.certified_rate == law.certified_rate
    again = rd.simulate(ROD, prompt.controller, **options)
    assert np.array_equal(again.z, own.z)
    assert rd.Scenario.load(own.scenario).run().z == pytest.approx(own.z, abs=1e-9)
    with pytest.raises(rd.InputError, match="the law is discrete"):
        rd.simulate(ROD, law, actual=rd.Actual(sample_period=0), **options)


@pytest.mark.parametrize("solver", ["grid", "adaptive"])
def test_a_stopped_run_goes_on_to_the_same_numbers(solver):
    from rdcascade.resolution.choice import choose
    from rdcascade.run.problem import Problem
    from rdcascade.run.settings import Settings
    from rdcascade.space.discretisation import Discretisation
    from rdcascade.stepping.march import March

    law = rd.design_distributed(ROD, 1.5, track=1, sample_period=0.07, delay=0.12, **RIG)
    problem = Problem.read(ROD, law, 0, None, {"setpoint": 1, "input": "sin(t)"})
    plan = choose(problem, Settings.read(1, t_end=2, frames=11, solver=solver, **GRID)).plan
    first, second = (March(Discretisation(problem, plan)) for _ in "12")
    while first.frames_done < 5:
        first.take(5)
    second.restore({name: own.copy() for name, own in first.memory().items()}, 5)
    assert np.array_equal(*([own.frames.z for own in run][-1] for run in (first, second)))


def test_margins_agree_with_runs_to_either_side():
    plant = rd.Plant(1, 10, 1, "dirichlet", "neumann")
    law = rd.design_boundary(plant, 1, sensors={"at": 0.5}, sample_period=0.03, delay=0.1)
    report = rd.analyse(plant, law)
    edges = {
        "delay": (report.delay_floor, report.delay_margin),
        "sample_period": (report.sample_floor, report.sample_margin),
    }

    def rate(**actual):
        options = {"initial": "x", "t_end": 30, "cells": 128, "dt": 1e-3}
        return rd.simulate(plant, law, actual=rd.Actual(**actual), **options).observed_rate

    for key, (low, high) in edges.items():
        assert rate(**{key: 0.95 * low}) < 0 < rate(**{key: 1.05 * low})
        assert rate(**{key: 1.05 * high}) < 0 < rate(**{key: 0.95 * high})
    for factor in report.gain_margin:
        rates = []
        for share in (0.99, 1.01):
            scaled = {
                "A": law.A,
                "B": share * factor * law.B,
                "C": law.C,
                "D": share * factor * law.D,
            }
            rig = {"actuators": "boundary", "sensors": {"at": 0.5}, "delay": 0.1}
            rates.append(rd.linear_controller(plant, scaled | {"dt": 0.03}, **rig).computed_rate)
        assert rates[0] * rates[1] < 0
    assert report.unfed is None
    assert len(report.plot()) == 5


@pytest.mark.parametrize("timing", [{}, {"sample_period": 0.05, "delay": 0.03}])
def test_the_rms_under_noise_is_that_of_a_long_run(timing):
    law = rd.design_distributed(ROD, 2, **RIG, **timing)
    actual = rd.Actual(noise=0.1, sample_period=0.05)
    report = rd.analyse(ROD, law, actual=actual)
    result = rd.simulate(
        ROD,
        law,
        initial=0,
        t_end=3000.7,
        frames=20001,
        points=2,
        cells=32,
        dt=0.0125,
        actual=actual,
    )
    assert np.sqrt(np.mean(result.u**2)) == pytest.approx(report.input_rms, rel=0.04)
    assert np.sqrt(np.mean(result.total_norm**2)) == pytest.approx(report.state_rms, rel=0.04)


@pytest.mark.parametrize("suffix", ["json", "mat", "npz"])
@pytest.mark.parametrize("timing", [{}, {"sample_period": 0.05}])
def test_an_exported_law_is_the_whole_law(suffix, timing, tmp_path):
    limits = {"saturation": [0, float("inf")]}
    law = rd.design_distributed(ROD, 1.5, track=1, **RIG, **timing, **limits)
    law.export(path := tmp_path / f"law.{suffix}")
    back = rd.linear_controller(ROD, path, **RIG, **limits)
    options = {"initial": 3, "t_end": 4, "setpoint": 1} | GRID
    runs = [rd.simulate(ROD, own, **options) for own in (law, back)]
    assert runs[0].u.min() == 0
    assert runs[1].y == pytest.approx(runs[0].y, abs=1e-4 if not timing else 1e-12)


def test_the_command_exports_and_prints_the_period(cli, tmp_path):
    done = cli("design", "heaters", "--json", "--export", "rig.json")
    printed = json.loads(done.out)["controller"]
    written = json.loads((tmp_path / "rig.json").read_text())
    assert {name: written[name] for name in printed} == printed
    assert printed.keys() == {"A", "B", "C", "D", "dt", "antiwindup"}
    assert "needs a discrete law" in cli("design", "turing", "--export", "law.h").err
    assert "--export" in cli("design", "turing", "--export", "law.txt").err


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("bias", [None, [10, 4]])
def test_the_header_closes_the_loop_to_the_numbers_of_a_run(bias, tmp_path):
    scenario = rd.Scenario.load("heaters").changed("control.bias", bias)
    law = scenario.design()
    law.export(tmp_path / "law.h")
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    (tmp_path / "law.c").write_text('#include "law.h"\n')
    subprocess.run(["cc", *flags, "law.c", "-o", "law.so"], cwd=tmp_path, check=True)
    step = ctypes.CDLL(str(tmp_path / "law.so")).law_step
    step.argtypes = [np.ctypeslib.ndpointer(float)] * 3

    wanted = np.array([80.0, 40.0])
    mesh = {"initial": 20, "cells": 100, "dt": law.dt / 4}
    result = rd.simulate(
        law.plant, law, t_end=200 * law.dt, setpoint=wanted, actual=rd.Actual(delay=0), **mesh
    )
    rig = {"actuators": law.actuators, "sensors": law.sensors}
    stepper = rd.Stepper(law.plant, period=law.dt, **rig, **mesh)
    state = np.zeros(len(law.A))
    u = np.zeros(2)
    # About a bias, a run follows the departure, which differs by the mesh's own steady error.
    agreement = 1e-8 if bias is None else 0.02
    for y, applied in zip(result.y, result.u, strict=True):
        step(state, stepper.y - wanted, u)
        assert (*stepper.y, *u) == pytest.approx((*y, *applied), rel=1e-8, abs=agreement)
        stepper.step(u)
    assert (result.u.min(), result.u.max()) == pytest.approx(law.saturation[0])


def test_a_short_period_has_nearly_the_delay_margin_of_a_continuous_law():
    """For z′ = −2z(t − τ) that is π/4, and a hold adds half a period."""
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    rig = {"actuators": ["1"], "sensors": {"weight": 1}, "delay": 0.01}
    for period in (1e-3, 0.02):
        law = rd.linear_controller(plant, {"D": -2, "dt": period}, **rig)
        assert rd.analyse(plant, law).delay_margin == pytest.approx(
            np.pi / 4 - period / 2, rel=1e-3
        )


def test_the_keys_of_the_rig_can_be_set_and_swept(cli, in_process):
    changes = ["control.weights.input=0.1", "control.saturation[2]=60", "control.track=[1]"]
    printed = json.loads(
        cli("design", "heaters", "--json", *(f"--set={own}" for own in changes)).out
    )
    assert [printed[key] for key in ("weights", "saturation", "track")] == [
        {"input": [0.1]},
        [0, 60],
        [1],
    ]
    short = (
        rd.Scenario.load("heaters").changed("simulation.cells", 32).changed("simulation.dt", 2.5)
    )
    table = rd.sweep(short, {"control.delay": [5, 60], "actual.saturation[2]": [30, 40]})
    assert table.peak_input.tolist() == [30, 40, 30, 40]
    assert table.tracking_rms[1] < min(table.tracking_rms[[0, 3]])
