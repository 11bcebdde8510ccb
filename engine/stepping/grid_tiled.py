"""The grid's way to measure, and to respond to, any number of actuators that tile the domain."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..design.base import Array, InputError
from ..kernels.codegen import LANES, aligned_zeros, to_lanes
from ..kernels.feedback import Loop
from ..kernels.grid import Grid, Layout, Loads, spread_moments
from ..space.discretisation import Discretisation
from ..space.spreading import WIDTH, Spreading

_NEGLIGIBLE = 1e-15
_REACH = 36  # a response falls by e^−36 within this many times √(a·d)
_MAX_VALUES = 2**27
_CHUNK = 2**14  # nodes, for which the window is evaluated at once
_MOST_PREDICTED = 31  # solves in a row


class TiledProbe:
    """Spreads the moments of the segments, and the joints, onto centres."""

    def __init__(self, space: Discretisation, layout: Layout, shapes: Array) -> None:
        problem, h, m = space.problem, space.mesh.spacing, space.problem.plant.states
        self.space, self.layout = space, layout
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
        self._joints = spreading.matrix(
            h * layout.joint_nodes, h * layout.joint_weights(problem.domain.fixed)
        ).tocsr()
        self._work = aligned_zeros(m, LANES)

    def spread(self, grid: Grid) -> Array:
        """[centre, state], once the joints are solved for."""
        out = self._joints @ np.ascontiguousarray(grid.joints[:, : self.layout.joint_count].T)
        spread_moments(grid.states, grid.probe.totals, self._weights, self._places, self._work, out)
        return out

    def measure(self, grid: Grid, out: Array) -> None:
        out[:] = self.spreading.coefficients(self.spread(grid)).ravel()

    def responses(self, grid: Grid, solve: Callable[[Array], None]) -> tuple[Loads, Any]:
        """The joints' response to each input, and the centres' as sparse [centre·state, input].

        A response is local, so inputs far enough apart share a solve. `solve` takes their values.
        """
        space, count = self.space, self.space.problem.law.inputs
        h, width = space.mesh.spacing, space.problem.plant.length / count
        reach = _REACH * math.sqrt(grid.half_step * space.diffusion.max()) + 2 * h
        reach += self.layout.span * h + WIDTH / 2 * self.spreading.spacing
        stride = 2 * math.ceil(reach / width) + 2
        while True:
            stride = min(stride, count)
            if stride * (2 * count + self.layout.joint_count) * len(grid.states) > _MAX_VALUES:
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
        count, m, joints = self.space.problem.law.inputs, len(grid.states), self.layout.joint_count
        places = [
            self.layout.joint_nodes * self.space.mesh.spacing / width - 0.5,
            (np.arange(self.spreading.size) + 0.5) * self.spreading.spacing / width - 0.5,
        ]
        owners, values, entries = [], [], []
        for colour in range(stride):
            solve(1.0 * (np.arange(count) % stride == colour))
            for k, found in enumerate([grid.joints[:, :joints].T.copy(), self.spread(grid)]):
                turn = np.clip(
                    np.rint((places[k] - colour) / stride), 0, (count - 1 - colour) // stride
                )
                owner, size = colour + stride * turn.astype(int), np.abs(found)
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
            response_joints=order[np.minimum(starts[:-1], len(order) - 1)] % joints,
        )
        data, *indices = map(np.concatenate, zip(*entries, strict=True))
        return loads, sparse.csr_array((data, indices), shape=(self.spreading.size * m, count))

    def response(self, matrix: Any, inputs: Array, _: Array) -> Array:
        return self.spreading.coefficients((matrix @ inputs).reshape(self.spreading.size, -1))


def now_and_then(
    measure: Callable[[], None], grid: Grid, loop: Loop, scaled: Array, solved: Array
) -> Callable[[], None]:
    """On a uniform linear plant, Z(y) follows from Z: `scaled` is aA_n, and `solved` (I − aA_n)⁻¹.

    The round-off on the grid is then without feedback, so Z is measured before that grows tenfold.
    """
    count = min(int(1 / (np.abs(scaled).sum(axis=2).max() + 1e-9)) - 1, _MOST_PREDICTED)
    if count < 1:
        return measure
    before, after = (part.reshape(len(scaled), -1).T for part in (loop.measured, loop.free))
    wait, (scaled, solved) = (
        grid.probe.wait,
        (np.moveaxis(m, 0, 2).copy() for m in (scaled, solved)),
    )

    def predict() -> None:
        if wait[0]:
            after[...] = np.einsum("ijn,jn->in", solved, before.copy())
            wait[0] -= 1
        else:
            measure()
            before[...] = after - np.einsum("ijn,jn->in", scaled, after)
            wait[0] = count

    return predict
