"""One solve with I − a𝒜 in every lane, by block Thomas, and what goes before and after it."""

from typing import Any

from ..codegen.dense import identity, scratch_table, solve
from ..codegen.emit import LANES, Buffer, Code, Value, dot
from ..codegen.subroutine import subroutine

_SETTLED = 2.0**-51  # a relative change that is round-off
GROUP = 4  # sums of a reading that are kept apart, to hide their latency
FREE, UNIT, FINAL = range(3)  # a solve is for zero input, for the inputs alone, or for the step


def _vectors(buffer: Buffer, number: Any, count: int) -> list[Value]:
    return [buffer.vector(number * count + k) for k in range(count)]


@subroutine
def factor(code: Code, lanes: Any, block: Value) -> None:
    """As on the grid, this carries the excess of each pivot over its link, which never cancels.

    Along uniform coefficients it soon settles. The nodes then share one pivot, which stays cached.
    """
    a = lanes.factored_a[0]
    links, pulls, reaction, pivots = (
        array.part(block) for array in (lanes.links, lanes.pulls, lanes.reaction, lanes.pivots)
    )
    with code.loop(0, links.shape[0] * 2 * lanes.states) as k:
        pulls.set_vector(k, links.vector(k) * a)
    system = scratch_table(lanes.system, lanes.states, 3 * lanes.states, True)
    m = system.rows
    places = lanes.pivot_places.part(block)
    with code.loop(0, lanes.rows.shape[0]) as node:
        row = lanes.rows[node]
        is_alike = (node > 1) & row.test("==", lanes.rows[node - (node > 0).real().whole()])
        moves = code.registers([code.spread(is_alike.choose(0.0, 1.0))])
        for r in code.range(0, m):
            weight = lanes.weights[row * m + r]
            before = pulls.vector(row * 2 * m + r)
            for c in code.range(0, m):
                passed = (node > 0).choose(before * system[r, 2 * m + c], 0.0)
                own = identity(code, r, c) * (weight > 0.0).choose(weight, 1.0)
                excess = passed + (own - reaction.vector((row * m + r) * m + c) * a)
                system[r, 2 * m + c] = excess
                change = abs(excess - lanes.excess.vector(r * m + c))
                moves.set([change.test("<=", abs(excess) * _SETTLED).choose(moves.get()[0], 1.0)])
        for r in code.range(0, m):
            after = pulls.vector((row * 2 + 1) * m + r)
            for c in code.range(0, m):
                unit = identity(code, r, c)
                last = lanes.excess.vector(r * m + c)
                excess = (moves.get()[0] > 0.0).choose(system[r, 2 * m + c], last)
                lanes.excess.set_vector(r * m + c, excess)
                system[r, c] = excess + unit * after
                system[r, m + c] = code.spread(unit)
                system[r, 2 * m + c] = excess
        solve(system)
        earlier = places[node - (node > 0).real().whole()]
        places[node] = (code.total(moves.get()[0]) > 0.0).choose(node, earlier)
        for r in code.range(0, m):
            for c in code.range(0, m):
                pivots.set_vector((node * m + r) * m + c, system[r, m + c])


@subroutine
def set_loads(code: Code, lanes: Any, block: Value, has_ends: Value, has_inputs: Value) -> None:
    """From the end values, and from `lanes.inputs`."""
    m = lanes.states
    a = lanes.factored_a[0]
    of_ends, whole = lanes.loads.part(0), lanes.loads.part(1)
    entries = lanes.load_places.shape[0] * has_inputs
    with code.loop(0, entries) as k:
        whole.set_vector(lanes.load_places[k], code.zero)
    with code.loop(0, 2 * m) as k:
        node = k // m * (lanes.rows.shape[0] - 1)
        scale = (lanes.weights[lanes.rows[node] * m + k % m] > 0.0).choose(a, 1.0)
        load = lanes.end_loads.part(block).vector(k) * lanes.end_values.part(block).vector(k)
        load = (has_ends > 0).choose(load * scale, 0.0)
        of_ends.set_vector(node * m + k % m, load)
        whole.set_vector(node * m + k % m, load)
    with code.loop(0, entries) as k:
        place = lanes.load_places[k]
        load = lanes.load_values.part(block).vector(k) * (lanes.load_is_value[k] > 0).choose(1.0, a)
        whole.set_vector(
            place, load * lanes.inputs.vector(lanes.load_inputs[k]) + whole.vector(place)
        )


def take_terms(code: Code, lanes: Any, source: Any, block: Value, time: Value) -> None:
    """Leave a·f in `source.values`."""
    if source is None:
        return
    nodes = lanes.rows.shape[0]
    with code.loop(0, nodes * source.states) as k:
        source.values.set_vector(k, lanes.ahead.part(block).vector(k))
    fields = source.fields.address(block * nodes * source.fields.shape[1] * LANES)
    arguments = source.values.data, fields, source.numbers.data, nodes.raw, time.raw
    code.call_at(source.address, *arguments, lanes.factored_a[0].raw)


@subroutine
def solve_lanes(code: Code, lanes: Any, source: Any, block: Value, purpose: Value) -> None:
    """Into `lanes.solution`; or if it is `FINAL`, into the state."""
    m = lanes.states
    forced = source.states if source else 0
    nodes = lanes.rows.shape[0]
    state, ahead, pulls, pivots = (
        array.part(block) for array in (lanes.state, lanes.ahead, lanes.pulls, lanes.pivots)
    )
    loads = lanes.loads.part(purpose.test("!=", FREE).real().whole())
    is_live = purpose.test("!=", UNIT).real()
    carried = code.registers([code.zero] * m)

    def through_pivot(node: Value, side: int, own: list[Value], is_after: bool) -> list[Value]:
        """P(own + link·carried), or own + P·link·carried."""
        links = _vectors(pulls, lanes.rows[node] * 2 + side, m)
        place = lanes.pivot_places.part(block)[node]
        pivot = [_vectors(pivots, place * m + r, m) for r in range(m)]
        if m == 1:  # one operation between a node and the next, in place of two
            start = own[0] if is_after else pivot[0][0] * own[0]
            return [pivot[0][0] * links[0] * carried.get()[0] + start]
        parts = zip(links, carried.get(), own, strict=True)
        right = [link * last if is_after else link * last + value for link, last, value in parts]
        return [dot(pivot[r], right, own[r] if is_after else None) for r in range(m)]

    with code.loop(0, nodes) as node:
        right = []
        for c in range(m):
            weight = lanes.weights[lanes.rows[node] * m + c] * is_live
            value = state.vector(node * m + c)
            if c < forced:  # at a Dirichlet end, f may be singular
                value += (weight > 0.0).choose(source.values.vector(node * forced + c), 0.0)
            right.append(value * weight + loads.vector(node * m + c))
        carried.set(through_pivot(node, 0, right, False))
        for c, value in enumerate(carried.get()):
            lanes.solution.set_vector(node * m + c, value)

    def back_to(count: Value) -> Value:
        node = nodes - 1 - count
        carried.set(through_pivot(node, 1, _vectors(lanes.solution, node, m), True))
        return node

    carried.set([code.zero] * m)
    with code.either(purpose.test("==", FINAL)) as (then, otherwise):
        with then:
            theta = lanes.thetas.vector(0)
            behind = 1.0 - theta
            reach = code.constant(1.0) / theta
            with code.loop(0, nodes) as count:
                node = back_to(count)
                for c, y in enumerate(carried.get()):
                    old = state.vector(node * m + c)
                    new = theta * y + behind * old
                    state.set_vector(node * m + c, new)
                    if c < forced:
                        at = node * forced + c
                        further = (new - old) * reach + new
                        ahead.set_vector(at, (theta > 0.0).choose(further, ahead.vector(at)))
        with otherwise, code.loop(0, nodes) as count:
            node = back_to(count)
            for c, y in enumerate(carried.get()):
                lanes.solution.set_vector(node * m + c, y)


@subroutine
def measure(code: Code, lanes: Any, block: Value, of_state: Value) -> None:
    """Set `lanes.readings`, from the state or from the solution."""
    data = code.builder.select(
        (of_state > 0).raw, lanes.state.part(block).data, lanes.solution.data
    )
    values = Buffer(code, data)
    with code.loop(0, lanes.readings.shape[0]) as i:
        sums = code.registers([code.zero] * GROUP)
        with code.loop(lanes.read_starts[i] // GROUP, lanes.read_starts[i + 1] // GROUP) as group:
            entries = [group * GROUP + k for k in range(GROUP)]
            terms = [values.vector(lanes.read_places[k]) * lanes.read_weights[k] for k in entries]
            sums.set([term + total for term, total in zip(terms, sums.get(), strict=True)])
        first, *others = sums.get()
        lanes.readings.set_vector(i, sum(others, first))
