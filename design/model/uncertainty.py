"""The bounds W on what may be added to a plant: any g(x, t, z) with |g_i| ≤ Σ_j W_ij |z_j|."""

from typing import Any

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from .plant import Plant, equation_of

_KEY = "uncertainty"
_SURVEYED = 1025  # points, besides the features of the coefficients


def reaction_sizes(plant: Plant) -> Array:
    """|Q| as the plant's equation has it, at its largest along x."""
    equation = equation_of(plant)
    return np.abs(equation.reaction_at(equation.survey(_SURVEYED))).max(axis=0)


def read_uncertainty(value: Any, plant: Plant) -> Array | None:
    """A matrix, or a percentage of |Q|, which may also stand for one entry."""
    if value is None:
        return None
    m = plant.states
    entries = [[value] * m] * m if _is_share(value) else check.square(value, _KEY, m)
    sizes = reaction_sizes(plant)
    bounds = np.empty((m, m))
    for i, j in np.ndindex(m, m):
        entry = entries[i][j]
        if _is_share(entry):
            share = check.positive(entry.strip().removesuffix("%"), _KEY, or_zero=True) / 100
            bounds[i, j] = share * sizes[i, j]
        else:
            bounds[i, j] = check.positive(entry, _KEY, or_zero=True)
    return check.frozen(bounds)


def _is_share(value: Any) -> bool:
    return isinstance(value, str) and value.strip().endswith("%") and value.count("%") == 1
