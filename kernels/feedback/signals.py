"""Inputs, setpoints and end values that are formulas in t."""

from typing import Any

from ..codegen import DOUBLE, INDEX, Buffer, Code, Value

# A time is moved by this share, so that at a jump the side that counts is the one that is taken.
BEFORE = -1e-12
AFTER = 1e-12


def take_signals(code: Code, signals: Any, half_step: Value, side: float) -> None:
    """Fill `signals.values`."""
    with code.when(signals.address.test("!=", 0)):
        time = (half_step + (half_step + 1e-3) * side) * signals.half_step
        values = signals.values.data
        arguments = values, values, signals.numbers.data, INDEX(1), time.raw, DOUBLE(1)
        code.call_at(signals.address, *arguments)


def take_for_solve(code: Code, signals: Any, start: Value, size: Value, theta: Value) -> None:
    """Fill `signals.values` for a solve with this θ, taken `size` half steps after `start`.

    With its midpoint value, a Crank–Nicolson step follows a signal that is off by O(dt²), and the
    shortest waves ring whenever dt changes. With the mean of its two ends they do not.
    """
    takes_mean = theta.test("==", 2.0) & (signals.earlier.shape[0] > 0)
    with code.when(takes_mean):
        take_signals(code, signals, start, AFTER)
        signals.earlier.fill(signals.values.__getitem__)
    take_signals(code, signals, start + size * takes_mean.choose(2.0, 1.0), BEFORE)
    with code.when(takes_mean):
        signals.values.fill(lambda i: (signals.values[i] + signals.earlier[i]) * 0.5)


def add_signals(signals: Any, places: Buffer, sign: float, out: Buffer) -> None:
    with out.code.loop(0, places.shape[0]) as i:
        out[i] += signals.values[places[i]] * sign
