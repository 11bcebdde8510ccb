"""Few actuators, sensors and observers."""

import dataclasses

import control
import numpy as np
import pytest
from lines import collocated
from plants import (
    FIRST,
    INTERVALS,
    SECOND,
    SMALL,
    design_boundary,
    design_distributed,
    random_cascade,
    random_end,
    seeds,
)
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import block_diag, eigvals

import rdcascade as rd
from rdcascade.design.laws.observer import estimator
from rdcascade.design.model.head import modal_model
from rdcascade.design.model.remainder import Remainder
from rdcascade.design.proof.winding import proved_rate

TURING = rd.Scenario.load("turing").plant
EVEN = rd.Plant(1, "45 + (x - 0.5)^2", 1, "dirichlet", "dirichlet")
THIRDS = np.pi * np.array([1, 3, 5]) / 6
NAMED = {"dirichlet": (1, 0), "neumann": (0, 1)}
SLOW = pytest.mark.exhaustive


def collocated_rate(controller, n=64):
    """Of a boundary loop with point sensors, on Chebyshev points."""
    plant, m = controller.plant, controller.plant.states
    ends = [[NAMED.get(end, end)] * m for end in (plant.left, plant.right)]
    x, a, mass = collocated(
        plant.length,
        lambda _: plant.diffusion,
        lambda _: [0] * m,
        lambda _: plant.reaction,
        ends,
        n,
    )
    reads = BarycentricInterpolator(x, np.eye(n + 1))
    c = np.array([np.kron(np.eye(m)[s["state"] - 1], reads(s["at"])) for s in controller.sensors])
    b = np.eye(len(a))[:, [n]]
    loop = np.block(
        [[a + b @ controller.D @ c, b @ controller.C], [controller.B @ c, controller.A]]
    )
    poles = eigvals(loop, block_diag(mass, np.eye(len(controller.A))))
    return -poles[np.abs(poles) < 1e5].real.max()


def series_rate(controller, modes=150):
    """Of a loop with interval actuators and point sensors, from the sine series written out."""
    plant, m = controller.plant, controller.plant.states
    k = np.pi / plant.length * np.arange(1, modes + 1)
    start, stop = np.array(controller.actuators).T
    loads = (np.cos(np.outer(k, start)) - np.cos(np.outer(k, stop))) / k[:, None] * 2 / plant.length
    a = block_diag(*(plant.reaction - wave**2 * np.diag(plant.diffusion) for wave in k))
    c = np.array(
        [np.kron(np.sin(k * s["at"]), np.eye(m)[s["state"] - 1]) for s in controller.sensors]
    )
    b = np.kron(loads, np.eye(m)[:, :1])
    return -np.linalg.eigvals(
        np.block([[a, b @ controller.C], [controller.B @ c, controller.A]])
    ).real.max()


@pytest.mark.parametrize(
    ("design", "plant", "rate", "sensors", "most"),
    [
        (design_boundary, rd.Plant(1, 10, 1, "neumann", "dirichlet"), 1, [{"at": 0}], 2),
        (design_boundary, rd.Plant(1, 45, 1, "dirichlet", "dirichlet"), 1, [{"at": 0.3}], 5),
        (design_boundary, SECOND, 9, [{"at": 0}], 11),
        (design_distributed, FIRST, 9, [{"state": 3, "at": x} for x in THIRDS], 5),
        pytest.param(design_distributed, FIRST, 9, [{"at": x} for x in THIRDS], 32, marks=SLOW),
        (design_distributed, TURING, 0.2, [{"at": 1.5 + 3 * k} for k in range(10)], 12),
    ],
)
def test_observers_are_certified_and_no_longer_than_small_gain_needs(
    design, plant, rate, sensors, most
):
    controller = design(plant, rate, sensors=sensors)
    assert (
        rate <= controller.certified_rate <= controller.computed_rate
        and controller.observer_modes <= most
    )
    if design is design_boundary:
        assert collocated_rate(controller) == pytest.approx(controller.computed_rate, rel=1e-3)


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_certificate_holds_on_an_independent_model(seed):
    rng = np.random.default_rng(seed)
    ends = (random_end(rng), random_end(rng)) if seed % 2 else ("dirichlet", "dirichlet")
    plant = random_cascade(rng, 1 + seed % 3 // 2, *ends, size=6)
    sensors = [
        {"state": int(rng.integers(plant.states)) + 1, "at": x}
        for x in rng.uniform(0.1, 0.9, 2) * plant.length
    ]
    rate = max(-plant.open_loop_growth, 0) + rng.uniform(0.5, 3)
    if seed % 2:
        controller, reference = design_boundary(plant, rate, sensors=sensors), collocated_rate
    else:
        actuators = [[0.1 * plant.length, 0.37 * plant.length]]
        controller, reference = (
            design_distributed(plant, rate, sensors=sensors, actuators=actuators),
            series_rate,
        )
    assert rate <= controller.certified_rate <= reference(controller) * (1 + 1e-6)


def test_the_proof_rejects_an_observer_that_is_too_short():
    plant = rd.Plant(1, 45, 1, "dirichlet", "dirichlet")
    good = design_boundary(plant, 1, sensors=[{"at": 0.3}])
    system, verdicts = good._system, []
    remainder = Remainder(system, -1.05)
    for order in (2, good.observer_modes):
        direct = remainder.at_centre(order)[0]
        law = estimator(
            dataclasses.replace(modal_model(system, order), d=direct), good.C[:, :2], good.B[:2]
        )
        is_fast = collocated_rate(dataclasses.replace(good, _law=law)) >= 1
        verdicts.append((bool(proved_rate(system, law, remainder, order, direct, 1.0)), is_fast))
    assert verdicts == [(False, False), (True, True)]


def test_a_sensor_on_a_node_is_refused_with_a_position_that_serves(cli, scenario):
    changes = ["plant.reaction=[[30, 1], [1, -3]]", "control.sensors=[{at = '2/3'}]"]
    done = cli("design", scenario, *(f"--set={change}" for change in changes))
    assert done.status == 3 and "no sensor sees mode 2" in done.err
    better = f"--set=control.sensors[1].at={done.err.split('x = ')[1].split()[0]}"
    assert cli("design", scenario, *(f"--set={change}" for change in changes), better).status == 0


@pytest.mark.parametrize(
    ("plant", "rate", "options", "peak"),
    [
        (FIRST, 9, {"actuators": INTERVALS, "method": "lqr"}, 2700),
        (FIRST, 9, {"method": "lqr"}, 799),
        (FIRST, 9, {"actuators": [[0, 0.6], [1.3, 1.9]]}, 880),
        (FIRST, 9, {"actuators": {"count": 3, "width": 0.1}}, 819),
        (TURING, 0.2, {"actuators": {"count": 2, "width": 2}}, 217),
        pytest.param(TURING, 0.2, {"actuators": {"count": 3, "width": 2}}, 16.6, marks=SLOW),
        pytest.param(TURING, 0.2, {"actuators": {"count": 4, "width": 2}}, 10.4, marks=SLOW),
    ],
)
def test_lqr_reaches_the_known_peaks(plant, rate, options, peak):
    controller = design_distributed(plant, rate, **options)
    loop = control.feedback(plant.to_control(30, controller), controller.to_control(), sign=1)
    assert rate <= controller.certified_rate <= -loop.poles().real.max() * (1 + 1e-6)
    assert controller.method == "lqr" and controller.peak_estimate < 1.2 * peak
    assert (np.diff(np.ravel(controller.actuators)) >= 0).all()


def test_a_flow_too_strong_to_design_on_is_named():
    with pytest.raises(rd.DesignError, match="strong flow: vL/d is 70"):
        design_distributed(rd.Plant(1 / 70, 19.5, 1, [1, -1 / 70], "neumann", velocity=1), 1)


def test_placing_is_repeatable():
    first, second = (
        design_distributed(SMALL, 8, actuators={"count": 2, "width": 0.2}) for _ in range(2)
    )
    assert first.actuators == second.actuators and np.diff(first.actuators) == pytest.approx(0.2)


def test_an_unreachable_mode_is_named():
    with pytest.raises(rd.DesignError, match="no actuator reaches mode 2"):
        design_distributed(rd.Plant(1, 45, 1, "dirichlet", "dirichlet"), 1, actuators=[[0.4, 0.6]])


def test_an_impractical_design_says_what_would_be_better():
    (warning,) = design_distributed(FIRST, 9, actuators=INTERVALS).warnings
    assert (
        '"lqr" it would peak at 2.7' in warning and "tile the domain it would peak at 5" in warning
    )


@pytest.mark.parametrize("design", [design_distributed, design_boundary])
def test_exports_close_the_same_loop(design):
    controller = design(SMALL, 2, sensors=[rd.Sensor(at=0.3), {"state": 2, "weight": "x"}])
    loop = control.feedback(SMALL.to_control(60, controller), controller.to_control(), sign=1)
    assert -loop.poles().real.max() == pytest.approx(controller.computed_rate, rel=1e-5)


@pytest.mark.parametrize("design", [design_distributed, design_boundary])
@pytest.mark.parametrize(
    "plant",
    [
        rd.Plant(0.1, 6, 1, [1, -0.1], "neumann", velocity=1),
        rd.Plant(["where(x < 0.4, 1, 0.2)", 0], [[6, 1], [2, "-3 - x"]], 1, "dirichlet", "neumann"),
        rd.Plant(
            [1, 0.5], [["8*cos(x)", 1], [4, 1]], 2, ["neumann", "dirichlet"], [[1, 1], "neumann"]
        ),
    ],
    ids=["flow", "layers and a still state", "mixed ends"],
)
def test_a_general_design_decays_at_its_computed_rate(plant, design):
    controller = design(plant, 1)
    assert (
        controller.certified_rate is None
        and "not proved" in controller.reason
        and controller.sensors
    )
    assert controller.computed_rate >= 1 > -plant.open_loop_growth
    result = rd.simulate(
        plant,
        controller,
        initial=["x*(1 - x)"] * plant.states,
        t_end=250 / controller.computed_rate,
        cells=1000,
        dt=2e-3,
    )
    assert result.observed_rate == pytest.approx(controller.computed_rate, rel=0.03)


def test_a_general_plant_exports_the_same_loop():
    plant = rd.Plant("0.1 + x/10", 6, 1, [1, -0.1], "neumann", velocity=1)
    controller = design_distributed(plant, 1)
    model = plant.to_control(60, controller)
    loop = control.feedback(model, controller.to_control(), sign=1)
    assert model.nstates >= 60
    assert -loop.poles().real.max() == pytest.approx(controller.computed_rate, rel=1e-5)


@pytest.mark.parametrize("velocity", [0, 1])
@pytest.mark.parametrize("design", [design_distributed, design_boundary])
def test_a_stable_plant_with_sensors_gets_no_feedback(design, velocity):
    plant = rd.Plant(1, -5, 1, "dirichlet", "dirichlet", velocity=velocity)
    controller = design(plant, 3, sensors={"at": 0.3})
    assert controller.largest_gain == 0 and "by itself" in controller.reason
    assert controller.computed_rate == pytest.approx(5 + np.pi**2 + velocity / 4, rel=1e-6)


@pytest.mark.parametrize(
    ("plant", "options", "key", "words"),
    [
        (rd.Plant([1, 0], [[3, 1], [1, -0.5]], 1, *["neumann"] * 2), {}, "decay_rate", "below 0.5"),
        (rd.Plant([1, 0], [[3, 1], [1, 2]], 1, *["neumann"] * 2), {}, "decay_rate", "cannot be"),
        (EVEN, {"actuators": [[0.4, 0.6]]}, "actuators", "none reaches .* mode 2"),
        (EVEN, {"sensors": {"at": 0.5}}, "sensors", "none sees .* mode 2"),
        (EVEN, {"method": "sylvester"}, "method", "coefficients that vary"),
        (EVEN, {"window": [0, 0.5]}, "window", "coefficients that vary"),
    ],
)
def test_refusals_on_a_general_plant_name_the_cause(plant, options, key, words):
    with pytest.raises(rd.DesignError, match=words) as caught:
        design_distributed(plant, 1, **options)
    assert caught.value.key == key


def test_actuators_are_placed_on_a_general_plant():
    controller = design_distributed(EVEN, 5, actuators={"count": 1, "width": 0.2})
    ((start, stop),) = controller.actuators
    assert stop - start == pytest.approx(0.2) and abs(start - 0.4) > 0.05
    assert controller.computed_rate >= 5
