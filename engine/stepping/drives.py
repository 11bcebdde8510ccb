"""How the inputs reach the grid's modes, in the eigenbasis."""

from functools import cached_property

import numpy as np

from ..design.base import Array
from ..design.model import TiledMixing
from ..kernels.codegen import LANES, aligned, aligned_zeros
from ..kernels.feedback import Gains
from ..space.discretisation import Discretisation
from ..space.loads import family_loads
from ..space.transform import Transform
from .feedback import Feedback, gains_for
from .rows import SharedRows
from .tiled import uniform_response

_STORED_INPUTS = 48  # with more, each step's load is transformed, and no N × cells array exists
_STORED_VALUES = 2**25
_BATCH = 8  # loads transformed at once
_TRANSFORM_WORK = 400  # for each node, in multiply-adds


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
            batch = inputs[i : i + _BATCH]
            is_new = np.append(True, np.diff(batch, axis=0).any(axis=1))  # a held input repeats
            loads = self._transformed(batch[is_new])
            rows.step(loads, np.eye(len(loads))[np.cumsum(is_new) - 1], thetas[i : i + _BATCH])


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


class TiledDrive(Drive):
    """Actuators that tile the domain, on cells that are no multiple of them."""

    def __init__(self, space: Discretisation, transform: Transform, mixing: TiledMixing) -> None:
        super().__init__(space, transform)
        self.mixing = mixing

    def gains(self, feedback: Feedback, a: float, responses: Array) -> Gains:
        mesh, count = self.space.mesh, len(self.mixing)
        diagonal = responses * family_loads(mesh, self.mixing, count)[:, None]
        return feedback.tiled_gains(a, diagonal, uniform_response(self.space, responses))[0]


class FamilyDrive(TiledDrive):
    """The same where N divides the cells, so that each mode feels one v_n alone."""

    work = 2
    loads: Array

    def __init__(self, space: Discretisation, transform: Transform, mixing: TiledMixing) -> None:
        super().__init__(space, transform, mixing)
        self.loads = aligned_zeros(1, transform.rows * LANES)
        self.loads[0, : transform.count] = family_loads(space.mesh, mixing, transform.count)
        self.weights = self.loads[0, : len(mixing)]
        self._families = mixing.centres.families(np.arange(2 * len(mixing) + LANES))[0]

    def periodic(self, values: Array, axis: int) -> Array:
        """With the axis of the families last, and running over one period of the modes."""
        return np.take(np.ascontiguousarray(np.moveaxis(values, axis, -1)), self._families, axis=-1)

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        rows.step(self.loads, self.periodic(self.mixing.modal(inputs)[:, None], -1), thetas)


def choose_drive(space: Discretisation, transform: Transform) -> Drive:
    inputs, mixing, cells = space.problem.law.inputs, space.problem.tiled_mixing, space.mesh.cells
    if mixing:
        return (TiledDrive if cells % inputs else FamilyDrive)(space, transform, mixing)
    is_few = inputs <= _STORED_INPUTS and inputs * cells <= _STORED_VALUES
    return (StoredDrive if is_few or space.problem.has_sensors else Drive)(space, transform)
