"""The head of the eigenbasis under sensors, which read every mode at every step.

It is the slow modes, and for each sensor a set of proxies for all others. On a coarse grid it is
cheaper to have all modes in it.
"""

from typing import NamedTuple

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, aligned, aligned_zeros, marker, to_lanes
from ..kernels.feedback import Gains
from ..kernels.modal import Readings, Tail
from ..space.discretisation import Discretisation
from ..space.proxies import Proxies, first_fast, proxy_count
from ..space.readings import sensor_weights
from ..space.transform import Transform
from .feedback import gains_for


class SensedFactors(NamedTuple):
    head: Tail
    readings: Readings
    gains: Gains
    work: float  # of one step


def _slow_rows(space: Discretisation, eigenvalues: Array) -> int:
    """The cheapest number, which may be all."""
    m, law, rows = space.problem.plant.states, space.problem.law, -(-len(eigenvalues) // LANES)
    step = m * (m + 2) + law.inputs
    least = first_fast(eigenvalues, space.diffusion[0], space.reaction[0]) // LANES + 1

    def work(slow: int) -> int:
        own = slow * LANES * (step + m * law.measured)
        if slow == rows:
            return own
        proxies = law.measured * proxy_count(eigenvalues[slow * LANES :])
        return own + proxies * (step + m) + rows * LANES * step

    return min([rows, *(n for k in range(8) if 2 * (n := least << k) < rows)], key=work)


class SensedHead:
    """`values` is the data at the nodes, `state` the same in all modes, and `loads` the inputs'."""

    def __init__(
        self, space: Discretisation, transform: Transform, values: Array, state: Array, loads: Array
    ) -> None:
        self._space, problem, sparse = space, space.problem, sensor_weights(space)
        self._states = states = np.array(problem.system.sensors.states)
        self.first_readings: Array = sparse @ values.ravel()
        nodes, entries = space.mesh.cells + 1, sparse.tocoo()
        nodal = np.zeros((len(states), nodes))
        nodal[entries.row, entries.col % nodes] = entries.data
        self._direct = problem.end_gain * nodal[:, -1] * (states == problem.system.actuated)
        weights = transform.forward(nodal / space.mesh.spacing, weighted=True)
        eigenvalues = transform.eigenvalues
        self.slow = slow = _slow_rows(space, eigenvalues[: transform.count])
        kept, fast = np.s_[..., : slow * LANES], np.s_[..., slow * LANES : transform.count]
        parts = [(eigenvalues[kept], state[:slow], loads[kept])]
        self._weights = weights[kept]
        if slow < transform.rows:
            proxies = Proxies(eigenvalues[fast])
            modal = state.swapaxes(0, 1).reshape(len(values), -1)
            data, forces = proxies.sums(weights[fast], modal[fast], loads[fast])
            for own, force in zip(data, forces, strict=True):
                parts.append((proxies.eigenvalues, to_lanes(own.T), force))
            self._weights = np.hstack([self._weights, np.ones_like(data[:, 0])])
        rates, starts, drives = zip(*parts, strict=True)
        self.eigenvalues = np.concatenate(rates)
        self.state, self.loads = aligned(np.vstack(starts)), aligned(np.hstack(drives))

    def tail(self) -> Tail:
        """With its steps left to be filled in."""
        rows, m, _ = self.state.shape
        return Tail(marker(m), self.state, aligned_zeros(rows, m, m + 1, LANES), 0, rows)

    def factored(self, head: Tail, a: float) -> SensedFactors:
        m, count = len(head.states), len(self._states)
        weights = self._weights.reshape(count, -1, 1, LANES)
        rows = np.tile(np.arange(weights.shape[1]), (count, 1))
        rows[:, self.slow :] += np.arange(count)[:, None] * (weights.shape[1] - self.slow)
        through = weights * head.steps[rows, self._states[:, None]]
        loads = self.loads.reshape(len(self.loads), head.end, LANES)
        response = np.array(
            [
                np.tensordot(loads[:, own], part[:, m], 2)
                for own, part in zip(rows, through, strict=True)
            ]
        )
        readings = through[:, :, :m] + weights * np.eye(m)[self._states, None, :, None]
        problem, dt = self._space.problem, self._space.plan.dt
        gains = gains_for(problem, a, dt, response + self._direct[:, None], np.ones((count, 1)))
        work = head.steps.size + self.loads.size + readings.size
        return SensedFactors(head, Readings(rows, aligned(readings)), gains, 2.0 * work)
