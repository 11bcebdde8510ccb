"""Boundary actuation: one input, in the actuated state's condition at the right end."""

from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from ..analysis.peak import dense_peak
from ..base import checks as check
from ..base.aliases import Array, Number
from ..base.errors import DesignError, InputError
from ..base.threads import one_blas_thread
from ..model.actuators import BoundaryInput
from ..model.closed_loop import MAX_DENSE_SIZE
from ..model.controller import Controller
from ..model.law import Law
from ..model.plant import Plant, irregularity, require_plant
from ..model.sensors import ModalSensors, SensorList, read_sensors
from ..model.system import System
from ..proof.growth import dense_growth
from .choice import advised, first_that_serves
from .general import design_general, require_general_method
from .issue import announced, issue, precision_refusal, remarked
from .lqr import lqr
from .observer import best_dynamic_rate, choose_k_q, observer_law, paper_gain
from .riccati import mirror_gain, require_distinct, require_reachable, slow_pairs
from .target import choose_count

BoundaryMethod = Literal["auto", "dynamic", "static", "lqr"]
MAX_MU0 = 10_000
_MU0_TRIED = 20  # gains grow as μ₀^(2N), and a larger μ₀ seldom meets a rate that these miss
_USE_DISTRIBUTED = "Lower the rate, or use distributed actuation, whose gains do not grow with N."


def design_boundary(
    plant: Plant,
    decay_rate: Number,
    *,
    modes: int | Literal["fewest"] | None = None,
    method: BoundaryMethod = "auto",
    sensors: SensorList | None = None,
    k_q: Number | None = None,
    mu0: int | None = None,
) -> Controller:
    """Design the input U in γ₁ z + γ₂ z_x = U at the right end, and certify its decay rate.

    A plant without shared eigenfunctions is treated as in `design_distributed`.

    Args:
        plant: The model.
        decay_rate: δ.
        modes: N, or "fewest". By default as in `design_distributed`.
        method: "dynamic", an observer that reads the actuated state alone; "static", feedback
            from all states; "lqr"; or "auto", which takes the first of these that can be certified.
        sensors: What the controller reads, through an observer; by default the modes themselves.
        k_q: The observer's gain k_Q; by default about the least that serves.
        mu0: The paper's μ₀; by default the least that meets the rate. Where none does, a Riccati
            gain takes the place of the paper's.

    Returns:
        A controller whose `certified_rate`, or else `computed_rate`, is at least δ.

    Raises:
        InputError: An argument cannot be used.
        DesignError: No controller could be certified; the message says why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> controller = rd.design_boundary(plant, decay_rate=1)
        >>> controller.modes, controller.certified_rate >= 1
        (1, True)
    """
    require_plant(plant)
    rate = check.positive(decay_rate, "decay_rate")
    name = check.keyword(method, "method", get_args(BoundaryMethod))
    k_q = None if k_q is None else check.positive(k_q, "k_q")
    mu0 = None if mu0 is None else check.whole(mu0, "mu0", 1, MAX_MU0)
    tuned = "k_q" if k_q else "mu0" if mu0 else ""
    if tuned and name in ("static", "lqr"):
        raise InputError(tuned, f"belongs to the dynamic method, not to {name}")
    read = None if sensors is None else read_sensors(sensors, plant)
    if k_q and read:
        raise InputError(
            "k_q", "is the gain of an observer that reads modes, so it cannot go with sensors"
        )
    System(plant, BoundaryInput(), read or ModalSensors(0))  # which refuses what has no meaning
    if irregularity(plant):
        require_general_method(plant, name, k_q=k_q, mu0=mu0)
        with one_blas_thread():
            return announced(design_general(plant, rate, modes, BoundaryInput(), read))
    count, remark = choose_count(plant, rate, modes)
    system = System(plant, BoundaryInput(), ModalSensors(count))
    designs = [partial(_design, system, rate, name, k_q, mu0)]
    if name == "lqr":
        designs = [partial(lqr, system, rate, "as asked")]
    elif name == "auto" and not tuned:
        if read and count:
            designs = [partial(_static, system, rate, "the observer gives it every state")]
        designs.append(partial(lqr, system, rate, "no other law can be certified here"))
    with one_blas_thread():
        controller = remarked(first_that_serves(designs, read), remark)
        others = {'With method = "lqr" it': partial(lqr, system, rate, "")}
        return announced(advised(controller, {} if controller.method == "lqr" else others))


def _design(
    system: System, rate: float, method: str, k_q: float | None, mu0: int | None
) -> Controller:
    plant = system.plant
    if system.sensors.modes == 0:
        law = Law.static(np.zeros((1, 0)), np.zeros((0, 0)))
        name, reason = (
            "static" if method == "auto" else method,
            "the plant decays at this rate by itself",
        )
        return _issue(system, rate, -np.inf, law, method=name, reason=reason)
    if method == "static":
        return _static(system, rate, "as asked")
    if method == "dynamic" or k_q or mu0:
        return _dynamic(system, rate, k_q, mu0)
    if rate >= (best := best_dynamic_rate(plant)):
        allowed = f"allows only rates below {best:.6g}" if best > 0 else "fails for this plant"
        return _static(system, rate, f"the dynamic law's Assumption 3 {allowed}")
    try:
        return _dynamic(system, rate, None, None)
    except DesignError:
        return _static(system, rate, "the dynamic law is too large, or too sensitive to rounding")


def _require_size(system: System, copies: int) -> None:
    most = MAX_DENSE_SIZE // (copies * system.plant.states)
    if system.sensors.modes > most:
        raise DesignError(
            "modes",
            f"this takes {system.sensors.modes:,} modes from one boundary input, and the limit is "
            f"{most}: boundary gains outgrow double precision as N rises. {_USE_DISTRIBUTED}",
        )


def _riccati_gain(system: System, rate: float) -> Array:
    require_reachable(system, rate)
    pairs = slow_pairs(system, rate, range(system.sensors.modes))
    require_distinct(pairs, rate)
    return (
        mirror_gain(pairs, system.modes.exact_boundary_gains, system, rate)
        / system.actuated_diffusion
    )


def _static(system: System, rate: float, reason: str) -> Controller:
    _require_size(system, 1)
    law = Law.static(np.ones((1, 1)), _riccati_gain(system, rate).reshape(1, -1))
    if (growth := dense_growth(system, law)) > -rate:
        raise precision_refusal(system.plant, rate, _USE_DISTRIBUTED)
    return _issue(system, rate, growth, law, method="static", reason=reason)


def _dynamic(system: System, rate: float, k_q: float | None, mu0: int | None) -> Controller:
    _require_size(system, 2)
    k_q = _observer_gain(system, rate, k_q)
    for value in [mu0] if mu0 else _promising_mu0(system, rate):
        law = observer_law(system, k_q, paper_gain(system, value))
        if (growth := dense_growth(system, law)) <= -rate:
            reason = "as asked" if mu0 else f"the paper's law meets the rate from mu0 = {value}"
            return _issue(
                system, rate, growth, law, method="dynamic", reason=reason, k_q=k_q, mu0=value
            )
        if mu0:
            outcome = f"may grow at {growth:.6g}" if growth > 0 else f"decays at only {-growth:.6g}"
            raise DesignError(
                "mu0",
                f"with mu0 = {mu0} and gains of {law.largest_gain:.1e} in double precision, the "
                f"loop {outcome}, which misses the rate of {rate:g}; leave mu0 out to have the "
                "output gain chosen",
            )
    law = observer_law(system, k_q, _riccati_gain(system, rate))
    if (growth := dense_growth(system, law)) > -rate:
        raise precision_refusal(system.plant, rate, _USE_DISTRIBUTED)
    reason = "the paper's output gain misses the rate, so its observer takes a Riccati gain"
    return _issue(system, rate, growth, law, method="dynamic", reason=reason, k_q=k_q)


def _observer_gain(system: System, rate: float, k_q: float | None) -> float:
    plant, p = system.plant, system.actuated
    if k_q is None:
        if rate >= (best := best_dynamic_rate(plant)):
            raise DesignError(
                "decay_rate",
                f"the dynamic law needs Assumption 3, which on this plant allows only rates below "
                f'{best:.6g}; lower the rate, or use method = "static"',
            )
        return choose_k_q(plant, rate)
    errors = system.blocks.copy()
    errors[:, p, p] -= plant.diffusion[p] * k_q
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
        if not law.is_finite or len(found) == 2:
            break
        if np.linalg.eigvals(law.A).real.max() <= -rate:
            found.append(mu0)
    return found


def _issue(system: System, rate: float, growth: float, law: Law, **details: Any) -> Controller:
    peak = dense_peak(system, law, rate)
    return issue(system, law, rate, growth, peak_estimate=peak, **details)
