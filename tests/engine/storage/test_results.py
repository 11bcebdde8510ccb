"""The result file."""

import copy
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from plants import SMALL, gap

import rdcascade as rd

FIXTURES = Path(__file__).parents[2] / "fixtures"
ARRAYS = ("t", "x", "z", "norm", "u", "controller_state")
LOOPS = {
    "open": lambda: None,
    "intervals": lambda: rd.design_distributed(SMALL, 2, modes=2),
    "shapes": lambda: rd.design_distributed(SMALL, 2, actuators=[np.exp, "x < 1", [0.5, 2]]),
    "window": lambda: rd.design_distributed(SMALL, 2, modes=2, window=[0, 1]),
    "dynamic": lambda: rd.design_boundary(SMALL, 2),
    "idle": lambda: rd.design_boundary(
        rd.Plant([1, 2], -np.eye(2), 2, "neumann", "dirichlet"), 0.1
    ),
}


def repeat(result):
    settings = result.scenario["simulation"] | {"initial": result.initial}
    actual = rd.Actual(**result.scenario.get("actual", {}))
    return rd.simulate(result.plant, result.controller, actual=actual, **settings)


@pytest.mark.parametrize("loop", LOOPS)
def test_the_file_alone_reproduces_the_run(tmp_path, loop):
    options = {"t_end": 0.3, "cells": 50, "dt": 0.007, "frames": 4, "points": 9}
    result = rd.simulate(SMALL, LOOPS[loop](), initial=lambda x: [np.cos(x), x], **options)
    result.save(path := tmp_path / "r.nc")
    loaded = rd.load(path)
    assert (loaded.scenario, loaded.finished, loaded.peak_norm) == (
        result.scenario,
        True,
        result.peak_norm,
    )
    again = repeat(loaded)
    assert all(np.array_equal(getattr(loaded, n), getattr(result, n)) for n in ARRAYS)
    assert all(np.array_equal(getattr(again, n)[1:], getattr(result, n)[1:]) for n in ARRAYS)
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(path, engine=engine) as data:
            assert data.z.dims == ("t", "component", "x") and data.u.dims == ("t", "input")
            assert data.controller_state.dims == ("t", "state")
            assert all(np.array_equal(data[name], getattr(result, name)) for name in ARRAYS)
            assert (data.format_version, data.finished, data.version) == (1, 1, rd.__version__)


@pytest.mark.parametrize("actuation", ["distributed", "boundary"])
def test_the_stored_scenario_is_complete_and_runs(cli, scenario, actuation):
    changes = [
        "--set",
        f"control.actuation={actuation}",
        "--set",
        "simulation.dt=",
        "--set",
        "simulation.cells=",
    ]
    cli("run", scenario, "--out", "one", "--no-plots", *changes)
    with h5py.File("one/result.nc") as file:
        scenario.write_text(text := file.attrs["scenario"].decode(), "utf-8")
    assert {"cells", "dt", "solver", "frames"} <= set(tomllib.loads(text)["simulation"])
    cli("run", scenario, "--out", "two", "--no-plots")
    assert np.array_equal(rd.load("one").z, rd.load("two").z)


@pytest.mark.parametrize("name", ["format-1-boundary.nc", "format-1-distributed.nc"])
def test_format_1_still_opens_whole(name):
    result = rd.load(FIXTURES / name)
    assert (result.z.shape, result.finished, result.controller.decay_rate) == ((5, 2, 9), True, 2)
    with h5py.File(FIXTURES / name) as file:
        assert all(np.array_equal(getattr(result, key), file[key]) for key in ARRAYS[:-1])
        assert np.array_equal(result.controller.D, file["controller/D"])


def test_a_format_1_run_repeats():
    result = rd.load(FIXTURES / "format-1-distributed.nc")
    again = repeat(result)
    assert gap(again.z[1:], result.z[1:]) < 1e-10 and gap(again.u, result.u) < 1e-10


def test_a_format_1_run_with_a_held_end_repeats_without_its_ringing():
    result = rd.load(FIXTURES / "format-1-boundary.nc")
    fine = copy.deepcopy(result)
    fine.scenario["simulation"]["dt"] /= 64
    exact = repeat(fine).z
    assert gap(repeat(result).z, exact) < gap(result.z, exact) < 1e-3


def test_a_format_1_sweep_still_opens():
    table = rd.SweepResult.load(FIXTURES / "format-1-sweep.nc")
    assert table.values["actual.delay"].tolist() == [-1, 0, 2]
    assert table.status.tolist() == ["invalid", "decayed", "diverged"]


def test_a_newer_format_is_refused(cli, tmp_path):
    (path := tmp_path / "result.nc").write_bytes((FIXTURES / "format-1-boundary.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    done = cli("plot", tmp_path)
    assert (done.status, "format 3, from a newer rdcascade" in done.err) == (2, True)


@pytest.mark.parametrize("damage", ["empty", "text", "cut", "values", "scenario", "foreign"])
def test_a_damaged_file_is_refused(tmp_path, damage):
    good, path = (FIXTURES / "format-1-boundary.nc").read_bytes(), tmp_path / "result.nc"
    number = rd.load(FIXTURES / "format-1-boundary.nc").z[3, 1, 4].tobytes()
    contents = {
        "empty": b"",
        "text": b"t,x,z\n" * 100,
        "cut": good[: len(good) // 2],
        "values": good.replace(number, bytes(8)),
        "scenario": good.replace(b"length = 2.0", b"length = 3.0"),
    }
    if damage == "foreign":
        xarray.Dataset({"z": ("t", [1.0])}).to_netcdf(path)
    else:
        path.write_bytes(contents[damage])
    with pytest.raises(rd.InputError, match="damaged"):
        rd.load(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(rd.InputError, match="No such file"):
        rd.load(tmp_path)
