"""Discretised problems, as the kernels of the lanes take them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..design.base import Array
from ..design.spectral import Domain, Modes
from ..kernels.codegen import LANES, aligned, aligned_zeros, marker, to_lanes
from ..kernels.grid import Source, compile_source
from ..kernels.lanes import GROUP, Lanes
from ..space.changing import Programs
from ..space.discretisation import Discretisation
from ..space.mesh import Mesh
from ..space.readings import sensor_weights
from .formulas import term_programs

# Past these, a block outgrows the cache, and a case on its own grid is as quick.
_MOST_VALUES = 8192  # cells·m²
_MOST_READ = 2**16  # cells times modal readings


def fits_lanes(space: Discretisation) -> bool:
    problem = space.problem
    cells = space.plan.cells
    m = problem.plant.states
    is_small = cells * m * m <= _MOST_VALUES and cells * m * problem.modes.count <= _MOST_READ
    has_ends = bool(problem.physics.equation.ends)
    return is_small and has_ends and space.mass_ratio is None and space.stencil[1].ndim == 1


class Case(NamedTuple):
    """One lane. Cases with the same `form` can share a block."""

    rows: np.ndarray
    weights: Array
    links: Array
    reaction: Array
    load_places: np.ndarray
    load_inputs: np.ndarray
    load_values: Array
    load_is_value: np.ndarray
    end_loads: Array
    readings: list[tuple[np.ndarray, Array]]  # the places and the weights of each
    terms: Programs
    form: tuple[Any, ...]


def _readings(space: Discretisation) -> list[tuple[np.ndarray, Array]]:
    problem = space.problem
    mesh = space.mesh
    m = problem.plant.states
    if problem.has_sensors:
        entries = sensor_weights(space)
        owned = (entries.columns == j for j in range(entries.width))
        pairs = zip(problem.system.sensors.states, owned, strict=True)
        return [(entries.nodes[own] * m + c, entries.values[own]) for c, own in pairs]
    return _modal_readings(problem.domain, problem.modes.count, mesh.cells, m)


@lru_cache(maxsize=4)  # the cases of a sweep ask for the same
def _modal_readings(
    domain: Domain, count: int, cells: int, m: int
) -> list[tuple[np.ndarray, Array]]:
    mesh = Mesh(domain, cells)
    shapes = mesh.spacing * mesh.weights * Modes(domain, count).values(mesh.nodes)
    places = np.arange(cells + 1) * m
    return [(places + c, shape) for shape in shapes for c in range(m)]


def lane_of(space: Discretisation) -> Case:
    problem = space.problem
    cells = space.plan.cells
    m = problem.plant.states
    ends = space.ends
    forward, back = space.conductances
    is_uniform = len(forward) == len(space.reaction) == 1
    count = 3 if is_uniform else cells + 1
    rows = np.arange(cells + 1)
    if is_uniform:
        rows = (rows > 0).astype(int) + (rows == cells)
    is_set = ends.held | np.array(ends.fixed)[:, None]
    weights = np.ones((count, m))
    weights[[0, -1]] = np.where(is_set, 0, 0.5)
    links = np.zeros((count, 2, m))
    links[1:, 0] = forward
    links[:-1, 1] = back
    links *= (weights > 0)[:, None]
    reaction = weights[:, :, None] * space.reaction
    reaction[[0, -1]] -= np.where(is_set, 0, ends.robin)[:, :, None] * np.eye(m)

    nodes, inputs, values, _ = space.loads
    states = problem.system.input_states[inputs]
    is_value = weights[rows[nodes], states] == 0
    if is_value.any():
        setting = [j for j, side, state in problem.end_inputs if ends.held[side, state]]
        values = np.where(is_value & ~np.isin(inputs, setting), 0.0, values)
    end_loads = np.where(np.array(ends.fixed)[:, None], 0.0, ends.loads).ravel()
    readings = _readings(space)
    terms = term_programs(space) if problem.physics.active_terms else Programs([], {})
    shared = [rows, weights, nodes, inputs, states]
    shared += [part for own in readings for part in own] if problem.has_sensors else []
    sizes = problem.law.inputs, problem.modes.count and (problem.modes.count, problem.domain)
    programs = tuple(
        tuple((kind, None if kind == "number" else value) for kind, value in program)
        for program in terms.programs
    )
    form = (b"|".join(own.tobytes() for own in shared), programs, *terms.fields, sizes)
    places = nodes * m + states
    return Case(
        rows=rows,
        weights=weights,
        links=links,
        reaction=reaction,
        load_places=places,
        load_inputs=inputs,
        load_values=values,
        load_is_value=is_value,
        end_loads=end_loads,
        readings=readings,
        terms=terms,
        form=form,
    )


def in_blocks(values: Sequence[Array] | Array) -> Array:
    """[block, ..., lane]. Lanes that are left over repeat the last case."""
    stacked = np.asarray(values, dtype=float)
    order = np.arange(math.ceil(len(stacked) / LANES) * LANES)
    return aligned(to_lanes(stacked[np.minimum(order, len(stacked) - 1)]))


def start_values(space: Discretisation) -> Array:
    """[node, state]."""
    values = space.start.values.T.copy()
    values[[0, -1]] *= ~np.array(space.ends.fixed)[:, None]
    return values


def _source(cases: Sequence[Case]) -> Source | None:
    """A number that differs between the cases becomes a field."""
    first = cases[0].terms
    if not first.programs:
        return None
    nodes = len(cases[0].rows)
    fields = {name: [case.terms.fields[name] for case in cases] for name in first.fields}
    programs = [list(program) for program in first.programs]
    for c, program in enumerate(programs):
        for k in (k for k, (kind, _) in enumerate(program) if kind == "number"):
            numbers = [case.terms.programs[c][k][1] for case in cases]
            if len(set(numbers)) > 1:
                fields[name := f"number{len(fields)}"] = [np.full(nodes, own) for own in numbers]
                program[k] = "variable", name
    address, constants = compile_source(programs, list(fields))
    values = in_blocks(np.transpose(list(fields.values()), (1, 2, 0)))
    return Source(
        states=marker(len(programs)),
        address=address,
        numbers=constants,
        ahead=np.ones(1),
        fields=values.reshape(-1, len(fields), LANES),
        values=aligned_zeros(nodes, len(programs), LANES),
    )


def assembled_lanes(
    cases: Sequence[Case], starts: Sequence[Array] | Array, inputs: int
) -> tuple[Lanes, Source | None]:
    first = cases[0]
    nodes = len(first.rows)
    m = first.weights.shape[1]
    padded = [[np.pad(part, (0, -len(part) % GROUP)) for part in own] for own in first.readings]
    links = in_blocks([case.links for case in cases])
    state = in_blocks(starts)
    end_loads = in_blocks([case.end_loads for case in cases])
    lanes = Lanes(
        states=marker(m),
        rows=first.rows,
        weights=first.weights,
        links=links,
        reaction=in_blocks([case.reaction for case in cases]),
        state=state,
        ahead=aligned(state[:, :, : len(first.terms.programs)]),
        load_places=first.load_places.astype(np.int64),
        load_inputs=first.load_inputs.astype(np.int64),
        load_values=in_blocks([case.load_values for case in cases]),
        load_is_value=first.load_is_value.astype(np.int64),
        end_loads=end_loads,
        end_values=aligned_zeros(*end_loads.shape),
        read_starts=np.cumsum([0, *(len(places) for places, _ in padded)]),
        read_places=np.concatenate([[], *(places for places, _ in padded)]).astype(np.int64),
        read_weights=np.concatenate([[], *(weights for _, weights in padded)]),
        factored_a=np.zeros(1),
        pulls=aligned_zeros(*links.shape),
        pivots=aligned_zeros(len(state), nodes, m, m, LANES),
        pivot_places=np.zeros((len(state), nodes), dtype=np.int64),
        excess=aligned_zeros(m, m, LANES),
        inputs=aligned_zeros(inputs, LANES),
        readings=aligned_zeros(len(padded), LANES),
        thetas=aligned_zeros(LANES),
        loads=aligned_zeros(2, nodes, m, LANES),
        solution=aligned_zeros(nodes, m, LANES),
        system=aligned_zeros(m, 3 * m, LANES),
    )
    return lanes, _source(cases)
