"""Whether a design could be built: its peak, whether it is fragile, and what would do better.

No rule of thumb holds for every design. A lower rate lowers the peak of one, and raises that of
another. So each piece of advice is a design that has been made, and found better.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.modal_transient import modal_peak
from ..analysis.sampled import sampled_transient
from ..analysis.sensitivity import FRAGILE, Change, fragility
from ..analysis.transient import loop_transient
from ..base.errors import DesignError, InputError, warn, warnings_to
from ..base.threads import one_blas_thread
from ..model.actuators import Tiling
from ..model.cascade import weak_link
from ..model.controller import HIGH_PEAK, Controller
from ..model.galerkin import element_loop
from ..model.operating import OperatingPoint
from ..model.plant import irregularity, terms_of
from .holding import require_within_limits
from .methods import designed
from .request import Request

_HIGH_CONDITION = 1e3  # of 𝓑, from which the layout is named as a cause
_BETTER = 2  # another design is advised if its peak is so many times lower
_FORCED = 10  # a peak within so many times of what the delay forces is put down to the delay
_MOST_OBSERVERS = 2  # further designs with an observer, each of which can take seconds
_MOST_ADVISED = 48  # mN; past this, further designs take too long


class _Faults(NamedTuple):
    peak: float  # in the units that the design is judged in
    fatal_change: Change | None

    @property
    def has_high_peak(self) -> bool:
        return self.peak > HIGH_PEAK


def _peak(controller: Controller, as_given: bool) -> float:
    """With the states in the user's units, or else in their natural ones."""
    system = controller._system
    law = controller._law
    if system.is_triangular and not (law.period and law.inputs):
        return modal_peak(system.as_given if as_given else system, law, controller.condition or 1.0)
    loop = element_loop(system, law, level=0 if irregularity(system.plant) else 1)
    if loop and loop.timing.sample_period:
        return sampled_transient(system, loop, system.rate, False, as_given).peak
    return loop_transient(loop, system.rate, False, as_given).peak if loop else np.nan


def _is_judged_as_given(controller: Controller) -> bool:
    """Units that are far apart are no fault of a design, unless a weak coupling sets them apart."""
    system = controller._system
    return system.as_given is system or bool(weak_link(system.plant))


def _judged_peak(controller: Controller) -> float:
    return _peak(controller, _is_judged_as_given(controller))


def _alternatives(
    request: Request, controller: Controller, faults: _Faults
) -> Iterator[tuple[str, Request]]:
    """Changes of the request, in words and in fact; the likeliest to help come first."""
    untuned = replace(request, reaction_gain=None, k_q=None, mu0=None)
    tiled = replace(untuned, actuators=None, window=None)
    if faults.fatal_change:
        higher = replace(untuned, rate=4 * request.rate, modes=None)
        yield f"raise the rate: at {higher.rate:g}", higher
    if controller.modes == 0:
        yield "control more modes: with modes = 1", replace(untuned, modes=1)
    if controller.method != "lqr":
        yield 'change the law: with method = "lqr"', replace(untuned, method="lqr")
    if request.is_boundary:
        words = "use distributed actuation: with actuators that tile the domain"
        yield words, replace(tiled, method="auto")
    elif not isinstance(controller._system.actuators, Tiling):
        is_crowded = (controller.condition or 0) > _HIGH_CONDITION
        cause = f" (cond 𝓑 is {controller.condition:.1e})" if is_crowded else ""
        yield f"spread the actuators{cause}: with ones that tile the domain", tiled
    if (request.mu0 or 0) > 1:
        yield "lower mu0: with the least that serves", replace(request, mu0=None)
    if request.sensors:
        words = "read more of the state: with its modes in place of sensors"
        yield words, replace(request, sensors=None)
    yield f"lower the rate: at {request.rate / 2:g}", replace(untuned, rate=request.rate / 2)


def _left_out(request: Request, changed: Request) -> str:
    """The user's own tuning that the other design does without."""
    keys = [
        key
        for key in ("modes", "reaction_gain", "k_q", "mu0")
        if getattr(request, key) is not None and getattr(changed, key) is None
    ]
    return f", and {' and '.join(keys)} left out," if keys else ""


def _better_peak(changed: Request, faults: _Faults) -> float | None:
    """That of the other design, if it is clearly better."""
    with suppress(DesignError, InputError), warnings_to(lambda _: None):
        other = designed(changed)
        peak = _judged_peak(other)
        if faults.fatal_change:  # it is enough to be rid of that
            is_better = peak <= max(faults.peak, HIGH_PEAK)
        else:
            is_better = _BETTER * peak <= faults.peak
        if is_better and not fragility(other._system, other._law):
            return peak
    return None


def _advice(request: Request, controller: Controller, faults: _Faults) -> list[str]:
    if controller.plant.states * controller.modes > _MOST_ADVISED:
        return []
    if controller.forced_peak > max(faults.peak / _FORCED, _BETTER):
        return []  # no other design can do much better
    enough = 2 if controller._system.is_triangular else 1  # a design with an observer is slow
    stands = f" and stand a change of {FRAGILE:.0%}" if faults.fatal_change else ""
    advice = []
    observers = 0
    for words, changed in _alternatives(request, controller, faults):
        if changed.sensors or irregularity(changed.plant):
            observers += 1
            if observers > _MOST_OBSERVERS:
                continue
        if (peak := _better_peak(changed, faults)) is not None:
            change = words + _left_out(request, changed)
            advice.append(f"It would help to {change} it would peak at {peak:.3g}{stands}.")
        if len(advice) == enough:
            break
    return advice


def _warning(request: Request, controller: Controller, faults: _Faults) -> str:
    kinds = []
    facts = []
    if faults.has_high_peak:
        kinds.append("impractical")
        units = "" if _is_judged_as_given(controller) else ", with the states balanced"
        facts.append(f"‖z‖ can peak at about {faults.peak:.1e} times its start{units}")
    if change := faults.fatal_change:
        kinds.append("fragile")
        facts.append(f"a change of {change.share:+.0%} in {change.parameter} makes it unstable")
    proof = "certified but " if controller.certified_rate else ""
    sentences = [f"the design is {proof}{' and '.join(kinds)}: {', and '.join(facts)}."]
    if controller.forced_peak > _BETTER:
        sentences.append(
            f"The delay alone forces a peak of {controller.forced_peak:.3g} on any law, and "
            "shrinks the margins as much; only a shorter delay helps with that."
        )
    if link := weak_link(controller.plant):
        sentences.append(f"The likely cause is {link}.")
    return " ".join(sentences + _advice(request, controller, faults))


def reviewed_design(request: Request, point: OperatingPoint | None) -> Controller:
    """The design with its `peak_estimate`. Any warning is given, and kept with it."""
    with one_blas_thread():
        controller = designed(request)
        require_within_limits(request.goals.saturation, point, controller._law.inputs)
        faults = _Faults(_judged_peak(controller), fragility(controller._system, controller._law))
        peak = faults.peak if _is_judged_as_given(controller) else _peak(controller, as_given=True)
        warnings = []
        if faults.has_high_peak or faults.fatal_change:
            warnings.append(_warning(request, controller, faults))
    for message in warnings:
        warn(message)
    controller = replace(controller, peak_estimate=peak, _warnings=tuple(warnings))
    if point is None:
        return controller
    reason = controller.reason
    if terms_of(point.plant).is_nonlinear and request.goals.uncertainty is None:
        reason += "; the rate is that of the loop linearised about its steady state"
    return replace(controller, plant=point.plant, reason=reason, _point=point)
