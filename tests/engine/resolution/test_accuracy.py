"""Defaults, error estimates, and warnings about resolution."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
from exact_values import EXACT
from plants import (
    FIRST,
    INITIAL,
    SMALL,
    design_boundary,
    design_distributed,
    gap,
    paper_loop,
    random_cascade,
)

import rdcascade as rd


@pytest.mark.parametrize("name", EXACT)
def test_defaults_on_the_papers_examples(name):
    run = rd.simulate(*paper_loop(name), initial=INITIAL, t_end=1)
    for t, (u, _) in EXACT[name].items():
        assert gap(run.u[round(200 * t)], u) < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_defaults_on_ordinary_loops(seed):
    rng = np.random.default_rng(seed)
    plant = random_cascade(rng, 2, right=["dirichlet", "neumann", [1, 1]][seed % 3], size=3)
    controller = [design_distributed, design_boundary][seed % 2](plant, 2)
    options = {"initial": ["cos(pi*x/(2*L))", "1 - (x/L)^2"], "t_end": 2, "frames": 21}
    run = rd.simulate(plant, controller, **options)
    fine = rd.simulate(plant, controller, cells=2**14, dt=2e-5, **options)
    assert max(map(gap, run.z, fine.z)) < 2e-4


# Space decides the error, then time. With one step to a frame, the second run is finer.
@pytest.mark.parametrize(
    ("cells", "dt"), [(32, 1e-4), (4096, 5e-3), (4096, 0.01), (4096, 0.01 / 3)]
)
def test_verify_estimates_the_true_error(cells, dt):
    plant = rd.Plant(1, 3, 1, "dirichlet", "dirichlet")
    run = rd.simulate(
        plant, initial="sin(pi*x)", t_end=1, cells=cells, dt=dt, frames=101, points=17, verify=True
    )
    exact = np.exp((3 - np.pi**2) * run.t)[:, None] * np.sin(np.pi * run.x)
    assert 0.7 < run.error_estimate / max(map(gap, run.z[:, 0], exact)) < 1.3


@pytest.mark.parametrize(("name", "cells"), [("paper-distributed", 24), ("paper-boundary", 12)])
def test_a_coarse_grid_names_one_that_would_do(name, cells):
    plant, controller = paper_loop(name)
    options = {"initial": INITIAL, "t_end": 6, "dt": 1e-3}
    with pytest.warns(rd.RdcascadeWarning, match="too few") as caught:
        rd.simulate(plant, controller, cells=cells, **options)
    enough = int(re.search(r"cells = (\d+) would do", str(caught[0].message)).group(1))
    with warnings.catch_warnings(action="error"):
        assert rd.simulate(plant, controller, cells=enough, **options).observed_rate > 0.98 * 9


def test_a_grid_that_cannot_hold_the_modes_is_refused():
    plant = dataclasses.replace(SMALL, length=100)
    with pytest.raises(rd.InputError, match=r"cells: .*cells = \d+ would do"):
        rd.simulate(plant, design_distributed(plant, 2), initial=[1, 1], t_end=1, cells=50)


def test_boundary_gains_near_the_limit_of_precision_warn():
    plant = rd.Plant(4, 10, 20, "neumann", "dirichlet")
    with pytest.warns(rd.RdcascadeWarning, match="round-off can spoil"):
        rd.simulate(plant, design_boundary(plant, 9), initial=1, t_end=1, cells=128, dt=1e-3)


def test_a_long_step_warns():
    with pytest.warns(rd.RdcascadeWarning, match="dt = 0.25 is too long"):
        rd.simulate(FIRST, initial=INITIAL, t_end=1, dt=0.3, cells=64, frames=2)
