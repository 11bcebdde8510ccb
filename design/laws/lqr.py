"""`lqr`: one Riccati gain for the slow modes, from any number of inputs."""

from typing import Any

import numpy as np

from ..base.errors import DesignError
from ..model.actuators import Scattered
from ..model.controller import Controller
from ..model.goals import Goals
from ..model.head import MAX_DENSE_SIZE, modal_model
from ..model.law import Law
from ..model.system import System
from ..proof.growth import dense_growth
from ..spectral.modes import Modes
from .certified import certified
from .decoupled import TiledDecoupling
from .layouts import listed
from .quadratic import STRENGTH, time_unit
from .refusals import UnreachedModeError, precision_refusal
from .riccati import require_distinct, require_movable, require_reachable, slow_pairs
from .synthesis import laws_for
from .target import MARGIN

_UNREACHED = 1e-9  # a load this small beside the actuator's size is a node, to round-off


def _require_loaded(system: System) -> None:
    loads = np.abs(system.weights(Modes(system.domain, system.sensors.modes))) / system.input_sizes
    must_move = np.linalg.eigvals(system.blocks).real.max(axis=1) >= -system.rate
    missed = np.flatnonzero(must_move & (loads.max(axis=1, initial=0) <= _UNREACHED))
    if len(missed):
        raise UnreachedModeError(
            "actuators",
            f"no actuator reaches mode {listed(missed + 1)}, which a rate of {system.rate:g} needs "
            "moved; move the actuators, or have them placed with {count = …, width = …}",
        )


def lqr(system: System, goals: Goals, reason: str, **details: Any) -> Controller:
    count = system.sensors.modes
    size = system.readings
    rate = system.rate
    identity = np.eye(len(system.actuators))
    details |= {"method": "lqr", "reason": reason}
    if count == 0:
        return certified(system, Law.static(identity, identity[:, :0]), -np.inf, **details)
    is_scattered = isinstance(system.actuators, Scattered)
    if not is_scattered:
        require_reachable(system)
    _require_loaded(system)
    if size > MAX_DENSE_SIZE:
        raise DesignError(
            "modes",
            f"lqr is certified up to mN = {MAX_DENSE_SIZE}, and here mN = {size}; lower "
            "the rate, or leave the actuators out to tile the domain",
        )
    for law in laws_for(modal_model(system, count), goals, rate, is_read=True):
        if (growth := dense_growth(system, law)) <= -rate:
            return certified(system, law, growth, **details)
    if is_scattered:
        require_movable(modal_model(system, count), rate, "actuators", "reaches")
    if len(identity) == 1:
        require_distinct(slow_pairs(system, range(count)), rate)
    raise precision_refusal(system.plant, rate, "Lower the rate, or use more actuators.")


def tiled_lqr(problem: TiledDecoupling, reason: str) -> Controller:
    """𝓑 is a scale for each mode times an orthogonal matrix, so each mode has its own equation."""
    system = problem.system
    m = system.plant.states
    p = system.actuated
    blocks = system.balanced.blocks(system.modes.eigenvalues)
    time = time_unit(np.linalg.eigvals(blocks), system.rate)
    a = time * (blocks + MARGIN * system.rate * np.eye(m))
    scales = np.abs(problem.mixing.scales)
    squares = (STRENGTH * scales / scales.max()) ** 2
    weights = squares[:, None, None] * np.diag(np.eye(m)[p])
    identity = np.broadcast_to(np.eye(m), a.shape)
    values, vectors = np.linalg.eig(np.block([[a, -weights], [-identity, -a.transpose(0, 2, 1)]]))
    stable = np.take_along_axis(vectors, np.argsort(values.real, axis=1)[:, None, :m], axis=2)
    rows = (stable[:, m + p, None] @ np.linalg.pinv(stable[:, :m]))[:, 0].real  # row p of each X
    gains = -squares[:, None] * rows / time / system.units
    if (growth := problem.growth(gains)[0]) > -system.rate:
        raise problem.refusal()
    return problem.certified(problem.law(gains), growth, method="lqr", reason=reason)
