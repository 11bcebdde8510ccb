"""The largest ‖z(t)‖/‖z(0)‖ over all data and times: the norm of the solution operator.

The loop is block triangular, and so is its flow. Data in the head moves the head and drives the
tail; data in the tail moves only itself. Times are reached by doubling, four to an octave.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import complex_matrix, precise, rounded
from ..model.closed_loop import head_matrix
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.system import System
from ..spectral.enclosure import enclose
from ..spectral.modes import Modes, eigenvalues_at
from ..spectral.tail import paper_count
from .flow import Flow
from .lag import EXTRA_MODES, doublings

_PROBED = 32  # modes that stand for all, where each can be taken alone
_DRIVEN = 8  # tail modes kept for each of those: the ones that it drives most
_MAX_JOINT = 300  # mN, for taking all modes together


def _flows(generator: Flow, rate: float) -> Iterator[Flow]:
    m = generator.driven.shape[2]
    slow = np.abs(np.linalg.eigvals(generator.head)).max() + rate
    first = 0.25 / (slow + np.abs(np.trace(generator.tail, axis1=2, axis2=3)).max(initial=0))
    flow = generator.exponential(first, 0.25 / first)
    quarter, half = flow, flow.after(flow)
    for octave in range(doublings(first, rate, max(m, 4))):
        whole = half.after(half)
        yield whole
        if first * 2 ** (octave + 2) * slow > 0.1:  # before that, little changes in an octave
            yield whole.after(quarter)
            yield (later := whole.after(half))
            yield later.after(quarter)
        quarter, half = half, whole


def _largest_norm(operators: Iterable[NDArray[Any]]) -> float:
    """Of [loop, row, column] stacks. Frobenius' norm is an upper bound, and spares most SVDs."""
    peak = 1.0
    with np.errstate(all="ignore"):
        kept = [(np.linalg.norm(stack, axis=(1, 2)), stack) for stack in operators]
        for bounds, stack in sorted(kept, key=lambda pair: -pair[0].max()):
            if not np.isfinite(bounds).all():
                return np.inf
            if (chosen := bounds > 1.01 * peak).any():
                gram = stack[chosen].transpose(0, 2, 1) @ stack[chosen]
                peak = max(peak, float(np.sqrt(np.linalg.eigvalsh(gram).max())))
    return peak


def _stacked(head: NDArray[Any], driven: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([head, driven.reshape(len(head), -1, head.shape[2])], axis=1)


def _probed(count: int) -> np.ndarray:
    spread = np.append(np.geomspace(1, count, _PROBED // 2), np.linspace(1, count, _PROBED // 2))
    return np.arange(count) if count <= _PROBED else np.unique(spread.round().astype(int)) - 1


def tail_blocks(system: System, numbers: np.ndarray) -> Array:
    """A_n for the tail's modes, counted from 0."""
    eigenvalues = eigenvalues_at(system.equation.domain, system.sensors.modes + 1 + numbers.ravel())
    return system.equation.blocks(eigenvalues).reshape(*numbers.shape, *system.plant.reaction.shape)


def _tail_peak(system: System, rate: float) -> float:
    """Only a mode whose Sym(A_n) is not negative can rise by itself."""
    if (count := paper_count(system.equation, 0.0) - system.sensors.modes) <= 0:
        return 1.0
    blocks = tail_blocks(system, _probed(count))
    none = np.zeros((len(blocks), 0, *blocks.shape[1:]))
    return _largest_norm(flow.head for flow in _flows(Flow(blocks, none, none), rate))


def driving(system: System, rows: NDArray[Any]) -> NDArray[Any]:
    """From each tail mode's input [loop, mode, h] to its rate of change."""
    return np.eye(system.plant.states)[system.actuated, :, None] * rows[:, :, None]


def diagonalised(system: System, law: Law, weights: Array) -> tuple[Flow, Array, Array] | None:
    """The generator in the head's eigenbasis, that basis, and its inverse.

    High gains defeat squaring, so the basis is found in high precision.
    """
    with precise():
        if (discs := enclose(head_matrix(system, law))) is None:
            return None
        inputs = complex_matrix(weights) * complex_matrix(np.hstack([law.D, law.C]))
        rows, basis, inverse = map(rounded, (inputs * discs.basis, discs.basis, discs.inverse))
    tail = tail_blocks(system, np.arange(len(weights))[None])
    return Flow(np.diag(discs.centres)[None], tail, driving(system, rows[None])), basis, inverse


def dense_peak(system: System, law: Law, rate: float) -> float:
    """For any law."""
    count, measured = system.sensors.modes, law.measured
    if count == 0:
        return _tail_peak(system, rate)
    weights = system.weights(Modes(system.equation.domain, 2 * count + EXTRA_MODES))[count:]
    if not (found := diagonalised(system, law, weights)):
        return np.inf
    generator, basis, inverse = found
    flows = _flows(generator, rate)
    seen = (_stacked(basis[:measured] @ f.head, f.driven) @ inverse[:, :measured] for f in flows)
    return max(_largest_norm(operator.real for operator in seen), _tail_peak(system, rate))


def decoupled_peak(system: System, gains: Array, weights: Array, joint: bool, rate: float) -> float:
    """For v_n = `gains[n]`·Z_n, which enters tail mode k with `weights[k, n]`.

    Unless they are `joint`, different v_n drive different tail modes, and each mode is taken alone.
    """
    from scipy.linalg import block_diag

    count, m = gains.shape
    if count == 0:
        return _tail_peak(system, rate)
    numbers = np.arange(len(weights))
    if joint and count * m <= _MAX_JOINT:
        head = block_diag(*closed_blocks(system, gains, np.arange(count)))[None]
        rows = (weights[:, :, None] * gains).reshape(1, len(weights), -1)
        return _peak(system, head, numbers[None], rows, rate)
    probed = _probed(count)
    speeds = np.abs(np.linalg.eigvals(tail_blocks(system, numbers))).max(axis=1) + rate
    response = weights / speeds[:, None]
    chosen = np.argsort(-np.abs(response[:, probed]), axis=0)[:_DRIVEN].T
    # The modes that are left out, and those of other inputs, count through a common factor.
    sizes, kept = np.linalg.norm(response, axis=0), response[chosen, probed[:, None]]
    factor = sizes[probed] / (np.linalg.norm(kept, axis=1) + 1e-300)
    factor *= np.linalg.norm(response, 2) / sizes.max() if joint else 1
    rows = (factor[:, None] * weights[chosen, probed[:, None]])[..., None] * gains[probed, None]
    return _peak(system, closed_blocks(system, gains, probed), chosen, rows, rate)


def tiled_peak(system: System, gains: Array, mixing: TiledMixing, rate: float) -> float:
    probed = _probed(len(gains))
    modes, weights = mixing.tail(probed, _DRIVEN)
    rows = weights[..., None] * gains[probed, None]
    return _peak(system, closed_blocks(system, gains, probed), modes, rows, rate)


def closed_blocks(system: System, gains: Array, modes: np.ndarray) -> Array:
    blocks = system.blocks[modes]
    blocks[:, system.actuated] += gains[modes]
    return blocks


def _peak(system: System, head: Array, tail_modes: np.ndarray, rows: Array, rate: float) -> float:
    flows = _flows(Flow(head, tail_blocks(system, tail_modes), driving(system, rows)), rate)
    return max(_largest_norm(_stacked(f.head, f.driven) for f in flows), _tail_peak(system, rate))
