"""Actuators that a design lays out itself, and whether a layout tells the modes apart."""

from functools import partial

import numpy as np

from ..base.aliases import Array, Interval
from ..base.balls import EPSILON
from ..base.errors import DesignError
from ..base.profile import ORDER, fit
from ..model.actuators import Shapes
from ..spectral.modes import Modes

_KEY = "actuators"
_MAX_WINDOW_CONDITION = 1e12  # of the Gram matrix; its inverse then keeps four digits


def window_shapes(span: Interval, modes: Modes) -> Shapes:
    """Combinations of φ_1…φ_N, cut off outside `span`, for which 𝓑 = I."""
    if modes.count == 0:
        return Shapes((), ())
    nodes, weights = np.polynomial.legendre.leggauss(2 * modes.count + 2 * ORDER)
    half = (span[1] - span[0]) / 2
    values = modes.values(span[0] + half * (1 + nodes))
    gram = (values * weights * half) @ values.T
    if not np.linalg.cond(gram) < _MAX_WINDOW_CONDITION:
        raise DesignError(
            "window",
            f"on [{span[0]:g}, {span[1]:g}] the first {modes.count} modes cannot be told apart "
            "within the limit of double precision; widen the window or lower the rate",
        )
    shapes = []
    for j, row in enumerate(np.linalg.inv(gram), 1):
        noise = 64 * EPSILON * modes.count * float(np.abs(row) @ modes.heights)
        shapes.append(fit(partial(_combination, row, modes), span, f"window shape {j}", noise))
    labels = (f"<window shape {j + 1} on [{span[0]:g}, {span[1]:g}]>" for j in range(len(shapes)))
    return Shapes(tuple(shapes), tuple(labels))


def _combination(coefficients: Array, modes: Modes, x: Array) -> Array:
    return coefficients @ modes.values(x)


def invert_projection(matrix: Array, error: Array) -> tuple[Array, float]:
    """𝓑⁻¹ and cond 𝓑, or a refusal that names the actuators at fault."""
    if not len(matrix):
        return matrix, 1.0
    scale = error.max(axis=0) + np.finfo(float).tiny  # every column to the same uncertainty
    squares = np.linalg.eigvalsh(matrix.T @ matrix)  # much cheaper than an SVD, and often enough
    if squares[0] > 1e-8 * squares[-1] and squares[0] > len(matrix) * (scale @ scale):
        return np.linalg.inv(matrix), float(np.sqrt(squares[-1] / squares[0]))
    left, singular, right = np.linalg.svd(matrix / scale)
    if singular[-1] > 0.1:
        return np.linalg.inv(matrix), float(np.linalg.cond(matrix))
    null = singular <= 0.1
    missed = np.flatnonzero(np.linalg.norm(left[:, null], axis=1) > 0.999) + 1
    culprits = np.flatnonzero(np.linalg.norm(right[null], axis=0) > 1e-3) + 1
    names = listed(culprits)
    cause = (
        f"actuator {names} acts on none of the first {len(matrix)} modes"
        if len(culprits) == 1
        else f"actuators {names} do not act independently on the first {len(matrix)} modes"
    )
    if len(missed):
        cause += f", and no actuator reaches mode {listed(missed)}"
    raise DesignError(
        _KEY,
        f"{cause}, so 𝓑 is singular to the limit of double precision; move or spread the "
        "actuators, or leave them out to tile the domain",
    )


def listed(numbers: np.ndarray) -> str:
    words = [str(n) for n in numbers[:12]]
    if len(numbers) > 12:
        words.append(f"{len(numbers) - 12} more")
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else words[0]
