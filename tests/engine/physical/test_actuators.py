"""Inputs on several states and at both ends."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csc_array
from scipy.sparse.linalg import eigs

import rdcascade as rd

Q = np.array([[10, 4, 8], [1, 10, 2], [0, 1, 20]])
ACTUATORS = [{"end": "left"}, {"state": 3, "end": "right"}, {"state": 2, "over": [0.5, 1.5]}]
SENSORS = [{"state": 3, "at": 0.3}, {"at": 1.3}, {"state": 2, "at": 2}]
INITIAL = ["cos(x/2)", "cos(x/2)", "-cos(x/2)"]
pytestmark = pytest.mark.filterwarnings("ignore:the design is")


def finite_differences(plant, controller, cells):
    """The closed loop's slowest poles. Neumann or flux at the left, and Dirichlet at the right."""
    h = plant.length / cells
    x = h * np.arange(cells)
    second = (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)) / h**2
    second[0, 1] *= 2
    a = np.kron(np.diag(plant.diffusion), second) + np.kron(plant.reaction, np.eye(cells))
    b = np.zeros((3, cells, 3))
    b[0, 0, 0] = 2 / h * (1 if plant.left == "flux" else -plant.diffusion[0])
    b[2, -1, 1] = plant.diffusion[2] / h**2
    b[1, :, 2] = np.clip((x - 0.5) / h + 0.5, 0, 1) - np.clip((x - 1.5) / h + 0.5, 0, 1)
    scale = np.repeat(1 / plant.capacity, cells)[:, None]
    c = np.array(
        [
            np.kron(np.eye(3)[s.get("state", 1) - 1], np.maximum(1 - np.abs(x - s["at"]) / h, 0))
            for s in SENSORS
        ]
    )
    loop = np.block(
        [[scale * a, scale * b.reshape(-1, 3) @ controller.C], [controller.B @ c, controller.A]]
    )
    return eigs(csc_array(loop), 24, sigma=0, v0=np.ones(len(loop)), return_eigenvectors=False)


@pytest.mark.parametrize(("left", "capacity"), [("neumann", [1, 1, 1]), ("flux", [2, 0.5, 1.5])])
def test_the_certificate_holds_on_an_independent_model(left, capacity):
    plant = rd.Plant([4, 3, 6], Q, np.pi, left, "dirichlet", capacity=capacity)
    controller = rd.design_controller(plant, 3, actuators=ACTUATORS, sensors=SENSORS)
    rate = -finite_differences(plant, controller, 900).real.max()
    assert rate == pytest.approx(controller.computed_rate, rel=0.02)
    assert rate > controller.certified_rate >= 3
    assert rd.analyse(plant, controller).decay_rate == pytest.approx(controller.computed_rate)


@pytest.mark.parametrize("sensors", [None, SENSORS])
def test_both_solvers_follow_the_modal_model(sensors, tmp_path):
    plant = rd.Plant([4, 3, 6], Q, np.pi, "flux", "dirichlet", capacity=[2, 0.5, 1.5])
    controller = rd.design_controller(plant, 3, actuators=ACTUATORS, sensors=sensors)
    runs = [
        rd.simulate(plant, controller, initial=INITIAL, t_end=1, solver=s)
        for s in ("grid", "adaptive")
    ]
    assert runs[0].z == pytest.approx(runs[1].z, abs=2e-4 * np.abs(runs[0].z).max())
    model = plant.to_scipy(160 if sensors else controller.modes, controller)
    law = controller.to_scipy()
    commands = np.hstack([law.D @ model.C, law.C])
    loop = np.block([[model.A, 0 * model.B @ law.C], [law.B @ model.C, law.A]])
    loop += np.vstack([model.B, law.B @ model.D]) @ commands
    start = np.zeros(len(loop))
    start[:3] = np.array([1, 1, -1]) * (np.pi / 2) ** 0.5
    assert runs[0].u[40] == pytest.approx(
        commands @ expm(0.2 * loop) @ start, abs=2e-3 * np.abs(runs[0].u).max()
    )
    runs[0].save(tmp_path / "r.nc")
    stored = rd.load(tmp_path / "r.nc").controller
    assert stored.actuators == controller.actuators and stored.actuation == "mixed"
    assert stored.certified_rate == controller.certified_rate


def test_the_left_end_mirrors_the_right():
    mirrored = rd.Plant(1, 12, 1, "dirichlet", [2, 1])
    plant = rd.Plant(1, 12, 1, [2, -1], "dirichlet")
    left = rd.design_controller(mirrored, 2, actuators=rd.Actuator(end="left"), sensors={"at": 0.7})
    right = rd.design_boundary(plant, 2, sensors={"at": 0.3}, method="lqr")
    assert left.certified_rate == pytest.approx(right.certified_rate)
    assert left.peak_estimate == pytest.approx(right.peak_estimate, rel=1e-3)


def test_a_stepper_takes_them():
    plant = rd.Plant([1, 1], length=1, left=["flux", "dirichlet"], right="flux", capacity=[2, 1])
    actuators = [
        {"end": "left"},
        {"end": "right"},
        {"state": 2, "end": "left"},
        {"state": 2, "shape": 1},
    ]
    rod = rd.Stepper(
        plant,
        actuators=actuators,
        sensors=[{"over": [0, 1]}, {"state": 2, "at": 1}],
        initial=[0, 0],
        period=1,
    )
    for _ in range(10):
        y = rod.step([1, 3, 5, 2])
    assert y == pytest.approx([20, 6], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"actuators": [{"end": "top"}]}, "actuator 1: unknown value 'top'"),
        ({"actuators": [{"state": 4, "over": [0, 1]}]}, "actuator 1: the plant has 3 state"),
        ({"actuators": [{"over": [0, 1], "end": "left"}]}, "exactly one of"),
        ({"actuators": ACTUATORS, "method": "sylvester"}, 'method: .* take method = "lqr"'),
        (
            {"actuators": ACTUATORS, "sensors": {"state": 3, "at": "L"}},
            "would read the input itself",
        ),
        ({"actuators": ACTUATORS, "bias": [1, 2]}, "bias: expected 3 entries"),
        ({"bias": 1}, "bias: needs actuators"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(rd.InputError, match=words):
        rd.design_controller(rd.Plant([4, 3, 6], Q, np.pi, "neumann", "dirichlet"), 3, **options)
