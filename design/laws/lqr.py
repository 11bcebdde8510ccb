"""`lqr`: one Riccati gain for the slow modes, from any number of inputs."""

from typing import Any

import numpy as np

from ..analysis.peak import dense_peak
from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.closed_loop import MAX_DENSE_SIZE
from ..model.controller import Controller
from ..model.law import Law
from ..model.system import System
from ..proof.growth import dense_growth
from ..spectral.modes import Modes
from .issue import issue, precision_refusal
from .layouts import listed
from .quadratic import input_scale, quadratic_gains, units_of
from .riccati import require_distinct, require_reachable, slow_pairs
from .target import MARGIN

_UNREACHED = 1e-9  # of the largest weight


def slow_modes_of(system: System, rate: float) -> np.ndarray:
    """Those of the head that have an eigenvalue to move, counted from 0."""
    return np.flatnonzero(np.linalg.eigvals(system.blocks).real.max(axis=1) >= -rate)


def modal_units(system: System) -> Array:
    return np.tile(units_of(system.equation.balancing(), system.actuated), system.sensors.modes)


def _require_loaded(system: System, rate: float) -> None:
    weights = np.abs(system.weights(system.modes)).max(axis=1, initial=0)
    scale = max(
        weights.max(), np.abs(system.weights(Modes(system.domain, len(weights) + 8))).max(initial=0)
    )
    if missed := [n + 1 for n in slow_modes_of(system, rate) if weights[n] <= _UNREACHED * scale]:
        raise DesignError(
            "actuators",
            f"no actuator reaches mode {listed(np.array(missed))}, which a rate of {rate:g} needs "
            "moved; move the actuators, or have them placed with {count = …, width = …}",
        )


def lqr(system: System, rate: float, reason: str, **details: Any) -> Controller:
    count, inputs, m = system.sensors.modes, len(system.actuators), system.plant.states
    law, growth = Law.static(np.eye(inputs), np.zeros((inputs, m * count))), -np.inf
    if count:
        require_reachable(system, rate)
        _require_loaded(system, rate)
        if m * count > MAX_DENSE_SIZE:
            raise DesignError(
                "modes",
                f"lqr is certified up to mN = {MAX_DENSE_SIZE}, and here mN = {m * count}; lower "
                "the rate, or leave the actuators out to tile the domain",
            )
        a, b, *_ = system.truncation(count)
        for gain in quadratic_gains(a, b, rate, modal_units(system)):
            if (growth := dense_growth(system, law := Law.static(np.eye(inputs), gain))) <= -rate:
                break
        else:
            if inputs == 1:
                require_distinct(slow_pairs(system, rate, range(count)), rate)
            raise precision_refusal(system.plant, rate, "Lower the rate, or use more actuators.")
    peak = dense_peak(system, law, rate)
    return issue(
        system, law, rate, growth, method="lqr", reason=reason, peak_estimate=peak, **details
    )


def tiled_lqr_gains(system: System, scales: Array, rate: float) -> Array:
    """The K̄_n. Where 𝓑 is `scales` times an orthogonal matrix, each mode has its own equation."""
    m, p, units = system.plant.states, system.actuated, modal_units(system)[: system.plant.states]
    a = system.blocks * units / units[:, None] + MARGIN * rate * np.eye(m)
    squares = (scales * input_scale(a[0], scales, rate)) ** 2
    weights = squares[:, None, None] * np.diag(np.eye(m)[p])
    values, vectors = np.linalg.eig(
        np.block([[a, -weights], [0 * a - np.eye(m), -a.transpose(0, 2, 1)]])
    )
    stable = np.take_along_axis(vectors, np.argsort(values.real, axis=1)[:, None, :m], axis=2)
    return (
        -squares[:, None]
        * (stable[:, m + p, None] @ np.linalg.pinv(stable[:, :m]))[:, 0].real
        / units
    )
