"""A step of the grid solver: join the segments, then sweep the tiles."""

from typing import Any, NamedTuple

import numpy as np

from ..codegen import dot
from ..codegen.barrier import Barrier, Team
from ..codegen.compiler import kernel
from ..codegen.emit import INDEX, LANES, Code, Value, emitter
from ..feedback import BEFORE, take_signals
from ..feedback.loop import MEASURE, Loop, Steps, pointer_to, solve_times
from .gauges import read_gauges
from .segments import finish, measure, prepare, solve_joints
from .source import Source, apply_source

# Parts of a solve. A whole one has all three; the others serve to start and to set up.
FREE, DRIVE, SWEEP = 1, 2, 4


class Loads(NamedTuple):
    """The inputs' loads on the segments. A slot holds one input for each lane of a tile."""

    starts: np.ndarray  # the first slot of each tile, and the end of the last
    inputs: np.ndarray  # [slot, lane]
    amounts: np.ndarray  # [slot, lane]: a times the values of those inputs
    shape_numbers: np.ndarray  # [slot]
    shapes: np.ndarray  # [shape, node, lane]: the load of a unit input
    # The joints' response to each input, which reaches a run of them.
    response: np.ndarray  # [state, entry]
    response_starts: np.ndarray  # the first entry of each input, and the end of the last
    response_joints: np.ndarray  # the first joint of each input


class Probe(NamedTuple):
    """How Z is measured. On any segment, φ_n combines a few fixed local shapes."""

    shapes: np.ndarray  # [group, node in the first half, shape]
    mixes: np.ndarray  # [mode, shape]: the even and the odd part of φ_n in those shapes
    at_segments: np.ndarray  # [mode, tile, parity, lane]: the size of each part
    at_joints: np.ndarray  # [mode, block, lane]
    spikes: np.ndarray  # the moments that a unit value at a joint causes
    moments: np.ndarray  # [tile, shape, state, lane], with zero joints
    totals: np.ndarray  # the same, with the joints' share
    wait: np.ndarray  # one number: the solves that need no moments, since their Z is known


class Gauges(NamedTuple):
    """How sensors are read. As in `Loads`, a slot holds one of them for each lane of a tile."""

    starts: np.ndarray  # [state, tile + 1]
    sum_starts: np.ndarray  # for each sensor, in
    sum_places: np.ndarray  # the entries of `sums` that are its own
    spans: np.ndarray  # [slot, (shape, first node, end)]
    shapes: np.ndarray  # [shape, node, lane]
    sums: np.ndarray  # [slot, lane], with zero joints
    # What the joints add, themselves and through their segments: a sparse row for each sensor.
    joint_starts: np.ndarray
    joint_places: np.ndarray
    joint_weights: np.ndarray


class Edges(NamedTuple):
    """What happens at the two ends, past a fixed condition."""

    loads: np.ndarray  # [end, state]: of a unit end value
    # Joined ends: what a unit gap in a state takes from the joints, and z over the unknown there.
    closure: np.ndarray  # [state with the gap, state, joint]
    seam: np.ndarray


class Grid(NamedTuple):
    states: tuple[int, ...]  # a marker for m
    actuated: tuple[int, ...]  # a marker for the actuated state, counted from 0
    tiles: int
    nodes: int  # in one segment, without its joints
    state: np.ndarray  # [row, state, lane]: the tiles, then the joints
    half_step: float  # a
    # [state], or [tile, link, state, lane] where coefficients vary: each link as the node on its
    # right and the node on its left feel it. As a rule the two are one array.
    links: np.ndarray
    back_links: np.ndarray
    pivots: np.ndarray  # [node, state, state], or [tile, node, state, state, lane]
    joint_weights: np.ndarray  # [block, lane]: of the trapezoid rule, and zero at a Dirichlet end
    joint_factors: np.ndarray  # [joint, (forward, pivot, backward), state, state]
    joints: np.ndarray  # [state, joint]: y
    fluxes: np.ndarray  # [side, state, joint]
    loads: Loads
    probe: Probe
    gauges: Gauges
    edges: Edges


class Share(NamedTuple):
    """One thread's part."""

    team: Team
    first: int  # tile
    end: int
    work: np.ndarray


def _load_ends(code: Code, grid: Any, loop: Any, tick: Value) -> None:
    m, signals, last = grid.states, loop.signals, grid.joint_factors.shape[0] - 1
    with code.when(signals.ends.shape[0] > 0):
        take_signals(code, signals, tick + loop.gains.size, BEFORE)
        with code.loop(0, 2 * m) as k:
            load = grid.half_step * grid.edges.loads[k] * signals.values[signals.ends[k]]
            grid.joints[k % m * grid.joints.shape[1] + k // m * last] += load


def _join_ends(code: Code, grid: Any) -> None:
    """Add the flux from one end to the other that makes them equal."""
    (closure, seam), m = (grid.edges.closure, grid.edges.seam), grid.states
    stride, last = grid.joints.shape[1], grid.joint_factors.shape[0] - 1
    with code.when(closure.shape[0] > 0):
        gaps = [
            grid.joints[c * stride] * seam[0] - grid.joints[c * stride + last] * seam[1]
            for c in range(m)
        ]
        with code.loop(0, m * stride // LANES) as k:
            parts = [closure.lanes(c * m * stride + k * LANES) for c in range(m)]
            grid.joints.set_vector(k, grid.joints.vector(k) - dot(parts, gaps))


def _solve_free(code: Code, grid: Any, source: Any, loop: Any, tick: Value) -> None:
    """With the tiles prepared, find the joints of y, and Z(y), for zero input."""
    m, first, stride = grid.states, grid.tiles * grid.nodes, grid.joints.shape[1]
    blocks = grid.state.shape[0] - first
    if source is not None:
        apply_source(code, source, first, blocks, tick, grid.half_step)
    with code.loop(0, blocks) as block:
        weight = grid.joint_weights.vector(block)
        for c in range(m):
            value, at = grid.state.vector((first + block) * m + c), block * LANES + c * stride
            if source is not None and c < source.states:
                # At a fixed end, whose weight is zero, f may be singular.
                term = source.values.vector((first + block) * source.states + c)
                value += (weight > 0.0).choose(term, 0.0)
            grid.joints.set_lanes(
                at, weight * value + grid.fluxes.lanes(at) + grid.fluxes.lanes(at + m * stride)
            )
    _load_ends(code, grid, loop, tick)
    solve_joints(code, grid)
    _join_ends(code, grid)
    with code.when(grid.probe.wait[0] < 1):
        measure(code, grid, loop.free)
    read_gauges(code, grid, loop.free)
    with code.when(loop.gains.maps.test("!=", 0)):
        code.call_at(loop.gains.maps, INDEX(MEASURE))


def _drive(code: Code, grid: Any, source: Any, loop: Any, theta: Value) -> None:
    """With the inputs known, load them, and finish the solve on the joints."""
    m, first, stride, loads = grid.states, grid.tiles * grid.nodes, grid.joints.shape[1], grid.loads
    with code.loop(0, loads.inputs.shape[0] * LANES) as k:
        loads.amounts[k] = grid.half_step * loop.inputs[loads.inputs[k]]
    with code.loop(0, loop.inputs.shape[0]) as j, code.loop(0, m) as i:
        start, amount = loads.response_starts[j], loop.inputs[j]
        shift, response = i * stride + loads.response_joints[j] - start, loads.response.part(i)
        with code.loop(start, loads.response_starts[j + 1], tuned=True) as entry:
            grid.joints[entry + shift] += amount * response[entry]
    with code.loop(first, grid.state.shape[0]) as row:
        for c in range(m):
            old, y = (
                grid.state.vector(row * m + c),
                grid.joints.lanes((row - first) * LANES + c * stride),
            )
            grid.state.set_vector(row * m + c, new := theta * y + (1.0 - theta) * old)
            if source is not None and c < source.states:
                source.values.set_vector(row * source.states + c, new + (new - old) / theta)


@emitter
def _advance(
    code: Code,
    grid: Any,
    source: Any,
    loop: Any,
    share: Any,
    steps: Any,
    count: Value,
    parts: Value,
) -> None:
    barrier, pointer = Barrier(code, share.team), pointer_to(code, loop)
    frees, drives, sweeps = ((parts // part % 2) > 0 for part in (FREE, DRIVE, SWEEP))
    with code.flushing(), code.loop(0, count) as number:
        start, stop, theta = solve_times(steps, number)
        with code.when(share.team.member.test("==", 0) & frees):
            _solve_free(code, grid, source, loop, start)
            with code.when(drives):
                code.call_at(loop.address, pointer, start.raw, stop.raw, theta.raw)
                _drive(code, grid, source, loop, theta)
        barrier.wait()
        with code.when(sweeps), code.loop(share.first, share.end) as tile:
            if len(grid.pivots.shape) > 3:
                # Varying coefficients outgrow the cache. Going back and forth reuses what is in it.
                tile = (number % 2 > 0).choose(share.first + share.end - 1 - tile, tile)
            with code.when(drives):
                finish(code, grid, source, tile, theta, share.work)
            if source is not None:
                tick = drives.choose(stop, start)
                apply_source(code, source, tile * grid.nodes, grid.nodes, tick, grid.half_step)
            prepare(code, grid, source, tile, share.work)
        barrier.wait()


@kernel
def advance_grid(
    grid: Grid,
    source: Source | None,
    loop: Loop,
    share: Share,
    steps: Steps,
    count: int,
    parts: int,
) -> None:
    """Take `count` solves. Every member of the team calls this; the first joins the segments."""
    _advance(grid, source, loop, share, steps, count, parts)
