"""What the inputs add at each node."""

from typing import Any

import numpy as np
from scipy import sparse

from ..design.base import ORDER, Array, Profile
from ..design.model import Actuators, BoundaryInput, Shapes, TiledMixing
from ..kernels.grid import Entries
from .mesh import Mesh
from .quadrature import CellRule

Triplets = tuple[np.ndarray, np.ndarray, Array]  # nodes, columns, and values that add up


def input_loads(mesh: Mesh, actuators: Actuators, diffusion: float) -> list[Triplets]:
    """The source of a unit input, times the node's weight.

    An actuator's load is its exact integral against the node's hat function, over h. Point
    samples would be first order, and 𝓑⁻¹ magnifies that. `diffusion` is the actuated
    state's, for a boundary input.
    """
    g1, g2 = mesh.domain.right
    h = mesh.spacing
    if isinstance(actuators, BoundaryInput):
        return [single_load(mesh.cells - (g2 == 0), diffusion / (h * (g2 or h * g1)))]
    numbers, spans = actuators.bounds
    firsts = np.minimum((spans[:, 0] / h).astype(int), mesh.cells - 1)
    counts = np.minimum((spans[:, 1] / h).astype(int) + 1, mesh.cells) - firsts + 1
    owner = np.arange(len(spans)).repeat(counts)
    nodes = np.arange(len(owner)) + (firsts - counts.cumsum() + counts)[owner]
    low, high = np.minimum(np.maximum(spans.T[:, owner] / h - nodes, -1), 1)
    parts = [(nodes, numbers[owner], high - low - (high * np.abs(high) - low * np.abs(low)) / 2)]
    for j, profile in actuators.profiles.items():
        parts.append(
            (np.arange(mesh.cells + 1), np.full(mesh.cells + 1, j), _hat_integrals(mesh, profile))
        )
    return parts


def single_load(node: int, value: float, column: int = 0) -> Triplets:
    return np.array([node]), np.array([column]), np.array([value])


def summed(mesh: Mesh, parts: list[Triplets], count: int) -> Entries:
    """Without what falls on a Dirichlet end."""
    if not count:
        return Entries(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), 0)
    nodes, columns, values = map(np.concatenate, zip(*parts, strict=True))
    kept = ((nodes >= mesh.free.start) & (nodes < mesh.free.stop) & (values != 0)).nonzero()[0]
    places = columns[kept] * (mesh.cells + 1) + nodes[kept]
    order = places.argsort(kind="stable")
    places = places[order]
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = places[1:] != places[:-1]
    columns, nodes = np.divmod(places[is_first], mesh.cells + 1)
    return Entries(
        nodes, columns, np.add.reduceat(values[kept[order]], is_first.nonzero()[0]), count
    )


def as_dense(mesh: Mesh, entries: Entries) -> Array:
    """[column, node]."""
    table = np.zeros((entries.width, mesh.cells + 1))
    table[entries.columns, entries.nodes] = entries.values
    return table


def as_sparse(mesh: Mesh, entries: Entries) -> Any:
    """[node, column]."""
    starts = entries.columns.searchsorted(np.arange(entries.width + 1))
    shape = mesh.cells + 1, entries.width
    return sparse.csc_array((entries.values, entries.nodes, starts), shape=shape)


def _hat_integrals(mesh: Mesh, shape: Profile) -> Array:
    h = mesh.spacing
    loads = np.zeros(mesh.cells + 1)
    for x, weights in shape.quadrature(mesh.nodes, ORDER // 2 + 1):
        cell = np.minimum((x / h).astype(int), mesh.cells - 1)
        low = cell[0]
        high = cell[-1] + 1
        share = x / h - cell
        loads[low:high] += np.bincount(cell - low, weights / h * (1 - share))
        loads[low + 1 : high + 1] += np.bincount(cell - low, weights / h * share)
    return loads


def aliased_loads(mesh: Mesh, mixing: TiledMixing, count: int) -> Array:
    """The load on each grid mode of a unit v in its alias class, where N divides the cells.

    It is the projection, with h/tan(κh/2) in place of 2/κ. The rest repeats every 2N modes.
    """
    centres = mixing.centres
    n = len(mixing)
    waves = np.arange(min(count, 2 * n + 1)) + centres.offset
    alias_class, sizes = centres.alias_classes(np.arange(len(waves)))
    factors = mesh.spacing * sizes / mixing.scales[alias_class]
    loads = np.resize((factors * np.sin(waves * (np.pi / (2 * n))))[1:], count - 1)
    angles = np.arange(1 + centres.offset, count + centres.offset)
    angles *= np.pi / (2 * mesh.cells)
    loads /= np.tan(angles, out=angles)
    first = (
        np.sinc(waves[0] / (2 * n))
        / np.sinc(waves[0] / (2 * mesh.cells))
        * np.cos(waves[0] * np.pi / (2 * mesh.cells))
    )
    return np.append(factors[0] * first * mesh.cells / n, loads)


def shifted_loads(rule: CellRule, mesh: Mesh, actuators: Shapes) -> Triplets:
    """What changes in the loads where the rule's shares are not the hat functions."""
    shift = rule.share - (rule.x - mesh.nodes[rule.cell, None]) / mesh.spacing
    pieces = np.flatnonzero(shift.any(axis=1))
    x = rule.x[pieces]
    weights = (shift * rule.weights)[pieces]
    cells = rule.cell[pieces]

    def inside(shape: Any) -> Array:
        if isinstance(shape, tuple):
            return (shape[0] < x) & (x < shape[1])
        return shape(x) if isinstance(shape, Profile) else 0 * x  # or else it is an end

    shapes = map(inside, actuators.shapes)
    moved = np.reshape([(shape * weights).sum(axis=1) for shape in shapes], (-1, len(pieces)))
    rows = np.append(cells + 1, cells)
    values = np.hstack([moved, -moved])
    columns, entries = np.nonzero(values)
    return rows[entries], columns, values[columns, entries]
