"""The solver for stiff nonlinear terms: the grid's equations, with steps of its own choice."""

import itertools

import numpy as np
from scipy import sparse

from ..design.base import Array, Features, Interval
from ..kernels.codegen import LANES, aligned, aligned_zeros, marker, to_lanes
from ..kernels.feedback import NOISE_START
from ..kernels.stiff import (
    PEAK_INPUT,
    PEAK_SIZE,
    STATE,
    STEP,
    TABLEAU,
    TIME,
    TRIES,
    VECTORS,
    Body,
    Factors,
    Stiff,
    advance_stiff,
)
from ..run.errors import DivergenceError
from ..run.interrupts import raise_if_interrupted
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from .events import Stretch, time_features
from .feedback import Feedback, gains_for
from .formulas import compiled_terms
from .schedule import Piece
from .solver import WORK_PER_PIECE
from .stiffness import step_error
from .wiring import wiring_of


def _body(space: Discretisation, mass: Array, width: int) -> Body:
    m, count, held = space.problem.plant.states, space.mesh.cells + 1, space.ends.held
    nodes, last = slice(LANES, LANES + count), LANES + count - 1
    masses, lower, upper, weights = aligned_zeros(4, m, width)
    reaction, capacity = aligned_zeros(m, m, width), aligned_zeros(width) + 1
    masses[:, nodes], weights[:, nodes], capacity[nodes] = (
        mass,
        space.mesh.weights,
        mass / space.mesh.weights,
    )
    lower[:, LANES + 1 : last + 1], upper[:, LANES:last] = (side.T for side in space.links)
    reaction[..., nodes] = space.reaction.transpose(1, 2, 0) * mass
    for node, is_held, leaks in zip((LANES, last), held, space.ends.leaks, strict=True):
        for array in (masses, lower, upper, weights, reaction):
            array[is_held, ..., node] = 0
        reaction[..., node] -= np.diag(leaks + is_held)
    reaction[..., last + 1] = -np.eye(m)
    return Body(marker(m), count - 1, masses, lower, upper, reaction, weights, capacity)


def _in_order(values: Array, out: Array) -> Array:
    out[...] = to_lanes(np.pad(values, ((0, len(out) * LANES - len(values)), (0, 0)), mode="edge"))
    return out


class AdaptiveSolver:
    def __init__(self, space: Discretisation) -> None:
        self.space = space
        self.plan = plan = space.plan
        problem, mesh, law, m = (
            space.problem,
            space.mesh,
            space.problem.law,
            space.problem.plant.states,
        )
        rows = mesh.cells // LANES + 1
        width, self.longest = (rows + 2) * LANES, plan.steps
        self._mass = mesh.weights * (1 if space.capacity is None else space.capacity)
        self.feedback = feedback = Feedback(problem, plan, False)
        body, wiring = (
            _body(space, self._mass, width),
            wiring_of(space, feedback.loop, self._mass, width),
        )
        source, size = (
            compiled_terms(space, rows, _in_order),
            m * width + -(-law.states // LANES) * LANES,
        )
        border = law.states + len(wiring.limits)
        factors = Factors(
            aligned(body.reaction), aligned(source.values), np.zeros((mesh.cells + 2, m, m)),
            np.zeros((m, 2 * m)), aligned_zeros(len(wiring.limits), m * width),
            np.zeros((border, 2 * border)), np.zeros(len(wiring.limits)),
            np.zeros((2, len(wiring.vector))),
        )  # fmt: skip
        masses = np.append(body.mass, np.arange(size - m * width) < law.states)
        self.model = model = Stiff(
            body=body,
            source=source,
            signals=feedback.loop.signals,
            wiring=wiring,
            factors=factors,
            tableau=TABLEAU,
            vectors=aligned_zeros(VECTORS, size),
            masses=aligned(masses),
            sizes=np.zeros((4, m + 1)),
            clock=np.array([0, 1e-3 * plan.dt, 1e3, 0, 0, 0]),
            inputs=law.inputs,
            tolerance=step_error(plan),
            short=plan.dt,
            is_timed=int(problem.physics.is_timed or bool(problem.physics.link.delay)),
        )
        self._x = x = model.vectors[STATE]
        self._z = x[: m * width].reshape(m, width)[:, LANES : LANES + mesh.cells + 1]

        starts, places, values = wiring.readings
        columns = np.arange(len(values)) + np.repeat(places - starts[:-1], np.diff(starts))
        self._reading = sparse.csr_array((values, columns, starts), (len(places), size))[
            : law.measured
        ]
        response = np.zeros((law.measured, law.inputs))
        feedback.use(gains_for(problem, 0.0, plan.dt, response, np.ones((law.measured, 1))))
        self.start(space)
        self._features = (
            time_features(problem.physics, plan.t_end) if problem.physics.is_timed else Features()
        )
        self._tries = max(int(WORK_PER_PIECE / (size * (400 + 50 * border))), 1)

    def start(self, space: Discretisation) -> None:
        """From the data of this mesh."""
        self._z[...] = space.initial_values()
        self.model.sizes[0, :-1] = space.initial_norms / space.mesh.domain.length**0.5
        self.feedback.loop.measured[:] = self._reading @ self._x

    def advance(self, step: int, piece: Piece) -> None:
        clock, loop, features = self.plan.clock, self.feedback.loop, self._features
        whole = Stretch(clock.time(step), clock.time(step + piece.steps), 0)
        for stretch in piece.stretches or [whole]:
            low, high = features.panels.T
            longest = features.scales[(low < stretch.stop) & (high > stretch.start)].min(
                initial=np.inf
            )
            for start, stop in itertools.pairwise(self._breaks(stretch.start, stretch.stop)):
                self._set_link(start, stop)
                self._go(start, stop, float(longest), stretch.smooth)
                if len(loop.measured):
                    loop.measured[:] = self._reading @ self._x
                loop.state[:] = self._x[self.model.body.mass.size :][: len(loop.state)]
                self._sample(stop)

    def _go(self, start: float, stop: float, longest: float, smooth: Interval) -> None:
        clock = self.model.clock
        clock[TIME], bounds = start, (max(smooth[0], start + 1e-13 * (stop - start)), smooth[1])
        while clock[TIME] < stop:
            advance_stiff(self.model, stop, longest, *bounds, self._tries)
            if not clock[STEP]:
                raise DivergenceError(
                    "",
                    f"the state stopped being finite at t = {clock[TIME]:.7g}: it blows up there, "
                    "or its nonlinear terms become undefined",
                )
            if clock[TIME] < stop:
                raise_if_interrupted()

    @property
    def _spacing(self) -> float:
        """The ticks between the controller's readings; zero if it reads all the time."""
        channel = self.feedback.loop.channel
        return channel.period or (
            1.0 if channel.delay else 2.0 * bool(self.space.problem.physics.link.noise)
        )

    def _breaks(self, start: float, stop: float) -> list[float]:
        """These times, and those between at which a reading is taken or a held input arrives."""
        if not self._spacing:
            return [start, stop]
        spacing, delay = self._spacing * self.plan.dt / 2, self.space.problem.physics.link.delay
        counts = np.arange(start // spacing - 1, stop // spacing + 2) * spacing
        arrivals = counts + delay % spacing if self.feedback.loop.channel.period else [delay]
        times, slack = np.unique([*counts, *arrivals]), 1e-9 * spacing + 1e-14 * stop
        is_new = np.diff(times, prepend=-np.inf) > slack
        return [
            start,
            *times[is_new & (times > start + slack) & (times < stop - slack)].tolist(),
            stop,
        ]

    def _set_link(self, start: float, stop: float) -> None:
        """Between two breaks the input is a straight line, and the noise stands still."""
        if not self._spacing:
            return
        wiring, tick = self.model.wiring, self.plan.dt / 2
        early, late = (3 * start + stop) / 4, (start + 3 * stop) / 4
        u, later = (self.feedback.input_at(time / tick) for time in (early, late))
        channel = self.feedback.loop.channel
        if channel.period or channel.delay:
            wiring.drive[: len(u)] = np.column_stack(
                [u, (later - u) / (late - early), 0 * u + early]
            )
        if channel.period:
            wiring.offsets[: len(channel.held)] = channel.held
        elif len(channel.noise):
            wiring.offsets[: len(channel.held)] = channel.noise[
                int(late / tick / 2) - channel.flags[NOISE_START]
            ]

    def _sample(self, time: float) -> None:
        tick = 2 * time / self.plan.dt
        if (
            self._spacing
            and abs(tick / self._spacing - (number := round(tick / self._spacing)))
            < 1e-8 + 1e-13 * number
        ):
            self.feedback.input_at(tick, number)

    def early_peaks(self) -> tuple[float, float]:
        """It needs no stops for them."""
        return self.inner_peaks

    @property
    def inner_peaks(self) -> tuple[float, float]:
        size, largest = self.model.clock[[PEAK_SIZE, PEAK_INPUT]].tolist()
        return size * self.space.mesh.domain.length**0.5, largest

    @property
    def tries(self) -> float:
        return float(self.model.clock[TRIES])

    def leap_frames(self, piece: Piece, most: int) -> None:
        return None

    def norms(self) -> Array:
        return row_lengths(self._z * np.sqrt(self._mass * self.space.mesh.spacing))

    def values(self) -> Array:
        left, share = self.space.stencil
        if self.plan.points == self._z.shape[1]:
            return self._z.copy()
        return self._z.take(left, axis=1) * (1 - share) + self._z.take(left + 1, axis=1) * share

    def memory(self) -> dict[str, np.ndarray]:
        return self.feedback.memory() | {
            "state": self._x,
            "sizes": self.model.sizes,
            "clock": self.model.clock,
        }

    def close(self) -> None:
        """It has no threads."""
