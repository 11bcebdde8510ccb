"""The `static` and `dynamic` laws for one input at the right end."""

import numpy as np

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.controller import Controller
from ..model.head import MAX_DENSE_SIZE
from ..model.law import Law
from ..model.system import System
from ..proof.growth import dense_growth
from .certified import certified
from .observer import best_dynamic_rate, choose_k_q, observer_law, paper_gain
from .refusals import precision_refusal
from .riccati import mirror_gain, require_distinct, require_reachable, slow_pairs
from .target import STABLE

_MU0_TRIED = 20  # gains grow as μ₀^(2N), and a larger μ₀ seldom meets a rate that these miss
_MU0_PROVED = 2  # of those that seem to serve; if rounding spoils two, it spoils the larger ones
_USE_DISTRIBUTED = "Lower the rate, or use distributed actuation, whose gains do not grow with N."


def _require_size(system: System, copies: int) -> None:
    most = MAX_DENSE_SIZE // (copies * system.plant.states)
    if system.sensors.modes > most:
        raise DesignError(
            "modes",
            f"this takes {system.sensors.modes:,} modes from one boundary input, and the limit is "
            f"{most}: boundary gains outgrow double precision as N rises. {_USE_DISTRIBUTED}",
        )


def _riccati_gain(system: System) -> Array:
    require_reachable(system)
    pairs = slow_pairs(system, range(system.sensors.modes))
    require_distinct(pairs, system.rate)
    return mirror_gain(pairs, system.modes.exact_boundary_gains, system) / system.actuated_diffusion


def _idle(system: System, method: str) -> Controller:
    law = Law.static(np.zeros((1, 0)), np.zeros((0, 0)))
    return certified(system, law, -np.inf, method=method, reason=STABLE)


def static(system: System, reason: str) -> Controller:
    if system.sensors.modes == 0:
        return _idle(system, "static")
    rate = system.rate
    _require_size(system, 1)
    law = Law.static(np.ones((1, 1)), _riccati_gain(system).reshape(1, -1))
    if (growth := dense_growth(system, law)) > -rate:
        raise precision_refusal(system.plant, rate, _USE_DISTRIBUTED)
    return certified(system, law, growth, method="static", reason=reason)


def dynamic(system: System, k_q: float | None, mu0: int | None) -> Controller:
    if system.sensors.modes == 0:
        return _idle(system, "dynamic")
    rate = system.rate
    _require_size(system, 2)
    k_q = _observer_gain(system, rate, k_q)
    for value in [mu0] if mu0 else _promising_mu0(system, rate):
        law = observer_law(system, k_q, paper_gain(system, value))
        if (growth := dense_growth(system, law)) <= -rate:
            reason = "as asked" if mu0 else f"the paper's law meets the rate from mu0 = {value}"
            return certified(
                system, law, growth, method="dynamic", reason=reason, k_q=k_q, mu0=value
            )
        if mu0:
            outcome = f"may grow at {growth:.6g}" if growth > 0 else f"decays at only {-growth:.6g}"
            raise DesignError(
                "mu0",
                f"with mu0 = {mu0} and gains of {law.largest_gain:.1e} in double precision, the "
                f"loop {outcome}, which misses the rate of {rate:g}; leave mu0 out to have the "
                "output gain chosen",
            )
    law = observer_law(system, k_q, _riccati_gain(system))
    if (growth := dense_growth(system, law)) > -rate:
        raise precision_refusal(system.plant, rate, _USE_DISTRIBUTED)
    reason = "the paper's output gain misses the rate, so its observer takes a Riccati gain"
    return certified(system, law, growth, method="dynamic", reason=reason, k_q=k_q)


def _observer_gain(system: System, rate: float, k_q: float | None) -> float:
    plant = system.plant
    p = system.actuated
    if k_q is None:
        if rate >= (best := best_dynamic_rate(plant)):
            raise DesignError(
                "decay_rate",
                f"the dynamic law needs Assumption 3, which on this plant allows only rates below "
                f'{best:.6g}; lower the rate, or use method = "static"',
            )
        return choose_k_q(plant, rate)
    errors = system.blocks.copy()
    errors[:, p, p] -= system.actuated_diffusion * k_q
    if (growth := np.linalg.eigvals(errors).real.max()) > -rate:
        raise DesignError(
            "k_q",
            f"with k_q = {k_q:g} the observer's error has an eigenvalue at {growth:.6g}, which "
            f"misses the rate of {rate:g}; leave k_q out to have it chosen",
        )
    return k_q


def _promising_mu0(system: System, rate: float) -> list[int]:
    """The first few μ₀ whose H̄ = blkdiag(A_n) + b gᵀ seems, in double precision, to serve."""
    found: list[int] = []
    for mu0 in range(1, _MU0_TRIED + 1):
        law = observer_law(system, 0.0, paper_gain(system, mu0))
        if not law.is_finite or len(found) == _MU0_PROVED:
            break
        if np.linalg.eigvals(law.A).real.max() <= -rate:
            found.append(mu0)
    return found
