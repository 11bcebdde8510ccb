"""The inner loops of the grid solver.

The line is cut into segments of equal length, with a *separator* node between each two. `LANES`
segments side by side form a *tile*, stored as [node, state, lane], and are swept together.

Row i of I − a𝒜 is −R_i y_{i−1} + S_i y_i − R_{i+1} y_{i+1}, where R is a diagonal conductance.
With G_i the
inverse pivots, the sweeps are t_i = rhs_i + R_i G_{i−1} t_{i−1} and
y_i = G_i (t_i + R_{i+1} y_{i+1}).

A tile is visited once for each step, while it stays in the cache. `finish` completes the step,
now that the separators are known. `prepare` solves for the next one with the separators at zero,
and leaves what the separators' own system and the controller need.
"""

from collections.abc import Callable
from typing import Any

from ..codegen.emit import LANES, Buffer, Code, Value, dot
from .sensors import separators_of, sum_sensors

GROUP = 3  # even and odd shapes whose sums are held in registers at once


class _Tile:
    def __init__(self, code: Code, grid: Any, source: Any, number: Value, sweeps: int = 0) -> None:
        self._sweeps = sweeps  # how many of the tile's four are behind it
        self.code = code
        self.grid = grid
        self.source = source
        self.number = number
        self.m = grid.states
        self.nodes = grid.nodes
        self.forced = 0 if source is None else source.states
        self.first = number * self.nodes
        self.varies = len(grid.pivots.shape) > 3
        self.stride = grid.separators.shape[1]
        self._conductances = [
            [] if self.varies else [conductances[c] for c in range(self.m)]
            for conductances in (grid.conductances, grid.back_conductances)
        ]

    def coefficient(self, buffer: Buffer, per_tile: Any, offset: Any) -> Value:
        """One for each lane, or one for all where the plant is uniform."""
        return buffer.vector(self.number * per_tile + offset) if self.varies else buffer[offset]

    def conductances(self, i: Any, back: bool = False) -> list[Value]:
        start = (self.first + self.number + i) * self.m
        conductances = self.grid.back_conductances if back else self.grid.conductances
        return self._conductances[back] or [conductances.vector(start + c) for c in range(self.m)]

    def times_pivot(self, i: Value, column: list[Value]) -> list[Value]:
        m = self.m
        size = self.nodes * self.m**2
        entry = [self.coefficient(self.grid.pivots, size, i * m * m + k) for k in range(m * m)]
        return [dot(entry[r * m : (r + 1) * m], column) for r in range(m)]

    def separators(self, side: int) -> list[Value]:
        return separators_of(self.grid, self.number, side)

    def at(self, i: Value, c: int) -> Value:
        return (self.first + i) * self.m + c

    def right_side(self, i: Value) -> list[Value]:
        values = [self.grid.state.vector(self.at(i, c)) for c in range(self.m)]
        for c in range(self.forced):
            term = self.source.values.vector((self.first + i) * self.forced + c)
            values[c] += term * self.source.weight
        return values

    def _fetch_ahead(self, count: Value) -> None:
        """Each sweep fetches a quarter of the next tile, so that memory is never idle.

        Varying coefficients already fill the path to the L1 cache, and lose a fifth by this.
        """
        if self.varies:
            return
        place = (self.first + self.nodes) * 4 + self.nodes * self._sweeps + count
        self.grid.state.prefetch(place * (self.m * LANES // 4), self.m * LANES // 4)
        if self.forced:
            self.source.values.prefetch(
                place * (self.forced * LANES // 4), self.forced * LANES // 4
            )

    def forward(
        self, work: Buffer, start: list[Value], rhs: Callable[[Value], list[Value]]
    ) -> None:
        carried = self.code.registers(start)
        with self.code.loop(0, self.nodes) as i:
            parts = zip(rhs(i), self.conductances(i), carried.get(), strict=True)
            t = [conductance * w + value for value, conductance, w in parts]
            for c, value in enumerate(t):
                work.set_vector(i * self.m + c, value)
            carried.set(self.times_pivot(i, t))
            self._fetch_ahead(i)
        self._sweeps += 1

    def backward(self, work: Buffer, start: list[Value], use: Callable[..., None]) -> None:
        carried = self.code.registers(start)
        with self.code.loop(0, self.nodes) as count:
            i = self.nodes - 1 - count
            parts = enumerate(zip(self.conductances(i + 1, back=True), carried.get(), strict=True))
            y = self.times_pivot(
                i, [conductance * y + work.vector(i * self.m + c) for c, (conductance, y) in parts]
            )
            use(i, y)
            carried.set(y)
            self._fetch_ahead(count)
        self._sweeps += 1


def finish(code: Code, grid: Any, source: Any, number: Value, theta: Value, work: Buffer) -> None:
    """Solve a tile with its separators and loads, and update its state."""
    tile = _Tile(code, grid, source, number)
    loads = grid.loads
    behind = 1.0 - theta
    ahead = code.constant(1.0) / theta
    slots = [loads.starts[number * grid.driven + k] for k in range(grid.driven + 1)]

    def right_side(i: Value) -> list[Value]:
        values = tile.right_side(i)
        for k in range(grid.driven):
            total = code.registers([values[grid.actuated + k]])
            with code.loop(slots[k], slots[k + 1]) as slot:
                shape = loads.shapes.vector(loads.shape_numbers[slot] * tile.nodes + i)
                total.set([shape * loads.amounts.vector(slot) + total.get()[0]])
            values[grid.actuated + k] = total.get()[0]
        return values

    def update(i: Value, y: list[Value]) -> None:
        for c in range(tile.m):
            old = grid.state.vector(tile.at(i, c))
            new = theta * y[c] + behind * old
            grid.state.set_vector(tile.at(i, c), new)
            if c < tile.forced:  # f is taken at the state extrapolated to the next midpoint
                source.values.set_vector(
                    (tile.first + i) * tile.forced + c, (new - old) * ahead + new
                )

    tile.forward(work, tile.separators(0), right_side)
    tile.backward(work, tile.separators(1), update)


def prepare(code: Code, grid: Any, source: Any, number: Value, work: Buffer) -> None:
    """Solve a tile with zero separators; keep the fluxes into the separators, and the moments."""
    tile = _Tile(code, grid, source, number, sweeps=2)
    m = tile.m
    zeros = [code.zero] * tile.m

    def keep(i: Value, y: list[Value]) -> None:
        for c in range(m):
            work.set_vector(i * m + c, y[c])

    tile.forward(work, zeros, tile.right_side)
    tile.backward(work, zeros, keep)
    for side, (conductance, node) in enumerate([(0, 0), (tile.nodes, tile.nodes - 1)]):
        for c, strength in enumerate(tile.conductances(conductance, back=not side)):
            at = (side * m + c) * tile.stride + number * LANES + side
            grid.fluxes.set_lanes(at, strength * work.vector(node * m + c))
    _take_moments(tile, work)
    sum_sensors(code, grid, number, work)


def _take_moments(tile: _Tile, work: Buffer) -> None:
    """Sums against the local shapes, which are even or odd about the middle of a segment."""
    code = tile.code
    m = tile.m
    probe = tile.grid.probe
    groups = probe.shapes.shape[0]
    half = probe.shapes.shape[1]
    with code.loop(0, groups) as group, code.loop(0, m) as c:
        sums = code.registers([code.zero] * (2 * GROUP))
        with code.loop(0, half) as i:
            near = work.vector(i * m + c)
            far = work.vector((tile.nodes - 1 - i) * m + c)
            parts = [near + far] * GROUP + [near - far] * GROUP
            start = (group * half + i) * (2 * GROUP)
            sums.set([probe.shapes[start + k] * parts[k] + s for k, s in enumerate(sums.get())])
        for k, total in enumerate(sums.get()):
            probe.moments.set_vector(
                ((tile.number * groups + group) * 2 * GROUP + k) * m + c, total
            )


def solve_separators(code: Code, grid: Any) -> None:
    """The separators' own block-tridiagonal system, in place."""
    m = grid.states
    count = grid.separator_factors.shape[0]
    stride = grid.separators.shape[1]

    def row(s: Value, which: int, r: int) -> list[Value]:
        return [grid.separator_factors[((s * 3 + which) * m + r) * m + c] for c in range(m)]

    carried = code.registers([code.constant(0.0)] * m)
    with code.loop(0, count) as s:
        carried.set(
            [dot(row(s, 0, r), carried.get(), grid.separators[s + r * stride]) for r in range(m)]
        )
        for r, value in enumerate(carried.get()):
            grid.separators[s + r * stride] = value
    carried.set([code.constant(0.0)] * m)
    with code.loop(0, count) as back:
        s = count - 1 - back
        t = [grid.separators[s + r * stride] for r in range(m)]
        carried.set([dot(row(s, 2, r), carried.get(), dot(row(s, 1, r), t)) for r in range(m)])
        for r, value in enumerate(carried.get()):
            grid.separators[s + r * stride] = value


def measure(code: Code, grid: Any, out: Buffer) -> None:
    """Z of the whole solution, from moments and separators. With no modes, the totals alone."""
    m = grid.states
    probe = grid.probe
    groups = probe.shapes.shape[0]
    modes = probe.at_separators.shape[0]
    blocks = probe.at_separators.shape[1]
    rank = groups * (2 * GROUP)
    stride = grid.separators.shape[1]
    with code.loop(0, grid.tiles) as number:  # add what the separators bring to each segment
        tile = _Tile(code, grid, None, number)
        ends = tile.separators(0) + tile.separators(1)
        with code.loop(0, rank * m) as k:
            size = rank * (2 * m * m)
            at = number * rank * m + k
            spikes = [tile.coefficient(probe.spikes, size, k * 2 * m + j) for j in range(2 * m)]
            probe.totals.set_vector(at, dot(spikes, ends, probe.moments.vector(at)))
    with code.loop(0, modes) as n:
        sums = code.registers([code.zero] * m)
        with code.loop(0, blocks) as block:
            weight = probe.at_separators.vector(n * blocks + block)
            values = [grid.separators.lanes(block * LANES + c * stride) for c in range(m)]
            sums.set([weight * y + s for y, s in zip(values, sums.get(), strict=True)])
        with code.loop(0, grid.tiles) as number, code.loop(0, groups) as group:
            totals = sums.get()
            for odd in range(2):
                ks = [(group * 2 + odd) * GROUP + k for k in range(GROUP)]
                mix = [probe.mixes[n * rank + k] for k in ks]
                weight = probe.at_segments.vector((n * grid.tiles + number) * 2 + odd)
                for c in range(m):
                    moments = [probe.totals.vector((number * rank + k) * m + c) for k in ks]
                    totals[c] = weight * dot(mix, moments) + totals[c]
            sums.set(totals)
        for c, total in enumerate(sums.get()):
            out[n * m + c] = code.total(total)
