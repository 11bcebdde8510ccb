import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest
from plants import SMALL

import rdcascade as rd

NAMES = [
    "allen-cahn",
    "heaters",
    "huge-n",
    "large-n",
    "paper-boundary",
    "paper-distributed",
    "paper-sensors",
    "pellet",
    "reactor",
    "sampling-map",
    "schnakenberg",
    "thermostat",
    "turing",
    "turing-sparse",
    "wall",
]


def test_examples_are_listed_and_can_be_started_from(cli, tmp_path):
    assert [line.split()[0] for line in cli("example").out.splitlines()] == NAMES
    for name in NAMES:
        (tmp_path / "copy.toml").write_text(cli("example", name).out, "utf-8")
        assert ("certified rate" in cli("design", "copy.toml").out) == (
            name not in ("pellet", "reactor", "thermostat", "wall")
        )
    done = cli("run", "paper-boundry")
    assert (done.status, "did you mean 'paper-boundary'" in done.err) == (2, True)


def test_design_as_json(cli, scenario):
    report = json.loads(cli("design", scenario, "--json").out)
    controller = rd.design_distributed(SMALL, 2)
    assert report["controller"] == {"A": [], "B": [], "C": [], "D": controller.D.tolist()}
    assert (report["method"], report["modes"], report["actuators"]) == (
        controller.method,
        1,
        [[0, 2]],
    )
    assert report["certified_rate"] >= 2 > report["open_loop_growth"] > 0
    report = json.loads(cli("design", "paper-boundary", "--json").out)
    assert report["actuators"] is None
    assert [np.shape(report["controller"][name]) for name in "ABCD"] == [
        (9, 9),
        (9, 9),
        (1, 9),
        (1, 9),
    ]
    assert (
        json.loads(cli("design", scenario, "--json", "--set", "control.actuation=none").out)[
            "modes"
        ]
        == 0
    )


def test_design_reports_and_warns(cli):
    done = cli("design", "paper-distributed")
    assert all(
        words in done.out
        for words in ("certified rate", "largest gain", "cond 𝓑", "transient peak")
    )
    assert "spread the actuators" in done.err
    assert cli("design", "paper-distributed", "--set", "control.actuators=").err == ""


def test_no_design_is_status_3(cli):
    done = cli(
        "design", "paper-distributed", "--set", "control.reaction_gain=[-67.5, -3059, -5823]"
    )
    assert (done.status, done.err.startswith("error: control.reaction_gain")) == (3, True)


@pytest.mark.parametrize("name", ["paper-distributed", "paper-boundary", "turing"])
def test_the_summary_of_a_run(cli, name):
    done = cli("run", name, "--no-plots", "--verify")
    rows = dict(line.split("  ", 1) for line in done.out.splitlines())
    assert {"method", "modes N", "open-loop growth", "peak ‖z‖", "peak |u|", "times"} <= set(rows)
    result = rd.load(f"results/{name}")
    assert float(rows["observed rate"]) > result.controller.decay_rate
    assert float(rows["error estimate"].split()[0]) == pytest.approx(result.error_estimate, rel=0.1)
    assert result.error_estimate < 1e-4


def test_divergence_is_status_4(cli, scenario):
    done = cli(
        "run",
        scenario,
        "--out",
        "o",
        "--no-plots",
        "--set",
        "actual.reaction[1,1]=200",
        "--set",
        "simulation.dt=1e-3",
        "--set",
        "simulation.t_end=10",
    )
    assert (done.status, "stopped being finite between t = 3" in done.err) == (4, True)
    result = rd.load("o")
    assert (result.status, result.t.tolist()) == ("diverged", [0, 1, 2, 3])


def test_divergence_before_the_first_frame_is_status_4_too(cli, scenario):
    done = cli("run", scenario, "--set", 'actual.nonlinear=["1e6*z1^3", "0"]')
    assert (done.status, len(rd.load("results/small").t)) == (4, 1)


def test_a_result_is_never_overwritten_unasked(cli, scenario):
    first = ("run", scenario, "--no-plots")
    assert [cli(*first).status for _ in range(2)] == [0, 0]
    assert sorted(os.listdir("results")) == ["small", "small-2"]
    path, again = (
        scenario.parent / "results/small/result.nc",
        (*first, "--out", "results/small", "--set", "simulation.frames=3"),
    )
    before = path.read_bytes()
    assert (cli(*again).status, path.read_bytes()) == (2, before)
    assert (cli(*again, "--overwrite", "--set", "control.modes=0").status, path.read_bytes()) == (
        3,
        before,
    )
    (stale := path.with_name("z1.png")).touch()
    assert cli(*again, "--overwrite").status == 0
    assert (len(rd.load(path).t), stale.exists()) == (3, False)
    assert cli(*first, "--out", scenario).status == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_progress_bar_shows_on_a_terminal(scenario):
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "rdcascade", "run", scenario, "--no-plots"]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    assert b"simulating" in os.read(reader, 100_000)
    assert b"simulating" not in done.stdout and done.returncode == 0


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_plain_terminal_gets_the_symbols_spelt_out(encoding):
    command = [sys.executable, "-m", "rdcascade", "design", "paper-distributed"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding}
    )
    assert (b"cond B  " in done.stdout, b"||z||" in done.stderr) == (True, True)
    assert not {*b"?\\"} & {*done.stdout, *done.stderr}


def test_the_hint_on_resuming_can_be_pasted(cli, scenario, batches):
    batches.interrupts = lambda march: march.share > 0.3
    hint = cli("run", scenario, "--out", "Ann's run").err.splitlines()[-1]
    assert cli(*shlex.split(hint.split("rdcascade ")[1]), "--no-plots").status == 0
    assert rd.load("Ann's run").finished


def test_a_huge_design_is_reported_briefly(cli):
    flags = "design", "large-n", "--set", "plant.length=6000"
    assert "4,990 intervals of width 1.202" in cli(*flags).out
    report = json.loads(cli(*flags, "--json").out)
    assert (report["actuators"], np.shape(report["controller"]["mode_gains"])) == (
        {"tiling": 4990},
        (4990, 3),
    )
