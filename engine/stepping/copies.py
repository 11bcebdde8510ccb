"""Copies of a plant in the vector lanes, under inputs that are given for each period."""

from collections.abc import Sequence

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, entry_point
from ..kernels.feedback import L_STABLE, THETAS
from ..kernels.lanes import step_blocks
from ..run.clock import in_half_steps
from ..space.discretisation import Discretisation
from .feedback import noise_block, noise_rows
from .lane_assembly import assembled_lanes, fits_lanes, in_blocks, lane_of, start_values
from .schedule import regular_a


def share_lanes(spaces: Sequence[Discretisation]) -> bool:
    """Each copy has its own time, so nothing may depend on that."""
    distinct = {id(space): space for space in spaces}.values()
    for space in distinct:
        if space.plan.solver != "grid" or space.problem.physics.is_timed or not fits_lanes(space):
            return False
    return len({lane_of(space).form for space in distinct}) == 1


class LaneCopies:
    """`spaces` has an entry for each copy; as a rule most are the same object."""

    def __init__(self, spaces: Sequence[Discretisation], seeds: np.ndarray) -> None:
        self.spaces = spaces
        self.seeds = seeds
        problem = spaces[0].problem
        plan = spaces[0].plan
        m = problem.plant.states
        p = problem.law.inputs
        self.count = count = len(spaces)
        distinct = {id(space): space for space in spaces}
        owners = np.unique([id(space) for space in spaces], return_inverse=True)[1]
        ordered = [distinct[key] for key in sorted(distinct)]
        cases = [lane_of(space) for space in ordered]
        physics = [space.problem.physics for space in ordered]

        # One more reading, of the middle node, shows a state that is no longer finite.
        self._readings = cases[0].readings
        watched = np.array([plan.cells // 2 * m]), np.ones(1)
        cases[owners[0]] = cases[owners[0]]._replace(readings=[*self._readings, watched])
        self._starts = np.array([start_values(space) for space in ordered])[owners]
        self._first_readings = self._read(np.array([own.start.values.T for own in ordered]))[owners]
        self._lanes, self._source = assembled_lanes([cases[k] for k in owners], self._starts, p)
        ends = np.array([own.signals.end_values(np.zeros(1), m).ravel() for own in physics])
        self._lanes.end_values[...] = in_blocks(ends[owners])
        self._a = float(regular_a(L_STABLE, plan.dt))
        self._thetas = np.tile(THETAS[L_STABLE], plan.steps_per_frame)
        self._out = np.zeros((count, len(self._readings) + 1))

        limits = np.array([own.limits(p) for own in physics])[owners]
        self._limits = tuple(limits.swapaxes(0, 1).copy()) if np.isfinite(limits).any() else None
        delays = np.array([own.transmission.delay for own in physics])[owners]
        self._set_delays(in_half_steps(delays, plan.dt), 2.0 * plan.steps_per_frame, p)
        self._noise = np.array([own.transmission.noise for own in physics])[owners]
        self._drawn = np.zeros(
            (count * self._noise.any(), noise_rows(len(self._readings)), len(self._readings))
        )
        self.periods = np.zeros(count, dtype=int)  # that each had taken at `_steps` = 0
        self._steps = 0
        self.applied: Array = np.zeros((count, p))
        self._bind()
        self.y = np.zeros((count, len(self._readings)))
        self.reset(np.arange(count), None)

    def _bind(self) -> None:
        arguments = self._lanes, self._source, self._a, self._thetas, self.applied[None], self._out
        self._kernel = entry_point(step_blocks, *arguments)

    def __getstate__(self) -> dict[str, object]:
        """Compiled code has another address in another process."""
        state = {
            key: own
            for key, own in vars(self).items()
            if key not in ("_kernel", "_source", "spaces")
        }
        return state | {"spaces": [(space.problem, space.plan) for space in self.spaces]}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        parts: list = state["spaces"]  # type: ignore[assignment]
        distinct = {id(problem): Discretisation(problem, plan) for problem, plan in parts}
        self.spaces = [distinct[id(problem)] for problem, _ in parts]
        cases = {key: lane_of(space) for key, space in distinct.items()}
        each = [cases[id(problem)] for problem, _ in parts]
        self._source = assembled_lanes(each, self._starts, self.applied.shape[1])[1]
        self._bind()

    def _set_delays(self, delays: Array, period: float, inputs: int) -> None:
        """In half steps. Each solve takes the mean of the two commands that act in it."""
        self._lags = (delays / period + 1e-9).astype(int)
        self._commands = np.zeros((self._lags.max() + 2 if delays.any() else 0, self.count, inputs))
        edges = np.append(0, np.cumsum(self._thetas)) * (period / self._thetas.sum())
        before = (delays - self._lags * period - edges[:-1, None]) / np.diff(edges)[:, None]
        self._early_shares = np.clip(before, 0, 1)[:, :, None]

    def _read(self, values: Array) -> Array:
        """[copy, sensor], from [copy, node, state]."""
        flat = values.reshape(len(values), -1)
        return np.reshape([flat[:, at] @ own for at, own in self._readings], (-1, len(flat))).T

    @property
    def counts(self) -> np.ndarray:
        return self.periods + self._steps

    def step(self, u: Array) -> np.ndarray:
        """Returns the copies whose state is not finite."""
        if self._limits:
            u = np.clip(u, *self._limits)
        inputs = u[None]
        if slots := len(self._commands):
            self._commands[self._steps % slots] = u
            copies = np.arange(self.count)
            late = self._commands[(self._steps - self._lags) % slots, copies]
            early = self._commands[(self._steps - self._lags - 1) % slots, copies]
            inputs = late + self._early_shares * (early - late)
            u = np.where(self._early_shares[0] > 0, early, late)  # as the period begins
        self._kernel(self._lanes, self._source, self._a, self._thetas, inputs, self._out)
        self._steps += 1
        self.applied = u
        self.y = self._out[:, :-1]
        if len(self._drawn):
            self.y = self.y + self._noise_now(np.arange(self.count))
        return np.flatnonzero(~np.isfinite(self._out[:, -1]))

    def _noise_now(self, copies: np.ndarray) -> Array:
        """The same as a single stepper with that seed has."""
        blocks, rows = np.divmod(self.counts[copies], self._drawn.shape[1])
        for k, block in zip(copies[rows == 0].tolist(), blocks[rows == 0].tolist(), strict=True):
            self._drawn[k] = noise_block(int(self.seeds[k]), block, self._noise[k], self.y.shape[1])
        return self._drawn[copies, rows]

    def reset(self, copies: np.ndarray, values: Array | None) -> None:
        """`values` are [copy, node, state]; by default the last ones."""
        if values is not None:
            self._first_readings[copies] = self._read(values)
            self._starts[copies] = values
            for end, is_fixed in zip((0, -1), self.spaces[0].ends.fixed, strict=True):
                self._starts[copies, end] *= not is_fixed
        blocks, lanes = np.divmod(copies, LANES)
        self._lanes.state[blocks, :, :, lanes] = self._starts[copies]
        self._lanes.ahead[blocks, :, :, lanes] = self._starts[
            copies, :, : self._lanes.ahead.shape[2]
        ]
        self._commands[:, copies] = 0
        self.applied = self.applied.copy()
        self.applied[copies] = 0
        self.periods[copies] = -self._steps
        self.y = self.y.copy()
        self.y[copies] = self._first_readings[copies]
        if len(self._drawn):
            self.y[copies] += self._noise_now(copies)

    @property
    def z(self) -> Array:
        """[copy, state, node], with Dirichlet ends as the kernels hold them."""
        state = self._lanes.state
        return state.transpose(0, 3, 2, 1).reshape(-1, *state.shape[2:0:-1])[: self.count].copy()
