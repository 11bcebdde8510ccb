"""The solver for stiff nonlinear terms: the grid's equations, with steps of its own choice."""

import itertools
import math

import numpy as np
from scipy import sparse

from ..design.base import Array, Features, Interval
from ..design.model import equation_of
from ..kernels.codegen import LANES, aligned, aligned_zeros, entry_point
from ..kernels.feedback import NOISE_START
from ..kernels.stiff import (
    LEAST,
    MOST,
    NEGATIVE,
    PEAK_INPUT,
    PEAK_SIZE,
    STATE,
    STEP,
    TABLEAU,
    TIME,
    TRIES,
    VECTORS,
    Factors,
    Stiff,
    advance_stiff,
)
from ..run.errors import DivergenceError
from ..run.interrupts import raise_if_interrupted
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.mesh import row_lengths
from .events import time_features
from .feedback import Feedback
from .formulas import compiled_terms
from .interconnection import interconnection_of
from .solver import WORK_PER_BATCH, first_rows, rows_for
from .stiff_assembly import changing_ends, changing_fluxes, in_order, semi_discrete

_MOST_INPUTS = 64  # each costs a solve in every step
_ERROR_SCALE = 10.0  # over the square of the steps that dt gives
_LEVEL_ERROR = 1e-5  # on the coarsest level that there can be
_NEARBY = 1e-6  # of a state's size: well past what a step that still moves it can resolve
_LEAST_ERROR = 1e-12  # of a step; less is lost in round-off
_MOST_ERROR = 1e-3  # with more, the embedded estimate is not to be trusted
_HELD_SHARE = 1e-2  # of a held state, that counts as a peak: round-off is then below the floor
_CALL_OVERHEAD = 3e4  # nanoseconds, for each stop in Python


def _expected_steps(problem: Problem, plan: Plan) -> float:
    """About how many it takes, if the state settles; one that oscillates takes more."""
    transmission = problem.physics.transmission
    steps: float = plan.frames + 5 * _step_error(plan) ** -0.25
    if transmission.delay or transmission.noise or transmission.sample_period:
        steps += plan.t_end / (transmission.sample_period or plan.dt / 2)
    return steps


def _step_error(plan: Plan) -> float:
    """What one step may err by. It must change with dt, or no estimate would see it.

    It falls as dt², like the error of the other solvers. But it does not fall smoothly, so between
    the levels of a run to a tolerance it falls as dt⁴, and counts as part of what is left.
    """
    error = _LEVEL_ERROR / plan.refinement**4 if plan.tolerance else _ERROR_SCALE / plan.steps**2
    return min(max(error, _LEAST_ERROR), _MOST_ERROR)


class AdaptiveSolver:
    longest = np.inf  # its work does not follow from the steps, so `advance` stops by itself

    @staticmethod
    def obstacle(problem: Problem) -> str:
        law = problem.law
        if problem.physics.switches:
            return "nonlinear terms or end values that jump as the state changes"
        if max(law.inputs, problem.modes.count) > _MOST_INPUTS or law.states > 4 * _MOST_INPUTS:
            return f"over {_MOST_INPUTS} inputs or modes, or {4 * _MOST_INPUTS} controller states"
        return ""

    @staticmethod
    def finds_peaks(problem: Problem, plan: Plan) -> bool:
        return True

    @staticmethod
    def cost(problem: Problem, plan: Plan) -> float:
        per_step: float = (plan.cells + 30) * problem.plant.states * (45 + 6 * problem.law.inputs)
        if problem.physics.equation.is_frozen:
            per_step *= 1 + problem.plant.states / 2
        if any(problem.timing):
            per_step += _CALL_OVERHEAD
        return 1e-9 * (_expected_steps(problem, plan) * per_step + plan.frames * _CALL_OVERHEAD)

    def __init__(self, space: Discretisation, legs: np.ndarray) -> None:
        self.space = space
        self.plan = plan = space.plan
        problem = space.problem
        mesh = space.mesh
        law = space.problem.law
        m = space.problem.plant.states
        rows = mesh.cells // LANES + 1
        width = (rows + 2) * LANES
        self._mass = mesh.weights * (1 if space.mass_ratio is None else space.mass_ratio)
        self._roots = np.sqrt(self._mass * space.volumes * mesh.spacing)
        self.feedback = feedback = Feedback(problem, plan, False)
        pde = semi_discrete(space, self._mass, width)
        interconnection = interconnection_of(space, feedback.loop, self._mass, width)
        source = compiled_terms(space, rows, in_order)
        self._flowing = flowing = len(interconnection.dynamics)  # the law's continuous states
        size = m * width + math.ceil(flowing / LANES) * LANES
        border = flowing + len(interconnection.limits)
        factors = Factors(
            aligned(pde.reaction), aligned(source.values), np.zeros((mesh.cells + 2, m, m)),
            np.zeros((m, 2 * m)), aligned_zeros(len(interconnection.limits), m * width),
            np.zeros((border, 2 * border)), np.zeros(len(interconnection.limits)),
            np.zeros((2, len(interconnection.vector))),
        )  # fmt: skip
        masses = np.append(pde.mass, np.arange(size - m * width) < flowing)
        volumes = masses.copy()
        volumes[: m * width].reshape(m, width)[:, LANES : LANES + mesh.cells + 1] *= space.volumes
        self.model = model = Stiff(
            pde=pde,
            source=source,
            fluxes=changing_fluxes(space, width),
            ends=changing_ends(space),
            signals=feedback.loop.signals,
            interconnection=interconnection,
            factors=factors,
            tableau=TABLEAU,
            vectors=aligned_zeros(VECTORS, size),
            masses=aligned(masses),
            volumes=aligned(volumes),
            sizes=np.zeros((4, m + 1)),
            clock=np.array([0, 1e-3 * plan.dt, 1e3, 0, 0, 0, 0]),
            inputs=law.inputs,
            tolerance=_step_error(plan),
            short=plan.dt,
            is_timed=int(problem.physics.is_timed or bool(problem.physics.transmission.delay)),
        )
        self._x = x = model.vectors[STATE]
        self._z = x[: m * width].reshape(m, width)[:, LANES : LANES + mesh.cells + 1]

        starts, places, values = interconnection.readings
        columns = np.arange(len(values)) + np.repeat(places - starts[:-1], np.diff(starts))
        self._reading = sparse.csr_array((values, columns, starts), (len(places), size))[
            : law.measured
        ]
        self.start(space)
        self._features = (
            time_features(problem.physics, plan.t_end) if problem.physics.is_timed else Features()
        )
        self._tries = max(int(WORK_PER_BATCH / (size * (400 + 50 * border))), 1)
        self._kernel = entry_point(advance_stiff, model, 0.0, 0.0, 0.0, 0.0, self._tries)

    def start(self, space: Discretisation) -> None:
        """From the data of this mesh."""
        self._z[...] = space.start.values
        equation = space.problem.physics.equation
        for c in () if equation.ends else equation.mobile:  # joined ends are one node
            masses = self._mass[[0, -1]] * space.masses[[0, -1], c]
            self._z[c, [0, -1]] = np.average(self._z[c, [0, -1]], weights=masses)
        self.model.sizes[0, :-1] = space.start.norms / space.mesh.domain.length**0.5
        if point := space.problem.physics.point:
            self.model.sizes[2, :-1] = _HELD_SHARE * point.norms() / space.mesh.domain.length**0.5
        self.feedback.start(self._reading @ self._x)
        self._blow_up: DivergenceError | None = None

    def advance(self, legs: np.ndarray) -> Frames:
        if self._blow_up:
            raise self._blow_up
        rows = rows_for(self.space, legs)
        saved = 0
        enough = self.model.clock[TRIES] + self._tries
        columns = (
            legs[name].tolist() for name in ("begins", "ends", "low", "high", "stop", "saves")
        )
        for number, (begins, ends, low, high, half_step, saves) in enumerate(
            zip(*columns, strict=True)
        ):
            try:
                if ends > begins:
                    self._take(begins, ends, (low, high))
            except DivergenceError as error:
                if not number:
                    raise
                self._blow_up = error  # for the next call, so that these rows are kept
                return first_rows(rows, legs, number)
            self.feedback.read_into(rows, number, half_step)
            rows.norm[number] = row_lengths(self._z * self._roots)
            if saves:
                rows.z[saved] = self._values()
                saved += 1
            if self.model.clock[TRIES] > enough:
                break
        return first_rows(rows, legs, number + 1)

    def _take(self, begins: float, ends: float, smooth: Interval) -> None:
        loop = self.feedback.loop
        features = self._features
        longest = np.inf
        if len(features.scales):
            low, high = features.panels.T
            longest = float(features.scales[(low < ends) & (high > begins)].min(initial=np.inf))
        for start, stop in itertools.pairwise(self._breaks(begins, ends)):
            self._set_link(start, stop)
            self._go(start, stop, longest, smooth)
            if len(loop.measured):
                loop.measured[:] = self._reading @ self._x
            loop.state[: self._flowing] = self._x[self.model.pde.mass.size :][: self._flowing]
            self._sample(stop)

    def _failure(self, time: float) -> DivergenceError:
        """Terms that are undefined right beside a finite state are no blow-up."""
        physics = self.space.problem.physics
        z = self._z
        nudge = _NEARBY * (np.abs(z).max(axis=1, keepdims=True) + self.space.start.norms[:, None])
        sides = (z - nudge, z + nudge) if physics.reacts and np.abs(z).max() < 1e100 else ()
        if any(np.isnan(physics.nonlinear_at(self.space.mesh.nodes, time, s)).any() for s in sides):
            return DivergenceError(
                "actual.nonlinear" if physics.added else "nonlinear",
                f"a term becomes undefined at t = {time:.7g}, where the state reaches the edge of "
                "its domain; guard its argument, as in sqrt(max(z1, 0))",
            )
        return DivergenceError("", f"the state stopped being finite at t = {time:.7g}: it blows up")

    def _require_positive_diffusion(self) -> None:
        """The kernel has stopped at the first state in which it is not."""
        assert self.model.fluxes
        if not self.model.clock[NEGATIVE]:
            return
        space = self.space
        extremes = self.model.fluxes.extremes
        c = int((extremes[LEAST].min(axis=1) / (extremes[MOST].max(axis=1) + 1e-300)).argmin())
        values = self.model.fluxes.unnudged[:, c].ravel()[: space.mesh.cells]
        place = (values.argmin() + 0.5) * space.mesh.spacing
        raise DivergenceError(
            equation_of(space.problem.physics.whole).diffusion[c].key,
            f"entry {c + 1} turns negative at x = {place:.4g}, t = {self.model.clock[TIME]:.4g}, "
            f"where it is {values.min():.3g}; the equation has no solution from there on",
        )

    def _go(self, start: float, stop: float, longest: float, smooth: Interval) -> None:
        clock = self.model.clock
        clock[TIME], bounds = start, (max(smooth[0], start + 1e-13 * (stop - start)), smooth[1])
        while clock[TIME] < stop:
            self._kernel(self.model, stop, longest, *bounds, self._tries)
            if self.model.fluxes:
                self._require_positive_diffusion()
            if not clock[STEP]:
                raise self._failure(clock[TIME])
            if clock[TIME] < stop:
                raise_if_interrupted()

    @property
    def _spacing(self) -> float:
        """The half steps between the controller's readings; zero if it reads all the time."""
        channel = self.feedback.loop.channel
        if channel.period:
            return channel.period
        if channel.delay:
            return 1.0
        return 2.0 if self.space.problem.physics.transmission.noise else 0.0

    def _breaks(self, start: float, stop: float) -> list[float]:
        """These times, and those between at which a reading is taken or a held input arrives."""
        if not self._spacing:
            return [start, stop]
        spacing = self._spacing * self.plan.dt / 2
        delay = self.space.problem.physics.transmission.delay
        counts = np.arange(start // spacing - 1, stop // spacing + 2) * spacing
        arrivals = counts + delay % spacing if self.feedback.loop.channel.period else [delay]
        times = np.unique([*counts, *arrivals])
        slack = 1e-9 * spacing + 1e-14 * stop
        is_new = np.diff(times, prepend=-np.inf) > slack
        return [
            start,
            *times[is_new & (times > start + slack) & (times < stop - slack)].tolist(),
            stop,
        ]

    def _drive_at(self, half_step: float) -> Array:
        """The input, and then any part of it that is hidden from the law's continuous states."""
        u = self.feedback.input_at(half_step)
        hidden = self.feedback.loop.channel.hidden
        return np.append(u, hidden[0]) if self._flowing and len(hidden) else u

    def _set_link(self, start: float, stop: float) -> None:
        """Between two breaks the input is a straight line, and the noise stands still."""
        if not self._spacing:
            return
        interconnection = self.model.interconnection
        half_step = self.plan.dt / 2
        early = (3 * start + stop) / 4
        late = (start + 3 * stop) / 4
        u, later = (self._drive_at(time / half_step) for time in (early, late))
        channel = self.feedback.loop.channel
        if channel.period or channel.delay:
            interconnection.drive[: len(u)] = np.column_stack(
                [u, (later - u) / (late - early), 0 * u + early]
            )
        if channel.period:
            interconnection.offsets[: len(channel.held)] = channel.held
        elif len(channel.noise):
            interconnection.offsets[: len(channel.held)] = channel.noise[
                int(late / half_step / 2) - channel.flags[NOISE_START]
            ]

    def _sample(self, time: float) -> None:
        half_step = 2 * time / self.plan.dt
        if (
            self._spacing
            and abs(half_step / self._spacing - (number := round(half_step / self._spacing)))
            < 1e-8 + 1e-13 * number
        ):
            self.feedback.input_at(half_step, number)

    @property
    def inner_peaks(self) -> tuple[float, float]:
        size, largest = self.model.clock[[PEAK_SIZE, PEAK_INPUT]].tolist()
        return size * self.space.mesh.domain.length**0.5, largest

    @property
    def effort(self) -> float:
        return max(self.model.clock[TRIES] / _expected_steps(self.space.problem, self.plan), 1)

    def _values(self) -> Array:
        if self.plan.columns == self._z.shape[1]:
            return self._z
        left, share = self.space.stencil
        return self._z.take(left, axis=1) * (1 - share) + self._z.take(left + 1, axis=1) * share

    def memory(self) -> dict[str, np.ndarray]:
        fluxes = self.model.fluxes
        return (
            self.feedback.memory()
            | ({"extremes": fluxes.extremes} if fluxes else {})
            | {
                "state": self._x,
                "sizes": self.model.sizes,
                "clock": self.model.clock,
            }
        )

    def close(self) -> None:
        """It has no threads."""
