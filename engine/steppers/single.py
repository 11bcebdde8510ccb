"""`Stepper`: a plant that the user's own code drives, one period at a time."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import copy
import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ..design.base import Array, InputError, Number, Numbers
from ..design.base import checks as check
from ..design.model import ActuatorList, Plant, SensorList
from ..kernels.feedback import L_STABLE, LEG
from ..result import Result, SimulationError, as_result
from ..run.actual import Actual
from ..run.clock import Times
from ..run.coverage import warn_if_beyond_tables
from ..run.errors import DivergenceError, RunError
from ..run.initial import InitialData
from ..run.record import Frames, empty_record, joined
from ..space.discretisation import Discretisation
from ..stepping.end_values import EndValues
from ..stepping.events import Events
from ..stepping.grid import GridSolver
from ..stepping.march import copy_into, peaks_in
from ..stepping.schedule import even_legs, legs_between
from ..stepping.solvers import SOLVERS
from ..stepping.stiffness import Watch
from .rig import Rig, new_data, with_seed

# The history is thinned past either of these, so that an endless loop takes bounded memory.
_MOST_FRAMES = 4096
_MOST_VALUES = 2**24
WATCHED = 16  # periods between looks at the stiffness


class Stepper:
    """A plant in a loop with any law: a relay, backstepping, MPC, a learner.

    Given the same `cells` and `dt`, its numbers are those of `simulate` with that sample period.
    `copy.deepcopy` makes one that goes on by itself, to try inputs on, and so does `pickle`.

    Args:
        plant: What is simulated.
        actuators: "boundary", or `Actuator`s, intervals, formulas in x and callables.
        sensors: What `step` returns; by default nothing, and the law reads `z`.
        initial: z(0, x), as for `simulate`.
        period: How long each input is held.
        cells: The number of intervals; by default 512, or more for narrow features and flow.
        dt: An upper bound on the step; by default an eighth of the period, or less.
        actual: As for `simulate`. Saturation, delay and noise act between the law and the plant.
        left_value: As for `simulate`.
        right_value: Likewise.
        solver: "grid", "adaptive", or "auto", which takes the second if the nonlinear terms are
            stiff at the start. Terms that turn stiff later bring a warning.
        copies: Step so many plants in one call. `u`, `t`, `y` and `z` then have the copy as their
            first axis. `actual` may be a list with one for each, and `initial` an array
            [copy, state, sample]. Where copies share a seed, copy k has the noise of seed + k.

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

    _with_copies: ClassVar[type[Stepper]]  # which sets itself here

    def __new__(cls, *_: Any, copies: int | None = None, **__: Any) -> Stepper:
        return object.__new__(
            Stepper._with_copies if cls is Stepper and copies is not None else cls
        )

    def __init__(
        self,
        plant: Plant,
        *,
        actuators: ActuatorList,
        sensors: SensorList | None = None,
        initial: InitialData,
        period: Number,
        cells: int | None = None,
        dt: Number | None = None,
        actual: Actual | Sequence[Actual] | None = None,
        left_value: Numbers | None = None,
        right_value: Numbers | None = None,
        solver: Literal["auto", "grid", "adaptive"] = "auto",
        copies: int | None = None,
    ) -> None:
        if copies is not None:
            raise InputError("copies", "cannot go with a subclass of Stepper; wrap one instead")
        rig = Rig(plant, actuators, sensors, period, left_value, right_value, solver)
        self._begin_with(rig.space(initial, actual, cells, dt))

    def _begin_with(self, space: Discretisation) -> None:
        self._space = space
        self._period = space.problem.timing.sample_period
        self._set_up()

    def _set_up(self) -> None:
        space = self._space
        plan = self._space.plan
        self.x = space.mesh.nodes
        self._ends = EndValues(space)
        # Each period is read as it begins, once its input is known, and then taken.
        self._legs = np.zeros(2, LEG)
        self._legs[1] = even_legs(
            plan.clock, L_STABLE, np.array([0]), np.array([plan.steps_per_frame])
        )[0]
        self._legs["saves"][0], self._legs["a"][0] = 1, self._legs["a"][1]
        self._half_steps = self._legs["start"], self._legs["stop"]
        self._solver = solver = SOLVERS[plan.solver](space, self._legs)
        self._repeat = solver.repeater(self._legs) if isinstance(solver, GridSolver) else None
        memory = solver.memory()
        self._commands = memory["commands"]
        self._held = memory["held"]
        transmission = space.problem.physics.transmission
        # A solve may take the mean of two commands, which must be within the limits by then.
        clips_first = transmission.saturation and transmission.delay
        self._limits = transmission.limits(space.problem.law.inputs) if clips_first else None
        self._fresh = {name: array.copy() for name, array in memory.items()}
        self._most_frames = max(min(_MOST_FRAMES, _MOST_VALUES // memory["state"].size) // 2 * 2, 2)
        self._begin()

    def _begin(self) -> None:
        problem = self._space.problem
        plan = self._space.plan
        self._count = 0
        self._stride = 1
        self._history: list[tuple[int, list[Array]]] = []
        self._last_input = np.zeros(problem.law.inputs)
        self._events = Events(problem.physics, plan) if problem.physics.is_timed else None
        self._horizon = plan.frames - 1
        self._watch = Watch(problem, plan, may_restart=False) if problem.physics.reacts else None

    def _state(self) -> dict[str, Any]:
        """Without the solver, whose compiled code has another address in another process."""
        kept = ("_count", "_stride", "_history", "_horizon", "_last_input")
        state = {name: copy.copy(getattr(self, name)) for name in kept}
        return state | {"run": (self._space.problem, self._space.plan, self._solver.memory())}

    def _restore(self, state: dict[str, Any]) -> None:
        problem, plan, memory = state.pop("run")
        self._begin_with(Discretisation(problem, plan))
        copy_into(self._solver.memory(), memory)
        vars(self).update(state)
        if self._events and self._horizon != plan.frames - 1:
            self._find_events()

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self._state())  # which takes data that is a lambda

    def __setstate__(self, state: bytes) -> None:
        self._restore(pickle.loads(state))

    def __copy__(self) -> Stepper:
        other = object.__new__(type(self))
        other._restore(self._state())
        return other

    def __deepcopy__(self, _: object) -> Stepper:
        return self.__copy__()

    @property
    def t(self) -> float:
        return self._count * self._period

    @property
    def y(self) -> Array:
        return self._held.copy()

    @property
    def z(self) -> Array:
        return self._now().z[0]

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
        count = self._count
        commands = self._commands
        command = _checked(u, commands.shape[1])
        if self._limits is not None:
            command = np.clip(command, *self._limits)
        commands[count % len(commands)] = command
        steps = self._space.plan.steps_per_frame
        starts, stops = self._half_steps
        starts[0] = starts[1] = stops[0] = 2.0 * count * steps
        stops[1] = 2.0 * (count + 1) * steps
        try:
            is_plain = not self._events or not self._meets_events(count * steps)
            rows = self._repeat() if self._repeat and is_plain else self._take(is_plain)
            if count % self._stride == 0:
                self._remember(rows)
            if not math.isfinite(rows.norm.item(-1)):
                raise DivergenceError("", f"the state stopped being finite after t = {self.t:.6g}")
        except RunError as error:
            raise SimulationError(error.key, error.message) from None
        self._count = count + 1
        self._last_input = rows.u[0]
        if self._watch and count % WATCHED == 0:
            self._watch.stiff_at(self._now(), 0)
        return self._held.copy()

    def _find_events(self) -> None:
        space = self._space
        longer = replace(space.plan, frames=self._horizon + 1, t_end=self._horizon * self._period)
        self._events = Events(space.problem.physics, longer)

    def _meets_events(self, first: int) -> bool:
        plan = self._space.plan
        if self._count >= self._horizon:
            self._horizon *= 2
            self._find_events()
        return bool(self._events and self._events.meet(first, first + plan.steps_per_frame))

    def _take(self, is_plain: bool) -> Frames:
        """One period, by the general path. The rows are those of its start and of its end."""
        plan = self._space.plan
        legs = self._legs
        first = self._count * plan.steps_per_frame
        last = (self._count + 1) * plan.steps_per_frame
        legs["begins"], legs["ends"] = first * plan.dt, (first * plan.dt, last * plan.dt)
        if self._events and not is_plain:
            legs = np.append(legs[:1], legs_between(self._events, plan.clock, first, last))
        batches = []
        while len(legs):
            batches.append(self._solver.advance(legs))
            legs = legs[len(batches[-1].t) :]
        return batches[0] if len(batches) == 1 else joined(batches)

    def _remember(self, rows: Frames) -> None:
        if len(self._history) >= self._most_frames:
            self._stride, self._history = 2 * self._stride, self._history[::2]
        arrays = rows.z, rows.norm, rows.u, rows.y
        self._history.append((self._count, [array[0].copy() for array in arrays]))

    def _frames(self, entries: list[tuple[int, list[Array]]]) -> Frames:
        counts, parts = zip(*entries, strict=True)
        z, norm, u, y = map(np.array, zip(*parts, strict=True))
        none = np.zeros((len(z), 0))
        frames = Frames(np.array(counts) * self._period, z, norm, u, none, y, none)
        self._ends.add_to_norms(frames)
        self._ends.put_into(frames)
        if not counts[0]:
            frames.z[0], frames.norm[0] = (
                self._space.problem.initial(self.x),
                self._space.start.norms,
            )
        return frames

    def _now(self, shows_arrival: bool = False) -> Frames:
        """With the input of the last period; or with one that is known to arrive now."""
        legs = self._legs[:1].copy()
        legs["start"] = legs["stop"] = 2.0 * self._count * self._space.plan.steps_per_frame
        rows = self._solver.advance(legs)
        is_known = shows_arrival and self._space.problem.physics.transmission.delay
        u = rows.u[0] if is_known else self._last_input
        return self._frames([(self._count, [rows.z[0], rows.norm[0], u, rows.y[0]])])

    def reset(
        self,
        initial: InitialData | None = None,
        *,
        seed: int | None = None,
        which: ArrayLike | None = None,
    ) -> Array:
        """Go back to t = 0, with the last initial data or new. Nothing is factored again.

        Args:
            initial: As at first.
            seed: For new noise; without one, the last noise is repeated. Copy k takes seed + k.
            which: The copies to reset, as a mask or by their numbers; by default all.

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
        if which is not None:
            raise InputError("which", "chooses among copies, and this stepper has none")
        space = self._space if initial is None else new_data(self._space, initial)
        if seed is not None:
            space = with_seed(space, seed)
            self._solver.feedback.reseed(space.problem.physics.transmission.seed)
        copy_into(self._solver.memory(), self._fresh)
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
        space = self._space
        now = self._now(shows_arrival=True)
        batches = [self._frames([entry for entry in self._history if entry[0] < self._count])]
        is_sound = np.isfinite(now.z).all()
        frames = joined([*batches, now] if is_sound else batches)
        plan = replace(
            space.plan,
            frames=len(frames.t),
            t_end=self.t,
            saved=Times(tuple(frames.t.tolist()), self._period),
        )
        norm, size = peaks_in(frames)
        record = replace(
            empty_record(space.problem, plan, lambda: space.stored_start),
            status="finished" if is_sound else "diverged",
            peak_norm=norm,
            peak_input=size,
            _resolution=plan.remarks() | {"is_stepped": True},
            **frames._asdict(),
        )
        warn_if_beyond_tables(space.problem, record)
        return as_result(record)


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
