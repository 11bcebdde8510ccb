"""`design_controller`: check the arguments of any design, and put them in a `Request`."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from dataclasses import replace
from typing import Any, Literal, get_args

from ..base import checks as check
from ..base.aliases import Fields, Matrix, Number, Numbers, Table
from ..base.errors import InputError
from ..base.formula import names_in
from ..model.actuators import BoundaryInput, Scattered, interval
from ..model.controller import Controller
from ..model.goals import Goals
from ..model.inputs import ActuatorList, is_placement, read_actuators
from ..model.plant import Plant, irregularity, names_of
from ..model.saturation import Limits
from ..model.sensors import ModalSensors, SensorList, read_sensors
from ..model.system import System
from .feasibility import with_period
from .general import require_general_method
from .holding import held_point
from .placement import read_placement
from .request import Request
from .review import reviewed_design

DistributedMethod = Literal["auto", "sylvester", "per-mode", "direct-lmi", "lqr"]
BoundaryMethod = Literal["auto", "dynamic", "static", "lqr"]

MAX_MU0 = 10_000  # gains grow as μ₀^(2N), so no design with a larger one can be certified


def design_controller(
    plant: Plant,
    decay_rate: Number,
    *,
    actuators: ActuatorList | None = None,
    sensors: SensorList | None = None,
    about: Fields | None = None,
    bias: Numbers | None = None,
    modes: int | Literal["fewest"] | None = None,
    method: DistributedMethod | BoundaryMethod = "auto",
    window: Numbers | None = None,
    reaction_gain: Matrix | None = None,
    k_q: Number | None = None,
    mu0: int | None = None,
    sample_period: Number | None = None,
    delay: Number | None = None,
    saturation: Limits | None = None,
    track: Numbers | None = None,
    frequencies: Numbers | None = None,
    weights: Table | None = None,
    uncertainty: Matrix | None = None,
    order: int | None = None,
) -> Controller:
    """Design a controller that holds a steady state, with inputs anywhere, and certify its rate.

    The rate is that of the plant's linearisation about that state. Where this has no shared
    eigenfunctions, the law is `lqr` on an observer, sensors default to means of every state over N
    equal intervals, and the rate is computed but not proved.

    Args:
        plant: The model.
        decay_rate: δ.
        actuators: `Actuator`s, intervals, formulas in x or callables; or "boundary". By default N
            equal intervals tile the domain. `{"count": 3, "width": 0.2}` has them placed.
        sensors: What the controller reads, through an observer; by default the modes themselves.
        about: A guess of the steady state: one entry for each state, or one for all; by default 0.
        bias: The inputs in that state; by default 0.
        modes: N, or "fewest". By default the number of actuators given, or else the least N with
            Sym(Q) − λ_{N+1} D + δI ≺ 0, or with the states balanced if that takes under half.
        method: One of those of `design_distributed` or `design_boundary`. Inputs on other states
            than the actuated one, at the left end or at a flux end take "lqr".
        window: As for `design_distributed`.
        reaction_gain: Likewise.
        k_q: As for `design_boundary`.
        mu0: Likewise.
        sample_period: Design a discrete law for this period.
        delay: And for this dead time. Alone, it has a period picked that divides it.
        saturation: The limits of the inputs: a number for ±, a range, or a range for each.
        track: The sensors, counted from 1, that must follow their setpoints with no offset.
        frequencies: Of their setpoints and of disturbances, in radians per unit time; by default 0.
        weights: Factors on the Riccati weights: `{"state": …, "input": …, "noise": …}`, each one
            number, or one for each state, input or sensor.
        uncertainty: W, or "20%" for 0.2|Q|. The rate then holds under every added term g(x, t, z)
            with |g_i| ≤ Σ_j W_ij |z_j|.
        order: The most states that the law may have.

    Returns:
        A controller whose `certified_rate`, or else `computed_rate`, is at least δ.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No steady state was found, or no controller; the message says why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 0, 1, "dirichlet", "dirichlet", nonlinear="2*exp(z1)")
        >>> controller = rd.design_controller(
        ...     plant, 5, actuators=[[0.4, 0.6]], sensors={"at": 0.45}, about="3*sin(pi*x)"
        ... )
        >>> controller.computed_rate >= 5
        True
    """
    asked = locals().copy()
    with names_of(plant):
        if actuators is not None and window is not None:
            raise InputError("window", "give either window or actuators, not both")
        layout: Any = None
        if is_placement(actuators):
            layout = read_placement(actuators, plant.length)
        elif actuators is not None:
            layout = read_actuators(actuators, plant)
        request = Request(
            plant=plant,
            rate=check.positive(decay_rate, "decay_rate"),
            modes=modes if modes is None or _is_word(modes) else check.number(modes, "modes"),
            actuators=layout,
            sensors=None if sensors is None else read_sensors(sensors, plant),
        )
        tuning = {"window": window, "reaction_gain": reaction_gain, "k_q": k_q, "mu0": mu0}
        request = _tuned(request, method, **tuning)
        if request.is_boundary or isinstance(layout, Scattered):
            System(plant, layout, request.sensors or ModalSensors(0))  # which refuses nonsense
        point = held_point(plant, layout, about, bias)
        if point:
            request = replace(request, plant=point.linear)
        goals = Goals.read(
            asked, request.plant, len(request.sensors.shapes if request.sensors else ())
        )
    for key in goals.lqr_keys if request.method not in ("auto", "lqr") else ():
        raise InputError(
            key, f'takes method = "lqr", so it cannot go with the {request.method} law'
        )
    request = replace(request, goals=with_period(goals, request.plant, request.rate))
    if irregularity(request.plant):
        is_implied = any(value is not None for value in tuning.values())
        require_general_method(request.plant, "auto" if is_implied else request.method, **tuning)
    return reviewed_design(request, point)


def _is_word(modes: Any) -> bool:
    return isinstance(modes, str) and modes.strip().isalpha() and not names_in(modes)


def _tuned(request: Request, method: Any, **tuning: Any) -> Request:
    """With the method, and the arguments that belong to one method alone."""
    given = [key for key, value in tuning.items() if value is not None]
    if isinstance(request.actuators, Scattered):
        every = [*get_args(DistributedMethod), *get_args(BoundaryMethod)]
        name = check.keyword(method, "method", list(dict.fromkeys(every)))
        for key in given if name in ("auto", "lqr") else ["method"]:
            raise InputError(
                key,
                "belongs to a law for the actuated state alone, inside the domain or at a right "
                'end that is no flux end; these actuators take method = "lqr"',
            )
        return replace(request, method=name)
    own, other = ("boundary", "distributed") if request.is_boundary else ("distributed", "boundary")
    for key in given:
        if (key in ("k_q", "mu0")) != request.is_boundary:
            raise InputError(key, f"belongs to {other} actuation, not to {own}")
    if isinstance(request.actuators, BoundaryInput):
        return _tuned_boundary(request, method, tuning["k_q"], tuning["mu0"])
    return _tuned_distributed(request, method, tuning["window"], tuning["reaction_gain"])


def _tuned_boundary(request: Request, method: Any, k_q: Any, mu0: Any) -> Request:
    name = check.keyword(method, "method", get_args(BoundaryMethod))
    k_q = None if k_q is None else check.positive(k_q, "k_q")
    mu0 = None if mu0 is None else check.whole(mu0, "mu0", 1, MAX_MU0)
    tuned = "k_q" if k_q else "mu0" if mu0 else ""
    if tuned and name in ("static", "lqr"):
        raise InputError(tuned, f"belongs to the dynamic method, not to {name}")
    if k_q and request.sensors:
        raise InputError(
            "k_q", "is the gain of an observer that reads modes, so it cannot go with sensors"
        )
    return replace(request, method="dynamic" if tuned else name, k_q=k_q, mu0=mu0)


def _tuned_distributed(request: Request, method: Any, window: Any, reaction_gain: Any) -> Request:
    plant = request.plant
    name = check.keyword(method, "method", get_args(DistributedMethod))
    gain = None
    if reaction_gain is not None:
        gain = check.vector(reaction_gain, "reaction_gain", plant.states)
        if name not in ("auto", "sylvester"):
            raise InputError("reaction_gain", f"belongs to the sylvester method, not to {name}")
        name = "sylvester"
    span = None if window is None else interval(window, "window", plant.length)
    return replace(request, method=name, window=span, reaction_gain=gain)
