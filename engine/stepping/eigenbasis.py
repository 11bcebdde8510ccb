"""The same scheme in the grid's eigenbasis, where modes do not couple.

The head (the measured modes and the controller) steps alone and yields the input. Every other
mode is an m×m recurrence driven by that input. Sensors read every mode, so with them all modes take
each step together.
"""

import copy
import math
from collections import Counter

import numpy as np

from ..design.base import Array, available_cores, trace
from ..design.model import Scattered, is_zero
from ..kernels.codegen import LANES, aligned, aligned_zeros, lengths, marker, to_lanes
from ..kernels.feedback import CRANK_NICOLSON, THETAS, as_matrix
from ..kernels.modal import Tail, fill_steps, step_head, step_sensed
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from ..space.loads import as_dense
from ..space.mesh import row_lengths
from ..space.readings import read_sensors, sensor_weights
from ..space.transform import Transform
from .drives import choose_drive, has_alias_classes, stores_loads
from .feedback import Feedback
from .head_powers import MAX_HEAD
from .rows import SharedRows
from .schedule import early_legs, regular_a, regular_kind
from .solver import WORK_PER_BATCH, first_rows, rows_for
from .step_powers import StepPowers

_BATCH_VALUES = 2**18  # of the states of frames that are reached in one power after another
_LEAST_TURNS = 8  # fewer such frames are as quick one by one
_INPUT_VALUES = 2**22  # of inputs that wait for the tail
_PEAK_MODES = 3  # modes of each alias class; the energy of the forced ones falls as the sixth power
_THREADED_CELLS = 2**15  # with fewer, waking a thread costs more than it saves
_READING_WORK = 60  # for each value of the state, in multiply-adds
# Measured, in nanoseconds.
_SET_UP = 2e6
_NEW_LENGTH = 2e5
_LEG_OVERHEAD = 8e4
_USUAL_LENGTHS = 12  # of step, in a graded run


class EigenbasisSolver:
    inner_peaks = (0.0, 0.0)
    effort = 1.0

    @staticmethod
    def finds_peaks(problem: Problem, plan: Plan) -> bool:
        takes_powers = (
            has_alias_classes(problem, plan.cells) and problem.may_take_powers and not plan.saved
        )
        return (
            takes_powers and not plan.grading and plan.cells >= 4 * _PEAK_MODES * problem.law.inputs
        )

    @staticmethod
    def obstacle(problem: Problem) -> str:
        physics = problem.physics
        if problem.domain.has_robin_end:
            return "a Robin end"
        if physics.obstacle:
            return physics.obstacle
        if isinstance(problem.system.actuators, Scattered):
            return "inputs on other states or ends"
        if physics.nonlinear:
            return (
                "nonlinear terms" if any(not is_zero(f) for f in physics.nonlinear) else "a source"
            )
        if physics.equation.irregularity:
            return physics.equation.irregularity
        return "end values" if physics.signals.has_end_values else ""

    @staticmethod
    def cost(problem: Problem, plan: Plan) -> float:
        law = problem.law
        m = problem.plant.states
        cells = plan.cells
        solves = plan.total_steps * len(THETAS[regular_kind(problem)])
        per_node = 0.05 * (m * m + m + law.inputs)
        per_step = 100.0
        head = law.measured + law.states
        if problem.has_sensors:
            per_node *= 2 + law.measured
        elif has_alias_classes(problem, cells):
            per_node = 0.05 * (m * m + m + 2)
            per_step = 5e4 + 100 * law.inputs
            head = m
        elif not stores_loads(problem, cells):
            per_node = per_node + 40
            head = MAX_HEAD + 1
        stepping = solves * (per_step + per_node * cells)
        lengths = plan.frames if plan.saved else _USUAL_LENGTHS if plan.grading else 1
        if problem.may_take_powers and head <= MAX_HEAD:
            one_power = 0.3 * m * (m + head) * cells
            building = (lengths + 30) * (0.5 * one_power * (m + head) * math.log2(solves) + 3e5)
            stepping = min(stepping, plan.frames * one_power + building)
        reading = plan.frames * (_LEG_OVERHEAD + 4 * m * cells)
        return 1e-9 * (_SET_UP + lengths * (_NEW_LENGTH + 3 * m**2 * cells) + stepping + reading)

    def __init__(self, space: Discretisation, legs: np.ndarray) -> None:
        self.space = space
        self._legs = legs
        self._problem = problem = space.problem
        plan = space.plan
        m = problem.plant.states
        workers = (plan.threads or available_cores()) if plan.cells >= _THREADED_CELLS else 1
        self._transform = transform = Transform(space.mesh, plan.columns, workers)
        state = aligned_zeros(transform.rows, m, LANES)
        steps = aligned_zeros(transform.rows, m, m + 1, LANES)
        self._tail = Tail(marker(m), state, steps, 0, transform.rows)
        self._rows = SharedRows(self._tail, workers)
        self._drive = choose_drive(space, transform)
        is_tiled = problem.tiled_mixing is not None
        self.feedback = Feedback(
            problem, plan, is_tiled, 1 if problem.has_sensors or is_tiled else m
        )
        self._work = transform.count * (m * (m + 2) + 8 + self._drive.work) + self.feedback.work
        self._eigenvalues = transform.eigenvalues
        self._sensors = sensor_weights(space)
        self._work += 2 * transform.count * m * self._sensors.width
        self.start(space)
        self._set_step(regular_a(regular_kind(problem), plan.dt))
        self._stride = max(
            min(int(WORK_PER_BATCH / self._work), _INPUT_VALUES // (problem.law.inputs + 1)), 8
        )
        self.longest: float = np.inf if self._powers.pay_at_all else self._stride
        if plan.seeks_peaks and self.finds_peaks(problem, plan):
            self.inner_peaks = self._early_peaks()

    def _early_peaks(self) -> tuple[float, float]:
        """From a copy with the first few modes of each alias class: the rest hardly count."""
        trace("eigenbasis: early peaks from a few modes")
        rows = _PEAK_MODES * self._problem.modes.count // LANES + 1
        head = self.feedback.loop.measured
        few = copy.copy(self)
        start = head.copy()
        state, steps = (aligned(array[:rows]) for array in (self._tail.state, self._tail.steps))
        few._tail = self._tail._replace(state=state, steps=steps, end=rows)
        few._rows = SharedRows(few._tail, 1)
        few._legs = legs = early_legs(self._problem, self.space.plan)
        few._set_step(self._a)
        peaks = [(0.0, 0.0)]
        while len(legs):
            found = few.advance(legs)
            peaks.append((np.hypot.reduce(found.norm, axis=1).max(), np.abs(found.u).max()))
            legs = legs[len(found.t) :]
        head[:] = start
        norm, size = np.max(peaks, axis=0).tolist()
        return norm, size

    def start(self, space: Discretisation) -> None:
        coefficients = self._transform.forward(space.start.values).T
        self._tail.state[...] = to_lanes(coefficients)
        if self._problem.has_sensors:
            self.feedback.start(read_sensors(space, self._sensors, space.start.values))
        else:
            self.feedback.start(coefficients[: self._problem.modes.count])

    def _set_step(self, a: float) -> None:
        problem = self._problem
        tail = self._tail
        m = self._problem.plant.states
        diffusion = self.space.diffusivity[0]
        reaction = self.space.reaction[0]
        scaled = a * np.vstack([reaction, diffusion])
        pick = a * np.eye(m)[problem.system.actuated]
        eigenvalues = self._eigenvalues
        count = problem.modes.count
        self._rows.each(
            lambda own: fill_steps(
                own, scaled, eigenvalues, pick, aligned_zeros(m, 2 * m + 1, LANES)
            )
        )
        # The head is stepped apart, so the tail's loops must leave its places alone.
        row, lane = np.divmod(np.arange(count), LANES)
        head = tail.steps[row, :, :, lane]
        tail.steps[row, :, :, lane] = 0
        self._a = a
        self._head_changes = np.ascontiguousarray(head[:, :, :m])
        if problem.has_sensors:
            self._fit_sensors()
        else:
            self._drive.fit(self.feedback, head[:, :, m])
        self.feedback.tune(a)
        is_alike = (self._legs["a"] == a) & (self._legs["kind"] == CRANK_NICOLSON)
        uses = Counter(self._legs["steps"][is_alike].astype(int).tolist())
        blocks = reaction - eigenvalues[:count, None, None] * np.diag(diffusion)
        self._powers = StepPowers(
            self.space, self._drive, blocks, self._transform.count, self._work, a, uses
        )

    def _fit_sensors(self) -> None:
        """Find what each sensor reads of y, from the state and from the inputs."""
        problem = self._problem
        mesh = self.space.mesh
        loads = self._drive.loads
        assert loads is not None
        m = problem.plant.states
        states = np.array(problem.system.sensors.states)
        nodal = as_dense(mesh, self._sensors)
        weights = self._transform.forward(nodal / mesh.spacing, weighted=True)
        weights = weights.reshape(len(states), -1, 1, LANES)
        through = weights * self._tail.steps[:, states].swapaxes(0, 1)
        self._readings = aligned(through[:, :, :m] + weights * np.eye(m)[states, None, :, None])
        at_the_end = problem.end_gain * nodal[:, -1] * (states == problem.system.actuated)
        response = through[:, :, m].reshape(len(states), -1) @ loads.T
        self.feedback.loop.gains.response[...] = response + at_the_end[:, None]

    def advance(self, legs: np.ndarray) -> Frames:
        rows = rows_for(self.space, legs)
        done = 0
        saved = 0
        work = 0.0
        while done < len(legs) and work < WORK_PER_BATCH:
            leg = legs[done]
            steps = int(legs["steps"][done])
            if steps and leg["a"] != self._a:
                self._set_step(float(leg["a"]))
            takes_power = leg["kind"] == CRANK_NICOLSON and self._powers.pay(steps)
            if takes_power and (turns := self._frames_alike(legs[done:])) >= _LEAST_TURNS:
                self._take_frames_by_power(steps, rows.part(done, done + turns), rows.z[saved:])
                done = done + turns
                saved = saved + turns
                continue
            if takes_power:
                self._take_power(steps, 1, np.zeros((0, 0, 0)))
            elif steps:
                self._step(legs[done : done + 1])
                work += steps * self._work
            rows.norm[done] = lengths(self._tail.state)
            self.feedback.read_into(rows, done, float(leg["stop"]))
            if leg["saves"]:
                rows.z[saved] = self._transform.sample(self._tail.state)
                saved += 1
            done = done + 1
            work = work + _READING_WORK * self._tail.state.size
        return first_rows(rows, legs, done)

    def _frames_alike(self, legs: np.ndarray) -> int:
        """How many frames in a row take the first leg's very steps, and can be kept at once."""
        legs = legs[: 0 if self._powers.alias_classes else _BATCH_VALUES // self._tail.state.size]
        is_alike = legs["saves"] > 0
        for name in ("steps", "a", "kind"):
            is_alike &= legs[name] == legs[name][:1]
        return int(np.append(is_alike, False).argmin())

    def _take_frames_by_power(self, steps: int, rows: Frames, z: Array) -> None:
        law = self._problem.law
        turns = len(rows.t)
        m = self._problem.plant.states
        states = aligned_zeros(turns, m, self._transform.rows * LANES)
        modes, controller = np.split(self._take_power(steps, turns, states), [law.measured], axis=1)
        states[:, :, : self._problem.modes.count] = modes.reshape(turns, -1, m).transpose(0, 2, 1)
        z[:turns], rows.norm[...] = self._transform.sample_many(states), row_lengths(states)
        rows.u[...] = law.sums(modes.T).T @ law.dense_mixing.T + controller @ law.C.T
        rows.controller_state[...] = controller

    def _step(self, legs: np.ndarray) -> None:
        """Along one leg, a part at a time, so that few inputs wait for the tail."""
        steps, start, stop = (legs[name][0] for name in ("steps", "start", "stop"))
        part = legs.copy()
        kind = THETAS[int(legs["kind"][0])]
        for first in range(0, int(steps), self._stride):
            count = min(self._stride, int(steps) - first)
            part["steps"] = count
            part["start"] = start + first * ((stop - start) / steps)
            part["stop"] = stop - (steps - first - count) * ((stop - start) / steps)
            self.feedback.draw_noise(part)
            loop = self.feedback.loop
            if self._problem.has_sensors:
                step_sensed(self._tail, loop, self._drive.loads, self._readings, as_matrix(part))
                continue
            thetas = np.array(kind * count)
            inputs = np.empty((len(thetas), self._problem.law.inputs))
            step_head(loop, self._head_changes, as_matrix(part), inputs)
            self._drive.step(self._rows, inputs, thetas)
        self._store_head()

    def _take_power(self, steps: int, turns: int, kept: Array) -> Array:
        """Returns (Z, ξ) after each turn."""
        loop = self.feedback.loop
        start = np.concatenate([loop.measured, loop.state])
        heads = self._powers.take(self._rows, start, steps, turns, kept)
        loop.measured[:], loop.state[:] = np.split(heads[-1], [len(loop.measured)])
        self._store_head()
        return heads

    def _store_head(self) -> None:
        shape = self._head_changes.shape[:2]
        state = self._tail.state
        measured = self.feedback.loop.measured[: math.prod(shape)].reshape(shape)
        rows, rest = divmod(len(measured), LANES)
        state[:rows] = to_lanes(measured[: rows * LANES])
        state[rows, :, :rest] = measured[rows * LANES :].T

    def memory(self) -> dict[str, np.ndarray]:
        return self.feedback.memory() | {"state": self._tail.state}

    def close(self) -> None:
        self._rows.close()
