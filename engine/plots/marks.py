"""Where the actuators and the sensors are, for marking them in pictures."""

import numpy as np

from ..design.model import Scattered, Shapes
from ..run.record import Record
from .labels import state_symbol

COLOURS = ("#1b9e4b", "#0b5227")  # in turn, so that neighbours can be told apart


SENSOR_COLOUR = "#d97a00"


def actuator_spans(result: Record, state: int | None = None) -> list[tuple[float, float]]:
    """Where the inputs act. A boundary input is a span of no length; many spans are merged.

    With a `state`, they are only those on it.
    """
    if (
        result.controller is None
        or not result.controller._law.inputs
        or not (result.controller.modes or result.controller.method == "given")
    ):
        return []
    length = result.plant.length
    system = result.controller._system
    actuators = system.actuators
    if state is not None and (others := system.input_states != state).any():
        kept = [shape for shape, other in zip(actuators.shapes, others, strict=False) if not other]
        actuators = Scattered(tuple(kept), (), ())
    spans = sorted(set(actuators.spans(length)))
    if len(spans) <= 40:
        return spans
    merged = spans[:1]
    for start, stop in spans[1:]:
        if start <= merged[-1][1] + length / 500:  # a narrower gap would not show
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return merged


def actuator_caption(result: Record) -> str:
    assert result.controller is not None
    driven = np.unique(result.controller._system.input_states).tolist()
    states = ", ".join(state_symbol(result.plant, c) for c in driven)
    count = result.controller._law.inputs
    if result.controller.actuation == "boundary":
        return f"{'boundary input' if count == 1 else f'{count} boundary inputs'}, on {states}"
    return f"{count:,} actuator{'' if count == 1 else 's'}, on {states}"


def sensor_spans(result: Record, state: int) -> list[tuple[float, float]]:
    """Where this state is read. A point is a span of no length."""
    sensors = result.controller and result.controller._system.sensors
    read = zip(sensors.states, sensors.shapes, strict=True) if sensors else ()
    return [
        (shape, shape)
        if isinstance(shape, float)
        else Shapes((shape,), ()).spans(result.plant.length)[0]
        for own, shape in read
        if own == state
    ]


def sensor_caption(count: int) -> str:
    return f"{count:,} sensor{'' if count == 1 else 's'}"
