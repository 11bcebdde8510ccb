"""A plant's ends, from what the user wrote."""

from typing import Any

from ..base import checks as check
from ..base.errors import InputError
from ..base.formula import names_in
from ..base.parameters import Named, as_kept, as_text
from ..spectral.domain import Condition

End = str | tuple[float, float]
Ends = End | tuple[End, ...]  # one for all states, or one for each
_NAMED = {"dirichlet": (1.0, 0.0), "neumann": (0.0, 1.0), "flux": (0.0, 1.0)}


def _is_word(value: Any) -> bool:
    return (
        isinstance(value, str)
        and value.strip(" \t.,;:'\"").isalpha()
        and not names_in(value)
        and value.strip().lower() not in ("pi", "π", "e")
    )


def _one(value: Any, key: str) -> End:
    if _is_word(value):
        if value.strip().lower() == "robin":
            raise InputError(key, "give a Robin end as [g1, g2], for g1*z + g2*z_x = 0")
        return check.keyword(value, key, [*_NAMED, "periodic"])
    if not check.is_sequence(value) and not (isinstance(value, str) and "[" in value):
        raise InputError(
            key,
            f'is the kind of end, such as "dirichlet", got {check.show(value)}; to hold the end at '
            f"a value, add {key}_value",
        )
    value_part, slope_part = (
        as_kept(entry, check.number(as_text(entry), key)) for entry in check.flat(value, key, 2)
    )
    if value_part == slope_part == 0:
        raise InputError(key, "[g1, g2] must not both be zero")
    if value_part and slope_part and not 1e-30 <= abs(value_part / slope_part) <= 1e30:
        raise InputError(key, 'g1/g2 is too far from 1; write "dirichlet" or "neumann"')
    return value_part, slope_part


def read_ends(value: Any, key: str, states: int) -> Ends:
    entries = list(value) if check.is_sequence(value) else []
    has_pairs = len(entries) > 1 and any(check.is_sequence(e) and len(e) > 1 for e in entries)
    if not (has_pairs or any(map(_is_word, entries))):
        return _one(value, key)
    if len(entries) not in (1, states):
        raise InputError(
            key, f"expected one end, or one for each of {states} state(s), got {len(entries)}"
        )
    ends = tuple(_one(entry, key) for entry in entries)
    return ends[0] if all(as_written(end) == as_written(ends[0]) for end in ends) else ends


def _each(ends: Any, states: int) -> tuple[End, ...]:
    return (ends,) * states if isinstance(ends, str) or isinstance(ends[0], float) else ends


def conditions(left: Ends, right: Ends, moves: list[bool]) -> tuple[tuple[Condition, ...], ...]:
    """As an `Equation` holds them. The entries of a state that does not move are ignored."""
    sides = {"left": _each(left, len(moves)), "right": _each(right, len(moves))}
    joins = {
        key: [end == "periodic" for end, counts in zip(side, moves, strict=True) if counts]
        for key, side in sides.items()
    }
    if any(joins["left"] + joins["right"]):
        for key in (key for key, side in joins.items() if not all(side)):
            raise InputError(
                key, '"periodic" joins the ends, so both must be periodic, for every state'
            )
        return ()
    named = _NAMED | {"periodic": _NAMED["neumann"]}
    return tuple(
        tuple(named[e] if isinstance(e, str) else (float(e[0]), float(e[1])) for e in side)
        for side in sides.values()
    )


def flux_ends(left: Ends, right: Ends, moves: list[bool]) -> frozenset[tuple[int, int]]:
    sides = enumerate((_each(left, len(moves)), _each(right, len(moves))))
    return frozenset(
        (side, c)
        for side, ends in sides
        for c, end in enumerate(ends)
        if end == "flux" and moves[c]
    )


def as_written(value: Any) -> Any:
    """Ends, or the entries of a coefficient, as a scenario holds them."""
    if isinstance(value, tuple | list):
        return [as_written(entry) for entry in value]
    if isinstance(value, Named):
        return value.text
    return "<function>" if callable(value) else value
