"""A Riccati law for a finite model: continuous or discrete, with or without setpoints to follow.

An observer estimates the model's state, unless that is read. A copy of each frequency is driven by
each tracked reading. A discrete law keeps the inputs that are on their way, and with them predicts
all of that to the time at which its command takes effect.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.aliases import Array
from ..model.goals import Goals
from ..model.law import Law
from ..model.linear import LinearModel
from .observer import estimator
from .quadratic import discrete_gains, quadratic_gains, time_unit

# At a limit, the copies unwind this many times as fast as the loop moves. Less leaves a trace of
# the spell at the limit; more makes a brief touch of the limit reset them.
_UNWINDING = 3.0


def copies(model: LinearModel, goals: Goals, rate: float) -> LinearModel:
    """The internal model, from the readings. Its states are of the size of the model's."""
    from scipy.linalg import block_diag

    blocks = [
        np.array([[0, -own], [own, 0]]) if own else np.zeros((1, 1)) for own in goals.frequencies
    ]
    first = np.concatenate([[], *(np.eye(len(block))[0] for block in blocks)])
    speed = 1 / time_unit(np.linalg.eigvals(model.a), rate)
    errors = (np.eye(model.readings) / model.reading_sizes)[list(goals.track)]
    a = np.kron(np.eye(len(errors)), block_diag(np.zeros((0, 0)), *blocks))
    b = speed * np.kron(errors, first[:, None])
    return LinearModel(a, b, np.zeros((0, len(a))), np.zeros((0, model.readings)))


def with_copies(model: LinearModel, internal: LinearModel) -> LinearModel:
    n = internal.states
    return replace(
        model,
        a=np.block([[model.a, np.zeros((model.states, n))], [internal.b @ model.c, internal.a]]),
        b=np.vstack([model.b, internal.b @ model.d]),
        c=np.pad(model.c, ((0, 0), (0, n))),
    )


def unwinding_gain(a: Array, c: Array, model: LinearModel, rate: float, period: float) -> Array:
    """An F that makes a − F·c stable and quick, for states of a law with the command c·ξ."""
    if not len(a):
        return np.zeros(c.T.shape)
    speed = _UNWINDING / time_unit(np.linalg.eigvals(model.a), rate)
    sizes = 1 / (np.ones(len(c)) * model.input_sizes)
    dual = LinearModel(a.T, c.T, np.zeros((0, len(a))), np.zeros((0, len(c))), 1 / sizes)
    if period:
        speed = min(speed, 1 / period)
        gains = discrete_gains(dual, 1 / speed, speed, period)
    else:
        gains = quadratic_gains(dual, speed)
    return -next(gains, np.zeros(c.shape)).T


def _state_weight(model: LinearModel, goals: Goals, size: int) -> Array | None:
    """For so many states, of which the model's come first."""
    if "state" not in goals.weights.table():
        return None
    weight = np.eye(size)
    weight[: model.states, : model.states] = model.weighted(goals.weights.state)
    return weight


def laws_for(model: LinearModel, goals: Goals, rate: float, is_read: bool) -> Iterator[Law]:
    """Each is to be checked; the first serves as a rule. If the state `is_read`, y is c·x."""
    design = _discrete if goals.timing.sample_period else _continuous
    with np.errstate(all="ignore"):
        for law in design(model, goals, rate, is_read):
            if law.is_finite:
                yield law


def _continuous(model: LinearModel, goals: Goals, rate: float, is_read: bool) -> Iterator[Law]:
    n = model.states
    internal = copies(model, goals, rate)
    whole = with_copies(model, internal)
    effort = goals.weights.each("input", model.inputs)
    for gain in quadratic_gains(whole, rate, effort, _state_weight(model, goals, whole.states)):
        if is_read:
            yield Law.static(np.eye(model.inputs), gain / model.reading_sizes)
            continue
        noise = goals.weights.each("noise", model.readings)
        if (dual_gain := next(quadratic_gains(model.dual(), rate, noise), None)) is None:
            return
        own = estimator(model, gain[:, :n], -dual_gain.T)
        into = own.model_input @ gain[:, n:]
        yield with_internal_model(own, internal, into, gain[:, n:], model, rate)


def with_internal_model(
    own: Law, internal: LinearModel, into: Array, gain: Array, model: LinearModel, rate: float
) -> Law:
    """A continuous law, with copies that add `into`·η to its ξ̇, and `gain`·η to its command."""
    if not internal.states:
        return own
    a = np.block([[own.A, into], [np.zeros(into.T.shape), internal.a]])
    unwinding = np.vstack([own.model_input, unwinding_gain(internal.a, gain, model, rate, 0.0)])
    law = Law.of(a, np.vstack([own.B, internal.b]), np.hstack([own.C, gain]), own.D, unwinding)
    return replace(law, hides_input=True)


def _discrete(model: LinearModel, goals: Goals, rate: float, is_read: bool) -> Iterator[Law]:
    period = goals.timing.sample_period
    whole_periods, switch = goals.timing.split
    p = model.inputs
    held = model.sampled(period, switch)
    internal = copies(model, goals, rate)
    turned = internal.sampled(period)
    time = time_unit(np.linalg.eigvals(model.a), rate)

    # From one sample to the next, for (x, η, the input in force), under the input that follows.
    sizes = [model.states, internal.states, p]
    x, eta, early = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    y = model.c @ x + model.d @ early
    flow = np.vstack(
        [held.flow @ x + held.early @ early, turned.flow @ eta + turned.late @ y, 0 * early]
    )
    load = x.T @ held.late + early.T
    weight = _state_weight(model, goals, len(flow))
    weight = (np.eye(len(flow)) if weight is None else weight) - early.T @ early
    stepped = replace(model, a=flow, b=load, c=y)
    effort = goals.weights.each("input", p)
    gains = discrete_gains(stepped, time, rate, period, effort, weight, like=model)

    # The law's states are the predicted x, η, and the past inputs, the newest first.
    sizes = [0 if is_read else model.states, internal.states, *[p] * (whole_periods + 1)]
    n = sum(sizes)
    predicted, eta, *pending, y, v = np.split(
        np.eye(n + model.readings + p), np.cumsum([*sizes, model.readings])
    )
    if is_read:
        estimate = np.linalg.solve(model.c, y)
    else:
        if (correction := _correction(model, held.flow, goals, time, rate)) is None:
            return
        estimate = predicted + correction @ (y - model.c @ predicted - model.d @ pending[-1])
    ahead = np.vstack([estimate, eta, pending[-1]])
    for coming in pending[-2::-1]:
        ahead = flow @ ahead + load @ coming
    following = [v, *pending[:-1]]
    moved = held.flow @ estimate + held.early @ pending[-1] + held.late @ following[-1]
    step = np.vstack([moved[: len(predicted)], turned.flow @ eta + turned.late @ y, *following])
    for gain in gains:
        command = gain @ ahead
        unwinding = unwinding_gain(turned.flow, command @ eta.T, model, rate, period)
        into = step @ v.T + eta.T[:n] @ unwinding
        a, b, _ = np.split(step + step @ v.T @ command, [n, n + model.readings], axis=1)
        c, d, _ = np.split(command, [n, n + model.readings], axis=1)
        kept = slice(n if a[:, -p:].any() or c[:, -p:].any() else n - p)  # the oldest may be idle
        law = Law.of(*map(np.array, (a[kept, kept], b[kept], c[:, kept], d, into[kept])))
        yield replace(law, timing=goals.timing, hides_input=True)


def _correction(
    model: LinearModel, flow: Array, goals: Goals, time: float, rate: float
) -> Array | None:
    """The L of an estimator that uses the newest reading: (I − L·c)·`flow` decays at the rate."""
    period = goals.timing.sample_period
    dual = model.dual()
    stepped = replace(dual, a=flow.T, b=period * (model.c @ flow).T)
    noise = goals.weights.each("noise", model.readings)
    gain = next(discrete_gains(stepped, time, rate, period, noise, like=dual), None)
    return None if gain is None else -period * gain.T
