import dataclasses

import numpy as np
import pytest
from plants import (
    ALL_ENDS,
    FIRST,
    INITIAL,
    SECOND,
    design_boundary,
    gap,
    paper_loop,
)
from precise import decays_at

import rdcascade as rd

DEFEATING = [
    (rd.Plant([3, 3], [[0, 4], [-10, -2]], np.pi, "neumann", "neumann"), 1),
    (rd.Plant([4, 2], [[14, -9], [7, -5]], np.pi, "dirichlet", "neumann"), 4),
]


def test_the_papers_example():
    controller = paper_loop("paper-boundary")[1]
    assert controller.C[0, ::3] == pytest.approx(
        [-611853.519350, -293157.642750, -53737.070514], abs=1e-6
    )
    assert controller.certified_rate == pytest.approx(13.216408, abs=1e-6)
    assert rd.design.best_dynamic_rate(SECOND) == pytest.approx(9.8738, abs=5e-5)
    assert not controller.B[:, 1::3].any()


def test_defaults_take_the_least_mu0():
    controller = design_boundary(SECOND, 9, modes=3)
    assert (controller.method, controller.mu0) == ("dynamic", 1)
    assert np.abs(controller.C).max() == pytest.approx(7e2, rel=0.1)
    assumption = (SECOND.reaction + SECOND.reaction.T) / 2 - np.diag(
        SECOND.diffusion * [controller.k_q, 0.25, 0.25]
    )
    assert np.linalg.eigvalsh(assumption).max() <= -9


def test_the_papers_states_are_recovered():
    plant, controller = paper_loop("paper-boundary")
    run = rd.simulate(plant, controller, initial=INITIAL, t_end=0.2, cells=256, dt=1e-4, frames=5)
    extension = controller.dynamic_extension(run.controller_state)
    assert gap(extension[:, 0].sum(axis=1), run.u[:, 0]) < 1e-7
    x, weights = np.polynomial.legendre.leggauss(80)
    x, j = (x + 1) * np.pi / 2, np.arange(1, 4)[:, None]
    psi = (plant.eigenfunctions(3, x) * weights * np.pi / 2) @ (
        (-1.0) ** j * np.cos((j + 10) * x)
    ).T
    assert gap(np.einsum("nj,tcj->tnc", psi, extension).reshape(5, 9), run.controller_state) < 1e-7


@pytest.mark.parametrize(("plant", "rate"), DEFEATING)
def test_plants_that_defeat_the_papers_law_meet_their_rates(plant, rate):
    controller = design_boundary(plant, rate)
    assert (controller.mu0, "Riccati" in controller.reason) == (None, True)
    assert decays_at(controller, rate)
    assert (
        rd.simulate(
            plant, controller, initial=["x*(3 - x)", "sin(x)"], t_end=60 / rate
        ).observed_rate
        > rate
    )


def test_how_the_papers_law_fails():
    with pytest.raises(rd.DesignError, match=r"mu0: .* grow at 0\.889"):
        design_boundary(DEFEATING[0][0], 1, mu0=1)
    for mu0 in (1, 5, 50):
        with pytest.raises(rd.DesignError, match="mu0"):
            design_boundary(DEFEATING[1][0], 1.76, mu0=mu0, modes=2)


def test_static_feedback_where_assumption_3_fails():
    controller = design_boundary(FIRST, 9)
    assert (controller.method, controller.A.size, "Assumption 3" in controller.reason) == (
        "static",
        0,
        True,
    )
    assert decays_at(controller, 9)
    with pytest.raises(rd.DesignError, match="Assumption 3"):
        design_boundary(FIRST, 9, method="dynamic")


def test_the_closed_form_gain_solves_the_riccati_equation():
    from scipy.linalg import solve_continuous_are

    plant = DEFEATING[1][0]
    controller = design_boundary(plant, 4, method="static")
    model = plant.to_scipy(controller.modes, controller)
    size = len(model.A)
    solution = solve_continuous_are(
        model.A + 4.2 * np.eye(size), model.B, np.zeros((size, size)), 1
    )
    assert gap(controller.D, -model.B.T @ solution) < 1e-9


@pytest.mark.parametrize("method", ["dynamic", "static"])
@pytest.mark.parametrize("ends", ALL_ENDS)
def test_every_kind_of_end(method, ends):
    plant = dataclasses.replace(SECOND, left=ends[0], right=ends[1])
    controller = design_boundary(plant, 2, method=method)
    assert decays_at(controller, controller.certified_rate)
    assert (
        rd.simulate(plant, controller, initial=INITIAL, t_end=8, cells=512, dt=1e-3).observed_rate
        > 2
    )


def test_a_shared_eigenvalue_is_named():
    plant = rd.Plant([1, 1], [[5, 0], [1, 2]], np.pi, "dirichlet", "dirichlet")
    with pytest.raises(rd.DesignError, match="modes 1 and 2 share the eigenvalue 1"):
        design_boundary(plant, 1)


def test_a_k_q_that_misses_is_named():
    with pytest.raises(rd.DesignError, match="k_q: .*observer"):
        design_boundary(SECOND, 9, k_q=1)


@pytest.mark.parametrize("length", [12, 1250])
def test_too_many_modes_for_double_precision(length):
    with pytest.raises(rd.DesignError, match="double precision"):
        design_boundary(dataclasses.replace(FIRST, length=length), 9)


def test_a_stable_plant_keeps_the_method_that_is_named():
    plant = rd.Plant(1, -5, 1, "dirichlet", "dirichlet")
    for method in ("dynamic", "static", "lqr"):
        controller = design_boundary(plant, 3, method=method)
        assert (controller.method, controller.modes) == (method, 0)
        assert controller.certified_rate == pytest.approx(5 + np.pi**2)
