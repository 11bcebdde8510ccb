"""The first modes in closed loop with a law, in balls. Call under `precise`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb_mat

from ..base.aliases import Array
from ..base.balls import real_matrix
from ..model.law import Law
from ..model.sensors import Sensors
from ..model.system import System
from ..spectral.modes import Modes


class ExactLoop(NamedTuple):
    """Each is a map from (the loop's state, an error in the readings). The modes come first."""

    motion: arb_mat  # the state's rate of change, or its next value
    applied: arb_mat  # the input as the readings are taken
    following: arb_mat  # in a sampled loop, the input that takes over from that


def stacked(parts: Sequence[arb_mat]) -> arb_mat:
    entries = [entry for part in parts for entry in part.entries()]
    return arb_mat(sum(part.nrows() for part in parts), parts[0].ncols(), entries)


def _block_diagonal(blocks: list[arb_mat]) -> arb_mat:
    m = blocks[0].nrows()
    whole = arb_mat(m * len(blocks), m * len(blocks))
    for n, block in enumerate(blocks):
        for i, j in np.ndindex(m, m):
            whole[n * m + i, n * m + j] = block[i, j]
    return whole


def _open_loop(system: System, count: int) -> tuple[list[arb_mat], arb_mat, arb_mat]:
    """The blocks A_n, the loads and the readings, in the units given."""
    modes = Modes(system.domain, count)
    m = system.plant.states
    weights = system.exact_weights(modes)
    loads = arb_mat(m * count, len(system.actuators))
    for n, j in np.ndindex(count, loads.ncols()):
        loads[n * m + int(system.input_states[j]), j] = weights[n, j]
    reads = real_matrix(np.eye(system.readings, m * count) * (system.sensors.modes > 0))
    if isinstance(system.sensors, Sensors):
        for j, row in enumerate(system.sensors.exact_readings(modes)):
            for n in range(count):
                reads[j, n * m + system.sensors.states[j]] = row[n]
    return [system.equation.exact_block(mode.eigenvalue) for mode in modes.exact], loads, reads


def _held(blocks: list[arb_mat], time: float) -> tuple[arb_mat, arb_mat]:
    """e^(A·time) and its integral, from one exponential for each mode."""
    m = blocks[0].nrows()
    first = real_matrix(np.eye(m, 2 * m))
    second = real_matrix(np.eye(m, 2 * m, m))
    flows = []
    integrals = []
    for block in blocks:
        top = first * (first.transpose() * (block * first + second) * time).exp()
        flows.append(top * first.transpose())
        integrals.append(top * second.transpose())
    return _block_diagonal(flows), _block_diagonal(integrals)


def exact_loop(system: System, law: Law, count: int, direct: Array) -> ExactLoop:
    """`direct` is what the later modes add to the readings. A continuous law has that or a D."""
    blocks, loads, reads = _open_loop(system, count)
    a, b, c, d = map(real_matrix, (law.A, law.B, law.C, law.D))
    switch = law.timing.split[1]
    queue = [law.inputs] * law.timing.pending
    sizes = [loads.nrows(), law.states, *queue, law.measured]
    picks = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    x, xi, *pending, error = map(real_matrix, picks)
    if not law.period:
        assert not (law.D.any() and direct.any())
        u = c * xi + d * (reads * x + error)
        y = reads * x + real_matrix(direct) * u + error
        return ExactLoop(stacked([_block_diagonal(blocks) * x + loads * u, a * xi + b * y]), u, u)
    early = pending[-1]
    y = reads * x + real_matrix(direct) * early + error
    pending = [c * xi + d * y, *pending[:-1]]
    late = pending[-1]
    for time, u in ((switch, early), (law.period - switch, late)):
        flow, integral = _held(blocks, time)
        x = flow * x + integral * loads * u
    return ExactLoop(stacked([x, a * xi + b * y, *pending]), early, late)
