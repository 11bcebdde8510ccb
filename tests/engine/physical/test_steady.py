"""Steady states, their branches, and loops that hold them."""

import json
import pickle

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq

import rdcascade as rd

BRATU = rd.Plant(
    1, nonlinear="a*exp(z1)", length=1, left="dirichlet", right="dirichlet", parameters={"a": 2}
)
UPPER = {"actuators": [[0.4, 0.6]], "sensors": {"at": 0.45}, "about": "3*sin(pi*x)"}


@pytest.mark.parametrize(
    ("guess", "bracket"), [(0, (0, 4)), ("3*sin(pi*x)", (5, 20)), (4, (5, 20))]
)
def test_both_of_bratus_states(guess, bracket):
    theta = brentq(lambda v: v - 2 * np.cosh(v / 4), *bracket, xtol=1e-14)
    steady = rd.steady_state(BRATU, guess)
    exact = -2 * np.log(np.cosh(theta * (steady.x - 0.5) / 2) / np.cosh(theta / 4))
    assert np.abs(steady.z[0] - exact).max() < 1e-9
    assert (steady.growth > 0) == (guess != 0)


@pytest.mark.parametrize(
    ("geometry", "left", "fold"),
    [("slab", "dirichlet", 3.513830719), ("slab", "neumann", 0.87845768), ("cylinder", None, 2)],
)
def test_folds(geometry, left, fold):
    plant = rd.Plant(
        1,
        nonlinear="a*exp(z1)",
        length=1,
        left=left,
        right="dirichlet",
        geometry=geometry,
        parameters={"a": 0.5},
    )
    branch = rd.steady_state(plant).follow("a", 4)
    assert branch.folds == pytest.approx([fold], abs=1e-8)
    assert (
        branch.values[-1] == 0.5 and branch.growth[0] < 0 < branch.growth[-1] and not branch.hopfs
    )


def test_the_reactors_hopf_point(cli):
    found = json.loads(
        cli(
            "steady",
            "reactor",
            "--vary",
            "parameters.Da=0.15:0.17",
            "--json",
            "--out",
            "b",
            "--set=control.about=1",
        ).out
    )
    assert found["hopfs"] == pytest.approx([0.165039], abs=1e-6)
    assert found["frequencies"] == pytest.approx([0.364917], abs=1e-6)
    poles = rd.analyse(rd.Scenario.load("reactor").steady().plant).poles
    assert poles[0] == pytest.approx(0.060752 + 1.285578j, abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_thin_layer_in_any_units(unit):
    plant = rd.Plant(
        1,
        nonlinear=f"-6e6*z1^2/{unit}",
        length=1,
        left="dirichlet",
        right="dirichlet",
        left_value=unit,
        right_value=unit / 1001**2,
    )
    steady = rd.steady_state(plant, unit)
    assert steady.z[0] / unit == pytest.approx((1 + 1000 * steady.x) ** -2, abs=1e-8)


def test_a_conserved_mass_is_that_of_the_guess():
    plant = rd.Plant(
        [1, 0], nonlinear=["z2 - z1^2", "z1^2 - z2"], length=1, left="flux", right="flux"
    )
    steady = rd.steady_state(plant, ["6 + cos(pi*x)", 0])
    assert steady.z == pytest.approx(np.outer([2, 4], np.ones(513)), abs=1e-7)


def test_a_failure_says_how_far_it_got(cli):
    with pytest.raises(
        rd.DesignError, match=r"guess: no steady .* after \d+ step.*z1 from .*--vary"
    ):
        rd.steady_state(
            rd.Plant(1, nonlinear="4*exp(z1)", length=1, left="dirichlet", right="dirichlet")
        )
    with pytest.raises(rd.DesignError, match="no steady state"):
        rd.steady_state(rd.Plant(1, length=1, left="neumann", right="flux", right_value=1))


@pytest.mark.parametrize("solver", ["grid", "adaptive"])
def test_an_unstable_state_does_not_drift_on_a_coarse_mesh(solver):
    controller = rd.design_controller(BRATU, 5, **UPPER)
    assert "linearised" in controller.reason
    result = rd.simulate(
        BRATU, controller, initial="steady", t_end=5, cells=48, dt=1e-3, solver=solver
    )
    assert np.abs(result.z - result.z[0]).max() < 1e-11 and np.abs(result.u).max() < 1e-9
    assert (
        rd.simulate(BRATU, controller, initial="steady", t_end=5, solver=solver).outcome
        == "settled"
    )


def test_a_held_run_is_the_full_model():
    """The same law, given its setpoint and its bias as signals, with no state held."""
    controller = rd.design_controller(BRATU, 5, bias=0.5, **UPPER)
    steady = rd.steady_state(
        BRATU, UPPER["about"], actuators=UPPER["actuators"], bias=0.5, points=2049
    )
    options = {"t_end": 1.5, "tolerance": 1e-7, "points": 33}
    actual = rd.Actual(parameters={"a": 2.002}, diffusion=1.001, capacity="1 + 0.1*x")
    held = rd.simulate(
        BRATU, controller, initial="steady + 0.01*sin(pi*x)", actual=actual, **options
    )
    linear = rd.Plant(1, 0, 1, "dirichlet", "dirichlet")
    law = rd.linear_controller(
        linear, controller.to_scipy(), actuators=UPPER["actuators"], sensors=UPPER["sensors"]
    )
    plain = rd.simulate(
        linear,
        law,
        initial=steady.z + 0.01 * np.sin(np.pi * steady.x),
        input=0.5,
        setpoint=controller.setpoint,
        actual=rd.Actual(nonlinear="2.002*exp(z1)", diffusion=1.001, capacity="1 + 0.1*x"),
        t_end=1.5,
        points=33,
        cells=2048,
        dt=1e-4,
    )
    assert held.outcome == "settled"
    for name in ("z", "y", "norm"):
        assert getattr(held, name) == pytest.approx(getattr(plain, name), abs=2e-4), name


NONLINEAR_ENDS = {
    "radiation": {"right": ["flux", "flux"], "right_value": ["2 - T^4", "T - c*T"]},
    "slopes": {"right": ["neumann", [1, 2]], "right_value": ["2 - T^3*c", "1 + T"]},
    "partition": {"right": ["flux", "dirichlet"], "right_value": ["2 - T^2", "T^2"]},
}


@pytest.mark.parametrize("name", NONLINEAR_ENDS)
def test_the_linearisation_has_every_term(name):
    """The full model's small departures decay at the rate that the linearised one gives."""
    plant = rd.Plant(
        ["0.5 + T*c", "1 + T^2/2"], nonlinear=["-T*c/2", "1 - c"], length=1, names=["T", "c"],
        left=["dirichlet", "flux"], left_value=[0.5, 0], capacity=["1 + x", 2], geometry="cylinder",
        inner_radius=0.5, **NONLINEAR_ENDS[name],
    )  # fmt: skip
    steady = rd.steady_state(plant, 1)
    rig = rd.linear_controller(plant, actuators=["1"], sensors={"at": 0.5}, about=1)
    bump = "steady + 1e-5*sin(pi*x)^2"
    frequency = rd.analyse(steady.plant).poles[0].imag
    times = -7 / steady.growth + np.array(
        [0, np.pi / frequency if frequency else 1]
    )  # half a period
    result = rd.simulate(plant, rig, initial=[bump, bump], times=[0, *times])
    late = np.log(result.departure[-2, 0] / result.departure[-1, 0]) / (times[1] - times[0])
    assert late == pytest.approx(-steady.growth, rel=5e-3)
    # Another plant, held by the same bias, goes to its own steady state.
    other = rd.Plant(**{**plant._arguments(), "diffusion": ["0.6 + T*c", "1.2"]})
    result = rd.simulate(other, rig, initial=["steady"] * 2, t_end=-14 / steady.growth, frames=5)
    assert result.z[-1] == pytest.approx(rd.steady_state(other, 1).z, abs=2e-5)


def test_a_linearisation_that_a_run_cannot_take_is_refused():
    plant = rd.Plant("1 + z1", 0, 1, "dirichlet", "dirichlet", right_value=2)
    with pytest.raises(rd.InputError, match="simulate the plant that it came from"):
        rd.simulate(rd.steady_state(plant).plant, initial="sin(pi*x)", t_end=1)


def test_a_uniform_state_gets_the_papers_law_and_a_proof():
    held = rd.Scenario.load("schnakenberg").design()
    linear = rd.Scenario.load("turing").design()
    assert (held.method, held.modes) == (linear.method, linear.modes)
    assert held.certified_rate == pytest.approx(linear.certified_rate, rel=1e-6)
    assert held.setpoint[:2] == pytest.approx(np.array([1, 0.9]) * 30**0.5)


def test_a_radiating_end_keeps_its_proof():
    plant = rd.Plant(
        2,
        nonlinear="9*(z1 - 1)",
        length=1,
        left="neumann",
        right="flux",
        right_value="1 - z1^4",
        capacity=3,
    )
    controller = rd.design_boundary(plant, 1, sensors={"at": 0.2}, about=1)
    result = rd.simulate(plant, controller, initial="steady + 1e-3", t_end=8)
    assert controller.computed_rate >= controller.certified_rate >= 1
    assert result.observed_rate == pytest.approx(controller.computed_rate, rel=0.15)


def test_a_held_result_is_stored_whole(tmp_path):
    controller = pickle.loads(pickle.dumps(rd.design_controller(BRATU, 5, bias=0.5, **UPPER)))
    options = {"initial": "steady + 0.01*sin(pi*x)", "t_end": 2, "points": 9, "verify": True}
    result = rd.simulate(
        BRATU, controller, actual=rd.Actual(saturation=[-9, 2]), out=tmp_path, **options
    )
    stored = rd.load(tmp_path)
    assert (stored.z == result.z).all() and (stored.departure == result.departure).all()
    assert (
        stored.outcome == "decayed" and stored.observed_rate > 4.5 and stored.error_estimate < 1e-4
    )
    assert stored.u[-1] == pytest.approx(0.5, abs=1e-3) and stored.plant == BRATU
    assert stored.controller.computed_rate == pytest.approx(controller.computed_rate)
    with h5py.File(tmp_path / "result.nc") as file:
        assert file.attrs["format_version"] == 2
