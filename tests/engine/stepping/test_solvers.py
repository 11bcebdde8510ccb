"""The solvers against a dense reference, the exact solutions, and each other."""

import dataclasses

import numpy as np
import pytest
from dense import Dense
from exact_values import EXACT
from plants import (
    ALL_ENDS,
    DESIGNERS,
    FIRST,
    INITIAL,
    PLAIN_ENDS,
    SMALL,
    gap,
    order,
    paper_loop,
    random_cascade,
)

import rdcascade as rd

SOLVERS = ["grid", "eigenbasis"]


def rough(m):
    return lambda x: [np.cos((c + 1) * x) + (x > 0.7) for c in range(m)]


def assert_matches_dense(plant, controller, cells, solvers=SOLVERS, shapes=None):
    dense, initial = Dense(plant, controller, cells, shapes=shapes), rough(plant.states)
    state = dense.crank_nicolson(initial, 0.005, 20)
    expected = dense.profile(state)
    for solver in solvers:
        run = rd.simulate(
            plant,
            controller,
            initial=np.array(initial(dense.x)),
            t_end=0.1,
            cells=cells,
            dt=0.005,
            frames=3,
            points=cells + 1,
            solver=solver,
        )
        assert gap(run.z[-1], expected) < 1e-9
        assert gap(run.norm[-1], np.sqrt(expected**2 @ dense.weights)) < 1e-9
        assert np.allclose(run.u[-1], dense.command @ state, rtol=1e-8, atol=0)
        assert np.allclose(run.controller_state[-1], state[expected.size :], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "m", [1, 2, 3, 6, *(pytest.param(m, marks=pytest.mark.exhaustive) for m in (4, 5))]
)
def test_dense_reference_for_awkward_sizes(m):
    plant = random_cascade(np.random.default_rng(m), m, length=2)
    controller = DESIGNERS["distributed"](plant, 1)
    with pytest.warns(rd.RdcascadeWarning, match="7 cells are too few"):
        assert_matches_dense(plant, DESIGNERS["distributed"](plant, 1, modes=2), 7)
    for cells in (47, 48, 49, 97, 128, 211):
        assert_matches_dense(plant, controller, cells)


@pytest.mark.parametrize("cells", [2, 3, 1021])
def test_dense_reference_for_the_open_loop(cells):
    for ends in PLAIN_ENDS:
        assert_matches_dense(rd.Plant(1, 2, 3, *ends), None, cells)


@pytest.mark.parametrize("actuation", DESIGNERS)
@pytest.mark.parametrize("ends", ALL_ENDS)
def test_dense_reference_for_every_end(actuation, ends):
    plant = dataclasses.replace(SMALL, left=ends[0], right=ends[1])
    is_robin = any(not isinstance(end, str) and 0 not in end for end in ends)
    for cells in (33, 150):
        assert_matches_dense(
            plant, DESIGNERS[actuation](plant, 2, modes=3), cells, SOLVERS[: 2 - is_robin]
        )


@pytest.mark.parametrize("actuation", DESIGNERS)
def test_dense_reference_for_another_actuated_state(actuation):
    plant = rd.Plant([2, 1], [[-3, 1], [1, 2]], 2, "neumann", "dirichlet", actuated=2)
    assert_matches_dense(plant, DESIGNERS[actuation](plant, 2), 101)


def test_dense_reference_for_shape_functions_and_dense_gains():
    shapes = [lambda x: np.exp(-x), lambda x: x * x]
    assert_matches_dense(
        SMALL, rd.design_distributed(SMALL, 2, actuators=shapes), 101, shapes=shapes
    )
    assert_matches_dense(SMALL, rd.design_distributed(SMALL, 2, modes=3, method="direct-lmi"), 101)


def test_dense_reference_for_many_modes():
    plant = dataclasses.replace(SMALL, length=100)
    controller = rd.design_distributed(plant, 2)
    assert controller.modes > 60
    assert_matches_dense(plant, controller, 601)


@pytest.mark.parametrize("name", EXACT)
def test_the_exact_solutions(name):
    plant, controller = paper_loop(name)
    options = {
        "initial": INITIAL,
        "t_end": 1,
        "cells": 4096,
        "dt": 5e-5,
        "frames": 11,
        "points": 4097,
    }
    runs = [rd.simulate(plant, controller, solver=solver, **options) for solver in SOLVERS]
    for run in runs:
        for t, (u, coefficients) in EXACT[name].items():
            found = np.trapezoid(
                plant.eigenfunctions(8, run.x)[:, None] * run.z[round(10 * t)], run.x
            )
            assert gap(run.u[round(10 * t)], u) < 1e-5
            assert max(map(gap, found.T, np.transpose(coefficients))) < 1e-5
    assert max(map(gap, *(run.z.reshape(33, -1) for run in runs))) < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", EXACT)
def test_second_order_in_space_and_time(name, solver):
    plant, controller = paper_loop(name)

    def final(cells, dt):
        options = {"cells": cells, "dt": dt, "frames": 2, "points": 33, "solver": solver}
        return rd.simulate(plant, controller, initial=INITIAL, t_end=0.2, **options).z[-1, 1]

    assert order(*(final(cells, 1e-4) for cells in (2048, 4096, 8192))) == pytest.approx(2, abs=0.1)
    assert order(*(final(512, dt) for dt in (2e-4, 1e-4, 5e-5))) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("ends", PLAIN_ENDS)
@pytest.mark.parametrize(
    ("cells", "points"), [(1000, 513), (1001, 9), (3007, 6), (1000, 11), (64, 200), (20011, 129)]
)
def test_the_solvers_agree_between_nodes(ends, cells, points):
    plant = dataclasses.replace(SMALL, left=ends[0], right=ends[1])
    controller = rd.design_boundary(plant, 2)
    for t_end in (1e-9, 1):  # with the shortest waves alive, and with powers of the step
        options = {
            "initial": rough(2),
            "t_end": t_end,
            "cells": cells,
            "dt": t_end / 2000,
            "frames": 5,
            "points": points,
        }
        grid, modal = (
            rd.simulate(plant, controller, solver=solver, **options) for solver in SOLVERS
        )
        assert max(map(gap, modal.z, grid.z)) < 1e-9


def test_powers_of_the_step_do_not_depend_on_the_number_of_steps():
    plant, controller = paper_loop("paper-boundary")
    run = rd.simulate(plant, controller, initial=INITIAL, t_end=1, cells=4096, dt=1e-8, frames=3)
    assert run.scenario["simulation"]["solver"] == "eigenbasis"
    assert gap(run.u[-1], EXACT["paper-boundary"][1.0][0]) < 1e-5


@pytest.mark.parametrize("solver", SOLVERS)
def test_refining_to_two_million_cells_loses_nothing(solver):
    plant, controller = paper_loop("paper-distributed")
    coarse, fine = (
        rd.simulate(
            plant,
            controller,
            initial=INITIAL,
            t_end=0.2,
            cells=cells,
            dt=2e-3,
            frames=2,
            solver=solver,
        ).z[-1]
        for cells in (2**17, 2**21)
    )
    assert max(map(gap, coarse, fine)) < 1e-7


def test_the_eigenbasis_refuses_what_it_cannot_do():
    with pytest.raises(rd.InputError, match="solver: .*Robin"):
        rd.simulate(
            dataclasses.replace(FIRST, left=[1, 1]), initial=INITIAL, t_end=1, solver="eigenbasis"
        )
