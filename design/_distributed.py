"""Distributed actuation: N actuators inside the domain, one for each slow mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from . import _checks as check
from ._actuators import (
    Actuators,
    interval,
    invert_projection,
    read_actuators,
    tiling,
    window_shapes,
)
from ._cascade import Cascade, is_cascade
from ._certificate import (
    MAX_DENSE_SIZE,
    coupling_bound,
    decoupled_growth,
    dense_growth,
    head_matrix,
)
from ._checks import Array
from ._controller import Controller, issue, precision_refusal
from ._errors import DesignError, InputError
from ._law import Law
from ._lmi import MAX_DIRECT_SIZE, direct_lmi
from ._modes import Modes
from ._plant import Plant, mode_matrices, require_plant
from ._reaction_gain import MARGIN, candidates, probed_modes
from ._riccati import mirror_gain, require_reachable, slow_pairs
from ._tail import choose_count
from ._transient import EXTRA_MODES, Spill, loop_peak, mode_peaks

METHODS = ("auto", "sylvester", "per-mode", "direct-lmi")
_DEPTHS = (0.15, 0.4, 1.0)  # of the per-mode mirror; 1 is the Riccati gain of least energy
_TRIES = 4  # candidates checked at most, from the lowest peak to the widest spread of poles


def design_distributed(
    plant: Plant,
    decay_rate: Any,
    *,
    modes: Any = None,
    method: Any = "auto",
    actuators: Any = None,
    window: Any = None,
    reaction_gain: Any = None,
) -> Controller:
    """Design u = D Z for z_t = D z_xx + Q z + e Σ_j b_j(x) u_j, and certify its decay rate.

    Args:
        decay_rate: δ.
        modes: N, or "fewest". By default the number of actuators given, or else the least N with
            Sym(Q) − λ_{N+1} D + δI ≺ 0.
        method: "auto", "sylvester", "per-mode" or "direct-lmi".
        actuators: The b_j, as intervals, formulas in x or callables. By default N equal intervals
            tile the domain.
        window: In place of `actuators`, an interval on which shapes with 𝓑 = I are built.
        reaction_gain: K_Q for the Sylvester law, in place of the chosen one.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    method = check.keyword(method, "method", METHODS)
    if actuators is not None and window is not None:
        raise InputError("window", "give either window or actuators, not both")
    if reaction_gain is not None:
        reaction_gain = check.vector(reaction_gain, "reaction_gain", plant.states)
        if method not in ("auto", "sylvester"):
            raise InputError("reaction_gain", f"belongs to the sylvester method, not to {method}")
    shapes = None if actuators is None else read_actuators(actuators, plant.length)
    span = None if window is None else interval(window, "window", plant.length)
    head = Modes(plant, choose_count(plant, rate, modes, None if shapes is None else len(shapes)))
    if shapes is None:
        shapes = window_shapes(span, head) if span else tiling(plant.length, head.count)
    problem = _Problem.of(head, rate, shapes, span)

    if head.count == 0:
        name = "sylvester" if method == "auto" else method
        return problem.idle(name, "the plant decays at this rate by itself")
    if method == "direct-lmi":
        return _direct(problem)
    if method == "per-mode":
        return _per_mode(problem, "as asked")
    if reaction_gain is not None:
        return _given_gain(problem, reaction_gain)
    if method == "sylvester":
        return _sylvester(problem, "as asked")
    if not is_cascade(plant):
        return _per_mode(problem, "no order of the states is an unbroken cascade")
    try:
        return _sylvester(problem, "the plant is a cascade, so one small gain serves every mode")
    except DesignError:
        return _per_mode(problem, "the Sylvester gains are too sensitive to rounding")


@dataclass(frozen=True)
class _Problem:
    """What the three methods share: the modes, the actuators and 𝓑⁻¹."""

    modes: Modes
    rate: float
    actuators: Actuators
    window: tuple[float, float] | None
    inverse: Array
    condition: float
    coupling: Array
    spill: Spill  # of v = 𝓑u

    @classmethod
    def of(cls, modes: Modes, rate: float, actuators: Actuators, window: Any) -> "_Problem":
        n = modes.count
        wide = Modes(modes.plant, 2 * n + EXTRA_MODES)
        projection, error = actuators.project(wide)
        inverse, condition = invert_projection(projection[:n], error[:n])
        coupling = coupling_bound(projection[:n], error[:n], inverse)
        spill = Spill.of(modes.plant, wide.eigenvalues[n:], projection[n:] @ inverse)
        return cls(modes, rate, actuators, window, inverse, condition, coupling, spill)

    @cached_property
    def blocks(self) -> Array:
        return mode_matrices(self.modes.plant, self.modes.eigenvalues)

    def peaks(self, gains: Array, which: np.ndarray) -> Array:
        actuated = self.modes.plant.actuated - 1
        return mode_peaks(self.blocks[which], gains, actuated, self.spill[which], self.rate)

    def law(self, gains: Array) -> Law:
        return Law.static(self.inverse, gains, self.modes.plant.states, self.actuators)

    def growth(self, gains: Array) -> tuple[float, float]:
        """A bound on the growth of the head, and that of its modes taken one by one."""
        if not self.law(gains).is_finite:
            return np.inf, np.inf
        bound, alone = decoupled_growth(self.modes, gains, self.coupling)
        loose = bound > -self.rate or bound - alone > 1e-3 * abs(alone)
        if loose and alone <= -self.rate and gains.size <= MAX_DENSE_SIZE:
            bound = min(bound, dense_growth(self.modes, self.law(gains)))
        return bound, alone

    def issue(self, law: Law, growth: float, **details: Any) -> Controller:
        if "peak_estimate" not in details:
            peaks = self.peaks(law.gains, np.arange(self.modes.count))
            details["peak_estimate"] = float(peaks.max())
        return issue(
            self.modes, self.rate, growth, law,
            condition=self.condition, _window=self.window, **details,
        )  # fmt: skip

    def idle(self, method: str, reason: str) -> Controller:
        law = self.law(np.zeros((0, self.modes.plant.states)))
        return self.issue(law, -np.inf, method=method, reason=reason, peak_estimate=1.0)

    def refusal(self) -> DesignError:
        require_reachable(self.modes, self.rate)
        if self.coupling.max() > 1e-9:
            return DesignError(
                "window" if self.window else "actuators",
                f"𝓑 is too near singular (cond 𝓑 = {self.condition:.1e}) for the rate to be "
                "certified within the limit of double precision; spread the actuators, or leave "
                "them out to tile the domain",
            )
        return precision_refusal(self.modes.plant, self.rate, "Lower the rate.")


def _sylvester(problem: _Problem, reason: str) -> Controller:
    cascade = Cascade.of(problem.modes.plant)
    eigenvalues = [mode.eigenvalue for mode in problem.modes.exact]
    ranked = candidates(cascade, problem.modes, problem.spill, problem.rate)
    for i in np.unique(np.linspace(0, len(ranked) - 1, _TRIES * bool(ranked)).astype(int)):
        gains = cascade.mode_gains(ranked[i], eigenvalues)
        if (growth := problem.growth(gains)[0]) <= -problem.rate:
            return problem.issue(
                problem.law(gains),
                growth,
                method="sylvester",
                reason=reason,
                reaction_gain=ranked[i],
            )
    raise problem.refusal()


def _given_gain(problem: _Problem, gain: Array) -> Controller:
    cascade = Cascade.of(problem.modes.plant)
    gains = cascade.mode_gains(gain, [mode.eigenvalue for mode in problem.modes.exact])
    growth, alone = problem.growth(gains)
    if alone > -problem.rate:
        outcome = f"grows at {alone:.6g}" if alone > 0 else f"decays at only {-alone:.6g}"
        shift = problem.modes.eigenvalues[0] * cascade.diffusion[-1] - problem.rate
        raise DesignError(
            "reaction_gain",
            f"with this gain the loop {outcome}, which misses the rate of {problem.rate:g}. Every "
            f"eigenvalue of Q + e·K_Q needs a real part below {shift:.6g}; leave the gain out "
            "to have one chosen",
        )
    if growth > -problem.rate:
        raise problem.refusal()
    reason = "a reaction_gain is given"
    return problem.issue(
        problem.law(gains), growth, method="sylvester", reason=reason, reaction_gain=gain
    )


def _per_mode(problem: _Problem, reason: str) -> Controller:
    modes, rate = problem.modes, problem.rate
    pairs, probed = slow_pairs(modes, rate), probed_modes(modes.count)

    def gains_for(depth: float, which: Any) -> Array:
        return np.vstack([mirror_gain([pairs[n]], [arb(1)], modes, rate, depth) for n in which])

    peaks = problem.peaks(np.array([gains_for(depth, probed) for depth in _DEPTHS]), probed)
    for i in np.argsort(peaks.max(axis=1)):
        gains = gains_for(_DEPTHS[i], range(modes.count))
        if (growth := problem.growth(gains)[0]) <= -rate:
            return problem.issue(problem.law(gains), growth, method="per-mode", reason=reason)
    raise problem.refusal()


def _direct(problem: _Problem) -> Controller:
    modes, plant, rate = problem.modes, problem.modes.plant, problem.rate
    m, size = plant.states, plant.states * modes.count
    if size > MAX_DIRECT_SIZE:
        raise DesignError(
            "method",
            f"direct-lmi is limited to mN = {MAX_DIRECT_SIZE}, and here mN = {size}; its time "
            'grows as the sixth power of that. Use "sylvester" or "per-mode"',
        )
    require_reachable(modes, rate)
    order = np.roll(np.arange(m), 1 - plant.actuated)
    if is_cascade(plant):
        order = np.array(Cascade.of(plant).order)
    solved = direct_lmi(problem.blocks[:, order][:, :, order], MARGIN * rate)
    if solved is not None:
        gain = solved.reshape(-1, m)[:, np.argsort(order)].reshape(modes.count, size)
        law = Law.static(np.eye(modes.count), problem.inverse @ gain, 0, problem.actuators)
        if (growth := dense_growth(modes, law)) <= -rate:
            peak = loop_peak(head_matrix(modes, law), gain, problem.spill, size, rate)
            return problem.issue(
                law, growth, method="direct-lmi", reason="as asked", peak_estimate=peak
            )
    raise DesignError(
        "method",
        "the direct LMI is past the limit of the solver's precision here, and its answer does "
        'not meet the rate; use "auto"',
    )
