"""What a plant has beside its linear equation: sources, end values, and D(z)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base import checks as check
from ..base.errors import InputError
from ..base.formula import Formula, parse

Formulas = tuple[Formula, ...]  # one for each state, or none where all are zero


@dataclass(frozen=True, eq=False)
class Terms:
    sources: Formulas = ()  # f
    end_values: tuple[Formulas, Formulas] = ((), ())
    diffusion: Mapping[int, Formula] = field(default_factory=dict)  # those that hold z or t
    velocity: Mapping[int, Formula] = field(default_factory=dict)  # those that hold t

    @property
    def formulas(self) -> list[Formula]:
        coefficients = (*self.diffusion.values(), *self.velocity.values())
        return [*self.sources, *self.end_values[0], *self.end_values[1], *coefficients]

    @property
    def is_nonlinear(self) -> bool:
        return any(map(holds_state, self.formulas))


def holds_state(formula: Formula) -> bool:
    return any(name[0] == "z" for name in formula.variables)


def is_zero(formula: Formula) -> bool:
    return not formula.variables and bool(formula() == 0)


def compiled_formula(entry: Any, key: str, variables: list[str]) -> Formula:
    if callable(entry):
        example = "-z1^3" if "x" in variables else "sin(t)"
        raise InputError(key, f'these terms are compiled, so give formulas such as "{example}"')
    text = entry if isinstance(entry, str) else repr(check.number(entry, key))
    formula = parse(text, key, variables)
    if not formula.variables:
        check.number(text, key)  # which refuses what is not finite
    return formula


def read_formulas(entries: Any, key: str, states: int, variables: list[str]) -> Formulas:
    if entries is None:
        return ()
    formulas = tuple(compiled_formula(e, key, variables) for e in check.flat(entries, key, states))
    return () if all(map(is_zero, formulas)) else formulas
