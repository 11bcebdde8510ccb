"""The verdict on a run."""

import re

import pytest
from plants import DESIGNERS, SMALL

import rdcascade as rd

N, D = "neumann", "dirichlet"
ROD, INSULATED = rd.Plant(1, 0, 1, D, D), rd.Plant(1, 0, 1, N, N)
FISHER = rd.Plant(1, 1, 200, N, N)
CASES = {
    "slow spiral": (
        rd.Plant([1, 1], [[0.1, 3], [-0.03, 0.1]], 1, N, N),
        [1, 0],
        40,
        None,
        "diverged",
    ),
    "hump": (rd.Plant([1, 1], [[-1, 0], [500, -2]], 1, N, N), [1, 0], 0.3, None, "decayed"),
    "heated rod": (ROD, 0, 0.05, ["1"], "settled"),
    "rod at its level": (ROD, 0, 5, ["1"], "settled"),
    "rod after a pulse": (ROD, 0, 3, ["t < 0.1"], "decayed"),
    "rod under a wave": (ROD, 0, 20, ["sin(3*t)"], "settled"),
    "rod early in a wave": (ROD, 0, 0.1, ["sin(3*t)"], "undecided"),
    "heated insulated rod": (INSULATED, 0, 5, ["1"], "diverged"),
    "insulated rod": (INSULATED, "x", 3, None, "settled"),
    "insulated rod with no mean": (INSULATED, "cos(pi*x)", 1, None, "decayed"),
    "nothing": (rd.Plant(1, 5, 1, N, N), 0, 1, None, "settled"),
    "Fisher front": (FISHER, "exp(-x^2)", 40, ["-z1^2"], "undecided"),
    "Fisher seed": (FISHER, 1e-12, 15, ["-z1^2"], "undecided"),
    "Fisher at its level": (FISHER, 0.5, 30, ["-z1^2"], "settled"),
    "unchecked growth": (FISHER, 1, 15, ["sin(z1)/2"], "diverged"),
    "slow creep": (INSULATED, 1, 10, ["0.004*z1"], "undecided"),
    "unexcited mode": (rd.Plant(1, 12, 1, D, D), "sin(2*pi*x)", 0.7, None, "undecided"),
}


@pytest.mark.parametrize("name", CASES)
def test_open_loops(name, tmp_path):
    plant, initial, t_end, terms, outcome = CASES[name]
    actual = rd.Actual(nonlinear=terms)
    run = rd.simulate(
        plant, initial=initial, t_end=t_end, cells=256, dt=t_end / 2000, actual=actual
    )
    run.save(tmp_path / "r.nc")
    assert (run.outcome, rd.load(tmp_path / "r.nc").outcome) == (outcome, outcome), (
        run.outcome_reason
    )


@pytest.mark.parametrize("actuation", DESIGNERS)
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("period", "delay"), [(0.1, 0), (0.9, 0), (0.05, 0.12), (0.1, 0.73), (0, 0.05), (0, 0.8)]
)
def test_the_stated_rate_is_the_one_that_a_long_run_shows(actuation, varying, period, delay):
    reaction = [[(lambda x: 2 + x / 4) if varying else 2.2, 1], [1, -3]]
    actual = rd.Actual(reaction=reaction, sample_period=period, delay=delay)
    loop, options = (
        (SMALL, DESIGNERS[actuation](SMALL, 2)),
        {"cells": 128, "dt": 0.005, "actual": actual},
    )
    short, long = (
        rd.simulate(*loop, initial=[1, 0], t_end=t, frames=401, **options) for t in (0.1, 100)
    )
    stated = float(short.outcome_reason.split("rate of ")[1].split(",")[0])
    assert short.outcome == ("decayed" if long.observed_rate > 0 else "diverged")
    assert stated == pytest.approx(abs(long.observed_rate), rel=0.02, abs=0.01)


def test_an_undecided_case_says_why(cli, scenario):
    changes = ["control.actuation=none", 'actual.nonlinear=["-z1^3", 0]', "simulation.t_end=0.1"]
    done = cli("run", scenario, "--no-plots", *(f"--set={change}" for change in changes))
    assert "undecided (‖z‖ is still" in done.out


def test_a_slowly_oscillating_decay_is_clear():
    scenario = rd.Scenario.load("sampling-map").changed("simulation.t_end", 8)
    scenario = scenario.changed("actual.reaction[1,1]", 0).changed("actual.sample_period", 0.1)
    cubic = scenario.changed("actual.nonlinear", ["-0.01*z1^3", "0"])
    assert cubic.run().outcome == scenario.run().outcome == "decayed"


def driven(reaction, gain=None, actual=None, **options):
    plant = rd.Plant(1, reaction, 1, N, N)
    law = rd.linear_controller(plant, gain and {"D": gain}, actuators=["1"], sensors={"at": 0.5})
    return rd.simulate(plant, law, actual=rd.Actual(**actual or {}), **options)


def test_an_offset_hides_no_drift():
    assert driven(0, initial=300, input=0.01, t_end=100).outcome == "diverged"
    assert driven(0, initial=300, input=-0.01, t_end=100).outcome == "undecided"
    assert driven(-1, initial=300, input=300.01, t_end=100).outcome == "settled"


def test_narrow_pulses_make_a_cycle():
    run = driven(-1, initial=0, input="100*(0.5 < t%1 < 0.51)", t_end=63)
    assert run.outcome == "settled" and "a cycle" in run.outcome_reason


def test_a_saturated_loop_escapes_from_just_outside_its_reach():
    outcomes = [
        driven(1, -3, {"saturation": 1}, initial=z, t_end=3).outcome for z in (1.0001, 0.9999)
    ]
    assert outcomes == ["diverged", "undecided"]


def test_noise_gives_one_verdict_for_every_seed():
    actual = {"saturation": 5, "noise": 0.01, "sample_period": 0.05}
    runs = [driven(1, -3, actual | {"seed": seed}, initial=0.5, t_end=20) for seed in range(20)]
    assert {run.outcome for run in runs} == {"settled"}


def test_a_loop_that_has_followed_its_setpoint_has_settled():
    rod = rd.Plant(0.5, -1, 1, N, N)
    pi = {"A": 0, "B": 1, "C": -12, "D": -10}
    law = rd.linear_controller(rod, pi, actuators=[[0, 0.2]], sensors={"at": 0.8})
    options = {"setpoint": "3 - 2*step(t - 20)", "actual": rd.Actual(saturation=100)}
    run = rd.simulate(rod, law, initial=0, t_end=40, **options)
    assert run.outcome == "settled"
    assert float(re.search(r"setpoint error\D*([\d.e-]+)", run._repr_html_())[1]) < 1e-6


def test_an_input_with_a_pole_is_refused():
    with pytest.raises(rd.InputError, match="pole at t = 0.5"):
        driven(-1, initial=0, input="1/(t - 0.5)", t_end=1)
