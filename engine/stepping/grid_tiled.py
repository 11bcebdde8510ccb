"""The grid's way to measure, and to respond to, any number of actuators that tile the domain."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..design.base import Array, InputError
from ..kernels.codegen import LANES, aligned_zeros, to_lanes
from ..kernels.grid import Grid, Layout, Loads, Share, respond_grid, spread_moments
from ..space.discretisation import Discretisation
from ..space.loads import aliased_loads
from ..space.spreading import WIDTH, Spreading
from .feedback import Feedback

_NEGLIGIBLE = 1e-15  # a response this small beside its peak is round-off
_REACH = 36  # a response falls by e^−36 within this many times √(a·d)
_MAX_VALUES = 2**27  # of the inputs' responses, which is 1 GiB
_CHUNK = 2**14  # nodes, for which the window is evaluated at once


class TiledReadings:
    """Spreads the moments of the segments, and the separators, onto centres."""

    def __init__(self, space: Discretisation, layout: Layout, shapes: Array) -> None:
        problem = space.problem
        h = space.mesh.spacing
        m = space.problem.plant.states
        self.space = space
        self.layout = layout
        self.spreading = spreading = Spreading(problem.domain, problem.modes.count)
        count = WIDTH + math.ceil(layout.span * h / spreading.spacing)
        self._weights = aligned_zeros(layout.tiles, count, len(shapes), LANES)
        self._places = np.zeros((layout.tiles, count, LANES), dtype=np.int64)
        stride = max(_CHUNK // (LANES * layout.span), 1)
        for first in range(0, layout.tiles, stride):
            tiles = slice(first, min(first + stride, layout.tiles))
            segments = np.arange(tiles.start * LANES, tiles.stop * LANES)[:, None]
            places, values = spreading.weights(
                h * (segments * layout.span + np.arange(1, layout.span)), count
            )
            self._places[tiles], self._weights[tiles] = (
                to_lanes(places),
                to_lanes(values @ (h * shapes.T)),
            )
        self._separators = spreading.matrix(
            h * layout.separator_nodes, h * layout.separator_weights(problem.domain.fixed)
        ).tocsr()
        self._work = aligned_zeros(m, LANES)

    def spread(self, grid: Grid) -> Array:
        """[centre, state], once the separators are solved for."""
        out = self._separators @ np.ascontiguousarray(
            grid.separators[:, : self.layout.separator_count].T
        )
        spread_moments(grid.states, grid.probe.totals, self._weights, self._places, self._work, out)
        return out

    def measure(self, grid: Grid, out: Array) -> None:
        out[:] = self.spreading.coefficients(self.spread(grid)).ravel()

    def _responses(self, grid: Grid, solve: Callable[[Array], None], a: float) -> tuple[Loads, Any]:
        """The separators' response to each input, and the centres' as sparse [centre·state, input].

        A response is local, so inputs far enough apart share a solve. `solve` takes their values.
        """
        space = self.space
        count = self.space.problem.law.inputs
        h = space.mesh.spacing
        width = space.problem.plant.length / count
        reach = _REACH * math.sqrt(a * space.diffusivity.max()) + 2 * h
        reach += self.layout.span * h + WIDTH / 2 * self.spreading.spacing
        stride = 2 * math.ceil(reach / width) + 2
        while True:
            stride = min(stride, count)
            if stride * (2 * count + self.layout.separator_count) * len(grid.states) > _MAX_VALUES:
                raise InputError(
                    "dt", "in one step, each input spreads over too many of the others; shorten it"
                )
            if found := self._by_colours(grid, solve, stride, width):
                return found
            stride *= 2

    def _by_colours(
        self, grid: Grid, solve: Callable[[Array], None], stride: int, width: float
    ) -> tuple[Loads, Any] | None:
        """None if the responses of inputs `stride` apart overlap."""
        count = self.space.problem.law.inputs
        m = len(grid.states)
        separators = self.layout.separator_count
        places = [
            self.layout.separator_nodes * self.space.mesh.spacing / width - 0.5,
            (np.arange(self.spreading.size) + 0.5) * self.spreading.spacing / width - 0.5,
        ]
        owners = []
        values = []
        entries = []
        for colour in range(stride):
            solve(1.0 * (np.arange(count) % stride == colour))
            for k, found in enumerate(
                [grid.separators[:, :separators].T.copy(), self.spread(grid)]
            ):
                turn = np.clip(
                    np.rint((places[k] - colour) / stride), 0, (count - 1 - colour) // stride
                )
                owner = colour + stride * turn.astype(int)
                size = np.abs(found)
                is_between = np.abs(np.abs(places[k] - owner) - stride / 2) < 0.75
                if stride < count and (size[is_between] > _NEGLIGIBLE * size.max(axis=0)).any():
                    return None
                if k == 0:
                    owners.append(owner)
                    values.append(found)
                else:
                    rows = np.flatnonzero(size > np.finfo(float).eps * size.max(axis=0))
                    entries.append((found.ravel()[rows], rows, owner[rows // m]))
        order = np.argsort(owner := np.concatenate(owners), kind="stable")
        starts = np.searchsorted(owner[order], np.arange(count + 1))
        loads = grid.loads._replace(
            response=np.ascontiguousarray(np.vstack(values)[order].T),
            response_starts=starts,
            response_separators=order[np.minimum(starts[:-1], len(order) - 1)] % separators,
        )
        data, *indices = map(np.concatenate, zip(*entries, strict=True))
        return loads, sparse.csr_array((data, indices), shape=(self.spreading.size * m, count))

    def fitted(self, grid: Grid, feedback: Feedback, share: Share, a: float) -> Grid:
        """Factor the grid for this length of step, and fit the law's transforms to it."""
        space = self.space
        problem = self.space.problem
        maps = feedback.maps
        assert maps and problem.tiled_mixing
        m = problem.plant.states
        actuated = problem.system.actuated
        right_side = grid.unit_loads.state

        def solve(inputs: Array) -> None:
            amounts = a * (space.load_matrix @ inputs) / space.mesh.weights
            right_side.ravel()[self.layout.places(slice(None), m) + actuated * LANES] = amounts
            respond_grid(grid, feedback.loop, share, a)

        loads, matrix = self._responses(grid, solve, a)
        right_side[...] = 0

        def response(inputs: Array) -> Array:
            return self.spreading.coefficients((matrix @ inputs).reshape(self.spreading.size, -1))

        eigenvalues = space.mesh.grid_eigenvalues(problem.modes.eigenvalues)[:, None, None]
        blocks = space.reaction.mean(axis=0) - eigenvalues * np.diag(space.diffusivity.mean(axis=0))
        unit = a * np.linalg.inv(np.eye(m) - a * blocks)[:, :, actuated]
        diagonal = unit * aliased_loads(space.mesh, problem.tiled_mixing, len(unit))[:, None]
        is_diagonal = (
            not problem.physics.equation.irregularity and space.mesh.cells % len(unit) == 0
        )
        maps.fit(diagonal, None if is_diagonal else response)
        maps.measure = partial(self.measure, grid, feedback.loop.free)
        return grid._replace(loads=loads)
