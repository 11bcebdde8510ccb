"""The inner loops that read sensors on a tiled grid."""

from typing import Any

from ..codegen import Buffer, Code, Value


def sum_gauges(code: Code, grid: Any, tile: Value, solution: Buffer) -> None:
    gauges, m = grid.gauges, grid.states
    with code.when(gauges.sums.shape[0] > 0), code.loop(0, m) as c:
        starts = gauges.starts.part(c)
        with code.loop(starts[tile], starts[tile + 1]) as slot:
            span, sums = gauges.spans.part(slot), code.registers([code.zero])
            shape = gauges.shapes.part(span[0])
            with code.loop(span[1], span[2]) as i:
                sums.set([shape.vector(i) * solution.vector(i * m + c) + sums.get()[0]])
            gauges.sums.set_vector(slot, sums.get()[0])


def read_gauges(code: Code, grid: Any, out: Buffer) -> None:
    gauges = grid.gauges
    with code.loop(0, gauges.joint_starts.shape[0] - 1) as j:
        total = code.registers([code.constant(0.0)])
        with code.loop(gauges.joint_starts[j], gauges.joint_starts[j + 1]) as k:
            total.set(
                [gauges.joint_weights[k] * grid.joints[gauges.joint_places[k]] + total.get()[0]]
            )
        out[j] = total.get()[0]
    with code.loop(0, gauges.sensors.shape[0]) as k:
        out[gauges.sensors[k]] += gauges.sums[gauges.places[k]]
