"""The controller's part of a step, for both solvers.

A solve finds y from (I − a𝒜)y = state, sets state ← state + θ(y − state), and covers a time θa.
Time is counted in half steps, of the regular length. The solver supplies Z(y) for zero input; Z(y)
is affine in u, so u follows implicitly.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..codegen.compiler import c_function, kernel
from ..codegen.dense import add_product
from ..codegen.emit import DOUBLE, INDEX, Buffer, Code, Value, emitter
from .loop import (
    IMPLICIT,
    LAW_SIGNATURE,
    MIX,
    NOISE_START,
    RESPOND,
    SATURATE,
    Loop,
    loop_at,
    pointer_to,
)
from .signals import AFTER, add_signals, take_for_solve, take_signals

# A time this near to a sample or a half step has reached it, but for round-off.
SAMPLE_SLACK = 1e-9
_HALF_STEP_SLACK = 1e-6


class _Law:
    """Writes the code. Unless it `is_timed`, that leaves out sampling and delay."""

    def __init__(self, code: Code, loop: Any, pointer: Value, is_timed: bool) -> None:
        self.code = code
        self.loop = loop
        self.pointer = pointer
        self.is_timed = is_timed
        self.gains = loop.gains
        self.channel = loop.channel
        self.signals = loop.signals

    def _by_maps_or(self, task: int, dense: Callable[[], None], after: Callable[[], None]) -> None:
        with self.code.either(self.gains.maps.test("!=", 0)) as (then, otherwise):
            with then:
                self.code.call_at(self.gains.maps, INDEX(task))
                after()
            with otherwise:
                dense()

    def _product(self, out: Buffer, *pairs: tuple[Buffer, Buffer]) -> None:
        out.fill(lambda _: self.code.constant(0.0))
        for matrix, vector in pairs:
            add_product(out, matrix, vector)

    def _clip(self, j: Value, value: Value) -> Value:
        low, high = (self.channel.limits.part(side)[j] for side in range(2))
        return (value > high).choose(high, (value < low).choose(low, value))

    def _command(self, task: int, reading: Buffer, state: Buffer, out: Buffer) -> None:
        code = self.code
        loop = self.loop
        gains = self.gains
        with code.loop(0, loop.sums.shape[0]) as j:
            total = code.registers([code.constant(0.0)])
            row = gains.rows.part(j)
            with code.loop(0, row.shape[0]) as c:
                total.set([row[c] * reading[gains.offsets[j] + c] + total.get()[0]])
            loop.sums[j] = total.get()[0]
        add_product(loop.sums, gains.from_state, state)
        mix = gains.mixing if task == MIX else gains.implicit
        self._by_maps_or(
            task,
            lambda: self._product(out, (mix, loop.sums)),
            lambda: out.fill(loop.mapped.__getitem__),
        )

    def _read(self, z: Buffer, sample: Value, out: Buffer) -> None:
        noise = self.channel.noise
        out.fill(z.__getitem__)
        with self.code.when(noise.shape[0] > 0):
            row = noise.part(sample - self.channel.flags[NOISE_START])
            out.fill(lambda i: out[i] + row[i])

    def _less_setpoint(self, reading: Buffer) -> None:
        add_signals(self.signals, self.signals.readings, -1.0, reading)

    def _plus_input(self, command: Buffer) -> None:
        add_signals(self.signals, self.signals.inputs, 1.0, command)

    def _delayed_signals(self, half_step: Value) -> None:
        """Set `signals.added`. They bypass the ring, which would blur their jumps."""
        code = self.code
        signals = self.signals
        reading, state = (
            Buffer(code, signals.work.part(k).data, self.loop.free.shape) for k in (0, 1)
        )
        take_signals(code, signals, half_step, AFTER)
        reading.fill(lambda _: code.constant(0.0))
        self._less_setpoint(reading)
        self._command(MIX, reading, state, signals.added)
        self._plus_input(signals.added)

    def _respond(self, out: Buffer) -> None:
        """Z(y) for `loop.inputs`."""
        code = self.code
        loop = self.loop
        spread = self.gains.spread
        self._by_maps_or(
            RESPOND,
            lambda: self._product(loop.moved, (self.gains.response, loop.inputs)),
            lambda: None,
        )
        with code.loop(0, spread.shape[0]) as i, code.loop(0, spread.shape[1]) as c:
            at = i * spread.shape[1] + c
            out[at] = spread[at] * loop.moved[i] + loop.free[at]

    def _known_input(self, applied: Buffer, hidden_row: Any) -> Buffer:
        """Without what the law is not to know of."""
        known = self.loop.mapped
        known.fill(applied.__getitem__)
        with self.code.when(self.channel.hidden.shape[0] > 0):
            hidden = self.channel.hidden.part(hidden_row)
            known.fill(lambda j: known[j] - hidden[j])
        return known

    def _hide_signals(self, row: Any) -> None:
        with self.code.when(self.channel.hidden.shape[0] > 0):
            hidden = self.channel.hidden.part(row)
            hidden.fill(lambda _: self.code.constant(0.0))
            self._plus_input(hidden)

    def _state_change(self, reading: Buffer, out: Buffer) -> None:
        """ξ(y) − ξ for `loop.inputs`. As a change, its round-off does not grow as dt shrinks."""
        gains = self.gains
        loop = self.loop
        out.fill(lambda _: self.code.constant(0.0))
        with self.code.when(out.shape[0] > gains.update.shape[0]):
            add_product(out, gains.state_drift, loop.state)
            add_product(out, gains.state_reading, reading)
            add_product(out, gains.state_input, self._known_input(loop.inputs, 0))

    def _take_pending(self, state: Buffer, slot: Value) -> None:
        """Move a discrete law on to this sample, unless it is there already."""
        pending = self.channel.pending
        n = self.gains.update.shape[0]
        with self.code.when((n > 0) & (slot.real() > pending[n])):
            self.loop.state.fill(pending.__getitem__)
            state.fill(pending.__getitem__)
            pending[n] = slot.real()

    def _set_pending(self, known: Buffer) -> None:
        code = self.code
        update = self.gains.update
        with code.loop(0, update.shape[0]) as i:
            row = update.part(i)
            total = code.registers([code.constant(0.0)])
            start = code.integer(0)
            for vector in (self.loop.state, self.channel.held, known):
                with code.loop(0, vector.shape[0]) as j:
                    total.set([row[start + j] * vector[j] + total.get()[0]])
                start = start + vector.shape[0]
            self.channel.pending[i] = total.get()[0]

    def _past_input(self, start: Value, stop: Value) -> None:
        """The mean input applied between two half steps, which may be equal, from past commands."""
        code = self.code
        channel = self.channel
        out = self.loop.inputs
        ring = channel.commands
        period = channel.period
        is_held = channel.period > 0.0
        first = code.most(start - channel.delay, 0.0)
        last = stop - channel.delay
        out.fill(lambda _: code.constant(0.0))
        hidden = channel.hidden
        with code.when(hidden.shape[0] > 0):
            hidden.part(0).fill(lambda _: code.constant(0.0))
        with code.when((last > 0.0) | (last.test("==", 0.0) & stop.test("==", start))):
            share = (stop > start).choose((last - first) / (stop - start), 1.0)
            # Held commands, of which at most two act in one solve; or else commands at half steps,
            # joined by straight lines.
            middle = (first + last) / 2.0
            k = is_held.choose(first / period + SAMPLE_SLACK, middle).whole()
            held = (last > first).choose((last - (k + 1).real() * period) / (last - first), 0.0)
            later = is_held.choose(held, middle - k.real())
            with code.when(period.test("==", 0.0) & self.signals.address.test("!=", 0)):
                self._delayed_signals(middle)
                self._hide_signals(0)
            with code.when(hidden.shape[0] > 0):
                first_row, next_row = (
                    hidden.part(is_held.choose(1 + n % ring.shape[0], code.integer(0)))
                    for n in (k, k + 1)
                )
                hidden.part(0).fill(
                    lambda j: share * (first_row[j] + later * (next_row[j] - first_row[j]))
                )
            added = self.signals.added
            now = ring.part(k % ring.shape[0])
            then = ring.part((k + 1) % ring.shape[0])
            out.fill(
                lambda j: (
                    share
                    * self._clip(
                        j,
                        (later > 0.0).choose(now[j] + later * (then[j] - now[j]), now[j])
                        + added[j],
                    )
                )
            )

    def _record(self, z: Buffer, state: Buffer, slot: Value, sample: Value) -> None:
        """Take a reading of `z`, and put the command that it gives in the ring."""
        channel = self.channel
        command = channel.commands.part(slot % channel.commands.shape[0])
        self._read(z, sample, channel.held)
        with self.code.when(channel.period > 0.0):
            take_signals(self.code, self.signals, slot.real() * channel.period, AFTER)
            self._less_setpoint(channel.held)
        self._take_pending(state, slot)
        self._command(MIX, channel.held, state, command)
        with self.code.when(channel.period > 0.0):
            self._plus_input(command)
            command.fill(lambda j: self._clip(j, command[j]))
            self._hide_signals(row := 1 + slot % channel.commands.shape[0])
            with self.code.when(self.gains.update.shape[0] > 0):
                self._set_pending(self._known_input(command, row))

    def _record_within(self, reading: Buffer, lead: Value, slot: Value, sample: Value) -> None:
        """`_record` at `lead` half steps into a solve, whose inputs are `loop.inputs`."""
        loop = self.loop
        share = lead / self.gains.size[0]
        z = loop.z_work.part(2)
        state = loop.state_work.part(1)
        self._respond(z)
        self._state_change(reading, state)
        z.fill(lambda i: loop.measured[i] + share * (z[i] - loop.measured[i]))
        state.fill(lambda i: loop.state[i] + share * state[i])
        self._record(z, state, slot, sample)

    def _sample(self, start: Value, stop: Value, reading: Buffer) -> None:
        """Take any sample that falls in this solve; `reading` is the mean of those held."""
        channel = self.channel
        k = (start / channel.period + SAMPLE_SLACK).whole() + 1
        reading.fill(channel.held.__getitem__)
        with self.code.when((stop / channel.period + SAMPLE_SLACK).whole() > k - 1):
            time = self.code.least(k.real() * channel.period, stop)
            self._past_input(start, time)
            self._record_within(reading, time - start, k, k)
            share = (stop - time) / (stop - start)
            reading.fill(lambda i: reading[i] + share * (channel.held[i] - reading[i]))

    def _solve_inputs(self, step: Value, reading: Buffer, state: Buffer) -> None:
        code = self.code
        loop = self.loop
        loop.inputs.fill(lambda _: code.constant(0.0))
        with code.either(self.signals.inputs.shape[0] > 0) as (then, otherwise):
            with then:  # the law then answers for the rest of the input
                self._plus_input(loop.inputs)
                self.signals.added.fill(loop.inputs.__getitem__)
                self._hide_signals(0)
                self._respond(reading)
            with otherwise:
                reading.fill(loop.free.__getitem__)
        self._read(reading, step, reading)
        self._less_setpoint(reading)
        self._state_change(reading, state)
        state.fill(lambda i: state[i] + loop.state[i])
        self._command(IMPLICIT, reading, state, loop.inputs)
        self._plus_input(loop.inputs)
        largest = code.registers([code.constant(0.0)])
        with code.loop(0, loop.inputs.shape[0]) as j:
            excess = abs(loop.inputs[j] - self._clip(j, loop.inputs[j]))
            largest.set([code.most(excess, largest.get()[0])])
        with code.when(largest.get()[0] > 0.0):
            self._by_maps_or(
                SATURATE,
                lambda: code.call_at(self.channel.saturator, self.pointer.raw),
                lambda: None,
            )

    def decide(self, start: Value, stop: Value, theta: Value) -> None:
        """From `loop.free`, find `loop.inputs`, and move Z and ξ to the end of the solve."""
        code = self.code
        loop = self.loop
        channel = self.channel
        z = loop.z_work.part(0)
        reading = loop.z_work.part(1)
        state = loop.state_work.part(0)
        step = (start / 2.0 + _HALF_STEP_SLACK).whole()
        if self.is_timed:
            with code.when(channel.period > 0.0):
                self._sample(start, stop, reading)
            self._past_input(start, stop)
        take_for_solve(code, self.signals, start, self.gains.size[0], theta)
        if not self.is_timed:
            self._solve_inputs(step, reading, state)
        self._respond(z)
        with code.when(channel.period.test("==", 0.0)):
            self._read(z, step, reading)
            self._less_setpoint(reading)
            if self.is_timed:
                first, last = ((time + _HALF_STEP_SLACK).whole() + 1 for time in (start, stop))
                with code.loop(first, last) as half_step:
                    self._record_within(reading, half_step.real() - start, half_step, step)
        self._state_change(reading, state)
        loop.measured.fill(lambda i: loop.measured[i] + theta * (z[i] - loop.measured[i]))
        loop.state.fill(lambda i: loop.state[i] + theta * state[i])

    def input_now(self, half_step: Value, slot: Value) -> None:
        loop = self.loop
        step = (half_step / 2.0 + _HALF_STEP_SLACK).whole()
        if self.is_timed:
            with self.code.when(slot > -1):
                sample = slot // (1 + self.channel.period.test("==", 0.0).real().whole())
                self._record(loop.measured, loop.state, slot, sample)
            self._past_input(half_step, half_step)
        else:
            self._read(loop.measured, step, reading := loop.z_work.part(0))
            take_signals(self.code, self.signals, half_step, AFTER)
            self._less_setpoint(reading)
            self._command(MIX, reading, loop.state, loop.inputs)
            self._plus_input(loop.inputs)
            loop.inputs.fill(lambda j: self._clip(j, loop.inputs[j]))


@emitter
def _write_law(
    code: Code, kind: str, pointer: Value, start: Value, stop: Value, theta: Value
) -> None:
    law = _Law(code, loop_at(code, pointer), pointer, kind == "timed")
    with code.either(theta > 0.0) as (then, otherwise):
        with then:
            law.decide(start, stop, theta)
        with otherwise:
            law.input_now(start, stop.whole())


@cache  # which also keeps the code alive
def compiled_law(is_timed: bool) -> Any:
    """Its address goes in the `Loop`."""
    kind = "timed" if is_timed else "prompt"

    def law(pointer: Any, start: float, stop: float, theta: float) -> None:
        _write_law(kind, pointer, start, stop, theta)

    return c_function(law, LAW_SIGNATURE, kind)


def read_input(code: Code, loop: Any, half_step: Value, slot: Value) -> None:
    """`input_now`, within a kernel."""
    code.call_at(loop.address, pointer_to(code, loop), half_step.raw, slot.real().raw, DOUBLE(0))


def write_inputs(code: Code, loop: Any, half_step: Value, out: Buffer) -> None:
    """Those applied from `half_step` on. A row that is twice as long gets those before it first."""
    count = loop.inputs.shape[0]
    earlier = code.most(half_step * (1 - 4 * AFTER) - loop.channel.period * (4 * SAMPLE_SLACK), 0.0)
    with code.loop((out.shape[0] < 2 * count).real().whole(), 2) as is_after:
        read_input(code, loop, (is_after > 0).choose(half_step, earlier), code.integer(-1))
        with code.loop(0, count) as j:
            out[is_after * (out.shape[0] - count) + j] = loop.inputs[j]


_input_now = emitter(read_input)
_inputs_around = emitter(write_inputs)


@kernel
def inputs_around(loop: Loop, half_step: float, out: np.ndarray) -> None:
    """`write_inputs`, from Python."""
    _inputs_around(loop, half_step, out)


@kernel
def input_now(loop: Loop, half_step: float, slot: int) -> None:
    """Set `loop.inputs` to the input applied from `half_step` on.

    Unless `slot` is −1, a sampled or delayed loop first takes the reading of that number.
    """
    _input_now(loop, half_step, slot)
