"""The nonlinear terms on a mesh, as programs for the kernels."""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from ..design.base import Array, Curve, Formula, Instruction, operand_count
from ..run.physics import Physics
from .separation import Product, Program, call, gated, separated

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
    mass_ratio: Array | None,
) -> Sources:
    """With `averaged`, factors in x alone are integrated. The kernels hold `mass_ratio`·z."""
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
        whole = _bound(reduce(partial(call, "+"), parts), physics.equation.length, mass_ratio)
        found.programs.append(_hoisted(whole, found.fields))
    if mass_ratio is not None:
        found.fields["capacity"] = mass_ratio
    return found


def _bound(program: Program, length: float, mass_ratio: Array | None) -> Program:
    """With L put in, and the change from z to the kernels' state."""
    weight = (("variable", "capacity"),)
    result = list[Instruction]()
    for kind, name in program:
        if (kind, name) == ("variable", "l"):
            result.append(("number", length))
        elif kind == "variable" and name[0] == "z" and mass_ratio is not None:
            result += call("/", ((kind, name),), weight)
        else:
            result.append((kind, name))
    return tuple(result) if mass_ratio is None else call("*", tuple(result), weight)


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
