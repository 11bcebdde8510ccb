"""A model of a plant with a law around it. Every loop in double precision is assembled here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.caching import cached_property
from ..spectral.units import balancing_scales
from .law import CONTINUOUS, Law, Timing, as_rates
from .linear import DELAY_NODES, LinearModel

_BLOCK = 2**20  # numbers in the responses that are formed at once


class Period(NamedTuple):
    """Maps from (x, ξ, the commands on their way, the newest first, and the readings' noise)."""

    motion: Array  # to all but the noise, a period later
    early: Array  # to the input that is applied as the sample is taken
    late: Array  # to the input that takes over from it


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

    Both are held as batches: of one loop, or of one for each mode that has its own input. With
    a `timing` the law is discrete, and knows only its own commands.
    """

    def __init__(self, plant: LinearModel, law: LinearModel, timing: Timing = CONTINUOUS) -> None:
        self.timing = timing
        self.plant = plant.as_batch()
        self.law = law.as_batch()
        self.batch = len(self.plant.a)
        self.inputs = plant.inputs
        self.readings = plant.readings

    @classmethod
    def of(cls, plant: LinearModel, law: Law) -> "Loop":
        scales = _state_scales(plant, law)
        if law.period:
            law = replace(law, model_input=0 * law.model_input)
        own = LinearModel(
            a=law.drift * (scales / scales[:, None]),
            b=np.hstack([law.reading, law.model_input]) / scales[:, None],
            c=law.C * scales,
            d=np.hstack([law.D, np.zeros((law.inputs, law.inputs))]),
        )
        return cls(plant, own, law.timing if law.inputs else CONTINUOUS)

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
        b += applied @ law.d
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
        """[loop, state, state], of the closed loop.

        For a discrete law it is Cayley's transform of one period, which is stable just where the
        loop is, and has nearly its slow poles.
        """
        if not (period := self.timing.sample_period):
            return self.opened.fed_back()[0]
        step = self._step(self.timing)
        identity = np.eye(step.shape[-1])
        return 2 / period * np.linalg.solve(step + identity, step - identity)

    @property
    def poles(self) -> NDArray[Any]:
        """Of the closed loop, the slowest first."""
        period = self.timing.sample_period
        values = np.linalg.eigvals(self._step(self.timing) if period else self.matrix).ravel()
        return np.sort_complex(as_rates(values, period))[::-1]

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
                step = self._step(timing)
                if not np.isfinite(step).all():
                    return np.inf
                return float(np.log(np.abs(np.linalg.eigvals(step)).max() + 1e-300) / period)
        matrix = self.opened.delayed(delay).fed_back()[0] if delay else self.matrix
        return float(np.linalg.eigvals(matrix).real.max())

    def _step(self, timing: Timing) -> Array:
        motion = self.over_period(timing).motion
        return motion[..., : motion.shape[1]]

    def over_period(self, timing: Timing) -> Period:
        plant = self.plant
        law = self.law
        p = self.inputs
        period = timing.sample_period
        whole_periods, switch = timing.split
        edges = np.cumsum([plant.states, law.states, p * (whole_periods + 1)])
        size = edges[-1] + self.readings
        identity = np.broadcast_to(np.eye(size), (self.batch, size, size))
        x, xi, pending, noise = np.split(identity, edges, axis=1)
        early = pending[:, -p:]
        y = plant.c @ x + plant.d @ early + noise
        command = law.c @ xi + law.d[..., : self.readings] @ y
        pending = np.concatenate([command, pending[:, :-p]], axis=1)
        late = pending[:, -p:]
        held = plant.sampled(period, switch)
        x = held.flow @ x + held.early @ early + held.late @ late
        if self.timing.sample_period:
            xi = law.a @ xi + law.b[..., : self.readings] @ y
        else:
            held = law.sampled(period, switch)
            xi = held.flow @ xi + held.early @ np.concatenate([y, early], axis=1)
            xi += held.late @ np.concatenate([y, late], axis=1)
        return Period(np.concatenate([x, xi, pending], axis=1), early, late)

    # In frequency. `which` names a loop of the batch for each frequency, by broadcasting.

    @cached_property
    def open_poles(self) -> NDArray[Any]:
        return np.append(self.plant.poles, as_rates(self.law.poles, self.timing.sample_period))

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
            plant, law = self._responses(points[block], which.flat[block])
            loop = law[..., : self.readings] @ plant + law[..., self.readings :]
            found.append(find(plant, loop))
        return np.concatenate(found).reshape(*omega.shape, *found[0].shape[1:])

    @cached_property
    def _sampled_plant(self) -> LinearModel:
        """From the early input and the late one, to the samples."""
        plant = self.plant
        held = plant.sampled(self.timing.sample_period, self.timing.split[1])
        loads = np.concatenate([held.early, held.late], axis=2)
        return LinearModel(
            held.flow, loads, plant.c, np.concatenate([plant.d, 0 * plant.d], axis=2)
        )

    def _responses(self, s: NDArray[Any], which: np.ndarray) -> tuple[NDArray[Any], NDArray[Any]]:
        """Of the plant, with any hold and delay, and of the law."""
        if not self.timing.sample_period:
            return self.plant.response(s, which), self.law.response(s, which)
        zeta = np.exp(s * self.timing.sample_period)
        early, late = np.split(self._sampled_plant.response(zeta, which), 2, axis=2)
        lag = 1 / zeta[:, None, None]
        return (late + early * lag) * lag ** self.timing.split[0], self.law.response(zeta, which)
