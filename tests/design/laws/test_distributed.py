import dataclasses

import control
import numpy as np
import pytest
from plants import (
    FIRST,
    GAIN,
    INITIAL,
    INTERVALS,
    PLAIN_ENDS,
    Q1,
    SMALL,
    design_boundary,
    design_distributed,
    paper_loop,
    random_cascade,
)
from precise import decays_at
from scipy.integrate import quad

import rdcascade as rd


def poles(controller, modes):
    model = controller.plant.to_scipy(modes, controller)
    return np.linalg.eigvals(model.A + model.B @ controller.D @ model.C)


def test_the_given_gain_places_the_known_poles():
    controller = paper_loop("paper-distributed")[1]
    assert controller.modes == 3
    assert 9.4999 < controller.certified_rate <= 9.5
    assert np.sort(poles(controller, 8).real)[:-4:-1] == pytest.approx(
        [-9.5, -11.5, -13.5], abs=1e-5
    )
    assert controller.poles[:3] == pytest.approx([-9.5, -11.5, -13.5])


def test_published_projections():
    controller = paper_loop("paper-distributed")[1]
    rows = [[0.07956, 0.07916, 0.07856], [0.07770, 0.07417, 0.06898], [0.07405, 0.06454, 0.05101]]
    assert FIRST.to_scipy(3, controller).B[::3] == pytest.approx(np.array(rows), abs=6e-6)
    assert controller.condition == pytest.approx(5e3, rel=0.05)


@pytest.mark.parametrize(
    ("m", "equal"), [(1, 1), (2, 1), (3, 1), (3, 2), (5, 1), (6, 3), (7, 1), (4, 4)]
)
def test_transformation_solves_the_sylvester_equations(m, equal):
    plant = random_cascade(np.random.default_rng(m), m)
    diffusion = plant.diffusion.copy()
    diffusion[m - equal :] = diffusion[-1]
    sigma, found = rd.design.transformation(dataclasses.replace(plant, diffusion=diffusion))
    assert sigma == m - equal + 1
    assert len(found) == max(sigma - 2, 0)
    q, terms = plant.reaction, [np.eye(m), *found, np.zeros((m, m))]
    for before, term in zip(terms, terms[1:], strict=False):  # noqa: RUF007
        residual = q @ term - term @ q + before @ np.diag(diffusion - diffusion[-1])
        assert np.abs(residual[1:]).max(initial=0) < 1e-12 * (1 + np.abs(found).max(initial=0))


def test_the_papers_transformation():
    assert rd.design.transformation(FIRST).coefficients.tolist() == [
        [[0, 3, 0], [0, 0, 0], [0, 0, 0]]
    ]


@pytest.mark.parametrize("rate", [9, 100, 1e4, 1e6])
def test_the_scaled_lmi_stays_feasible(rate):
    from rdcascade.design.laws.lmi import reaction_lmi

    gain = reaction_lmi(FIRST.reaction, rate)
    assert np.linalg.eigvals(FIRST.reaction + np.eye(3, 1) * gain).real.max() < -0.999 * rate


@pytest.mark.parametrize("method", ["auto", "sylvester", "per-mode", "direct-lmi"])
@pytest.mark.parametrize("ends", [*PLAIN_ENDS, ((1, 1), (-1, 1))])
def test_every_method_meets_the_rate(method, ends):
    controller = design_distributed(rd.Plant([4, 3, 6], Q1, 2, *ends), 9, method=method)
    assert controller.certified_rate >= 9
    assert decays_at(controller, controller.certified_rate)


@pytest.mark.parametrize(("actuators", "most"), [(INTERVALS, 5400), (None, 71)])
def test_default_gains_beat_hand_placed_poles(actuators, most):
    controller = design_distributed(FIRST, 9, actuators=actuators)
    run = rd.simulate(FIRST, controller, initial=INITIAL, t_end=0.5, frames=1001, points=2)
    assert run.total_norm.max() / run.total_norm[0] < most


def test_a_stable_plant_needs_no_actuators():
    plant = rd.Plant(1, -5, 1, "dirichlet", "dirichlet")
    for design in (design_distributed, design_boundary):
        controller = design(plant, 3)
        assert controller.modes == 0
        assert controller.certified_rate == pytest.approx(5 + np.pi**2)
        run = rd.simulate(plant, controller, initial="sin(pi*x)", t_end=0.5)
        assert run.observed_rate == pytest.approx(5 + np.pi**2, rel=1e-4)


def test_fewest_modes():
    plant = rd.Plant([1, 1], [[9, 20], [-20, -8]], np.pi, "dirichlet", "dirichlet")
    assert design_distributed(plant, 1).modes == 3
    fewest = design_distributed(plant, 1, modes="Fewest")
    assert fewest.modes == 1
    assert decays_at(fewest, 1)


def test_states_in_any_order():
    order = [2, 0, 1]
    shuffled = rd.Plant(
        FIRST.diffusion[order],
        FIRST.reaction[np.ix_(order, order)],
        np.pi,
        "neumann",
        "dirichlet",
        actuated=2,
    )
    controller = design_distributed(
        shuffled, 9, actuators=INTERVALS, reaction_gain=np.array(GAIN)[order]
    )
    plain = paper_loop("paper-distributed")[1]
    assert np.allclose(
        controller.D.reshape(3, 3, 3), plain.D.reshape(3, 3, 3)[..., order], rtol=1e-12
    )
    assert rd.design.transformation(shuffled).coefficients[0, 1, 2] == 3
    for method in ("auto", "per-mode", "direct-lmi"):
        assert decays_at(design_distributed(shuffled, 9, method=method), 9)


@pytest.mark.parametrize(
    "reaction",
    [[[1, 2, 1], [3, 1, 1], [2, -1, 4]], [[3, 1, 0], [1, 2, 5], [0, 0, -9]], np.eye(3, k=-1)],
)
def test_per_mode_needs_no_cascade_and_no_distinct_eigenvalues(reaction):
    plant = rd.Plant([1, 1, 1], reaction, 3, "neumann", "neumann")
    assert decays_at(design_distributed(plant, 2, method="per-mode"), 2)


def test_auto_says_what_it_picked():
    assert design_distributed(FIRST, 9).method == "sylvester"
    full = design_distributed(
        rd.Plant([1, 2, 3], np.ones((3, 3)) + np.diag([0, 1, 2]), 3, "neumann", "neumann"), 1
    )
    assert (full.method, "cascade" in full.reason) == ("per-mode", True)
    turing = rd.Plant([1, 20], [[0.8, 1], [-1.8, -1]], 30, "neumann", "neumann")
    paper = design_distributed(turing, 0.2, method="sylvester")
    assert design_distributed(turing, 0.2).largest_gain < paper.largest_gain / 10


def test_shape_functions_are_integrated_exactly():
    shapes = ["x^-0.25", lambda x: 1.0 if 1 < x < 1.7 else 0.0, "sin(3*x)*step(x - L/2)"]
    controller = design_distributed(FIRST, 9, actuators=shapes)
    parts = [
        (lambda x: x**-0.25, 0, np.pi),
        (np.ones_like, 1, 1.7),
        (lambda x: np.sin(3 * x), np.pi / 2, np.pi),
    ]
    expected = [
        [
            quad(
                lambda x, f=f, k=k: f(x) * np.sqrt(2 / np.pi) * np.cos(k * x),
                a,
                b,
                epsabs=1e-12,
                epsrel=1e-12,
            )[0]
            for f, a, b in parts
        ]
        for k in (0.5, 1.5, 2.5)
    ]
    assert FIRST.to_scipy(3, controller).B[::3] == pytest.approx(np.array(expected), abs=1e-10)
    assert poles(controller, 10).real.max() <= -controller.certified_rate <= -9


def test_window_shapes_are_dual_to_the_modes():
    controller = design_distributed(FIRST, 9, window=[0.5, 1.5])
    assert FIRST.to_scipy(3, controller).B[::3] == pytest.approx(np.eye(3), abs=1e-10)
    assert rd.simulate(FIRST, controller, initial=INITIAL, t_end=4).observed_rate > 9


@pytest.mark.parametrize("shape", [(3,), (1, 3), (3, 1)])
def test_a_gain_of_any_shape(shape):
    controller = design_distributed(
        FIRST, 9, actuators=INTERVALS, reaction_gain=np.reshape(GAIN, shape)
    )
    assert np.array_equal(controller.D, paper_loop("paper-distributed")[1].D)


def test_a_triple_pole_is_certified():
    plant = rd.Plant([1, 1, 1], np.eye(3, k=-1), 1, "neumann", "neumann")
    controller = design_distributed(plant, 1.9, reaction_gain=[-6, -12, -8])
    assert 1.99 < controller.certified_rate <= 2


def weak_cascade(m, link):
    reaction = np.triu(np.ones((m, m))) + link * np.eye(m, k=-1)
    return rd.Plant(np.linspace(1, 2, m), reaction, 2, "neumann", "dirichlet")


@pytest.mark.parametrize(("m", "link"), [(8, 0.01), (3, 1e-8)])
def test_weak_couplings_get_a_design_and_are_named(m, link):
    controller = design_distributed(weak_cascade(m, link), 1)
    assert decays_at(controller, 1)
    assert "weak coupling" in controller.warnings[0]


def test_a_coupling_past_double_precision_is_named():
    with pytest.raises(rd.DesignError, match="coupling"):
        design_distributed(weak_cascade(8, 1e-40), 1)


@pytest.mark.parametrize(
    ("plant", "options", "key", "words"),
    [
        (
            dataclasses.replace(FIRST, reaction=[[10, 4, 8], [1, 10, 2], [0, 0, 20]]),
            {},
            "reaction",
            r"entry \(3, 2\) is zero",
        ),
        (
            dataclasses.replace(FIRST, reaction=np.ones((3, 3))),
            {"method": "sylvester"},
            "reaction",
            "drives both",
        ),
        (
            FIRST,
            {"actuators": [[0, 1], [1, 2], [0, 1]], "method": "per-mode"},
            "actuators",
            "actuators 1 and 3",
        ),
        (
            FIRST,
            {"actuators": [[0, 1], "cos(3.5*x)", [1, 2]], "method": "sylvester"},
            "actuators",
            "actuator 2 acts on none",
        ),
        (FIRST, {"modes": 2}, "modes", "at least 3"),
        (FIRST, {"actuators": [[0, 1]], "method": "sylvester"}, "actuators", "at least 3"),
        (FIRST, {"reaction_gain": [-67.5, -3059, -5823]}, "reaction_gain", "grows at 16.9"),
        (FIRST, {"modes": 40, "method": "direct-lmi"}, "method", "limited to mN = 72"),
        (FIRST, {"modes": 12, "window": [0.5, 0.6]}, "window", "precision"),
    ],
)
def test_refusals_name_the_cause(plant, options, key, words):
    with pytest.raises(rd.DesignError, match=words) as caught:
        design_distributed(plant, 9, **options)
    assert caught.value.key == key


def test_an_impractical_design_warns_and_a_practical_one_does_not():
    with pytest.warns(rd.RdcascadeWarning, match="spread the actuators"):
        rd.design_distributed(FIRST, 9, actuators=INTERVALS)
    assert design_distributed(SMALL, 2).warnings == []


def test_a_thousand_modes():
    plant = dataclasses.replace(FIRST, length=1250)
    controller = design_distributed(plant, 9)
    assert (controller.modes, controller.condition < 1.6) == (1040, True)
    edges, k = np.linspace(0, 1250, 1041), np.sqrt(plant.eigenvalues(1040))[:, None]
    closed = (np.sqrt(2 / 1250) * np.diff(np.sin(k * edges)) / k @ controller.D).reshape(
        1040, 1040, 3
    )
    own = np.einsum("nnc->nc", closed)
    assert np.abs(closed).sum() - np.abs(own).sum() < 1e-8 * np.abs(own).sum()
    blocks = (
        plant.reaction - k[..., None] ** 2 * np.diag(plant.diffusion) + np.eye(3, 1) * own[:, None]
    )
    assert np.linalg.eigvals(blocks).real.max() < -controller.certified_rate < -9


@pytest.mark.parametrize("name", ["paper-distributed", "paper-boundary"])
def test_python_control_closes_the_same_loop(name):
    plant, controller = paper_loop(name)
    loop = control.feedback(plant.to_control(3, controller), controller.to_control(), sign=1)
    assert np.sort(loop.poles().real) == pytest.approx(np.sort(controller.poles.real), rel=1e-4)
    assert np.array_equal(controller.to_scipy().D, controller.D)


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6])
def test_a_states_unit_does_not_change_the_modes(unit):
    plant = rd.Plant([1, 20], [[0.8, 1 / unit], [-1.8 * unit, -1]], 30, "neumann", "neumann")
    controller = design_distributed(plant, 0.2)
    assert (controller.modes, "with the states balanced" in controller.reason) == (10, True)
    assert controller.certified_rate >= 0.2
    scale = np.tile([1, unit], 40)
    model = plant.to_scipy(40, controller)
    loop = (model.A + model.B @ controller.D @ model.C) * scale / scale[:, None]
    assert np.linalg.eigvals(loop).real.max() == pytest.approx(-controller.certified_rate, rel=1e-4)
