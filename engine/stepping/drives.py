"""How the inputs reach the grid's modes, in the eigenbasis."""

from functools import cached_property

import numpy as np

from ..design.base import Array
from ..design.model import TiledMixing
from ..kernels.codegen import LANES, aligned, aligned_zeros
from ..run.problem import Problem
from ..space.discretisation import Discretisation
from ..space.loads import aliased_loads, as_dense
from ..space.transform import Transform
from .feedback import Feedback
from .rows import SharedRows

_STORED_INPUTS = 48  # with more, each step's load is transformed, and no N × cells array exists
_STORED_VALUES = 2**25  # 256 MiB of loads; past that they are transformed at every step
_BATCH = 8  # loads transformed at once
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
        self.space = space
        self.transform = transform

    def _transformed(self, inputs: Array) -> Array:
        """[solve, mode] for the inputs [solve, input]."""
        return self.transform.forward((self.space.load_matrix @ inputs.T).T, weighted=True)

    @cached_property
    def weights(self) -> Array:
        """[mode of the head, input]."""
        units = np.eye(self.space.problem.law.inputs)
        n = self.space.problem.modes.count
        return np.vstack(
            [self._transformed(units[j : j + _BATCH])[:, :n] for j in range(0, len(units), _BATCH)]
        ).T

    def fit(self, feedback: Feedback, responses: Array) -> None:
        """To a length of step, in which a unit load on mode n adds `responses[n]` to its Z(y)."""
        mixing = self.space.problem.tiled_mixing
        count = len(responses)
        if not (mixing and feedback.maps):
            feedback.loop.gains.response[...] = self.weights
            feedback.loop.gains.spread[...] = responses
            return

        def response(inputs: Array) -> Array:
            return responses * self._transformed(inputs[None])[0, :count, None]

        diagonal = responses * aliased_loads(self.space.mesh, mixing, count)[:, None]
        feedback.maps.fit(diagonal, response if self.space.mesh.cells % count else None)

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
        self.loads = aligned(transform.forward(as_dense(space.mesh, space.loads), weighted=True))
        self.weights = self.loads[:, : space.problem.modes.count].T.copy()

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        rows.step(self.loads, inputs, thetas)


class AliasedDrive(Drive):
    """Actuators that tile the domain, where N divides the cells: each mode feels one v_n alone."""

    work = 2
    loads: Array

    def __init__(self, space: Discretisation, transform: Transform, mixing: TiledMixing) -> None:
        super().__init__(space, transform)
        self.mixing = mixing
        self.loads = aligned_zeros(1, transform.rows * LANES)
        self.loads[0, : transform.count] = aliased_loads(space.mesh, mixing, transform.count)
        self.weights = self.loads[0, : len(mixing)]
        self._alias_classes = mixing.centres.alias_classes(np.arange(2 * len(mixing) + LANES))[0]

    def periodic(self, values: Array, axis: int) -> Array:
        """With the axis of the alias classes last, and running over one period of the modes."""
        return np.take(
            np.ascontiguousarray(np.moveaxis(values, axis, -1)), self._alias_classes, axis=-1
        )

    def step(self, rows: SharedRows, inputs: Array, thetas: Array) -> None:
        rows.step(self.loads, self.periodic(self.mixing.modal(inputs)[:, None], -1), thetas)


def has_alias_classes(problem: Problem, cells: int) -> bool:
    return problem.tiled_mixing is not None and cells % problem.law.inputs == 0


def stores_loads(problem: Problem, cells: int) -> bool:
    inputs = problem.law.inputs
    is_few = inputs <= _STORED_INPUTS and inputs * cells <= _STORED_VALUES
    return not problem.tiled_mixing and (is_few or problem.has_sensors)


def choose_drive(space: Discretisation, transform: Transform) -> Drive:
    problem = space.problem
    cells = space.mesh.cells
    if problem.tiled_mixing and has_alias_classes(problem, cells):
        return AliasedDrive(space, transform, problem.tiled_mixing)
    return (StoredDrive if stores_loads(problem, cells) else Drive)(space, transform)
