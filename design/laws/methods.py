"""The table of design methods, and the one way through it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..base.checks import MAX_MODES
from ..base.errors import DesignError
from ..model.actuators import Scattered
from ..model.cascade import is_cascade
from ..model.controller import Controller
from ..model.head import MAX_DENSE_SIZE
from ..model.plant import equation_of, irregularity
from ..spectral.tail import fewest_count
from . import boundary_laws, one_each
from .decoupled import TiledDecoupling
from .general import design_general
from .lqr import lqr, tiled_lqr
from .observer import best_dynamic_rate
from .output_feedback import observed
from .placement import Placement
from .refusals import UnreachedModeError
from .request import Request
from .rig import for_rig
from .robust import robust
from .target import STABLE


def _always(_: Request) -> bool:
    return True


def _none(_: Request) -> str:
    return ""


class Method(NamedTuple):
    name: str
    design: Callable[[Request, str], Controller]  # it is told the reason why it was chosen
    applies: Callable[[Request], bool] = _always
    drawback: Callable[[Request], str] = _none  # why `auto` passes it over, if it does
    merit: str = ""  # why `auto` takes it, where it passed over none
    failure: str = ""  # what `auto` says of it where it refuses


def _by_transforms(request: Request) -> bool:
    return request.may_tile and request.takes_transforms(request.matched_count.modes)


def _by_matrices(request: Request) -> bool:
    """They follow transforms too: gains that fail in double precision get extended precision."""
    return request.matched_count.modes <= MAX_MODES


def _not_one_each(request: Request) -> str:
    if isinstance(request.actuators, Placement):
        return "the actuators were placed for it"
    if request.shapes is None:
        return ""
    given = len(request.shapes)
    is_enough = given >= fewest_count(equation_of(request.plant), request.rate)
    if is_enough and (request.modes is None or given == request.count.modes):
        return ""
    return "there is not one actuator for each slow mode"


def _not_sylvester(request: Request) -> str:
    if why := _not_one_each(request):
        return why
    if is_cascade(request.plant) or request.matched_count.modes == 0:
        return ""
    return "no order of the states is an unbroken cascade"


def _not_dynamic(request: Request) -> str:
    if request.count.modes == 0:
        return STABLE
    if request.sensors:
        return "the observer gives it every state"
    best = best_dynamic_rate(request.plant)
    if request.rate < best:
        return ""
    allowed = f"allows only rates below {best:.6g}" if best > 0 else "fails for this plant"
    return f"the dynamic law's Assumption 3 {allowed}"


def _decoupled_methods(applies: Callable[[Request], bool], form: str) -> list[Method]:
    """`form` names the request's `Decoupling` that they take."""

    def sylvester(request: Request, reason: str) -> Controller:
        problem = getattr(request, form)
        if request.reaction_gain is not None:
            controller = one_each.given_gain(problem, request.reaction_gain)
        elif request.method == "auto":
            controller = one_each.gentler_of_both(problem, reason)
        else:
            controller = one_each.sylvester(problem, reason)
        return _remarked(controller, request.matched_count.remark)

    def per_mode(request: Request, reason: str) -> Controller:
        controller = one_each.per_mode(getattr(request, form), reason)
        return _remarked(controller, request.matched_count.remark)

    return [
        Method(
            "sylvester",
            sylvester,
            applies,
            _not_sylvester,
            merit="the plant is a cascade, so one small gain serves every mode",
            failure="the Sylvester gains are too sensitive to rounding",
        ),
        Method(
            "per-mode",
            per_mode,
            applies,
            _not_one_each,
            failure="no law for each mode alone can be certified here",
        ),
    ]


def _direct_lmi(request: Request, reason: str) -> Controller:
    return _remarked(one_each.direct(request.by_matrices, reason), request.matched_count.remark)


def _lqr(request: Request, reason: str) -> Controller:
    count, remark = request.count
    has_one_each = request.shapes is None or len(request.shapes) == count
    if request.takes_transforms(count) and has_one_each:
        if not request.goals.lqr_keys:
            return tiled_lqr(TiledDecoupling(request.system(count), None), reason + remark)
        if request.plant.states * count > MAX_DENSE_SIZE:
            raise DesignError("weights", f"are taken up to mN = {MAX_DENSE_SIZE}; leave them out")
    if request.modes is None and request.plant.states * count > MAX_DENSE_SIZE:
        count = fewest_count(equation_of(request.plant), request.rate)
    return lqr(request.system(count), request.goals, reason + remark, _window=request.window)


def _dynamic(request: Request, _: str) -> Controller:
    count, remark = request.count
    return _remarked(boundary_laws.dynamic(request.system(count), request.k_q, request.mu0), remark)


def _static(request: Request, reason: str) -> Controller:
    count, remark = request.count
    return _remarked(boundary_laws.static(request.system(count), reason), remark)


def _remarked(controller: Controller, remark: str) -> Controller:
    return replace(controller, reason=controller.reason + remark)


_DISTRIBUTED = [
    *_decoupled_methods(_by_transforms, "by_transforms"),
    *_decoupled_methods(_by_matrices, "by_matrices"),
    Method("direct-lmi", _direct_lmi, applies=lambda request: request.method == "direct-lmi"),
    Method("lqr", _lqr),
]
_BOUNDARY = [
    Method(
        "dynamic",
        _dynamic,
        drawback=_not_dynamic,
        failure="the dynamic law is too large, or too sensitive to rounding",
    ),
    Method("static", _static, failure="no other law can be certified here"),
    Method("lqr", _lqr),
]
_SCATTERED = [Method("lqr", _lqr, merit="it takes inputs on any state, and at either end")]
_ROBUST = [Method("lqr", robust, merit="its H∞ form takes added terms")]
_WEIGHTED = [Method("lqr", _lqr, merit="it takes weights")]
_RIG = [Method("lqr", for_rig, merit="it takes a period, a delay and setpoints")]
_GENERAL = [Method("lqr", design_general)]  # which has an observer of its own


def _table(request: Request) -> Sequence[Method]:
    if request.goals.uncertainty is not None:
        return _ROBUST
    if irregularity(request.plant):
        return _GENERAL
    if request.goals.track or any(request.goals.timing):
        return _RIG
    if request.goals.lqr_keys:
        return _WEIGHTED
    if isinstance(request.actuators, Scattered):
        return _SCATTERED
    return _BOUNDARY if request.is_boundary else _DISTRIBUTED


def _within_order(controller: Controller, request: Request) -> Controller:
    order = request.goals.order
    states = controller._law.states
    if order is None or states <= order:
        return controller
    if controller.dt or request.method not in ("auto", "lqr"):
        kind = "discrete" if controller.dt else request.method
        raise DesignError("order", f"the {kind} law has {states} states, and cannot be cut short")
    return robust(request, f"it can be cut to {order} state(s)")


def designed(request: Request) -> Controller:
    """By the method that is named, or else by the first that serves."""
    is_auto = request.method == "auto"
    reason = "" if is_auto else "as asked"
    refusals: list[DesignError] = []
    for method in _table(request):
        if not is_auto and method.name != request.method:
            continue
        if is_auto and (drawback := method.drawback(request)):
            reason = drawback
            continue
        if not method.applies(request):
            continue
        try:
            controller = method.design(request, reason or method.merit)
            if request.sensors and not controller.sensors:
                noise = request.goals.weights.each("noise", len(request.sensors.shapes))
                controller = observed(controller, request.sensors, noise)
            controller = _within_order(controller, request)
            return replace(controller, _goals=request.goals)
        except DesignError as refusal:
            # `lqr` is the last resort, and as a rule says less about the cause.
            if method.name != "lqr" or not refusals or isinstance(refusal, UnreachedModeError):
                refusals.append(refusal)
            reason = method.failure if is_auto else reason
    raise refusals[-1]
