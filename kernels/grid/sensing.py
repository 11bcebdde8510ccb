"""Pack the sensors' weights for a tiled grid."""

from typing import Any

import numpy as np
from scipy import sparse

from ..codegen import LANES, aligned, aligned_zeros
from .layout import Layout, pack_loads
from .step import Gauges


def pack_gauges(layout: Layout, weights: Any, m: int) -> Gauges:
    """From a sparse [sensor, state·node] array. The joints' share is left to be filled in."""
    none, nodes = np.zeros(0, dtype=np.int64), layout.cells + 1
    empty = Gauges(
        starts=none.reshape(0, 0), sum_starts=none, sum_places=none, spans=none.reshape(0, 3),
        shapes=np.zeros((0, 0, 0)), sums=np.zeros((0, 0)), joint_starts=np.zeros(1, dtype=np.int64),
        joint_places=none, joint_weights=np.zeros(0),
    )  # fmt: skip
    if weights is None:
        return empty
    parts = [pack_loads(layout, weights[:, c * nodes : (c + 1) * nodes].T, m) for c in range(m)]
    slots, kinds = np.cumsum([(0, 0), *((len(p.inputs), len(p.shapes)) for p in parts)], axis=0).T
    shapes = np.concatenate([part.shapes for part in parts])
    numbers = np.concatenate([p.shape_numbers + k for p, k in zip(parts, kinds, strict=False)])
    used = np.asarray(shapes.any(axis=2))[numbers]
    places = np.flatnonzero(np.asarray(shapes.any(axis=1))[numbers])
    sensors = np.concatenate([part.inputs for part in parts]).ravel()[places]
    order = np.argsort(sensors, kind="stable")
    return empty._replace(
        starts=np.array([part.starts + n for part, n in zip(parts, slots, strict=False)]),
        sum_starts=np.searchsorted(sensors[order], np.arange(weights.shape[0] + 1)),
        sum_places=places[order],
        spans=np.column_stack([numbers, used.argmax(1), layout.nodes - used[:, ::-1].argmax(1)]),
        shapes=aligned(shapes),
        sums=aligned_zeros(len(numbers), LANES),
    )


def with_joints(gauges: Gauges, layout: Layout, weights: Any, spikes: np.ndarray) -> Gauges:
    """`spikes` is [segment, node, m, 2m]: the solutions for unit values at a segment's joints."""
    if weights is None:
        return gauges
    entries, m, stride = weights.tocoo(), spikes.shape[2], (layout.joint_blocks + 1) * LANES
    state, node = np.divmod(entries.col.astype(np.int64), layout.cells + 1)
    segment, local = np.divmod(node, layout.span)
    inside = (segment < layout.segments) & (local > 0)
    joint = np.where(segment < layout.segments, segment, node - layout.segments * layout.nodes)
    felt = spikes[segment[inside] % len(spikes), local[inside] - 1, state[inside]]
    side, other = np.divmod(np.arange(2 * m), m)
    rows = np.append(entries.row[~inside], np.repeat(entries.row[inside], 2 * m))
    places = np.append(
        (state * stride + joint)[~inside], joint[inside, None] + side + other * stride
    )
    values = np.append(entries.data[~inside], entries.data[inside, None] * felt)
    matrix = sparse.csr_array((values, (rows, places)), shape=(weights.shape[0], m * stride))
    return gauges._replace(
        joint_starts=matrix.indptr.astype(np.int64),
        joint_places=matrix.indices.astype(np.int64),
        joint_weights=matrix.data,
    )
