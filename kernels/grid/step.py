"""The parts of one solve on the grid: sweep the tiles, join them, and apply the inputs.

Each takes `is_live`. Where that is 0, it works on the state of the unit loads, under no other load.
"""

from types import SimpleNamespace
from typing import Any

from ..codegen import dot
from ..codegen.emit import INDEX, LANES, Buffer, Code, Value
from ..codegen.subroutine import subroutine
from ..feedback.loop import MEASURE
from ..feedback.signals import take_for_solve
from .segments import finish, measure, prepare, solve_separators
from .sensors import read_sensors
from .source import apply_source


def _as_needed(code: Code, grid: Any, source: Any, is_live: Value) -> tuple[Any, Any]:
    """The grid with the state to work on, and the source with its weight."""
    data = code.builder.select((is_live > 0).raw, grid.state.data, grid.unit_loads.state.data)
    chosen = SimpleNamespace(**vars(grid) | {"state": Buffer(code, data, grid.state.shape)})
    return chosen, source and SimpleNamespace(**vars(source), weight=is_live.real())


@subroutine
def sweep(
    code: Code,
    grid: Any,
    source: Any,
    share: Any,
    theta: Value,
    time: Value,
    prepares: Value,
    is_reversed: Value,
    is_live: Value,
) -> None:
    """Finish the solve with this θ, if it is not zero, and prepare the next, with f at `time`."""
    grid, source = _as_needed(code, grid, source, is_live)
    first = (is_live > 0).choose(share.first, code.integer(0))
    end = (is_live > 0).choose(share.end, grid.tiles)
    with code.loop(first, end) as tile:
        if len(grid.pivots.shape) > 3:
            # Varying coefficients outgrow the cache. Going back and forth reuses what is in it.
            tile = (is_reversed > 0).choose(first + end - 1 - tile, tile)
        with code.when(theta > 0.0):
            finish(code, grid, source, tile, theta, share.work)
        with code.when(prepares > 0):
            if source is not None:
                with code.when(is_live > 0):
                    row = tile * grid.nodes
                    apply_source(code, source, row, grid.nodes, time, grid.factored_a[0])
            prepare(code, grid, source, tile, share.work)


def _load_ends(code: Code, grid: Any, loop: Any, half_step: Value, theta: Value) -> None:
    m = grid.states
    signals = loop.signals
    last = grid.separator_factors.shape[0] - 1
    with code.when(signals.ends.shape[0] > 0):
        take_for_solve(code, signals, half_step, loop.gains.size[0], theta)
        with code.loop(0, 2 * m) as k:
            load = grid.factored_a[0] * grid.operator.end_loads[k] * signals.values[signals.ends[k]]
            grid.separators[k % m * grid.separators.shape[1] + k // m * last] += load


def gap_between_ends(grid: Any, separators: Buffer, state: Any) -> Value:
    """In z, from the left end to the right."""
    mass_ratio = grid.operator.mass_ratio
    first = grid.separators.shape[1] * state
    last = first + grid.separator_factors.shape[0] - 1
    return (
        separators[first] / mass_ratio[0] - separators[last] / mass_ratio[mass_ratio.shape[0] - 1]
    )


def _join_ends(code: Code, grid: Any) -> None:
    """Add the flux from one end to the other that makes them equal."""
    m = grid.states
    stride = grid.separators.shape[1]
    with code.when(grid.closure.shape[0] > 0):
        gaps = [gap_between_ends(grid, grid.separators, c) for c in range(m)]
        with code.loop(0, m * stride // LANES) as k:
            parts = [grid.closure.lanes(c * m * stride + k * LANES) for c in range(m)]
            grid.separators.set_vector(k, grid.separators.vector(k) - dot(parts, gaps))


@subroutine
def solve_free(
    code: Code,
    grid: Any,
    source: Any,
    loop: Any,
    half_step: Value,
    theta: Value,
    time: Value,
    is_live: Value,
) -> None:
    """With the tiles prepared, find the separators of y, and Z(y), for zero input."""
    grid, source = _as_needed(code, grid, source, is_live)
    m = grid.states
    first = grid.tiles * grid.nodes
    stride = grid.separators.shape[1]
    blocks = grid.state.shape[0] - first
    if source is not None:
        with code.when(is_live > 0):
            apply_source(code, source, first, blocks, time, grid.factored_a[0])
    with code.loop(0, blocks) as block:
        weight = grid.separator_weights.vector(block)
        for c in range(m):
            value = grid.state.vector((first + block) * m + c)
            at = block * LANES + c * stride
            if source is not None and c < source.states:
                # At a fixed end, whose weight is zero, f may be singular.
                term = source.values.vector((first + block) * source.states + c)
                value += (weight * source.weight > 0.0).choose(term, 0.0)
            grid.separators.set_lanes(
                at, weight * value + grid.fluxes.lanes(at) + grid.fluxes.lanes(at + m * stride)
            )
    with code.when(is_live > 0):
        _load_ends(code, grid, loop, half_step, theta)
    solve_separators(code, grid)
    _join_ends(code, grid)
    measure(code, grid, loop.free)
    read_sensors(code, grid, loop.free)
    with code.when(loop.gains.maps.test("!=", 0) & (is_live > 0)):
        code.call_at(loop.gains.maps, INDEX(MEASURE))


def apply_inputs(code: Code, grid: Any, source: Any, loop: Any, theta: Value) -> None:
    """With the inputs known, load them, and finish the solve on the separators."""
    m = grid.states
    first = grid.tiles * grid.nodes
    stride = grid.separators.shape[1]
    loads = grid.loads
    a = grid.factored_a[0]
    with code.loop(0, loads.inputs.shape[0] * LANES) as k:
        loads.amounts[k] = a * loop.inputs[loads.inputs[k]]
    with code.loop(0, loop.inputs.shape[0]) as j, code.loop(0, m) as i:
        start = loads.response_starts[j]
        amount = loop.inputs[j]
        shift = i * stride + loads.response_separators[j] - start
        response = loads.response.part(i)
        with code.loop(start, loads.response_starts[j + 1], tuned=True) as entry:
            grid.separators[entry + shift] += amount * response[entry]
    with code.loop(first, grid.state.shape[0]) as row:
        for c in range(m):
            old = grid.state.vector(row * m + c)
            y = grid.separators.lanes((row - first) * LANES + c * stride)
            new = theta * y + (1.0 - theta) * old
            grid.state.set_vector(row * m + c, new)
            if source is not None and c < source.states:
                source.values.set_vector(row * source.states + c, new + (new - old) / theta)
