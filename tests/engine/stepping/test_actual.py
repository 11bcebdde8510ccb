"""The actual loop against independent solutions."""

import dataclasses
import re

import numpy as np
import pytest
from dense import Dense
from plants import DESIGNERS, FIRST, INITIAL, SMALL, gap, paper_loop

import rdcascade as rd

ROBIN = dataclasses.replace(SMALL, left=[-1, 2], right=[1, 1])
FLUX = dataclasses.replace(SMALL, right="neumann")
CELLS = 50
both = pytest.mark.parametrize("actuation", DESIGNERS)


def data(x):
    return [np.cos(np.pi * x / 4), 1 - x * x / 4]


def run(plant, controller, actual, dt=1e-4, t_end=0.5, **options):
    options = {"cells": CELLS, "frames": 3, "points": CELLS + 1, "initial": data} | options
    return rd.simulate(plant, controller, t_end=t_end, dt=dt, actual=actual, **options)


@both
@pytest.mark.parametrize("plant", [SMALL, ROBIN])
def test_varying_coefficients_and_nonlinear_terms_against_radau(actuation, plant):
    controller = DESIGNERS[actuation](plant, 2)
    actual = rd.Actual(
        diffusion=["1 + sin(x)/2", lambda x: 2 + x],
        reaction=[["2 + x", 1], [1.5, "-3*cos(x)"]],
        nonlinear=["-z1^3 + sin(5*t)*x", "tanh(z1*z2)"],
    )
    dense = Dense(
        plant,
        controller,
        CELLS,
        lambda x: [1 + np.sin(x) / 2, 2 + x],
        lambda x: [[2 + x, 1], [1.5, -3 * np.cos(x)]],
    )
    state = dense.radau(
        data, 0.5, nonlinear=lambda x, t, z: [np.sin(5 * t) * x - z[0] ** 3, np.tanh(z[0] * z[1])]
    )
    assert gap(run(plant, controller, actual).z[-1], dense.profile(state)) < 2e-6


@both
@pytest.mark.parametrize("solver", ["grid", "eigenbasis"])
def test_constant_mismatch(actuation, solver):
    controller = DESIGNERS[actuation](SMALL, 2)
    other = dataclasses.replace(SMALL, diffusion=[1.2, 2], reaction=[[2.5, 1], [1, -2]])
    dense = Dense(SMALL, controller, CELLS, lambda x: other.diffusion, lambda x: other.reaction)
    expected = dense.profile(dense.crank_nicolson(data, 1e-3, 500))
    told = run(
        SMALL,
        controller,
        rd.Actual(diffusion=other.diffusion, reaction=other.reaction),
        1e-3,
        solver=solver,
    )
    implied = run(other, controller, None, 1e-3, solver=solver)
    assert gap(told.z[-1], expected) < 1e-9
    assert implied.scenario == told.scenario


def test_terms_in_the_leading_states_alone():
    controller = rd.design_distributed(SMALL, 2)
    short, full = (
        rd.Actual(diffusion=["1 + x", 2], nonlinear=["-z1^3", second]) for second in ("0", "0*z2")
    )
    runs = [run(SMALL, controller, actual, 0.01, cells=9000).z for actual in (short, full)]
    assert np.array_equal(*runs)


def test_a_manufactured_solution_shows_order_two():
    # z = e^t cos x solves z_t = ((2 + sin x) z_x)_x + x z − z³ + f, with two Neumann ends.
    source = "exp(t)*cos(x)*(3 + 2*sin(x) - x) + (exp(t)*cos(x))^3 - z1^3"
    actual = rd.Actual(diffusion=["2 + sin(x)"], reaction=[["x"]], nonlinear=[source])
    plant = rd.Plant(1, 0, np.pi, "neumann", "neumann")

    def error(cells, dt):
        result = run(plant, None, actual, dt, cells=cells, points=17, initial="cos(x)")
        return gap(result.z[-1, 0], np.exp(0.5) * np.cos(result.x))

    assert np.log2(error(64, 1e-5) / error(128, 1e-5)) == pytest.approx(2, abs=0.1)
    assert np.log2(error(16384, 2.5e-3) / error(16384, 1.25e-3)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "formula",
    [
        "sin(z1) + cos(x)*tan(z1/3) + sinh(t) - cosh(z1/9)*tanh(x) + exp(-z1)",
        "log(2 + z1) + log10(1 + x) + sqrt(x + t) + abs(z1 - 1) + (2 + z1)^-1.5 + 2^x/L",
        "asin(z1/9) + acos(x/3) + atan(z1) + sign(x - 1) + floor(x) - ceil(x/2) + step(x - 1)",
        "min(z1, 0.3) + max(x, 1) + (0.5 < x <= 1) + (x > 1.5 or not x >= 0.2) + (x == 0 != t)",
        "piecewise(x < 0.5, z1, x < 1 and t > -1, -z1, 2) + (z1 if x > 1 else 0)",
    ],
)
def test_every_function_compiles_to_what_numpy_gives(formula):
    from rdcascade.design.base.formula import parse

    plant, dt = rd.Plant(1e-30, 0, 2, "neumann", "neumann"), 1e-9
    formula = re.sub(r"\bx\b", "(x + 0*z1)", formula)  # so that it is sampled, and not integrated
    result = run(
        plant,
        None,
        rd.Actual(nonlinear=[formula]),
        dt,
        dt,
        frames=2,
        cells=64,
        points=65,
        initial="cos(x)/2",
    )
    expected = parse(formula, "", ["x", "t", "l", "z1"])(
        x=result.x, t=0.75 * dt, l=2, z1=result.z[0, 0]
    )
    assert (result.z[1, 0] - result.z[0, 0]) / dt == pytest.approx(expected, abs=1e-4)


def test_changing_numbers_does_not_recompile():
    from numba.core import event

    def final(k):
        actual = rd.Actual(diffusion=[f"1 + x/{k}", 2], nonlinear=[f"-{k}*z1^3", "0"], saturation=k)
        return run(SMALL, rd.design_distributed(SMALL, 2), actual, 0.01).norm[-1, 0]

    final(1)
    with event.install_recorder("numba:compiler_lock") as compilations:
        assert len({final(k) for k in (2, 3.5, 7)}) == 3
    assert compilations.buffer == []


@both
@pytest.mark.parametrize("solver", ["grid", "eigenbasis"])
def test_saturation_against_radau(actuation, solver):
    controller = DESIGNERS[actuation](SMALL, 2, modes=3)
    limit = 0.4 * run(SMALL, controller, None).peak_input
    dense = Dense(SMALL, controller, CELLS)
    state = dense.radau(data, 0.5, limit)
    result = run(SMALL, controller, rd.Actual(saturation=limit), 2e-5, frames=51, solver=solver)
    assert np.abs(result.u).max() == limit
    assert (
        gap(result.z[-1], dense.profile(state, np.clip(dense.command @ state, -limit, limit)))
        < 1e-5
    )
    assert np.allclose(result.controller_state[-1], state[2 * CELLS + 2 :], atol=1e-5)


def test_saturation_is_stable_at_high_gain():
    plant = rd.Plant(1, 1, 2, "neumann", "neumann")
    controller = rd.design_distributed(plant, 1, modes=3, reaction_gain=[-1e6])
    with pytest.warns(rd.RdcascadeWarning, match="too long to follow"):
        result = run(
            plant,
            controller,
            rd.Actual(saturation=5),
            0.01,
            4,
            frames=41,
            initial="1 + cos(pi*x/2)",
        )
    assert np.abs(result.u[:2]).max() == 5
    assert (
        result.total_norm[-1] < 0.05 * result.total_norm[0]
        and result.peak_norm <= 1.01 * result.total_norm[0]
    )


@pytest.mark.parametrize("limit", [1e3, 1e6, 1e8])
def test_saturation_with_crowded_actuators_solves_every_step(limit):
    plant, controller = paper_loop("paper-distributed")
    options = {"cells": 256, "points": 257, "frames": 41, "initial": INITIAL}
    result = run(plant, controller, rd.Actual(saturation=limit), 5e-3, 0.2, **options)
    dense, states = Dense(plant, controller, 256), result.z[2:].transpose(0, 2, 1).reshape(39, -1)
    middle, slope = (states[1:] + states[:-1]) / 2, np.diff(states, axis=0) / 5e-3
    applied = np.linalg.lstsq(dense.B, (slope - middle @ dense.A.T).T)[0].T
    commands = middle @ dense.command.T
    assert np.abs(commands).max() > limit
    assert gap(applied, np.clip(commands, -limit, limit)) < 1e-4


@both
@pytest.mark.parametrize(
    ("period", "delay"), [(0.02, 0), (0.02, 0.03), (0.0173, 0), (0.0173, 0.00917), (0.011, 0.0407)]
)
def test_sampling_and_delay_against_the_exact_discrete_loop(actuation, period, delay):
    controller = DESIGNERS[actuation](FLUX, 2)
    dense = Dense(FLUX, controller, CELLS)
    state, u = dense.sampled(data, 0.495, period, delay, limit=3)
    actual = rd.Actual(sample_period=period, delay=delay, saturation=3)
    for solver in ("grid", "eigenbasis"):
        result = run(FLUX, controller, actual, 5e-5, 0.495, solver=solver)
        assert gap(result.z[-1], dense.profile(state, u)) < 5e-6
        assert gap(result.u[-1], u) < 5e-6


@pytest.mark.parametrize("period", [0.05, 0.0473])
def test_a_held_input_at_a_dirichlet_end_does_not_ring(period):
    controller = rd.design_boundary(SMALL, 2)
    dense = Dense(SMALL, controller, 200)
    expected = dense.profile(*dense.sampled(data, 0.49, period))
    result = run(
        SMALL, controller, rd.Actual(sample_period=period), 1e-3, 0.49, cells=200, points=201
    )
    assert gap(result.z[-1], expected) < 1e-4


def test_sampling_off_the_steps_is_second_order():
    controller = rd.design_distributed(FLUX, 2)
    dense = Dense(FLUX, controller, CELLS)
    expected = dense.profile(*dense.sampled(data, 0.5, 0.01 * np.pi, 0.01 * np.e))
    actual = rd.Actual(sample_period=0.01 * np.pi, delay=0.01 * np.e)
    errors = [gap(run(FLUX, controller, actual, dt).z[-1], expected) for dt in (1e-3, 1e-3 / 16)]
    assert np.log(errors[0] / errors[1]) / np.log(16) == pytest.approx(2, abs=0.15)


@both
@pytest.mark.parametrize("delay", [0.05, 0.06183])
def test_delay_against_the_method_of_steps(actuation, delay):
    controller = DESIGNERS[actuation](SMALL, 2)
    dense = Dense(SMALL, controller, CELLS)
    state, u = dense.delayed(data, 0.28, delay)
    result = run(SMALL, controller, rd.Actual(delay=delay), 5e-5, 0.28, frames=15)
    assert gap(result.z[-1], dense.profile(state, u)) < 5e-6
    assert not result.u[result.t < delay].any()


@both
def test_noise_is_seeded_and_enters_each_sample(actuation):
    controller = DESIGNERS[actuation](FLUX, 2)
    dense = Dense(FLUX, controller, CELLS)
    noise = np.random.default_rng([7, 0]).normal(0, 0.1, (256, len(dense.C)))
    state, u = dense.sampled(data, 0.495, 0.02, noise=noise)
    first, again, other = (
        run(FLUX, controller, rd.Actual(sample_period=0.02, noise=0.1, seed=s), 5e-5, 0.495).z
        for s in (7, 7, 8)
    )
    assert gap(first[-1], dense.profile(state, u)) < 5e-6
    assert np.array_equal(first, again) and gap(other[-1], first[-1]) > 1e-3


@pytest.mark.parametrize("dt", [1e-3, 4e-3])
def test_noise_without_sampling_has_the_stationary_variance(dt):
    plant, gain, sigma = rd.Plant(1, 0, 1, "neumann", "neumann"), 50, 0.1
    controller = rd.design_distributed(plant, 1, reaction_gain=[-gain])
    result = run(plant, controller, rd.Actual(noise=sigma), dt, 200, frames=2001, initial=0)
    assert result.z[:, 0, 0].var() / dt == pytest.approx(gain * sigma**2 / 2, rel=0.1)
    assert result.outcome == "settled"


def test_outcomes():
    controller = rd.design_distributed(SMALL, 2)
    cases = {
        "decayed": {"delay": 0.01},
        "settled": {"nonlinear": ["sin(3*t)", "1"]},
        "diverged": {"saturation": 0.01},
    }
    for outcome, table in cases.items():
        assert run(SMALL, controller, rd.Actual(**table), 0.01, 30, frames=201).outcome == outcome


@pytest.mark.parametrize("start", [30, 1e4])
def test_the_defaults_follow_stiff_terms(start):
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    result = rd.simulate(plant, initial=start, t_end=1, actual=rd.Actual(nonlinear=["-z1^3"]))
    assert result.z[:, 0, 0] == pytest.approx((2 * result.t + start**-2) ** -0.5, rel=1e-4)


def test_stiff_terms_that_switch_stay_explicit_and_warn():
    controller = rd.design_distributed(FIRST, 9)
    actual = rd.Actual(nonlinear=["-z1^3 - sign(z1)", "0", "0"])
    with (
        pytest.warns(rd.RdcascadeWarning, match="faster than dt"),
        pytest.raises(rd.SimulationError),
    ):
        run(FIRST, controller, actual, 0.01, initial=[100, 0, 0])


def test_the_schnakenberg_pattern_forms_in_open_loop_only(cli):
    assert (
        cli(
            "run", "schnakenberg", "--out", "open", "--no-plots", "--set", "control.actuation=none"
        ).status
        == 0
    )
    summary = cli("run", "schnakenberg", "--out", "closed", "--no-plots").out
    pattern = rd.load("open").z[-1, 0] - 1
    assert np.ptp(pattern) > 1 and np.count_nonzero(np.diff(np.sign(pattern))) >= 4
    assert np.abs(rd.load("closed").z[-1] - [[1], [0.9]]).max() < 1e-5
    assert "of the linearised loop" in summary and "the departure decayed" in summary


def test_sampled_noise_is_white_and_has_the_size_asked_for():
    controller = rd.design_boundary(FLUX, 2, method="static")
    actual = rd.Actual(sample_period=0.02, noise=0.1)
    result = run(FLUX, controller, actual, 0.01, 100, frames=5001)
    states = result.z[1:].transpose(0, 2, 1).reshape(5000, -1)
    noise = result.u[1:, 0] - states @ Dense(FLUX, controller, CELLS).command[0]
    assert noise.std() == pytest.approx(0.1 * np.linalg.norm(controller.D), rel=0.04)
    assert all(abs(np.corrcoef(noise[lag:], noise[:-lag])[0, 1]) < 0.05 for lag in (1, 2, 256))
