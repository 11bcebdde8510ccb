"""The distributed laws that take one actuator for each slow mode."""

from contextlib import suppress

import numpy as np

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.cascade import is_cascade
from ..model.controller import Controller
from ..model.law import Law
from ..proof.growth import dense_growth
from .decoupled import Decoupling
from .lmi import MAX_DIRECT_SIZE, direct_lmi
from .reaction_gain import candidates
from .riccati import require_reachable, slow_pairs
from .sylvester import Cascade
from .target import MARGIN

_DEPTHS = (0.15, 0.4, 1.0)  # of the per-mode mirror; 1 is the Riccati gain of least energy
_FAR_GENTLER = 10  # gains must be so many times lower to be worth leaving the paper's law
_TRIES = 4  # candidates checked at most, spread from the best to the worst


def gentler_of_both(problem: Decoupling, reason: str) -> Controller:
    """The Sylvester law, unless per-mode gains are far lower at no cost in peak.

    It gives every mode the diffusion d_m, which takes high gains where d_m stands out.
    """
    paper = sylvester(problem, reason)
    if paper.modes == 0:
        return paper
    both = np.array([paper._law.gains[problem.probed], _probe_depths(problem)[0][1]])
    costs = problem.cost(both)
    gains = np.abs(both * problem.system.units).max(axis=(1, 2))
    if costs[1] <= costs[0] + 0.1 and gains[1] <= gains[0] / _FAR_GENTLER:
        with suppress(DesignError):
            return per_mode(problem, "its gains are far lower than the Sylvester law's")
    return paper


def sylvester(problem: Decoupling, reason: str) -> Controller:
    if problem.system.sensors.modes == 0:
        return problem.idle("sylvester")
    cascade = Cascade.of(problem.system.plant)
    ranked = candidates(cascade, problem)
    for i in np.unique(np.linspace(0, len(ranked) - 1, (_TRIES if ranked else 0)).astype(int)):
        gains = problem.sylvester_gains(cascade, ranked[i])
        if (growth := problem.growth(gains)[0]) <= -problem.rate:
            return problem.certified(
                problem.law(gains),
                growth,
                method="sylvester",
                reason=reason,
                reaction_gain=ranked[i],
            )
    raise problem.refusal()


def given_gain(problem: Decoupling, gain: Array) -> Controller:
    if problem.system.sensors.modes == 0:
        return problem.idle("sylvester")
    cascade = Cascade.of(problem.system.plant)
    gains = problem.sylvester_gains(cascade, gain)
    growth, alone = problem.growth(gains)
    if alone > -problem.rate:
        outcome = f"grows at {alone:.6g}" if alone > 0 else f"decays at only {-alone:.6g}"
        shift = problem.system.modes.eigenvalues[0] * cascade.diffusion[-1] - problem.rate
        raise DesignError(
            "reaction_gain",
            f"with this gain the loop {outcome}, which misses the rate of {problem.rate:g}. Every "
            f"eigenvalue of Q + e·K_Q needs a real part below {shift:.6g}; leave the gain out "
            "to have one chosen",
        )
    if growth > -problem.rate:
        raise problem.refusal()
    reason = "a reaction_gain is given"
    return problem.certified(
        problem.law(gains), growth, method="sylvester", reason=reason, reaction_gain=gain
    )


def _probe_depths(problem: Decoupling) -> list[tuple[float, Array]]:
    """Each depth with its gains for the probed modes, the best first."""
    pairs = slow_pairs(problem.system, problem.probed)
    gains = np.array([problem.mirrored(pairs, depth) for depth in _DEPTHS])
    order = np.argsort(problem.cost(gains), kind="stable")
    return [(_DEPTHS[i], gains[i]) for i in order]


def per_mode(problem: Decoupling, reason: str) -> Controller:
    if problem.system.sensors.modes == 0:
        return problem.idle("per-mode")
    for depth, _ in _probe_depths(problem):
        gains = problem.mirrored_gains(depth)
        if (growth := problem.growth(gains)[0]) <= -problem.rate:
            return problem.certified(problem.law(gains), growth, method="per-mode", reason=reason)
    raise problem.refusal()


def direct(problem: Decoupling, reason: str) -> Controller:
    if problem.system.sensors.modes == 0:
        return problem.idle("direct-lmi")
    system = problem.system
    plant = problem.system.plant
    rate = problem.rate
    m = plant.states
    size = plant.states * system.sensors.modes
    if size > MAX_DIRECT_SIZE:
        raise DesignError(
            "method",
            f"direct-lmi is limited to mN = {MAX_DIRECT_SIZE}, and here mN = {size}; its time "
            'grows as the sixth power of that. Use "sylvester" or "per-mode"',
        )
    require_reachable(system)
    order = np.roll(np.arange(m), 1 - plant.actuated)
    if is_cascade(plant):
        order = np.array(Cascade.of(plant).order)
    blocks = system.balanced.blocks(system.modes.eigenvalues)
    solved = direct_lmi(blocks[:, order][:, :, order], MARGIN * rate)
    if solved is not None:
        gain = (solved.reshape(-1, m)[:, np.argsort(order)] / system.units).reshape(-1, size)
        law = Law.static(np.eye(len(gain)), np.asarray(problem.mixing) @ gain)
        if (growth := dense_growth(system, law)) <= -rate:
            return problem.certified(law, growth, method="direct-lmi", reason=reason)
    raise DesignError(
        "method",
        "the direct LMI is past the limit of the solver's precision here, and its answer does "
        'not meet the rate; use "auto"',
    )
