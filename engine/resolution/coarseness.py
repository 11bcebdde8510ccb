"""Whether a grid is fine enough for a controller, and for a flow."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..design.base import precise, real_matrix, rounded, warn
from ..design.model import (
    MAX_DENSE_SIZE,
    PLAIN_GAIN,
    Controller,
    Scattered,
    close_loop,
    decoupled_poles,
    irregularity,
    relative_gain,
)
from ..design.spectral import accurate_poles, spread_over
from ..run.physical import departures_in
from ..run.problem import PROBED_MODES, Problem
from ..run.record import Record
from ..run.settings import MAX_CELLS, Plan
from ..space.loads import as_dense, input_loads, summed
from ..space.mesh import Mesh
from .error import difference, plain_run

_CELLS_PER_MODE = 8  # with fewer, the last measured mode's eigenvalue is off by over 1%
_KEPT_RATE = 0.97  # the share of the rate that a grid must keep
# Cell Péclet numbers at which fitted fluxes add 8% to the diffusion, and 0.5%.
_SMEARING_PECLET = 1.0
SHARP_PECLET = 0.25
_SMEARED = 0.02  # the change with half the cells, from which that is worth a warning
_EXACT_CELLS = 2**14  # past this, an actuator's edges no longer matter


@lru_cache(maxsize=8)  # a loop of runs asks again and again
def _grid_rate(controller: Controller, tiles: bool, cells: int, enough: float) -> float:
    """The decay rate of the head as the grid sees it."""
    system = controller._system
    law = controller._law
    modes = controller._system.modes
    mesh = Mesh(system.equation.domain, cells)
    is_tiled = tiles and (cells % modes.count == 0 or cells >= 32 * modes.count)
    if law.is_decoupled and (is_tiled or law.measured > MAX_DENSE_SIZE or cells > _EXACT_CELLS):
        exact = modes.eigenvalues[chosen := spread_over(modes.count, PROBED_MODES)]
        gains = law.gains[chosen] * (1 - exact * mesh.spacing**2 / 12)[:, None]  # the hats smooth
        return -decoupled_poles(system, mesh.grid_eigenvalues(exact), gains).real.max()
    eigenvalues = mesh.grid_eigenvalues(modes.eigenvalues)
    loads = summed(mesh, input_loads(mesh, system.actuators, system.actuated_diffusion), law.inputs)
    nodes = np.unique(loads.nodes)
    weights = mesh.spacing * modes.values(nodes * mesh.spacing) @ as_dense(mesh, loads)[:, nodes].T
    if not system.actuators.ends:
        weights /= system.equation.C[system.input_states]
    with precise():
        blocks = [real_matrix(block) for block in system.equation.blocks(eigenvalues)]
        loop = close_loop(blocks, real_matrix(weights), system.input_states, law)
    if law.is_decoupled or relative_gain(system, law) < PLAIN_GAIN:
        rate = float(-np.linalg.eigvals(rounded(loop)).real.max())
        if rate >= enough:
            return rate
    return float(-accurate_poles(loop).real.max())


def followed_modes(problem: Problem) -> int:
    """Those that the controller reads, or estimates."""
    controller = problem.controller
    if controller is None or not controller.observer_modes:
        return problem.modes.count
    return controller.observer_modes // (
        problem.plant.states if irregularity(problem.system.plant) else 1
    )


def is_fine_enough(problem: Problem, cells: int, share: float = _KEPT_RATE) -> bool:
    is_large = problem.law.measured > MAX_DENSE_SIZE and not problem.law.is_decoupled
    if (
        problem.controller is None
        or problem.modes.count == 0
        or is_large
        or (problem.has_boundary_input and isinstance(problem.system.actuators, Scattered))
        or not problem.system.is_triangular
        or problem.law.period
    ):
        return cells >= _CELLS_PER_MODE * followed_modes(problem)
    rate = problem.rate or np.inf
    if problem.controller.certified_rate is None:
        rate = min(rate, -problem.controller.poles[0].real)
    enough = (
        rate
        - (1 - share) * abs(rate)
        - (0 if problem.rate else 1e-3 * problem.physics.equation.crossing_rate)
    )
    return (
        cells >= _CELLS_PER_MODE * problem.modes.count
        and _grid_rate(problem.controller, problem.tiles, cells, enough) >= enough
    )


def doublings_for(problem: Problem) -> Iterator[int]:
    """The numbers of cells that suit the loop."""
    unit = problem.law.inputs if problem.tiles else 1
    return (unit << power for power in itertools.count())


def enough_cells(problem: Problem, least: int) -> int | None:
    """The first of those from `least` on that serves, as does the next; None if none does."""
    for cells in itertools.takewhile(lambda n: n <= MAX_CELLS, doublings_for(problem)):
        if cells >= least and all(is_fine_enough(problem, c, 0.99) for c in (cells, 2 * cells)):
            return cells
    return None


def advice(problem: Problem, cells: int) -> str:
    if enough := enough_cells(
        problem, max(cells + 1, 2 * _CELLS_PER_MODE * followed_modes(problem))
    ):
        return f"cells = {enough} would do"
    return "its gains are so high that no grid within the limits would do"


def smearing_advice(problem: Problem, cells: int) -> str:
    """Where the cells add much to the diffusion of a flow, the words that say so; else empty."""
    peclet = flow_cells(problem) / cells
    if peclet <= _SMEARING_PECLET:
        return ""
    enough = 2 ** math.ceil(math.log2(cells * peclet / SHARP_PECLET))
    remedy = f"cells = {enough} would do" if enough <= MAX_CELLS else "no grid would resolve it"
    return (
        f"{cells} cells smear the flow: in each it is {peclet:.3g} times as strong as diffusion, "
        f"which they multiply by {peclet / 2 / math.tanh(peclet / 2):.3g}; {remedy}"
    )


def warn_if_smeared(problem: Problem, plan: Plan, record: Record) -> None:
    """Fitted fluxes are exact for a steady layer, so another run tells if smearing matters."""
    if words := smearing_advice(problem, plan.cells):
        other = plan.cells // 2 if plan.cells > 2 * problem.modes.count + 8 else 2 * plan.cells
        run = plain_run(problem, replace(plan, cells=other, points=plan.saved_points))
        if difference(departures_in(record, problem), run, problem) > _SMEARED:
            warn(words)


def flow_cells(problem: Problem) -> float:
    """Those that bring the cell Péclet number down to 1."""
    if not (physics := problem.physics).equation.flows:
        return 0.0
    x = physics.equation.survey(257) if physics.equation.varies else np.zeros(1)
    own = physics.equation.mobile
    ratios = (
        np.abs(physics.equation.velocity_at(x)[:, own]) / physics.equation.diffusion_at(x)[:, own]
    )
    return physics.equation.length * float(ratios.max())


def warn_if_unlike_design(problem: Problem, record: Record) -> None:
    """A loop with sensors has no small model to check a grid on, so the run itself is checked."""
    physics = problem.physics
    controller = problem.controller
    if (
        not (controller and problem.has_sensors and problem.rate)
        or problem.is_forced
        or physics.point
        or physics.table(problem.plant)
    ):
        return
    first, last = record.total_norm[[0, -1]]
    peak = controller.peak_estimate
    if last > 3 * first * peak * min(
        math.exp(min(12 - 0.5 * problem.rate * record.t[-1], 0)) + 1e-9, 1
    ):
        warn(
            "the run does not decay as the design does, so its cells or its steps are too coarse "
            "for this controller; refine them, and use verify to see the error"
        )
