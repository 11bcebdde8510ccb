"""A design, and every figure of its report, is the same physical one in any units."""

from typing import NamedTuple

import numpy as np
import pytest
from plants import design_boundary, design_distributed, gap, seeds

import rdcascade as rd


class Units(NamedTuple):
    """What each quantity is multiplied by."""

    time: float = 1.0
    length: float = 1.0
    states: tuple[float, ...] = (1.0, 1.0, 1.0)
    inputs: tuple[float, float] = (1.0, 1.0)
    reading: float = 1.0

    def plant(self, reaction=((7, 1), (2, -6)), right=(1, 0.3), velocity=0.0):
        m = len(reaction)
        states = np.array(self.states[:m])
        return rd.Plant(
            np.array([1.5, 2.5, 2.0][:m]) * self.length**2 / self.time,
            np.multiply(reaction, states[:, None] / states) / self.time,
            2 * self.length,
            "neumann",
            np.array([right[0], right[1] * self.length]) * self.inputs[0],
            velocity=[velocity * self.length / self.time] * m,
        )

    def span(self, start, stop):
        return [start * self.length, stop * self.length]

    @property
    def shapes(self):
        return [f"{self.inputs[0]!r}*exp(-3*x/L)", f"{self.inputs[1]!r}*(x/L)^2"]

    @property
    def sensors(self):
        return [{"state": 1, "at": 0.3 * self.length}, {"state": 2, "over": self.span(1.1, 1.4)}]

    @property
    def weighted(self):
        return [self.sensors[0], {"state": 2, "weight": f"{self.reading!r}*x/L"}]

    def distributed(self, plant=None, **options):
        return design_distributed(plant or self.plant(), 1 / self.time, **options)

    def boundary(self, plant=None, **options):
        return design_boundary(plant or self.plant(right=(1, 0)), 1 / self.time, **options)


ONE_WAY = ((6, 0, 0), (2, 3, 0), (0, 3, 1))
WEAK = ((10, 4, 8), (1, 10, 2), (0, 1, 12))
DESIGNS = {
    "sylvester": lambda u: u.distributed(method="sylvester"),
    "per-mode": lambda u: u.distributed(method="per-mode", actuators=u.shapes),
    "direct-lmi": lambda u: u.distributed(method="direct-lmi"),
    "lqr": lambda u: u.distributed(method="lqr", actuators=u.shapes),
    "one way": lambda u: u.distributed(u.plant(ONE_WAY)),
    "tiled": lambda u: u.distributed(u.plant(right=(1, 0)), modes=50),
    "tiled lqr": lambda u: u.distributed(u.plant(right=(1, 0)), modes=50, method="lqr"),
    "placed": lambda u: u.distributed(actuators={"count": 1, "width": 0.4 * u.length}),
    "sensors": lambda u: u.distributed(actuators=[u.span(0.2, 0.9)], sensors=u.sensors),
    "weights": lambda u: u.distributed(method="lqr", actuators=u.shapes, sensors=u.weighted),
    "dynamic": lambda u: u.boundary(),
    "static": lambda u: u.boundary(u.plant(ONE_WAY), method="static"),
    "boundary sensors": lambda u: u.boundary(sensors=u.sensors),
    "three states": lambda u: u.distributed(u.plant(WEAK), sensors=u.sensors),
    "flow": lambda u: u.distributed(u.plant(velocity=0.5), actuators=u.shapes, sensors=u.weighted),
    "boundary flow": lambda u: u.boundary(u.plant(velocity=0.5), sensors=u.sensors),
}


def figures(controller, units):
    """Those that it has, without dimension."""
    report = rd.analyse(controller.plant, controller)
    found = {
        "modes": controller.modes,
        "observer": controller.observer_modes,
        "warnings": len(controller.warnings),
        "notes": len(report.notes),
        "peak": report.peak,
        "low": report.gain_margin[0],
        "high": report.gain_margin[1],
        "D": report.diffusion_margin and report.diffusion_margin["change"],
        "Q": report.reaction_margin and report.reaction_margin["change"],
    }
    rates = {
        "certified": controller.certified_rate,
        "computed": controller.computed_rate,
        "decay": report.decay_rate,
        "third pole": report.poles[2].real,
    }
    times = {"delay": report.delay_margin, "sample": report.sample_margin}
    found |= {name: rate and rate * units.time for name, rate in rates.items()}
    found |= {name: time and time / units.time for name, time in times.items()}
    return {name: value for name, value in found.items() if value is not None}


@pytest.mark.parametrize("seed", seeds(2, 8))
@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_and_figure_is_the_same_in_any_units(name, seed):
    rng = np.random.default_rng([seed, len(name)])
    time, length, first, second, reading = (10 ** rng.uniform(-12, 20, 5)).tolist()
    scaled = Units(time, length, inputs=(first, second), reading=reading)
    reference = Units()
    if seed % 2:  # states whose units are close set the norm, so both sets are far apart
        far = 10 ** rng.choice([rng.uniform(-12, -5), rng.uniform(5, 20)])
        scaled = scaled._replace(states=(1.0, far, 10 ** rng.uniform(-12, 20)))
        reference = Units(states=(1.0, 1e4, 1e8))
    found, expected = DESIGNS[name](scaled), DESIGNS[name](reference)
    assert found.method == expected.method
    assert figures(found, scaled) == pytest.approx(figures(expected, reference), rel=3e-3)


@pytest.mark.parametrize("name", ["three states", "one way", "boundary sensors"])
def test_the_ends_of_the_range_together(name):
    reference = Units(states=(1.0, 1e5, 1e10))
    expected = figures(DESIGNS[name](reference), reference)
    for units in Units(1e-12, 1e20, (1.0, 1e-12, 1e20)), Units(1e20, 1e-12, (1.0, 1e20, 1e-12)):
        assert figures(DESIGNS[name](units), units) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e12, 1e18])
def test_the_gain_follows_the_units_of_the_input_and_the_reading(unit):
    def gain(units):
        options = {"actuators": units.shapes[:1], "sensors": units.weighted[1:]}
        controller = units.distributed(**options)
        return rd.analyse(controller.plant, controller).gain

    scaled = Units(time=unit, inputs=(unit, 1.0), reading=3.0)
    assert gain(scaled) == pytest.approx(3 * unit**2 * gain(Units()), rel=1e-3)


def test_the_norm_is_that_of_the_given_units_where_they_are_close():
    close, far = (Units(states=(1.0, k)).distributed() for k in (5.0, 1e9))
    report = rd.analyse(close.plant, close)
    assert report.state_units == [1, 1]
    assert report.peak == pytest.approx(close.peak_estimate, rel=0.05)
    report = rd.analyse(far.plant, far)
    assert report.state_units == [1, pytest.approx(1e9, rel=0.5)]
    assert "in units of" in report._repr_html_()
    assert report.peak < 10 and far.peak_estimate > 1e7 and far.warnings == []


@pytest.mark.parametrize("name", ["sylvester", "sensors", "dynamic"])
def test_a_default_run_is_the_same_in_any_units(name):
    def run(units):
        controller = DESIGNS[name](units)
        initial = [f"{size!r}*cos(pi*x/(2*L))" for size in units.states[:2]]
        result = rd.simulate(controller.plant, controller, initial=initial, t_end=3 * units.time)
        return result.z / np.reshape(units.states[:2], (2, 1))

    found = run(Units(time=1e9, length=1e-6, states=(1.0, 1e15), inputs=(1e-7, 1.0)))
    assert gap(found, run(Units(states=(1.0, 1e4)))) < 1e-4
