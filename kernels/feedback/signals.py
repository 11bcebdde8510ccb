"""Inputs, setpoints and end values that are formulas in t."""

from typing import Any

from ..codegen import DOUBLE, INDEX, Buffer, Code, Value

# A time is moved by this share, so that at a jump the side that counts is the one that is taken.
BEFORE, AFTER = -1e-12, 1e-12


def take_signals(code: Code, signals: Any, tick: Value, side: float) -> None:
    """Fill `signals.values`."""
    with code.when(signals.address.test("!=", 0)):
        time, values = (tick + (tick + 1e-3) * side) * signals.tick, signals.values.data
        arguments = values, values, signals.numbers.data, INDEX(1), time.raw, DOUBLE(1)
        code.call_at(signals.address, *arguments)


def add_signals(signals: Any, places: Buffer, sign: float, out: Buffer) -> None:
    with out.code.loop(0, places.shape[0]) as i:
        out[i] += signals.values[places[i]] * sign
