"""Where the actuators and the sensors are, for marking them in pictures."""

from ..design.model import Shapes
from ..run.record import Record
from .data import symbol

COLOURS = ("#1b9e4b", "#0b5227")  # in turn, so that neighbours can be told apart


SENSOR_COLOUR = "#d97a00"


def actuator_spans(result: Record) -> list[tuple[float, float]]:
    """Where the inputs act. A boundary input is a span of no length; many spans are merged."""
    if (
        result.controller is None
        or not result.controller._law.inputs
        or not (result.controller.modes or result.controller.method == "given")
    ):
        return []
    length = result.plant.length
    spans = sorted(set(result.controller._system.actuators.spans(length)))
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
    state = symbol("z", result.plant.actuated)
    count = result.controller._law.inputs
    if result.controller.actuation == "boundary":
        return f"boundary input, on {state}"
    return f"{count:,} actuator{'' if count == 1 else 's'}, on {state}"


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
