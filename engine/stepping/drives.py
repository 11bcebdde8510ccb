"""How the inputs reach the grid's modes, in the eigenbasis."""

from functools import cached_property

import numpy as np

from ..design.base import Array
from ..design.model import TiledMixing
from ..kernels.codegen import LANES, aligned, aligned_zeros
from ..kernels.feedback import Gains
from ..space.discretisation import Discretisation
from ..space.loads import family_loads
from ..space.offsets import EdgeOffsets
from ..space.transform import Transform
from .feedback import Feedback, gains_for
from .rows import SharedRows
from .tiled import uniform_response

_STORED_INPUTS = 48  # with more, each step's load is transformed, and no N × cells array exists
_STORED_VALUES = 2**25
_BATCH = 8  # loads transformed at once
_MOST_WEIGHTED, _WEIGHT_VALUES = 16, 2**23  # solves in one pass over the modes, and their weights
_BAND = 128  # families whose weights stay in the cache together
_TRANSFORM_WORK = 400  # for each node, in multiply-adds


def _distinct(inputs: Array) -> tuple[Array, np.ndarray]:
    """A held input repeats. Returns the rows that differ from the last, and each row's place."""
    is_new = np.append(True, (inputs[1:] != inputs[:-1]).any(axis=1))
    return inputs[is_new], np.cumsum(is_new) - 1


class Drive:
    """Any actuators: each solve's load is transformed."""

    work: float = _TRANSFORM_WORK  # for each mode and step
    loads: Array | None = None  # [input, mode], where that is kept

    def __init__(self, space: Discretisation, transform: Transform) -> None:
        self.space, self.transform = space, transform

    def _transformed(self, inputs: Array) -> Array:
        """[solve, mode] for the inputs [solve, input]."""
        return self.transform.forward((self.space.loads @ inputs.T).T, weighted=True)

    @cached_property
    def weights(self) -> Array:
        """[mode of the head, input]."""
        units, n = np.eye(self.space.problem.law.inputs), self.space.problem.modes.count
        return np.vstack(
            [self._transformed(units[j : j + _BATCH])[:, :n] for j in range(0, len(units), _BATCH)]
        ).T

    def gains(self, feedback: Feedback, a: float, responses: Array) -> Gains:
        """`responses[n]` is what a unit load on mode n adds to its Z(y)."""
        return gains_for(self.space.problem, a, self.space.plan.dt, self.weights, responses)

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        for i in range(0, len(inputs), _BATCH):
            batch, places = _distinct(inputs[i : i + _BATCH])
            rows.step(self._transformed(batch), np.eye(len(batch))[places], thetas[i : i + _BATCH])


class StoredDrive(Drive):
    """Few inputs, whose loads on every mode are kept."""

    loads: Array

    def __init__(self, space: Discretisation, transform: Transform) -> None:
        super().__init__(space, transform)
        self.work = space.problem.law.inputs
        self.loads = aligned(transform.forward(space.loads.toarray().T, weighted=True))
        self.weights = self.loads[:, : space.problem.modes.count].T.copy()

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        rows.step(self.loads, inputs, thetas)


class FamilyDrive(Drive):
    """Actuators that tile the domain, where N divides the cells: each mode feels one v_n alone."""

    work = 2
    loads: Array

    def __init__(self, space: Discretisation, transform: Transform, mixing: TiledMixing) -> None:
        super().__init__(space, transform)
        self.mixing, self.loads = mixing, aligned_zeros(1, transform.rows * LANES)
        self.loads[0, : transform.count] = family_loads(space.mesh, mixing, transform.count)
        self.weights = self.loads[0, : len(mixing)]
        self._families = mixing.centres.families(np.arange(2 * len(mixing) + LANES))[0]

    def gains(self, feedback: Feedback, a: float, responses: Array) -> Gains:
        diagonal, mesh = responses * self.weights[:, None], self.space.mesh
        return feedback.tiled_gains(a, diagonal, uniform_response(mesh, self.mixing, responses))[0]

    def periodic(self, values: Array, axis: int) -> Array:
        """With the axis of the families last, and running over one period of the modes."""
        return np.take(np.ascontiguousarray(np.moveaxis(values, axis, -1)), self._families, axis=-1)

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        rows.step(self.loads, self.periodic(self.mixing.modal(inputs)[:, None], -1), thetas)


class OffsetDrive(Drive):
    """The same on other cells, where each mode also feels how the edges lie in their cells."""

    def __init__(self, space: Discretisation, transform: Transform, mixing: TiledMixing) -> None:
        super().__init__(space, transform)
        self._main, period = FamilyDrive(space, transform, mixing), 2 * len(mixing)
        self._offsets = offsets = EdgeOffsets(space.mesh, len(mixing), transform.count)
        self._loads = aligned_zeros(1 + len(offsets.loads), transform.rows * LANES)
        self._loads[0], self._loads[1:, : transform.count] = self._main.loads, offsets.loads
        self.work = len(self._loads) * (1 + _TRANSFORM_WORK * period / transform.count)
        batch = min(max(_WEIGHT_VALUES // (len(self._loads) * period), 1), _MOST_WEIGHTED)
        self._weights = aligned_zeros(batch, len(self._loads), period + LANES)
        self._order = np.argsort(np.arange(transform.rows) * LANES % period // _BAND, kind="stable")

    def gains(self, feedback: Feedback, a: float, responses: Array) -> Gains:
        return self._main.gains(feedback, a, responses)

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        main, period = self._main, 2 * inputs.shape[1]
        for i in range(0, len(inputs), len(self._weights)):
            batch, places = _distinct(inputs[i : i + len(self._weights)])
            weights = self._weights[: len(places)]
            weights[:, 0] = main.periodic(main.mixing.modal(batch), -1)[places]
            weights[:, 1:, :period] = self._offsets.weights(batch)[places]
            weights[..., period:] = weights[..., :LANES]
            rows.step(self._loads, weights, thetas[i : i + len(places)], self._order)


def choose_drive(space: Discretisation, transform: Transform) -> Drive:
    inputs, mixing, cells = space.problem.law.inputs, space.problem.tiled_mixing, space.mesh.cells
    if mixing:
        return (OffsetDrive if cells % inputs else FamilyDrive)(space, transform, mixing)
    is_few = inputs <= _STORED_INPUTS and inputs * cells <= _STORED_VALUES
    return (StoredDrive if is_few or space.problem.has_sensors else Drive)(space, transform)
