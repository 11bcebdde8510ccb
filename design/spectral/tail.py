"""The modes that no controller reads: how many must be read, and how fast the rest decay."""

import numpy as np

from ..base.aliases import Array
from ..base.balls import EPSILON, precise
from .enclosure import growth_bound
from .equation import Equation
from .modes import eigenvalues_at, exact_eigenvalue

_MAX_SHARPENED = 100  # bounds in each batch of modes that ball arithmetic may tighten
_MAX_SCAN = 2**20  # modes examined one by one before Sym(A_n) takes over


def _energy_bound(equation: Equation, n: int) -> float:
    """The top eigenvalue of Sym(A_n), rounded up. It bounds the growth of every later mode."""
    a = equation.blocks(eigenvalues_at(equation.domain, np.array([n])))[0]
    slack = 16 * len(equation.D) * EPSILON * (np.abs(a).max() + np.abs(equation.Q).max())
    return float(np.linalg.eigvalsh((a + a.T) / 2)[-1] + slack)


def rough_count(equation: Equation, rate: float) -> int:
    """`paper_count`, to within a mode or two."""
    scale = equation.D**-0.5
    reaction = equation.Q
    symmetric = (reaction + reaction.T) / 2 + rate * np.eye(len(scale))
    threshold = np.linalg.eigvalsh(symmetric * np.outer(scale, scale))[-1]
    return int(min(np.sqrt(max(threshold, 0)) * equation.domain.length / np.pi, 1e15))


def paper_count(equation: Equation, rate: float) -> int:
    """The least N with Sym(Q) − λ_{N+1} D + rate·I ≺ 0."""
    estimate = rough_count(equation, rate)
    count = max(estimate - 2, 0)
    while count < estimate + 4 and _energy_bound(equation, count + 1) + rate >= 0:
        count += 1
    return count


def slow_count(equation: Equation, rate: float) -> int:
    """That count, with the states as given or balanced: whichever is less."""
    return min(paper_count(equation, rate), paper_count(equation.weakly_coupled, rate))


def _growths(equation: Equation, first: int, last: int) -> tuple[Array, Array]:
    """The growth of modes `first` to `last` in double precision, and a bound on its error."""
    a = equation.blocks(eigenvalues_at(equation.domain, np.arange(first, last + 1)))
    values, vectors = np.linalg.eig(a)
    size = np.linalg.norm(a, axis=(1, 2)) + np.linalg.norm(equation.Q)
    backward = 32 * len(equation.D) * EPSILON
    with np.errstate(all="ignore"):  # Bauer–Fike, or Elsner's bound where V is singular
        error = np.fmin(np.linalg.cond(vectors) * backward, 4 * backward ** (1 / len(equation.D)))
    return values.real.max(axis=1), error * size


def _exact_growth(equation: Equation, n: int) -> float:
    with precise():
        eigenvalue = exact_eigenvalue(equation.domain, n)
        return growth_bound(equation.exact_block(eigenvalue))


def tail_growth(equation: Equation, modes: int, floor: float = -np.inf) -> float:
    """An upper bound on the growth of all modes past `modes`; it may stop at `floor`."""
    growth = floor
    first = modes + 1
    size = 8
    balanced = equation.weakly_coupled

    def beyond(n: int) -> float:
        return min(_energy_bound(equation, n), _energy_bound(balanced, n))

    while beyond(first) > growth and first - modes <= _MAX_SCAN:
        values, errors = _growths(balanced, first, first + size - 1)
        for rank, i in enumerate(np.argsort(-(values + errors))):
            if values[i] + errors[i] <= growth:
                break
            sharp = rank < _MAX_SHARPENED
            bound = _exact_growth(equation, first + int(i)) if sharp else values[i] + errors[i]
            growth = max(growth, float(bound))
        first = first + size
        size = min(2 * size, 2**15)
    return max(growth, beyond(first))


def open_loop_growth(equation: Equation) -> float:
    growth = tail_growth(equation, 0)
    return 0.0 if abs(growth) < 1e-30 else growth  # the radius of a ball around zero


def fewest_count(equation: Equation, rate: float) -> int:
    """The last n whose A_n has an eigenvalue with real part ≥ −rate."""
    last = slow_count(equation, rate)
    if last == 0 or last > _MAX_SCAN:
        return last
    values, errors = _growths(equation.weakly_coupled, 1, last)
    for i in np.flatnonzero(values + errors >= -rate)[::-1]:
        if values[i] - errors[i] >= -rate or _exact_growth(equation, int(i) + 1) >= -rate:
            return int(i) + 1
    return 0
