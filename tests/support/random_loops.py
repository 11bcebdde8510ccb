"""Seeded loops that mix features, rough data and late events, and a reference with no mesh of ours.

The reference is Galerkin's method on Lobatto elements that end at every jump, under SciPy's Radau.
Its formulas are evaluated by Python itself.
"""

import itertools
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

import rdcascade as rd

_SIGNALS = "input", "setpoint", "left_value"
_NAMES = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "where": np.where}


@cache
def _compiled(text):
    return compile(str(text), "formula", "eval")


def _value(text, **variables):
    return eval(_compiled(text), _NAMES, variables) + 0.0 * next(iter(variables.values()))


@dataclass
class RandomLoop:
    """On (0, 1), with one input and one sensor on the first state, under PI control."""

    diffusion: list
    velocity: list
    reaction: list
    ends: list  # [side][state]: (γ₁, γ₂)
    initial: list
    actuator: object  # an interval, or "boundary"
    sensor: dict
    gains: tuple
    times: np.ndarray
    marks: list  # in x
    breaks: list = field(default_factory=list)  # in t
    signals: dict = field(default_factory=dict)
    actual: dict = field(default_factory=dict)

    def simulate(self, **options):
        plant = rd.Plant(self.diffusion, self.reaction, 1, *self.ends, velocity=self.velocity)
        law = {"A": [[0]], "B": [[1]], "C": [[-self.gains[1]]], "D": [[-self.gains[0]]]}
        where = self.actuator if self.actuator == "boundary" else [self.actuator]
        controller = rd.linear_controller(plant, law, actuators=where, sensors=[self.sensor])
        options = {"times": self.times, "points": 201} | self.signals | options
        return rd.simulate(
            plant, controller, initial=self.initial, actual=rd.Actual(**self.actual), **options
        )


def random_loop(seed):
    rng = np.random.default_rng([seed, 18])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), pick(1, 4, 4))

    m, marks, breaks, t_end = pick(1, 2), [], [], pick(1.0, 3.0, 10.0)

    def place():
        marks.append(number(0.15, 0.85))
        return marks[-1]

    def moment():
        breaks.append(number(0.3, 0.95) * t_end)
        return breaks[-1]

    def chosen(*makers):
        return pick(*makers)()

    size = [pick(0.03, 0.2, 1.0) for _ in range(m)]
    diffusion = [
        chosen(lambda d=d: d, lambda d=d: d, lambda d=d: f"{d}*(1.2 + sin(5*x))",
               lambda d=d: f"where(x < {place()}, {d}, {4 * d})")
        for d in size
    ]  # fmt: skip
    reaction = (rng.normal(size=(m, m)) * 2 - np.eye(m)).round(2).tolist()
    if rng.random() < 0.3:
        reaction[0][0] = f"{reaction[0][0]} - 4*(x > {place()})"
    initial = [
        chosen(lambda: 1, lambda: "cos(3*x)", lambda: f"1.0*(x < {place()})",
               lambda: f"exp(-(12*(x - {place()}))**2)", lambda: "1 + 0.3*sin(25*x)")
        for _ in range(m)
    ]  # fmt: skip
    ends = [[pick((1, 0), (0, 1), (1, 0.5 * sign)) for _ in range(m)] for sign in (-1, 1)]
    start = number(0.1, 0.6)
    actuator = pick("boundary", [start, start + 0.25], [start, start + 0.25])
    start = number(0.1, 0.7)
    sensor = pick({"at": start}, {"over": [start, start + 0.2]})
    signals, actual = {}, {}
    if rng.random() < 0.5:
        signals["left_value"] = [f"2.0*(t > {moment()})"] + ["sin(3*t)"] * (m - 1)
    if rng.random() < 0.4:
        breaks.append((begins := moment()) + 0.01 * t_end)
        signals["input"] = f"5.0*(t > {begins})*(t < {breaks[-1]!r})"
    if rng.random() < 0.4:
        signals["setpoint"] = chosen(lambda: "sin(2*t)", lambda: f"1.0*(t > {moment()})")
    if rng.random() < 0.3:
        actual["nonlinear"] = ["-z1**3"] + ["z1**2 - z2**3"] * (m - 1)
    if rng.random() < 0.25:
        actual["saturation"] = 0.4
    if rng.random() < 0.25:
        actual["sample_period"] = period = pick(0.1, 0.0731) * t_end
        actual["delay"] = pick(0, period, 0.37 * period)
    times = chosen(
        lambda: np.linspace(0, t_end, 21),
        lambda: np.linspace(0, t_end, 201),
        lambda: np.r_[0, np.sort(rng.uniform(0.02, 1, 30)), 1] * t_end,
    )
    velocity = [pick(0, 0, 5 * d, -10 * d) for d in size]
    gains = number(0.2, 1.5), number(0, 1)
    return RandomLoop(
        diffusion, velocity, reaction, ends, initial, actuator, sensor, gains, times, marks, breaks,
        signals, actual,
    )  # fmt: skip


class _Elements:
    def __init__(self, edges, degree):
        top = np.eye(degree + 1)[-1]
        nodes = np.r_[-1, legendre.legroots(legendre.legder(top)), 1]
        self.edges, self.basis = edges, BarycentricInterpolator(nodes, np.eye(degree + 1))
        halves = np.diff(edges)[:, None] / 2
        self.x = (edges[:-1, None] + halves * (1 + nodes * (1 - 1e-12))).ravel()  # of each element
        self.weights = (
            halves * 2 / (degree * (degree + 1) * legendre.legval(nodes, top) ** 2)
        ).ravel()
        numbers = (degree * np.arange(len(halves))[:, None] + np.arange(degree + 1)).ravel()
        self.spread = np.eye(numbers[-1] + 1)[numbers]
        self.slopes = np.kron(np.diag(1 / halves[:, 0]), self.basis.derivative(nodes)) @ self.spread
        self.mass = self.weights @ self.spread

    def tested(self, values):
        return self.spread.T @ (self.weights * values)

    def at(self, x):
        owners = self.edges[1:-1].searchsorted(x)
        local = 2 * (x - self.edges[owners]) / np.diff(self.edges)[owners] - 1
        blocks = self.spread.reshape(len(self.edges) - 1, -1, len(self.mass))
        return np.einsum("pk,pkn->pn", self.basis(local), blocks[owners])


def reference(loop, x, degree=12):
    """z as [frame, state, x]."""
    spans = [] if loop.actuator == "boundary" else loop.actuator
    marks = [0, 0.015, 0.07, 0.93, 0.985, 1, *loop.marks, *spans, *loop.sensor.get("over", [])]
    marks += [x for x in np.arange(0.17, 0.9, 0.11) if np.abs(np.subtract(marks, x)).min() > 0.04]
    marks += [x + gap for x in loop.marks for gap in (-0.03, 0.03)]
    space = _Elements(np.unique(np.round(marks, 10)), degree)
    m, n = len(loop.initial), len(space.mass)

    def weighted(text, left, right):
        return left.T * (space.weights * _value(text, x=space.x)) @ right

    form = np.block(
        [[weighted(q, space.spread, space.spread) for q in row] for row in loop.reaction]
    )
    loads, sets = np.zeros((2, 2, m, m * n))  # of a unit end value, and the z that it sets
    for c, (d, v) in enumerate(zip(loop.diffusion, loop.velocity, strict=True)):
        own = slice(c * n, (c + 1) * n)
        form[own, own] -= weighted(d, space.slopes, space.slopes)
        form[own, own] -= weighted(v, space.spread, space.slopes)
        for side, node in enumerate((own.start, own.stop - 1)):
            g1, g2 = loop.ends[side][c]
            if g2:
                loads[side, c, node] = (2 * side - 1) * _value(d, x=np.array(float(side))) / g2
                form[node, node] -= g1 * loads[side, c, node]
            else:
                sets[side, c, node] = 1 / g1
    if spans:
        inside = space.tested((space.x > spans[0]) & (space.x < spans[1]))
        load, setting = np.pad(inside, (0, (m - 1) * n)), np.zeros(m * n)
    else:
        load, setting = loads[1, 0], sets[1, 0]
    if "at" in loop.sensor:
        reading = space.at(np.array([loop.sensor["at"]]))[0]
    else:
        low, high = loop.sensor["over"]
        reading = space.tested((space.x > low) & (space.x < high)) / (high - low)
    is_free, mass = ~sets.any(axis=(0, 1)), np.tile(space.mass, m)
    period, delay, limit = (loop.actual.get(k) for k in ("sample_period", "delay", "saturation"))
    texts = {name: np.ravel(loop.signals.get(name, 0)).tolist() for name in _SIGNALS}
    samples = []  # the error read, and the command

    def signal(name, t):
        return np.array([_value(text, t=t) for text in texts[name]])

    def asked(t, state):
        error = reading @ state[:n] - signal("setpoint", t)[0]  # no sensor lies in an end element
        u = -loop.gains[0] * error - loop.gains[1] * state[-1] + signal("input", t)[0]
        return error, np.clip(u, -limit, limit) if limit else u

    def whole(t, state, held):
        error, u = held or asked(t, state)
        left = signal("left_value", t) * np.ones(m)
        z = state[:-1] * is_free + left @ sets[0] + u * setting
        return z, error, left @ loads[0] + u * load

    def rate(t, state, held):
        z, error, forces = whole(t, state, held)
        found = (form @ z + forces) / mass
        if terms := loop.actual.get("nonlinear"):
            states = {f"z{c + 1}": row for c, row in enumerate(z.reshape(m, n))}
            found += np.concatenate([_value(term, **states) for term in terms])
        return np.append(found * is_free, error)

    # Radau needs no more of the Jacobian than its stiff part, with the feedback on a boundary.
    slopes = np.pad(form * is_free, (0, 1))
    if not (period or spans or limit):
        slopes[:-1, :n] -= np.outer(form @ setting + load, loop.gains[0] * reading)
    slopes = sparse.csc_array(slopes * np.append(is_free / mass, 0)[:, None])
    form = sparse.csr_array(form)
    state = np.append([space.tested(_value(f, x=space.x)) / space.mass for f in loop.initial], 0)
    t_end, output, frames = loop.times[-1], space.at(x), [state[:-1]]
    taken = np.arange(0, t_end, period) if period else np.zeros(0)
    cuts = np.r_[0, t_end, loop.breaks, taken, taken + (delay or 0)]
    cuts = np.unique(np.round(cuts[cuts <= t_end], 11))
    for low, high in itertools.pairwise(cuts):
        held, inner = None, (low + 1e-11, high - 1e-11)
        if period:
            if len(samples) < len(taken) and taken[len(samples)] < low + 1e-9:
                samples.append(asked(inner[0] + 1e-11, state))
            arrived = int(np.floor((low - delay) / period + 1e-8))
            held = samples[-1][0], samples[arrived][1] if arrived >= 0 else 0.0
        due = np.clip(loop.times[(loop.times > low + 1e-10) & (loop.times <= high + 1e-10)], *inner)
        wanted, options = np.unique([*due, inner[1]]), {"rtol": 1e-8, "atol": 1e-12, "jac": slopes}
        path = solve_ivp(rate, inner, state, "Radau", wanted, args=(held,), **options)
        if not path.success:  # a saturated boundary input, whose Jacobian changes
            options["jac"] = None
            path = solve_ivp(rate, inner, state, "Radau", wanted, args=(held,), **options)
        frames += [whole(t, y, held)[0] for t, y in zip(due, path.y.T, strict=False)]
        state = path.y[:, -1]
    return np.reshape(frames, (-1, m, n)) @ output.T


def run_error(z, exact):
    """The largest over frames and states, each against its envelope, down to 10⁻⁶ of its peak."""
    gap, size = np.linalg.norm(z - exact, axis=2), np.linalg.norm(exact, axis=2)
    so_far = np.maximum.accumulate(size)
    envelope = np.minimum(so_far, np.maximum.accumulate(size[::-1])[::-1])
    return float((gap[1:] / np.maximum(envelope, 1e-6 * so_far)[1:]).max())
