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
_MOST_SPARSE = 100_000  # unknowns, where only the slowest poles are sought; about a second
_SPARSE_POLES = 12  # enough for a picture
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
    if np.iscomplexobj(matrix) or np.abs(matrix.diagonal()).max() < _STIFF * typical_rate:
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
            is_large = size >= 300 or np.iscomplexobj(matrix)  # the poles of a sparse model
            accuracy = 1e-3 if is_large else 1e-6 if size >= 100 else 1e-8
            if gap <= accuracy * (abs(found.growth) + 0.1 * typical_rate):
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


def _is_cooperative(equation: Equation) -> bool:
    """Whether no state inhibits another. The slowest pole is then real, by Perron and Frobenius."""
    if equation.drift or equation.couplings is not None:
        return False
    reaction = equation.reaction_at(equation.survey(257))
    return bool((reaction[:, ~np.eye(len(equation.diffusion), dtype=bool)] >= 0).all())


def _slow_part(equation: Equation, matrix: Any) -> Array | None:
    """A small matrix with the slowest poles of a sparse one, for a cooperative plant.

    Shift and invert finds the poles nearest to a point. The slowest is the nearest to any point on
    its right, and is the one whose eigenvector keeps its sign.
    """
    from scipy.sparse.linalg import ArpackError, eigs

    growths = np.linalg.eigvals(equation.rates_at(equation.survey(257))).real
    shift = growths.max() + equation.typical_rate
    try:
        poles, shapes = eigs(
            matrix.tocsc(), _SPARSE_POLES, sigma=shift, v0=np.ones(matrix.shape[0])
        )
    except ArpackError:
        return None
    slowest = shapes[:, poles.real.argmax()]
    return np.diag(poles) if abs(slowest.sum()) > 0.99 * np.abs(slowest).sum() else None


def open_spectrum(equation: Equation) -> Spectrum:
    def model(level: int) -> Array | None:
        edges, degrees = layout(equation, np.zeros(0), 0.0, level)
        if not is_too_large(equation, degrees):
            return Elements(equation, edges, degrees, tilts=True).matrix
        if len(equation.diffusion) * sum(degrees) > _MOST_SPARSE or not _is_cooperative(equation):
            return None
        elements = Elements(equation, edges, degrees, tilts=True, is_sparse=True)
        return _slow_part(equation, elements.whole[elements.free][:, elements.free])

    return converged(model, equation.typical_rate, equation.band[0])
