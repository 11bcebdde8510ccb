"""Capacity, geometry, flux ends, and coefficients that change, against exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import j0

import rdcascade as rd

SOLVERS = ["grid", "adaptive"]
BESSEL = 2.404825557695773


def error(result, exact, state=0):
    wanted = exact(result.t[:, None], result.x)
    gaps = np.linalg.norm(result.z[:, state] - wanted, axis=1)
    return (gaps / np.linalg.norm(wanted, axis=1)).max()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cylinder_decays_as_its_bessel_function(solver):
    plant = rd.Plant(1, length=1, right="dirichlet", geometry="cylinder")
    result = rd.simulate(plant, initial=lambda x: j0(BESSEL * x), t_end=1, solver=solver)
    assert error(result, lambda t, x: j0(BESSEL * x) * np.exp(-(BESSEL**2) * t)) < 1e-4
    assert plant.open_loop_growth == pytest.approx(-(BESSEL**2), rel=1e-9)
    assert result.norm[0, 0] == pytest.approx(0.5191474972894669 / 2**0.5, rel=1e-5)  # J₁/√2


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sphere_takes_in_a_flux_exactly(solver):
    plant = rd.Plant(1, length=1, right="flux", right_value=2, geometry="sphere")
    result = rd.simulate(
        plant, initial="x^2", t_end=1, cells=16, dt=0.005, points=17, solver=solver
    )
    assert error(result, lambda t, x: x**2 + 6 * t) < 1e-11


@pytest.mark.parametrize("radius", [0.5, 1e-2])
def test_a_hollow_sphere(radius):
    shape = {"geometry": "sphere", "inner_radius": radius}
    plant = rd.Plant(2, length=1, left="dirichlet", right="dirichlet", capacity=4, **shape)
    result = rd.simulate(plant, initial="sin(pi*x)/r", t_end=0.5)
    rate = np.pi**2 / 2
    assert error(result, lambda t, x: np.sin(np.pi * x) / (radius + x) * np.exp(-rate * t)) < 1e-4
    assert plant.open_loop_growth == pytest.approx(-rate, rel=1e-8)


def test_layers_of_different_capacity():
    """With C = 4 on the left, the waves there are twice as short."""
    k = brentq(lambda k: 2 * np.cos(k) * np.sin(k / 2) + np.sin(k) * np.cos(k / 2), 1, 2.5)
    shape = f"where(x < 0.5, sin({2 * k}*x)/sin({k}), sin({k}*(1 - x))/sin({k / 2}))"
    plant = rd.Plant(1, 0, 1, "dirichlet", "dirichlet", capacity="where(x < 0.5, 4, 1)")
    result = rd.simulate(plant, initial=shape, t_end=1)
    assert error(result, lambda t, x: result.z[0, 0] * np.exp(-k * k * t)) < 1e-4
    assert plant.open_loop_growth == pytest.approx(-k * k, rel=1e-9)


@pytest.mark.parametrize("solver", ["grid", "eigenbasis", "adaptive"])
def test_a_constant_capacity_divides_its_equation(solver):
    q = np.array([[4.0, 1], [2, -3]])
    c = np.array([4.0, 0.5])
    one = rd.Plant([1, 2], q, 2, "neumann", "dirichlet", capacity=c)
    other = rd.Plant([1, 2] / c, q / c[:, None], 2, "neumann", "dirichlet")
    runs = []
    for plant in (one, other):
        controller = rd.design_distributed(plant, 2)
        assert controller.certified_rate >= 2
        options = {"initial": ["cos(pi*x/4)", 0], "t_end": 1, "cells": 64, "dt": 0.005}
        runs.append(rd.simulate(plant, controller, solver=solver, **options))
    assert runs[0].z == pytest.approx(runs[1].z, abs=1e-8)
    assert runs[0].u == pytest.approx(4 * runs[1].u, abs=1e-7)


CONSERVING = {
    "sphere": {"diffusion": "1 + x", "geometry": "sphere", "right": "flux"},
    "tube": {
        "diffusion": 1,
        "geometry": "cylinder",
        "inner_radius": 0.3,
        "left": "flux",
        "right": "flux",
    },
    "ring": {"diffusion": 1, "left": "periodic", "right": "periodic"},
    "D(z)": {"diffusion": "0.2 + z1^2", "geometry": "sphere", "right": "flux"},
}


@pytest.mark.parametrize("name", CONSERVING)
def test_heat_is_conserved_to_round_off(name):
    capacity = "where(x < 0.37, 3, 1 + x)"
    plant = rd.Plant(length=1, capacity=capacity, **CONSERVING[name])
    heat = rd.linear_controller(plant, actuators=["0"], sensors={"weight": capacity})
    for solver in SOLVERS[name == "D(z)" :]:
        options = {"initial": "1 + cos(3*x)", "t_end": 1, "cells": 100, "dt": 0.005}
        result = rd.simulate(plant, heat, solver=solver, **options)
        assert np.ptp(result.z[-1]) < 0.2 * np.ptp(result.z[0])
        bound = 1e-12 if name != "ring" or solver == "grid" else 1e-8
        assert np.ptp(result.y) < bound * result.y[0, 0]


def test_barenblatts_front():
    def exact(t, x):
        return (1 + t) ** (-1 / 3) * np.maximum(0, 1 - x**2 / (12 * (1 + t) ** (2 / 3)))

    plant = rd.Plant("2*z1", length=8, left="neumann", right="neumann")
    result = rd.simulate(plant, initial="max(0, 1 - x^2/12)", t_end=4, frames=21, tolerance=1e-3)
    assert error(result, exact) < 1e-3
    assert result.error_estimate > error(result, exact) / 3


def test_a_front_starts_into_nothing():
    """z = max(t − x, 0) solves z_t = (z z_x)_x."""
    plant = rd.Plant("z1", length=2, left="dirichlet", right="neumann", left_value="t")
    result = rd.simulate(plant, initial=0, t_end=1, frames=3, cells=400, dt=0.002)
    assert np.abs(result.z[-1, 0] - np.maximum(1 - result.x, 0)).max() < 4e-3


def test_diffusion_and_velocity_that_change_in_time():
    plant = rd.Plant(1, 0, 2 * np.pi, "periodic", "periodic")
    actual = rd.Actual(diffusion="0.5 + 0.4*sin(3*t)", velocity="2*t")
    result = rd.simulate(plant, initial="sin(x)", t_end=2, actual=actual)
    decay = lambda t: np.exp(-0.5 * t - 0.4 * (1 - np.cos(3 * t)) / 3)  # noqa: E731
    assert error(result, lambda t, x: np.sin(x - t**2) * decay(t)) < 1e-4


def test_cross_diffusion_and_nonlinear_ends_against_chebyshev():
    n = 24
    x = (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    basis = np.polynomial.chebyshev
    slopes = 2 * basis.chebval(2 * x - 1, basis.chebder(np.eye(n + 1))).T
    slopes = slopes @ np.linalg.inv(basis.chebvander(2 * x - 1, n))
    gauss, weights = np.polynomial.legendre.leggauss(2 * n)
    at = basis.chebvander(gauss, n) @ np.linalg.inv(basis.chebvander(2 * x - 1, n))
    mass = at.T * weights / 2 @ at

    def slope(_, y):
        a, b = y.reshape(2, -1)
        d = [1 + (at @ b) ** 2, 0.5 + 0.3 * (at @ a)]
        rows = [
            -(at @ slopes).T @ (weights / 2 * own * (at @ slopes @ z))
            for own, z in zip(d, (a, b), strict=True)
        ]
        rows[0][-1] += 1 - a[-1] ** 4
        rows[1][0] -= (0.5 + 0.3 * a[0]) * (b[0] - a[0] * b[0] ** 2)  # z_x is what is set here
        return np.linalg.solve(mass, np.transpose(rows)).T.ravel() / np.repeat([2, 1], n + 1)

    start = np.append(1 + 0 * x, 1 + 0.3 * np.sin(np.pi * x) ** 2)
    start[: n + 1] += 0.5 * np.sin(np.pi * x) ** 2
    end = solve_ivp(slope, (0, 0.3), start, "Radau", rtol=1e-9, atol=1e-11).y[:, -1].reshape(2, -1)
    plant = rd.Plant(
        ["1 + b^2", "0.5 + 0.3*a"], length=1, left=["neumann", [-1, 1]], right=["flux", "neumann"],
        left_value=[0, "-a*b^2"], right_value=["1 - a^4", 0], capacity=[2, 1], names=["a", "b"],
    )  # fmt: skip
    result = rd.simulate(plant, initial=["1 + 0.5*sin(pi*x)^2", "1 + 0.3*sin(pi*x)^2"], t_end=0.3)
    wanted = [basis.chebval(2 * result.x - 1, basis.chebfit(2 * x - 1, z, n)) for z in end]
    assert np.abs(result.z[-1] - wanted).max() < 2e-5


def test_radiation_settles_at_the_nafems_value():
    plant = rd.Plant(
        55.6, length=0.1, left="dirichlet", right="flux", capacity=3.6e6, left_value=1000,
        right_value="-0.98*5.67e-8*(z1^4 - 300^4)",
    )  # fmt: skip
    result = rd.simulate(plant, initial=1000, t_end=5000)
    assert result.z[-1, 0, -1] == pytest.approx(927.0076, abs=1e-3)
    assert result.outcome == "settled"


def test_a_diffusion_that_turns_negative_says_where_and_when():
    plant = rd.Plant("1 - z1", length=1, left="neumann", right="neumann", nonlinear="1 + 0.01*x")
    with pytest.raises(
        rd.SimulationError, match=r"diffusion: entry 1 turns negative at x = .*t = (1|0.99)"
    ) as stop:
        rd.simulate(plant, initial=0, t_end=2, cells=64, dt=0.01)
    assert 0.9 < stop.value.result.t[-1] <= 1.01


ROD = {"diffusion": 1, "length": 1, "left": "neumann", "right": "neumann"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"capacity": 0}, "capacity: must be positive"),
        ({"capacity": "x - 0.5"}, "capacity: must be positive, but entry 1 is -0.5 at x = 0"),
        ({"geometry": "sphere", "left": "periodic", "right": "periodic"}, "geometry: a sphere"),
        ({"geometry": "sphere", "left": "dirichlet"}, "left: is the centre"),
        ({"geometry": "cylinder", "left_value": 1}, "left_value: the left end is the centre"),
        ({"inner_radius": 1}, "inner_radius: belongs"),
        ({"left": None}, "left: is missing"),
        ({"diffusion": "1 + t"}, "diffusion: .*unknown name 't'"),
        ({"names": "x"}, "names: 'x' would be defined twice"),
        ({"names": "T", "parameters": {"T": 1}}, "parameters.T: is defined twice"),
        ({"parameters": {"a": "b", "b": "2*a"}}, "parameters.a: is defined in a circle: a → b → a"),
        ({"parameters": {"L": 2}}, "parameters.L: is defined twice"),
        ({"units": {"y": "m"}}, "units: unknown name 'y'"),
    ],
)
def test_bad_plants_are_refused_by_key(changes, words):
    with pytest.raises(rd.InputError, match=words):
        rd.Plant(**ROD | changes)


def test_a_solver_that_cannot_take_it_says_so():
    plant = rd.Plant(**ROD | {"diffusion": "1 + z1^2"})
    with pytest.raises(rd.InputError, match="solver: grid cannot take a diffusion"):
        rd.simulate(plant, initial="x", t_end=1, solver="grid")
    with pytest.raises(rd.InputError, match='make that end a "flux" end'):
        rd.Stepper(plant, actuators="boundary", initial="x", period=0.1)
