"""Cases side by side in the vector lanes.

Each case has a `Lane` for its solver. A block of them takes all its legs in one call, and each
lane then hands out its own rows as its run asks for them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..design.base import trace
from ..kernels.codegen import LANES, aligned_zeros, entry_point
from ..kernels.feedback import Loop, as_matrix
from ..kernels.lanes import LOOP_BYTES, LaneLaws, LaneOutput, advance_lanes, store_loop
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.discretisation import Discretisation
from .feedback import Feedback
from .grid import GridSolver
from .lane_assembly import assembled_lanes, fits_lanes, lane_of, start_values
from .schedule import even_legs

_MOST_WORK = 2e8  # cells·m² times steps: a block then takes some seconds, in one call
_MOST_VALUES = 2**20  # of a case's frames, or of its noise, all of which are held at once
_NEVER = 1e15  # half steps: the period of a loop that has nothing to decide

_storers: list[Callable[..., None]] = []


def takes_lanes(space: Discretisation) -> bool:
    """Whether a lane gives the numbers of this plan, and more quickly."""
    problem = space.problem
    plan = space.plan
    m = problem.plant.states
    is_stepwise = plan.solver == "eigenbasis" and not (
        problem.may_take_powers or problem.has_sensors
    )
    noise = plan.total_steps * problem.law.measured * bool(problem.physics.transmission.noise)
    return (
        (plan.solver == "grid" or is_stepwise)
        and not plan.tolerance
        and plan.cells * m * m * plan.total_steps <= _MOST_WORK
        and max(plan.frames * m * plan.points, noise) <= _MOST_VALUES
        and fits_lanes(space)
    )


class Lane:
    """A `Solver`, once `run_block` has been called on it."""

    longest: float = np.inf
    inner_peaks = (0.0, 0.0)
    effort = 1.0

    @staticmethod
    def obstacle(problem: Problem) -> str:
        return GridSolver.obstacle(problem)

    @staticmethod
    def cost(problem: Problem, plan: Plan) -> float:
        return GridSolver.cost(problem, plan)

    @staticmethod
    def finds_peaks(problem: Problem, plan: Plan) -> bool:
        return False

    def __init__(self, space: Discretisation, legs: np.ndarray) -> None:
        self.legs = legs
        self.case = lane_of(space)
        self.feedback: Feedback = Feedback(space.problem, space.plan, False)
        self.rows: Frames | None = None
        self.start(space)

    def start(self, space: Discretisation) -> None:
        self.space = space
        self._given = np.zeros(2, dtype=int)  # legs, and frames
        self.values = start_values(space)
        sensed = space.start.values.T if space.problem.has_sensors else self.values
        flat = sensed.ravel()
        self.feedback.start(np.array([flat[at] @ weights for at, weights in self.case.readings]))

    @property
    def form(self) -> tuple[Any, ...]:
        """Lanes with the same can share a block. Their legs may differ in where they are damped."""
        plan = self.space.plan
        problem = self.space.problem
        legs = self.legs
        is_plain = plan.clock.is_even and not legs["restarts"].any() and not np.ptp(legs["a"])
        steps = (legs["a"][0], plan.steps, plan.frames) if is_plain else legs.tobytes()
        mesh = self.space.mesh.spacing, self.space.volumes.tobytes(), plan.points
        return self.case.form, steps, plan.dt, mesh, problem.law.states, problem.has_sensors

    @property
    def period(self) -> float:
        """In half steps, if its law has nothing to do between samples and arrivals; else zero."""
        problem = self.space.problem
        law = problem.law
        if problem.physics.signals.has_end_values or (law.states and not law.period):
            return 0.0
        return self.feedback.loop.channel.period if law.inputs else _NEVER

    def advance(self, legs: np.ndarray) -> Frames:
        assert self.rows is not None
        first, frame = self._given.tolist()
        self._given += len(legs), int(legs["saves"].sum())
        return self.rows.part(first, first + len(legs))._replace(
            z=self.rows.z[frame : self._given[1]]
        )

    def memory(self) -> dict[str, np.ndarray]:
        return {"given": self._given}

    def close(self) -> None:
        """It has no threads."""


def _merged_legs(block: Sequence[Lane]) -> tuple[np.ndarray, np.ndarray]:
    """Legs that end wherever those of any case do, and each case's kind of step on them."""
    first = block[0].legs
    if all(lane.legs.tobytes() == first.tobytes() for lane in block):
        return first, np.repeat(first["kind"][:, None], len(block), axis=1)
    stops = np.unique(np.concatenate([lane.legs["stop"] for lane in block]))
    kinds = np.array([lane.legs["kind"][lane.legs["stop"].searchsorted(stops)] for lane in block])
    cuts = np.append(-1, stops / 2).astype(int)
    legs = even_legs(block[0].space.plan.clock, kinds.max(axis=0).astype(int), cuts[:-1], cuts[1:])
    legs["saves"] = np.isin(stops, first["stop"][first["saves"] > 0])
    legs[0] = first[0]
    return legs, np.ascontiguousarray(kinds.T)


def _store(loop: Loop, place: np.ndarray) -> None:
    """Every `Loop` has the same type, and finding it takes longer than a short run."""
    if not _storers:
        _storers.append(entry_point(store_loop, loop, place))
    _storers[0](loop, place)


def run_block(block: Sequence[Lane]) -> None:
    """For up to `LANES` of one form."""
    trace("lanes")
    space = block[0].space
    plan = space.plan
    law = space.problem.law
    m = space.problem.plant.states
    count = len(block)
    legs, kinds = _merged_legs(block)
    lanes, source = assembled_lanes(
        [lane.case for lane in block], [lane.values for lane in block], law.inputs
    )
    stored = np.zeros((count, LOOP_BYTES // 8))
    for lane, place in zip(block, stored, strict=True):
        lane.feedback.draw_noise(legs)
        _store(lane.feedback.loop, place)
    laws = LaneLaws(
        loops=stored.ctypes.data + LOOP_BYTES * np.arange(count),
        half_step=plan.dt / 2,
        periods=np.array([lane.period for lane in block]),
        delays=np.array([lane.feedback.loop.channel.delay for lane in block]),
        calm_until=np.zeros(count),
        is_stale=np.zeros(count),
        times=np.zeros((2, count)),
    )
    left, share = space.stencil
    output = LaneOutput(
        square_weights=space.mesh.weights * space.volumes * space.mesh.spacing,
        left=left.astype(np.int64),
        share=np.array(share),
        z=np.empty((plan.frames, m, plan.points, LANES)),
        norm=aligned_zeros(len(legs), m, LANES),
        u=np.empty((count, len(legs), law.inputs)),
        controller_state=np.empty((count, len(legs), law.states)),
        y=np.empty((count, len(legs), law.measured * space.problem.has_sensors)),
    )
    advance_lanes(lanes, source, laws, as_matrix(legs), kinds, output)
    z = np.ascontiguousarray(output.z.reshape(-1, LANES).T[:count])
    for k, lane in enumerate(block):
        own = legs["stop"].searchsorted(lane.legs["stop"])
        lane.rows = Frames(
            t=lane.legs["ends"],
            z=z[k].reshape(output.z.shape[:-1]),
            norm=output.norm[own, :, k],
            u=output.u[k, own],
            controller_state=output.controller_state[k, own],
            y=output.y[k, own],
            departure=np.empty((len(own), 0)),
        )
