"""The edges of actuators, for runs that are extrapolated.

Extrapolation needs an error that is a smooth function of h. With hat functions it depends on where
in its cell an edge lies, at order h³, which 𝓑⁻¹ magnifies. Cubic B-splines push that to h⁵. Near an
edge z has a known kink in its slope, −u·(x − e)₊²/2d, which the saved values get back exactly.
"""

import numpy as np

from ..design.base import Array
from ..design.model import Actuators
from .loads import Triplets
from .mesh import Mesh

CLEARANCE = 4  # cells, between an edge and an end


def inner_edges(actuators: Actuators, length: float) -> tuple[Array, np.ndarray, Array]:
    """Their positions, their inputs, and whether b rises (1) or falls (−1) there."""
    numbers, spans = actuators.bounds
    is_inner = (spans > 0) & (spans < length)
    rows, sides = np.nonzero(is_inner)
    return spans[is_inner], numbers[rows], 1.0 - 2 * sides


def ramp(distance: Array) -> Array:
    """ξ₊²/2."""
    return np.maximum(distance, 0) ** 2 / 2


def spline_excess(distance: Array) -> Array:
    """What a cubic B-spline sees of a unit step at this distance in cells, less what a hat does."""
    size = np.abs(distance)
    near = np.maximum(1 - size, 0) ** 2
    far = np.maximum(2 - size, 0) ** 2
    return np.sign(distance) * (near / 2 + near * near / 6 - far * far / 24)


def spline_ramp(distance: Array) -> Array:
    """The mean of `ramp` under a hat function. Its second difference is a B-spline's step."""
    near = np.maximum(1 - np.abs(distance), 0) ** 2
    return np.where(distance > 0, distance**2 / 2 + (2 - near * near) / 24, near * near / 24)


def spline_loads(mesh: Mesh, actuators: Actuators) -> Triplets:
    """What B-splines add to the loads of hat functions."""
    places, inputs, signs = inner_edges(actuators, mesh.domain.length)
    is_clear = np.minimum(places, mesh.domain.length - places) > 2 * mesh.spacing
    places = places[is_clear, None] / mesh.spacing
    nodes = places.astype(int) + np.arange(-1, 3)
    values = signs[is_clear, None] * spline_excess(nodes - places)
    return nodes.ravel(), inputs[is_clear].repeat(4), values.ravel()
