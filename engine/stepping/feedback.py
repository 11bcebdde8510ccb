"""Set up the controller, and the channel to the plant, for the kernels."""

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, between_passes
from ..kernels.feedback import (
    NOISE_START,
    UNSOLVED,
    Channel,
    Gains,
    Loop,
    Steps,
    compiled_law,
    compiled_saturator,
    input_now,
)
from ..run.clock import in_ticks
from ..run.interrupts import raise_if_interrupted
from ..run.problem import Problem
from ..run.settings import Plan
from .formulas import signal_table
from .schedule import Leg, Thetas
from .tiled import Response, TiledMaps

_NOISE_BLOCK = 256  # samples drawn from one seeded stream, up to
_NOISE_VALUES = 2**22
_MATRICES = [name for name in Gains._fields if name not in ("size", "maps", "offsets")]
_NO_GAINS = Gains(
    size=1.0, maps=0, offsets=np.zeros(0, np.int64), **dict.fromkeys(_MATRICES, np.zeros((0, 0)))
)
_CALLBACK_WORK = 1e6  # in the multiply-adds of a vector loop


between_passes(raise_if_interrupted)


class Feedback:
    """Owns the kernels' `Loop`. The solver then gives it Z, and the gains for its own step."""

    def __init__(self, problem: Problem, plan: Plan, is_tiled: bool) -> None:
        law, actual = problem.law, problem.physics.link
        self._noise, self._seed = actual.noise, actual.seed
        # Past the end of the run, one time is as good as another, and keeps the ring short.
        period, delay = (
            in_ticks(min(time, 2 * plan.t_end), plan.dt)
            for time in (actual.sample_period, actual.delay)
        )
        solved = law.inputs if actual.saturation and not is_tiled else 0
        channel = Channel(
            saturator=compiled_saturator().address if solved else 0,
            limit=actual.saturation or np.inf,
            period=period,
            delay=delay,
            commands=np.zeros((int(delay / (period or 1)) + 4, law.inputs)),
            held=np.zeros(law.measured),
            noise=np.zeros((0, law.measured)),
            clipped=np.zeros(law.inputs, dtype=np.int64),
            flags=np.zeros(2, dtype=np.int64),
        )
        self._problem, self._dt, self._maps = problem, plan.dt, list[TiledMaps]()
        self.loop = Loop(
            address=compiled_law(bool(period or delay)).address,
            gains=_NO_GAINS,
            channel=channel,
            signals=signal_table(problem, plan.dt),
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

    def work_with(self, gains: Gains) -> float:
        """About what one step costs, in the multiply-adds of a vector loop."""
        solved = len(self.loop.system)
        return (
            8.0 * (gains.implicit.size + gains.response.size + 4 * gains.state_drift.size)
            + 20.0 * solved**3
            + (_CALLBACK_WORK + 500 * len(self.loop.free)) * bool(gains.maps)
            + 4000 * len(self.loop.signals.values) / LANES
        )

    @property
    def is_stuck(self) -> bool:
        for maps in self._maps:
            if maps.failure:
                raise maps.failure
        return bool(self.loop.channel.flags[UNSOLVED])

    def use(self, gains: Gains) -> None:
        self.loop = self.loop._replace(gains=gains)

    def forget_other_gains(self) -> None:
        """Let go of all but the first, which are the regular step's."""
        self._maps[1:] = [maps for maps in self._maps[1:] if maps.failure]

    def tiled_gains(
        self, a: float, diagonal: Array, response: Response | None
    ) -> tuple[Gains, TiledMaps]:
        law = self._problem.law
        self._maps.append(maps := TiledMaps(law, self.loop, diagonal, response))
        return _NO_GAINS._replace(
            size=2 * a / self._dt, maps=maps.address, rows=np.array(law.gains),
            offsets=np.array(law.offsets, dtype=np.int64), from_state=np.zeros((law.inputs, 0)),
            spread=np.ones((law.measured, 1)),
        ), maps  # fmt: skip

    def draw_noise(self, start: float, stop: float) -> None:
        """Make ready the noise of every sample between these ticks, wherever the run was cut."""
        channel, size = self.loop.channel, len(self.loop.measured)
        if not self._noise:
            return
        first, last = (int(tick / (channel.period or 2)) for tick in (start, stop))
        drawn = int(channel.flags[NOISE_START])
        if drawn <= first and last + 1 < drawn + len(channel.noise):
            return
        rows = (
            _NOISE_BLOCK
            if size * _NOISE_BLOCK <= 8 * _NOISE_VALUES
            else max(_NOISE_VALUES // size, 1)
        )
        blocks = range(first // rows, (last + 1) // rows + 1)
        streams = (np.random.default_rng([self._seed, block]) for block in blocks)
        noise = np.vstack([rng.normal(0, self._noise, (rows, size)) for rng in streams])
        channel.flags[NOISE_START] = blocks[0] * rows
        self.loop = self.loop._replace(channel=channel._replace(noise=noise))

    def steps(self, leg: Leg, size: float, thetas: Thetas) -> Steps:
        """Make ready for these steps."""
        self.draw_noise(leg.start, leg.start + leg.steps * leg.span)
        return Steps(leg.start, leg.span, size, np.array(thetas))

    def input_at(self, tick: float, sample: int = -1) -> Array:
        """The input applied from this tick on. Tick 0 takes the first sample too."""
        self.draw_noise(tick, tick)
        input_now(self.loop, tick, sample if tick else 0)
        return self.loop.inputs.copy()

    def memory(self) -> dict[str, np.ndarray]:
        loop, channel = self.loop, self.loop.channel
        return {
            "measured": loop.measured,
            "controller": loop.state,
            "commands": channel.commands,
            "held": channel.held,
            "clipped": channel.clipped,
        }


def gains_for(problem: Problem, a: float, dt: float, response: Array, spread: Array) -> Gains:
    """A unit of input j adds `spread[i, c]·response[i, j]` to entry (i, c) of Z(y)."""
    law, mixing, model = problem.law, problem.law.dense_mixing, problem.law.drift
    advance = a * np.linalg.inv(np.eye(law.states) - a * model) if law.states else model
    moved = (spread[:, :, None] * response[:, None]).reshape(law.measured, law.inputs)
    # Only laws with one sum have states, so C can join the sums ahead of the mixing.
    from_state = law.C if law.states else np.zeros((len(law.gains), 0))
    inner = law.sums(moved) + from_state @ advance @ (law.B @ moved + law.model_input)
    # Inverted between the factors, where the condition number of 𝓑 does not enter.
    implicit = mixing @ np.linalg.inv(np.eye(len(inner)) - inner @ mixing)
    matrices = {
        "mixing": mixing,
        "rows": law.gains,
        "from_state": from_state,
        "implicit": implicit,
        "self_gain": mixing @ inner if problem.physics.link.saturation else np.zeros((0, 0)),
        "response": response,
        "spread": spread,
        "state_drift": advance @ model,
        "state_reading": advance @ law.B,
        "state_input": advance @ law.model_input,
    }
    # Fresh copies all have one Numba type, whatever the flags of the originals.
    copies = {name: np.array(matrix, dtype=float, order="C") for name, matrix in matrices.items()}
    return Gains(size=2 * a / dt, maps=0, offsets=np.array(law.offsets, dtype=np.int64), **copies)
