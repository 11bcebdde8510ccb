"""Factor I − a𝒜 on a grid, once for each length of step.

On a fine grid the links R are up to 10¹² times the rest of a row, C = I − aQ, and the textbook
pivot C + 2R − R S⁻¹R rounds Q away. So everything here carries the *excess* E = S − R, which
obeys E ← C + R (R + E)⁻¹ E and never cancels.
"""

from typing import Any, NamedTuple

import numpy as np

from ..codegen.arrays import aligned, aligned_zeros, marker, to_lanes
from ..codegen.compiler import kernel
from ..codegen.dense import Table, solve
from ..codegen.emit import LANES, Buffer, Code, emitter
from .layout import Layout
from .probe import with_spikes
from .sensing import with_joints
from .step import Edges, Gauges, Grid, Loads, Probe

# A held end's row reads y = (its load)/HELD. Beside that load, all else in the row is nothing.
HELD = 2.0**200


class Operator(NamedTuple):
    """𝒜 in flux form, each row times its trapezoid weight. The state is `capacity`·z."""

    links: np.ndarray  # [cell, state]: d/h², as the node on the right feels it; or one row for all
    back_links: np.ndarray  # as the node on the left does; the same array where nothing flows
    reaction: np.ndarray  # [node, state, state]; one entry stands for all
    capacity: np.ndarray | None  # [node]: its share of the line, over the trapezoid rule's
    leaks: np.ndarray  # [end, state]: what a Robin end adds to its diagonal
    fixed: tuple[bool, bool]  # whether each end is zero in every state, and no unknown
    held: np.ndarray  # [end, state]: the other Dirichlet ends
    end_loads: np.ndarray  # [end, state]: of a unit end value
    actuated: int


class Fittings(NamedTuple):
    """What drives and reads a grid, whatever the length of the step."""

    loads: Loads
    probe: Probe
    gauges: Gauges
    readings: Any  # sparse [sensor, state·node], or None


def factored_grid(layout: Layout, operator: Operator, a: float, fittings: Fittings) -> Grid:
    """With a state of zero. The joints' response to inputs and to a gap is left to be filled in."""
    m, cells, capacity = operator.links.shape[1], layout.cells, operator.capacity
    links = [np.broadcast_to(a * part, (cells, m)) for part in operator[:2]]
    rest = np.eye(m) - a * operator.reaction
    rest = np.broadcast_to(
        rest if capacity is None else rest * capacity[:, None, None], (cells + 1, m, m)
    )
    varies = layout.tiles > 0 and max(len(operator.links), len(operator.reaction)) > 1
    if varies:
        local_links, local_rest = (
            [layout.by_segment(s) for s in links],
            layout.by_segment(rest)[:, 1:],
        )
    else:
        local_links = [np.broadcast_to(side[0], (1, layout.span, m)) for side in links]
        local_rest = np.broadcast_to(rest[0], (1, layout.nodes, m, m))
    pivots, solutions = _factor_segments(local_links, local_rest)

    weights = layout.joint_weights(operator.fixed)
    excess = weights[:, None, None] * rest[layout.joint_nodes]
    excess[[0, -1]] += a * operator.leaks[:, :, None] * np.eye(m)
    factors = _factor_joints(layout, operator, links, excess, local_links, solutions)
    scales = np.where(operator.held, 1 / (a * HELD), 1.0)
    factors[0, 1] *= scales[0]
    factors[1, 0] *= scales[0]
    factors[-1, 1] *= scales[1]
    spikes = solutions[..., : 2 * m]
    forward = back = aligned(to_lanes(local_links[0]) if varies else links[0][0])
    if operator.back_links is not operator.links:
        back = aligned(to_lanes(local_links[1]) if varies else links[1][0])
    if capacity is not None:  # so far the unknown was z
        at_joints = capacity[layout.joint_nodes]
        factors[:, 1:] *= at_joints[:, None, None, None]
        factors[:-1, 2] /= at_joints[1:, None, None]
    if capacity is not None and varies:
        left, right = (layout.by_segment(side)[..., None] for side in (capacity, capacity[1:]))
        forward, back = (
            aligned(to_lanes(s / c)) for s, c in zip(local_links, (left, right), strict=True)
        )
        pivots *= left[:, 1:, None]
        spikes *= (
            left[:, 1:, None]
            / np.repeat(np.hstack([left[:, 0], right[:, -1]]), m, 1)[:, None, None]
        )
    width = (layout.joint_blocks + 1) * LANES
    return Grid(
        states=marker(m),
        actuated=marker(operator.actuated),
        tiles=layout.tiles,
        nodes=layout.nodes,
        state=aligned_zeros(layout.rows, m, LANES),
        half_step=a,
        links=forward,
        back_links=back,
        pivots=aligned(to_lanes(pivots) if varies else pivots[0]),
        joint_weights=aligned(
            np.append(weights, np.zeros(-len(weights) % LANES)).reshape(-1, LANES)
        ),
        joint_factors=factors,
        joints=aligned_zeros(m, width),
        fluxes=aligned_zeros(2, m, width),
        loads=fittings.loads,
        probe=with_spikes(fittings.probe, spikes),
        gauges=with_joints(fittings.gauges, layout, fittings.readings, spikes),
        edges=Edges(
            np.array(operator.end_loads),
            np.zeros((0, 0, 0)),
            1 / (np.ones(2) if capacity is None else capacity[[0, -1]]),
        ),
    )


def _factor_joints(
    layout: Layout,
    operator: Operator,
    links: list[np.ndarray],
    excess: np.ndarray,
    local_links: list[np.ndarray],
    solutions: np.ndarray,
) -> np.ndarray:
    """Eliminate the segments, and factor the system that this leaves on the joints."""
    m, p, fixed = excess.shape[1], layout.segments, operator.fixed
    lower, upper = np.zeros((2, layout.joint_count, m, m))
    lower[p + 1 :], upper[p:-1] = (side[p * layout.span :, :, None] * np.eye(m) for side in links)
    into_left = local_links[1][:, 0, :, None] * solutions[:, 0]
    into_right = local_links[0][:, -1, :, None] * solutions[:, -1]
    upper[:p], lower[1 : p + 1] = into_left[..., m : 2 * m], into_right[..., :m]
    excess[:p] += into_left[..., 2 * m :]
    excess[1 : p + 1] += into_right[..., 2 * m :]
    for end, held in zip((0, -1), operator.held, strict=True):
        lower[end, held], upper[end, held], excess[end, held] = 0, 0, np.eye(m)[held]
    factors = np.zeros((layout.joint_count, 3, m, m))
    free = slice(int(fixed[0]), layout.joint_count - int(fixed[1]))
    _eliminate(lower[free], upper[free], excess[free], factors[free], np.zeros((m, 3 * m)))
    return factors


def _factor_segments(links: list[np.ndarray], rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse pivots, and the solutions for a unit left joint, a unit right joint, and C."""
    count, nodes, m, _ = rest.shape
    pivots, solutions = np.empty(rest.shape), np.zeros((count, nodes, m, 3 * m))
    solutions[:, 0, :, :m] = links[0][:, 0, :, None] * np.eye(m)
    solutions[:, -1, :, m : 2 * m] = links[1][:, -1, :, None] * np.eye(m)
    solutions[..., 2 * m :] = rest
    _sweep_segments(np.array(links, order="C"), pivots, solutions, np.zeros((m, 6 * m)))
    return pivots, solutions


@emitter
def _write_sweeps(
    code: Code, links: Buffer, pivots: Buffer, solutions: Buffer, work: Buffer
) -> None:
    """The system is [pivot | I | E | right sides], and keeps the last node's solved values."""
    system, (count, nodes, m, width) = Table(work), solutions.shape
    with code.loop(0, count) as s:
        link, back_link = (Table(links.part(side).part(s)) for side in range(2))
        own, inverses = solutions.part(s), pivots.part(s)
        with code.loop(0, nodes) as i:
            sides, pivot = Table(own.part(i)), Table(inverses.part(i))
            with code.loop(0, m) as r:
                with code.loop(0, m) as c:
                    unit = r.test("==", c).real()
                    excess = sides[r, 2 * m + c] + link[i, r] * (i > 0).choose(
                        system[r, 2 * m + c], unit
                    )
                    system[r, c] = excess + unit * back_link[i + 1, r]
                    system[r, m + c], system[r, 2 * m + c] = unit, excess
                with code.loop(0, width) as c:
                    system[r, width + c] = sides[r, c] + link[i, r] * (i > 0).choose(
                        system[r, width + c], 0.0
                    )
            solve(system)
            with code.loop(0, m) as r:
                with code.loop(0, width) as c:
                    sides[r, c] = system[r, width + c]
                with code.loop(0, m) as c:
                    pivot[r, c] = system[r, m + c]
        with code.loop(1, nodes) as back, code.loop(0, m) as r, code.loop(0, m) as k:
            i = nodes - 1 - back
            factor = Table(inverses.part(i))[r, k] * back_link[i + 1, k]
            with code.loop(0, width) as c:
                Table(own.part(i))[r, c] += factor * Table(own.part(i + 1))[k, c]


@kernel
def _sweep_segments(
    links: np.ndarray, pivots: np.ndarray, solutions: np.ndarray, work: np.ndarray
) -> None:
    _write_sweeps(links, pivots, solutions, work)


@emitter
def _write_elimination(
    code: Code, lowers: Buffer, uppers: Buffer, excesses: Buffer, factors: Buffer, work: Buffer
) -> None:
    system, m = Table(work), work.shape[0]
    with code.loop(0, m) as i:
        system[i, 2 * m + i] = code.constant(1.0)  # (R + E)⁻¹E behind a fixed end
    with code.loop(0, factors.shape[0]) as s:
        lower, upper, excess = (Table(buffer.part(s)) for buffer in (lowers, uppers, excesses))
        forward, pivot, backward = (Table(factors.part(s).part(k)) for k in range(3))
        with code.loop(0, m) as i, code.loop(0, m) as j, code.loop(0, m) as k:
            excess[i, j] += lower[i, k] * system[k, 2 * m + j]
            forward[i, j] += lower[i, k] * system[k, m + j]
        with code.loop(0, m) as i, code.loop(0, m) as j:
            system[i, j] = upper[i, j] + excess[i, j]
            system[i, m + j], system[i, 2 * m + j] = i.test("==", j).real(), excess[i, j]
        solve(system)
        with code.loop(0, m) as i, code.loop(0, m) as j:
            pivot[i, j] = system[i, m + j]
            with code.loop(0, m) as k:
                backward[i, j] += system[i, m + k] * upper[k, j]


@kernel
def _eliminate(
    lower: np.ndarray, upper: np.ndarray, excess: np.ndarray, factors: np.ndarray, work: np.ndarray
) -> None:
    """Row s is −lower·y_{s−1} + (lower + upper + excess)·y_s − upper·y_{s+1}."""
    _write_elimination(lower, upper, excess, factors, work)
