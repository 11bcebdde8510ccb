"""`peak_estimate` against the norm of the solution operator of a long modal truncation."""

import dataclasses

import numpy as np
import pytest
from plants import (
    FIRST,
    design_boundary,
    design_distributed,
    paper_loop,
    random_cascade,
    random_end,
    seeds,
)  # fmt: skip

import rdcascade as rd


def worst_case(controller):
    model = controller.plant.to_scipy(2 * controller.modes + 30, controller)
    a, b, c, size = model.A, model.B, model.C, len(model.A)
    loop = np.block(
        [[a + b @ controller.D @ c, b @ controller.C], [controller.B @ c, controller.A]]
    )
    rates, shapes = np.linalg.eig(loop)
    into = np.linalg.inv(shapes)[:, :size]
    times = np.geomspace(1e-4, 10, 60) / controller.certified_rate
    return max(np.linalg.norm(((shapes[:size] * np.exp(rates * t)) @ into).real, 2) for t in times)


@pytest.mark.parametrize(("name", "peak"), [("paper-boundary", 1994), ("paper-distributed", None)])
def test_the_papers_examples(name, peak):
    controller = paper_loop(name)[1]
    assert controller.peak_estimate == pytest.approx(peak or worst_case(controller), rel=0.05)


@pytest.mark.parametrize("design", [design_distributed, design_boundary])
def test_a_peak_in_modes_that_are_not_controlled(design):
    plant = rd.Plant([1, 1], [[-1, 0], [5000, -2]], np.pi, "dirichlet", "dirichlet")
    controller = design(plant, 0.5, modes="fewest")
    assert (controller.modes, controller.peak_estimate) == (0, pytest.approx(741, rel=0.01))


@pytest.mark.parametrize("seed", seeds(10, 60))
def test_random_loops(seed):
    rng = np.random.default_rng(seed)
    plant = random_cascade(rng, int(rng.integers(1, 4)), random_end(rng), random_end(rng), size=4)
    spans = np.sort(rng.uniform(0, plant.length, (4, 2))).tolist()
    designs = [
        design_boundary(plant, 2),
        design_distributed(plant, 2),
        design_distributed(plant, 2, actuators=spans),
    ]
    for controller in designs:
        assert controller.peak_estimate == pytest.approx(worst_case(controller), rel=0.25)


def test_many_modes():
    controller = design_distributed(dataclasses.replace(FIRST, length=45), 9)
    assert controller.modes > 32
    assert controller.peak_estimate == pytest.approx(worst_case(controller), rel=0.1)


def test_many_crowded_actuators():
    plant = rd.Plant(1, 4, 100, "dirichlet", "dirichlet")
    starts = 100 * np.linspace(0, 1, 402)[:-1] ** 1.002
    controller = design_distributed(plant, 1, actuators=np.transpose([starts, starts + 0.2]))
    assert controller.condition > 2
    assert controller.peak_estimate == pytest.approx(worst_case(controller), rel=0.25)
