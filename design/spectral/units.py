"""Units for the states, found from the couplings in Q.

Osborne's balancing, which makes each state feed the others as strongly as it is fed, is the usual
answer. It has none for a coupling that runs one way, as those of a cascade may: it shrinks that to
nothing, and takes a weak one for no coupling at all. So the states are first scaled by how large
the actuated state makes them, and each coupling is given a weak partner that runs the other way.
The result is the same whatever units Q came in.
"""

import numpy as np

from ..base.aliases import Array

_FAR_APART = 100  # two coupled states whose units are off by less than this are left as given
_PARTNER = 0.01  # so a one-way coupling ends at a tenth of its state's own rate, as in most models
_NEGLIGIBLE = 0.05  # couplings this weak beside the diagonal hardly move the bound from Sym(Q)
_MOST_SWEEPS = 200  # a sweep at least halves the exponent of an imbalance between two states
_LARGEST_UNIT = 1e100  # so that ratios of units, and their products with Q, stay in range


def balancing_scales(matrix: Array) -> Array:
    """LAPACK's powers of two s, for which the entries m_ij·s_j/s_i are balanced."""
    from scipy.linalg import lapack

    return lapack.dgebal(matrix, scale=1, permute=0)[3] if len(matrix) > 1 else np.ones(len(matrix))


def _osborne(couplings: Array, floor: float, accuracy: float) -> Array:
    """Scales with which row and column sums agree, once `floor` is added to both."""
    scales = np.ones(len(couplings))
    for _ in range(_MOST_SWEEPS):
        before = scales.copy()
        for i in range(len(scales)):
            fed = couplings[i] @ scales / scales[i]
            feeds = couplings[:, i] @ (scales[i] / scales)
            if fed + floor > 0 and feeds + floor > 0:
                scale = scales[i] * np.sqrt((fed + floor) / (feeds + floor))
                scales[i] = min(max(scale, 1 / _LARGEST_UNIT), _LARGEST_UNIT)
        if np.abs(scales / before - 1).max() < accuracy:
            break
    return scales


def weakly_coupled_units(reaction: Array, crossing_rate: float) -> Array:
    """Those in which the couplings are about as small as they can be."""
    couplings = np.abs(reaction - np.diag(reaction.diagonal()))
    floor = _NEGLIGIBLE * (np.abs(reaction.diagonal()).max() + crossing_rate)
    return _osborne(couplings, floor, accuracy=1e-2)


def _log_responses(log_gains: Array, actuated: int) -> Array:
    """The logarithm of each state's size along the strongest path from the actuated one.

    `log_gains[j, i]` is that from state i to state j. A state that no path reaches is sized by
    what it drives, and one that is coupled to nothing starts a group of its own.
    """
    sizes = np.full(len(log_gains), -np.inf)
    sizes[actuated] = 0.0
    while (is_new := np.isneginf(sizes)).any():
        for _ in range(is_new.sum()):
            sizes = np.where(is_new, (log_gains + sizes).max(axis=1), sizes)
        is_known = np.isfinite(sizes)
        drives = (log_gains[is_known] - sizes[is_known, None]).max(axis=0)
        is_driver = ~is_known & np.isfinite(drives)
        if is_driver.any():
            sizes[is_driver] = -drives[is_driver]
        elif not is_known.all():
            sizes[np.argmin(is_known)] = 0.0
    return sizes


def _log_units(sizes: Array, least_rate: float, actuated: int) -> tuple[Array, np.ndarray]:
    """Their logarithms, and which couplings carry the strongest paths."""
    couplings = sizes - np.diag(sizes.diagonal())
    own_rates = sizes.diagonal() + np.abs(np.linalg.eigvals(couplings)).max() + least_rate
    own_rates[own_rates == 0] = own_rates.max() or 1.0
    with np.errstate(divide="ignore"):
        log_gains = np.log(couplings) - np.log(own_rates)[:, None]
    responses = _log_responses(log_gains, actuated)
    gains = np.exp(log_gains + responses - responses[:, None])  # 1 along those paths
    couplings = gains * own_rates[:, None]
    scales = _osborne(couplings + _PARTNER * couplings.T, floor=0.0, accuracy=1e-3)
    return responses + np.log(scales / scales[actuated]), gains > 0.9


def natural_units(sizes: Array, crossing_rate: float, actuated: int, rate: float) -> Array:
    """For |Q| = `sizes`. All ones where those given suit the plant, or a loop of this `rate`."""
    own, is_strongest = _log_units(sizes, crossing_rate, actuated)
    steps = (own[:, None] - own)[is_strongest]
    limit = np.log(_FAR_APART)
    if np.abs(steps).max(initial=0) <= limit:
        return np.ones(len(sizes))
    # A chain of integrators on a long domain has no rate of its own to compare its couplings with.
    in_loop, _ = _log_units(sizes, crossing_rate + rate, actuated)
    both = np.array([steps, (in_loop[:, None] - in_loop)[is_strongest]])
    if (both.min(axis=0) <= limit).all() and (both.max(axis=0) >= -limit).all():
        return np.ones(len(sizes))
    return np.exp(np.clip(own, -np.log(_LARGEST_UNIT), np.log(_LARGEST_UNIT)))
