"""Two writers, and readers beside a writer."""

import contextlib
import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import rdcascade as rd

SLOW = [
    "simulation.solver=grid",
    "simulation.cells=20000",
    "simulation.dt=1e-6",
    "simulation.frames=100001",
]


@pytest.fixture
def live(scenario):
    """Starts a long command, and waits for a file of it."""
    processes = []

    def start(command, file, *more):
        words = [command, scenario, "--no-plots", *more, *(f"--set={change}" for change in SLOW)]
        processes.append(subprocess.Popen([sys.executable, "-m", "rdcascade", *words]))
        while not os.path.exists(file):
            assert processes[-1].poll() is None
            time.sleep(0.02)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_one_run_owns_a_folder(cli, scenario, live):
    owner = live("run", "results/small/result.nc")
    for flags in ([], ["--overwrite"], ["--resume"]):
        done = cli("run", scenario, "--out", "results/small", *flags)
        assert (done.status, "in use" in done.err) == (2, True)
    with pytest.raises(rd.InputError, match="in use"):
        rd.Scenario.load(scenario).run().save("results/small/result.nc")
    assert "results/small-2" in cli("run", scenario, "--no-plots").out
    owner.kill()
    owner.wait()
    assert cli("run", scenario, "--out", "results/small", "--overwrite", "--no-plots").status == 0
    assert os.listdir("results/small") == ["result.nc"]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_takes_a_run(scenario, monkeypatch, caplog, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    assert rd.Scenario.load(scenario).run(out="o").finished
    assert os.listdir("o") == ["result.nc"] and "no locks" in caplog.text


def test_a_host_that_owns_sigint_keeps_it(scenario, monkeypatch):
    monkeypatch.setattr("signal.getsignal", lambda _: None)
    monkeypatch.setattr("signal.signal", lambda *_: pytest.fail("the handler was replaced"))
    assert rd.Scenario.load(scenario).run(out="o").finished


def test_a_default_name_is_taken_before_its_file_exists(cli, scenario):
    from rdcascade.storage.ownership import owning

    with owning(Path("results/small")):
        assert "results/small-2" in cli("run", scenario, "--no-plots").out


def test_a_live_result_gives_its_finished_frames(live):
    live("run", "o/result.nc", "--out", "o")
    parts = [rd.load("o")]
    while len({len(part.t) for part in parts}) < 12:
        parts = [*parts[-200:], rd.load("o")] if len(parts[-1].t) else [rd.load("o")]
        assert np.array_equal(parts[0].z, parts[-1].z[: len(parts[0].t)])
        parts = list({len(part.t): part for part in parts}.values())
    assert parts[-1].status == "unfinished" and parts[-1].norm.all()


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py_loads(scenario, mode):
    result = rd.Scenario.load(scenario).run(out="o")
    with h5py.File("o/result.nc", mode):
        assert np.array_equal(rd.load("o").z, result.z)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_one_sweep_owns_a_folder_and_its_workers_end_with_it(cli, scenario, live):
    flags = "--out", "o", "--vary", "actual.delay=0,0.1"
    owner = live("sweep", "o/sweep.nc", *flags)
    done = cli("sweep", scenario, *flags, "--overwrite")
    assert (done.status, "in use" in done.err) == (2, True)

    def alive():
        found = {}
        for path in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, parent = path.read_text().rpartition(")")[2].split()[:2]
                found |= {path: int(parent)} if state != "Z" else {}
        return found

    while len(children := [path for path, parent in alive().items() if parent == owner.pid]) < 3:
        time.sleep(0.1)
    time.sleep(2)
    owner.kill()
    deadline = time.monotonic() + 60
    while alive().keys() & children:
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_two_lambdas_are_two_scenarios(scenario):
    def with_data(function):
        return rd.Scenario.load(scenario).changed("simulation.initial", [function, 0])

    with_data(lambda x: 2 - x).run(out="o")
    assert with_data(lambda x: 2 - x).run(out="o", resume=True).finished
    with pytest.raises(rd.InputError, match="another scenario"):
        with_data(lambda x: 4 - x * x).run(out="o", resume=True)


def test_text_attributes_are_characters(scenario):
    rd.Scenario.load(scenario).changed("simulation.initial[1]", "cos(π*x/4)").run(out="o")
    rd.SweepResult.load(Path(__file__).parents[2] / "fixtures/format-1-sweep.nc").save("s.nc")
    for path in ("o/result.nc", "s.nc"):
        with h5py.File(path) as file:
            names = [(node, name) for node in (file, *file.values()) for name in node.attrs]
            kinds = {name: node.attrs.get_id(name).dtype.kind for node, name in names}
        assert [
            name for name, kind in kinds.items() if kind == "O" and name != "DIMENSION_LIST"
        ] == []
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset("o/result.nc", engine=engine) as data:
            assert data.status == "finished" and "cos(π*x/4)" in data.scenario
