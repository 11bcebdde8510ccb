"""The worst growth of a stable loop over time, to about 10⁻³."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.actuators import BoundaryInput
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.system import System
from ..spectral.modes import Modes, spread_over
from ..spectral.tail import paper_count
from .flow import Flow
from .peak import closed_blocks, diagonalised, driving, tail_blocks
from .transient import Transient

_FAR_MODES, _NEAR_MODES = 400, 24  # of the tail: those that are driven, and that carry data too
_RELATIVES = 10  # the same, in each family
_MOST_JOINT, _MOST_LOOPS = 400, 1024
_OCTAVES = 80


class _Operator(NamedTuple):
    generator: Flow
    basis: NDArray[Any]  # from the head's coordinates to Z, and
    inverse: NDArray[Any]  # back
    near: int

    def norm(self, flow: Flow) -> float:
        loops, _, m, _ = flow.driven.shape
        head, driven = (
            (self.basis @ flow.head @ self.inverse).real,
            (flow.driven @ self.inverse).real,
        )
        tail, (h, near) = flow.tail[:, : self.near], (head.shape[1], self.near * m)
        whole = np.zeros((loops, h + near, h + near))
        driven = driven.reshape(loops, driven.shape[1] * m, h)
        whole[:, :h, :h], whole[:, h:, :h] = head, driven[:, :near]
        for n in range(self.near):
            own = slice(h + n * m, h + n * m + m)
            whole[:, own, own] = tail[:, n].real
        gram = whole.transpose(0, 2, 1) @ whole
        gram[:, :h, :h] += driven[:, near:].transpose(0, 2, 1) @ driven[:, near:]
        if not np.isfinite(gram).all():
            return np.inf
        sums = np.abs(gram).sum(axis=2).max(axis=1)  # a bound, which spares most of the loops
        return float(np.sqrt(np.linalg.eigvalsh(gram[sums >= gram.max()]).max()))


def _operator(system: System, law: Law) -> _Operator | None:
    count, m = system.sensors.modes, system.plant.states
    rising = paper_count(system.equation, 0.0) - count
    if count == 0 or not law.inputs:
        blocks = tail_blocks(
            system, spread_over(max(rising, 0) + count + 1, 2 * _MOST_LOOPS) - count
        )
        none = np.zeros((len(blocks), 0, m, m))
        return _Operator(Flow(blocks, none, none), np.eye(m), np.eye(m), 0)
    if isinstance(law.mixing, TiledMixing) and law.is_decoupled:
        chosen = spread_over(count, _MOST_LOOPS)
        modes, weights = law.mixing.tail(chosen, _RELATIVES)
        rows = driving(system, weights[..., None] * law.gains[chosen, None])
        flow = Flow(closed_blocks(system, law.gains, chosen), tail_blocks(system, modes), rows)
        return _Operator(flow, np.eye(m), np.eye(m), _RELATIVES // 2)
    near = max(rising, count, _NEAR_MODES // 2)
    if law.measured + law.states > _MOST_JOINT or near * m > 2 * _MOST_JOINT:
        return None
    is_boundary = isinstance(system.actuators, BoundaryInput)
    total = 4 * count + near + _FAR_MODES // (1 if is_boundary else 4)
    weights = system.weights(Modes(system.domain, total))[count:]
    if is_boundary and system.domain.fixed[1]:
        weights[total // 2 - count :] *= 2**0.5  # by Σ 1/n², all later modes add as much again
    if law.is_decoupled:
        from scipy.linalg import block_diag

        head = block_diag(*closed_blocks(system, law.gains, np.arange(count)))[None]
        tail, rows = tail_blocks(system, np.arange(len(weights))[None]), (weights @ law.D)[None]
        return _Operator(
            Flow(head, tail, driving(system, rows)),
            np.eye(law.measured),
            np.eye(law.measured),
            near,
        )
    if not (found := diagonalised(system, law, weights)):
        return None
    return _Operator(found[0], found[1][: law.measured], found[2][:, : law.measured], near)


def modal_transient(system: System, law: Law, rate: float) -> Transient | None:
    """For a loop that reads modes, and decays at `rate`. None where it is too large."""
    if not (operator := _operator(system, law)):
        return None
    generator = operator.generator
    slow = (
        np.abs(np.linalg.eigvals(generator.head)).max() + np.abs(system.plant.reaction).sum(1).max()
    )
    speed = slow + np.abs(np.trace(generator.tail, axis1=2, axis2=3)).max(initial=0)
    step = 0.005 / (slow + rate)
    unit = generator.exponential(step, speed)
    flow, time, found, best = unit, step, {0.0: 1.0}, (1.0, unit, 0.0, step)
    before = unit, 0.0
    with np.errstate(all="ignore"):
        for turn in range(4 * _OCTAVES):
            found[time] = size = operator.norm(flow)
            if size > best[0]:
                best = size, *before, step
            if not np.isfinite(size) or (size < 0.05 and time * rate > 3):
                break
            before, flow, time = (flow, time), flow.after(unit), time + step
            if turn >= 6 and turn % 4 == 2:
                unit, step = unit.after(unit), 2 * step
        if best[0] > 1:
            _, flow, time, step = best
            unit = generator.exponential(step / 8, speed)
            for k in range(1, 17):
                flow = flow.after(unit) if time or k > 1 else unit
                found[time + k * step / 8] = operator.norm(flow)
    return Transient(*np.array(sorted(found.items())).T)
