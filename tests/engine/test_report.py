"""`analyse`."""

import json

import control
import numpy as np
import pytest
from plants import FIRST, HOT_SPOT, SMALL, design_boundary, design_distributed, reporting
from scipy.linalg import expm

import rdcascade as rd

FLOW = rd.Plant("0.1 + x/10", 6, 1, [1, -0.1], "neumann", velocity=1)
LOOPS = {
    "modal": lambda: design_distributed(SMALL, 2),
    "observer of modes": lambda: design_boundary(SMALL, 2),
    "sensors": lambda: design_boundary(SMALL, 2, sensors=[{"over": [0.2, 2]}]),
    "two inputs, with flow": lambda: design_distributed(FLOW, 1, actuators=[[0, 0.2], [0.3, 0.5]]),
    "given": lambda: rd.Scenario.load("thermostat").design(),
}


def grows(controller, scale, plant=None, **actual):
    plant = plant or controller.plant
    result = rd.simulate(
        plant, controller, initial=["x*(1 - x)"] * plant.states, t_end=400 * scale, cells=256,
        dt=scale / 40, frames=2001, points=2, actual=rd.Actual(**actual),
    )  # fmt: skip
    return result.total_norm[1500:].max() > result.total_norm[750:1250].max()


@pytest.mark.parametrize("name", LOOPS)
def test_each_margin_is_where_the_simulated_loop_turns(name):
    controller = LOOPS[name]()
    plant, report = controller.plant, rd.analyse(controller.plant, controller)
    assert report.notes == {}
    for key, margin in (("delay", report.delay_margin), ("sample_period", report.sample_margin)):
        assert [grows(controller, margin, **{key: share * margin}) for share in (0.95, 1.05)] == [
            False,
            True,
        ]
    for margin, inside in zip(
        (report.unfed or vars(report))["gain_margin"], (1.05, 0.95), strict=True
    ):
        if margin:
            matrices = [
                {"A": controller.A, "B": controller.B, "C": k * controller.C, "D": k * controller.D}
                for k in (inside * margin, (2 - inside) * margin)
            ]
            laws = [
                rd.linear_controller(
                    plant,
                    m,
                    actuators=controller.actuators or "boundary",
                    sensors=controller.sensors,
                )
                for m in matrices
            ]
            assert [grows(law, 0.2) for law in laws] == [False, True]
    (row, column), change = report.reaction_margin.values()
    found = []
    for share in (0.95, 1.05):
        reaction = np.array(plant.reaction)
        reaction[row - 1, column - 1] *= 1 + share * change
        found.append(grows(controller, 0.2, reaction=reaction))
    assert found == [False, True]


def test_the_papers_examples():
    with pytest.warns(rd.RdcascadeWarning, match="impractical"):
        laws = [rd.Scenario.load(f"paper-{name}").design() for name in ("distributed", "boundary")]
    first, second = (rd.analyse(law.plant, law) for law in laws)
    assert first.delay_margin == pytest.approx(0.0135, abs=5e-5)
    assert first.reaction_margin == {"entry": [3, 3], "change": pytest.approx(0.046, abs=5e-4)}
    assert (second.delay_margin, second.unfed["delay_margin"]) == pytest.approx(
        (0.0007, 0.0101), abs=5e-5
    )


def test_published_gains_and_poles():
    heat = rd.Plant(1, 0, 1, "dirichlet", "neumann")
    varying = rd.Plant("x^3 - x^2 + 2", "-x^3/2 + 1.3*x^2 - 1.5*x + 5.3", 1, "dirichlet", "neumann")
    rigs = (
        rd.linear_controller(heat, actuators="x", sensors={"weight": 1}),
        rd.linear_controller(varying, actuators="1", sensors={"at": 1}),
    )
    assert [rd.analyse(rig.plant, rig).gain for rig in rigs] == pytest.approx(
        [5 / 24, 23.705801], rel=1e-6
    )
    ring = rd.analyse(rd.Plant(0.002, 0.1, 1, "periodic", "periodic", velocity=0.1))
    assert ring.poles[:3] == pytest.approx(
        [0.1, 0.021043 + 0.628319j, 0.021043 - 0.628319j], abs=1e-6
    )
    assert (ring.peak, ring.gain, ring.gain_margin, ring.delay_margin) == (None,) * 4
    flow = rd.analyse(rd.Plant(1, 1, 1, [-3, 1], [4, 1], velocity=-2))
    assert flow.poles[:2] == pytest.approx([-4.25603877, -19.92686014], abs=1e-6)


@pytest.mark.parametrize(
    "design",
    [
        lambda: design_distributed(FIRST, 9),
        lambda: design_distributed(SMALL, 8, actuators=[[0.1, 0.4]]),
        lambda: design_distributed(SMALL, 2, sensors={"at": 0.3}),
        lambda: design_distributed(rd.Plant(1, 2, 120, "neumann", "neumann"), 0.3),
        lambda: design_boundary(rd.Plant(1, 12, 1, "dirichlet", "neumann"), 1),
    ],
)
def test_the_peak_and_the_gain_match_a_dense_model(design):
    controller = design()
    plant, report = controller.plant, rd.analyse(controller.plant, controller)
    model = plant.to_control(max(4 * controller.modes, 48), controller)
    loop, n = control.feedback(model, controller.to_control(), sign=1), model.nstates
    t = report._study.transient.t[report._study.transient.norms.argmax()]
    peak = max(
        np.linalg.norm(expm(loop.A * time)[:n, :n], 2)
        for time in t * np.array([0.6, 0.9, 0.96, 1, 1.04, 1.1, 2])
    )
    assert report.peak == pytest.approx(peak, rel=1e-3)
    if not len(controller.A):
        omega = np.geomspace(1e-3, 100, 300 // controller.modes + 8)
        expected = loop(1j * omega, squeeze=False).transpose(2, 0, 1)
        assert report.frequency_response(omega) == pytest.approx(expected, abs=1e-8)
        assert report.gain == pytest.approx(
            np.linalg.norm(expected, 2, axis=(1, 2)).max(), rel=2e-3
        )


def test_what_is_too_large_is_named_and_the_rest_is_given():
    plant = rd.Plant(
        np.arange(1, 11),
        np.eye(10, k=-1) + np.triu(np.ones((10, 10))) / 9 + np.tril(np.ones((10, 10))) / 99,
        1,
        "dirichlet",
        "dirichlet",
    )
    report = rd.analyse(plant)
    assert list(report.notes) == ["reaction_margin"] and report.decay_rate > 9 and report.peak == 1


def test_the_command(cli, scenario, tmp_path):
    found = json.loads(cli("analyse", scenario, "--json", "--out", "a", "--format", "svg").out)
    assert found["poles"][0] == [-found["decay_rate"], 0] and found["gain_margin"][1] is None
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == [
        "growth.svg",
        "poles.svg",
        "response.svg",
    ]
    done = cli("analyse", scenario, "--set", "actual.reaction[1,1]=40", "--out", "b")
    assert done.status == 0 and "not stable" in done.out and "growth" not in done.out
    assert "fed its own command" in cli("analyse", "paper-boundary").out


@pytest.mark.parametrize(
    ("name", "peak", "low", "delay", "sample", "reaction"),
    [
        ("turing-sparse", 9.08, 0.163, 0.257, 0.135, 0.0888),
        ("paper-sensors", 2262, 0.444, 0.0113, 0.00903, 0.0807),
        (HOT_SPOT, 4.44, 0.328, 0.0994, 0.172, 0.239),
    ],
)
def test_riccati_designs_stay_near_the_margins_of_release_0_3(
    name, peak, low, delay, sample, reaction
):
    scenario = rd.Scenario.load(name)
    report = rd.analyse(scenario.plant, reporting(scenario.design)())
    assert report.peak < 1.5 * peak
    assert report.gain_margin[0] < 1.5 * low and report.gain_margin[1] is None
    assert report.delay_margin > delay / 1.5 and report.sample_margin > sample / 1.5
    assert abs(report.reaction_margin["change"]) > reaction / 1.5


def test_the_unfed_gain_is_that_from_an_unknown_load():
    plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
    controller = design_distributed(plant, 1, actuators=[[0.3, 0.6]], sensors={"at": 0.4})
    loop = control.feedback(plant.to_control(60, controller), controller.to_control(), sign=1)
    expected = np.abs(loop(1j * np.geomspace(1e-3, 100, 300))).max()
    report = rd.analyse(plant, controller)
    assert report.unfed["gain"] == pytest.approx(expected, rel=2e-3)
    assert report.gain < 0.9 * expected
