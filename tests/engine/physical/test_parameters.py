"""Named numbers, and tables."""

import dataclasses
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rdcascade as rd
from rdcascade.design.base import algebra, parse
from rdcascade.kernels.grid.source import _compiled

ROD = {"length": 1, "left": "neumann", "right": "flux"}
SCENARIO = """
[parameters]
k = 0.5
K = 2
tau = "1/K"
lambda = 3
feed = {file = "log.csv", column = "air"}
[plant]
names = ["T"]
units = {t = "s", T = "$K$"}
length = "K*k"
diffusion = "k"
nonlinear = "-lambda*T"
left = "neumann"
right = "flux"
right_value = "feed(t)"
[control]
actuation = "none"
[simulation]
initial = "k"
t_end = "4*tau"
frames = 9
"""


def test_a_changed_copy_works_its_parameters_out_again():
    plant = rd.Plant("d", "q", "2*a", [1, "-a"], "neumann", parameters={"a": 1, "d": "a/2", "q": 3})
    assert (plant.length, plant.diffusion[0], plant.left) == (2, 0.5, (1, -1))
    other = dataclasses.replace(
        pickle.loads(pickle.dumps(plant)), parameters={"a": 2, "d": "a/2", "q": 1}
    )
    plain = rd.Plant(1, 1, 4, [1, -2], "neumann")
    assert other.open_loop_growth == plain.open_loop_growth


def test_changing_a_parameter_compiles_nothing():
    plant = rd.Plant(
        "d*(1 + z1^2)",
        nonlinear="-a*z1^n",
        right_value="b*z1",
        **ROD,
        parameters=dict.fromkeys("dabn", 1),
    )
    options = {"initial": 1, "t_end": 0.1, "cells": 16, "dt": 0.01, "frames": 3}
    first = rd.simulate(plant, **options)
    compiled = _compiled.cache_info().misses
    changed = rd.simulate(plant, actual=rd.Actual(parameters={"a": 2, "N": 3, "b": 0}), **options)
    assert _compiled.cache_info().misses == compiled
    assert changed.z[-1, 0] == pytest.approx((1 + 4 * 0.1) ** -0.5, rel=1e-4) != first.z[-1, 0]


def test_derivatives_agree_with_differences():
    names = [
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "log10",
        "sqrt",
        "abs",
        "asin",
        "acos",
        "atan",
        "erf",
        "erfc",
    ]
    texts = [f"{name}(x^2/2)" for name in names] + [
        "x^x",
        "2^x/x",
        "min(x, 1 - x)",
        "where(x < 0.5, -x, x^3)",
    ]
    x = np.array([0.3, 0.8])
    for formula in (parse(text, "", ["x"]) for text in texts):
        slope = (formula(x=x + 1e-6) - formula(x=x - 1e-6)) / 2e-6
        assert algebra.derivative(formula, "x")(x=x) == pytest.approx(slope, rel=1e-7), formula.text


@pytest.mark.parametrize(
    "settings", [{}, {"cells": 32, "dt": 0.01}, {"solver": "adaptive"}], ids=str
)
def test_no_sample_of_a_million_is_stepped_over(settings):
    t = np.linspace(0, 1, 10**6 + 1)
    flux = np.zeros(len(t))
    flux[[123_457, 654_321]] = [1e6, -3e5]
    plant = rd.Plant(1, right_value="q(t)", parameters={"q": (t, flux)}, **ROD)
    mean = rd.linear_controller(plant, actuators=["0"], sensors={"over": [0, 1]})
    result = rd.simulate(plant, mean, initial=0, t_end=1, frames=5, **settings)
    assert result.y[:, 0] == pytest.approx([0, 1, 1, 0.7, 0.7], abs=1e-6)


def test_a_property_against_temperature_and_a_measured_profile():
    """With k = 1 + T, the Kirchhoff variable T + T²/2 is a straight line."""
    parameters = {"k": {"points": [[0, 1], [1, 2], [3, 4]]}, "c": ([0, 0.3, 1], [1, 2, 1])}
    plant = rd.Plant(
        "k(z1)",
        0,
        1,
        "dirichlet",
        "dirichlet",
        capacity="c(x)",
        right_value=2,
        parameters=parameters,
    )
    result = rd.simulate(plant, initial="2*x", t_end=3)
    assert result.z[-1, 0] == pytest.approx(np.sqrt(1 + 8 * result.x) - 1, abs=2e-5)
    assert rd.steady_state(plant).z[0] == pytest.approx(np.sqrt(1 + 8 * result.x) - 1, abs=1e-8)


def test_a_noisy_profile_is_integrated_and_not_sampled():
    x = np.linspace(0, 1, 2000)
    k = 1 + 0.3 * np.random.default_rng(0).uniform(-1, 1, len(x))
    plant = rd.Plant("k(x)", 9, 1, "dirichlet", "dirichlet", parameters={"k": (x, k)})
    result = rd.simulate(plant, initial="sin(pi*x)", t_end=2, cells=8000, dt=0.005, frames=9)
    assert plant.open_loop_growth == pytest.approx(-result.observed_rate, abs=1e-3)


def test_going_beyond_a_table_warns():
    plant = rd.Plant(1, nonlinear="f(z1)", parameters={"f": ((0, 1), (1, 1))}, **ROD)
    with pytest.warns(
        rd.RdcascadeWarning, match="table f runs from 0 to 1, and this run takes it from 0 to 2"
    ):
        assert rd.simulate(plant, initial=0, t_end=2).z[-1, 0] == pytest.approx(2)


LOGS = {
    "plain": "t,air\n0,1\n60,2\n120,4\n",
    "other columns": "# a rig\nno;Air [°C];time (s);note\n1;1,0;0;a\n2;2,0;60;\n3;4,0;120;b\n",
    "ISO": "when,air,T\n2025-12-31 23:59:00,1,5\n2026-01-01 00:00:00,2,\n2026-01-01 00:01:00,4,5\n",
    "zones": "at\tair\n2025-10-26T02:59+02\t1\n2025-10-26T02:00+01:00\t2\n2025-10-26T01:01Z\t4",
    "day first": "Date;Time;air\n31.01.2025;23:59;1\n01.02.2025;00:00;2\n01.02.2025;00:01;4\n",
    "month first": 't,air\n"1/2/2025 11:59 PM",1\n"1/3/2025 12:00 AM",2\n"1/3/2025 12:01 AM",4',
    "clock, spaces": "time air\n23:59:00 1\n00:00:00 2\n00:01:00 4\n",
    "stamp, spaces": "time air\n2025-01-01 10:00:00 1\n2025-01-01 10:01:00 2\n2025-01-01 "
    "10:02:00 4\n",
    "data frame": ",t,air\n0,0,1\n1,60,2\n2,120,4\n",
    "falling": "t,air\n120,4\n60,2\n0,1\n",
}


def table_of(tmp_path, text, **keys):
    (tmp_path / "log.csv").write_text(text, "utf-8")
    given = {"file": tmp_path / "log.csv", "column": "air"} | keys
    return rd.Plant(1, parameters={"f": given}, **ROD).parameters["f"]


@pytest.mark.parametrize("name", LOGS)
def test_logs_are_read_as_they_come(name, tmp_path):
    table = table_of(tmp_path, LOGS[name])
    assert (table.points.tolist(), table.values.tolist()) == ([0, 60, 120], [1, 2, 4])


def test_time_stamps_take_a_unit(tmp_path):
    assert table_of(tmp_path, LOGS["ISO"], unit="min").points.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,wind\n0,1\n1,2\n", "no column 'air'; it has 't', 'wind'"),
        ("t,air\n0,1\n1,\n2,3\n", "line 3: '' is not a plain number"),
        ("t,air\n0,1\n2,1\n1,3\n3,1\n", "1 follows 2 at sample 3"),
        ("t,air\n01/02/2025,1\n01/03/2025,2\n", "the day or the month may come first"),
        ("t,air\n0,1\n1,2,5\n", "line 3: 3 values"),
    ],
)
def test_a_log_that_could_be_misread_is_refused(text, words, tmp_path):
    with pytest.raises(rd.InputError, match=f"parameters.f: .*{words}"):
        table_of(tmp_path, text)


def test_a_scenario_with_parameters_sets_sweeps_and_resumes(cli, in_process, batches):
    Path("log.csv").write_text("t,air\n0,0\n1,2\n2,0\n")
    Path("s.toml").write_text(SCENARIO, "utf-8")
    assert (
        cli("run", "s.toml", "--out", "a", "--no-plots", "--set", "parameters.lambda=1").status == 0
    )
    assert (
        cli(
            "run", "s.toml", "--out", "b", "--no-plots", "--set", "actual.parameters.lambda=1"
        ).status
        == 0
    )
    whole = rd.load("a")
    assert (whole.z == rd.load("b").z).all() and whole.t[-1] == 2
    assert "no parameter 'lamda'" in cli("run", "s.toml", "--set", "parameters.lamda=1").err
    table = rd.sweep(rd.Scenario.load("s.toml"), {"parameters.lambda": [1, 5], "parameters.K": [2]})
    assert table.peak_state[0] == pytest.approx(whole.peak_norm, rel=1e-3) != table.peak_state[1]

    plain = ["--no-plots", "--set=simulation.cells=32", "--set=simulation.dt=0.01"]
    cli("run", "s.toml", "--out", "c", *plain)
    batches.interrupts = lambda march: march.frames_done == 4
    assert cli("run", "s.toml", "--out", "d", *plain).status == 130
    Path("log.csv").unlink()
    assert cli("run", "--resume", "--out", "d", "--no-plots").status == 0
    assert (rd.load("c").z == rd.load("d").z).all()
    assert whole.plot_map().figure.axes[1].get_ylabel() == r"T (\$K\$)"
    plt.close("all")


def test_data_files_may_use_the_names_of_the_states(tmp_path):
    (tmp_path / "start.csv").write_text("c,T (K),x\n1,300,0\n2,400,1\n")
    plant = rd.Plant([1, 1], names=["T", "c"], **ROD)
    result = rd.simulate(
        plant, initial=tmp_path / "start.csv", t_end=0.1, cells=8, dt=0.01, frames=2
    )
    assert result.z[0, :, 0].tolist() == [300, 1]
