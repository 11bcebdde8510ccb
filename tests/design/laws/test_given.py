"""The user's own linear law."""

import json

import control
import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

import rdcascade as rd

ROD = rd.Plant(1, 0, 1, "neumann", "neumann")
PI = {"A": [[0]], "B": [[1]], "C": [[-2]], "D": [[-3]]}  # on the mean: s² + 3s + 2


def with_law(law):
    return rd.linear_controller(ROD, law, actuators=["1"], sensors={"weight": 1})


@pytest.mark.parametrize(
    "law",
    [
        PI,
        control.tf([-3, -2], [1, 0]),
        control.ss(0, 1, -2, -3),
        signal.lti([-3, -2], [1, 0]),
        signal.StateSpace(0, 1, -2, -3),
        signal.ZerosPolesGain([-2 / 3], [0], -3),
        ".json",
        ".npz",
        ".mat",
    ],
)
def test_every_form_gives_the_same_loop(law, tmp_path):
    if isinstance(law, str):
        writers = {
            ".json": lambda p: p.write_text(json.dumps(PI)),
            ".npz": lambda p: np.savez(p, **PI),
            ".mat": lambda p: savemat(p, PI),
        }
        writers[law](law := tmp_path / f"law{law}")
    controller = with_law(law)
    assert controller.poles[:2] == pytest.approx([-1, -2]) and controller.certified_rate is None


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"D": [[1, 2]]}, "expected D to be 1×1"),
        ({"A": np.eye(2), "B": [1, 2, 3]}, "expected B to be 2×1"),
        ({"K": 1}, "unknown name"),
        ({"D": np.nan}, "finite"),
        (control.tf([1], [1, 1], dt=0.1), "discrete time"),
        (control.tf([1, 0], [1]), "improper"),
        ("nowhere.mat", "cannot read"),
    ],
)
def test_refusals(law, words):
    with pytest.raises(rd.InputError, match=words):
        with_law(law)


def test_an_unstable_law_is_reported_and_not_refused(cli):
    done = cli("design", "thermostat", "--set", "control.controller.D[1,1]=20")
    assert done.status == 0 and "the loop is unstable" in done.out and "not proved" in done.out


def test_the_output_of_design_serves_as_a_controller(cli, scenario, tmp_path):
    sensors = "--set=control.sensors=[{at = 0.3}]"
    (tmp_path / "law.json").write_text(text := cli("design", scenario, sensors, "--json").out)
    given = json.loads(
        cli("design", scenario, sensors, "--set=control.controller=law.json", "--json").out
    )
    assert given["computed_rate"] == pytest.approx(json.loads(text)["computed_rate"])
    assert (given["certified_rate"], given["sensors"]) == (None, [{"state": 1, "at": 0.3}])
