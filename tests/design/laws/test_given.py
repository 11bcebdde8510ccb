"""The user's own linear law."""

import json

import control
import numpy as np
import pytest
from scipy import signal, sparse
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
        (control.tf([1], [1, 1], dt=True), "give sample_period"),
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


LAW = {"A": 0.0, "B": 1.0, "C": -12.0, "D": -10.0}


def rate_of(law, actuators=((0, 0.2),), sensors=({"at": 0.8},)):
    rod = rd.Plant(0.5, -1, 1, "neumann", "neumann")
    return rd.linear_controller(rod, law, actuators=actuators, sensors=sensors).computed_rate


def saved(folder, variables):
    savemat(folder / "law.mat", variables)
    return folder / "law.mat"


@pytest.mark.parametrize(
    "variables",
    [
        LAW | {"d": 0.5, "c": 3.0, "e": 2.7, "data": [1.0, 2.0]},
        LAW | {"Ts": 0.0, "E": 1.0},
        {name.lower(): value for name, value in LAW.items()},
        {"K": LAW | {"Ts": 0.0}, "x": 1.0},
        {f"{name}k": value for name, value in LAW.items()},
        {f"K{name}": value for name, value in LAW.items()},
        {name: sparse.csc_array([[value]]) for name, value in LAW.items()},
    ],
    ids=["strays", "harmless", "small", "struct", "suffix", "prefix", "sparse"],
)
def test_the_law_is_found_in_a_workspace(variables, tmp_path):
    assert rate_of(saved(tmp_path, variables)) == pytest.approx(1.6117, abs=1e-4)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (LAW | {"Ts": 0.05, "dt": 0.01}, "a second dt.*It holds A, B, C, D, Ts"),
        ({"K": LAW | {"Ts": -1.0}}, "does not say its period"),
        (LAW | {"E": 2.0}, "E may be a descriptor"),
        ({f"{name}k": 2.0 for name in "ABCDE"}, "Ek may be a descriptor"),
        (LAW | {"InputDelay": 0.1}, "InputDelay"),
        ({"Ak": 0.0, "Bk": 1.0, "Ck": -12.0, "D": -10.0}, r"either of \(D\) and \(Ak, Bk, Ck\)"),
        ({"Ak": 0.0, "Bk": 1.0, "Ck": -12.0}, "not a complete set"),
        ({"D": -10.0, "c": 3.0}, "either of"),
        ({"gain": 1.0}, "no matrix is named.*It holds gain"),
    ],
)
def test_what_could_change_the_law_is_refused_by_name(variables, words, tmp_path):
    with pytest.raises(rd.InputError, match=words):
        rate_of(saved(tmp_path, variables))


def test_octaves_text_is_named(tmp_path):
    (tmp_path / "law.mat").write_text("# Created by Octave 9\n# name: D\n# type: scalar\n-2\n")
    with pytest.raises(rd.InputError, match="save it with -v7"):
        rate_of(tmp_path / "law.mat")


def test_a_plain_gain_has_no_state():
    assert rate_of(signal.TransferFunction(-2, 1).to_ss()) == pytest.approx(1.457, abs=1e-3)


def test_entries_that_share_an_integrator_share_its_state():
    law = signal.TransferFunction([[-10, -12], [-1, -1]], [1, 0])
    actuators = [[0, 0.2], [0.3, 0.5]]
    assert rate_of(law, actuators) == pytest.approx(rate_of(law.to_ss(), actuators), rel=1e-9)
    assert rate_of(law, actuators) > 1


@pytest.mark.parametrize(
    ("tops", "bottoms", "states"),
    [
        ([[[-3, -2], [0]], [[0], [-1, -4]]], [[[1, 0], [1]], [[1], [1, 0]]], 2),
        ([[[1], [2]], [[3], [6]]], [[[1, 0], [1, 0]], [[1, 0], [1, 0]]], 1),
        ([[[1], [1]], [[1, 2], [5]]], [[[1, 1], [1, 3, 2]], [[1, 3, 2], [1]]], 3),
        ([[[1], [0]], [[0], [1]]], [[[1e-16, 2e-8, 1], [1]], [[1], [1e3, 1]]], 3),
    ],
    ids=["diagonal PI", "rank one", "mixed orders", "tiny leading coefficient"],
)
def test_a_transfer_matrix_is_realised_minimally(tops, bottoms, states):
    law = control.tf(tops, bottoms)
    places = [{"at": 0.2}, {"at": 0.8}]
    found = rd.linear_controller(ROD, law, actuators=["1", "x"], sensors=places)
    assert len(found.A) == states
    for s in (1e-3j, 1 + 2j, 1e8j):
        response = found.C @ np.linalg.solve(s * np.eye(states) - found.A, found.B) + found.D
        assert response == pytest.approx(law(s), rel=1e-7, abs=1e-14)


def test_a_plant_is_exported_without_a_law():
    plant = rd.Plant(1, -1, 1, "neumann", "neumann")
    both = plant.to_control(20, actuators=["1"], sensors={"at": 0.3})
    assert both(1j) == pytest.approx(1 / (1 + 1j))
    for given in ({}, {"actuators": ["1"]}, {"sensors": {"at": 0.3}}):
        model = plant.to_control(3, **given)
        assert np.sort(model.poles().real) == pytest.approx(-1 - plant.eigenvalues(3)[::-1])
    with pytest.raises(rd.InputError, match="give it, or them"):
        plant.to_control(3, with_law(PI), actuators=["1"])
