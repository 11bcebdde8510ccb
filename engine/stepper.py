"""`Stepper`: a plant that the user's own code drives, one period at a time."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .design.base import Array, Fields, InputError, Number, Numbers
from .design.base import checks as check
from .design.laws import linear_controller
from .design.model import Plant, SensorList
from .resolution.narrow import resolving_cells, warn_of_unresolved
from .resolution.planning import rough_plan
from .result import Result, SimulationError, as_result
from .run.actual import Actual
from .run.clock import Times
from .run.errors import DivergenceError, RunError
from .run.initial import InitialData, read_initial
from .run.problem import Problem
from .run.record import Frames, empty_record, joined
from .run.settings import Settings
from .space.discretisation import Discretisation
from .stepping.end_values import EndValues
from .stepping.march import peaks_in
from .stepping.schedule import L_STABLE, Piece, Schedule
from .stepping.stiffness import Watch

_HORIZON = 1024  # periods, for which the first choices are made
_MOST_FRAMES, _MOST_VALUES = 4096, 2**24  # that the history keeps
_WATCHED = 16  # periods between looks at the stiffness


class Stepper:
    """A plant in a loop with any law: a relay, backstepping, MPC, a learner.

    Given the same `cells` and `dt`, its numbers are those of `simulate` with that sample period.
    `copy.deepcopy` makes one that goes on by itself, to try inputs on.

    Args:
        plant: What is simulated.
        actuators: "boundary", or intervals, formulas in x and callables.
        sensors: What `step` returns; by default nothing, and the law reads `z`.
        initial: z(0, x), as for `simulate`.
        period: How long each input is held.
        cells: The number of intervals; by default 512, or more for narrow features.
        dt: An upper bound on the step; by default an eighth of the period, or less.
        actual: As for `simulate`. Saturation, delay and noise act between the law and the plant.
        left_value: As for `simulate`.
        right_value: Likewise.
        solver: "grid", "adaptive", or "auto", which takes the second if the nonlinear terms are
            stiff at the start. Terms that turn stiff later bring a warning.

    Attributes:
        t (float): The time reached.
        x (Array): The nodes.
        z (Array): The state now, as [state, node]. Each use makes a new array.
        y (Array): The readings now, with their noise.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
        >>> rod = rd.Stepper(plant, actuators=["1"], sensors={"at": 0}, initial=0, period=0.1)
        >>> while rod.y[0] < 0.95:  # heat until it is warm
        ...     _ = rod.step([2.0])
        >>> rod.t
        0.5
    """

    def __init__(
        self,
        plant: Plant,
        *,
        actuators: Fields,
        sensors: SensorList | None = None,
        initial: InitialData,
        period: Number,
        cells: int | None = None,
        dt: Number | None = None,
        actual: Actual | None = None,
        left_value: Numbers | None = None,
        right_value: Numbers | None = None,
        solver: Literal["auto", "grid", "adaptive"] = "auto",
    ) -> None:
        self._period = hold = check.positive(period, "period")
        if isinstance(actual, Actual | None):
            if actual and actual.sample_period not in (0, hold):
                raise InputError("actual.sample_period", "a stepper's is its period; leave it out")
            actual = replace(actual or Actual(), sample_period=hold)
        opened = linear_controller(plant, actuators=actuators, sensors=sensors)
        problem = Problem.read(
            plant, opened, initial, actual, {"left_value": left_value, "right_value": right_value}
        )
        if not problem.law.inputs:
            raise InputError("actuators", 'give "boundary", or at least one interval or formula')
        self._lag = math.ceil(problem.physics.link.delay / hold - 1e-9)
        self._space = _space(problem, hold, max(_HORIZON, self._lag), cells, dt, solver)
        self._set_up()

    def _set_up(self) -> None:
        from .stepping.adaptive import AdaptiveSolver
        from .stepping.grid import GridSolver

        plan, self.x = self._space.plan, self._space.mesh.nodes
        self._piece, self._ends = Piece(plan.steps_per_frame, L_STABLE), EndValues(self._space)
        self._solver = own = (GridSolver if plan.solver == "grid" else AdaptiveSolver)(self._space)
        self._advance = own.repeater(self._piece) if isinstance(own, GridSolver) else own.advance
        memory = own.memory()
        self._state, self._commands, self._held = (memory[k] for k in ("state", "commands", "held"))
        self._fresh = {name: array.copy() for name, array in memory.items()}
        self._room = max(min(_MOST_FRAMES, _MOST_VALUES // self._state.size) // 2 * 2, 2)
        self._begin()

    def _begin(self) -> None:
        problem, plan = self._space.problem, self._space.plan
        self._count, self._stride, self._history = 0, 1, list[tuple[int, Array, Array, Array]]()
        self._schedule = Schedule(problem, plan) if problem.physics.is_timed else None
        self._horizon, self._watch = plan.frames - 1, Watch(problem, plan, may_restart=False)
        self._reacts = problem.physics.reacts
        self._solver.feedback.input_at(0.0)
        self._measured = self._solver.feedback.loop.measured

    def __copy__(self) -> "Stepper":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._set_up()
        memory = self._solver.memory()
        for name, array in other._solver.memory().items():
            array[...] = memory[name]
        other._count, other._stride, other._history = self._count, self._stride, list(self._history)
        other._schedule, other._horizon = self._schedule, self._horizon
        return other

    def __deepcopy__(self, _: object) -> "Stepper":
        return self.__copy__()

    @property
    def t(self) -> float:
        return self._count * self._period

    @property
    def y(self) -> Array:
        return self._held.copy()

    @property
    def z(self) -> Array:
        return self._frame(self._count, self._applied(self._count - 1)).z[0]

    def step(self, u: ArrayLike) -> Array:
        """Hold `u`, one number for each input, for one period.

        Returns:
            The readings at its end.

        Raises:
            InputError: `u` has the wrong shape, or is not finite. Nothing has changed.
            SimulationError: The state stopped being finite.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
            >>> rod = rd.Stepper(plant, actuators=["1"], sensors={"at": 0}, initial=0, period=0.1)
            >>> rod.step(3.0).round(6).tolist()
            [0.3]
        """
        count, commands = self._count, self._commands
        commands[count % len(commands)] = _checked(u, commands.shape[1])
        if count % self._stride == 0:
            self._remember()
        try:
            if self._schedule:
                self._follow_events(self._schedule)
            else:
                self._advance(count * self._piece.steps, self._piece)
            if not math.isfinite(self._state.item(1)):
                raise DivergenceError("", f"the state stopped being finite after t = {self.t:.6g}")
        except RunError as error:
            raise SimulationError(error.key, error.message) from None
        self._count += 1
        if self._reacts and count % _WATCHED == 0:
            self._watch(self._frame(self._count, self._applied(count)), 0)
        return self._held.copy()

    def _follow_events(self, schedule: Schedule) -> None:
        step = self._count * self._piece.steps
        end = step + self._piece.steps
        if self._count >= self._horizon:
            self._horizon *= 2
            plan = replace(
                self._space.plan, frames=self._horizon + 1, t_end=self._horizon * self._period
            )
            self._schedule = schedule = Schedule(self._space.problem, plan)
        while step < end:
            piece = schedule.piece(step, end - step)
            self._advance(step, self._piece if piece == self._piece else piece)
            step += piece.steps

    def _applied(self, count: int) -> Array:
        """The input at the start of that period."""
        command, limit = (
            self._commands[(count - self._lag) % len(self._commands)],
            self._space.problem.physics.link.saturation,
        )
        if count < self._lag:
            return 0 * command
        return np.clip(command, -limit, limit) if limit else command.copy()

    def _remember(self) -> None:
        if len(self._history) >= self._room:
            self._stride, self._history = 2 * self._stride, self._history[::2]
        self._history.append(
            (self._count, self._state.copy(), self._applied(self._count), self._measured.copy())
        )

    def _frame(self, count: int, u: Array, y: Array | None = None) -> Frames:
        space, solver = self._space, self._solver
        z = solver.values() if count else space.problem.initial(self.x)
        parts = (
            np.array(count * self._period),
            z,
            solver.norms(),
            u,
            np.zeros(0),
            self._measured if y is None else y,
        )
        frames = Frames(*(part[None] for part in parts))
        if count:
            self._ends.put_into(frames, True)
        return frames

    def reset(self, initial: InitialData | None = None) -> Array:
        """Go back to t = 0, with the last initial data or new. Nothing is factored again.

        Returns:
            The readings there.

        Raises:
            InputError: The data cannot be used. Nothing has changed.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
            >>> rod = rd.Stepper(plant, actuators=["1"], sensors={"at": 0}, initial=0, period=0.1)
            >>> rod.reset("2*cos(x)").tolist()
            [2.0]
        """
        space = self._space
        if initial is not None:
            problem = replace(space.problem, initial=read_initial(initial, space.problem.plant))
            (space := Discretisation(problem, space.plan)).initial_values()  # which checks them
        for name, array in self._solver.memory().items():
            array[...] = self._fresh[name]
        self._space = space
        self._solver.start(space)
        self._begin()
        return self.y

    def result(self) -> Result:
        """The run so far, to save and draw. Past 4,096 periods it keeps every second, and so on.

        Returns:
            The frames on the nodes, with the inputs as applied. The law is not part of it.

        Raises:
            InputError: No step has been taken.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
            >>> rod = rd.Stepper(plant, actuators=["1"], initial=0, period=0.1, cells=8)
            >>> _ = rod.step(1.0)
            >>> rod.result().z.shape
            (2, 1, 9)
        """
        if not self._count:
            raise InputError("", "the stepper has taken no step, so there is no result yet")
        space, now, batches = self._space, self._state.copy(), []
        last = self._count, now, self._applied(self._count - (self._lag == 0)), self._measured
        try:
            for count, state, u, y in [*(h for h in self._history if h[0] < self._count), last]:
                self._state[...] = state
                batches.append(self._frame(count, u, y))
        finally:
            self._state[...] = now
        is_sound = np.isfinite(batches[-1].z).all()
        frames = joined(batches if is_sound else batches[:-1])
        plan = replace(
            space.plan,
            frames=len(frames.t),
            t_end=self.t,
            saved=Times(tuple(frames.t.tolist()), self._period),
        )
        norm, size = peaks_in(frames)
        record = replace(
            empty_record(space.problem, plan, space.initial_values),
            status="finished" if is_sound else "diverged",
            peak_norm=norm,
            peak_input=size,
            _resolution={"is_stepped": True},
            **frames._asdict(),
        )
        return as_result(record)


def _space(
    problem: Problem, period: float, horizon: int, cells: Any, dt: Any, solver: Any
) -> Discretisation:
    name = check.keyword(solver, "solver", ["auto", "grid", "adaptive"]).replace("auto", "grid")
    settings = Settings.read(
        problem.plant.states, t_end=horizon * period, frames=horizon + 1, points=2, cells=cells,
        dt=dt, solver=name, threads=1,
    )  # fmt: skip
    plan = rough_plan(problem, settings)[0]
    if cells is None:
        plan = replace(plan, cells=resolving_cells(problem, plan))
    warn_of_unresolved(
        space := Discretisation(problem, replace(plan, points=plan.cells + 1, seeks_peaks=False))
    )
    return space


def _checked(u: Any, count: int) -> Any:
    if count == 1 and isinstance(u, float) and math.isfinite(u):
        return u
    try:
        values = np.asarray(u)
    except ValueError:
        values = np.zeros((0, 0))
    if values.dtype.kind not in "fiub" or values.size != count or count not in (1, *values.shape):
        raise InputError(
            "u", f"expected {count} number(s), one for each input, got {check.show(u)}"
        )
    if not all(map(math.isfinite, flat := values.ravel().tolist())):
        raise InputError("u", f"must be finite, got {check.show(u)}")
    return flat
