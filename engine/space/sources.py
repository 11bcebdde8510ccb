"""The nonlinear terms on a mesh, as programs."""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from ..design.base import Array, Curve, Formula, operand_count
from ..design.base.algebra import Program, call, number, substituted
from ..run.physics import Physics
from .separation import Product, gated, separated

# Functions that the C library takes one value at a time.
LIBRARY_CALLS = {
    "sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "pow", "asin", "acos",
    "atan", "erf", "erfc",
}  # fmt: skip


class Sources(NamedTuple):
    programs: list[Program]  # for the leading states, in t, z1…zm and the fields
    fields: dict[str, Array]  # values at the nodes
    gains: list[Array]  # the integrated fields that multiply a state
    sampled: list[Formula]  # what ties x to t or z, and so is taken at the nodes alone


def factors_in_x(term: Formula, length: float) -> list[Curve]:
    places = (Formula(term.text, product.place) for product in separated(term))
    return [Curve(place, length, "actual.nonlinear") for place in places if "x" in place.variables]


def sources_on(
    physics: Physics,
    nodes: Array,
    averaged: Callable[[Curve], Array] | None,
) -> Sources:
    """With `averaged`, factors in x alone are integrated."""
    found = Sources([], {"x": nodes}, [], [])
    for term in physics.active_terms:
        products = separated(term) if averaged else [Product((), term.program)]
        parts = []
        for product in products:
            place = Formula(term.text, product.place)
            rest = Formula(term.text, product.rest)
            if "x" in rest.variables:
                found.sampled.append(rest)
            if not averaged or "x" not in place.variables:
                parts.append(rest.program)
                continue
            name = f"field{len(found.fields)}"
            found.fields[name] = averaged(Curve(place, physics.equation.length, "actual.nonlinear"))
            parts.append(gated((("variable", name),), rest.program))
            if rest.variables - {"x", "t", "l"}:
                found.gains.append(found.fields[name])
        whole = substituted(
            reduce(partial(call, "+"), parts), {"l": number(physics.equation.length)}
        )
        found.programs.append(_hoisted(whole, found.fields))
    return found


def _hoisted(program: Program, fields: dict[str, Array]) -> Program:
    """With each function of x alone taken once, as a new field, and not at every step."""

    def final(part: Program) -> Program:
        formula = Formula("", part)
        if formula.variables != {"x"} or not any(name in LIBRARY_CALLS for _, name in part):
            return part
        fields[name := f"field{len(fields)}"] = formula(x=fields["x"])
        return (("variable", name),)

    stack: list[Program] = []
    for kind, name in program:
        operands = [stack.pop() for _ in range(operand_count(kind, name))][::-1]
        if any(kind == "variable" and value != "x" for part in operands for kind, value in part):
            operands = [final(part) for part in operands]
        stack.append((*itertools.chain(*operands), (kind, name)))
    return final(stack[0])
