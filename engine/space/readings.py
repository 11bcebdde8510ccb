"""What each node adds to each sensor's reading."""

import numpy as np

from ..design.base import Array
from ..design.model import Sensors
from ..kernels.grid import Entries
from .discretisation import Discretisation
from .edges import spline_loads
from .loads import Triplets, summed
from .mesh import lagrange_weights


def sensor_weights(space: Discretisation) -> Entries:
    """With a column for each sensor, over the nodes of the state that it reads."""
    sensors = space.problem.system.sensors
    mesh = space.mesh.unfixed
    if not isinstance(sensors, Sensors):
        return summed(mesh, [], 0)
    numbers, shapes = sensors.spread
    parts = []
    if numbers:
        spread = space.shape_loads(mesh, shapes)
        if not len(space.problem.physics.equation.features.jumps) and space.peclet <= 2:
            spread.append(spline_loads(mesh, shapes))
        owners = np.array(numbers)
        scales = mesh.spacing * sensors.scales[numbers]
        parts = [(nodes, owners[own], scales[own] * values) for nodes, own, values in spread]
        if len(space.volumes) > 1:
            parts = _by_volume(space, sensors, parts)
    for j, x in sensors.points.items():
        nodes, weights = _at_point(space, sensors.states[j], x)
        parts.append((nodes, np.full(len(nodes), j), weights))
    return summed(mesh, parts, len(sensors.states))


def _by_volume(space: Discretisation, sensors: Sensors, parts: list[Triplets]) -> list[Triplets]:
    """With rᵏ dx. A mean is over the mesh's own volume, so that it reads a constant exactly."""
    nodes, owners, values = map(np.concatenate, zip(*parts, strict=True))
    values = values * space.volumes[nodes]
    is_mean = np.array([isinstance(shape, tuple) for shape in sensors.shapes])
    totals = np.where(is_mean, np.bincount(owners, values, len(is_mean)), 1.0)
    return [(nodes, owners, values / totals[owners])]


def read_sensors(space: Discretisation, weights: Entries, z: Array) -> Array:
    """Of [state, node] values."""
    states = np.array(space.problem.system.sensors.states)[weights.columns]
    terms = weights.values * z[states, weights.nodes]
    return np.bincount(weights.columns, terms, weights.width).astype(float)


def _at_point(space: Discretisation, state: int, x: float) -> tuple[np.ndarray, Array]:
    """Cubic, so that the error does not depend on the place in the cell; straight near a kink."""
    h = space.mesh.spacing
    cells = space.mesh.cells
    physics = space.problem.physics
    left = min(int(x / h), cells - 1)
    first = max(min(left - 1, cells - 3), 0)
    last = min(first + 3, cells)
    cuts = physics.equation.features.cuts(h / 4).tolist() if physics.equation.varies else []
    if any(first < cut / h < last for cut in cuts) or space.peclet > 2:
        share = space.shares_at(np.array([x]), np.array([left]), np.array([x / h - left]))
        share = share[state if share.ndim > 1 else ...][0]
        return left + np.arange(2), np.array([1 - share, share])
    nodes = np.arange(first, last + 1)
    return nodes, lagrange_weights(x / h - first, len(nodes))
