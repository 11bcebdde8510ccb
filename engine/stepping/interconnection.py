"""The loop around the plant, as the adaptive solver takes it."""

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES
from ..kernels.feedback import Loop
from ..kernels.stiff import Interconnection, Runs
from ..space.discretisation import Discretisation
from ..space.loads import as_dense
from ..space.readings import sensor_weights

Row = tuple[int, Array]  # a state, and its weights at the nodes


def _runs(rows: list[Row], width: int) -> Runs:
    spans = [np.flatnonzero(weights) for _, weights in rows]
    bounds = [(used[0], used[-1] + 1) if len(used) else (0, 0) for used in spans]
    parts = [weights[a:b] for (_, weights), (a, b) in zip(rows, bounds, strict=True)]
    places = [c * width + LANES + a for (c, _), (a, _) in zip(rows, bounds, strict=True)]
    return Runs(
        np.cumsum([0, *map(len, parts)]),
        np.array(places, dtype=np.int64),
        np.concatenate([[], *parts]),
    )


def _readings(space: Discretisation, mass: Array) -> list[Row]:
    problem = space.problem
    mesh = space.mesh
    if problem.has_sensors:
        table = as_dense(mesh, sensor_weights(space))
        return list(zip(problem.system.sensors.states, table, strict=True))
    shapes = mesh.spacing * mass * problem.modes.values(mesh.nodes)
    return [(c, shape) for shape in shapes for c in range(problem.plant.states)]


def interconnection_of(
    space: Discretisation, loop: Loop, mass: Array, width: int
) -> Interconnection:
    """A sampled or delayed law is left out of the gains, and its input comes as the drive."""
    problem = space.problem
    law = space.problem.law
    ends = space.ends
    signals = loop.signals
    p = law.inputs
    q = law.measured
    n = 0 if law.period else law.states
    hidden = p if n and len(loop.channel.hidden) else 0
    m = problem.plant.states
    states = problem.system.input_states
    loads = as_dense(space.mesh, space.loads)
    if not problem.has_boundary_input:
        loads[:, [0, -1]] *= ~ends.held[:, states].T
    units = np.zeros((2, len(mass)))
    units[0, 0] = units[1, -1] = 1
    joined = [] if problem.physics.equation.ends else problem.physics.equation.mobile
    readings = _readings(space, mass) + [(c, unit) for c in joined for unit in units]
    inputs = list(zip(states.tolist(), loads, strict=True))
    inputs += [(0, 0 * mass)] * hidden  # these reach the law's states alone
    inputs += [(c, units[side] / space.masses[-side, c]) for c in joined for side in range(2)]
    inputs += [(k % m, units[k // m] * ends.loads.flat[k]) for k in range(len(signals.ends))]
    known = len(readings)
    is_prompt = not (loop.channel.period or loop.channel.delay)
    gains = np.zeros((len(inputs), known + n))
    dynamics = np.zeros((n, known + n + len(inputs)))
    if is_prompt:
        gains[:p, :q], gains[:p, known:] = law.D, law.C
    for k, c in enumerate(joined):  # a conductance so high that the ends are as one
        row = p + hidden + 2 * k
        own = np.s_[row : row + 2, q + 2 * k : q + 2 * k + 2]
        gains[own] = (
            1e7
            * max(side[:, c].max() for side in space.conductances)
            * space.masses[:, c].max()
            * (1 - 2 * np.eye(2))
        )
    if n:
        dynamics[:, :q] = law.reading
        dynamics[:, known : known + n + p] = np.hstack([law.drift, law.model_input])
        dynamics[:, known + n + p :][:, :hidden] = -law.model_input[:, :hidden]
    setpoints = np.zeros(known, dtype=np.int64)
    places = np.zeros(len(inputs), dtype=np.int64)
    setpoints[: len(signals.readings)] = signals.readings
    places[: len(signals.inputs)] = signals.inputs * is_prompt
    places[p : p + hidden] = signals.inputs[:hidden] * is_prompt
    places[len(inputs) - len(signals.ends) :] = signals.ends
    return Interconnection(
        readings=_runs(readings, width),
        loads=_runs(inputs, width),
        mask=np.full(known, 1.0) - (np.arange(known) < q) * bool(loop.channel.period),
        offsets=np.zeros(known),
        setpoints=setpoints,
        signals=places,
        drive=np.zeros((len(inputs), 3)),
        limits=np.vstack(
            [loop.channel.limits.T, np.full((len(inputs) - p, 2), [-np.inf, np.inf])]
        ).copy(),
        gains=gains,
        dynamics=dynamics,
        vector=np.zeros(dynamics.shape[1]),
    )
