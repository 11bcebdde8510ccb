"""Initial data that is no formula, as the table that a run to a tolerance starts from and stores.

All its levels start from that table, so that a resumed or a repeated run has the very same numbers.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded

from ..design.base import Array
from ..run.initial import Initial

_ORDER = 6  # of the differences that tell samples of a smooth function from others
_SMOOTH = 1e-3  # of the largest value; noise that passes is under 3·10⁻⁵ of it
_MOST_SAMPLES = 2**20  # that serve the mesh and the saved points at once; 8 MiB to a state


def are_point_values(table: Array | None, cells: int) -> bool:
    """Whether an equally spaced table holds a smooth function's values at all these nodes."""
    if table is None or (table.shape[1] - 1) % cells:
        return False
    bumps = np.abs(np.diff(table, _ORDER)).max(axis=1, initial=0)
    return bool((bumps <= _SMOOTH * np.abs(table).max(axis=1)).all())


def as_table(initial: Initial, cells: int, points: int, averages: Callable[[], Array]) -> Array:
    """[state, sample]. `averages` gives the data's means under the hat functions of the cells."""
    if initial.even_table is not None:
        return initial.even_table
    if initial.positions is None and not initial.features.escape_samples(initial.length / cells):
        shared = math.lcm(cells, points - 1)  # so that frame 0 is repeated too
        count = shared if shared <= _MOST_SAMPLES else cells
        return initial(np.linspace(0, initial.length, count + 1))
    # The polygon with the same means on this mesh has them on every coarser level too.
    mass = np.array([[1.0], [4.0], [1.0]]).repeat(cells + 1, axis=1) / 6
    mass[0, 1] = mass[2, -2] = 1 / 3
    corners = np.ascontiguousarray(solve_banded((1, 1), mass, averages().T).T)
    if are_point_values(corners, cells):  # they would be taken for those, so make them so
        corners += np.pad(np.diff(corners, 2), ((0, 0), (1, 1)), mode="edge") / 12
    return corners
