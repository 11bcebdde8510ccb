"""Laws for a period, a delay or setpoints, on a plant with shared modes, with their proof."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.errors import DesignError
from ..model.certificate import Certificate
from ..model.controller import Controller
from ..model.head import modal_model
from ..model.law import Law
from ..model.loop import Loop
from ..model.plant import equation_of
from ..model.remainder import Remainder, model_of
from ..model.system import System
from ..proof.small_gain import MAX_PROVED_SIZE, is_proved
from ..spectral.tail import fewest_count, tail_growth
from .feasibility import require_feasible
from .request import Request
from .synthesis import laws_for
from .target import STABLE

_SCREENED_MODES = 16  # more than twice the observer's, in the model that screens a law
_KEPT_SLACK = 0.5  # of what the design has beyond the rate, that spillover must leave it
_PROVED_SLACK = (0.9, 0.5, 0.0)  # the shares of the true slack that the proof tries for
_MOST_PROOFS = 3  # that may fail, since each can take seconds
_LONGER = 1.25  # each observer that is tried, than the last, once that adds more than one mode


def rig_system(request: Request) -> tuple[System, int]:
    """With its sensors, and the number of modes that must be moved."""
    goals = request.goals
    count = request.count.modes
    if request.modes is None and request.actuators is not None:
        count = fewest_count(equation_of(request.plant), request.rate)
    if request.modes is None:
        count = max(
            count, len(goals.track) if request.actuators is None else min(len(goals.track), 1)
        )
    system = request.system(count)
    return replace(system, sensors=request.sensors or system.sensors), count


def for_rig(request: Request, reason: str) -> Controller:
    system, count = rig_system(request)
    goals = request.goals
    rate = system.rate
    inputs = len(system.actuators)
    queue = inputs * goals.timing.pending
    copies = 2 * len(goals.track) * len(goals.frequencies)
    most = (MAX_PROVED_SIZE - 2 * queue - copies) // system.plant.states
    if count > (most := most if system.is_triangular else most // 3):
        raise DesignError(
            "delay" if queue > inputs and 4 * queue > MAX_PROVED_SIZE else goals.lqr_keys[0],
            f"a proof takes up to {MAX_PROVED_SIZE} states, and {count:,} modes with {queue:,} "
            "inputs on their way take more; use fewer actuators, a longer period or a lower rate",
        )

    def finished(law: Law, proved: float, order: int, why: str) -> Controller:
        return Controller(
            plant=system.plant,
            method="lqr",
            reason=why,
            decay_rate=rate,
            observer_modes=None if system.is_triangular else order or None,
            _modes=count,
            _window=request.window,
            _system=system,
            _law=law,
            _certificate=Certificate(system, law, proved),
        )

    if not (count or goals.track):
        idle = Law.static(np.eye(inputs), np.zeros((inputs, system.readings)))
        own_rate = -tail_growth(system.equation, 0)
        return finished(replace(idle, timing=goals.timing), own_rate, 0, STABLE)
    require_feasible(system, modal_model(system, max(count, 1)), goals)
    for _, (law, order, true_rate) in zip(
        range(_MOST_PROOFS), _promising(system, request, max(count, 1), most), strict=False
    ):
        for line in (rate + share * (true_rate - rate) for share in _PROVED_SLACK):
            if is_proved(system, law, line):
                return finished(law, line, order, reason)
    period, delay = goals.timing
    rise = np.exp(max(system.plant.open_loop_growth, 0) * (period + delay))
    cause = f" The plant grows {rise:.3g} times before a law can answer." if rise > 100 else ""
    raise DesignError(
        "decay_rate",
        f"no law for {' and '.join(goals.lqr_keys)} can be certified at a rate of {rate:g} within "
        f"the limit of double precision.{cause} Lower the rate, or move or add actuators and "
        "sensors",
    )


def _promising(
    system: System, request: Request, order: int, most: int
) -> Iterator[tuple[Law, int, float]]:
    """Ever longer observers that serve on a finer model, each with its modes and its rate there."""
    rate = system.rate
    remainder = None if system.is_triangular else Remainder(system, 0.0)
    while order <= most:
        model = model_of(system, order, remainder)
        unmoved = -tail_growth(system.equation, order)
        for law in laws_for(model, request.goals, rate, system.is_triangular):
            aimed = found = min(-Loop.of(model, law).growth(law.timing), unmoved)
            if remainder:
                finer = model_of(system, 2 * order + _SCREENED_MODES, remainder)
                found = -Loop.of(finer, law).growth(law.timing)
            if aimed > rate:
                if found - rate > _KEPT_SLACK * (aimed - rate):
                    yield law, order, found
                break
        if not remainder:
            return
        order = max(order + 1, int(_LONGER * order))
