"""Proved bounds on the eigenvalues of a matrix of balls. Call under `precise`.

For any invertible V, the eigenvalues of A lie in the Gershgorin discs of V⁻¹AV. Double precision
only proposes V; the product is taken in ball arithmetic, so a poor V gives wide discs and never
a wrong answer. Where the discs are wide, V⁻¹AV is itself diagonalised, and so on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb_mat, arb_mat
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import complex_matrix, magnitudes, precise, rounded, upper_real

_REFINEMENTS = 6  # each gains up to 16 digits
_TIGHT = 1e-7  # discs this small beside their centres need no further refinement
_JITTER = 1e-14  # splits an exactly repeated eigenvalue, so that V is invertible


@dataclass(frozen=True)
class Discs:
    """V, and the entries of V⁻¹AV."""

    basis: acb_mat
    inverse: acb_mat
    centres: NDArray[Any]
    right_edges: Array  # upper bounds on the real parts of the diagonal
    off_diagonal: Array  # upper bounds on the other entries
    centre_errors: Array  # and on how far the diagonal is from `centres`

    @property
    def growth(self) -> float:
        """An upper bound on the real part of every eigenvalue."""
        radii = self.off_diagonal.sum(axis=0), self.off_diagonal.sum(axis=1)
        bound = min(float(np.max(self.right_edges + r)) for r in radii)
        return float(np.nextafter(bound, np.inf)) if np.isfinite(bound) else np.inf

    @property
    def is_tight(self) -> bool:
        return bool(self.growth - self.centres.real.max() <= _TIGHT * abs(self.growth) < np.inf)


def _eigenvectors(matrix: NDArray[Any], shift: Array) -> NDArray[Any]:
    """Near a diagonal matrix, first-order perturbation squares the error, which LAPACK does not."""
    diagonal = matrix.diagonal()
    with np.errstate(all="ignore"):
        change = (matrix - np.diag(diagonal)) / (diagonal - diagonal[:, None] + np.eye(len(matrix)))
    if (
        np.abs(change * change.T).max() < 1e-6
        and np.abs(change @ change).max() < 1e-3 * np.abs(change).max() < 1
    ):
        return np.eye(len(matrix)) + change
    return np.linalg.eig(matrix + np.diag(shift))[1]


def refinements(matrix: arb_mat) -> Iterator[Discs]:
    """Ever better discs, as a rule."""
    size = matrix.nrows()
    full = acb_mat(matrix)
    current = rounded(matrix)
    basis = None
    for _ in range(_REFINEMENTS):
        try:
            shift = _JITTER * np.abs(current.diagonal()).max() * np.arange(size) / size
            step = complex_matrix(_eigenvectors(current, shift))
            basis = step if basis is None else (basis * step).mid()
            inverse = basis.inv()
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return
        similar = inverse * (full * basis)
        current = rounded(similar)
        off_diagonal = magnitudes(similar)
        np.fill_diagonal(off_diagonal, 0)
        edges = np.array([upper_real(similar[i, i]) for i in range(size)])
        centres = current.diagonal().copy()
        errors = [upper_real(abs(similar[i, i] - c)) for i, c in enumerate(centres.tolist())]
        yield Discs(basis, inverse, centres, edges, off_diagonal, np.array(errors))


def enclose(matrix: arb_mat) -> Discs | None:
    """The best discs found, or None if the matrix is past the range of double precision."""
    best = None
    for discs in refinements(matrix):
        if best is None or discs.growth < best.growth:
            best = discs
        if best.is_tight:
            break
    return best


def growth_bound(matrix: arb_mat) -> float:
    discs = enclose(matrix)
    return discs.growth if discs else np.inf


def accurate_poles(matrix: arb_mat) -> NDArray[Any]:
    with precise():
        discs = enclose(matrix)
    return discs.centres if discs else np.linalg.eigvals(rounded(matrix))
