"""The inner loops that read sensors on a tiled grid."""

from typing import Any

from ..codegen import LANES, Buffer, Code, Value, dot


def joints_of(grid: Any, tile: Value, side: int) -> list[Value]:
    """Each state at the left (0) or the right (1) joints of a tile's segments."""
    start, stride = tile * LANES + side, grid.joints.shape[1]
    return [grid.joints.lanes(start + c * stride) for c in range(grid.states)]


def sum_gauges(code: Code, grid: Any, tile: Value, solution: Buffer) -> None:
    """What the sensors read of one tile's solution with zero joints."""
    gauges, m = grid.gauges, grid.states
    with code.loop(gauges.starts[tile], gauges.starts[tile + 1]) as slot:
        number, state, first, end = (gauges.spans.part(slot)[k] for k in range(4))
        shape, half = gauges.shapes.part(number), (end - first) // 2
        sums = code.registers([code.zero] * 2)

        def term(i: Value) -> Value:
            return shape.vector(i) * solution.vector(i * m + state)

        with code.loop(first, first + half) as i:  # two chains hide each other's latency
            sums.set([term(at) + s for at, s in zip((i, i + half), sums.get(), strict=True)])
        last = term(end - 1) * ((end - first) % 2).real()
        gauges.sums.set_vector(slot, sum(sums.get(), last))


def read_gauges(code: Code, grid: Any, out: Buffer) -> None:
    """The readings, once the joints are solved for."""
    gauges, m = grid.gauges, grid.states
    with code.when(gauges.sums.shape[0] > 0), code.loop(0, grid.tiles) as tile:
        ends = joints_of(grid, tile, 0) + joints_of(grid, tile, 1)
        with code.loop(gauges.starts[tile], gauges.starts[tile + 1]) as slot:
            spikes = [gauges.spikes.vector(slot * 2 * m + k) for k in range(2 * m)]
            gauges.sums.set_vector(slot, dot(spikes, ends, gauges.sums.vector(slot)))
    with code.loop(0, gauges.joint_starts.shape[0] - 1) as j:
        total = code.registers([code.constant(0.0)])
        for starts, term in (
            (
                gauges.joint_starts,
                lambda k: gauges.joint_weights[k] * grid.joints[gauges.joint_places[k]],
            ),
            (gauges.sum_starts, lambda k: gauges.sums[gauges.sum_places[k]]),
        ):
            with code.loop(starts[j], starts[j + 1], tuned=True) as k:
                (value := term(k) + total.get()[0]).raw.flags.append("reassoc")
                total.set([value])
        out[j] = total.get()[0]
