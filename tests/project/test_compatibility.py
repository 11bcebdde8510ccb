"""What was written for the first release, or stored by it, still works."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from plants import gap

import rdcascade as rd

FIXTURES = Path(__file__).parents[1] / "fixtures"


def leaves(value, path=""):
    if not isinstance(value, list | dict):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}


def test_a_program_for_the_first_release_prints_what_it_did(tmp_path):
    command = [sys.executable, FIXTURES / "first_release.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = leaves(json.loads((FIXTURES / "first_release.json").read_text()))
    printed = leaves(json.loads(done.stdout))
    added = {key for key in printed if "/antiwindup/" in key}  # beside an observer's matrices
    assert {key: printed[key] for key in printed.keys() - added} == {
        key: pytest.approx(value, rel=1e-8, abs=1e-11) if isinstance(value, float) else value
        for key, value in expected.items()
    }


def test_a_run_that_the_first_release_left_unfinished_resumes(scenario):
    Path("cut").mkdir()
    shutil.copy(FIXTURES / "format-1-unfinished.nc", "cut/result.nc")
    assert len(rd.load("cut").t) == 4
    resumed = rd.Scenario.load(scenario).run(out="cut", resume=True)
    assert resumed.finished and gap(resumed.z, rd.Scenario.load(scenario).run().z) < 1e-10


@pytest.mark.parametrize(("kind", "error"), [("default", 1e-4), ("tolerance", 1e-5)])
def test_a_run_whose_resolution_release_0_3_chose_resumes(cli, kind, error):
    Path("cut").mkdir()
    shutil.copy(FIXTURES / f"format-1-unfinished-{kind}.nc", "cut/result.nc")
    part = rd.load("cut")
    assert not part.finished and cli("run", "--resume", "--out", "cut", "--no-plots").status == 0
    resumed = rd.load("cut")
    options = {"initial": part.initial, "t_end": 1, "frames": 9, "points": 9, "tolerance": 1e-8}
    exact = rd.simulate(part.plant, part.controller, **options)
    assert resumed.finished and (resumed.z[: len(part.t)] == part.z).all()
    assert max(map(gap, resumed.z, exact.z)) < error


def test_a_digital_run_of_format_2_opens_whole_and_repeats():
    old = rd.load(FIXTURES / "format-2-digital.nc")
    law = old.controller
    assert (law.dt, law.delay, law.saturation.tolist()) == (5, 12, [[0, 40], [0, 40]])
    assert law.certified_rate <= law.computed_rate
    actual = rd.Actual(**old.scenario["actual"])
    new = rd.simulate(old.plant, law, actual=actual, **old.scenario["simulation"])
    assert new.z == pytest.approx(old.z, rel=1e-9)
    assert new.controller_state == pytest.approx(old.controller_state, rel=1e-7, abs=1e-9)
