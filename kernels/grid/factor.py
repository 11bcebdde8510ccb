"""Factor I − a𝒜 on a grid, in place, whenever the length of the step changes.

On a fine grid the conductances R are up to 10¹² times the rest of a row, C = I − aQ, and the
textbook pivot C + 2R − R S⁻¹R rounds Q away. So everything here carries the *excess* E = S − R,
which obeys E ← C + R (R + E)⁻¹ E and never cancels.
"""

from typing import Any

from ..codegen.dense import Table, identity, scratch_table, solve
from ..codegen.emit import LANES, Buffer, Code, Value
from .arrays import HELD
from .segments import GROUP

# Until the separators are eliminated, their three factors hold the blocks of their rows.
_LOWER, _EXCESS, _UPPER = range(3)


class _Rows:
    """The entries of I − a𝒜 at one node, or at the same node of each segment of a tile."""

    def __init__(self, grid: Any, lane_stride: Value | None = None) -> None:
        self._operator = grid.operator
        self._a = grid.factored_a[0]
        self._m = grid.states
        self._lane_stride = lane_stride

    def _entry(self, array: Buffer, node: Any, size: int, offset: Any) -> Value:
        size_or_zero = (array.shape[0] > 1).real().whole() * size
        first = size_or_zero * node + offset
        if self._lane_stride is None:
            return array[first]
        stride = size_or_zero * self._lane_stride
        return array.gather([first + stride * lane for lane in range(LANES)])

    def conductance(self, cell: Any, state: Any) -> Value:
        return self._entry(self._operator.conductances, cell, self._m, state) * self._a

    def back_conductance(self, cell: Any, state: Any) -> Value:
        return self._entry(self._operator.back_conductances, cell, self._m, state) * self._a

    def mass_ratio(self, node: Any) -> Value:
        return self._entry(self._operator.mass_ratio, node, 1, 0)

    def rest(self, node: Any, r: Any, c: Any) -> Value:
        """C, without the mass ratio."""
        reaction = self._entry(self._operator.reaction, node, self._m**2, r * self._m + c)
        return identity(reaction.code, r, c) - reaction * self._a


class _Segments:
    """One tile where coefficients vary, and else one segment that stands for all.

    Its solutions are those for a unit left separator, for a unit right separator, and for C.
    """

    def __init__(self, code: Code, grid: Any, tile: Value) -> None:
        self.code = code
        self.grid = grid
        self.tile = tile
        self.m = grid.states
        self.varies = len(grid.pivots.shape) > 3
        self.rows = _Rows(grid, grid.nodes + 1 if self.varies else None)
        self.left = tile * LANES * (grid.nodes + 1)  # the node of the first separator
        self.system = scratch_table(grid.system, self.m, 6 * self.m, self.varies)
        self._lanes = [LANES] if self.varies else []

    def _table(self, buffer: Buffer, number: Any, columns: int) -> Table:
        size = self.m * columns * (LANES if self.varies else 1)
        data = buffer.address(number * size)
        return Table(Buffer(self.code, data, [self.m, columns, *self._lanes]))

    def solutions(self, i: Any) -> Table:
        return self._table(self.grid.solutions, i, 3 * self.m)

    def pivot(self, i: Value) -> Table:
        return self._table(self.grid.pivots, self.tile * self.grid.nodes + i, self.m)

    def sweep_forward(self) -> None:
        """The system is [pivot | I | E | right sides], and keeps the last node's solved values."""
        code = self.code
        system = self.system
        rows = self.rows
        m = system.rows
        with code.loop(0, self.grid.nodes) as i:
            cell = self.left + i
            is_inner = i > 0
            is_last = i.test("==", self.grid.nodes - 1).real()
            mass_ratio = rows.mass_ratio(cell + 1)
            for r in code.range(0, m):
                conductance = rows.conductance(cell, r)
                back_conductance = rows.back_conductance(cell + 1, r)
                for c in code.range(0, m):
                    unit = identity(code, r, c)
                    rest = rows.rest(cell + 1, r, c) * mass_ratio
                    excess = conductance * is_inner.choose(system[r, 2 * m + c], unit) + rest
                    system[r, c] = excess + unit * back_conductance
                    system[r, m + c] = unit
                    system[r, 2 * m + c] = excess
                    system[r, 3 * m + c] = conductance * is_inner.choose(system[r, 3 * m + c], unit)
                    system[r, 4 * m + c] = unit * is_last * back_conductance
                    system[r, 5 * m + c] = (
                        conductance * is_inner.choose(system[r, 5 * m + c], 0.0) + rest
                    )
            solve(system)
            for r in code.range(0, m):
                for c in code.range(0, m):
                    self.pivot(i)[r, c] = system[r, m + c]
                for c in code.range(0, 3 * m):
                    self.solutions(i)[r, c] = system[r, 3 * m + c]

    def sweep_back(self) -> None:
        code = self.code
        m = self.system.rows
        with code.loop(1, self.grid.nodes) as count:
            i = self.grid.nodes - 1 - count
            own = self.solutions(i)
            following = self.solutions(i + 1)
            for k in code.range(0, m):
                conductance = self.rows.back_conductance(self.left + i + 1, k)
                with code.loop(0, m) as r:
                    factor = self.pivot(i)[r, k] * conductance
                    for c in code.range(0, 3 * m):
                        own[r, c] += factor * following[k, c]

    def add_to_separators(self) -> None:
        """Put what the segments pass between their separators in the separators' rows."""
        code = self.code
        grid = self.grid
        m = self.m
        rows = _Rows(grid)
        lanes = LANES if self.varies else 1
        last = (grid.nodes - 1) * (3 * m * m)
        with code.loop(0, LANES if self.varies else grid.tiles * LANES) as k:
            separator = self.tile * LANES + k
            left = separator * (grid.nodes + 1)
            own = grid.separator_factors.part(separator)
            following = grid.separator_factors.part(separator + 1)

            def solution(first: Any, r: Any, part: int, c: Any) -> Value:
                return grid.solutions[
                    (first + (r * 3 + part) * m + c) * lanes + k * int(self.varies)
                ]

            with code.loop(0, m) as r:
                into_left = rows.back_conductance(left, r)
                into_right = rows.conductance(left + grid.nodes, r)
                for c in code.range(0, self.system.rows):
                    at = r * m + c
                    own.part(_UPPER)[at] = into_left * solution(0, r, 1, c)
                    own.part(_EXCESS)[at] += into_left * solution(0, r, 2, c)
                    following.part(_LOWER)[at] = into_right * solution(last, r, 0, c)
                    following.part(_EXCESS)[at] += into_right * solution(last, r, 2, c)

    def store_conductances(self) -> None:
        """So far the unknown was z. From here on it is the mass ratio times z."""
        code = self.code
        grid = self.grid
        rows = self.rows
        m = self.m
        if not self.varies:
            with code.loop(0, m) as c:
                grid.conductances[c], grid.back_conductances[c] = (
                    rows.conductance(0, c),
                    rows.back_conductance(0, c),
                )
            return
        with code.loop(0, grid.nodes + 1) as i, code.loop(0, m) as c:
            cell = self.left + i
            at = (self.tile * (grid.nodes + 1) + i) * m + c
            grid.back_conductances.set_vector(
                at, rows.back_conductance(cell, c) / rows.mass_ratio(cell + 1)
            )
            grid.conductances.set_vector(at, rows.conductance(cell, c) / rows.mass_ratio(cell))
        with code.when(grid.operator.mass_ratio.shape[0] > 1), code.loop(0, grid.nodes) as i:
            mass_ratio = rows.mass_ratio(self.left + i + 1)
            at_separators = [
                rows.mass_ratio(self.left + side * (grid.nodes + 1)) for side in range(2)
            ]
            with code.loop(0, m) as r, code.loop(0, m) as c:
                self.pivot(i)[r, c] *= mass_ratio
                for side, at_separator in enumerate(at_separators):
                    self.solutions(i)[r, side * m + c] *= mass_ratio / at_separator

    def store_moments(self) -> None:
        """The moments, against the probe's shapes, of the solutions for unit separators."""
        code = self.code
        probe = self.grid.probe
        m = self.m
        groups = probe.shapes.shape[0]
        half = probe.shapes.shape[1]
        zero = code.zero if self.varies else code.constant(0.0)
        with code.loop(0, groups) as group, code.loop(0, m) as r, code.loop(0, 2 * m) as c:
            sums = code.registers([zero] * (2 * GROUP))
            with code.loop(0, half) as i:
                near = self.solutions(i)[r, c]
                far = self.solutions(self.grid.nodes - 1 - i)[r, c]
                parts = [near + far] * GROUP + [near - far] * GROUP
                shapes = probe.shapes.part(group).part(i)
                sums.set([shapes[k] * parts[k] + total for k, total in enumerate(sums.get())])
            for k, total in enumerate(sums.get()):
                shape = (self.tile * groups + group) * (2 * GROUP) + k
                self._table(probe.spikes, shape, 2 * m)[r, c] = total

    def store_readings(self) -> None:
        """What the sensors read of the same solutions."""
        code = self.code
        sensors = self.grid.sensors
        m = self.m
        end = self.tile + 1 if self.varies else self.grid.tiles
        with code.loop(sensors.starts[self.tile], sensors.starts[end]) as slot:
            number, state, first, stop = (sensors.spans.part(slot)[k] for k in range(4))
            with code.loop(0, 2 * m) as c:
                total = code.registers([code.zero])
                with code.loop(first, stop) as i:
                    weight = sensors.shapes.part(number).vector(i)
                    total.set([weight * self.solutions(i)[state, c] + total.get()[0]])
                sensors.spikes.set_vector(slot * 2 * m + c, total.get()[0])


def _fill_separators(code: Code, grid: Any) -> None:
    """Their rows, but for what the segments add."""
    rows = _Rows(grid)
    m = grid.states
    last = grid.separator_factors.shape[0] - 1
    with code.loop(0, last + 1) as s:
        node = grid.separator_nodes[s]
        lower, excess, upper = (Table(grid.separator_factors.part(s).part(k)) for k in range(3))
        weight = grid.separator_weights[s] * rows.mass_ratio(node)
        has_lower = (s > 0).real()
        has_upper = (s < last).real()
        with code.loop(0, m) as r:
            conductance = rows.conductance(node - has_lower.whole(), r) * has_lower
            back_conductance = rows.back_conductance(node - 1 + has_upper.whole(), r) * has_upper
            robin = grid.operator.robin[r] * (1.0 - has_lower)
            robin += grid.operator.robin[r + m] * (1.0 - has_upper)
            with code.loop(0, m) as c:
                unit = identity(code, r, c)
                lower[r, c] = unit * conductance
                upper[r, c] = unit * back_conductance
                excess[r, c] = weight * rows.rest(node, r, c) + unit * robin * grid.factored_a[0]


def _hold_ends(code: Code, grid: Any) -> None:
    m = grid.states
    last = grid.separator_factors.shape[0] - 1
    with code.loop(0, 2 * m) as k, code.when(grid.operator.held[k] > 0.0):
        r = k % m
        blocks = grid.separator_factors.part(k // m * last)
        with code.loop(0, m) as c:
            blocks.part(_LOWER)[r * m + c] = blocks.part(_UPPER)[r * m + c] = code.constant(0.0)
            blocks.part(_EXCESS)[r * m + c] = identity(code, r, c)


def _eliminate_separators(code: Code, grid: Any) -> None:
    """Row s is −lower·y_{s−1} + (lower + upper + excess)·y_s − upper·y_{s+1}."""
    system = scratch_table(grid.system, grid.states, 3 * grid.states, False)
    m = system.rows
    zero = code.constant(0.0)

    def forget() -> None:
        """As behind a fixed end: S⁻¹ = 0, and S⁻¹E = I."""
        for i in code.range(0, m):
            for j in code.range(0, m):
                system[i, m + j], system[i, 2 * m + j] = zero, identity(code, i, j)

    forget()
    with code.loop(0, grid.separator_factors.shape[0]) as s:
        lower, excess, upper = (Table(grid.separator_factors.part(s).part(k)) for k in range(3))
        for i in code.range(0, m):
            for j in code.range(0, m):
                system[i, j] = zero
                for k in code.range(0, m):
                    system[i, j] += lower[i, k] * system[k, m + j]
                    excess[i, j] += lower[i, k] * system[k, 2 * m + j]
        for i in code.range(0, m):
            for j in code.range(0, m):
                lower[i, j] = system[i, j]  # now the forward factor
                system[i, j] = upper[i, j] + excess[i, j]
                system[i, m + j], system[i, 2 * m + j] = identity(code, i, j), excess[i, j]
        with code.either(grid.separator_weights[s] > 0.0) as (is_free, is_fixed):
            with is_free:
                solve(system)
            with is_fixed:
                forget()
        for i in code.range(0, m):
            for j in code.range(0, m):
                system[i, j] = zero
                for k in code.range(0, m):
                    system[i, j] += system[i, m + k] * upper[k, j]
        for i in code.range(0, m):
            for j in code.range(0, m):
                excess[i, j], upper[i, j] = system[i, m + j], system[i, j]  # pivot and backward


def _scale_separators(code: Code, grid: Any) -> None:
    """For the loads of held ends, and for the mass ratio."""
    rows = _Rows(grid)
    m = grid.states
    factors = grid.separator_factors
    last = factors.shape[0] - 1
    scale = code.constant(1 / HELD) / grid.factored_a[0]
    with code.loop(0, m) as c, code.loop(0, m) as r:
        with code.when(grid.operator.held[c] > 0.0):
            factors.part(0).part(1)[r * m + c] *= scale
            factors.part(1).part(0)[r * m + c] *= scale
        with code.when(grid.operator.held[c + m] > 0.0):
            factors.part(last).part(1)[r * m + c] *= scale
    with code.when(grid.operator.mass_ratio.shape[0] > 1), code.loop(0, last + 1) as s:
        own = rows.mass_ratio(grid.separator_nodes[s])
        following = rows.mass_ratio(grid.separator_nodes[s + (s < last).real().whole()])
        with code.loop(0, m * m) as k:
            factors.part(s).part(1)[k] *= own
            factors.part(s).part(2)[k] *= own / following


def factor(code: Code, grid: Any) -> None:
    """For `grid.factored_a`. The responses to unit loads are left to be found."""
    _fill_separators(code, grid)
    varies = len(grid.pivots.shape) > 3
    with code.loop(0, grid.tiles if varies else (grid.tiles > 0).real().whole()) as tile:
        segments = _Segments(code, grid, tile)
        segments.sweep_forward()
        segments.sweep_back()
        segments.add_to_separators()
        segments.store_conductances()
        segments.store_moments()
        segments.store_readings()
    _hold_ends(code, grid)
    _eliminate_separators(code, grid)
    _scale_separators(code, grid)
