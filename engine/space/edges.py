"""The edges of actuators, for runs that are extrapolated.

Extrapolation needs an error that is a smooth function of h. With hat functions it depends on where
in its cell an edge lies, at order h³, which 𝓑⁻¹ magnifies. Cubic B-splines push that to h⁵. Near an
edge z has a known kink in its slope, −u·(x − e)₊²/2d, which the saved values get back exactly.
"""

import math
from typing import Any

import numpy as np

from ..design.base import Array
from ..design.model import Actuators
from .loads import node_matrix
from .mesh import Mesh

CLEARANCE = 4  # cells, between an edge and an end


def inner_edges(actuators: Actuators, length: float) -> tuple[Array, np.ndarray, Array]:
    """Their positions, their inputs, and whether b rises (1) or falls (−1) there."""
    numbers, spans = actuators.bounds
    is_inner = (spans > 0) & (spans < length)
    rows, sides = np.nonzero(is_inner)
    return spans[is_inner], numbers[rows], 1.0 - 2 * sides


def differenced_power(distance: Array, power: int, times: int) -> Array:
    """The second difference of ξ₊^power/power!, taken so many times."""
    weights = [(-1) ** k * math.comb(2 * times, k) for k in range(2 * times + 1)]
    shifted = np.maximum(distance[..., None] + np.arange(times, -times - 1, -1), 0)
    return shifted**power @ np.array(weights) / math.factorial(power)


def spline_loads(mesh: Mesh, actuators: Actuators) -> Any:
    """What B-splines add to the loads of hat functions."""
    places, inputs, signs = inner_edges(actuators, mesh.domain.length)
    is_clear = np.minimum(places, mesh.domain.length - places) > 2 * mesh.spacing
    places, inputs, signs = places[is_clear], inputs[is_clear], signs[is_clear]
    nodes = (places / mesh.spacing).astype(int)[:, None] + np.arange(-1, 3)
    distance = nodes - places[:, None] / mesh.spacing
    values = signs[:, None] * (
        differenced_power(distance, 4, 2) - differenced_power(distance, 2, 1)
    )
    return node_matrix(mesh, nodes.ravel(), np.repeat(inputs, 4), values.ravel(), len(actuators))
