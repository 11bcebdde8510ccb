"""The saved values of a run that is extrapolated: interpolated at high order, with exact kinks."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..design.base import Array
from ..run.record import Frames
from .discretisation import Discretisation
from .edges import differenced_power, inner_edges
from .mesh import Mesh, lagrange_weights

_ORDER = 6
_BLOCK = 32  # points at a time, on the nodes that they use: small dense products are quickest


@lru_cache(maxsize=16)
def _lagrange(mesh: Mesh, points: int) -> tuple[Array, np.ndarray, Array]:
    """The positions in cells, and each one's nodes and weights."""
    (left, share), order = mesh.stencil(points), np.arange(_ORDER)
    nodes = np.clip(left - _ORDER // 2 + 1, 0, mesh.cells + 1 - _ORDER)[:, None] + order
    return left + share, nodes, lagrange_weights((left + share)[:, None] - nodes)


@lru_cache(maxsize=16)
def _blocks(mesh: Mesh, points: int) -> list[tuple[Any, Array]]:
    _, nodes, weights = _lagrange(mesh, points)
    blocks: list[tuple[Any, Array]] = []
    for i in range(0, points, _BLOCK):
        used, columns = np.unique(own := nodes[i : i + _BLOCK], return_inverse=True)
        matrix = np.zeros((len(used), len(own)))
        matrix[columns.reshape(own.shape), np.arange(len(own))[:, None]] = weights[i : i + _BLOCK]
        is_run = used[-1] - used[0] == len(used) - 1
        blocks.append((slice(used[0], used[-1] + 1) if is_run else used, matrix))
    return blocks


def _add_kinks(space: Discretisation, u: Array, weight: float, z: Array) -> None:
    mesh, system = space.mesh, space.problem.system
    places, inputs, signs = inner_edges(system.actuators, mesh.domain.length)
    (at, nodes, weights), places = _lagrange(mesh, z.shape[2]), places / mesh.spacing
    first, end = np.searchsorted(at, [places - _ORDER, places + _ORDER])
    edge = np.repeat(np.arange(len(places)), end - first)
    point = np.arange(len(edge)) + (end - np.cumsum(end - first))[edge]
    distance, is_spline = at[point] - places[edge], space.has_spline_loads
    on_nodes = differenced_power(
        nodes[point] - places[edge, None], 2 + 2 * is_spline, int(is_spline)
    )
    missing = np.maximum(distance, 0) ** 2 / 2 + is_spline * (distance > 0) / 12
    missing -= (weights[point] * on_nodes).sum(axis=1)
    cells = np.minimum(places.astype(int), len(space.diffusion) - 1)
    missing *= (-weight * signs * mesh.spacing**2 / space.diffusion[cells, system.actuated])[edge]
    if len(order := np.argsort(point, kind="stable")):
        starts = np.flatnonzero(np.diff(point[order], prepend=-1))
        added = np.add.reduceat(u[:, inputs[edge[order]]] * missing[order], starts, axis=1)
        z[:, system.actuated, point[order[starts]]] += added


def resampled(
    runs: Sequence[tuple[Discretisation, Frames]], weights: Sequence[float], points: int
) -> Array:
    """The weighted sum of the runs' z at equally spaced points, from every node or from those."""
    (space, frames), is_alone = runs[0], len(runs) == 1
    if is_alone and space.mesh.cells % (points - 1) == 0:
        z = weights[0] * frames.z[..., :: (frames.z.shape[2] - 1) // (points - 1)]
        if not space.has_spline_loads:
            return z
    else:
        z = np.empty((*frames.z.shape[:2], points))
        out, rows = z.reshape(-1, points), [f.z.reshape(-1, f.z.shape[2]) for _, f in runs]
        for k, parts in enumerate(zip(*(_blocks(s.mesh, points) for s, _ in runs), strict=True)):
            matrix = np.concatenate([w * m for w, (_, m) in zip(weights, parts, strict=True)])
            used = [values[:, nodes] for values, (nodes, _) in zip(rows, parts, strict=True)]
            own = out[:, k * _BLOCK : (k + 1) * _BLOCK]
            np.matmul(used[0] if is_alone else np.hstack(used), matrix, out=own)
    for (space, frames), weight in zip(runs, weights, strict=True):
        _add_kinks(space, frames.u, weight, z)
    return z
