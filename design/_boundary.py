"""Boundary actuation: one input, in the actuated state's condition at the right end."""

from typing import Any

import numpy as np

from . import _checks as check
from ._certificate import MAX_DENSE_SIZE, dense_growth, head_matrix
from ._checks import Array
from ._controller import Controller, issue, precision_refusal, with_warnings
from ._errors import DesignError, InputError
from ._law import Law
from ._modes import Modes
from ._observer import best_dynamic_rate, choose_k_q, observer_law, paper_gain
from ._plant import Plant, mode_matrices, require_plant
from ._riccati import mirror_gain, require_distinct, require_reachable, slow_pairs
from ._statespace import modal_weights
from ._tail import choose_count
from ._transient import EXTRA_MODES, Spill, loop_peak

METHODS = ("auto", "dynamic", "static")
MAX_MU0 = 10_000
_MU0_TRIED = 20  # gains grow as μ₀^(2N), and a larger μ₀ seldom meets a rate that these miss
_USE_DISTRIBUTED = "Lower the rate, or use distributed actuation, whose gains do not grow with N."


def design_boundary(
    plant: Plant,
    decay_rate: Any,
    *,
    modes: Any = None,
    method: Any = "auto",
    k_q: Any = None,
    mu0: Any = None,
) -> Controller:
    """Design the input U in γ₁ z + γ₂ z_x = U at the right end, and certify its decay rate.

    Args:
        decay_rate: δ.
        modes: N, or "fewest". By default the least N with Sym(Q) − λ_{N+1} D + δI ≺ 0.
        method: "dynamic", an observer that reads the actuated state alone; "static", feedback
            from all states; or "auto", which takes the first of these that can be certified.
        k_q: The observer's gain k_Q; by default about the least that serves.
        mu0: The paper's μ₀; by default the least that meets the rate. Where none does, a Riccati
            gain takes the place of the paper's.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    method = check.keyword(method, "method", METHODS)
    k_q = None if k_q is None else check.positive(k_q, "k_q")
    mu0 = None if mu0 is None else check.whole(mu0, "mu0", 1, MAX_MU0)
    tuned = "k_q" if k_q else "mu0" if mu0 else ""
    if tuned and method == "static":
        raise InputError(tuned, "belongs to the dynamic method, not to static")
    head = Modes(plant, choose_count(plant, rate, modes))
    return with_warnings(_design(head, rate, method, k_q, mu0))


def _design(
    head: Modes, rate: float, method: str, k_q: float | None, mu0: int | None
) -> Controller:
    plant = head.plant
    if head.count == 0:
        law = Law.static(np.zeros((1, 0)), np.zeros((0, plant.states)), 0, None)
        name, reason = (
            "static" if method == "auto" else method,
            "the plant decays at this rate by itself",
        )
        return issue(head, rate, -np.inf, law, method=name, reason=reason, peak_estimate=1.0)
    if method == "static":
        return _static(head, rate, "as asked")
    if method == "dynamic" or k_q or mu0:
        return _dynamic(head, rate, k_q, mu0)
    if rate >= (best := best_dynamic_rate(plant)):
        allowed = f"allows only rates below {best:.6g}" if best > 0 else "fails for this plant"
        return _static(head, rate, f"the dynamic law's Assumption 3 {allowed}")
    try:
        return _dynamic(head, rate, None, None)
    except DesignError:
        return _static(head, rate, "the dynamic law is too large, or too sensitive to rounding")


def _require_size(modes: Modes, copies: int) -> None:
    most = MAX_DENSE_SIZE // (copies * modes.plant.states)
    if modes.count > most:
        raise DesignError(
            "modes",
            f"this takes {modes.count:,} modes from one boundary input, and the limit is {most}: "
            f"boundary gains outgrow double precision as N rises. {_USE_DISTRIBUTED}",
        )


def _riccati_gain(modes: Modes, rate: float) -> Array:
    require_reachable(modes, rate)
    pairs = slow_pairs(modes, rate, range(modes.count))
    require_distinct(pairs, rate)
    diffusion = float(modes.plant.diffusion[modes.plant.actuated - 1])
    return mirror_gain(pairs, modes.exact_boundary_gains, modes, rate) / diffusion


def _static(modes: Modes, rate: float, reason: str) -> Controller:
    _require_size(modes, 1)
    law = Law.static(np.ones((1, 1)), _riccati_gain(modes, rate).reshape(1, -1), 0, None)
    if (growth := dense_growth(modes, law)) > -rate:
        raise precision_refusal(modes.plant, rate, _USE_DISTRIBUTED)
    return _issue(modes, rate, growth, law, method="static", reason=reason)


def _dynamic(modes: Modes, rate: float, k_q: float | None, mu0: int | None) -> Controller:
    _require_size(modes, 2)
    k_q = _observer_gain(modes, rate, k_q)
    for value in [mu0] if mu0 else _promising_mu0(modes, rate):
        law = observer_law(modes, k_q, paper_gain(modes, value))
        if (growth := dense_growth(modes, law)) <= -rate:
            reason = "as asked" if mu0 else f"the paper's law meets the rate from mu0 = {value}"
            return _issue(
                modes, rate, growth, law, method="dynamic", reason=reason, k_q=k_q, mu0=value
            )
        if mu0:
            outcome = f"may grow at {growth:.6g}" if growth > 0 else f"decays at only {-growth:.6g}"
            raise DesignError(
                "mu0",
                f"with mu0 = {mu0} and gains of {law.largest_gain:.1e} in double precision, the "
                f"loop {outcome}, which misses the rate of {rate:g}; leave mu0 out to have the "
                "output gain chosen",
            )
    law = observer_law(modes, k_q, _riccati_gain(modes, rate))
    if (growth := dense_growth(modes, law)) > -rate:
        raise precision_refusal(modes.plant, rate, _USE_DISTRIBUTED)
    reason = "the paper's output gain misses the rate, so its observer takes a Riccati gain"
    return _issue(modes, rate, growth, law, method="dynamic", reason=reason, k_q=k_q)


def _observer_gain(modes: Modes, rate: float, k_q: float | None) -> float:
    plant, p = modes.plant, modes.plant.actuated - 1
    if k_q is None:
        if rate >= (best := best_dynamic_rate(plant)):
            raise DesignError(
                "decay_rate",
                f"the dynamic law needs Assumption 3, which on this plant allows only rates below "
                f'{best:.6g}; lower the rate, or use method = "static"',
            )
        return choose_k_q(plant, rate)
    errors = mode_matrices(plant, modes.eigenvalues)
    errors[:, p, p] -= plant.diffusion[p] * k_q
    if (growth := np.linalg.eigvals(errors).real.max()) > -rate:
        raise DesignError(
            "k_q",
            f"with k_q = {k_q:g} the observer's error has an eigenvalue at {growth:.6g}, which "
            f"misses the rate of {rate:g}; leave k_q out to have it chosen",
        )
    return k_q


def _promising_mu0(modes: Modes, rate: float) -> list[int]:
    """The first few μ₀ whose H̄ = blkdiag(A_n) + b gᵀ seems, in double precision, to serve."""
    found: list[int] = []
    for mu0 in range(1, _MU0_TRIED + 1):
        law = observer_law(modes, 0.0, paper_gain(modes, mu0))
        if not law.is_finite or len(found) == 2:
            break
        if np.linalg.eigvals(law.A).real.max() <= -rate:
            found.append(mu0)
    return found


def _issue(modes: Modes, rate: float, growth: float, law: Law, **details: Any) -> Controller:
    n, wide = modes.count, Modes(modes.plant, modes.count + EXTRA_MODES)
    spill = Spill.of(modes.plant, wide.eigenvalues[n:], modal_weights(wide, law)[n:])
    peak = loop_peak(head_matrix(modes, law), np.hstack([law.D, law.C]), spill, law.measured, rate)
    return issue(modes, rate, growth, law, peak_estimate=peak, **details)
