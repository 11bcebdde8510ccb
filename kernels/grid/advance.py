"""The grid's kernel: take a table of legs, and read the state at the end of each."""

from typing import Any

import numpy as np

from ..codegen.barrier import Barrier
from ..codegen.compiler import kernel
from ..codegen.emit import LANES, Buffer, Code, Value, emitter
from ..codegen.norms import write_lengths
from ..codegen.subroutine import store_for_calls
from ..feedback.law import write_inputs
from ..feedback.legs import leg_at, solve_times, solves_in
from ..feedback.loop import Loop, pointer_to
from .arrays import Grid, Output, Share
from .respond import set_step, solve_unit_state
from .source import Source, look_ahead
from .step import apply_inputs, solve_free, sweep


def _look_ahead(code: Code, grid: Any, source: Any, time: Value, restarts: Value) -> None:
    if source is not None:
        look_ahead(code, source, grid.states, grid.state, source.values, time, restarts)


def _take_steps(
    code: Code, grid: Any, source: Any, loop: Any, share: Any, leg: Any, barrier: Barrier
) -> None:
    live = code.integer(1)
    count = solves_in(leg)

    def time_of_terms(half_step: Value) -> Value:
        return code.least(code.most(half_step * loop.signals.half_step + leg.a, leg.low), leg.high)

    sweep(code, grid, source, share, code.constant(0.0), time_of_terms(leg.start), live, live, live)
    with code.loop(0, count) as number:
        start, stop, theta = solve_times(leg, loop.gains.size[0], number)
        barrier.wait()
        with code.when(share.team.member.test("==", 0)):
            solve_free(code, grid, source, loop, start, theta, time_of_terms(start), live)
            code.call_at(loop.address, pointer_to(code, loop), start.raw, stop.raw, theta.raw)
            apply_inputs(code, grid, source, loop, theta)
        barrier.wait()
        left = count - 1 - number
        sweep(code, grid, source, share, theta, time_of_terms(stop), left, number % 2, live)


def _save_state(code: Code, grid: Any, output: Any, z: Buffer) -> None:
    m = grid.states
    points = z.shape[1]
    with code.either(output.weights.shape[0] > 0) as (between_nodes, on_nodes):
        with between_nodes, code.loop(0, points) as i:
            for c in range(m):
                left, right = (
                    grid.state[output.places.part(side)[i] + c * LANES]
                    * output.weights.part(side).part(c)[i]
                    for side in range(2)
                )
                z.part(c)[i] = left + right
        with on_nodes, code.loop(0, points) as i:
            for c in range(m):
                z.part(c)[i] = grid.state[output.places[i] + c * LANES]


def _read(code: Code, grid: Any, loop: Any, output: Any, number: Value, half_step: Value) -> None:
    norm = output.norm.part(number)
    write_lengths(code, grid.states, grid.state, norm, output.square_weights)
    norm.fill(lambda c: norm[c] * code.root(output.spacing))
    write_inputs(code, loop, half_step, output.u.part(number))
    output.controller_state.part(number).fill(loop.state.__getitem__)
    output.y.part(number).fill(loop.measured.__getitem__)


@emitter
def _advance(
    code: Code, grid: Any, source: Any, loop: Any, share: Any, legs: Buffer, output: Any
) -> None:
    store_for_calls(code, grid, source, loop, share)
    barrier = Barrier(code, share.team)
    is_leader = share.team.member.test("==", 0)
    saved = code.registers([code.integer(0)])
    with code.flushing(), code.loop(0, legs.shape[0]) as number:
        leg = leg_at(legs, number)
        with code.when(leg.steps > 0.0):
            with code.when(is_leader):
                _look_ahead(code, grid, source, leg.a, leg.restarts)
                with code.when(leg.a.test("!=", grid.factored_a[0])):
                    set_step(code, grid, source, loop, share, leg.a)
            barrier.wait()
            _take_steps(code, grid, source, loop, share, leg, barrier)
            barrier.wait()
        with code.when(is_leader):
            _look_ahead(code, grid, source, leg.a, leg.restarts)
            _read(code, grid, loop, output, number, leg.stop)
            with code.when(leg.saves > 0.0):
                _save_state(code, grid, output, output.z.part(saved.get()[0]))
                saved.set([saved.get()[0] + 1])


@kernel
def advance_grid(
    grid: Grid, source: Source | None, loop: Loop, share: Share, legs: np.ndarray, output: Output
) -> None:
    """Every member of the team calls this; the first joins the segments, and factors."""
    _advance(grid, source, loop, share, legs, output)


@emitter
def _respond(code: Code, grid: Any, loop: Any, share: Any, a: Value) -> None:
    store_for_calls(code, grid, loop, share)
    with code.flushing():
        with code.when(a.test("!=", grid.factored_a[0])):
            set_step(code, grid, None, loop, share, a)
        solve_unit_state(code, grid, None, loop, share)


@kernel
def respond_grid(grid: Grid, loop: Loop, share: Share, a: float) -> None:
    """Solve with I − a𝒜 for `unit_loads.state`, as far as the separators and the moments."""
    _respond(grid, loop, share, a)
