"""Ctrl-C, kills and full disks."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
import xarray

import rdcascade as rd
from rdcascade.storage.staged import StagedFile

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")
LONG = [
    "simulation.solver=grid",
    "simulation.cells=20000",
    "simulation.dt=2e-5",
    "simulation.frames=41",
]
TILED = ["plant.length=300", "control.modes=260", "simulation.dt=1e-3", "simulation.frames=41"]


def options(*changes):
    return ["--no-plots", *(word for change in changes for word in ("--set", change))]


def start(*arguments, **settings):
    command = [sys.executable, "-m", "rdcascade", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **settings
    )


def wait_for_frames(process, folder):
    while process.poll() is None:
        try:
            if len(rd.load(folder).t) > 2:
                return
        except rd.InputError:
            pass  # not there yet
        time.sleep(0.02)
    pytest.fail(process.stderr.read())


def assert_resumes(cli, scenario, flags, named=True):
    part = rd.load("cut")
    with xarray.open_dataset("cut/result.nc", engine="netcdf4") as data:
        assert (data.finished, data.sizes["t"]) == (0, len(part.t))
    assert cli("run", scenario, "--out", "whole", *flags).status == 0
    assert (
        cli(
            "run", "--out", "cut", "--resume", *([scenario, *flags] if named else ["--no-plots"])
        ).status
        == 0
    )
    whole, resumed = rd.load("whole"), rd.load("cut")
    assert 0 < len(part.t) < len(whole.t) and resumed.finished
    assert np.array_equal(part.z, whole.z[: len(part.t)])
    for name in ("t", "z", "norm", "u", "controller_state", "peak_norm"):
        assert np.array_equal(getattr(resumed, name), getattr(whole, name))
    assert os.listdir("cut") == ["result.nc"]


@pytest.mark.parametrize(
    ("stop", "status"),
    [pytest.param(signal.SIGINT, 130, marks=pytest.mark.exhaustive), (signal.SIGKILL, -9)],
)
def test_a_signal_leaves_a_result_that_resumes(cli, scenario, stop, status):
    process = start("run", scenario, "--out", "cut", *options(*LONG))
    wait_for_frames(process, "cut")
    process.send_signal(stop)
    errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (status, False)
    assert_resumes(cli, scenario, options(*LONG))


@pytest.mark.parametrize(
    "changes",
    [
        ["control.actuation=boundary", "simulation.dt=1e-5", "simulation.t_end=20"],
        ["actual.delay=0.013", "actual.noise=0.01", "actual.saturation=2", "simulation.dt=1e-3"],
        [
            "actual.sample_period=0.013",
            "actual.noise=0.01",
            'actual.nonlinear=["-z1^3", "t"]',
            "control.actuation=boundary",
            "simulation.dt=1e-3",
        ],
        [*TILED, "simulation.cells=2311", "simulation.solver=grid"],
        [*TILED, "simulation.cells=2080", "simulation.solver=eigenbasis"],
        [*TILED, "simulation.cells=2311", "simulation.solver=eigenbasis"],
        ["control.sensors=[{at=0.3}]", "simulation.solver=eigenbasis", "simulation.dt=1e-3"],
        ['actual.nonlinear=["-z1^3", "t > 0.01"]', "simulation.times=log", "simulation.dt=1e-3"],
    ],
)
@pytest.mark.parametrize("piece", [9, 27])
def test_a_checkpoint_holds_the_whole_state(cli, scenario, batches, changes, piece):
    batches.interrupts = lambda _: len(batches.places) == piece
    assert cli("run", scenario, "--out", "cut", *options(*changes)).status == 130
    shutil.copytree("cut", "copy")
    cli("run", "--out", "copy", "--resume", "--no-plots")
    assert batches.places == sorted(set(batches.places))  # it went on, and did not start again
    assert_resumes(cli, scenario, options(*changes), named=False)


def test_resuming_another_scenario_is_refused(cli, scenario):
    cli("run", scenario, "--out", "o", "--no-plots")
    done = cli("run", scenario, "--out", "o", "--resume", *options("plant.length=3"))
    assert (done.status, "another scenario" in done.err) == (2, True)
    assert cli("run", scenario, "--out", "nowhere", "--resume").status == 2


def test_a_full_disk_keeps_the_frames(cli, scenario):
    import resource

    flags = options("simulation.points=100001", "simulation.frames=41")
    limit = resource.RLIMIT_FSIZE, (30_000_000, 30_000_000)
    process = start(
        "run", scenario, "--out", "cut", *flags, preexec_fn=lambda: resource.setrlimit(*limit)
    )
    errors = process.communicate()[1]
    assert (process.returncode, "the disk is full" in errors, "Traceback" in errors) == (
        4,
        True,
        False,
    )
    assert len(rd.load("cut").t) == 18  # all that fit
    assert_resumes(cli, scenario, flags)


def test_the_file_is_sound_after_every_single_write(cli, scenario, monkeypatch, batches):
    put, counts = StagedFile._put, []

    def checking(staged, offset, data):
        put(staged, offset, data)
        if os.path.exists("o/result.nc"):
            result = rd.load("o")
            counts.append(len(result.t))
            assert result.z[:, 0, 0].all() and result.norm.all()

    monkeypatch.setattr(StagedFile, "_put", checking)
    monkeypatch.setattr("rdcascade.storage.write._WAIT", -1)
    assert (
        cli(
            "run", scenario, "--out", "o", *options("simulation.frames=90", "simulation.points=600")
        ).status
        == 0
    )
    assert counts == sorted(counts) and len(set(counts)) == 91


@pytest.mark.exhaustive
def test_memory_stays_far_below_the_size_of_the_result(cli, scenario):
    cli("run", scenario, "--no-plots")
    tracemalloc.start()
    cli("run", scenario, "--out", "o", *options("simulation.points=32769", "simulation.frames=801"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = os.path.getsize("o/result.nc")
    os.remove("o/result.nc")
    assert peak < size / 4
