"""New formulas from old: sums and products, substitution, and derivatives."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from .formula import Formula, Instruction, operand_count
from .lookup import Lookup

Program = tuple[Instruction, ...]

ONE: Program = (("number", 1.0),)
ZERO: Program = (("number", 0.0),)


def number(value: float) -> Program:
    return (("number", float(value)),)


def variable(name: str) -> Program:
    return (("variable", name),)


def call(name: str, *operands: Program) -> Program:
    return (*itertools.chain(*operands), ("call", name))


def plus(one: Formula, other: Formula) -> Formula:
    return Formula(f"({one.text}) + ({other.text})", call("+", one.program, other.program))


def shifted(formula: Formula, amount: float) -> Formula:
    """With the same text, so that messages quote what the user wrote."""
    if not formula.variables:
        return Formula(formula.text, number(formula() + amount))
    return Formula(formula.text, call("+", formula.program, number(amount)))


def substituted(program: Program, values: Mapping[str, Program]) -> Program:
    parts = (
        values[name] if kind == "variable" and name in values else ((kind, name),)
        for kind, name in program
    )
    return tuple(itertools.chain(*parts))


def with_values(formula: Formula, values: Mapping[str, float]) -> Formula:
    programs = {name: number(value) for name, value in values.items()}
    return Formula(formula.text, substituted(formula.program, programs))


def table_calls(formula: Formula) -> Iterator[tuple[int, Lookup, Formula]]:
    """The place in the program of each table that is called, that table, and its argument."""
    starts: list[int] = []
    for at, (kind, name) in enumerate(formula.program):
        operands = [starts.pop() for _ in range(operand_count(kind, name))]
        starts.append(min(operands, default=at))
        if kind == "table":
            yield at, name, Formula(formula.text, formula.program[starts[-1] : at])


def derivative(formula: Formula, name: str) -> Formula:
    """Tests and steps count as constant, and a kink has the slope of one of its sides."""
    stack: list[tuple[Program, Program]] = []
    for instruction in formula.program:
        kind, operation = instruction
        operands = [stack.pop() for _ in range(operand_count(kind, operation))][::-1]
        values = [value for value, _ in operands]
        slopes = [slope for _, slope in operands]
        value = (*itertools.chain(*values), instruction)
        if instruction == ("variable", name):
            slope = ONE
        elif all(own is ZERO for own in slopes):
            slope = ZERO
        else:
            slope = _chain_rule(kind, operation, value, values, slopes)
        stack.append((value, slope))
    return Formula(formula.text, stack[0][1])


# Zero and one are told by identity: a parameter that happens to be zero changes no form.


def _sum(one: Program, other: Program) -> Program:
    if one is ZERO or other is ZERO:
        return other if one is ZERO else one
    return call("+", one, other)


def _product(one: Program, other: Program) -> Program:
    if one is ZERO or other is ZERO:
        return ZERO
    if one is ONE or other is ONE:
        return other if one is ONE else one
    return call("*", one, other)


def _chain_rule(
    kind: str, name: Any, value: Program, operands: list[Program], slopes: list[Program]
) -> Program:
    a = operands[0]
    if kind == "table":
        return _product((*a, ("table", name.slope)), slopes[0])
    if kind == "power":
        lower = (*a, ("power", name - 1)) if name > 1 else ONE
        return _product(_product(number(name), lower), slopes[0])
    if name == "where":
        return ZERO if slopes[1] is slopes[2] is ZERO else call("where", a, *slopes[1:])
    if name in ("min", "max"):
        return call("where", call("<" if name == "min" else ">", *operands), *slopes)
    if len(operands) == 1:
        return _product(_outer_slope(name, a, value), slopes[0])
    b = operands[1]
    partials = {
        "+": (ONE, ONE),
        "-": (ONE, number(-1)),
        "*": (b, a),
        "/": (call("/", ONE, b), call("neg", call("/", value, b))),
        "pow": (call("*", b, call("pow", a, call("-", b, ONE))), call("*", value, call("log", a))),
    }
    first, second = partials.get(name, (ZERO, ZERO))
    return _sum(_product(first, slopes[0]), _product(second, slopes[1]))


def _outer_slope(name: str, a: Program, value: Program) -> Program:
    """Of a function whose `value` is taken at `a`."""
    square = (*a, ("power", 2))
    arc = call("sqrt", call("-", ONE, square))
    bell = call("*", number(2 / math.sqrt(math.pi)), call("exp", call("neg", square)))
    slopes = {
        "neg": number(-1),
        "sin": call("cos", a),
        "cos": call("neg", call("sin", a)),
        "tan": call("+", ONE, (*value, ("power", 2))),
        "sinh": call("cosh", a),
        "cosh": call("sinh", a),
        "tanh": call("-", ONE, (*value, ("power", 2))),
        "exp": value,
        "log": call("/", ONE, a),
        "log10": call("/", number(1 / math.log(10)), a),
        "sqrt": call("/", number(0.5), value),
        "abs": call("sign", a),
        "asin": call("/", ONE, arc),
        "acos": call("/", number(-1), arc),
        "atan": call("/", ONE, call("+", ONE, square)),
        "erf": bell,
        "erfc": call("neg", bell),
    }
    return slopes.get(name, ZERO)
