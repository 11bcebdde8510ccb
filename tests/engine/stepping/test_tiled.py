"""Many actuators that tile the domain: transforms against dense matrices."""

import dataclasses
import logging
import tracemalloc

import numpy as np
import pytest
from dense import Dense
from plants import FIRST, INITIAL, PLAIN_ENDS, SMALL, gap

import rdcascade as rd
from rdcascade.design.model.actuators import Shapes

SOLVERS = ["grid", "eigenbasis"]

BY_TRANSFORMS = "grid: Z and u by transforms"
BY_POWERS = "eigenbasis: powers by alias class"


@pytest.fixture
def paths(caplog):
    """Gives the special paths that runs have taken so far."""
    caplog.set_level(logging.DEBUG, "rdcascade")
    return lambda: set(caplog.messages)


def loop(count, ends=("neumann", "dirichlet")):
    plant = dataclasses.replace(SMALL, length=1.4 * count, left=ends[0], right=ends[1])
    return plant, rd.design_distributed(plant, 2, modes=count)


def as_dense(controller):
    """The same law, with nothing to say that its actuators tile."""
    tiles, law = controller._system.actuators, controller._law
    system = dataclasses.replace(controller._system, actuators=Shapes(tiles.shapes, tiles.labels))
    return dataclasses.replace(
        controller, _system=system, _law=dataclasses.replace(law, mixing=law.dense_mixing)
    )


def noise(cells):
    return np.random.default_rng(cells).normal(size=(2, cells + 1))


@pytest.mark.parametrize("ends", PLAIN_ENDS)
@pytest.mark.parametrize("cells", [400, 437])
def test_against_the_dense_reference(ends, cells, monkeypatch, paths):
    monkeypatch.setattr("rdcascade.stepping.grid_assembly._MOST_DENSE", 49)
    plant, controller = loop(50, ends)
    dense = Dense(plant, controller, cells)
    state = dense.crank_nicolson(lambda x: noise(cells), 0.002, 600)
    for solver in SOLVERS:
        options = {"cells": cells, "dt": 0.002, "frames": 3, "points": cells + 1, "solver": solver}
        run = rd.simulate(plant, controller, initial=noise(cells), t_end=1.2, **options)
        assert gap(run.z[-1], dense.profile(state)) < 1e-10
        assert gap(run.u[-1], dense.command @ state) < 1e-10
    assert BY_TRANSFORMS in paths()


@pytest.mark.parametrize(("cells", "solver"), [(61 * 2**11, "eigenbasis"), (2**17, "grid")])
def test_auto_takes_the_grid_where_edges_fall_between_nodes(cells, solver):
    options = {
        "initial": ["x < 37", "cos(x)"],
        "t_end": 0.08,
        "cells": cells,
        "dt": 1e-3,
        "frames": 3,
    }
    run = rd.simulate(*loop(61), **options)
    other = rd.simulate(*loop(61), solver=SOLVERS[solver == "grid"], threads=1, **options)
    assert run.scenario["simulation"]["solver"] == solver
    assert max(gap(getattr(run, key), getattr(other, key)) for key in ("z", "u", "norm")) < 1e-10


ACTUAL = {
    "mismatch": {"diffusion": [1.1, 2], "reaction": [[2.2, 1], [1, -3]]},
    "saturated": {"saturation": 0.5},
    "held": {"sample_period": 0.0173, "delay": 0.03, "saturation": 2, "noise": 0.01},
    "delayed": {"delay": 0.0217},
    "varying": {
        "diffusion": ["1 + sin(x/9)/2", "where(100.1 < x < 100.101, 1e-3, 2)"],
        "nonlinear": ["-z1^3 + 100*(0.1 < t < 0.101)", "0"],
    },
}


@pytest.mark.parametrize("cells", [2080, 2311])
@pytest.mark.parametrize("name", ACTUAL)
def test_the_actual_loop_against_dense_matrices(name, cells, paths):
    plant, controller = loop(260)
    options = {"initial": noise(cells) / 2, "t_end": 0.2, "cells": cells, "dt": 0.005, "frames": 3}
    options["actual"] = rd.Actual(**ACTUAL[name])
    expected = rd.simulate(plant, as_dense(controller), solver="grid", **options)
    assert BY_TRANSFORMS not in paths()
    for solver in SOLVERS[: 1 if name == "varying" else 2]:
        run = rd.simulate(plant, controller, solver=solver, **options)
        assert (
            max(gap(getattr(run, key), getattr(expected, key)) for key in ("z", "u", "norm"))
            < 1e-10
        )
    assert BY_TRANSFORMS in paths()


def test_inputs_that_spread_far_within_a_step(paths):
    plant = dataclasses.replace(SMALL, length=10)
    controller = rd.design_distributed(plant, 2, modes=260)
    options = {
        "initial": noise(2311),
        "t_end": 0.1,
        "cells": 2311,
        "dt": 0.01,
        "frames": 3,
        "solver": "grid",
    }
    assert (
        gap(*(rd.simulate(plant, c, **options).z for c in (controller, as_dense(controller))))
        < 1e-10
    )
    assert BY_TRANSFORMS in paths()


@pytest.mark.parametrize("count", [3, 10, 61, 1040])
def test_default_cells_are_a_multiple_of_the_actuators(count):
    run = rd.simulate(*loop(count), initial=["cos(pi*x/(2*L))", 0], t_end=0.5, frames=3)
    assert run.scenario["simulation"]["cells"] % (4 * count) == 0 and run.error_estimate < 1e-4


@pytest.mark.parametrize("extra", [0, 7])
def test_ten_thousand_actuators_form_nothing_square(extra, tmp_path):
    plant, count = dataclasses.replace(FIRST, length=12_000), 10_000
    options = {
        "initial": INITIAL,
        "t_end": 0.01,
        "cells": 16 * count + extra,
        "dt": 1e-3,
        "frames": 2,
    }
    rd.simulate(*loop(50), initial=[1, 0], t_end=0.01, cells=400, dt=1e-3)  # loads the libraries
    tracemalloc.start()
    controller = rd.design_distributed(plant, 9, modes=count)
    runs = [rd.simulate(plant, controller, solver=s, out=tmp_path / s, **options) for s in SOLVERS]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count**2 / 4 and (tmp_path / "grid/result.nc").stat().st_size < 2e6
    assert gap(runs[0].z, runs[1].z) < 1e-9 and gap(runs[0].u, runs[1].u) < 1e-9
    stored = rd.load(tmp_path / "grid")
    again = rd.simulate(stored.plant, stored.controller, **stored.scenario["simulation"])
    assert np.array_equal(again.z, runs[0].z)
    assert np.array_equal(
        rd.Scenario.load(stored.scenario).design().mode_gains, controller.mode_gains
    )


def test_the_early_peak_is_found_from_a_few_modes_of_each_alias_class(paths):
    plant = dataclasses.replace(FIRST, length=70)
    controller, options = (
        rd.design_distributed(plant, 9),
        {"initial": INITIAL, "t_end": 2, "dt": 1e-3, "frames": 3},
    )
    runs = [
        rd.simulate(plant, controller, cells=32 * controller.modes, solver=s, **options)
        for s in SOLVERS
    ]
    assert "eigenbasis: early peaks from a few modes" in paths()
    assert runs[0].peak_norm > 3 * runs[0].total_norm.max()
    assert runs[1].peak_norm == pytest.approx(runs[0].peak_norm, rel=1e-3)
    assert runs[1].peak_input == pytest.approx(runs[0].peak_input, rel=1e-9)


@pytest.mark.parametrize("ends", PLAIN_ENDS)
def test_frames_taken_by_powers_are_those_of_the_grid(ends, paths):
    plant = dataclasses.replace(SMALL, length=100, left=ends[0], right=ends[1])
    loop = plant, rd.design_distributed(plant, 2, modes=80)
    options = {
        "initial": ["x < 37", "cos(x)"],
        "t_end": 2,
        "cells": 2560,
        "dt": 1e-3,
        "frames": 11,
        "points": 33,
    }
    fast, grid = (rd.simulate(*loop, solver=name, **options) for name in ("eigenbasis", "grid"))
    assert BY_POWERS in paths()
    assert max(gap(getattr(fast, n)[-3], getattr(grid, n)[-3]) for n in ("z", "u", "norm")) < 1e-9


def test_round_off_in_the_transforms_does_not_grow_with_the_open_loop(paths):
    plant = dataclasses.replace(FIRST, length=320)  # whose open loop would grow by e^80
    controller = rd.design_distributed(plant, 9)
    options = {"initial": INITIAL, "t_end": 4, "dt": 2e-3, "frames": 5}
    options["cells"] = 16 * controller.modes + 5
    grid, modal = (rd.simulate(plant, controller, solver=s, **options) for s in SOLVERS)
    assert BY_TRANSFORMS in paths() and grid.total_norm[-1] < 1e-9 * grid.total_norm[0]
    assert max(gap(getattr(grid, n)[-1], getattr(modal, n)[-1]) for n in ("z", "u")) < 1e-7
