"""The shapes b_j(x) of distributed actuators, and their projections 𝓑[n, j] = ∫ b_j φ_n."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import _checks as check
from ._balls import EPSILON
from ._checks import Array
from ._errors import DesignError, InputError
from ._formula import Formula, parse
from ._modes import Modes
from ._profile import ORDER, Profile, fit

Interval = tuple[float, float]
_KEY = "actuators"
_MAX_WINDOW_CONDITION = 1e12


@dataclass(frozen=True)
class Actuators:
    """Each shape is an interval, standing for its indicator, or a profile."""

    shapes: tuple[Interval | Profile, ...]
    labels: tuple[Any, ...]  # as the user would write them

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def intervals(self) -> dict[int, Interval]:
        return {j: shape for j, shape in enumerate(self.shapes) if isinstance(shape, tuple)}

    @property
    def profiles(self) -> dict[int, Profile]:
        return {j: shape for j, shape in enumerate(self.shapes) if isinstance(shape, Profile)}

    def project(self, modes: Modes) -> tuple[Array, Array]:
        """𝓑, and a bound on the error of each entry."""
        matrix, error = np.zeros((2, modes.count, len(self)))
        length = modes.plant.length
        phases = np.sqrt(np.abs(modes.eigenvalues)) * length
        rounding = 8 * EPSILON * (4 + phases) * modes.heights  # mostly that of the sine's argument
        if intervals := self.intervals:
            spans = np.array(list(intervals.values()))
            matrix[:, list(intervals)] = modes.integrals(spans)
            error[:, list(intervals)] = np.outer(rounding, spans[:, 1] - spans[:, 0])
        cuts = np.linspace(0, length, int(phases.max(initial=0) / 4) + 2)
        for j, profile in self.profiles.items():
            for x, weights in profile.quadrature(cuts, ORDER):
                matrix[:, j] += modes.values(x) @ weights
                error[:, j] += rounding * np.abs(weights).sum()
            error[:, j] += profile.error * modes.heights
        return matrix, error


def tiling(length: float, count: int) -> Actuators:
    edges = np.linspace(0, length, count + 1).tolist()
    spans = tuple(itertools.pairwise(edges))
    return Actuators(spans, tuple(list(span) for span in spans))


def interval(value: Any, key: str, length: float) -> Interval:
    start, stop = check.vector(value, key, 2, length).tolist()
    if not start < stop:
        raise InputError(key, f"the interval [{start:g}, {stop:g}] must start before it ends")
    if start < 0 or stop > length * (1 + 4 * EPSILON):
        raise InputError(
            key,
            f"the interval [{start:.10g}, {stop:.10g}] is outside the domain [0, {length:.10g}]",
        )
    return start, min(stop, length)


def read_actuators(value: Any, length: float) -> Actuators:
    """From a list of intervals, formulas in x and callables."""
    if isinstance(value, str) and "[" in value:
        value = check.rows(value, _KEY)
    elif isinstance(value, str) or callable(value):
        value = [value]
    if not check.is_sequence(value):
        raise InputError(_KEY, f"expected a list of intervals or formulas, got {check.show(value)}")
    if len(value) > check.MAX_MODES:
        raise InputError(_KEY, f"{len(value):,} is past the limit of {check.MAX_MODES:,}")
    shapes: list[Interval | Profile] = []
    labels: list[Any] = []
    for j, entry in enumerate(value, 1):
        if isinstance(entry, str):
            function = partial(_formula_values, parse(entry, _KEY, ["x", "l"]), length)
            shapes.append(fit(function, (0, length), f"actuator {j}"))
            labels.append(entry)
        elif callable(entry):
            shapes.append(fit(entry, (0, length), f"actuator {j}"))
            labels.append(f"<function {getattr(entry, '__name__', j)}>")
        elif check.is_sequence(entry):
            span = interval(entry, _KEY, length)
            shapes.append(span)
            labels.append(list(span))
        else:
            raise InputError(
                _KEY,
                f"actuator {j} is {check.show(entry)}; write intervals as [[start, stop], ...]",
            )
    return Actuators(tuple(shapes), tuple(labels))


def _formula_values(formula: Formula, length: float, x: Array) -> Array:
    return formula(x=x, l=length)


def window_shapes(span: Interval, modes: Modes) -> Actuators:
    """Combinations of φ_1…φ_N, cut off outside `span`, for which 𝓑 = I."""
    if modes.count == 0:
        return Actuators((), ())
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
    return Actuators(tuple(shapes), tuple(labels))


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
    names = _listed(culprits)
    cause = (
        f"actuator {names} acts on none of the first {len(matrix)} modes"
        if len(culprits) == 1
        else f"actuators {names} do not act independently on the first {len(matrix)} modes"
    )
    if len(missed):
        cause += f", and no actuator reaches mode {_listed(missed)}"
    raise DesignError(
        _KEY,
        f"{cause}, so 𝓑 is singular to the limit of double precision; move or spread the "
        "actuators, or leave them out to tile the domain",
    )


def _listed(numbers: np.ndarray) -> str:
    words = [str(n) for n in numbers[:12]]
    if len(numbers) > 12:
        words.append(f"{len(numbers) - 12} more")
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else words[0]
