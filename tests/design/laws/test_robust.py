"""Rates that hold under added terms, attacked on an independent model."""

import itertools
import re
import warnings

import numpy as np
import pytest
from scipy.linalg import expm
from series import Series

import rdcascade as rd

FIRST = rd.Plant([4, 3, 6], [[10, 4, 8], [1, 10, 2], [0, 1, 20]], np.pi, "neumann", "dirichlet")
COUNT = 24  # modes that are attacked


@pytest.fixture(autouse=True)
def high_peaks_are_expected():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the design is", rd.RdcascadeWarning)
        yield


def selivanov(q, bound, **options):
    plant = rd.Plant(1, q, np.pi, "neumann", "neumann")
    return rd.design_boundary(plant, 0.005, sensors={"at": 0}, uncertainty=bound, **options)


def attack(series, law, bounds, rate, rng):
    """Corners, terms that vary in x, terms that switch, and the worst frequency."""
    m = len(bounds)
    loop = series.closed(law, COUNT)
    x = (np.arange(400) + 0.5) * series.length / 400
    shapes = series.shapes(COUNT, x)

    def with_terms(signs):
        """`signs` is [i, j, x]."""
        added = np.einsum("ax,ijx,bx->aibj", shapes, bounds[..., None] * signs, shapes)
        return loop + np.pad(added.reshape(m * COUNT, -1) * x[0] * 2, (0, len(law.A)))

    corners = [np.reshape(c, (m, m, 1)) + 0 * x for c in itertools.product([-1, 1], repeat=m * m)]
    waves = [np.sign(np.sin(rng.uniform(1, 9, (m, m, 1)) * x + rng.uniform(0, 6))) for _ in "1234"]
    matrices = [with_terms(signs) for signs in corners + waves]
    assert max(np.linalg.eigvals(own).real.max() for own in matrices) <= -rate
    speed = np.abs(np.linalg.eigvals(loop).imag).max() + rate + np.abs(series.reaction).max()
    for dwell in np.array([0.3, 1.5, 6]) / speed:
        for first, second in rng.choice(len(matrices), (3, 2)):
            cycle = expm(matrices[first] * dwell) @ expm(matrices[second] * dwell)
            assert np.log(np.abs(np.linalg.eigvals(cycle)).max()) / (2 * dwell) <= -rate
    # A complex perturbation of one entry, made for one frequency, has a gain of at most 1.
    for omega in np.append(0, np.geomspace(0.01, 30, 25) * speed):
        resolvent = np.linalg.inv((1j * omega - rate) * np.eye(len(loop)) - loop)
        for i, j in np.ndindex(m, m):
            block = resolvent[j : m * COUNT : m, i : m * COUNT : m]
            assert bounds[i, j] * np.linalg.norm(block, 2) < 1


@pytest.mark.parametrize(("q", "bound"), [(0.1, 0.46), (0.5, 0.28), (1.1, 0.10)])
def test_selivanovs_plant_at_order_eight(q, bound):
    law = selivanov(q, bound, order=8)
    assert (law.certified_rate, len(law.A) <= 8) == (0.005, True)
    series = Series([1], [[q]], np.pi, "neumann", "boundary", [0.0])
    attack(series, law, np.array([[bound]]), 0.005, np.random.default_rng(0))


def test_the_papers_first_plant_with_a_fifth_of_its_largest_entry():
    law = rd.design_distributed(FIRST, 9, uncertainty=[[0, 0, 0], [0, 0, 0], [0, 0, "20%"]])
    assert law.certified_rate == 9
    for q in (16, 24):
        reaction = [[10, 4, 8], [1, 10, 2], [0, 1, q]]
        changed = rd.Plant([4, 3, 6], reaction, np.pi, "neumann", "dirichlet")
        assert rd.analyse(changed, law).decay_rate >= 9


@pytest.mark.parametrize("seed", range(8))
def test_no_attack_decays_slower_than_the_certificate(seed):
    rng = np.random.default_rng(seed)
    m = 1 + seed % 2
    diffusion = rng.uniform(0.5, 2, m).tolist()
    reaction = rng.uniform(-1, 1, (m, m)) + np.diag([rng.uniform(1, 4), -3][:m])
    bounds = rng.uniform(0.05, 0.3, (m, m))
    actuators = "boundary" if seed % 4 < 2 else [[0.1, 0.4], [0.7, 1.1]]
    points = None if seed % 3 == 0 else [0.35, 1.05]
    rate = rng.uniform(0.2, 1)
    law = rd.design_controller(
        rd.Plant(diffusion, reaction, 1.2, "neumann", "neumann"),
        rate,
        actuators=actuators,
        sensors=points and [{"at": x} for x in points],
        uncertainty=bounds,
        track=[1] if seed in (2, 7) else None,
    )
    assert law.certified_rate == rate
    assert np.linalg.eigvals(law.A - law.antiwindup @ law.C).real.max(initial=-1) < 0
    attack(Series(diffusion, reaction, 1.2, "neumann", actuators, points), law, bounds, rate, rng)


def test_a_refusal_names_a_share_that_can_be_done():
    with pytest.raises(rd.DesignError, match=r"entry \[1, 1\] limits") as caught:
        selivanov(0.5, 0.6)
    share = float(re.search(r"under ([\d.]+)%", caught.value.message).group(1)) / 100
    assert 0.28 < 0.6 * share < 0.35  # the limit of any law is about 0.34
    assert selivanov(0.5, 0.6 * share).certified_rate


def test_order_alone_cuts_an_observer():
    plant = rd.Plant(1, 45, 1, "dirichlet", "dirichlet")
    rig = {"actuators": [[0.2, 0.4]], "sensors": [{"at": 0.3}, {"at": 0.7}], "modes": 5}
    assert len(rd.design_distributed(plant, 5, **rig).A) > 4
    law = rd.design_distributed(plant, 5, order=4, **rig)
    assert (len(law.A) <= 4, law.certified_rate) == (True, 5)


def test_a_general_plant_gets_a_computed_figure():
    def plant(q):
        return rd.Plant("1 + x", q, 1, "dirichlet", "dirichlet")

    law = rd.design_distributed(plant(16), 1, uncertainty=4)
    assert law.certified_rate is None
    assert min(rd.analyse(plant(q), law).decay_rate for q in (12, 20)) >= 1


def test_the_margin_is_sharp_where_the_worst_case_is_a_constant():
    plant = rd.Plant(1, 1, 1, "neumann", "neumann")
    given = rd.linear_controller(
        plant, {"D": -3}, actuators=["1"], sensors={"weight": 1}, uncertainty=0.5
    )
    assert 0.95 * 4 <= rd.analyse(plant, given).uncertainty_margin <= 4  # 1 − 3 + 0.5·4 = 0
    cooling = rd.Plant(1, 2, 1, "dirichlet", "dirichlet")
    true = (np.pi**2 - 2) / 2
    assert 0.95 * true <= rd.analyse(cooling).uncertainty_margin <= true


def test_the_margin_of_the_papers_law_is_proved_and_below_the_true_one():
    law = rd.design_distributed(FIRST, 9)
    matrices = {"D": law.D}
    bounds = np.diag([0, 0, 20])
    given = rd.linear_controller(FIRST, matrices, actuators=law.actuators, uncertainty=bounds)
    report = rd.analyse(FIRST, given)
    assert 0 < report.uncertainty_margin <= abs(report.reaction_margin["change"]) * 20
    assert "uncertainty_margin" not in report.notes
    for sign in (-1, 1):
        reaction = FIRST.reaction + sign * report.uncertainty_margin * bounds
        changed = rd.Plant([4, 3, 6], reaction, np.pi, "neumann", "dirichlet")
        assert rd.analyse(changed, law).decay_rate > 0


@pytest.mark.parametrize("value", [-1, "-5%", [[1, 2]], "many%", float("nan")])
def test_bad_bounds_are_refused(value):
    with pytest.raises(rd.InputError) as caught:
        selivanov(0.1, value)
    assert caught.value.key == "uncertainty"


def test_a_plant_that_stands_the_terms_by_itself_needs_no_state():
    plant = rd.Plant(1, -3, 1, "neumann", "neumann")
    law = rd.design_boundary(plant, 1, sensors={"at": 0.3}, uncertainty=1, order=0)
    report = rd.analyse(plant, law)
    assert (len(law.A), law.certified_rate) == (0, 1)
    assert 0.95 * 3 <= report.uncertainty_margin <= 3 and not report.notes
