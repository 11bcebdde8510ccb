"""The transient of a loop that reads modes.

Such a loop is block triangular, and so is its solution operator: data in the head moves the head
and drives the tail, and data in the tail moves only itself. That lets hundreds of tail modes be
followed, and a few loops stand for a million, where a dense model could hold neither.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import complex_matrix, precise, rounded
from ..model.head import block_model, closed_blocks, head_matrix
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.system import System
from ..spectral.enclosure import enclose
from ..spectral.modes import Modes, spread_over
from ..spectral.tail import paper_count
from .ranking import EXTRA_MODES
from .transient import Transient, scan
from .triangular import Triangular

ORTHOGONAL = 2.0  # up to this cond 𝓑, different inputs v_n drive nearly different tail modes
_ESTIMATED_LOOPS = 32  # modes that stand for all, in an estimate
_SHARP_LOOPS = 1024  # and to 10⁻³
_DRIVEN = 10  # tail modes kept for each of those: the ones that it drives most
_MOST_JOINT = 400  # states of a head that is taken as a whole; that costs a few seconds
_NEAR_MODES = 12  # the least number of tail modes that carry data too
_FAR_MODES = 400  # driven by a boundary input, whose loads do not fall with n; else a quarter


class _Operator(NamedTuple):
    generator: Triangular
    near: int = 0  # tail modes that carry data
    basis: NDArray[Any] | None = None  # from the head's coordinates to Z, where those differ
    inverse: NDArray[Any] | None = None

    def norm(self, flow: Triangular) -> float:
        loops, modes, m, _ = flow.driven.shape
        head = flow.head
        driven = flow.driven
        if self.basis is not None:
            head = (self.basis @ head @ self.inverse).real
            driven = (driven @ self.inverse).real
        h = head.shape[1]
        near = self.near * m
        driven = driven.reshape(loops, modes * m, h)
        whole = np.zeros((loops, h + near, h + near))
        whole[:, :h, :h] = head
        whole[:, h:, :h] = driven[:, :near]
        for n in range(self.near):
            own = slice(h + n * m, h + n * m + m)
            whole[:, own, own] = flow.tail[:, n].real
        gram = whole.transpose(0, 2, 1) @ whole
        gram[:, :h, :h] += driven[:, near:].transpose(0, 2, 1) @ driven[:, near:]
        if not np.isfinite(gram).all():
            return np.inf
        bounds = np.abs(gram).sum(axis=2).max(axis=1)  # which spare most of the loops
        return float(np.sqrt(np.linalg.eigvalsh(gram[bounds >= gram.max()]).max()))


def _tail_blocks(system: System, numbers: np.ndarray) -> Array:
    """A_n for the tail's modes, counted from its first."""
    blocks = block_model(system, system.sensors.modes + numbers.ravel()).a
    return blocks.reshape(*numbers.shape, *blocks.shape[1:])


def _generator(system: System, head: NDArray[Any], tail: np.ndarray, rows: Any) -> Triangular:
    """`rows[loop, mode]` gives the input of the tail mode `tail[loop, mode]` from the head."""
    driven = np.eye(system.plant.states)[system.actuated, :, None] * rows[:, :, None]
    return Triangular(head, _tail_blocks(system, tail), driven)


def _probed(count: int, most: int) -> np.ndarray:
    """Spread evenly, and also densely among the first, whose gains change fastest."""
    if count <= most:
        return np.arange(count)
    early = np.geomspace(1, count, most // 2).round().astype(int) - 1
    return np.union1d(early, spread_over(count, most // 2))


def _rising_modes(system: System) -> int:
    """Only a tail mode whose Sym(A_n) is not negative can rise by itself."""
    return max(paper_count(system.balanced, 0.0) - system.sensors.modes, 0)


def _unforced(system: System, numbers: np.ndarray) -> _Operator:
    blocks = block_model(system, numbers).a
    none = np.zeros((len(blocks), 0, *blocks.shape[1:]))
    return _Operator(Triangular(blocks, none, none))


def _mode_by_mode(system: System, law: Law, most: int, overlaps: bool) -> Triangular:
    """Each probed mode with the tail modes that its own input drives."""
    count = system.sensors.modes
    probed = _probed(count, most)
    if isinstance(law.mixing, TiledMixing):
        tail, weights = law.mixing.tail(probed, _DRIVEN)
    else:
        loads = system.weights(Modes(system.domain, 2 * count + EXTRA_MODES))[count:]
        speeds = np.abs(np.linalg.eigvals(_tail_blocks(system, np.arange(len(loads)))))
        speeds = speeds.max(axis=1, keepdims=True) + system.rate
        response = loads @ law.mixing[:, probed] / speeds
        tail = np.argsort(-np.abs(response), axis=0)[:_DRIVEN].T
        kept = np.take_along_axis(response.T, tail, axis=1)
        # The modes that are left out, and those of other inputs, count through a common factor.
        factor = np.linalg.norm(response, axis=0) / (np.linalg.norm(kept, axis=1) + 1e-300)
        if overlaps:
            every = loads @ law.mixing / speeds
            factor *= np.linalg.norm(every, 2) / np.linalg.norm(every, axis=0).max()
        weights = factor[:, None] * kept * speeds[tail, 0]
    gains = law.gains[probed] * system.units
    head = closed_blocks(block_model(system, probed).a, system.actuated, gains)
    return _generator(system, head, tail, weights[..., None] * gains[:, None])


def _joint(system: System, law: Law, loads: Array, near: int) -> _Operator | None:
    """The head as a whole, for the tail's `loads`. None if it cannot be diagonalised."""
    from scipy.linalg import block_diag

    count = system.sensors.modes
    tail = _tail_blocks(system, np.arange(len(loads))[None])
    weights = loads.reshape(-1, law.inputs)
    shape = 1, *loads.shape[:2], -1
    units = np.tile(system.units, count)
    if law.is_decoupled:
        gains = law.gains * system.units
        blocks = closed_blocks(block_model(system, np.arange(count)).a, system.actuated, gains)
        rows = weights @ law.D * units
        return _Operator(Triangular(block_diag(*blocks)[None], tail, rows.reshape(shape)), near)
    with precise():  # high gains defeat squaring, unless the head is diagonal
        if (discs := enclose(head_matrix(system, law))) is None:
            return None
        inputs = complex_matrix(weights) * complex_matrix(np.hstack([law.D, law.C]))
        rows = rounded(inputs * discs.basis)
        basis = rounded(discs.basis)[: law.measured] / units[:, None]
        inverse = rounded(discs.inverse)[:, : law.measured] * units
    generator = Triangular(np.diag(discs.centres)[None], tail, rows.reshape(shape))
    return _Operator(generator, near, basis, inverse)


def _scanned(system: System, operator: _Operator, rate: float, is_sharp: bool) -> Transient:
    generator = operator.generator
    coupling = np.abs(system.equation.weakly_coupled.Q).sum(axis=1).max()
    slow = np.abs(np.linalg.eigvals(generator.head)).max() + coupling
    speed = slow + np.abs(np.trace(generator.tail, axis1=2, axis2=3)).max(initial=0)
    return scan(
        lambda time: generator.exponential(time, speed),
        operator.norm,
        step=(0.005 if is_sharp else 0.05) / (slow + rate),  # before that, little has changed
        rate=rate,
        per_octave=4,
        exact_norm=operator.norm if is_sharp else None,
    )


def modal_peak(system: System, law: Law, condition: float) -> float:
    """To about 25%, and quickly. `condition` is cond 𝓑."""
    count = system.sensors.modes
    operators: list[_Operator | None] = []
    if rising := _rising_modes(system):
        operators.append(_unforced(system, count + _probed(rising, _ESTIMATED_LOOPS)))
    overlaps = condition > ORTHOGONAL
    if count and law.is_decoupled and not (overlaps and law.measured <= _MOST_JOINT):
        operators.append(_Operator(_mode_by_mode(system, law, _ESTIMATED_LOOPS, overlaps)))
    elif count:
        loads = system.loads(Modes(system.domain, 2 * count + EXTRA_MODES))[count:]
        operators.append(_joint(system, law, loads, near=0))
    peaks = [_scanned(system, own, system.rate, False).peak if own else np.inf for own in operators]
    return max(peaks, default=1.0)


def modal_transient(system: System, law: Law, rate: float) -> Transient | None:
    """To about 10⁻³, for a loop that decays at `rate`. None where it is too large."""
    count = system.sensors.modes
    m = system.plant.states
    rising = _rising_modes(system)
    near = max(rising, count, _NEAR_MODES)
    operator: _Operator | None = None
    if count == 0 or not law.inputs:
        operator = _unforced(system, _probed(count + rising + 1, 2 * _SHARP_LOOPS))
    elif isinstance(law.mixing, TiledMixing) and law.is_decoupled:
        operator = _Operator(_mode_by_mode(system, law, _SHARP_LOOPS, False), near=_DRIVEN // 2)
    elif law.measured + law.states <= _MOST_JOINT and near * m <= 2 * _MOST_JOINT:
        ends = system.actuators.ends
        total = 4 * count + near + (_FAR_MODES if ends else _FAR_MODES // 4)
        loads = system.loads(Modes(system.domain, total))[count:]
        held = [j for j, side in ends.items() if system.domain.fixed[side]]
        loads[total // 2 - count :, :, held] *= 2**0.5  # by Σ 1/n², later modes add as much again
        operator = _joint(system, law, loads, near)
    return operator and _scanned(system, operator, rate, True)
