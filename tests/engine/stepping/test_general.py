"""Flow, layers, ends for each state, rings, states that stand still, and end values."""

import numpy as np
import pytest
from lines import collocated
from plants import gap, order
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm
from scipy.special import erfc

import rdcascade as rd

NODES = ["grid", "adaptive"]
MIXED = rd.Plant(
    ["1 + x/2", 0, 0.3],
    [["3*cos(x)", 1, 0], [2, -1, 1], [40, 0, -2]],
    2,
    ["neumann", "dirichlet", "dirichlet"],
    [[2, 1], "neumann", [2, 0]],
    velocity=["sin(x)", 0, -0.5],
)


def mass(result):
    return np.trapezoid(result.z, result.x).sum(axis=1)


@pytest.mark.parametrize("solver", NODES)
def test_everything_at_once_is_second_order_against_collocation(solver):
    x, a, masses = collocated(
        2,
        lambda x: [1 + x / 2, 0, 0.3],
        lambda x: [np.sin(x), 0, -0.5],
        lambda x: [[3 * np.cos(x), 1, 0], [2, -1, 1], [40, 0, -2]],
        [[(0, 1), None, (1, 0)], [(2, 1), None, (2, 0)]],
    )
    n, ends = len(x), masses.diagonal() == 0
    values = np.zeros((3 * n, 2))  # of sin(3t) and cos(3t)
    values[[0, n - 1, 2 * n, 3 * n - 1], 0] = 1, -2, 0.5, 3
    lift = -np.linalg.solve(a[np.ix_(ends, ends)], np.hstack([a[ends][:, ~ends], values[ends]]))
    flow = np.pad(a[~ends][:, ~ends], (0, 2)) + np.pad(a[~ends][:, ends] @ lift, ((0, 2), (0, 0)))
    flow[-2:, -2:] = [[0, 3], [-3, 0]]
    state = expm(0.5 * flow) @ np.append(np.tile(np.sin(np.pi * x / 2) ** 4, 3)[~ends], [0, 1])
    z = np.zeros(3 * n)
    z[~ends], z[ends] = state[:-2], lift @ state
    expected = BarycentricInterpolator(x, z.reshape(3, n).T)(np.linspace(0, 2, 21)).T
    errors = [
        gap(
            rd.simulate(
                MIXED,
                initial=["sin(pi*x/2)^4"] * 3,
                t_end=0.5,
                cells=cells,
                dt=0.05 / cells,
                frames=2,
                points=21,
                left_value=["sin(3*t)", 7, "0.5*sin(3*t)"],
                right_value=["-2*sin(3*t)", 7, "3*sin(3*t)"],
                solver=solver,
            ).z[-1],
            expected,
        )
        for cells in (100, 200, 400)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, abs=0.3) and errors[-1] < 1e-4


@pytest.mark.parametrize("solver", NODES)
def test_a_wall_that_is_suddenly_heated_follows_erfc(solver):
    plant = rd.Plant(0.01, 0, 1, "dirichlet", "dirichlet")
    result = rd.simulate(
        plant, initial=0, t_end=1, left_value="300*(t > 0.2345)", frames=5, solver=solver
    )
    assert gap(result.z[-1, 0], 300 * erfc(result.x / np.sqrt(0.04 * (1 - 0.2345)))) < 1e-4
    assert result.z[:, 0, 0].tolist() == [0, 300, 300, 300, 300]


@pytest.mark.parametrize("solver", NODES)
def test_a_wave_goes_round_a_ring(solver):
    plant = rd.Plant([0.002, 0], [[0.1, 0], [1, 0]], 1, "periodic", "periodic", velocity=[0.1, 0])
    rate = 0.1 - 0.002 * 4 * np.pi**2 - 0.2j * np.pi
    errors = []
    for cells in (200, 400):
        options = {"cells": cells, "dt": 0.5 / cells, "frames": 2, "points": 101, "solver": solver}
        result = rd.simulate(plant, initial=["cos(2*pi*x)", 0], t_end=7, **options)
        exact = np.outer(
            [np.exp(7 * rate), np.expm1(7 * rate) / rate], np.exp(2j * np.pi * result.x)
        )
        errors.append(gap(result.z[-1], exact.real))
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.1) and errors[1] < 1e-3


@pytest.mark.parametrize("solver", NODES)
@pytest.mark.parametrize("ends", ["periodic", [-3, 1]], ids=["ring", "no flux"])
def test_mass_is_conserved_under_flow_and_exchange(ends, solver):
    diffusion = "where(x < 0.317, 0.1, 0.02)" if ends == "periodic" else 0.1
    plant = rd.Plant([diffusion, 0], [[-5, 1], [5, -1]], 1, ends, ends, velocity=[0.3, 0])
    options = {"cells": 300, "points": 301, "dt": 1e-3, "solver": solver}
    result = rd.simulate(plant, initial=["x < 0.2", "x"], t_end=2, **options)
    assert mass(result)[1:] == pytest.approx(0.7, rel=1e-11 if solver == "grid" else 1e-8)


@pytest.mark.parametrize("velocity", [1, -1])
def test_a_cell_peclet_number_of_50_does_not_ring(velocity):
    plant = rd.Plant(2e-4, 0, 1, "dirichlet", "dirichlet", velocity=velocity)
    inlet = {"left_value" if velocity > 0 else "right_value": 1}
    options = {"t_end": 2, "cells": 100, "dt": 0.1, "frames": 11, "points": 101}
    with pytest.warns(rd.RdcascadeWarning, match="100 cells smear the flow"):
        z = rd.simulate(plant, initial=0, **options, **inlet).z[1:, 0]
    assert z.min() > -1e-12 and z.max() < 1 + 1e-12 and (np.diff(z) * velocity < 1e-12).all()


def test_steady_flux_through_two_layers_is_exact():
    plant = rd.Plant("where(x < 0.3137, 1, 0.1)", 0, 1, "dirichlet", [1, 1])
    law = rd.linear_controller(plant, sensors=[{"at": 0.3137}, {"at": 0.32}])
    result = rd.simulate(
        plant, law, initial=0, t_end=200, cells=50, dt=0.05, left_value=300, right_value=20
    )
    flux = 280 / (0.3137 + 6.863 + 10)
    assert result.y[-1] == pytest.approx(300 - flux * np.array([0.3137, 0.3137 + 0.063]), rel=1e-9)
    assert result.outcome == "settled"


def test_an_end_value_adds_to_a_boundary_input():
    plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
    law = rd.design_boundary(plant, 1, method="static")
    options = {"initial": "sin(pi*x)", "t_end": 1, "cells": 200, "dt": 1e-3, "points": 201}
    value, added = (
        rd.simulate(plant, law, **options, **{key: "sin(4*t)"}) for key in ("right_value", "input")
    )
    assert gap(value.z, added.z) < 1e-10
    assert value.z[1:, 0, -1] == pytest.approx(value.u[1:, 0] + np.sin(4 * value.t[1:]))


def test_a_flow_in_the_actual_plant_is_second_order_under_a_modal_law():
    plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
    law, actual = rd.design_distributed(plant, 1), rd.Actual(velocity="2*x")
    runs = [
        rd.simulate(
            plant, law, initial="sin(pi*x)", t_end=4, cells=n, dt=1e-3, points=33, actual=actual
        )
        for n in (64, 128, 256)
    ]
    assert order(*(run.z for run in runs)) == pytest.approx(2, abs=0.05)
    assert f"{runs[-1].observed_rate:.3g}" in runs[-1].outcome_reason


def test_the_new_functions_agree_between_python_and_the_kernels():
    plant = rd.Plant(0, 0, 1, "neumann", "neumann")
    term = "erf(x) + 2*erfc(3*x) + (x + 0.01) % 7"
    found = rd.simulate(
        plant, initial=0, t_end=1, cells=64, points=65, frames=2, actual=rd.Actual(nonlinear=[term])
    )
    assert (
        gap(found.z[1], rd.simulate(plant, initial=term, t_end=1, points=65, frames=2).z[0]) < 1e-12
    )


@pytest.mark.parametrize(
    ("plant", "poles"),
    [
        (rd.Plant(1, 1, 1, [-3, 1], [4, 1], velocity=-2), -4.25603877),
        (rd.Plant(1, "50*cos(8*acos(x))", 1, "dirichlet", "dirichlet"), 0.84748),
        (rd.Plant(0.002, 0.1, 1, "periodic", "periodic", velocity=0.1), 0.1),
        (
            rd.Plant(
                "x^3 - x^2 + 2", "-x^3/2 + 1.3*x^2 - 1.5*x + 5.353784", 1, "dirichlet", "neumann"
            ),
            0,
        ),
    ],
)
def test_published_growth_rates(plant, poles):
    assert plant.open_loop_growth == pytest.approx(poles, abs=5e-6 if poles == 0.84748 else 1e-6)


def test_callables_are_stored_with_the_result(tmp_path):
    plant = rd.Plant(
        lambda x: 1 + (x > 0.4),
        lambda x: 12 * np.cos(x),
        1,
        "neumann",
        "dirichlet",
        velocity=np.sin,
    )
    law = rd.design_distributed(plant, 2)
    options = {"initial": "cos(pi*x/2)", "t_end": 1, "cells": 200, "dt": 1e-3}
    result = rd.simulate(plant, law, out=tmp_path, **options)
    stored = rd.load(tmp_path)
    assert gap(rd.simulate(stored.plant, stored.controller, **options).z, result.z) < 1e-8
    assert stored.outcome == "decayed" and stored.controller.computed_rate == pytest.approx(
        law.computed_rate, rel=1e-5
    )


@pytest.mark.parametrize(
    ("call", "key", "words"),
    [
        (lambda: rd.Plant(1, 0, 1, "periodic", "neumann"), "right", "both must be periodic"),
        (lambda: rd.Plant(1, 0, 1, 300, "neumann"), "left", "left_value"),
        (lambda: rd.Plant(0, 0, 1, "neumann", "neumann", velocity=1), "velocity", "no diffusion"),
        (lambda: MIXED.eigenvalues(3), "plant", "eigenfunctions"),
        (lambda: rd.design_distributed(MIXED, 0.1, method="sylvester"), "method", "eigenfunctions"),
        (lambda: rd.design_distributed(MIXED, 2), "decay_rate", "band"),
        (
            lambda: rd.simulate(MIXED, initial=[0] * 3, t_end=1, solver="eigenbasis"),
            "solver",
            "no diffusion",
        ),
        (
            lambda: rd.design_boundary(rd.Plant(1, 1, 1, "periodic", "periodic"), 1),
            "actuation",
            "joined",
        ),
        (
            lambda: rd.simulate(
                rd.Plant(1, 1, 1, "periodic", "periodic"), initial=0, t_end=1, left_value=1
            ),
            "left_value",
            "joined",
        ),
    ],
)
def test_refusals(call, key, words):
    with pytest.raises(rd.RdcascadeError, match=words) as caught:
        call()
    assert caught.value.key == key
