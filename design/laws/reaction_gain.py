"""Choose K_Q: the LMI's solution and some patterns of poles compete for the lowest peak."""

import numpy as np

from ..base.aliases import Array
from .decoupled import Decoupling
from .lmi import reaction_lmi
from .sylvester import Cascade
from .target import MARGIN

# Poles closer together than this share of the rate hide it behind powers of t for a long time.
_LEAST_GAP = 0.2
_GAPS = (0.0, 0.1, 0.25, 0.5, 1.0)  # further gaps, and
_FREQUENCIES = (0.25, 0.5, 1.0, 1.5)  # imaginary parts, as shares of the distance to be moved


def _pole_patterns(open_poles: Array, rate: float) -> list[Array]:
    """Candidates for the poles of mode 1."""
    m = len(open_poles)
    edge = MARGIN * rate
    reach = max(open_poles.real.max() + edge, 0.25 * np.abs(open_poles).max(), edge)
    patterns = []
    for share in _GAPS:
        gap = max(_LEAST_GAP * rate, share * reach, 0.01 * reach * (m - 1))
        patterns.append(-edge - gap * np.arange(m))
        for frequency in _FREQUENCIES:
            # A real pole leads where m is odd, and pairs follow at rising frequencies.
            pairs = np.arange(1, m // 2 + 1) - (m % 2 == 0) / 2
            upper = -edge - gap * np.floor(pairs) + 1j * frequency * reach * pairs
            patterns.append(np.concatenate([[-edge] * (m % 2), upper, upper.conj()]))
        # Leave alone what is fast enough, and mirror the rest over the line.
        excess = np.maximum(open_poles.real + edge, 0)
        patterns.append(open_poles - (1 + max(share, 0.05)) * excess)
    return patterns


def _place(reaction: Array, poles: Array) -> Array:
    """Ackermann's formula, which for a cascade is one row of p(Q); one gain for each pattern."""
    m = len(reaction)
    row = np.tile(np.eye(m)[-1].astype(complex), (len(poles), 1))
    links = np.append(np.diagonal(reaction, -1)[::-1], -1.0)
    for k in range(m):
        row = (row @ reaction - poles[:, k, None] * row) / links[k]
    return row.real


def candidates(cascade: Cascade, problem: Decoupling) -> list[Array]:
    """Gains K_Q in the user's order, the best first."""
    modes = problem.system.modes
    rate = problem.rate
    plant = problem.system.plant
    q = cascade.reaction
    shift = modes.eigenvalues[0] * cascade.diffusion[-1]
    with np.errstate(all="ignore"):
        poles = np.array(_pole_patterns(np.linalg.eigvals(q) - shift, rate))
        gains = list(_place(q, poles + shift))
        if (solved := reaction_lmi(q, MARGIN * rate - shift)) is not None:
            gains.append(solved)
        table = np.array(gains)[:, cascade.to_user]
        # K̄_n is affine in K_Q, so m + 1 exact evaluations serve every candidate.
        exact = [modes.exact_at(n).eigenvalue for n in problem.probed]
        offset = cascade.mode_gains(np.zeros(plant.states), exact)
        sizes = problem.system.typical_rate / problem.system.units  # lest the offset drown them
        probes = np.array([cascade.mode_gains(probe, exact) for probe in np.diag(sizes)])
        mode_gains = offset + np.tensordot(table / sizes, probes - offset, 1)
    return [table[i] for i in np.argsort(problem.cost(mode_gains)) if np.isfinite(table[i]).all()]
