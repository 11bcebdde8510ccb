"""A discretised plant, as the adaptive solver's kernel takes it."""

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, aligned, aligned_zeros, marker, to_lanes
from ..kernels.grid import Source
from ..kernels.stiff import Fluxes, SemiDiscrete
from ..space.changing import Programs, cell_programs, end_programs
from ..space.discretisation import Discretisation
from .formulas import compiled_programs


def in_order(values: Array, out: Array) -> Array:
    out[...] = to_lanes(np.pad(values, ((0, len(out) * LANES - len(values)), (0, 0)), mode="edge"))
    return out


def semi_discrete(space: Discretisation, mass: Array, width: int) -> SemiDiscrete:
    m = space.problem.plant.states
    count = space.mesh.cells + 1
    nodes = slice(LANES, LANES + count)
    last = LANES + count - 1
    masses, lower, upper, weights, steady = aligned_zeros(5, m, width)
    reaction = aligned_zeros(m, m, width)
    mass_ratio = aligned_zeros(width) + 1
    masses[:, nodes] = mass
    weights[:, nodes] = space.mesh.weights
    steady[:, nodes] = space.problem.physics.steady_at(space.mesh.nodes)
    mass_ratio[nodes] = mass / space.mesh.weights
    lower[:, LANES + 1 : last + 1], upper[:, LANES:last] = (side.T for side in space.conductances)
    reaction[..., nodes] = space.reaction.transpose(1, 2, 0) * mass
    for node, is_held, robin in zip((LANES, last), space.ends.held, space.ends.robin, strict=True):
        for array in (masses, lower, upper, weights, reaction):
            array[is_held, ..., node] = 0
        reaction[..., node] -= np.diag(robin + is_held)
    reaction[..., last + 1] = -np.eye(m)
    return SemiDiscrete(
        marker(m), count - 1, masses, lower, upper, reaction, weights, mass_ratio, steady
    )


def changing_fluxes(space: Discretisation, width: int) -> Fluxes | None:
    physics = space.problem.physics
    if not physics.equation.is_frozen:
        return None
    m = physics.plant.states
    cells = space.mesh.cells
    source = compiled_programs(cell_programs(space), width // LANES - 2, in_order)
    scales = aligned_zeros(2, m, width)
    for own, given in zip(scales, space.link_scales, strict=True):
        own[:, LANES : LANES + cells] = given.T
    scales[0, space.ends.held[1], LANES + cells - 1] = 0
    scales[1, space.ends.held[0], LANES] = 0
    blocks = aligned_zeros(2, m, m, width)
    return Fluxes(source, aligned(source.values), scales, blocks, aligned_zeros(2, m, LANES))


def changing_ends(space: Discretisation) -> Source | None:
    if not space.problem.physics.end_terms:
        return None
    programs, fields = end_programs(space, space.problem.end_bias)
    in_turn = {name: np.resize(values, LANES) for name, values in fields.items()}
    return compiled_programs(Programs(programs, in_turn), 1, in_order)
