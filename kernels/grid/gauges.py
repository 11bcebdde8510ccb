"""The inner loops that read sensors on a tiled grid."""

from typing import Any

from ..codegen import Buffer, Code, Value


def sum_gauges(code: Code, grid: Any, tile: Value, solution: Buffer) -> None:
    gauges, m = grid.gauges, grid.states
    with code.when(gauges.sums.shape[0] > 0), code.loop(0, m) as c:
        starts = gauges.starts.part(c)
        with code.loop(starts[tile], starts[tile + 1]) as slot:
            span, sums = gauges.spans.part(slot), code.registers([code.zero] * 2)
            shape = gauges.shapes.part(span[0])
            half = (span[2] - span[1]) // 2

            def term(i: Value) -> Value:
                return shape.vector(i) * solution.vector(i * m + c)

            with code.loop(span[1], span[1] + half) as i:  # two chains hide each other's latency
                sums.set([term(at) + s for at, s in zip((i, i + half), sums.get(), strict=True)])
            last = term(span[2] - 1) * ((span[2] - span[1]) % 2).real()
            gauges.sums.set_vector(slot, sum(sums.get(), last))


def read_gauges(code: Code, grid: Any, out: Buffer) -> None:
    gauges = grid.gauges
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
