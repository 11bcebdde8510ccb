"""Diffusion, velocity and end values that change with the state or in time.

Each is a compiled program. Its slopes are found by differences, and enter the Jacobian in flux
form, so that a step conserves what the equation does however rough they are.
"""

from typing import Any, NamedTuple

import numpy as np

from ..codegen import DOUBLE, LANES, Buffer, Code, Value
from ..grid import Source

NUDGE = 3e-8  # a difference is taken over this share of |z|: about √ε
_LEAST_SIZE = 1e-4  # of its norm, which stands in for a |z| that is smaller
_UNDERSHOOT = 1e-3  # of the largest D, by which one may be negative ahead of a front
LEAST, MOST = range(2)  # rows of `extremes`


class Fluxes(NamedTuple):
    """Cell i lies between nodes i and i + 1, and is stored where node i is."""

    source: Source  # from the cells' mean states to D for each state, and then to V·h/2
    unnudged: np.ndarray  # a copy of its values
    scales: np.ndarray  # [(right, left), state, cell]: from those to that node's conductance
    blocks: np.ndarray  # [(lower, upper), state, state, node]: the Jacobian's, off its diagonal
    extremes: np.ndarray  # [(least, most), state, lane]: of D, in all states that were accepted


def nudged(model: Any, state: Value, z: Value, steady: Value, is_chosen: Value) -> Value:
    size = abs(z) + abs(steady) + (model.sizes[state] * _LEAST_SIZE + 1e-100)
    return size * (is_chosen * NUDGE) + z


def _evaluate(code: Code, source: Any, time: Value) -> None:
    arguments = source.values.data, source.fields.data, source.numbers.data
    code.call_at(source.address, *arguments, source.values.shape[0].raw, time.raw, DOUBLE(1))


def _in_cells(model: Any, x: Buffer, at: Value) -> tuple[Value, Value]:
    """The mean of the departure over a row of cells, and that of the steady state."""
    steady = model.pde.steady
    return (x.lanes(at) + x.lanes(at + 1)) * 0.5, (steady.lanes(at) + steady.lanes(at + 1)) * 0.5


def _fitted(model: Any, values: Buffer, row: Value, c: int) -> tuple[Value, Value]:
    """The diffusion as the node on the right feels it, and the node on the left.

    With a flow it gains the factor (p/2)·coth(p/2), which keeps a layer from ringing. The root
    below agrees with that for small and for large Péclet numbers p, and needs no exponential.
    """
    code = values.code
    m = model.pde.states
    n = model.fluxes.source.states
    diffusion = values.vector(row * n + c)
    diffusion = (diffusion < 0.0).choose(0.0, diffusion)  # ahead of a front, by round-off
    if n == m:
        return diffusion, diffusion
    drift = values.vector(row * n + m + c)
    size = code.most(diffusion, abs(drift)) + 1e-300
    d, v = (share * share for share in (diffusion / size, drift / size))
    fitted = size * code.root(code.root(d * d + d * v * (4 / 3) + v * v))
    return fitted + drift, fitted - drift


def _scaled(model: Any, at: Value, pair: tuple[Value, Value]) -> list[Value]:
    """Past the last cell, and in the row of a held end, a program's value does not count."""
    scales = [model.fluxes.scales.part(side).lanes(at) for side in range(2)]
    return [(s > 0.0).choose(s * value, 0.0) for s, value in zip(scales, pair, strict=True)]


def update_conductances(code: Code, model: Any, x: Buffer, time: Value) -> None:
    pde = model.pde
    source = model.fluxes.source
    width = pde.mass.shape[1]
    with code.loop(0, source.values.shape[0]) as row:
        for c in range(pde.states):
            mean = _in_cells(model, x, c * width + (row + 1) * LANES)[0]
            source.values.set_vector(row * source.states + c, mean)
    _evaluate(code, source, time)
    with code.loop(0, source.values.shape[0]) as row:
        for c in range(pde.states):
            at = c * width + (row + 1) * LANES
            right, left = _scaled(model, at, _fitted(model, source.values, row, c))
            pde.lower.set_lanes(at + 1, right)
            pde.upper.set_lanes(at, left)


def _keep_values(code: Code, model: Any) -> None:
    """And their extremes."""
    fluxes = model.fluxes
    m = model.pde.states
    n = fluxes.source.states
    width = model.pde.mass.shape[1]
    with code.loop(0, fluxes.source.values.shape[0]) as row:
        for c in range(n):
            fluxes.unnudged.set_vector(row * n + c, fluxes.source.values.vector(row * n + c))
        for c in range(m):
            at = c * width + (row + 1) * LANES
            counts = fluxes.scales.part(0).lanes(at) + fluxes.scales.part(1).lanes(at) > 0.0
            value = counts.choose(fluxes.unnudged.vector(row * n + c), 0.0)
            for which, pick in ((LEAST, code.least), (MOST, code.most)):
                fluxes.extremes.set_vector(
                    which * m + c, pick(value, fluxes.extremes.vector(which * m + c))
                )


def has_negative_diffusion(code: Code, model: Any) -> Value:
    extremes = model.fluxes.extremes
    m = model.pde.states
    found = code.zero
    for c in range(m):
        largest = code.registers([code.constant(0.0)])
        with code.loop(0, LANES) as lane:
            largest.set([code.most(extremes[lane + (MOST * m + c) * LANES], largest.get()[0])])
        is_below = extremes.vector(LEAST * m + c) < largest.get()[0] * -_UNDERSHOOT
        found += is_below.choose(code.spread(code.constant(1.0)), 0.0)
    return code.total(found) > 0.0


def linearise_fluxes(code: Code, model: Any, x: Buffer, time: Value) -> None:
    """Just after `update_conductances` at the same point."""
    pde = model.pde
    fluxes = model.fluxes
    source = fluxes.source
    jacobian = model.factors.jacobian
    m = pde.states
    width = pde.mass.shape[1]
    _keep_values(code, model)
    with code.loop(0, m) as k:
        with code.loop(0, source.values.shape[0]) as row:
            for c in range(m):
                mean, steady = _in_cells(model, x, c * width + (row + 1) * LANES)
                mean = nudged(model, k, mean, steady, k.test("==", c).real())
                source.values.set_vector(row * source.states + c, mean)
        _evaluate(code, source, time)
        with code.loop(0, source.values.shape[0]) as row:
            first = (row + 1) * LANES
            mean, steady = _in_cells(model, x, k * width + first)
            half = code.constant(0.5) / (nudged(model, k, mean, steady, code.constant(1.0)) - mean)
            for c in range(m):
                at = c * width + first
                rise = (
                    x.lanes(at + 1)
                    - x.lanes(at)
                    + (pde.steady.lanes(at + 1) - pde.steady.lanes(at))
                )
                pairs = zip(
                    *(_fitted(model, own, row, c) for own in (source.values, fluxes.unnudged)),
                    strict=True,
                )
                slopes = [(after - before) * half * rise for after, before in pairs]
                finite = [(abs(slope) < np.inf).choose(slope, 0.0) for slope in slopes]
                right, left = _scaled(model, at, (finite[0], finite[1]))
                entry = (k + c * m) * width + first
                is_own = k.test("==", c).real()
                fluxes.blocks.part(0).set_lanes(entry + 1, pde.lower.lanes(at + 1) * is_own - right)
                fluxes.blocks.part(1).set_lanes(entry, pde.upper.lanes(at) * is_own + left)
                jacobian.set_lanes(entry, jacobian.lanes(entry) + left)
                jacobian.set_lanes(entry + 1, jacobian.lanes(entry + 1) - right)


def _end_places(model: Any, state: Any) -> list[Value]:
    """In x. The ends' program takes the left end in its even lanes, and the right in the odd."""
    first = model.pde.mass.shape[1] * state + LANES
    return [first, first + model.pde.cells] * (LANES // 2)


def _end_terms(
    code: Code, model: Any, x: Buffer, time: Value, chosen: Value | None
) -> list[list[Value]]:
    """[state][side], with the chosen state nudged."""
    states = range(model.pde.states)
    for c in states:
        z, steady = (own.gather(_end_places(model, c)) for own in (x, model.pde.steady))
        if chosen is not None:
            z = nudged(model, chosen, z, steady, chosen.test("==", c).real())
        model.ends.values.set_vector(c, z)
    _evaluate(code, model.ends, time)
    return [[model.ends.values[c * LANES + side] for side in range(2)] for c in states]


def add_end_terms(code: Code, model: Any, x: Buffer, time: Value, out: Buffer) -> None:
    for c, terms in enumerate(_end_terms(code, model, x, time, None)):
        for at, term in zip(_end_places(model, c), terms, strict=False):
            out[at] += term


def linearise_ends(code: Code, model: Any, x: Buffer, time: Value) -> None:
    m = model.pde.states
    before = _end_terms(code, model, x, time, None)
    with code.loop(0, m) as k:
        after = _end_terms(code, model, x, time, k)
        for side, at in enumerate(_end_places(model, k)[:2]):
            step = nudged(model, k, x[at], model.pde.steady[at], code.constant(1.0)) - x[at]
            for c in range(m):
                slope = (after[c][side] - before[c][side]) / step
                entry = _end_places(model, k + c * m)[side]
                model.factors.jacobian[entry] += (abs(slope) < np.inf).choose(slope, 0.0)
