"""The cascade form of Q."""

import itertools

import numpy as np

from ..base.errors import DesignError
from .plant import Plant, equation_of, irregularity

_WEAK = 0.02  # a link this small beside the plant's own rates is worth naming


class BrokenCascadeError(DesignError):
    """The input does not reach some state."""


def cascade_order(plant: Plant) -> list[int]:
    """The order of the states, actuated first, in which Q is Hessenberg with no zero link."""
    order = [plant.actuated - 1]
    while len(order) < plant.states:
        last = order[-1]
        rest = [i for i in range(plant.states) if i not in order]
        driven = [i for i in rest if equation_of(plant).Q[i, last] != 0]
        if not driven:
            raise BrokenCascadeError(
                "reaction",
                f"the cascade is broken between states {last + 1} and {rest[0] + 1}: entry "
                f"({rest[0] + 1}, {last + 1}) is zero, and the input reaches state "
                f"{rest[0] + 1} no other way",
            )
        if len(driven) > 1:
            raise DesignError(
                "reaction",
                f"no order of the states is a cascade: state {last + 1} drives both state "
                f"{driven[0] + 1} and state {driven[1] + 1}",
            )
        order.append(driven[0])
    return order


def is_cascade(plant: Plant) -> bool:
    try:
        cascade_order(plant)
    except DesignError:
        return False
    return True


def weak_link(plant: Plant) -> str:
    """Words for the weakest link of the cascade, if there is one to blame.

    A small entry may only mean that its state is in large units. Then the entry that couples back
    is large, or else there is none and nothing tells the two cases apart.
    """
    if plant.states == 1 or irregularity(plant) or not is_cascade(plant):
        return ""
    q = np.abs(equation_of(plant).Q)
    order = cascade_order(plant)
    size, row, column = min((q[r, c], r, c) for c, r in itertools.pairwise(order))
    own_rate = max(q.diagonal().max(), equation_of(plant).crossing_rate)
    if size > _WEAK * own_rate or not 0 < q[column, row] <= 2 * own_rate:
        return ""
    return f"the weak coupling in reaction entry ({row + 1}, {column + 1}) = {size:g}"
