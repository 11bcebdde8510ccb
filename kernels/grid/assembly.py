"""Lay a grid's operator, loads and sensors out in tiles, and allocate all else that it needs."""

from typing import NamedTuple

import numpy as np

from ..codegen.arrays import aligned, aligned_zeros, marker
from ..codegen.emit import LANES
from .arrays import Grid, Loads, Operator, Probe, SensorWeights, UnitLoads
from .layout import Layout

_MOST_UNSHARED = 2**13  # values of shapes that fit the cache, so that equal ones need not be found


class Entries(NamedTuple):
    """A sparse [node, column] matrix, with each place at most once, sorted by column."""

    nodes: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    width: int  # the number of columns


class _Slots(NamedTuple):
    """The entries that lie on segments. A slot holds one column for each lane of a tile."""

    starts: np.ndarray  # the first slot of each tile and group, and the end of the last
    places: np.ndarray  # slot·LANES + lane, for each pair of a column and a segment, and
    columns: np.ndarray  # that column, in rising order
    groups: np.ndarray  # [slot]
    shape_numbers: np.ndarray  # [slot]
    shapes: np.ndarray  # [shape, node, lane]


def _slots(layout: Layout, entries: Entries, groups: np.ndarray, group_count: int) -> _Slots:
    """Columns share a slot only if they have the same entry in `groups`."""
    segment, local = np.divmod(entries.nodes, layout.span)
    inside = ((segment < layout.segments) & (local > 0)).nonzero()[0]
    segment = segment[inside]
    column = entries.columns[inside]
    is_new = np.ones(len(inside), dtype=bool)
    is_new[1:] = (segment[1:] != segment[:-1]) | (column[1:] != column[:-1])
    pair = is_new.cumsum() - 1
    segment = segment[is_new]
    column = column[is_new]

    # Each pair takes the first free slot in its lane, among those of its tile and its group.
    tile, lane = np.divmod(segment, LANES)
    shelf = tile * group_count + groups[column]
    order = (key := shelf * LANES + lane).argsort(kind="stable")
    rank = np.empty(len(key), dtype=np.int64)
    rank[order] = np.arange(len(key)) - key[order].searchsorted(key[order])
    depths = np.zeros(layout.tiles * group_count + 1, dtype=np.int64)
    np.maximum.at(depths, shelf + 1, rank + 1)
    firsts = depths.cumsum()
    slot = firsts[shelf] + rank

    shapes = aligned_zeros(firsts[-1], layout.nodes, LANES)
    shapes[slot[pair], local[inside] - 1, lane[pair]] = entries.values[inside]
    numbers = np.arange(len(shapes))
    if shapes.size > _MOST_UNSHARED:  # most tiles lie wholly inside an interval, and are alike
        seen: dict[bytes, int] = {}
        alike = [seen.setdefault(shape.tobytes(), i) for i, shape in enumerate(shapes)]
        kept, numbers = np.unique(alike, return_inverse=True)
        shapes = aligned(shapes[kept])
    slot_groups = (np.arange(len(depths) - 1) % group_count).repeat(depths[1:])
    return _Slots(firsts, slot * LANES + lane, column, slot_groups, numbers, shapes)


def _loads(layout: Layout, entries: Entries, m: int, groups: np.ndarray, responses: int) -> Loads:
    slots = _slots(layout, entries, groups, int(groups.max(initial=0)) + 1)
    inputs = np.zeros((slots.starts[-1], LANES), dtype=np.int64)
    inputs.ravel()[slots.places] = slots.columns
    return Loads(
        starts=slots.starts,
        inputs=inputs,
        amounts=aligned_zeros(*inputs.shape),
        shape_numbers=slots.shape_numbers,
        shapes=slots.shapes,
        response=np.zeros((m, responses * layout.separator_count)),
        response_starts=layout.separator_count * np.arange(responses + 1),
        response_separators=np.zeros(responses, dtype=np.int64),
    )


def _unit_loads(
    layout: Layout, entries: Entries, m: int, states: np.ndarray, joined: dict[int, np.ndarray]
) -> UnitLoads:
    ends = layout.places(np.array([0, layout.cells]), m)
    is_end = entries.nodes % layout.cells == 0
    starts = entries.columns.searchsorted(np.arange(entries.width + 1))
    return UnitLoads(
        starts=np.concatenate([np.arange(0, 2 * len(joined), 2), starts + 2 * len(joined)]),
        places=np.concatenate(
            [
                *(ends + c * LANES for c in joined),
                layout.places(entries.nodes, m) + states[entries.columns] * LANES,
            ]
        ),
        # An end's row has half the weight.
        values=np.concatenate(
            [*([2.0, -2.0] / masses for masses in joined.values()), entries.values * (1 + is_end)]
        ),
        joined=np.array(list(joined), dtype=np.int64),
        state=aligned_zeros(layout.rows, m, LANES),
    )


def _sensor_weights(layout: Layout, entries: Entries, states: np.ndarray, m: int) -> SensorWeights:
    if not entries.width:
        none = np.zeros(0, dtype=np.int64)
        first = np.zeros(layout.tiles + 1, dtype=np.int64)
        blank = np.zeros((0, 0, 0))
        return SensorWeights(
            first, none.reshape(0, 4), blank, blank, np.zeros((0, 0)), none, none, first[:1], none,
            np.zeros(0),
        )  # fmt: skip
    slots = _slots(layout, entries, states, m)
    sensors = np.arange(entries.width + 1)
    spans = np.empty((len(slots.groups), 4), dtype=np.int64)
    is_used = np.asarray(slots.shapes.any(axis=2))[slots.shape_numbers]
    spans[:, 0], spans[:, 1] = slots.shape_numbers, slots.groups
    spans[:, 2], spans[:, 3] = is_used.argmax(1), layout.nodes - is_used[:, ::-1].argmax(1)
    separator = layout.slots[entries.nodes] - layout.tiles * layout.nodes * LANES
    on_separators = (separator >= 0).nonzero()[0]
    owners = entries.columns[on_separators]
    return SensorWeights(
        starts=slots.starts[::m].copy(),
        spans=spans,
        shapes=slots.shapes,
        spikes=aligned_zeros(len(spans), 2 * m, LANES),
        sums=aligned_zeros(len(spans), LANES),
        sum_starts=slots.columns.searchsorted(sensors),
        sum_places=slots.places,
        separator_starts=owners.searchsorted(sensors),
        separator_places=separator[on_separators]
        + states[owners] * (layout.separator_blocks + 1) * LANES,
        separator_weights=entries.values[on_separators],
    )


def assemble_grid(
    layout: Layout,
    operator: Operator,
    probe: Probe,
    *,
    fixed: tuple[bool, bool],
    joined: dict[int, np.ndarray],
    input_states: np.ndarray,
    loads: Entries,
    responses: int,
    readings: Entries,
    read_states: np.ndarray,
) -> Grid:
    """A grid with a state of zero, which the kernel factors at its first step.

    Args:
        layout: Of the nodes.
        operator: The plant.
        probe: From `pack_probe`.
        fixed: Whether each end is zero in every state, and no unknown.
        joined: The states whose ends are periodic, with the masses of their two end nodes.
        input_states: The state that each input drives.
        loads: Of a unit of each input.
        responses: How many inputs the kernel finds the response to: all, or none.
        readings: The weights of each sensor.
        read_states: The state that each reads.
    """
    m = operator.conductances.shape[1]
    actuated = int(input_states.min()) if len(input_states) else 0
    width = (layout.separator_blocks + 1) * LANES
    varies = layout.tiles > 0 and max(len(operator.conductances), len(operator.reaction)) > 1
    tiles = [layout.tiles] if varies else []
    lanes = [LANES] if varies else []
    conductance_shape = (layout.tiles, layout.span, m, LANES) if varies else (m,)
    conductances = aligned_zeros(*conductance_shape)
    is_symmetric = (
        operator.back_conductances is operator.conductances and len(operator.mass_ratio) == 1
    )
    separator_weights = aligned_zeros(layout.separator_blocks, LANES)
    separator_weights.ravel()[: layout.separator_count] = layout.separator_weights(fixed)
    spikes = aligned_zeros(*tiles, probe.moments.shape[1], m, 2 * m, *lanes)
    return Grid(
        states=marker(m),
        actuated=marker(actuated),
        driven=marker(int(input_states.max(initial=0)) - actuated + 1),
        tiles=layout.tiles,
        nodes=layout.nodes,
        state=aligned_zeros(layout.rows, m, LANES),
        operator=operator,
        separator_nodes=layout.separator_nodes,
        separator_weights=separator_weights,
        separators=aligned_zeros(m, width),
        fluxes=aligned_zeros(2, m, width),
        loads=_loads(layout, loads, m, input_states - actuated, responses),
        unit_loads=_unit_loads(layout, loads, m, input_states, joined),
        probe=probe._replace(spikes=spikes.ravel()),
        sensors=_sensor_weights(layout, readings, read_states, m),
        factored_a=np.zeros(1),
        conductances=conductances,
        back_conductances=conductances if is_symmetric else aligned_zeros(*conductance_shape),
        pivots=aligned_zeros(*tiles, layout.nodes, m, m, *lanes),
        separator_factors=np.zeros((layout.separator_count, 3, m, m)),
        closure=np.zeros(((m if joined else 0), m, width)),
        solutions=aligned_zeros(layout.nodes, m, 3 * m, LANES if varies else 1),
        system=aligned_zeros(m, 6 * m, LANES),
    )
