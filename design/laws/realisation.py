"""A minimal state-space form of a transfer matrix.

Entries that share a pole must share its state. A second copy of an integrator can be neither
reached nor seen, and would make a stable loop read as unstable. SciPy's `tf2ss` also drops a
leading coefficient below 10⁻¹⁴, which a fast filter has, and python-control needs Slycot for this.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.aliases import Array
from ..base.errors import InputError
from ..model.linear import LinearModel
from ..spectral.units import balancing_scales
from .workspace import KEY

# A direction this weak is taken for round-off. The smaller are for poles that lie far apart.
_RANK_TOLERANCES = (1e-8, 1e-11, 1e-14)
_SAME_RESPONSE = 1e-7  # relative, in each entry, for a reduction to be accepted

Entries = Sequence[Sequence[Any]]  # [output][input] of coefficients, the highest power first


def _side_by_side(numerators: Entries, denominators: Entries) -> LinearModel:
    """Each entry in controller form, with states of its own."""
    from scipy.linalg import block_diag

    outputs = len(numerators)
    inputs = len(numerators[0])
    blocks = [np.zeros((0, 0))]
    rows = [np.zeros((0, inputs))]
    columns = [np.zeros((outputs, 0))]
    d = np.zeros((outputs, inputs))
    for i, j in np.ndindex(outputs, inputs):
        top = np.trim_zeros(np.ravel(numerators[i][j]).astype(float), "f")
        bottom = np.trim_zeros(np.ravel(denominators[i][j]).astype(float), "f")
        if len(top) > len(bottom):
            raise InputError(
                KEY, "is improper: it has more zeros than poles; filter its derivative"
            )
        if not len(top):
            continue
        top = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0]
        bottom = bottom / bottom[0]
        d[i, j] = top[0]
        if order := len(bottom) - 1:
            blocks.append(np.vstack([-bottom[1:], np.eye(order - 1, order)]))
            rows.append(np.outer(np.eye(order)[0], np.eye(inputs)[j]))
            columns.append(np.outer(np.eye(outputs)[i], top[1:] - top[0] * bottom[1:]))
    return LinearModel(block_diag(*blocks), np.vstack(rows), np.hstack(columns), d)


def _reachable(model: LinearModel, tolerance: float) -> LinearModel:
    """On the Krylov space of (a, b), by Arnoldi's method."""
    basis = np.zeros((model.states, 0))
    waiting = [(column, np.linalg.norm(column)) for column in model.b.T]
    while waiting:
        vector, size = waiting.pop(0)
        for _ in range(2):  # once is not enough where most of it cancels
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > tolerance * size:
            basis = np.column_stack([basis, vector / length])
            waiting.append((model.a @ basis[:, -1], np.linalg.norm(model.a)))
    return LinearModel(basis.T @ model.a @ basis, basis.T @ model.b, model.c @ basis, model.d)


def _responses(model: LinearModel, points: Array) -> Array:
    return model.as_batch().response(points, np.zeros(len(points), dtype=int))


def realised(numerators: Entries, denominators: Entries) -> LinearModel:
    whole = _side_by_side(numerators, denominators)
    if not whole.states:
        return whole
    scales = balancing_scales(whole.a)
    balanced = replace(
        whole,
        a=whole.a * (scales / scales[:, None]),
        b=whole.b / scales[:, None],
        c=whole.c * scales,
    )
    sizes = np.abs(np.linalg.eigvals(whole.a))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    points = np.outer(sizes, [0.01, 1]).ravel() * (0.6 + 0.9j)  # near each pole, and on none
    expected = _responses(balanced, points)
    allowed = _SAME_RESPONSE * np.abs(expected)
    allowed = np.where(allowed > 0, allowed, allowed.max(axis=(1, 2), keepdims=True))
    for tolerance in _RANK_TOLERANCES:
        reduced = _reachable(_reachable(balanced, tolerance).dual(), tolerance).dual()
        if reduced.states == whole.states:
            break
        if (np.abs(_responses(reduced, points) - expected) <= allowed).all():
            return reduced
    return whole
