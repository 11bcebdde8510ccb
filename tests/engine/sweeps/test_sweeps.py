import dataclasses
import json
import os
import signal
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from dense import Dense
from plants import SCENARIO, SMALL

import rdcascade as rd

COLUMNS = ("status", "reason", "observed_rate", "peak_state", "peak_input")
SLOW = [
    "--set",
    "simulation.solver=grid",
    "--set",
    "simulation.cells=4000",
    "--set",
    "simulation.dt=2e-4",
    "--no-plots",
]


def assert_same(one, other):
    for name in COLUMNS:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def finished_cases(folder):
    journal = Path(folder, "sweep.journal")
    return journal.read_text().count("\n") if journal.exists() else 0


def start_sweep(*arguments):
    command = [
        sys.executable,
        "-m",
        "rdcascade",
        "sweep",
        *map(str, arguments),
        "--out",
        "cut",
        *SLOW,
    ]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    while finished_cases("cut") < 3:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


def test_rows_equal_single_runs_and_xarray_opens_them(cli, scenario):
    done = cli(
        "sweep",
        scenario,
        "--out",
        "o",
        "--vary",
        "actual.reaction[1,1]=1,2,900",
        "--vary",
        "actual.delay=0:0.1:2",
    )
    assert (done.status, sorted(os.listdir("o"))) == (0, ["sweep.nc", "sweep.png"])
    settings = tomllib.loads(SCENARIO)["simulation"]
    actual = rd.Actual(reaction=[[1, 1], [1, -3]], delay=0.1)
    single = rd.simulate(SMALL, rd.design_distributed(SMALL, 2), actual=actual, **settings)
    with xarray.open_dataset("o/sweep.nc") as data:
        grid = data.set_index(case=["actual_reaction_1_1", "actual_delay"]).unstack()
        row = grid.sel(actual_reaction_1_1=1, actual_delay=0.1)
        assert [row[name].item() for name in COLUMNS[2:]] == pytest.approx(
            [single.observed_rate, single.peak_norm, single.peak_input]
        )
        assert (grid.status[2] == "diverged").all() and (grid.reason[2] != "").all()
    assert cli("sweep", scenario, "--out", "o", "--vary", "actual.delay=0").status == 2
    assert cli("plot", "o").out.strip().endswith("sweep.png")


def test_failures_are_rows(in_process, scenario):
    table = rd.sweep(
        scenario,
        {
            "plant.reaction[2,2]": [-3, 5],
            "plant.reaction[2,1]": [1, 0],
            "plant.diffusion[1]": [1, -1],
            "simulation.t_end": [8],
        },
    )
    assert table.status[::2].tolist() == ["decayed", "decayed", "decayed", "no-design"]
    assert set(table.status[1::2]) == {"invalid"} and "plant.diffusion" in table.reason[1]
    assert "cascade is broken" in table.reason[6] and np.isnan(table.observed_rate[6])
    assert len(table.plot()) == 2


def test_values(in_process, scenario):
    def values(seed=0, **vary):
        table = rd.sweep(scenario, {f"actual.{key}": text for key, text in vary.items()}, seed=seed)
        assert table.plot()[-1].get_xlabel() == f"actual.{next(iter(vary))}"
        plt.close()
        return [column.tolist() for column in table.values.values()]

    assert values(delay="0.1, 1/5, pi/10") == [[0.1, 0.2, np.pi / 10]]
    assert values(saturation="log(1, 100, 3)", delay="0:1:2") == [
        [1, 1, 10, 10, 100, 100],
        [0, 1] * 3,
    ]
    random = {
        "delay": "uniform(0.1, 0.2, 5)",
        "noise": "loguniform(1e-4, 1e-3, 5)",
        "saturation": "normal(9, 1, 5)",
    }
    drawn = values(**random)
    assert np.shape(drawn) == (3, 5) and 0.1 < min(drawn[0]) < max(drawn[0]) < 0.2
    assert drawn == values(**random) != values(1, **random)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("actual.dealy=1", "did you mean 'delay'"),
        ("delay=1", "actual.delay"),
        ("actual.delay", "table.key=value"),
        ("actual.delay=", "empty"),
        ("actual.delay=0:1:0.1", "start:stop:count"),
        ("actual.delay=unifrom(0,1,5)", "did you mean 'uniform'"),
        ("actual.delay=0:1:1e9", "limit"),
        ("actual.delay=-1,-2", "positive"),
        ("actual.reaction[0,1]=1", "counted from 1"),
        ("plant.reaction=1,2", "2×2"),
        ("control.method=1", "not numeric"),
    ],
)
def test_mistakes_are_refused_before_any_case(cli, scenario, text, words):
    done = cli("sweep", scenario, "--vary", text)
    assert (done.status, words in done.err, os.path.exists("results")) == (2, True, False)


def test_one_design_where_only_actual_varies(in_process, scenario, monkeypatch):
    calls = []
    design = rd.Scenario.design
    monkeypatch.setattr(rd.Scenario, "design", lambda own: calls.append(1) or design(own))
    rd.sweep(scenario, {"actual.delay": "0:0.1:5"})
    assert len(calls) == 1
    assert len(set(rd.sweep(scenario, {"control.decay_rate": [1, 2, 3]}).certified_rate)) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize(
    ("stop", "status"),
    [(signal.SIGINT, 130), pytest.param(signal.SIGKILL, -9, marks=pytest.mark.exhaustive)],
)
def test_an_interrupted_sweep_resumes_without_repeats(
    cli, scenario, in_process, monkeypatch, stop, status
):
    from rdcascade.sweeps.worker import run_cases

    arguments = [scenario, "--vary", "actual.delay=0:0.2:40"]
    process = start_sweep(*arguments)
    os.killpg(process.pid, stop)  # the whole group, as a terminal does
    errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (status, False)
    done = finished_cases("cut") + (rd.SweepResult.load("cut").status != "pending").sum()
    calls = []
    monkeypatch.setattr(
        "rdcascade.sweeps.driver.run_cases", lambda *a: calls.extend(a[1]) or run_cases(*a)
    )
    assert (
        cli(
            "sweep", scenario, "--vary", "actual.delay=0:0.3:40", "--out", "cut", "--resume", *SLOW
        ).status
        == 2
    )
    assert cli("sweep", *arguments, "--out", "cut", "--resume", *SLOW).status == 0
    assert 3 <= done == 40 - len(calls) < 40
    cli("sweep", *arguments, "--out", "whole", *SLOW)
    assert_same(rd.SweepResult.load("cut"), rd.SweepResult.load("whole"))


@pytest.mark.parametrize(
    "vary",
    [
        {"actual.reaction[1,1]": "0:1.6:5", "actual.sample_period": "0.1:3:12"},
        pytest.param(None, marks=pytest.mark.exhaustive),
    ],
)
def test_the_bundled_map_has_the_edge_of_the_spectral_radius(vary, in_process):
    table = rd.sweep("sampling-map", vary)
    entry, period = table.values.values()
    plant = rd.Plant([1, 20], [[0.8, 1], [-1.8, -1]], 30, "neumann", "neumann")
    controller, found, expected = rd.design_distributed(plant, 0.5), [], []
    for value in np.unique(entry)[:: 1 if vary else 4]:
        dense = Dense(dataclasses.replace(plant, reaction=[[value, 1], [-1.8, -1]]), controller, 96)
        for case in np.flatnonzero(entry == value):
            expected.append(-np.log(dense.sampled_radius(period[case])) / period[case])
            found.append(table.status[case])
    expected, found = np.array(expected), np.array(found)
    stable, unstable = expected > 0.005, expected < -0.005
    assert (set(found[stable]), set(found[unstable])) == ({"decayed"}, {"diverged"})
    assert min(stable.sum(), unstable.sum()) > 5 * (~stable & ~unstable).sum()


def dask(*arguments):
    command = [
        sys.executable,
        "-m",
        "dask",
        *arguments,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "cluster.json"]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL)


@pytest.mark.exhaustive
def test_dask_gives_the_same_table_though_a_worker_dies(cli, scenario):

    processes = [dask("scheduler", "--port", "0")]
    processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        from distributed import Client

        with Client(scheduler_file="cluster.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        address = json.loads(Path("cluster.json").read_text())["address"]
        arguments = [scenario, "--vary", "actual.delay=0:0.2:60"]
        process = start_sweep(*arguments, "--scheduler", address)
        processes[1].kill()
        assert finished_cases("cut") < 50
        errors = process.communicate(timeout=120)[1]
        assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert cli("sweep", *arguments, "--out", "local", *SLOW).status == 0
    assert_same(rd.SweepResult.load("cut"), rd.SweepResult.load("local"))


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **options) as local:
        yield local


def test_a_cluster_with_no_workers_says_so(cli, scenario, cluster, monkeypatch):
    monkeypatch.setattr("rdcascade.sweeps.cluster._WORKER_SECONDS", 1)
    done = cli(
        "sweep", scenario, "--vary", "actual.delay=0,0.1", "--scheduler", cluster.scheduler_address
    )
    assert (done.status, "note: the cluster" in done.err, "no workers for 1 s" in done.err) == (
        4,
        True,
        True,
    )


def test_a_cluster_gives_the_same_table(scenario, cluster, in_process):
    cluster.scale(1)
    vary = {"actual.delay": [0, 0.1, 0.2]}
    assert_same(
        rd.sweep(scenario, vary, scheduler=cluster.scheduler_address), rd.sweep(scenario, vary)
    )


def test_a_worker_with_another_version_is_named(scenario, cluster, monkeypatch):
    cluster.scale(1)
    cluster.wait_for_workers(1)
    monkeypatch.setattr("rdcascade.sweeps.cluster.VERSION", "99")
    with pytest.raises(rd.SimulationError, match="worker .* has rdcascade .* this machine has 99"):
        rd.sweep(scenario, {"actual.delay": [0]}, scheduler=cluster.scheduler_address)


def test_a_lost_scheduler_is_named(scenario, monkeypatch):
    scheduler = dask("scheduler", "--port", "0")
    monkeypatch.setattr(
        "rdcascade.sweeps.cluster.note", lambda _: threading.Timer(0.5, scheduler.kill).start()
    )
    try:
        from distributed import Client

        with Client(scheduler_file="cluster.json", timeout=60) as client:
            address = client.scheduler.address
        with pytest.raises(rd.SimulationError, match="the scheduler at .* was lost"):
            rd.sweep(scenario, {"actual.delay": [0]}, scheduler=address)
    finally:
        scheduler.kill()
        scheduler.wait()


def test_a_callable_is_swept_or_named(in_process):
    plant = rd.Plant(lambda x: 1 + x, 1, 1, "dirichlet", "dirichlet")
    tables = rd.simulate(plant, initial="x*(1 - x)", t_end=1).scenario
    vary = {"plant.reaction[1,1]": [1, 30]}
    with pytest.raises(rd.InputError, match="Python callable"):
        rd.sweep(tables, vary)
    tables["plant"]["diffusion"] = [lambda x: 1 + x]
    assert rd.sweep(tables, vary).status.tolist() == ["decayed", "diverged"]
