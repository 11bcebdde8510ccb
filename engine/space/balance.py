"""What keeps a held state still on a mesh.

With F(z) for the right side of the equation there, the departure obeys w_t = F(z̄ + w) − F₀(z̄),
where F₀ is the model's. Off the mesh F₀(z̄) is zero, so this is as accurate as the plain scheme.
But w = 0 is now a steady state to round-off, on any mesh, unless the plant differs from the model.
"""

import numpy as np

from ..design.base import Array, Formula
from .changing import conductances_at, end_programs
from .discretisation import Discretisation


def balance_of(space: Discretisation) -> Array:
    """[state, node]: the part of F(z̄) − F₀(z̄) that is not among the solver's own terms."""
    physics = space.problem.physics
    steady = physics.steady_at(space.mesh.nodes)
    model = Discretisation(space.problem.as_model, space.plan)
    found = np.zeros(steady.shape)
    variables = {f"z{c + 1}": row for c, row in enumerate(steady)} | model.sources.fields
    for c, program in enumerate(model.sources.programs):
        found[c] = -Formula("", program)(t=0.0, **variables)
    # A term may be singular at a Dirichlet end, whose row takes none.
    found[:, [0, -1]] = np.nan_to_num(found[:, [0, -1]], posinf=0, neginf=0)
    if physics.is_unbalanced:
        given = steady, physics.steady_end_values, space.problem.end_bias
        found += _linear_rates(space, *given, is_model=False)
        found -= _linear_rates(model, *given, is_model=True)
    return found


def _linear_rates(
    space: Discretisation, z: Array, values: Array, bias: Array, is_model: bool
) -> Array:
    """C z_t but for the nonlinear terms, with these [side, state] end values and inputs.

    The solver takes what changes during a run at the whole state, so only the model has it here.
    """
    physics = space.problem.physics
    ends = space.ends
    rows = np.zeros(z.shape)
    if is_model or not physics.equation.is_frozen:
        right, left = conductances_at(space, z)
        rows[:, 1:] -= right.T * np.diff(z)
        rows[:, :-1] += left.T * np.diff(z)
    at_ends = z[:, [0, -1]]
    flows = ends.loads * (values + bias) - ends.robin * at_ends.T
    if physics.end_terms:
        changing = end_programs(space, bias).at(at_ends).T - ends.robin * at_ends.T
        for side, c in physics.end_terms:
            flows[side, c] = changing[side, c] if is_model else 0.0
    if physics.equation.ends:
        rows[:, [0, -1]] += np.where(np.array(physics.equation.ends)[..., 1], flows, 0).T
    rows /= space.mesh.weights * (1 if space.mass_ratio is None else space.mass_ratio)
    reaction = np.broadcast_to(space.reaction, (len(z.T), len(z), len(z)))
    return (rows + np.einsum("nck,kn->cn", reaction, z)) * space.capacity.T
