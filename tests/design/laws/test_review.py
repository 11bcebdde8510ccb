"""Warnings of fragile and impractical designs, and whether their advice is true."""

import dataclasses
import re

import numpy as np
import pytest
from plants import FIRST, INTERVALS, design_boundary, design_distributed, random_cascade, seeds

import rdcascade as rd

ROD = rd.Plant(1, 45, 1, "dirichlet", "dirichlet")
MARGINAL = dataclasses.replace(ROD, reaction=39.5)  # its second mode is nearly neutral


def least_margin(controller):
    report = rd.analyse(controller.plant, controller)
    margins = [report.diffusion_margin, report.reaction_margin]
    return min((abs(margin["change"]) for margin in margins if margin), default=np.inf)


def with_the_change_named(controller):
    share, name, letter = re.search(
        r"change of ([-+]1)% in (all of )?([DQ]\S*(?: \d\])?) makes", controller.warnings[0]
    ).groups()
    key = {"D": "diffusion", "Q": "reaction"}[letter[0]]
    values = np.array(getattr(controller.plant, key))
    values[tuple(int(i) - 1 for i in re.findall(r"\d+", letter))] *= 1 + int(share) / 100
    assert bool(name) == (len(letter) == 1)
    return dataclasses.replace(controller.plant, **{key: values})


@pytest.mark.parametrize(
    "design",
    [
        lambda: design_boundary(ROD, 1, sensors={"at": 0.3}),
        lambda: design_distributed(MARGINAL, 0.1, method="per-mode"),
        lambda: design_boundary(MARGINAL, 0.1, method="static"),
        lambda: design_distributed(dataclasses.replace(ROD, reaction=39.3), 0.1),  # in its tail
        lambda: design_distributed(dataclasses.replace(ROD, length=100), 0.1),
        lambda: design_boundary(dataclasses.replace(FIRST, length=7), 9),
        lambda: design_boundary(dataclasses.replace(ROD, reaction="38.8 + x"), 0.1),
    ],
    ids=["sensor", "modal", "boundary", "tail", "tiled", "high gain", "general"],
)
def test_a_fragile_design_names_a_change_that_destabilises_it(design):
    controller = design()
    assert "fragile" in controller.warnings[0]
    assert rd.analyse(with_the_change_named(controller), controller).decay_rate < 0


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_the_warning_agrees_with_the_margins(seed):
    rng = np.random.default_rng(seed)
    plant = random_cascade(rng, 1 + seed % 3, size=15)
    rate = 10 ** rng.uniform(-1.5, 0.5)
    sensors = [{"state": c + 1, "at": 0.21 * plant.length} for c in range(plant.states)]
    design = (design_distributed, design_boundary)[seed % 2]
    has_sensors = seed % 4 > 1 and len(design(plant, rate).poles) < 8  # with more, none is proved
    controller = design(plant, rate, sensors=sensors if has_sensors else None)
    if any("fragile" in warning for warning in controller.warnings):
        assert rd.analyse(with_the_change_named(controller), controller).decay_rate < 0
    else:
        assert least_margin(controller) > 0.0098


def test_the_rate_that_is_advised_does_help():
    (warning,) = design_distributed(MARGINAL, 0.2, method="per-mode").warnings
    assert "raise the rate: at 0.8" in warning and "lower the rate" not in warning
    assert least_margin(design_distributed(MARGINAL, 0.8, method="per-mode")) > 0.01


def test_a_lower_rate_is_advised_only_where_it_lowers_the_peak():
    (warning,) = design_distributed(FIRST, 100).warnings
    advised = float(re.search(r"lower the rate: at 50 it would peak at (\S+)\.", warning)[1])
    assert design_distributed(FIRST, 50).peak_estimate == pytest.approx(advised, rel=0.01)
    crowded = design_distributed(FIRST, 1, actuators=INTERVALS, method="lqr")
    assert design_distributed(FIRST, 0.5, actuators=INTERVALS).peak_estimate > 1e3
    assert "lower the rate" not in crowded.warnings[0]


def test_warnings_are_stored_with_a_result(tmp_path):
    controller = design_distributed(MARGINAL, 0.1, method="per-mode")
    rd.simulate(MARGINAL, controller, initial="sin(pi*x)", t_end=1).save(tmp_path / "a.nc")
    assert rd.load(tmp_path / "a.nc").controller.warnings == controller.warnings != []


def test_a_computed_rate_below_the_certified_one_is_never_shown():
    good = design_boundary(ROD, 4, sensors={"at": 0.3})
    wrong = dataclasses.replace(good._certificate, rate=2 * good.computed_rate)
    controller = dataclasses.replace(good, _certificate=wrong)
    with pytest.raises(rd.DesignError, match="certified rate of .* stands"):
        _ = controller.computed_rate
    with pytest.raises(rd.DesignError, match="certified rate of .* stands"):
        rd.analyse(ROD, controller)
