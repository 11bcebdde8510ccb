"""Set up the controller, and the channel to the plant, for the kernels.

Every input that a run or a stepper applies comes from this one `Loop`. Only the copies of a stepper
have none: they are limited and delayed all at once, in `copies.py`.
"""

import numpy as np

from ..design.base import Array, InputError
from ..design.model import Law
from ..kernels.codegen import LANES, between_passes, lapack_work
from ..kernels.feedback import (
    NOISE_START,
    SINGULAR,
    UNSOLVED,
    Channel,
    Gains,
    Loop,
    compiled_law,
    compiled_saturator,
    compiled_tuner,
    input_now,
    inputs_around,
    tune_gains,
)
from ..run.clock import in_half_steps
from ..run.errors import RunError
from ..run.interrupts import raise_if_interrupted
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from .formulas import signal_table
from .tiled import TiledMaps

_NOISE_BLOCK = 256  # samples drawn from one seeded stream, up to
_NOISE_VALUES = 2**22  # drawn at once, which is 32 MiB
_CALLBACK_WORK = 1e6  # in the multiply-adds of a vector loop

between_passes(raise_if_interrupted)


def noise_rows(readings: int) -> int:
    """How many samples one seeded stream gives."""
    if readings * _NOISE_BLOCK > 8 * _NOISE_VALUES:
        return max(_NOISE_VALUES // readings, 1)
    return _NOISE_BLOCK


def noise_block(seed: int, block: int, deviation: float, readings: int) -> Array:
    stream = np.random.default_rng([seed, block])
    return stream.normal(0, deviation, (noise_rows(readings), readings))


def _gains(law: Law, is_tiled: bool, saturates: bool, group: int) -> Gains:
    """Not yet tuned. Each row of the response stands for `group` readings."""
    states = law.states
    sums = len(law.gains)
    inputs, dense_sums = (0, 0) if is_tiled else (law.inputs, sums)
    largest = max(law.measured * inputs, max(dense_sums, states, inputs) ** 2)

    def copied(matrix: Array) -> Array:
        """Fresh copies all have one Numba type, whatever the flags of the originals."""
        return np.array(matrix, dtype=float, order="C")

    motion = law.drift, law.reading, law.model_input
    drift, reading, model_input = (copied(0 * own if law.period else own) for own in motion)
    return Gains(
        maps=0,
        mixing=np.zeros((0, 0)) if is_tiled else copied(law.dense_mixing),
        rows=copied(law.gains),
        offsets=np.array(law.offsets, dtype=np.int64),
        # Only laws with one sum for each input have states, so C can join the sums.
        from_state=copied(law.C) if states else np.zeros((sums, 0)),
        drift=drift,
        reading=reading,
        model_input=model_input,
        update=copied(np.hstack(motion)) if law.period else np.zeros((0, 0)),
        response=np.zeros((law.measured // group, inputs)),
        spread=np.ones((law.measured // group, group)),
        size=np.ones(1),
        implicit=np.zeros((inputs, dense_sums)),
        self_gain=np.zeros((inputs * saturates, inputs)),
        state_drift=np.zeros((states, states)),
        state_reading=np.zeros((states, law.measured)),
        state_input=np.zeros((states, law.inputs)),
        work=np.empty((4, largest)),
        lapack=lapack_work(max(dense_sums, states)),
    )


class Feedback:
    """Owns the kernels' `Loop`. The solver gives it Z, and how Z responds to the inputs."""

    def __init__(self, problem: Problem, plan: Plan, is_tiled: bool, group: int = 1) -> None:
        law = problem.law
        transmission = problem.physics.transmission
        self._noise = transmission.noise
        self._seed = transmission.seed
        self._dt = plan.dt
        # Past the end of the run, one time is as good as another, and keeps the ring short.
        period, delay = (
            time and float(in_half_steps(min(time, 2 * plan.t_end), plan.dt))
            for time in (transmission.sample_period, transmission.delay)
        )
        solved = law.inputs if transmission.saturation and not is_tiled else 0
        ring = int(delay / (period or 1)) + 4
        hides = law.hides_input and bool(problem.physics.signals.input)
        channel = Channel(
            saturator=compiled_saturator().address if solved else 0,
            limits=problem.physics.limits(law.inputs),
            period=period,
            delay=delay,
            commands=np.zeros((ring, law.inputs)),
            held=np.zeros(law.measured),
            pending=np.zeros(law.states + 1),
            hidden=np.zeros((hides * (1 + ring), law.inputs)),
            noise=np.zeros((0, law.measured)),
            clipped=np.zeros(law.inputs, dtype=np.int64),
            flags=np.zeros(3, dtype=np.int64),
        )
        self.loop = Loop(
            address=compiled_law(bool(period or delay)).address,
            tuner=compiled_tuner().address,
            gains=_gains(law, is_tiled, bool(solved), group),
            channel=channel,
            signals=signal_table(problem, plan),
            measured=np.zeros(law.measured),
            state=np.zeros(law.states),
            free=np.zeros(law.measured),
            inputs=np.zeros(law.inputs),
            z_work=np.zeros((3, law.measured)),
            state_work=np.zeros((2, law.states)),
            sums=np.zeros(len(law.gains)),
            moved=np.zeros(law.measured),
            mapped=np.zeros(law.inputs),
            system=np.zeros((solved + 1, solved + 2)),
        )
        self.maps = TiledMaps(law, self.loop) if is_tiled else None
        if self.maps:
            self.loop = self.loop._replace(gains=self.loop.gains._replace(maps=self.maps.address))

    @property
    def work(self) -> float:
        """About what one step costs, in the multiply-adds of a vector loop."""
        gains = self.loop.gains
        solved = len(self.loop.system)
        return (
            8.0 * (gains.implicit.size + gains.response.size + 4 * gains.state_drift.size)
            + 20.0 * solved**3
            + (_CALLBACK_WORK + 500 * len(self.loop.free) if gains.maps else 0)
            + 4000 * len(self.loop.signals.values) / LANES
        )

    def start(self, measured: Array) -> None:
        """Take the first reading."""
        self.loop.measured[:] = measured.ravel()
        if self.loop.channel.period or self.loop.channel.delay:
            self.input_at(0.0, 0)

    def tune(self, a: float) -> None:
        """Once the response in its gains, or its maps, are those of this length of step."""
        tune_gains(self.loop, a)

    def require_solved(self, time: float) -> None:
        flags = self.loop.channel.flags
        if self.maps and self.maps.failure:
            raise self.maps.failure
        if flags[SINGULAR]:
            raise InputError("dt", f"a step of {self._dt:g} makes the scheme singular; shorten it")
        if flags[UNSOLVED]:
            raise RunError(
                "dt",
                f"the saturated inputs could not be solved for before t = {time:.6g}; shorten dt",
            )

    def reseed(self, seed: int) -> None:
        if self._noise and seed != self._seed:
            self._seed = seed
            channel = self.loop.channel
            self.loop = self.loop._replace(channel=channel._replace(noise=channel.noise[:0]))

    def draw_noise(self, legs: np.ndarray) -> None:
        """Make ready the noise of every sample in these legs, wherever the run was cut."""
        if self._noise:
            self._draw(legs["start"][0], legs["stop"][-1])

    def _draw(self, start: float, stop: float) -> None:
        channel = self.loop.channel
        size = len(self.loop.measured)
        first, last = (int(half_step / (channel.period or 2)) for half_step in (start, stop))
        drawn = int(channel.flags[NOISE_START])
        if drawn <= first and last + 1 < drawn + len(channel.noise):
            return
        rows = noise_rows(size)
        blocks = range(first // rows, (last + 1) // rows + 1)
        noise = np.vstack([noise_block(self._seed, block, self._noise, size) for block in blocks])
        channel.flags[NOISE_START] = blocks[0] * rows
        self.loop = self.loop._replace(channel=channel._replace(noise=noise))

    def input_at(self, half_step: float, sample: int = -1) -> Array:
        """The input applied from this half step on, once this sample, if any, is taken."""
        if self._noise:
            self._draw(half_step, half_step)
        input_now(self.loop, half_step, sample)
        return self.loop.inputs.copy()

    def read_into(self, rows: Frames, number: int, half_step: float) -> None:
        """The controller's part of one row, for solvers whose kernels do not write it."""
        if self._noise:
            self._draw(half_step, half_step)
        inputs_around(self.loop, half_step, rows.u[number])
        rows.controller_state[number] = self.loop.state
        rows.y[number] = self.loop.measured[: rows.y.shape[1]]

    def memory(self) -> dict[str, np.ndarray]:
        loop = self.loop
        channel = self.loop.channel
        return {
            "measured": loop.measured,
            "controller": loop.state,
            "commands": channel.commands,
            "held": channel.held,
            "pending": channel.pending,
            "hidden": channel.hidden,
            "clipped": channel.clipped,
        }
