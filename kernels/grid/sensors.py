"""The inner loops that read sensors on a tiled grid."""

from typing import Any

from ..codegen import LANES, Buffer, Code, Value, dot


def separators_of(grid: Any, tile: Value, side: int) -> list[Value]:
    """Each state at the left (0) or the right (1) separators of a tile's segments."""
    start = tile * LANES + side
    stride = grid.separators.shape[1]
    return [grid.separators.lanes(start + c * stride) for c in range(grid.states)]


def sum_sensors(code: Code, grid: Any, tile: Value, solution: Buffer) -> None:
    """What the sensors read of one tile's solution with zero separators."""
    sensors = grid.sensors
    m = grid.states
    with code.loop(sensors.starts[tile], sensors.starts[tile + 1]) as slot:
        number, state, first, end = (sensors.spans.part(slot)[k] for k in range(4))
        shape = sensors.shapes.part(number)
        half = (end - first) // 2
        sums = code.registers([code.zero] * 2)

        def term(i: Value) -> Value:
            return shape.vector(i) * solution.vector(i * m + state)

        with code.loop(first, first + half) as i:  # two chains hide each other's latency
            sums.set([term(at) + s for at, s in zip((i, i + half), sums.get(), strict=True)])
        last = term(end - 1) * ((end - first) % 2).real()
        sensors.sums.set_vector(slot, sum(sums.get(), last))


def read_sensors(code: Code, grid: Any, out: Buffer) -> None:
    """The readings, once the separators are solved for."""
    sensors = grid.sensors
    m = grid.states
    with code.when(sensors.sums.shape[0] > 0), code.loop(0, grid.tiles) as tile:
        ends = separators_of(grid, tile, 0) + separators_of(grid, tile, 1)
        with code.loop(sensors.starts[tile], sensors.starts[tile + 1]) as slot:
            spikes = [sensors.spikes.vector(slot * 2 * m + k) for k in range(2 * m)]
            sensors.sums.set_vector(slot, dot(spikes, ends, sensors.sums.vector(slot)))
    with code.loop(0, sensors.separator_starts.shape[0] - 1) as j:
        total = code.registers([code.constant(0.0)])
        for starts, term in (
            (
                sensors.separator_starts,
                lambda k: (
                    sensors.separator_weights[k] * grid.separators[sensors.separator_places[k]]
                ),
            ),
            (sensors.sum_starts, lambda k: sensors.sums[sensors.sum_places[k]]),
        ):
            with code.loop(starts[j], starts[j + 1], tuned=True) as k:
                (value := term(k) + total.get()[0]).raw.flags.append("reassoc")
                total.set([value])
        out[j] = total.get()[0]
