"""The slow spectrum of an operator, from ever finer models of it."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.errors import DesignError, warn
from ..base.threads import one_blas_thread
from .elements import Elements, layout
from .equation import Equation
from .units import balancing_scales

MAX_MODEL_SIZE = 1600  # unknowns; its dense eigenvalue problem takes a few seconds
_STIFF = 1e7  # past this ratio of rates, round-off in the fast part would show in the slow one


class Spectrum(NamedTuple):
    poles: NDArray[Any]  # the slowest first
    gap: float  # between the growth rates of the last two models
    level: int  # of the finer one

    @property
    def growth(self) -> float:
        return float(self.poles[0].real)

    @property
    def resolved(self) -> NDArray[Any]:
        """The rest belong to the model, not to the operator. No pair is split."""
        return self.poles[self.poles.real >= self.poles[len(self.poles) // 3].real]


def slow_poles(matrix: Array, typical_rate: float) -> NDArray[Any]:
    """`typical_rate` is about the size of those that matter. The slowest come first."""
    if np.abs(matrix.diagonal()).max() < _STIFF * typical_rate:
        return np.sort_complex(np.linalg.eigvals(matrix))[::-1]
    scales = balancing_scales(matrix)  # `eigvals` does this by itself, and `inv` does not
    matrix = matrix * (scales / scales[:, None])
    shift = 1.37 * typical_rate  # any point of that size which is no pole
    values = np.linalg.eigvals(np.linalg.inv(shift * np.eye(len(matrix)) - matrix))
    values = values[np.abs(values) > np.abs(values).max() * 1e-10]
    return np.sort_complex(shift - 1 / values)[::-1]


def converged(model: Callable[[int], Array | None], typical_rate: float, edge: float) -> Spectrum:
    """`model` gives None past `MAX_MODEL_SIZE`. A continuous spectrum ends at `edge`."""
    found = None
    with one_blas_thread():
        for level in itertools.count():
            if (matrix := model(level)) is None:
                break
            poles = slow_poles(matrix, typical_rate)
            poles = poles if poles[0].real >= edge else np.append(edge, poles)
            gap = abs(poles[0].real - found.growth) if found else np.inf
            found = Spectrum(poles, gap, level)
            size = len(matrix)
            # The finer model is far better than the gap, and a large one is dear.
            if gap <= (1e-8 if size < 100 else 1e-6 if size < 300 else 1e-3) * (
                abs(found.growth) + 0.1 * typical_rate
            ):
                break
    if found is None:
        raise DesignError(
            "diffusion",
            f"a model of this plant takes over {MAX_MODEL_SIZE:,} unknowns, which is past the "
            "limit: it has too many slow modes or layers",
        )
    if not found.gap <= 1e-3 * (abs(found.growth) + 0.1 * typical_rate):
        doubt = f"may be off by {found.gap:.1e}" if found.level else "could not be confirmed"
        warn(f"the computed growth rate of {found.growth:.6g} {doubt}: a finer model is too large")
    return found


def is_too_large(equation: Equation, degrees: list[int]) -> bool:
    return len(equation.diffusion) * sum(degrees) > MAX_MODEL_SIZE


def open_spectrum(equation: Equation) -> Spectrum:
    def model(level: int) -> Array | None:
        edges, degrees = layout(equation, np.zeros(0), 0.0, level)
        return (
            None
            if is_too_large(equation, degrees)
            else Elements(equation, edges, degrees, True).matrix
        )

    return converged(model, equation.typical_rate, equation.band[0])
