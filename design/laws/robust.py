"""Laws that keep their rate under added terms, or that have few states.

The two H∞ Riccati equations alternate with the scaling of the added terms. The gentlest law that
has a norm below 1 is then cut to the fewest states that keep it there, and is proved.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.errors import DesignError
from ..model.certificate import Certificate
from ..model.channels import Scaling, exposed_peak
from ..model.controller import Controller
from ..model.galerkin import element_model, elements_of
from ..model.goals import Goals
from ..model.law import Law
from ..model.plant import irregularity
from ..model.remainder import Remainder, model_of
from ..model.system import System
from ..proof.small_gain import is_proved
from .feasibility import require_feasible
from .general import general_systems
from .hinfinity import Central, Models, Synthesis
from .reduction import Reduction
from .request import Request
from .rig import rig_system
from .synthesis import unwinding_gain

_PENALTIES = 10.0 ** -np.arange(0, 7.1, 1 / 8)  # on inputs and noise, from the gentlest law on
_PROBED = (1e-3, 1e-5, 1e-7)  # penalties that are nearly none; the least may be lost in round-off
_TRIED = (0, 1, 2, 4, 8, 16)  # places past the gentlest that serves; sharper laws cut less well
_ROOM = 0.97  # a law is designed this far from the least level, where its gains are infinite
_PASSING = 0.99  # the norm on the finer model, that is worth a proof
_LEVELS = (0.97, 0.94, 0.85)  # that are aimed at; the last is for tails that add much
_ALTERNATIONS = 5  # the level settles to 1% in about three
_MOST_PROOFS = 3  # that may fail, since each can take seconds
_MOST_STATES = 100  # of the model that is designed on
_SPARE_STATES = 24  # in that model, past the slow ones, where there is an observer
_SHARES = (0.96, 0.92, 0.85, 0.7, 0.5, 0.25, 0.1)  # of the most that any law could stand


class _Setting(NamedTuple):
    system: System
    models: Models
    modes: int


class _Best(NamedTuple):
    """What a law of any gain and order could do there."""

    level: float
    scaling: Scaling
    setting: _Setting


def _modal_settings(request: Request) -> Iterator[_Setting]:
    """Where modes are read, more of them can stand more."""
    m = request.plant.states
    first = max(rig_system(request)[1], 1)
    counts = [first]
    if request.modes is None and (request.actuators is None or not request.sensors):
        counts += [first + 1, 2 * first + 2, 4 * first + 6]
    for count in counts:
        order = count + max(_SPARE_STATES // m, count) if request.sensors else count
        if m * order > _MOST_STATES:
            if count == first:
                raise DesignError(
                    "modes",
                    f"a robust design takes a model of up to {_MOST_STATES} states, and this rate "
                    f"takes {m * order:,}; lower the rate",
                )
            return
        system = request.system(count)
        system = replace(system, sensors=request.sensors or system.sensors)
        remainder = Remainder(system, -system.rate) if request.sensors else None
        design = model_of(system, order, remainder)
        check = model_of(system, order + max(_SPARE_STATES // m, count), remainder)
        onto = np.eye(design.states, check.states)
        yield _Setting(system, Models(design, check, onto, onto.T), count)


def _general_settings(request: Request) -> Iterator[_Setting]:
    for system, count in general_systems(request):
        reduction = Reduction(system, 1)
        order = min(2 * reduction.slow + _SPARE_STATES // 2, reduction.model.states // 2)
        design, onto = reduction.reduced(order)
        assert design.basis is not None
        yield _Setting(system, Models(design, reduction.model, onto, design.basis), count)


def _best(setting: _Setting, goals: Goals) -> _Best:
    system, models, _ = setting
    m = system.plant.states
    bounds = np.zeros((m, m)) if goals.uncertainty is None else goals.uncertainty
    scaling = Scaling.natural(bounds, system.units)
    best = _Best(np.inf, scaling, setting)
    for _ in range(_ALTERNATIONS):
        synthesis = Synthesis(models, goals, system.rate, scaling, system.is_triangular)
        level, penalty = min((synthesis.least_level(own), own) for own in _PROBED)
        if not level < 0.99 * best.level:
            break
        best = _Best(level, scaling, setting)
        central = synthesis.central(level / _ROOM**3, penalty)
        if np.count_nonzero(bounds) < 2 or central is None:
            break
        law = central.law(models.design, system.rate)
        scaling = exposed_peak(models.check, law, system.rate, scaling, rescales=True)[0]
    return best


def _shortest(central: Central, best: _Best, scaling: Scaling, most: int | None) -> Law | None:
    system, models, _ = best.setting

    def passing(order: int) -> Law | None:
        law = central.law(models.design, system.rate, order)
        peak = exposed_peak(models.check, law, system.rate, scaling)[1] if law.is_finite else np.inf
        return law if peak < _PASSING else None

    whole = central.own.states
    most = whole if most is None else min(most - central.internal.states, whole)
    if most < 0 or passing(whole) is None:
        return None
    return next(filter(None, map(passing, range(min(most, 1), most + 1))), None)


def _unwinding(law: Law, models: Models, rate: float) -> Law:
    """A law that was cut short may be unstable at a limit. Its F plays no part in the proof."""
    if np.linalg.eigvals(law.drift).real.max(initial=-1) < 0:
        return law
    return replace(law, model_input=unwinding_gain(law.A, law.C, models.design, rate, 0.0))


def _found(best: _Best, goals: Goals, share: float, holds: Callable[..., bool]) -> Law | None:
    """For this share of the bounds."""
    system, models, _ = best.setting
    scaling = best.scaling.times(share)
    synthesis = Synthesis(models, goals, system.rate, scaling, system.is_triangular)
    proofs = 0
    for level in _LEVELS:
        serving = (i for i, own in enumerate(_PENALTIES) if synthesis.central(_ROOM * level, own))
        if (first := next(serving, None)) is None:
            break
        for penalty in _PENALTIES[[first + i for i in _TRIED if first + i < len(_PENALTIES)]]:
            central = synthesis.central(level, penalty)
            if central and (law := _shortest(central, best, scaling, goals.order)):
                if holds(system, law, system.rate, scaling if scaling.bounds.any() else None):
                    return _unwinding(law, models, system.rate)
                if (proofs := proofs + 1) == _MOST_PROOFS:
                    return None
                if proofs == 1:
                    break
    return None


def _is_confirmed(system: System, law: Law, rate: float, scaling: Scaling | None) -> bool:
    """In place of a proof, on a finer model."""
    scaling = scaling or Scaling.natural(np.zeros((system.plant.states,) * 2), system.units)
    elements = elements_of(replace(system, rate=2 * rate), 2)
    return bool(
        elements and exposed_peak(element_model(system, elements), law, rate, scaling)[1] < 1
    )


def robust(request: Request, reason: str) -> Controller:
    goals = request.goals
    for key in (key for key, value in goals.timing._asdict().items() if value):
        raise DesignError(
            "uncertainty",
            f"cannot go with {key}: the proof does not bound the added terms between samples. "
            "Design a continuous law, and see its sample and delay margins in `analyse`",
        )
    cause = irregularity(request.plant)
    holds = _is_confirmed if cause else is_proved
    bests = []
    for setting in _general_settings(request) if cause else _modal_settings(request):
        require_feasible(setting.system, setting.models.design, goals)
        bests.append(best := _best(setting, goals))
        if best.level < 1 and (law := _found(best, goals, 1.0, holds)):
            system = setting.system
            if cause:
                reason = f"the plant has {cause}, so the rate is computed and not proved"
            return Controller(
                plant=system.plant,
                method="lqr",
                reason=reason,
                decay_rate=system.rate,
                _modes=setting.modes,
                _window=request.window,
                _system=system,
                _law=law,
                _certificate=None if cause else Certificate(system, law, system.rate),
            )
    raise _refusal(min(bests, key=lambda own: own.level), goals, holds)


def _refusal(best: _Best, goals: Goals, holds: Callable[..., bool]) -> DesignError:
    """The share that it names is one for which a law has been found."""
    rate = best.setting.system.rate
    within = "" if goals.order is None else f" of up to {goals.order} state(s)"
    bounds, p, q = best.scaling
    for part in _SHARES if bounds.any() and best.level < np.inf else ():
        share = part / max(best.level, 1)
        unit = 10.0 ** (np.floor(np.log10(share)) - 1)
        share = np.floor(share / unit) * unit
        if _found(best, goals, share, holds):
            i, j = np.unravel_index((p[:, None] * bounds * q).argmax(), bounds.shape)
            remedy = (
                "raise the order, " if goals.order is not None and best.level < _ROOM**2 else ""
            )
            return DesignError(
                "uncertainty",
                f"no law{within} was found that keeps a rate of {rate:g} under these bounds. One "
                f"does under {100 * share:.2g}% of them, and entry [{i + 1}, {j + 1}] limits that "
                f"most. Narrow it, {remedy}lower the rate, or add actuators and sensors",
            )
    return DesignError(
        "decay_rate" if goals.order is None else "order",
        f"no law{within} was found that reaches a rate of {rate:g}, even with no added terms; "
        f"{'raise the order or ' * (goals.order is not None)}lower the rate",
    )
