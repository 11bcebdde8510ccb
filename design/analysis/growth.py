"""The growth rate of a linear loop whose input may be sampled and delayed."""

from contextlib import suppress

import numpy as np

from ..base.errors import DesignError, warnings_to
from ..model.galerkin import element_loop, loop_spectrum
from ..model.head import PLAIN_GAIN, head_loop, head_poles, relative_gain
from ..model.law import Law, Timing
from ..model.loop import Loop
from ..model.system import System
from ..spectral.convergence import Spectrum
from ..spectral.tail import tail_growth

MAX_LOOP_SIZE = 400  # of one eigenvalue problem, which then takes about a tenth of a second
_PROBED = 512  # modes that stand for all, in a decoupled loop


def _growth(loop: Loop | None, timing: Timing) -> float | None:
    if loop is None or loop.size_with(timing) > MAX_LOOP_SIZE:
        return None
    growth = loop.growth(timing)
    return growth if growth < np.inf else None


def head_growth(system: System, law: Law, timing: Timing) -> float | None:
    """For a loop that reads modes, tail included; None past the size or the precision at hand."""
    count = system.sensors.modes
    head: float | None
    if not count:
        head = -np.inf
    elif law.is_decoupled:
        head = _growth(head_loop(system, law, _PROBED), timing)
    elif law.measured > MAX_LOOP_SIZE:
        head = None
    elif timing == law.timing:
        head = float(head_poles(system, law)[0].real)
    elif law.period or relative_gain(system, law) < PLAIN_GAIN:
        head = _growth(head_loop(system, law, count), timing)
    else:
        head = None
    return None if head is None else tail_growth(system.equation, count, head)


def modelled_growth(system: System, law: Law, timing: Timing) -> tuple[float, float] | None:
    """For any loop, with its uncertainty; None where its models are too large."""
    if timing == law.timing or not law.inputs:
        found = quiet_spectrum(system, law)
        return found and (found.growth, found.gap)
    growths = []
    for level in range(2):
        if (growth := _growth(element_loop(system, law, level), timing)) is None:
            return None
        growths.append(max(growth, system.equation.band[0]))
    return growths[1], abs(growths[1] - growths[0])


def quiet_spectrum(system: System, law: Law) -> Spectrum | None:
    """For choices that can do without it."""
    with suppress(DesignError), warnings_to(lambda _: None):
        return loop_spectrum(system, law)
    return None
