"""The largest ‖z(t)‖/‖z(0)‖ over all data, against time: the norm of the solution operator.

A loop's time scales span many decades, so the step doubles as time goes on, and the operator is
carried along by products alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.aliases import Array
from ..model.loop import Loop
from ..spectral.units import balancing_scales

_MOST_OCTAVES = 80  # of time; rates that far apart are past double precision
_GONE = 0.05  # a norm that has fallen so far, after three time constants, does not peak again
_SUBSTEPS = 8  # to a step, around the peak; that finds it to about 10⁻³
_MOST_EXACT = 48  # states, up to which an eigenvalue problem is quicker than subspace iteration
_MOST_DENSELY = 300  # states; a larger model that is only to be estimated gets fewer times


class Transient(NamedTuple):
    t: Array
    norms: Array

    @property
    def peak(self) -> float:
        return float(self.norms.max())


def scan(
    flow_over: Callable[[float], Any],
    norm: Callable[[Any], float],
    step: float,
    rate: float,
    per_octave: int,
    exact_norm: Callable[[Any], float] | None,
) -> Transient:
    """For a loop that decays at `rate`. With `exact_norm`, the peak is looked at more closely."""
    flow = one_step = flow_over(step)
    norms = {0.0: 1.0}
    steps = 1
    previous = best = (None, 0.0, step)  # the operator a step before, its time, and the step
    with np.errstate(all="ignore"):
        for _ in range(_MOST_OCTAVES * per_octave):
            time = steps * step
            size = norm(flow)
            if size > max(norms.values()):
                best = previous
            norms[time] = size
            if not np.isfinite(size) or (size < _GONE and time * rate > 3):
                break
            if steps == 2 * per_octave:
                one_step = one_step @ one_step
                step *= 2
                steps = per_octave
            previous = (flow, time, step)
            flow = flow @ one_step
            steps += 1
        if exact_norm and max(norms.values()) > 1:
            flow, start, step = best
            substep = flow_over(step / _SUBSTEPS)
            for k in range(1, 3 * _SUBSTEPS):  # up to the next time, whose step may have doubled
                flow = substep if flow is None else flow @ substep
                norms[start + k * step / _SUBSTEPS] = exact_norm(flow)
    t, sizes = np.array(sorted(norms.items())).T
    return Transient(t, np.nan_to_num(sizes, nan=np.inf, posinf=np.inf))


def loop_transient(loop: Loop, rate: float, is_sharp: bool, as_given: bool = False) -> Transient:
    """For one dense loop. Unless it `is_sharp`, the peak is good to a few per cent.

    With `as_given`, the norm takes the states in the user's units.
    """
    from scipy.linalg import expm, schur

    matrix, inputs = (part[0] for part in loop.opened.fed_back())
    n = loop.plant.states
    units = np.ones(n) * (loop.plant.state_units if as_given else 1.0)
    seen = units[:, None] * np.eye(n, len(matrix))
    if loop.plant.end is not None:
        seen = np.vstack([seen, loop.plant.end @ inputs])
    # Squares of a triangular matrix keep their eigenvalues, however high the gains are.
    scales = balancing_scales(matrix)
    form, vectors = schur(matrix * (scales / scales[:, None]))
    left = seen @ (scales[:, None] * vectors)
    right = (vectors.T / scales)[:, :n] / units
    directions = np.cos(np.outer(np.arange(n), [1, 2.1, 3.3, 0.1]))  # any four unlike ones

    def exact_norm(flow: Array) -> float:
        operator = left @ (flow @ right)
        gram = operator.T @ operator
        return float(np.sqrt(np.linalg.eigvalsh(gram)[-1])) if np.isfinite(gram).all() else np.inf

    def iterated_norm(flow: Array) -> float:
        """By subspace iteration, from the directions of the time before."""
        nonlocal directions
        if not np.isfinite(flow).all():
            return np.inf
        size = 0.0
        for _ in range(60):
            image = left @ (flow @ (right @ np.linalg.qr(directions)[0]))
            before = size
            size = float(np.linalg.norm(image, 2))
            directions = right.T @ (flow.T @ (left.T @ image)) / (size or 1) ** 2
            if size - before <= (1e-4 if is_sharp else 3e-3) * size:
                break
        return size

    # The norm cannot rise faster than the top eigenvalue of the symmetric part.
    rise = abs(np.linalg.eigvalsh(matrix[:n, :n] + matrix[:n, :n].T)[-1]) / 2 + rate
    is_sparse = n > _MOST_DENSELY and not is_sharp
    return scan(
        lambda time: expm(form * time),
        exact_norm if n <= _MOST_EXACT else iterated_norm,
        step=(0.08 if is_sparse else 0.02) / rise,
        rate=rate,
        per_octave=2 if is_sparse else 4,
        exact_norm=None if is_sparse else exact_norm,
    )
