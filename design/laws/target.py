"""What a design aims at: how many modes it reads, and how far past the rate."""

from typing import Any, NamedTuple

from ..base import checks as check
from ..base.errors import DesignError, InputError
from ..model.plant import Plant, equation_of
from ..spectral.tail import fewest_count, paper_count

MARGIN = 1.05  # gains aim this far past the rate, so that rounding and the grid do not undo it
STABLE = "the plant decays at this rate by itself"


class Count(NamedTuple):
    modes: int
    remark: str  # on how it was found, to be added to a design's reason


def choose_count(
    plant: Plant, rate: float, modes: Any, actuators: int | None = None, can_tile: bool = False
) -> Count:
    """N, from the `modes` argument and the number of actuators given."""
    given = equation_of(plant)
    equation = given.in_units(given.units(plant.actuated - 1, rate))
    key = "modes"
    remark = ""
    is_given = False
    most = check.MAX_MODES
    if can_tile:
        most = min(check.MAX_TILED_MODES, check.MAX_TILED_ENTRIES // plant.states**2)
    if isinstance(modes, str) and modes.strip().isalpha():
        check.keyword(modes, key, ["fewest"])
        count = fewest_count(equation, rate)
    elif modes is not None:
        count = check.whole(modes, key, 0, check.MAX_TILED_MODES)
        is_given = True
    elif actuators is not None:
        count = actuators
        key = "actuators"
        is_given = True
    else:
        count = paper_count(equation, rate)
        if 2 * (fewer := paper_count(equation.weakly_coupled, rate)) < count:
            count = fewer
        if count < (plain := paper_count(given, rate)):
            remark = f"; with the states balanced, {count:,} mode(s) serve in place of {plain:,}"
    if count > most:
        limit = f"past the limit of {most:,} modes"
        if not can_tile:
            limit += " (more take equal actuators that tile, between Dirichlet or Neumann ends)"
        if is_given:
            raise InputError(key, f"{count:,} is {limit}")
        raise InputError(
            "decay_rate",
            f"a rate of {rate:g} takes {count:,} modes on this plant, {limit}; lower the rate or "
            "shorten the domain",
        )
    if count < paper_count(equation, rate) and count < (needed := fewest_count(equation, rate)):
        advice = ' by this law; "lqr" takes any number' if key == "actuators" else ""
        raise DesignError(
            key,
            f"{count} is too few for a decay rate of {rate:g}: mode {needed} decays more slowly "
            f"than that, so at least {needed} {key} are needed{advice}",
        )
    if actuators not in (None, count):
        raise InputError(
            "actuators",
            f'{actuators} are given, but modes is {count}; this law takes one for each, and "lqr" '
            "any number",
        )
    return Count(count, remark)
