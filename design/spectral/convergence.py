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
from .medium import Medium

MAX_MODEL_SIZE = 1600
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


def slow_poles(matrix: Array, pace: float) -> NDArray[Any]:
    """`pace` is about the size of those that matter. The slowest come first."""
    if np.abs(matrix.diagonal()).max() < _STIFF * pace:
        return np.sort_complex(np.linalg.eigvals(matrix))[::-1]
    shift = 1.37 * pace
    values = np.linalg.eigvals(np.linalg.inv(shift * np.eye(len(matrix)) - matrix))
    values = values[np.abs(values) > np.abs(values).max() * 1e-10]
    return np.sort_complex(shift - 1 / values)[::-1]


def converged(model: Callable[[int], Array | None], pace: float, edge: float) -> Spectrum:
    """`model` gives None past `MAX_MODEL_SIZE`. A continuous spectrum ends at `edge`."""
    found = None
    with one_blas_thread():
        for level in itertools.count():
            if (matrix := model(level)) is None:
                break
            poles = slow_poles(matrix, pace)
            poles = poles if poles[0].real >= edge else np.append(edge, poles)
            gap = abs(poles[0].real - found.growth) if found else np.inf
            found, size = Spectrum(poles, gap, level), len(matrix)
            # The finer model is far better than the gap, and a large one is dear.
            if gap <= (1e-8 if size < 100 else 1e-6 if size < 300 else 1e-3) * (
                abs(found.growth) + 0.1 * pace
            ):
                break
    if found is None:
        raise DesignError(
            "diffusion",
            f"a model of this plant takes over {MAX_MODEL_SIZE:,} unknowns, which is past the "
            "limit: it has too many slow modes or layers",
        )
    if not found.gap <= 1e-3 * (abs(found.growth) + 0.1 * pace):
        doubt = f"may be off by {found.gap:.1e}" if found.level else "could not be confirmed"
        warn(f"the computed growth rate of {found.growth:.6g} {doubt}: a finer model is too large")
    return found


def is_too_large(medium: Medium, degrees: list[int]) -> bool:
    return len(medium.diffusion) * sum(degrees) > MAX_MODEL_SIZE


def pace_of(medium: Medium) -> float:
    """A rate that is typical of the plant's slow motion."""
    rates = np.linalg.eigvals(medium.means[1])
    return medium.slowest + float(abs(rates[rates.real.argmax()])) or 1.0


def open_spectrum(medium: Medium) -> Spectrum:
    def model(level: int) -> Array | None:
        edges, degrees = layout(medium, np.zeros(0), 0.0, level)
        return (
            None if is_too_large(medium, degrees) else Elements(medium, edges, degrees, True).matrix
        )

    return converged(model, pace_of(medium), medium.band[0])
