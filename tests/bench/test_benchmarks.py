"""Every benchmark runs once at a small size, so that none rots. No time is judged."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EACH_ASV_BENCHMARK = """
import itertools, subprocess, sys
from asv_runner.discovery import disc_benchmarks

sys.path.insert(0, "bench")
for benchmark in disc_benchmarks("bench/suite"):
    owner = benchmark.func.__self__
    for values in itertools.product(*owner.params):
        getattr(owner, "setup", lambda *_: None)(*values)
        result = benchmark.func(*values)
        if benchmark.name.split(".")[-1].startswith("timeraw"):
            subprocess.run([sys.executable, "-c", result], check=True)
        print(benchmark.name, result if isinstance(result, float) else "")
"""


def small(*arguments):
    environment = os.environ | {"RDCASCADE_BENCH_SMALL": "1", "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_asv_suite():
    lines = small("-c", EACH_ASV_BENCHMARK).splitlines()
    assert {line.split(".")[0] for line in lines} == {
        "answers",
        "batches",
        "design",
        "solvers",
        "start",
    }
    errors = [float(line.split()[1]) for line in lines if "track_error" in line]
    assert len(errors) == 2 and max(errors) < 1e-3


@pytest.mark.exhaustive
def test_the_ratios():
    assert " passed" in small(
        "-m", "pytest", "bench/test_ratios.py", "--benchmark-disable", "-p", "no:cacheprovider"
    )


@pytest.mark.exhaustive
def test_the_targets():
    assert "of the multiply-add rate" in small("-m", "bench.targets")


@pytest.mark.exhaustive
@pytest.mark.parametrize("loop", ["closed", "open"])
def test_every_peer_converges_to_the_exact_solution(tmp_path, loop):
    errors = {}
    for row in small("-m", "bench.peers", tmp_path / "peers.png", loop).splitlines()[2:]:
        errors.setdefault(row.split("|")[2], []).append(float(row.split("|")[4]))
    assert [coarse > 3 * fine and fine < 0.02 for coarse, fine in errors.values()] == [True] * (
        5 + 2 * (loop == "closed")
    ), errors
    assert (tmp_path / "peers.png").exists()


@pytest.mark.exhaustive
def test_the_large_n_baseline_solves_the_same_problem():
    assert float(re.search(r"differs by (\S+)", small("-m", "bench.large")).group(1)) < 1e-10


@pytest.mark.exhaustive
def test_the_peers_of_default_runs_solve_the_same_problems():
    printed = small("-m", "bench.answers")
    rows = [row.split("|") for row in printed.splitlines() if re.match(r"\| [a-z]", row)]
    assert [max(float(row[3]), float(row[5])) <= 1e-4 for row in rows] == [True, True]
    assert float(re.search(r"Thomas differs by (\S+)", printed).group(1)) < 1e-4


@pytest.mark.exhaustive
def test_cvode_and_the_adaptive_solver_reach_the_same_error():
    rows = [row.split("|") for row in small("-m", "bench.stiff").splitlines()[1:]]
    assert [max(float(row[4]), float(row[6])) <= 1e-4 for row in rows] == [True] * 6


@pytest.mark.exhaustive
def test_the_physical_plants():
    assert "steady state" in small("-m", "bench.physical")


@pytest.mark.exhaustive
def test_the_stepper_is_no_worse_than_euler():
    row = small("-m", "bench.loops").splitlines()[-1].split("|")
    assert float(row[3]) < float(row[5]) < 1e-2


@pytest.mark.exhaustive
def test_the_lanes_peer_has_the_same_answer():
    printed = small("-m", "bench.batches")
    assert float(re.search(r"differs by \| (\S+)", printed).group(1)) < 1e-4
