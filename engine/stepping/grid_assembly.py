"""A discretised problem, as the grid's kernel takes it."""

import numpy as np

from ..design.base import Array
from ..design.spectral import Modes, spread_over
from ..kernels.grid import (
    HELD,
    Entries,
    Grid,
    Layout,
    Operator,
    assemble_grid,
    local_shapes,
    pack_probe,
)
from ..run.problem import Problem
from ..space.discretisation import Discretisation
from ..space.readings import read_sensors
from ..space.transform import Transform

_MOST_DENSE = 256  # up to so many modes, matrices are quicker than transforms called from Python
_CACHED_VALUES = 2**18  # 2 MiB of eigenfunctions at a time, which stay in the cache


def is_tiled(problem: Problem) -> bool:
    """Whether the grid measures Z and applies the law by transforms."""
    return problem.modes.count > _MOST_DENSE and problem.tiled_mixing is not None


def _operator(space: Discretisation) -> Operator:
    ends = space.ends
    conductances, back_conductances = space.conductances
    forward = np.ascontiguousarray(conductances)
    return Operator(
        conductances=forward,
        back_conductances=forward
        if back_conductances is conductances
        else np.ascontiguousarray(back_conductances),
        reaction=np.ascontiguousarray(space.reaction),
        mass_ratio=np.ones(1) if space.mass_ratio is None else space.mass_ratio,
        robin=np.ascontiguousarray(ends.robin),
        held=np.ascontiguousarray(ends.held, dtype=float),
        end_loads=np.ascontiguousarray(np.where(ends.held, HELD * ends.loads, ends.loads)),
    )


def assembled(space: Discretisation, layout: Layout, sensors: Entries) -> tuple[Grid, Array]:
    """The grid, and the local shapes through which it measures the modes."""
    problem = space.problem
    h = space.mesh.spacing
    system = space.problem.system
    listed = problem.modes
    eigenvalues = problem.modes.eigenvalues
    if is_tiled(problem):  # so many modes span the same shapes as all of them
        listed = Modes(problem.domain, 0)
        eigenvalues = eigenvalues[spread_over(len(eigenvalues), _MOST_DENSE)]
    shapes, mixes = local_shapes(layout, np.sqrt(eigenvalues + 0j) * h)
    probe = pack_probe(
        layout,
        shapes,
        mixes[: listed.count],
        lambda nodes: h * listed.values(nodes * h),
        layout.separator_weights(problem.domain.fixed),
        problem.plant.states,
    )
    loads = space.loads
    if held := [j for j, side, state in problem.end_inputs if space.ends.held[side, state]]:
        loads = loads._replace(
            values=np.where(np.isin(loads.columns, held), HELD, 1) * loads.values
        )
    joined = [] if problem.physics.equation.ends else problem.physics.equation.mobile
    if space.mass_ratio is not None:
        sensors = sensors._replace(values=sensors.values / space.mass_ratio[sensors.nodes])
    grid = assemble_grid(
        layout,
        _operator(space),
        probe,
        fixed=space.ends.fixed,
        joined={c: space.masses[[0, -1], c] for c in joined},
        input_states=system.input_states,
        loads=loads,
        responses=0 if is_tiled(problem) else loads.width,
        readings=sensors,
        read_states=np.array(system.sensors.states, dtype=np.int64),
    )
    return grid, shapes


def first_readings(space: Discretisation, sensors: Entries, values: Array) -> Array:
    """Of the data, which the grid holds as these [node, state] values."""
    modes = space.problem.modes
    mesh = space.mesh
    if space.problem.has_sensors:
        return read_sensors(space, sensors, space.start.values)
    if is_tiled(space.problem):
        return Transform(mesh, 2, 1).forward(values.T)[:, : modes.count].T
    total = np.zeros((modes.count, values.shape[1]))
    if modes.count:  # by the plain trapezoid rule, in blocks that fit the cache
        weighted = values * (mesh.spacing * mesh.weights[:, None])
        block = _CACHED_VALUES // modes.count
        for i in range(0, len(values), block):
            total += modes.values(mesh.nodes[i : i + block]) @ weighted[i : i + block]
    return total
