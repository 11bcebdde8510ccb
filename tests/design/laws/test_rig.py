"""Designs for a period, a delay and setpoints."""

import warnings

import numpy as np
import pytest
from series import Series

import rdcascade as rd

ROD = rd.Plant(1, 10, 1, "dirichlet", "neumann")
FIRST = rd.Plant([4, 3, 6], [[10, 4, 8], [1, 10, 2], [0, 1, 20]], np.pi, "neumann", "dirichlet")
WALL = rd.Plant(0.5, -1, 1, "neumann", "neumann")


def quietly(design, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rd.RdcascadeWarning)
        return design(*arguments, **options)


@pytest.mark.parametrize(
    ("points", "modes", "least"), [((np.arange(10) + 0.5) / 10, None, 7.5), ([0.5], 3, 3.9)]
)
def test_twenty_times_the_published_delay(points, modes, least):
    sensors = [{"at": x} for x in points]
    with pytest.warns(rd.RdcascadeWarning, match="The delay alone forces a peak of 1.87e"):
        law = rd.design_boundary(ROD, 1, sensors=sensors, modes=modes, sample_period=0.1, delay=1)
    true = Series([1], [[10]], 1, "dirichlet", "boundary", list(points)).sampled_rate(law, 0.1, 1)
    assert least <= law.certified_rate <= true
    assert law.forced_peak == pytest.approx(np.exp(10 - np.pi**2 / 4))
    assert law.peak_estimate > law.forced_peak


def test_the_papers_first_plant_stands_a_dead_time():
    law = quietly(rd.design_distributed, FIRST, 9, sample_period=0.02, delay=0.1)
    result = rd.simulate(FIRST, law, initial=["pi - x"] * 3, t_end=3)
    assert law.certified_rate >= 9
    assert result.observed_rate == pytest.approx(law.computed_rate, rel=0.01)
    assert law.computed_rate == pytest.approx(11, rel=0.02)


@pytest.mark.parametrize("seed", range(24))
def test_a_certificate_is_never_above_the_true_rate(seed):
    rng = np.random.default_rng(seed)
    m = 1 + seed % 2
    diffusion = rng.uniform(0.5, 2, m).tolist()
    reaction = (rng.uniform(-2, 2, (m, m)) + np.diag([rng.uniform(1, 8), -3][:m])).tolist()
    length = rng.uniform(0.8, 2)
    left = ["neumann", "dirichlet"][seed // 2 % 2]
    spans = [[0.1 * length, 0.35 * length], [0.6 * length, 0.9 * length]]
    actuators = "boundary" if seed % 3 == 0 else spans
    points = None if seed % 4 == 3 else [0.31 * length, 0.87 * length]
    period = rng.uniform(0.01, 0.08)
    delay = rng.choice([0, period, rng.uniform(0, 0.25)])
    rate = rng.uniform(0.3, 2)
    law = quietly(
        rd.design_controller,
        rd.Plant(diffusion, reaction, length, left, "neumann"),
        rate,
        actuators=actuators,
        sensors=points and [{"at": x} for x in points],
        sample_period=period,
        delay=delay,
        track=[1] if points and seed % 5 == 0 else None,
    )
    series = Series(diffusion, reaction, length, left, actuators, points)
    true = series.sampled_rate(law, period, delay)
    assert rate <= law.certified_rate <= true * (1 + 1e-6)
    assert law.computed_rate == pytest.approx(true, rel=5e-3)


def test_the_proof_refuses_a_rate_past_the_true_one():
    from rdcascade.design.proof.small_gain import is_proved

    law = rd.design_boundary(ROD, 1, sensors={"at": 0.5}, sample_period=0.03, delay=0.1)
    assert is_proved(law._system, law._law, 0.97 * law.computed_rate)
    assert not is_proved(law._system, law._law, 1.002 * law.computed_rate)


def test_a_delay_alone_gets_a_period_that_divides_it():
    law = rd.design_boundary(ROD, 1, delay=0.1)
    assert law.delay / law.dt == pytest.approx(round(law.delay / law.dt))
    assert law.certified_rate >= 1


def test_a_general_plant_gets_a_computed_rate():
    plant = rd.Plant("1 + x", 16, 1, "dirichlet", "dirichlet")
    law = rd.design_distributed(plant, 2, sample_period=0.02, delay=0.05)
    result = rd.simulate(plant, law, initial="sin(pi*x)", t_end=6)
    assert law.certified_rate is None
    assert result.observed_rate == pytest.approx(law.computed_rate, rel=0.05)
    assert law.computed_rate >= 2


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_the_design_is_the_same_in_any_unit_of_time(scale):
    def design(tau):
        plant = rd.Plant(1 / tau, 10 / tau, 1, "dirichlet", "neumann")
        timing = {"sample_period": 0.03 * tau, "delay": 0.1 * tau}
        return rd.design_boundary(plant, 1 / tau, sensors={"at": 0.5}, track=1, **timing)

    assert design(scale).certified_rate * scale == pytest.approx(design(1).certified_rate, rel=1e-3)


TURNING = rd.Plant([1, 1], [[1, -5], [5, 1]], 1, "neumann", "neumann")
HEATER = {"actuators": [[0, 0.2]], "sensors": [{"at": 0.8}, {"at": 0.1}]}


@pytest.mark.parametrize(
    ("plant", "options", "key", "words"),
    [
        (TURNING, {"sample_period": np.pi / 5}, "sample_period", "hides a mode"),
        (ROD, {"sample_period": 0.1, "delay": 4}, "delay", "double precision"),
        (WALL, {"sample_period": 1e-3, "delay": 1}, "sample_period", "1000 periods"),
        (WALL, HEATER | {"track": [1, 2]}, "track", "with 1 input"),
        (WALL, HEATER | {"track": 3}, "track", "2"),
        (WALL, {"track": 1}, "track", "give sensors"),
        (WALL, {"frequencies": 1}, "frequencies", "give track"),
        (WALL, HEATER | {"track": 1, "frequencies": 7, "sample_period": 0.5}, "frequencies", "π"),
        (
            WALL,
            {"actuators": ["1"], "sensors": {"weight": "cos(pi*x)"}, "track": 1},
            "track",
            "zero at the frequency 0",
        ),
        (WALL, {"sample_period": 0.1, "method": "per-mode"}, "sample_period", "lqr"),
        (ROD, {"saturation": [1, 2]}, "saturation", "outside its range"),
        (ROD, {"weights": {"inputs": 1}}, "weights", "did you mean"),
        (ROD, {"weights": {"input": 0}}, "weights", "must lie"),
        (ROD, {"weights": {"noise": 2}}, "weights", "there are none"),
        (ROD, {"weights": {"input": [1, 2, 3]}}, "weights", "one for each input"),
        (ROD, {"sample_period": 0.1, "uncertainty": 1}, "uncertainty", "sample_period"),
        (ROD, {"sample_period": 0.02, "delay": 0.1, "order": 2}, "order", "cannot be cut"),
    ],
)
def test_refusals_name_their_cause(plant, options, key, words):
    with pytest.raises(rd.RdcascadeError, match=words) as caught:
        rd.design_distributed(plant, 0.5, **options)
    assert caught.value.key == key


@pytest.mark.parametrize("timing", [{}, {"sample_period": 0.02}])
def test_weights_trade_input_against_state_and_speed_against_noise(timing):
    def rms(**weights):
        law = rd.design_boundary(
            ROD, 1, sensors={"at": 0.8}, method="lqr", weights=weights, **timing
        )
        report = rd.analyse(ROD, law, actual=rd.Actual(noise=0.01, sample_period=law.dt or 0.005))
        return law, report.input_rms

    plain, noisy = rms()
    assert np.array_equal(rms(input=1, state=1, noise=1)[0].C, plain.C)
    assert np.allclose(rms(input=0.1)[0].C, rms(state=10)[0].C, rtol=1e-6, atol=0)
    assert rms(input=0.01)[1] > 1.05 * noisy
    assert rms(noise=0.01)[1] > 1.05 * noisy
