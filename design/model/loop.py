"""A model of a plant with a law around it. Every loop in double precision is assembled here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.caching import cached_property
from ..spectral.units import balancing_scales
from .law import Law
from .linear import DELAY_NODES, LinearModel

_BLOCK = 2**20  # numbers in the responses that are formed at once


class Timing(NamedTuple):
    sample_period: float = 0.0
    delay: float = 0.0


def _state_scales(plant: LinearModel, law: Law) -> Array:
    """Powers of two that bring the law's states to the size of the plant's.

    The plant is one more node of the graph that is balanced. The diagonal is left out, since
    LAPACK stops as soon as the rest is small beside it.
    """
    n = law.states
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = np.abs(law.A)
    graph[:n, n] = (np.abs(law.B) * plant.reading_sizes).sum(axis=1)
    graph[n, :n] = (np.abs(law.C.T) * plant.input_sizes).sum(axis=1)
    np.fill_diagonal(graph, 0)
    scales = balancing_scales(graph)
    return scales[:n] / scales[n]


class Loop:
    """The law is a model too, from the readings and the input applied to its command.

    Both are held as batches: of one loop, or of one for each mode that has its own input.
    """

    def __init__(self, plant: LinearModel, law: LinearModel) -> None:
        self.plant = plant.as_batch()
        self.law = law.as_batch()
        self.batch = len(self.plant.a)
        self.inputs = plant.inputs
        self.readings = plant.readings

    @classmethod
    def of(cls, plant: LinearModel, law: Law) -> "Loop":
        scales = _state_scales(plant, law)
        own = LinearModel(
            a=law.drift * (scales / scales[:, None]),
            b=np.hstack([law.B, law.model_input]) / scales[:, None],
            c=law.C * scales,
            d=np.hstack([law.D, np.zeros((law.inputs, law.inputs))]),
        )
        return cls(plant, own)

    @classmethod
    def by_mode(cls, modes: LinearModel, gains: Array) -> "Loop":
        """For v_n = `gains[n]`·Z_n."""
        count, m = gains.shape
        law = LinearModel(
            a=np.zeros((count, 0, 0)),
            b=np.zeros((count, 0, m + 1)),
            c=np.zeros((count, 1, 0)),
            d=np.hstack([gains, np.zeros((count, 1))])[:, None],
        )
        return cls(modes, law)

    def unfed(self) -> "Loop | None":
        """With the law's own model fed the command; None if that is no different."""
        law = self.law
        applied = law.b[..., self.readings :]
        if not applied.any():
            return None
        b = law.b.copy()
        b[..., self.readings :] = 0
        return Loop(self.plant, replace(law, a=law.a + applied @ law.c, b=b))

    # In time.

    @cached_property
    def opened(self) -> LinearModel:
        """From the input applied to the command, with the states (x, ξ)."""
        plant = self.plant
        law = self.law
        n = plant.states
        from_readings, from_applied = np.split(law.b, [self.readings], axis=2)
        direct = law.d[..., : self.readings]
        a = np.zeros((self.batch, n + law.states, n + law.states))
        a[:, :n, :n] = plant.a
        a[:, n:, :n] = from_readings @ plant.c
        a[:, n:, n:] = law.a
        b = np.concatenate([plant.b, from_readings @ plant.d + from_applied], axis=1)
        c = np.concatenate([direct @ plant.c, law.c], axis=2)
        return LinearModel(a, b, c, direct @ plant.d)

    @cached_property
    def matrix(self) -> Array:
        """[loop, state, state], of the closed loop."""
        return self.opened.fed_back()[0]

    def size_with(self, timing: Timing) -> float:
        """The number of states, once the commands on their way are counted."""
        if timing.sample_period:
            pending = timing.delay / timing.sample_period + 1
        else:
            pending = DELAY_NODES if timing.delay else 0
        return self.plant.states + self.law.states + self.inputs * pending

    def growth(self, timing: Timing) -> float:
        """The largest real part of a pole; infinite where one period overflows."""
        period, delay = timing if self.inputs else Timing()
        if period:
            with np.errstate(all="ignore"):
                step = self._one_period(period, delay)
                if not np.isfinite(step).all():
                    return np.inf
                return float(np.log(np.abs(np.linalg.eigvals(step)).max()) / period)
        matrix = self.opened.delayed(delay).fed_back()[0] if delay else self.matrix
        return float(np.linalg.eigvals(matrix).real.max())

    def _one_period(self, period: float, delay: float) -> Array:
        """The map of x, ξ and the commands on their way, the newest first."""
        plant = self.plant
        law = self.law
        p = self.inputs
        whole_periods = int(delay / period + 1e-12)  # round-off must not lose one
        switch = max(delay - whole_periods * period, 0.0)
        size = plant.states + law.states + p * (whole_periods + 1)
        identity = np.broadcast_to(np.eye(size), (self.batch, size, size))
        x, xi, pending = np.split(identity, [plant.states, plant.states + law.states], axis=1)

        early = pending[:, -p:]  # what is applied as the sample is taken
        y = plant.c @ x + plant.d @ early
        command = law.c @ xi + law.d[..., : self.readings] @ y
        pending = np.concatenate([command, pending[:, :-p]], axis=1)
        late = pending[:, -p:]

        held = plant.sampled(period, switch)
        x = held.flow @ x + held.early @ early + held.late @ late
        held = law.sampled(period, switch)
        xi = held.flow @ xi + held.early @ np.concatenate([y, early], axis=1)
        xi += held.late @ np.concatenate([y, late], axis=1)
        return np.concatenate([x, xi, pending], axis=1)

    # In frequency. `which` names a loop of the batch for each frequency, by broadcasting.

    @cached_property
    def open_poles(self) -> NDArray[Any]:
        return np.append(self.plant.poles, self.law.poles)

    def loci(self, omega: Array, which: Any) -> NDArray[Any]:
        """The eigenvalues of 𝓛(iω). The feedback is positive, so 1 is the critical point."""

        def eigenvalues(_: NDArray[Any], loop: NDArray[Any]) -> NDArray[Any]:
            return np.linalg.eigvals(loop) if self.inputs > 1 else loop[:, 0]

        return self._over(omega, which, eigenvalues)

    def response(self, omega: Array, which: Any) -> NDArray[Any]:
        """Of the closed loop, from an addition to the inputs to the readings."""

        def closed(plant: NDArray[Any], loop: NDArray[Any]) -> NDArray[Any]:
            return plant @ np.linalg.inv(np.eye(self.inputs) - loop)

        return self._over(omega, which, closed)

    def _over(self, omega: Array, which: Any, find: Callable[..., NDArray[Any]]) -> NDArray[Any]:
        """`find` takes the plant's response and 𝓛, at a block of the frequencies."""
        omega, which = np.broadcast_arrays(omega, which)
        points = 1j * omega.ravel()
        width = self.readings + self.inputs + 12  # a small model is solved for each frequency
        blocks = len(points) * width**2 // _BLOCK + 1
        found = []
        for block in np.array_split(np.arange(len(points)), blocks):
            plant = self.plant.response(points[block], which.flat[block])
            law = self.law.response(points[block], which.flat[block])
            loop = law[..., : self.readings] @ plant + law[..., self.readings :]
            found.append(find(plant, loop))
        return np.concatenate(found).reshape(*omega.shape, *found[0].shape[1:])
