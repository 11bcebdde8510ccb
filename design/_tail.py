"""The modes that no controller reads: how many must be read, and how fast the rest decay."""

from functools import lru_cache
from typing import Any

import numpy as np

from . import _checks as check
from ._balls import EPSILON, mode_matrix, precise
from ._checks import MAX_MODES, Array
from ._enclosure import growth_bound
from ._errors import DesignError, InputError
from ._modes import eigenvalues_at, exact_eigenvalue
from ._plant import Plant, mode_matrices

MARGIN = 1.05  # gains aim this far past the rate, so that rounding and the grid do not undo it
_MAX_SHARPENED = 100  # bounds in each batch of modes that ball arithmetic may tighten
_MAX_SCAN = 2**18  # modes examined one by one before Sym(A_n) takes over


def _energy_bound(plant: Plant, n: int) -> float:
    """The top eigenvalue of Sym(A_n), rounded up. It bounds the growth of every later mode."""
    a = mode_matrices(plant, eigenvalues_at(plant, np.array([n])))[0]
    slack = 16 * plant.states * EPSILON * (np.abs(a).max() + np.abs(plant.reaction).max())
    return float(np.linalg.eigvalsh((a + a.T) / 2)[-1] + slack)


def paper_count(plant: Plant, rate: float) -> int:
    """The least N with Sym(Q) − λ_{N+1} D + rate·I ≺ 0."""
    scale = plant.diffusion**-0.5
    symmetric = (plant.reaction + plant.reaction.T) / 2 + rate * np.eye(plant.states)
    threshold = np.linalg.eigvalsh(symmetric * np.outer(scale, scale))[-1]
    estimate = int(min(np.sqrt(max(threshold, 0)) * plant.length / np.pi, 1e15))
    count = max(estimate - 2, 0)
    while count < estimate + 4 and _energy_bound(plant, count + 1) + rate >= 0:
        count += 1
    return count


def _growths(plant: Plant, first: int, last: int) -> tuple[Array, Array]:
    """The growth of modes `first` to `last` in double precision, and a bound on its error."""
    a = mode_matrices(plant, eigenvalues_at(plant, np.arange(first, last + 1)))
    values, vectors = np.linalg.eig(a)
    size = np.linalg.norm(a, axis=(1, 2)) + np.linalg.norm(plant.reaction)
    backward = 32 * plant.states * EPSILON
    with np.errstate(all="ignore"):  # Bauer–Fike, or Elsner's bound where V is singular
        error = np.fmin(np.linalg.cond(vectors) * backward, 4 * backward ** (1 / plant.states))
    return values.real.max(axis=1), error * size


def _exact_growth(plant: Plant, n: int) -> float:
    with precise():
        eigenvalue = exact_eigenvalue(plant, n)
        return growth_bound(mode_matrix(plant.reaction, plant.diffusion, eigenvalue))


def tail_growth(plant: Plant, modes: int, floor: float = -np.inf) -> float:
    """An upper bound on the growth of all modes past `modes`; it may stop at `floor`."""
    growth, first, size = floor, modes + 1, 8
    while _energy_bound(plant, first) > growth and first <= _MAX_SCAN:
        values, errors = _growths(plant, first, first + size - 1)
        for rank, i in enumerate(np.argsort(-(values + errors))):
            if values[i] + errors[i] <= growth:
                break
            sharp = rank < _MAX_SHARPENED
            bound = _exact_growth(plant, first + int(i)) if sharp else values[i] + errors[i]
            growth = max(growth, float(bound))
        first, size = first + size, 2 * size
    return max(growth, _energy_bound(plant, first))


@lru_cache(maxsize=64)
def open_loop_growth(plant: Plant) -> float:
    growth = tail_growth(plant, 0)
    return 0.0 if abs(growth) < 1e-30 else growth  # the radius of a ball around zero


def fewest_count(plant: Plant, rate: float) -> int:
    """The last n whose A_n has an eigenvalue with real part ≥ −rate."""
    last = paper_count(plant, rate)
    if last == 0 or last > _MAX_SCAN:
        return last
    values, errors = _growths(plant, 1, last)
    for i in np.flatnonzero(values + errors >= -rate)[::-1]:
        if values[i] - errors[i] >= -rate or _exact_growth(plant, int(i) + 1) >= -rate:
            return int(i) + 1
    return 0


def choose_count(plant: Plant, rate: float, modes: Any, actuators: int | None = None) -> int:
    """N, from the `modes` argument and the number of actuators given."""
    key = "modes"
    if isinstance(modes, str) and modes.strip().isalpha():
        check.keyword(modes, key, ["fewest"])
        count = fewest_count(plant, rate)
    elif modes is not None:
        count = check.whole(modes, key, 0, MAX_MODES)
    elif actuators is not None:
        count, key = actuators, "actuators"
    else:
        count = paper_count(plant, rate)
    if count > MAX_MODES:
        raise InputError(
            "decay_rate",
            f"a rate of {rate:g} takes {count:,} modes on this plant, past the limit of "
            f"{MAX_MODES:,} modes; lower the rate or shorten the domain",
        )
    if count < paper_count(plant, rate) and count < (needed := fewest_count(plant, rate)):
        raise DesignError(
            key,
            f"{count} is too few for a decay rate of {rate:g}: mode {needed} decays more slowly "
            f"than that, so at least {needed} {key} are needed",
        )
    if actuators not in (None, count):
        raise InputError(
            "actuators", f"{actuators} are given, but modes is {count}; each mode takes one"
        )
    return count
