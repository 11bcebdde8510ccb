"""The whole loop as M ẋ = F(t, x), and F. x is z as [state, node], padded, and then ξ."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..codegen import DOUBLE, LANES, Buffer, Code, Value, dot
from ..feedback import take_signals
from .changing import add_end_terms, update_conductances


class Runs(NamedTuple):
    """Sparse rows over x, each one unbroken run of entries."""

    starts: np.ndarray  # in `values`, and the end of the last
    places: np.ndarray  # in x
    values: np.ndarray


class SemiDiscrete(NamedTuple):
    """The plant. Arrays are [..., state, node], with `LANES` zeros before and after the nodes."""

    states: tuple[int, ...]  # a marker for m
    cells: int  # if they are odd, an idle node follows the last
    mass: np.ndarray  # zero in the row of a held end, which is no differential equation
    lower: np.ndarray  # the conductance to the node before, and
    upper: np.ndarray  # to the node after
    reaction: np.ndarray  # [state, state, node], with the mass and the Robin terms in it
    weights: np.ndarray  # of the nonlinear terms
    mass_ratio: np.ndarray  # [node]; those terms take `mass_ratio`·z
    steady: np.ndarray  # the state that x is the departure from


class Interconnection(NamedTuple):
    """With s = (mask·(y − r(t)) + offsets, ξ): u = clip(gains·s + drive), and ξ̇ = dynamics·(s, u).

    End values, and the flux between joined ends, are further inputs.
    """

    readings: Runs
    loads: Runs
    mask: np.ndarray
    offsets: np.ndarray
    setpoints: np.ndarray  # places in the signals' values, as are
    signals: np.ndarray
    drive: np.ndarray  # [input, (value, slope, since)], beside its signal
    limits: np.ndarray  # [input, (low, high)]
    gains: np.ndarray
    dynamics: np.ndarray
    vector: np.ndarray  # (s, u)


def gather(runs: Any, x: Buffer, out: Buffer) -> None:
    code = x.code
    with code.loop(0, runs.places.shape[0]) as j:
        total = code.registers([code.constant(0.0)])
        shift = runs.places[j] - runs.starts[j]
        with code.loop(runs.starts[j], runs.starts[j + 1], tuned=True) as k:
            (value := runs.values[k] * x[k + shift] + total.get()[0]).raw.flags.append("reassoc")
            total.set([value])
        out[j] = total.get()[0]


def scatter(runs: Any, j: Value, amount: Value, out: Buffer) -> None:
    shift = runs.places[j] - runs.starts[j]
    with out.code.loop(runs.starts[j], runs.starts[j + 1], tuned=True) as k:
        out[k + shift] += amount * runs.values[k]


def row_product(matrix: Buffer, row: Value, vector: Buffer) -> Value:
    code = matrix.code
    entries = matrix.part(row)
    total = code.registers([code.constant(0.0)])
    with code.loop(0, matrix.shape[1]) as k:
        total.set([entries[k] * vector[k] + total.get()[0]])
    return total.get()[0]


def terms_at(
    code: Code, pde: Any, source: Any, time: Value, nudge: Callable[[int, Value], Value]
) -> None:
    """Leave the nonlinear terms in `source.values`. `nudge` gives a state at a place in x."""
    width = pde.mass.shape[1]
    rows = source.values.shape[0]
    n = source.states
    with code.loop(0, rows) as row:
        for c in range(n):
            value = nudge(c, c * width + (row + 1) * LANES)
            source.values.set_vector(row * n + c, value * pde.mass_ratio.vector(row + 1))
    arguments = source.values.data, source.fields.data, source.numbers.data, rows.raw
    with code.when(source.address.test("!=", 0)):
        code.call_at(source.address, *arguments, time.raw, DOUBLE(1))


def add_slope(code: Code, model: Any, x: Buffer, time: Value, out: Buffer) -> None:
    """Add F to `out`. It leaves the terms in `source`, and (s, u) in `interconnection.vector`."""
    pde = model.pde
    source = model.source
    m = pde.states
    width = pde.mass.shape[1]
    terms_at(code, pde, source, time, lambda _, at: x.lanes(at))
    if model.fluxes is not None:
        update_conductances(code, model, x, time)
    with code.loop(0, source.values.shape[0]) as row:
        first = (row + 1) * LANES
        z = [x.lanes(c * width + first) for c in range(m)]
        for c in range(m):
            at = c * width + first
            value = out.lanes(at)
            for conductances, side in ((pde.lower, -1), (pde.upper, 1)):
                rise = x.lanes(at + side) - z[c]
                if model.fluxes is not None:
                    rise += pde.steady.lanes(at + side) - pde.steady.lanes(at)
                value = conductances.lanes(at) * rise + value
            value = dot(
                [pde.reaction.lanes((c * m + k) * width + first) for k in range(m)], z, value
            )
            if c < source.states:  # where its weight is zero, f may be singular
                weight = pde.weights.lanes(at)
                term = source.values.vector(row * source.states + c)
                value += (weight > 0.0).choose(weight * term, 0.0)
            out.set_lanes(at, value)
    if model.ends is not None:
        add_end_terms(code, model, x, time, out)
    _feed_back(code, model, x, time, out)


def _feed_back(code: Code, model: Any, x: Buffer, time: Value, out: Buffer) -> None:
    interconnection = model.interconnection
    signals = model.signals
    size = model.pde.mass.shape[1] * model.pde.states
    s = interconnection.vector
    readings = interconnection.mask.shape[0]
    states = interconnection.dynamics.shape[0]
    take_signals(code, signals, time / signals.half_step, 0.0)
    gather(interconnection.readings, x, s)
    with code.loop(0, readings) as i:
        s[i] = (
            interconnection.mask[i] * (s[i] - signals.values[interconnection.setpoints[i]])
            + interconnection.offsets[i]
        )
    with code.loop(0, states) as i:
        s[readings + i] = x[size + i]
    with code.loop(0, interconnection.limits.shape[0]) as j:
        drive = interconnection.drive.part(j)
        low, high = (interconnection.limits[2 * j + side] for side in range(2))
        u = row_product(interconnection.gains, j, s) + signals.values[interconnection.signals[j]]
        u += drive[0] + drive[1] * (time - drive[2])
        s[readings + states + j] = u = (u > high).choose(high, (u < low).choose(low, u))
        scatter(interconnection.loads, j, u, out)
    with code.loop(0, states) as i:
        out[size + i] += row_product(interconnection.dynamics, i, s)
