"""From the nodes of one level to the saved points.

An extrapolated run is interpolated at high order, from one side of a layer's edge alone, and with
the kink at each actuator's edge put back exactly. Any other is interpolated as a plain run is.
"""

from functools import lru_cache

import numpy as np

from ..design.base import Array
from ..kernels.frames import WIDTH, Level
from ..run.record import Frames
from .discretisation import Discretisation
from .edges import inner_edges, ramp, spline_ramp
from .mesh import lagrange_weights


@lru_cache(maxsize=32)
def _polynomials(
    cells: int, points: int, breaks: tuple[int, ...]
) -> tuple[Array, np.ndarray, Array]:
    """The points' positions in cells, the first node of each, and [1, point, node] weights."""
    at = np.arange(points) * cells / (points - 1)
    bounds = np.array([0, *breaks, cells])
    layer = bounds[1:-1].searchsorted(at, "right")
    centred = at.astype(int) - (WIDTH // 2 - 1)
    firsts = np.clip(centred, bounds[layer], bounds[layer + 1] + 1 - WIDTH)
    return at, firsts, lagrange_weights(at - firsts, WIDTH)[None]


def _straight_lines(space: Discretisation) -> tuple[np.ndarray, Array]:
    left, share = space.stencil
    firsts = np.minimum(left, space.mesh.cells + 1 - WIDTH)
    share = np.atleast_2d(share)
    weights = np.zeros((*share.shape, WIDTH))
    point = np.arange(len(left))
    weights[:, point, left - firsts] = 1 - share
    weights[:, point, left - firsts + 1] = share
    return firsts, weights


def _kinks(
    space: Discretisation, at: Array, firsts: np.ndarray, weights: Array
) -> tuple[Array, ...]:
    """For each state and point, the inputs whose kinks the polynomials miss, and by how much."""
    mesh = space.mesh
    system = space.problem.system
    places, inputs, signs = inner_edges(system.actuators, mesh.domain.length)
    places = places / mesh.spacing
    first, end = at.searchsorted([places - WIDTH, places + WIDTH])
    edge = np.arange(len(places)).repeat(end - first)
    point = np.arange(len(edge)) + (end - (end - first).cumsum())[edge]
    states = system.input_states[inputs]
    distance = at[point] - places[edge]
    from_nodes = (firsts[point] - places[edge])[:, None] + np.arange(WIDTH)
    if space.has_spline_loads:
        wanted = ramp(distance) + (distance > 0) / 12
        on_nodes = spline_ramp(from_nodes)
    else:
        wanted = ramp(distance)
        on_nodes = ramp(from_nodes)
    missing = wanted - np.einsum("pk,pk->p", weights[0, point], on_nodes)
    cells = np.minimum(places.astype(int), len(space.diffusion) - 1)
    sizes = -signs * mesh.spacing**2 / space.diffusion[cells, states]
    rows = states[edge] * (len(at) + 1) + point
    order = rows.argsort(kind="stable")
    starts = rows[order].searchsorted(np.arange(system.plant.states * (len(at) + 1)))
    return starts, inputs[edge][order], (missing * sizes[edge])[order]


class Resampling:
    def __init__(self, space: Discretisation) -> None:
        plan = space.plan
        problem = space.problem
        starts = np.zeros(problem.plant.states * (plan.points + 1), dtype=np.int64)
        self._kinks: tuple[np.ndarray, ...] = starts, starts[:0], np.zeros(0)
        if not plan.extrapolates:
            self._stencil = _straight_lines(space)
            return
        jumps = problem.physics.equation.features.jumps / space.mesh.spacing
        breaks = layer_breaks(jumps, plan.cells) or ()
        at, firsts, weights = _polynomials(plan.cells, plan.points, breaks)
        self._stencil = firsts, weights
        # The size of a kink is u/D, and is not known here where D changes.
        if len(problem.system.actuators.bounds[0]) and not problem.physics.terms.diffusion:
            self._kinks = _kinks(space, at, firsts, weights)

    def __call__(self, frames: Frames) -> Level:
        return Level(frames.z, *self._stencil, frames.u, *self._kinks)


def layer_breaks(jumps: Array, cells: int) -> tuple[int, ...] | None:
    """The inner nodes on which these positions in cells lie; None unless all do, and far apart."""
    if not len(jumps):
        return ()
    nodes = np.unique(np.rint(np.append(jumps, [0, cells]))).astype(int)
    if np.abs(jumps - np.rint(jumps)).max() > 1e-12 * cells or np.diff(nodes).min() < WIDTH:
        return None
    is_inner = (jumps > 0.5) & (jumps < cells - 0.5)
    return tuple(nodes[1:-1].tolist()) if is_inner.sum() == len(nodes) - 2 else None
