"""Formulas: text in, a postfix program over a fixed set of operations out.

Python's parser reads the text, but nothing is compiled or executed: the syntax tree is copied
node by node into a program, and any node without a rule here is an error. All arithmetic is in
floating point, so no formula can run for long.
"""

import ast
import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .caching import cached_property
from .errors import InputError
from .lookup import Lookup

MAX_LENGTH = 4000  # characters; anything longer is data, and belongs in a file
MAX_PRODUCT_POWER = 16  # whole exponents up to this become products, which vectorise

# ("number", value), ("variable", name), ("power", whole exponent), ("call", operation) or
# ("table", a `Lookup`)
Instruction = tuple[str, Any]


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1.0 * test(*values)


def _special(name: str, value: Any) -> Any:
    from scipy import special

    return getattr(special, name)(value)


_UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: getattr(np, name) for name in ("log", "log10", "sqrt", "abs", "sign", "floor")},
    "ceil": np.ceil,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": partial(_special, "erf"),
    "erfc": partial(_special, "erfc"),
    "step": lambda value: np.heaviside(value, 0.5),
}
OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, function) for name, function in _UNARY.items()},
    "neg": (1, np.negative),
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "pow": (2, np.power),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "<": (2, _truth(np.less)),
    "<=": (2, _truth(np.less_equal)),
    ">": (2, _truth(np.greater)),
    ">=": (2, _truth(np.greater_equal)),
    "==": (2, _truth(np.equal)),
    "!=": (2, _truth(np.not_equal)),
    "and": (2, _truth(np.logical_and)),
    "or": (2, _truth(np.logical_or)),
    "where": (3, lambda test, yes, no: np.where(test != 0, yes, no)),
}
_ALIASES = {"ln": "log", "heaviside": "step", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_FUNCTIONS = [*_UNARY, "min", "max", "where", "piecewise"]
_CONSTANTS = {"pi": math.pi, "e": math.e}
_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.And: "and", ast.Or: "or",
}  # fmt: skip
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "π": " pi ", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"}
    | {"²": "**2 ", "³": "**3 ", "≤": "<=", "≥": ">=", "≠": "!="}
)

NAME = re.compile(r"(?<![\w.])[^\W\d_]\w*")
RESERVED = {*_FUNCTIONS, *_ALIASES, *_CONSTANTS, "x", "t", "steady", "π"}
RESERVED |= {"if", "else", "and", "or", "not"}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Call it with its variables by name; L, the length, is `l`."""

    text: str
    program: tuple[Instruction, ...]

    @cached_property
    def variables(self) -> set[str]:
        return {value for kind, value in self.program if kind == "variable"}

    def __call__(self, **variables: ArrayLike) -> NDArray[Any]:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, value in self.program:
                if kind == "number":
                    stack.append(np.float64(value))
                elif kind == "variable":
                    stack.append(np.asarray(variables[value], dtype=float))
                elif kind == "power":
                    stack.append(stack.pop() ** value)
                elif kind == "table":
                    stack.append(value(stack.pop()))
                else:
                    count, function = OPERATIONS[value]
                    stack[-count:] = [function(*stack[-count:])]
        result = np.empty(np.broadcast(0.0, *variables.values()).shape)
        result[...] = stack[0]
        return result


def operand_count(kind: str, name: Any) -> int:
    """How many values an instruction takes from the stack."""
    return OPERATIONS[name][0] if kind == "call" else int(kind in ("power", "table"))


Definitions = Mapping[str, Formula | Lookup]  # of the user's own names
_definitions: ContextVar[Definitions | None] = ContextVar("definitions", default=None)


@contextmanager
def naming(definitions: Definitions) -> Iterator[None]:
    """Let the formulas that are parsed inside use these names.

    Any number that a user writes may be a formula, so every check would otherwise have to pass
    them on. They are put in as a formula is parsed, and play no part after that.
    """
    token = _definitions.set(definitions)
    try:
        yield
    finally:
        _definitions.reset(token)


def _meant(word: str, known: Iterable[str]) -> str | None:
    """Letter case tells T from t, and k from K. Where nothing needs it, it is ignored."""
    alike = [name for name in known if name.lower() == word.lower()]
    if word in alike:
        return word
    return alike[0] if len(alike) == 1 and word.lower() not in {*RESERVED, "l"} else None


def names_in(text: str, known: Iterable[str] | None = None) -> list[str]:
    """Those of `known` that it uses; by default, of the names that are defined now."""
    known = list((_definitions.get() or ()) if known is None else known)
    words = NAME.findall(text.translate(_TYPOGRAPHY)) if known else []
    return [name for name in dict.fromkeys(_meant(word, known) for word in words) if name]


def parse(text: str, key: str, variables: Sequence[str] = ()) -> Formula:
    """Parse `text`, which may use `variables` (in lower case), or raise for `key`."""
    if text.startswith("<function"):  # as a stored scenario writes a callable
        raise InputError(key, "was a Python callable, which a scenario cannot hold; give it again")
    definitions = _definitions.get() or {}
    used = tuple((name, definitions[name]) for name in names_in(text))
    return _parsed(text, key, _Scope(tuple(variables), used, tuple(definitions)))


class _Scope(NamedTuple):
    variables: tuple[str, ...]
    used: tuple[tuple[str, Formula | Lookup], ...]  # the user's names, which stand as _0, _1 …
    known: tuple[str, ...]  # all of those

    def marked(self, text: str) -> str:
        """That keeps a name's letter case, and lets it be `lambda` or `ρ`."""
        marks = {name: f"_{k}" for k, (name, _) in enumerate(self.used)}
        return NAME.sub(lambda word: marks.get(_meant(word[0], self.known) or "", word[0]), text)

    def own(self, mark: str) -> tuple[str, Formula | Lookup] | None:
        marks = {f"_{k}": entry for k, entry in enumerate(self.used)}
        return marks.get(mark)


@lru_cache(maxsize=1024)
def _parsed(text: str, key: str, scope: _Scope) -> Formula:
    if len(text) > MAX_LENGTH:
        raise InputError(key, f"a formula may have {MAX_LENGTH} characters, this has {len(text)}")
    source = " ".join(scope.marked(text.translate(_TYPOGRAPHY)).lower().split())
    try:
        if stray := re.search(r"[^a-z0-9_ .,+\-*/%()<>=!]", source):
            raise ValueError(f"the character {stray.group()!r} has no meaning here")
        program = _postfix(_syntax_tree(source), scope)
    except ValueError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(key, f"cannot read the formula {shown!r}: {error}") from None
    return Formula(text, program)


def _syntax_tree(source: str) -> ast.expr:
    try:
        # Python warns of `1if`, and its warning filters cannot be changed safely in a thread.
        spaced = re.sub(r"(?<=[\d.])(?=j?(if|else|and|or|not|in|is|for))", " ", source)
        return ast.parse(spaced, mode="eval").body
    except SyntaxError:
        if re.search(r"\b[\d.]+ ?[a-df-z(_]", source):
            raise ValueError("write products with *, as in 2*pi") from None
        raise ValueError("check its brackets and operators") from None
    except (RecursionError, MemoryError):
        raise ValueError("it is nested too deeply") from None


def _postfix(tree: ast.expr, scope: _Scope) -> tuple[Instruction, ...]:
    # A work list, not recursion: a sum of a thousand terms is a tree a thousand levels deep.
    program: list[Instruction] = []
    pending: list[ast.expr | Instruction] = [tree]
    while pending:
        item = pending.pop()
        if isinstance(item, tuple):
            program.append(item)
        else:
            pending.extend(reversed(_expand(item, scope)))
        if len(program) > 4 * MAX_LENGTH:  # nested chains such as a < (b < c < d) < e double
            raise ValueError("it is nested too deeply")
    return tuple(program)


def _expand(node: ast.expr, scope: _Scope) -> list[Any]:
    """The operands of `node`, followed by the instructions that combine them."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return [("number", float(value) if abs(value) < 1.79e308 else math.inf)]
        case ast.Name(id=name) if own := scope.own(name):
            return _expand_name(*own, scope.variables)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if own := scope.own(
            name
        ):
            if not isinstance(own[1], Lookup) or len(arguments) != 1:
                raise ValueError(f"{own[0]} is no table of one argument; write products with *")
            return [*arguments, ("table", own[1])]
        case ast.Name(id=name) if name in scope.variables:
            return [("variable", name)]
        case ast.Name(id=name) if name in _CONSTANTS:
            return [("number", _CONSTANTS[name])]
        case ast.Name(id=name):
            known = ["L" if v == "l" else v for v in (*scope.variables, *_CONSTANTS)]
            known += scope.known
            raise ValueError(f"unknown name {name!r}; here a formula may use {', '.join(known)}")
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return [operand]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return [operand, ("call", "neg")]
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return [operand, ("number", 0.0), ("call", "==")]
        case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int() as power)) if (
            1 <= power <= MAX_PRODUCT_POWER
        ):
            return [base, ("power", power)]
        case ast.BinOp(left=left, op=ast.Mod(), right=right):  # whose jumps are those of floor
            whole = [left, right, ("call", "/"), ("call", "floor")]
            return [left, right, *whole, ("call", "*"), ("call", "-")]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
            return [left, right, ("call", _SYMBOLS[type(op)])]
        case ast.BoolOp(op=op, values=values):
            return [*values, *[("call", _SYMBOLS[type(op)])] * (len(values) - 1)]
        case ast.Compare(left=left, ops=ops) if all(type(op) in _SYMBOLS for op in ops):
            sides = [left, *node.comparators]
            items = list[Any]()
            for i, test in enumerate(ops):
                items += [sides[i], sides[i + 1], ("call", _SYMBOLS[type(test)])]
            return items + [("call", "and")] * (len(ops) - 1)
        case ast.IfExp(test=condition, body=yes, orelse=no):
            return [condition, yes, no, ("call", "where")]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _expand_call(_ALIASES.get(name, name), arguments)
        case ast.Tuple():
            raise ValueError("a comma only separates arguments; write decimals with a point")
    raise ValueError("only numbers, names, + - * / % ^, comparisons and functions are allowed")


def _expand_name(name: str, definition: Formula | Lookup, variables: Sequence[str]) -> list[Any]:
    if isinstance(definition, Lookup):
        raise ValueError(f"{name} is a table, so it needs an argument, as in {name}(t)")
    if unknown := sorted(definition.variables - {*variables}):
        raise ValueError(f"{name} stands for a formula in {unknown[0]}, which has no value here")
    return list(definition.program)


def _expand_call(name: str, arguments: list[ast.expr]) -> list[Any]:
    if name not in _FUNCTIONS:
        close = difflib.get_close_matches(name, _FUNCTIONS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(_FUNCTIONS)}"
        raise ValueError(f"unknown function {name!r}; {hint}")
    if name == "piecewise":
        if len(arguments) < 3 or len(arguments) % 2 == 0:
            raise ValueError("write piecewise(test, value, ..., value otherwise)")
        return [*arguments, *[("call", "where")] * (len(arguments) // 2)]
    if len(arguments) != OPERATIONS[name][0]:
        raise ValueError(f"{name} takes {OPERATIONS[name][0]} argument(s), got {len(arguments)}")
    return [*arguments, ("call", name)]
