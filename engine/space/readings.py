"""What each node adds to each sensor's reading."""

from typing import Any

import numpy as np
from scipy import sparse

from ..design.base import Array
from ..design.model import Sensors
from ..design.spectral import Domain
from .discretisation import Discretisation
from .edges import spline_loads
from .mesh import Mesh, lagrange_weights


def sensor_weights(space: Discretisation) -> Any:
    """Sparse [sensor, state·node]; None without sensors."""
    sensors, length = space.problem.system.sensors, space.mesh.domain.length
    if not isinstance(sensors, Sensors):
        return None
    mesh = Mesh(Domain(length, (0.0, 1.0), (0.0, 1.0)), space.mesh.cells)  # with both end nodes
    numbers, shapes = sensors.spread
    spread = space.shape_loads(mesh, shapes)
    is_smooth = not len(space.problem.physics.features.jumps) and space.peclet <= 2
    spread = (spread + spline_loads(mesh, shapes) if is_smooth else spread).tocoo()
    rows = np.array(numbers, dtype=int)[spread.col]
    parts = [(rows, spread.row, mesh.spacing * sensors.scales[rows] * spread.data)]
    for j, x in sensors.points.items():
        nodes, weights = _at_point(space, sensors.states[j], x)
        parts.append((np.full(len(nodes), j), nodes, weights))
    rows, nodes, values = map(np.concatenate, zip(*parts, strict=True))
    columns = np.array(sensors.states)[rows] * (mesh.cells + 1) + nodes
    shape = len(sensors.states), space.problem.plant.states * (mesh.cells + 1)
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _at_point(space: Discretisation, state: int, x: float) -> tuple[np.ndarray, Array]:
    """Cubic, so that the error does not depend on the place in the cell; straight near a kink."""
    h, cells, physics = space.mesh.spacing, space.mesh.cells, space.problem.physics
    left = min(int(x / h), cells - 1)
    nodes = np.clip(left - 1, 0, max(cells - 3, 0)) + np.arange(min(4, cells + 1))
    cuts = physics.features.cuts(h / 4) / h
    if ((cuts > nodes[0]) & (cuts < nodes[-1])).any() or space.peclet > 2:
        share = space.shares_at(np.array([x]), np.array([left]), np.array([x / h - left]))
        share = share[state if share.ndim > 1 else ...][0]
        return left + np.arange(2), np.array([1 - share, share])
    return nodes, lagrange_weights(x / h - nodes)
