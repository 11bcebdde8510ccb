"""Coefficients and end values that change during a run, as programs for the adaptive solver."""

from typing import NamedTuple

import numpy as np

from ..design.base import Array, Formula, state_variables
from ..design.base.algebra import ZERO, Program, call, number, substituted, variable
from .discretisation import Discretisation


class Programs(NamedTuple):
    programs: list[Program]  # in t, the departures z1…zm, and the fields
    fields: dict[str, Array]

    def at(self, z: Array) -> Array:
        """At t = 0."""
        variables = dict(zip(state_variables(len(z)), z, strict=True)) | self.fields
        return np.array([Formula("", program)(t=0.0, **variables) for program in self.programs])


def _at_positions(
    space: Discretisation, x: Array, steady: Array
) -> tuple[dict[str, Array], dict[str, Program]]:
    """The fields, and what a formula's variables are in terms of them."""
    physics = space.problem.physics
    fields = {"x": x}
    values = {"l": number(physics.plant.length)}
    for c, name in enumerate(state_variables(len(steady)) if physics.point else ()):
        fields[f"steady{c}"] = steady[c]
        values[name] = call("+", variable(name), variable(f"steady{c}"))
    return fields, values


def cell_programs(space: Discretisation) -> Programs:
    """D in each cell, for each state; and then V·h/2, if anything flows.

    They are taken at the mean of the two nodes' states. At either node alone, a front that runs
    into D = 0 would never start to move.
    """
    physics = space.problem.physics
    equation = physics.equation
    mesh = space.mesh
    x = mesh.nodes[:-1] + mesh.spacing / 2
    steady = physics.steady_at(mesh.nodes)
    fields, values = _at_positions(space, x, (steady[:, 1:] + steady[:, :-1]) / 2)
    diffusion = np.broadcast_to(space.diffusion, (mesh.cells, len(steady)))
    programs = []
    for c, sampled in enumerate(equation.diffusion_at(x).T):
        formula = physics.terms.diffusion.get(c)
        # Across a layer's edge, the cell's harmonic mean is not the value in its middle.
        fields[f"d{c}"] = diffusion[:, c] / sampled if formula else diffusion[:, c]
        own = variable(f"d{c}")
        programs.append(call("*", own, substituted(formula.program, values)) if formula else own)
    for c, sampled in enumerate(equation.velocity_at(x).T if equation.flows else ()):
        formula = physics.terms.velocity.get(c)
        fields[f"v{c}"] = sampled
        own = substituted(formula.program, values) if formula else variable(f"v{c}")
        programs.append(call("*", own, number(mesh.spacing / 2)))
    return Programs(programs, fields)


def conductances_at(space: Discretisation, z: Array) -> tuple[Array, Array]:
    """As `Discretisation.conductances`, in this state at t = 0. The kernel does the same."""
    if not space.problem.physics.equation.is_frozen:
        return space.conductances
    values = cell_programs(space).at((z[:, 1:] + z[:, :-1]) / 2).T
    diffusion = np.maximum(values[:, : len(z)], 0)
    drift = values[:, len(z) :] if len(values.T) > len(z) else 0.0
    size = np.maximum(diffusion, np.abs(drift)) + 1e-300
    d = (diffusion / size) ** 2
    v = (drift / size) ** 2
    fitted = size * (d * d + 4 / 3 * d * v + v * v) ** 0.25
    right, left = space.link_scales
    return (fitted + drift) * right, (fitted - drift) * left


def end_programs(space: Discretisation, bias: Array) -> Programs:
    """For each state, what its `end_terms` add to the rows of the left end and the right."""
    physics = space.problem.physics
    equation = physics.equation
    ends = space.ends
    x = np.array([0, equation.length])
    steady = physics.steady_at(x)
    fields, values = _at_positions(space, x, steady)

    def row(side: int, c: int) -> Program:
        if (side, c) not in physics.end_terms:
            return ZERO
        g1, g2 = equation.ends[side][c]
        own = variable(f"z{c + 1}")
        value = substituted(physics.end_terms[side, c].program, values)
        value = call("+", value, number(bias[side, c] - g1 * steady[c, side]))
        gain = number(ends.loads[side, c])
        if not g2 or c not in physics.terms.diffusion or (side, c) in equation.fluxes:
            return call("*", gain, value)
        # The row has the Robin term of the D that stands in, and gets that of the true one.
        diffusion = substituted(physics.terms.diffusion[c].program, values)
        gain = call("*", gain, call("/", diffusion, number(equation.end_diffusion[side, c])))
        flux = call("*", gain, call("-", value, call("*", number(g1), own)))
        return call("+", flux, call("*", number(ends.robin[side, c]), own))

    states = range(len(steady))
    return Programs([call("where", variable("x"), row(1, c), row(0, c)) for c in states], fields)
