"""Output feedback: a law for the modes acts on an observer's estimate of them.

    ξ̇ = A ξ + B u + L (y − C ξ − Δ₀ u),    u = K ξ

The observer runs N₁ modes, and corrects the first N. Δ₀ = Δ(s₀) is the steady share of all others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.transient import loop_transient
from ..base.aliases import Array
from ..base.errors import DesignError
from ..base.profile import Profile
from ..model.controller import Controller
from ..model.finite import finite_model
from ..model.law import Law
from ..model.remainder import Remainder
from ..model.sensors import Sensors
from ..model.statespace import Matrices
from ..model.system import System
from ..proof.growth import certify
from ..proof.winding import proved_rate
from ..spectral.modes import Modes
from .lqr import modal_units
from .quadratic import quadratic_gains
from .target import MARGIN

MAX_OBSERVER = 130  # mN₁; the proof takes a matrix of twice this size
_UNSEEN = 1e-7  # of the most that a sensor could read
_PROOFS = 4  # tried at most
_SCREENED = 300  # frequencies
_DOUBT = 3e-3  # the share of the loop's gain that the error of Δ₀ may take


def estimator(model: Sequence[Array], gain: Array, correction: Array) -> Law:
    """For a model (A, B, C, Δ₀). K and L may cover its leading states alone."""
    a, b, c, direct = model
    gain = np.pad(gain, ((0, 0), (0, len(a) - gain.shape[1])))
    correction = np.pad(correction, ((0, len(a) - len(correction)), (0, 0)))
    into = b - correction @ direct
    return Law.of(
        a - correction @ c + into @ gain, correction, gain, np.zeros(direct.T.shape), into
    )


def _weakest(head: System, sensors: Sensors, rate: float) -> tuple[float, int, str]:
    """How well the worst slow eigenvalue is seen, its mode, and what would see all of them."""
    values, vectors = np.linalg.eig(head.equation.balanced().blocks(head.modes.eigenvalues))
    wide = Modes(head.domain, head.modes.count + 8)
    reads = np.abs(sensors.project(wide)[0])
    most = np.where(
        [isinstance(s, Profile) for s in sensors.shapes], reads.max(axis=1), wide.heights.max()
    )
    modes, which = np.nonzero(values.real >= -rate)
    if not len(modes):
        return 1.0, 0, ""
    shown = np.abs(vectors[modes, :, which])
    seen = (reads[:, modes].T / (most + 1e-300) * shown[:, sensors.states]).max(axis=1)
    x = np.linspace(0, head.plant.length, 41 if head.modes.count < 8 else 10 * head.modes.count)[
        1:-1
    ]
    best = x[np.abs(head.modes.values(x))[modes].min(axis=0).argmax()]
    worst = shown[seen.argmin()]
    state = max(sensors.states, key=lambda c: worst[c])
    state = state if worst[state] > _UNSEEN else int(worst.argmax())
    return (
        float(seen.min()),
        int(modes[seen.argmin()]) + 1,
        f"a sensor of state {state + 1} at x = {best:.4g}",
    )


def _head_response(
    head: Matrices, gain: Array, correction: Array, rate: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Points along Re s = −rate, and H there, which does not depend on N₁."""
    a, b, c, _ = head
    closed_loop, errors, identity = a + b @ gain, a - correction @ c, np.eye(len(a))
    poles = np.append(np.linalg.eigvals(closed_loop), np.linalg.eigvals(errors))
    omega = np.geomspace(rate / 100, 1e3 * np.abs(poles).max(), _SCREENED)
    s = 1j * np.unique([0, *omega, *np.abs(poles.imag)])[:, None, None] - rate
    innovation = np.eye(len(c)) - c @ np.linalg.solve(s * identity - errors, correction[None])
    return s, gain @ np.linalg.solve(s * identity - closed_loop, correction[None]) @ innovation


def _promising(remainder: Remainder, s: NDArray[Any], h: NDArray[Any], first: int) -> Iterator[int]:
    """The N₁ for which those samples show no winding."""
    m, p = remainder.blocks.shape[1], remainder.system.actuated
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


def observed(base: Controller, sensors: Sensors) -> Controller:
    """`base` reads the modes. Its law acts on the shortest observer that can be certified."""
    head, rate, count = base._system, base.decay_rate, base.modes
    assert rate is not None
    system, gain = replace(head, sensors=sensors), base.C if base._law.states else base.D
    details: dict[str, Any] = {"_system": system, "_modes": count, "k_q": None}
    if count == 0:
        law = Law.static(np.eye(len(gain)), np.zeros((len(gain), system.readings)))
        return replace(base, _law=law, _certificate=certify(system, law, rate, -np.inf), **details)
    seen, mode, remedy = _weakest(head, sensors, rate)
    if seen <= _UNSEEN:
        raise DesignError(
            "sensors",
            f"no sensor sees mode {mode}, which a rate of {rate:g} needs moved: each lies on a "
            f"node of it, or reads a state that it leaves alone; {remedy} would do",
        )
    if len(gain.T) <= MAX_OBSERVER and (found := _shortest(system, gain, rate, modal_units(head))):
        law, order, proved = found
        finite = finite_model(system, rate, 1)
        peak = loop_transient(finite, law, rate).peak if finite else np.nan
        certificate = certify(system, law, rate, -proved, order)
        return replace(
            base,
            _law=law,
            _certificate=certificate,
            observer_modes=order,
            peak_estimate=peak,
            **details,
        )
    hint = f" Mode {mode} is seen least, and {remedy} sees it well." if mode else ""
    raise DesignError(
        "sensors",
        f"no observer of up to {MAX_OBSERVER // head.plant.states} modes can be certified at a "
        f"rate of {rate:g}: the other modes spill too much into the readings.{hint} Move or add "
        "sensors, or lower the rate",
    )


def _shortest(
    system: System, gain: Array, rate: float, units: Array
) -> tuple[Law, int, float] | None:
    """The law, N₁, and the rate proved."""
    remainder = Remainder(system, -MARGIN * rate)
    a, _, c, _ = head = system.truncation(gain.shape[1] // system.plant.states)
    correction = next((-g.T for g in quadratic_gains(a.T, c.T, rate, 1 / units)), None)
    if correction is None:
        return None
    (s, h), first, least, tries = (
        _head_response(head, gain, correction, rate),
        len(a) // system.plant.states,
        0,
        0,
    )
    doubt = (np.abs(h) @ remainder.at_centre(first)[1]).sum(axis=2).max()
    if doubt > _DOUBT:  # it falls as the square of the modes that are summed
        remainder = Remainder(system, remainder.centre, np.sqrt(doubt / _DOUBT))
    for order in _promising(remainder, s, h, first):
        if order < least:
            continue
        direct = remainder.at_centre(order)[0]
        law = estimator((*system.truncation(order)[:3], direct), gain, correction)
        if law.is_finite and (proved := proved_rate(system, law, remainder, order, direct, rate)):
            return law, order, proved
        if (tries := tries + 1) == _PROOFS:
            break
        least = order + tries**2
    return None
