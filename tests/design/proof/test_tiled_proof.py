"""The design and its proof in O(N), against dense matrices and ball arithmetic."""

import dataclasses

import numpy as np
import pytest
from plants import FIRST, PLAIN_ENDS, design_distributed, gap, random_cascade, seeds

import rdcascade as rd
from rdcascade.design.proof.tiled import tiled_growth


@pytest.mark.parametrize("method", ["sylvester", "per-mode"])
@pytest.mark.parametrize("ends", PLAIN_ENDS)
def test_the_dense_design_agrees(method, ends, monkeypatch):
    plant = dataclasses.replace(FIRST, length=70, left=ends[0], right=ends[1])
    tiled = design_distributed(plant, 9, method=method)
    monkeypatch.setattr("rdcascade.design.laws.request._MOST_DENSE_TILES", 100)
    dense = design_distributed(plant, 9, method=method)
    assert (tiled.actuators, type(tiled._law.mixing).__name__) == (dense.actuators, "TiledMixing")
    assert gap(tiled.D, dense.D) < 1e-10
    for name in ("certified_rate", "condition", "largest_gain"):
        assert getattr(tiled, name) == pytest.approx(getattr(dense, name), rel=1e-5)
    assert tiled.peak_estimate == pytest.approx(dense.peak_estimate, rel=0.05)


@pytest.mark.parametrize("seed", seeds(8, 40))
def test_the_certified_rate_holds_for_the_matrix_returned(seed):
    rng = np.random.default_rng(seed)
    plant = random_cascade(rng, int(rng.integers(1, 5)), *PLAIN_ENDS[seed % 4], length=40, size=2)
    controller = design_distributed(plant, 2, modes=int(rng.integers(60, 80)))
    model = plant.to_scipy(controller.modes + 20, controller)
    rate = -np.linalg.eigvals(model.A + model.B @ controller.D @ model.C).real.max()
    assert 2 <= controller.certified_rate <= rate * (1 + 1e-9) < 1.01 * controller.certified_rate


def test_the_proof_sees_one_bad_mode_among_thousands():
    controller = design_distributed(dataclasses.replace(FIRST, length=6000), 9)
    gains = controller.mode_gains.copy()
    gains[3210] = 0
    block = FIRST.reaction - controller.plant.eigenvalues(3211)[-1] * np.diag(FIRST.diffusion)
    growth = np.linalg.eigvals(block).real.max()
    assert growth <= tiled_growth(controller._system, gains, 9)[0] < growth + 1e-3


def test_repeated_poles_fall_back_on_ball_arithmetic():
    plant = rd.Plant([1, 1, 1], np.eye(3, k=-1), 100, "neumann", "neumann")
    assert 1.9 < design_distributed(plant, 1.9, reaction_gain=[-6, -12, -8]).certified_rate <= 2
    assert design_distributed(plant, 0.5, modes=60, method="per-mode").certified_rate >= 0.5


def test_the_limits_on_the_modes():
    with pytest.raises(rd.InputError, match="limit of 1,048,576 modes"):
        rd.design_distributed(dataclasses.replace(FIRST, length=1.3e6), 9)
    with pytest.raises(rd.InputError, match="limit of 4,096 modes"):
        rd.design_distributed(dataclasses.replace(FIRST, length=6000, left=[1, 1]), 9)


def test_a_mode_near_the_rate_does_not_pay_for_the_crowded_poles_of_another():
    plant = dataclasses.replace(FIRST, length=60_000)
    controller = design_distributed(plant, 9, method="per-mode")
    blocks = plant.reaction - np.multiply.outer(
        ((np.arange(controller.modes) + 0.5) * np.pi / plant.length) ** 2, np.diag(plant.diffusion)
    )
    blocks[:, 0] += controller.mode_gains
    assert 9 <= controller.certified_rate <= -np.linalg.eigvals(blocks).real.max()
