"""Choosing among the laws that may serve, and saying where another would serve better."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from ..base.errors import DesignError
from ..model.controller import Controller
from ..model.sensors import Sensors
from .output import observed

_MUCH = 4
_MOST_ADVISED = 48  # mN; past this, a second design takes too long


def first_that_serves(
    designs: Sequence[Callable[[], Controller]], sensors: Sensors | None
) -> Controller:
    """With sensors, each acts on an observer. If all fail, the first refusal stands."""
    refusals = []
    for design in designs:
        try:
            return observed(design(), sensors) if sensors else design()
        except DesignError as error:
            refusals.append(error)
    raise next((e for e in refusals if "no actuator reaches" in e.message), refusals[0])


def advised(controller: Controller, others: Mapping[str, Callable[[], Controller]]) -> Controller:
    """An impractical design, with what the `others` give where that is much better."""
    if not controller.warnings or controller.sensors or controller._law.measured > _MOST_ADVISED:
        return controller
    advice, best = "", controller.peak_estimate
    for name, design in others.items():
        with suppress(DesignError):
            other = design()
            is_gentler = not advice and _MUCH**2 * other.largest_gain < controller.largest_gain
            if _MUCH * other.peak_estimate < best or (
                is_gentler and other.peak_estimate <= 1.5 * best
            ):
                best = other.peak_estimate
                advice += (
                    f" {name} would peak at {best:.3g}, with gains of {other.largest_gain:.1e}."
                )
    return replace(controller, _advice=advice)
