"""Single-input Riccati gains in closed form, and the reasons why there may be none.

With no weight on the state, the Riccati equation of (A + δI, b) mirrors each eigenvalue right of
−δ in that line and leaves the others alone. So the gain follows from left eigenvectors, which
extended precision gives for problems on which a Riccati solver in double precision fails.
"""

from collections.abc import Iterable

import numpy as np
from flint import acb, acb_mat, arb

from ..base import checks as check
from ..base.aliases import Array
from ..base.balls import EPSILON, precise, real_matrix
from ..base.errors import DesignError
from ..model.cascade import BrokenCascadeError, cascade_order
from ..model.linear import LinearModel
from ..model.system import System
from ..spectral.modes import spread_over
from .target import MARGIN

_SPLIT = 2.0**-180  # separates repeated eigenvalues; the gain is continuous through them
_SLACK = 1 + 1e-4  # an eigenvalue this close to the line is moved too

_MOST_TESTED = 60  # states for Hautus' test, which is quartic; a design that fails still says so
_CROWDED = 1e-3  # eigenvalues this close together take extended precision

SlowPair = tuple[acb, acb_mat]  # an eigenvalue that must move, and its left eigenvector


def slow_pairs(system: System, which: Iterable[int]) -> list[list[SlowPair]]:
    """For each of these modes, the eigenpairs of A_n that must move."""
    m = system.plant.states
    rate = system.rate
    pattern = np.random.default_rng(0).uniform(1, 2, (m, m))
    size = _SPLIT * (np.abs(system.balanced.Q).max() + rate)
    with precise():
        nudge = real_matrix(pattern * size * system.units[:, None] / system.units)
        result = []
        for mode in (system.modes.exact_at(n) for n in which):
            block = system.equation.exact_block(mode.eigenvalue) + nudge
            values, left = acb_mat(block.mid()).eig(left=True, algorithm="approx")
            pairs = zip(values, left.tolist(), strict=True)
            result.append([(s, acb_mat([w])) for s, w in pairs if s.real > -_SLACK * rate])
    return result


def mirror_gain(
    pairs: list[list[SlowPair]], weights: list[arb], system: System, depth: float = 1.0
) -> Array:
    """The gain on the modes in `pairs`, which one input enters with the given `weights`.

    `depth` is how far past the line eigenvalues land, as a share of how far before it they were.
    """
    m = system.plant.states
    actuated = system.actuated
    rate = system.rate
    with precise():
        values = [s for block in pairs for s, _ in block]
        targets = [s - (1 + depth) * (s.real + MARGIN * rate) for s in values]
        gains = []
        for block, weight in zip(pairs, weights, strict=True):
            row = acb_mat(1, m)
            for s, w in block:
                residue = -1 / (weight * w[0, actuated])
                for other, target in zip(values, targets, strict=True):
                    residue *= (s - target) / (1 if other is s else s - other)
                row += w * residue
            gains.append([float(entry.real) for entry in row.entries()])
    return np.reshape(gains, (len(pairs), m))


def require_reachable(system: System) -> None:
    """Refuse if some A_n has a slow eigenvalue that the input cannot move."""
    from scipy.linalg import hessenberg

    plant = system.plant
    rate = system.rate
    order = np.roll(np.arange(plant.states), 1 - plant.actuated)
    numbers = spread_over(system.sensors.modes, check.MAX_MODES)
    blocks = system.balanced.blocks(system.modes.eigenvalues[numbers])
    for n, block in zip(numbers + 1, blocks, strict=True):
        staircase = hessenberg(block[np.ix_(order, order)])
        links = np.abs(np.diagonal(staircase, -1))
        cuts = np.flatnonzero(links <= 16 * EPSILON * np.abs(block).max()) + 1
        if not len(cuts):
            continue
        stuck = np.linalg.eigvals(staircase[cuts[0] :, cuts[0] :])
        if stuck.real.max() >= -rate:
            cause = f"the input at state {plant.actuated} does not reach every state"
            try:
                cascade_order(plant)
                cause = "a coupling in the cascade is zero to the limit of double precision"
            except BrokenCascadeError as error:
                cause = error.message
            except DesignError:
                pass
            raise DesignError(
                "reaction",
                f"{cause}. No controller can move the eigenvalue "
                f"{plain_number(stuck[stuck.real.argmax()])} of mode {n}, and a rate of {rate:g} "
                "needs it moved",
            )


def require_distinct(pairs: list[list[SlowPair]], rate: float) -> None:
    """Refuse if two modes share a slow eigenvalue, which one input cannot move in both."""
    owners = np.array([n for n, block in enumerate(pairs, 1) for _ in block])
    values = np.array([complex(s) for block in pairs for s, _ in block])
    close = np.abs(values[:, None] - values) <= 1e-12 * (np.abs(values) + rate)
    if len(shared := np.argwhere(close & (owners[:, None] < owners))):
        i, j = shared[0]
        raise DesignError(
            "diffusion",
            f"modes {owners[i]} and {owners[j]} share the eigenvalue {plain_number(values[i])}, "
            "and one input cannot move it in both; use more actuators inside the domain, or "
            "change the diffusion or the length",
        )


def plain_number(value: complex) -> str:
    return f"{value.real:.6g}" if abs(value.imag) <= 1e-9 * abs(value) else f"{value:.6g}"


def mirror_gains(system: System, depth: float) -> Array:
    """`mirror_gain` for each mode with its own input, in double precision where that serves."""
    blocks = system.blocks
    m = system.plant.states
    rate = system.rate
    values, left = np.linalg.eig(blocks.transpose(0, 2, 1))
    is_slow = values.real > -_SLACK * rate
    targets = values - (1 + depth) * (values.real + MARGIN * rate)
    with np.errstate(all="ignore"):
        gaps = values[:, :, None] - values[:, None] + np.eye(m)
        factors = np.where(is_slow[:, None], (values[:, :, None] - targets[:, None]) / gaps, 1)
        residues = np.where(is_slow, -factors.prod(axis=2) / left[:, system.actuated], 0)
        gains = (left @ residues[..., None])[..., 0].real
    sizes = np.abs(values).max(axis=1) + rate
    is_crowded = (np.abs(gaps) + sizes[:, None, None] * np.eye(m)).min(
        axis=(1, 2)
    ) < _CROWDED * sizes
    doubtful = np.flatnonzero((is_crowded & is_slow.any(axis=1)) | ~np.isfinite(gains).all(axis=1))
    for n, pairs in zip(doubtful, slow_pairs(system, doubtful), strict=True):
        gains[n] = mirror_gain([pairs], [arb(1)], system, depth)[0]
    return gains


def require_movable(model: LinearModel, rate: float, key: str, verb: str) -> None:
    if model.states > _MOST_TESTED:
        return
    values = np.linalg.eigvals(model.a)
    size = np.abs(values).max() + rate
    b = model.b / model.input_sizes
    b = b / (np.abs(b).max() or 1)
    for value in values[values.real >= -rate]:
        pencil = np.hstack([(model.a - value * np.eye(model.states)) / size, b])
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-8:
            mode = 1 + np.count_nonzero(values.real > value.real + 1e-6 * size)
            raise DesignError(
                key,
                f"none {verb} the eigenvalue {plain_number(value)} of mode {mode}, which a rate of "
                f"{rate:g} needs moved; move or add {key}",
            )
