"""Output feedback: a law for the modes acts on an observer's estimate of them.

    ξ̇ = A ξ + B u + L (y − C ξ − Δ₀ u),    u = K ξ

The observer runs N₁ modes, and corrects the first N. Δ₀ = Δ(s₀) is the steady share of all others.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.controller import Controller
from ..model.head import modal_model
from ..model.law import Law
from ..model.linear import LinearModel
from ..model.remainder import Remainder
from ..model.sensors import Sensors
from ..model.system import System
from ..proof.growth import certify
from ..proof.winding import proved_rate
from .observer import estimator
from .quadratic import quadratic_gains
from .target import MARGIN

MAX_OBSERVER = 130  # mN₁; the proof takes a matrix of twice this size
_UNSEEN = 1e-7  # of the most that a sensor could read
_PROOFS = 4  # tried at most, since one that fails can take seconds
_SCREENED = 300  # frequencies, which is some 40 to a decade
_DOUBT = 3e-3  # the share of the loop's gain that the error of Δ₀ may take


def _weakest(head: System, sensors: Sensors) -> tuple[float, int, str]:
    """How well the worst slow eigenvalue is seen, its mode, and what would see all of them."""
    values, vectors = np.linalg.eig(head.balanced.blocks(head.modes.eigenvalues))
    modes, which = np.nonzero(values.real >= -head.rate)
    if not len(modes):
        return 1.0, 0, ""
    reads = np.abs(sensors.project(head.modes)[0]).T / (sensors.sizes * head.modes.heights.max())
    shown = np.abs(vectors[modes, :, which])  # how much of each state the eigenvector has
    seen = (reads[modes] * shown[:, sensors.states]).max(axis=1)
    worst = seen.argmin()

    count = head.modes.count
    x = np.linspace(0, head.plant.length, 41 if count < 8 else 10 * count)[1:-1]
    heights = np.abs(head.modes.values(x))[modes].min(axis=0)
    best = x[np.argmax(heights > (1 - 1e-9) * heights.max())]  # the first of equals
    state = max(sensors.states, key=lambda c: shown[worst, c])
    if shown[worst, state] <= _UNSEEN:
        state = int(shown[worst].argmax())
    remedy = f"a sensor of state {state + 1} at x = {best:.4g}"
    return float(seen[worst]), int(modes[worst]) + 1, remedy


def _head_response(
    head: LinearModel, gain: Array, correction: Array, rate: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Points along Re s = −rate, and H there, which does not depend on N₁."""
    controlled = head.a + head.b @ gain
    errors = head.a - correction @ head.c
    poles = np.append(np.linalg.eigvals(controlled), np.linalg.eigvals(errors))
    omega = np.geomspace(rate / 100, 1e3 * np.abs(poles).max(), _SCREENED)
    s = 1j * np.unique([0, *omega, *np.abs(poles.imag)])[:, None, None] - rate
    shift = s * np.eye(head.states)
    innovation = np.eye(head.readings) - head.c @ np.linalg.solve(shift - errors, correction[None])
    return s, gain @ np.linalg.solve(shift - controlled, correction[None]) @ innovation


def _promising(remainder: Remainder, s: NDArray[Any], h: NDArray[Any], first: int) -> Iterator[int]:
    """The N₁ for which those samples show no winding."""
    m = remainder.blocks.shape[1]
    p = remainder.driven
    last = max(MAX_OBSERVER // m, first)
    near = slice(first, min(4 * last, remainder.modes.count))
    changes = (
        np.linalg.inv(s[:, None] * np.eye(m) - remainder.blocks[near])[..., p]
        - remainder.steady[near]
    )
    spillover = remainder.total(changes, near)
    for count in range(first, last + 1):
        phases = np.unwrap(np.angle(np.linalg.det(np.eye(h.shape[1]) - h @ spillover)))
        if max(abs(phases[0]), abs(phases[-1])) < 2:
            yield count
        spillover -= remainder.total(changes[:, count - first, None], slice(count, count + 1))


def observed(base: Controller, sensors: Sensors, noise: Array) -> Controller:
    """`base` reads the modes. Its law acts on the shortest observer that can be certified.

    `noise` holds a factor on the weight of each reading.
    """
    head = base._system
    rate = base._system.rate
    system = replace(head, sensors=sensors)
    gain = base.C if base._law.states else base.D
    details: dict[str, Any] = {"_system": system, "_modes": base.modes, "k_q": None}
    if base.modes == 0:
        law = Law.static(np.eye(len(gain)), np.zeros((len(gain), system.readings)))
        return replace(base, _law=law, _certificate=certify(system, law, -np.inf), **details)

    seen, mode, remedy = _weakest(head, sensors)
    if seen <= _UNSEEN:
        raise DesignError(
            "sensors",
            f"no sensor sees mode {mode}, which a rate of {rate:g} needs moved: each lies on a "
            f"node of it, or reads a state that it leaves alone; {remedy} would do",
        )
    if head.readings <= MAX_OBSERVER and (
        found := _shortest_in_any_units(system, base.modes, gain, noise)
    ):
        law, order, proved = found
        certificate = certify(system, law, -proved, order)
        return replace(base, _law=law, _certificate=certificate, observer_modes=order, **details)
    hint = f" Mode {mode} is seen least, and {remedy} sees it well." if mode else ""
    raise DesignError(
        "sensors",
        f"no observer of up to {MAX_OBSERVER // head.plant.states} modes can be certified at a "
        f"rate of {rate:g}: the other modes spill too much into the readings.{hint} Move or add "
        "sensors, or lower the rate",
    )


def _shortest_in_any_units(
    system: System, count: int, gain: Array, noise: Array
) -> tuple[Law, int, float] | None:
    """The proof's bounds are lost in round-off where the states' units are far apart.

    So it is made with the states divided by powers of two. That rounds nothing, so the law for
    those states and the law that is returned make the very same loop.
    """
    powers = 2.0 ** np.round(np.log2(system.units))
    if (powers == 1).all():
        return _shortest(system, count, gain, noise)
    near = system.on(system.equation.in_units(powers), system.units / powers)
    inputs = powers[system.input_states]
    near_gain = gain * np.tile(powers, count) / inputs[:, None]
    if (found := _shortest(near, count, near_gain, noise)) is None:
        return None
    law, order, proved = found
    states = np.tile(powers, order)[:, None]
    readings = powers[list(system.sensors.states)]
    a = law.A * states / states.T
    c = law.C / states.T * inputs[:, None]
    law = Law.of(a, law.B * states / readings, c, law.D, law.model_input * states / inputs)
    return law, order, proved


def _shortest(
    system: System, count: int, gain: Array, noise: Array
) -> tuple[Law, int, float] | None:
    """For a gain on `count` modes: the law, N₁, and the rate proved."""
    rate = system.rate
    head = modal_model(system, count)
    units = np.tile(system.units, count)
    if (dual_gain := next(quadratic_gains(head.dual(), rate, noise), None)) is None:
        return None
    s, h = _head_response(head, gain * units, -dual_gain.T, rate)
    correction = -dual_gain.T * units[:, None]  # ξ estimates Z in the units given

    remainder = Remainder(system, -MARGIN * rate)
    errors = np.abs(h) @ remainder.at_centre(count)[1]
    doubt = (errors * system.input_sizes[:, None] / system.input_sizes).sum(axis=2).max()
    if doubt > _DOUBT:  # it falls as the square of the modes that are summed
        remainder = Remainder(system, remainder.centre, np.sqrt(doubt / _DOUBT))
    least = tries = 0
    for order in _promising(remainder, s, h, count):
        if order < least:
            continue
        direct = remainder.at_centre(order)[0]
        law = estimator(replace(modal_model(system.as_given, order), d=direct), gain, correction)
        if law.is_finite and (proved := proved_rate(system, law, remainder, order, direct, rate)):
            return law, order, proved
        tries += 1
        if tries == _PROOFS:
            break
        least = order + tries**2
    return None
