"""The kernels of the lanes: whole runs under their own laws, and periods under given inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import cgutils

from ..codegen.compiler import kernel
from ..codegen.emit import LANES, Buffer, Code, Value, emitter
from ..codegen.subroutine import store_for_calls
from ..feedback.gains import tune
from ..feedback.law import SAMPLE_SLACK, read_input, write_inputs
from ..feedback.legs import CRANK_NICOLSON, DAMPED, THETAS, leg_at, solve_times, solves_in
from ..feedback.loop import Loop, loop_at
from ..feedback.signals import take_for_solve
from ..grid.source import Source, look_ahead
from .arrays import LaneLaws, LaneOutput, Lanes
from .step import FINAL, FREE, UNIT, factor, measure, set_loads, solve_lanes, take_terms

LOOP_BYTES = 4096  # which hold a `Loop`; the kernel that stores one checks that
_NEAR = 1e-6  # of a period: a solve that ends this near to a sample is left to the law


@emitter
def _store(code: Code, loop: Any, out: Buffer) -> None:
    assert code.context.get_abi_sizeof(loop.raw.type) <= LOOP_BYTES
    code.builder.store(loop.raw, code.builder.bitcast(out.data, loop.raw.type.as_pointer()))


@kernel
def store_loop(loop: Loop, out: np.ndarray) -> None:
    """Put it where the lanes can reach it. Its arrays must be kept alive."""
    _store(loop, out)


class _Run:
    """Writes the code for one block, whose cases take the same steps."""

    def __init__(self, code: Code, lanes: Any, source: Any, laws: Any) -> None:
        self.code = code
        self.lanes = lanes
        self.source = source
        self.laws = laws
        self.block = self.no = code.integer(0)
        self.yes = code.integer(1)

    @contextmanager
    def each_case(self) -> Iterator[tuple[Value, Any]]:
        code = self.code
        with code.loop(0, self.laws.loops.shape[0]) as case:
            pointer = code.builder.inttoptr(self.laws.loops[case].raw, cgutils.voidptr_t)
            loop = loop_at(code, Value(code, pointer))
            loop.stored_at = pointer
            yield case, loop

    def _solve(self, purpose: int) -> None:
        solve_lanes(self.code, self.lanes, self.source, self.block, self.code.integer(purpose))

    def _give_readings(self, case: Value, out: Buffer) -> None:
        out.fill(lambda i: self.lanes.readings[i * LANES + case])

    def look_ahead(self, leg: Any) -> None:
        lanes = self.lanes
        if self.source is not None:
            state, ahead = lanes.state.part(0), lanes.ahead.part(0)
            look_ahead(self.code, self.source, lanes.states, state, ahead, leg.a, leg.restarts)

    def set_step(self, a: Value) -> None:
        code = self.code
        lanes = self.lanes
        inputs = lanes.inputs.shape[0]
        lanes.factored_a[0] = a
        factor(code, lanes, self.block)
        with code.loop(0, inputs) as j:
            with code.loop(0, inputs) as k:
                lanes.inputs.set_vector(k, k.test("==", j).real())
            set_loads(code, lanes, self.block, self.no, self.yes)
            self._solve(UNIT)
            measure(code, lanes, self.block, self.no)
            with self.each_case() as (case, loop), code.loop(0, lanes.readings.shape[0]) as i:
                loop.gains.response[i * inputs + j] = lanes.readings[i * LANES + case]
        with self.each_case() as (case, loop):
            tune(code, loop, a)
            self.laws.calm_until[case] = code.constant(-1.0)

    def _find_due(self, leg: Any, kinds: Buffer, number: Value) -> tuple[Value, Value]:
        """Set the times and the θ of each case. Returns how many are due, and how many are stale.

        Where others are damped, a Crank–Nicolson step takes the first solve, and sits out the next.
        """
        code = self.code
        laws = self.laws
        size = leg.a / laws.half_step
        start, stop, theta = solve_times(leg, size, number)
        step_end = solve_times(leg, size, number + 1)[1]
        whole = (number % 2 > 0).choose(0.0, THETAS[CRANK_NICOLSON][0])
        counts = code.registers([self.no, self.no])
        with code.loop(0, laws.loops.shape[0]) as case:
            differs = leg.kind.test("==", DAMPED) & kinds[case].test("==", CRANK_NICOLSON)
            own_stop = differs.choose(step_end, stop)
            self.lanes.thetas[case] = own_theta = differs.choose(whole, theta)
            is_calm = own_stop < laws.calm_until[case]
            is_due = (own_theta > 0.0) & own_stop.test(">=", laws.calm_until[case])
            laws.times.part(0)[case] = is_due.choose(start, -1.0)
            laws.times.part(1)[case] = own_stop
            laws.is_stale[case] = ((own_theta > 0.0) & is_calm).choose(1.0, laws.is_stale[case])
            due, stale = counts.get()
            counts.set(
                [due + is_due.real().whole(), stale + (is_due.real() * laws.is_stale[case]).whole()]
            )
        due, stale = counts.get()
        return due, stale

    def _hold_inputs(self) -> None:
        """After a solve: laws with a period give the inputs that stand until their next event."""
        code = self.code
        laws = self.laws
        starts, stops = laws.times.part(0), laws.times.part(1)
        held = code.registers([self.no])
        with self.each_case() as (case, loop):
            period = laws.periods[case]
            with code.when((starts[case] > -1.0) & (period > 0.0)):
                read_input(code, loop, stops[case], code.integer(-1))
                self._take_inputs(case, loop)
                events = []
                for offset in (code.constant(0.0), laws.delays[case]):
                    count = code.most((stops[case] - offset) / period + (1 + SAMPLE_SLACK), 0.0)
                    events.append(count.whole().real() * period + offset)
                laws.calm_until[case] = code.least(*events) - _NEAR * period
                held.set([self.yes])
        with code.when(held.get()[0] > 0):
            set_loads(code, self.lanes, self.block, self.yes, self.yes)

    def _take_inputs(self, case: Value, loop: Any) -> None:
        with self.code.loop(0, loop.inputs.shape[0]) as j:
            self.lanes.inputs[j * LANES + case] = loop.inputs[j]

    def _decide(self, stale: Value) -> None:
        """Call the laws that are due, and load the inputs that they give."""
        code = self.code
        lanes = self.lanes
        laws = self.laws
        starts, stops = laws.times.part(0), laws.times.part(1)
        with code.when(stale > 0):
            measure(code, lanes, self.block, self.yes)
        with self.each_case() as (case, loop), code.when(starts[case] > -1.0):
            with code.when(laws.is_stale[case] > 0.0):
                self._give_readings(case, loop.measured)
                laws.is_stale[case] = code.constant(0.0)
            signals = loop.signals
            with code.when(signals.ends.shape[0] > 0):
                take_for_solve(code, signals, starts[case], loop.gains.size[0], lanes.thetas[case])
                with code.loop(0, signals.ends.shape[0]) as k:
                    lanes.end_values[k * LANES + case] = signals.values[signals.ends[k]]
        with code.when(lanes.readings.shape[0] > 0):
            set_loads(code, lanes, self.block, self.yes, self.no)
            self._solve(FREE)
            measure(code, lanes, self.block, self.no)
        with self.each_case() as (case, loop), code.when(starts[case] > -1.0):
            self._give_readings(case, loop.free)
            times = starts[case].raw, stops[case].raw, lanes.thetas[case].raw
            code.call_at(loop.address, loop.stored_at, *times)
            self._take_inputs(case, loop)
        set_loads(code, lanes, self.block, self.yes, self.yes)

    def take(self, leg: Any, kinds: Buffer) -> None:
        code = self.code
        half_step = self.laws.half_step
        with code.loop(0, solves_in(leg)) as number:
            middle = solve_times(leg, leg.a / half_step, number)[0] * half_step + leg.a
            time = code.least(code.most(middle, leg.low), leg.high)
            take_terms(code, self.lanes, self.source, self.block, time)
            due, stale = self._find_due(leg, kinds, number)
            with code.when(due > 0):
                self._decide(stale)
            self._solve(FINAL)
            with code.when(due > 0):
                self._hold_inputs()

    def read(self, output: Any, number: Value, half_step: Value) -> None:
        code = self.code
        lanes = self.lanes
        m = lanes.states
        nodes = lanes.rows.shape[0]
        with code.loop(0, m) as c:
            largest = code.registers([code.spread(code.constant(np.finfo(float).tiny))])
            with code.loop(0, nodes) as node:
                largest.set([code.most(abs(lanes.state.vector(node * m + c)), largest.get()[0])])
            scale = code.constant(1.0) / code.least(largest.get()[0], 2.0**1000)
            total = code.registers([code.zero])
            with code.loop(0, nodes) as node:
                value = lanes.state.vector(node * m + c) * scale
                total.set([value * output.square_weights[node] * value + total.get()[0]])
            output.norm.set_vector(number * m + c, code.root(total.get()[0]) / scale)
        with code.when(output.y.shape[2] > 0):
            measure(code, lanes, self.block, self.yes)
        with self.each_case() as (case, loop):
            write_inputs(code, loop, half_step, output.u.part(case).part(number))
            output.controller_state.part(case).part(number).fill(loop.state.__getitem__)
            self._give_readings(case, output.y.part(case).part(number))

    def save(self, output: Any, frame: Value) -> None:
        m = self.lanes.states
        points = output.left.shape[0]
        with self.code.loop(0, m) as c, self.code.loop(0, points) as i:
            before, after = (self.lanes.state.vector((output.left[i] + k) * m + c) for k in (0, 1))
            value = before * (1.0 - output.share[i]) + after * output.share[i]
            output.z.set_vector((frame * m + c) * points + i, value)


@emitter
def _advance(
    code: Code, lanes: Any, source: Any, laws: Any, legs: Buffer, kinds: Buffer, output: Any
) -> None:
    store_for_calls(code, lanes, source)
    run = _Run(code, lanes, source, laws)
    saved = code.registers([code.integer(0)])
    with code.flushing(), code.loop(0, legs.shape[0]) as number:
        leg = leg_at(legs, number)
        with code.when(leg.steps > 0.0):
            run.look_ahead(leg)
            with code.when(leg.a.test("!=", lanes.factored_a[0])):
                run.set_step(leg.a)
            run.take(leg, kinds.part(number))
        run.look_ahead(leg)
        run.read(output, number, leg.stop)
        with code.when(leg.saves > 0.0):
            run.save(output, saved.get()[0])
            saved.set([saved.get()[0] + 1])


@kernel
def advance_lanes(
    lanes: Lanes,
    source: Source | None,
    laws: LaneLaws,
    legs: np.ndarray,
    kinds: np.ndarray,
    output: LaneOutput,
) -> None:
    """Take one block along these legs. `kinds[leg, case]` are the cases' own kinds of step."""
    _advance(lanes, source, laws, legs, kinds, output)


@emitter
def _step_blocks(
    code: Code, lanes: Any, source: Any, a: Value, thetas: Buffer, inputs: Buffer, out: Buffer
) -> None:
    store_for_calls(code, lanes, source)
    yes = code.integer(1)
    is_new = a.test("!=", lanes.factored_a[0])
    lanes.factored_a[0] = a
    copies = inputs.shape[1]
    p = inputs.shape[2]
    q = lanes.readings.shape[0]
    with code.flushing(), code.loop(0, lanes.state.shape[0]) as block:
        first = block * LANES
        count = (copies - first < LANES).choose(copies - first, code.integer(LANES))
        with code.when(is_new):
            factor(code, lanes, block)
        with code.loop(0, thetas.shape[0]) as number:
            with code.when(number < inputs.shape[0]):
                with code.loop(0, p) as j, code.loop(0, count) as lane:
                    lanes.inputs[j * LANES + lane] = inputs.part(number)[(first + lane) * p + j]
                set_loads(code, lanes, block, yes, yes)
            lanes.thetas.set_vector(0, thetas[number])
            take_terms(code, lanes, source, block, code.constant(0.0))
            solve_lanes(code, lanes, source, block, code.integer(FINAL))
        measure(code, lanes, block, yes)
        with code.loop(0, q) as i, code.loop(0, count) as lane:
            out[(first + lane) * q + i] = lanes.readings[i * LANES + lane]


@kernel
def step_blocks(
    lanes: Lanes,
    source: Source | None,
    a: float,
    thetas: np.ndarray,
    inputs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take these solves under `inputs[solve, copy]`, the last of which is held. Then read."""
    _step_blocks(lanes, source, a, thetas, inputs, out)
