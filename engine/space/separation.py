"""Write a formula as Σ_k X_k(x)·R_k, so that each X_k can be integrated over the cells.

The rest R_k holds t and z. It holds x too, where a function ties x to them.
"""

import itertools
from functools import partial, reduce
from typing import NamedTuple

from ..design.base import Formula, Instruction, operand_count
from ..design.base.algebra import ONE, ZERO, Program, call

_MAX_TERMS = 32  # times a formula's length; multiplying out can grow it exponentially
_TRUTHS = ("<", "<=", ">", ">=", "==", "!=", "and", "or")


class Product(NamedTuple):
    place: Program  # X
    rest: Program


class _Part(NamedTuple):
    program: Program
    products: list[Product]


def gated(gate: Program, value: Program) -> Program:
    """Their product, which is zero with the gate even where the value is undefined."""
    if ONE in (gate, value):
        return value if gate == ONE else gate
    return call("where", gate, call("*", gate, value), ZERO)


def separated(formula: Formula) -> list[Product]:
    stack: list[_Part] = []
    for instruction in formula.program:
        kind, name = instruction
        operands = [stack.pop() for _ in range(operand_count(kind, name))][::-1]
        program = (*itertools.chain(*(part.program for part in operands)), instruction)
        names = {value for kind, value in program if kind == "variable"} - {"l"}
        products = _combined(instruction, operands) if {"x"} < names else None
        if not products or sum(len(p.place + p.rest) for p in products) > _MAX_TERMS * len(program):
            products = [Product(program, ONE) if names == {"x"} else Product(ONE, program)]
        stack.append(_Part(program, products))
    return stack[0].products


def _times(left: list[Product], right: list[Product]) -> list[Product]:
    return [Product(gated(a.place, b.place), gated(a.rest, b.rest)) for a in left for b in right]


def _negative(products: list[Product]) -> list[Product]:
    return [Product(p.place, call("neg", p.rest)) for p in products]


def _truth(part: _Part) -> list[Product]:
    """1 where it is not zero."""
    if part.program[-1] in [("call", name) for name in _TRUTHS]:
        return part.products
    if len(part.products) > 1:
        return [Product(ONE, call("!=", part.program, ZERO))]
    return [Product(*(f if f == ONE else call("!=", f, ZERO) for f in part.products[0]))]


def _opposite(truth: list[Product]) -> list[Product]:
    if len(truth) == 1 and ONE in truth[0]:
        return [Product(*(f if f == ONE else call("==", f, ZERO) for f in truth[0]))]
    return [Product(ONE, ONE), *_negative(truth)]


def _combined(instruction: Instruction, operands: list[_Part]) -> list[Product] | None:
    """None where the operation cannot be taken apart."""
    kind, name = instruction
    parts = [operand.products for operand in operands]
    if kind == "power":
        return reduce(_times, parts * name) if len(parts[0]) ** name <= _MAX_TERMS else None
    if name in ("+", "-", "neg"):
        return [p for part in parts[:-1] for p in part] + (
            parts[-1] if name == "+" else _negative(parts[-1])
        )
    if name == "*":
        return _times(*parts)
    if name == "/" and len(parts[1]) == 1:
        return _times(
            parts[0], [Product(*(f if f == ONE else call("/", ONE, f) for f in parts[1][0]))]
        )
    if name in ("and", "or"):
        first, second = map(_truth, operands)
        return _times(first, second) if name == "and" else first + _times(_opposite(first), second)
    if name == "where":
        test = _truth(operands[0])
        return _times(test, parts[1]) + _times(_opposite(test), parts[2])
    if name == "exp" and all(p.place == ONE or not _names(p.rest) for p in parts[0]):
        sums = [
            [gated(*p) for p in parts[0] if (p.place == ONE) == is_rest]
            for is_rest in (False, True)
        ]
        return [Product(*(call("exp", reduce(partial(call, "+"), terms, ZERO)) for terms in sums))]
    return None


def _names(program: Program) -> set[str]:
    return Formula("", program).variables - {"l"}
