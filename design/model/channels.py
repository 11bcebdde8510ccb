"""Added terms as a block of gain 1 around a loop.

If |g_i| ≤ Σ_j W_ij |z_j|, then by Cauchy and Schwarz Σ (g_i/b_i)² ≤ Σ (c_j z_j)², with
b_i² = (Wq)_i/p_i and c_j² = (Wᵀp)_j/q_j, for any positive p and q. So a loop stands all such terms
if its H∞ norm from g/b to c·z is below 1, and p and q are chosen to make that norm least.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from .law import Law
from .linear import LinearModel
from .loop import Loop

_PER_DECADE = 6  # frequencies, besides those of the poles
_MOST_RESONANCES = 12  # the least damped
_RESCALINGS = 25  # each halves the distance to the best scaling, as a rule
_SHARPNESS = 60  # frequencies within about its inverse of the peak count as peaks too
_POWER_STEPS = 8  # for each scaling, from the directions of the last
_STIRRING = 0.02  # added to those, so that another direction can take over
_FLOOR = 1e-8  # of p and q, for a state that the worst case leaves alone


class Scaling(NamedTuple):
    bounds: Array  # W
    p: Array
    q: Array

    @classmethod
    def natural(cls, bounds: Array, units: Array) -> "Scaling":
        return cls(bounds, 1 / units, units)

    @property
    def into(self) -> Array:
        """b."""
        return np.sqrt(self.bounds @ self.q / self.p)

    @property
    def out(self) -> Array:
        """c."""
        return np.sqrt(self.p @ self.bounds / self.q)

    def weights_in(self, model: LinearModel) -> tuple[Array, Array]:
        """b and c for each of its states."""
        into = self.into[model.owners] / (model.state_units * model.capacity)
        return into, self.out[model.owners] * model.state_units

    def times(self, factor: float) -> "Scaling":
        return self._replace(bounds=factor * self.bounds)


def responses(model: LinearModel) -> NDArray[Any]:
    """[frequency, output, input], where its peak is likely to lie. This proves nothing."""
    batch = model.as_batch()
    poles = batch.poles
    sizes = np.abs(poles[poles != 0])
    decades = np.log10(100 * sizes.max() / sizes.min())
    grid = np.geomspace(sizes.min() / 10, 10 * sizes.max(), int(_PER_DECADE * decades))
    turning = poles[poles.imag > np.abs(poles.real) / 2]
    resonances = turning.imag[np.argsort(np.abs(turning.real) / turning.imag)[:_MOST_RESONANCES]]
    omega = np.concatenate([[1e-6 * sizes.min()], grid, resonances])
    return batch.response(1j * omega, np.zeros(len(omega), dtype=int))


def _top_directions(
    sampled: NDArray[Any], inputs: NDArray[Any]
) -> tuple[Array, NDArray[Any], NDArray[Any]]:
    """About the largest singular value at each frequency, with its output and its input.

    They come by power iteration, from these `inputs`.
    """
    tiny = np.finfo(float).tiny
    adjoint = sampled.conj().swapaxes(1, 2)
    for _ in range(_POWER_STEPS):
        outputs = sampled @ inputs[:, :, None]
        outputs /= np.linalg.norm(outputs, axis=1, keepdims=True) + tiny
        inputs = (adjoint @ outputs)[:, :, 0]
        gains = np.linalg.norm(inputs, axis=1) + tiny
        inputs /= gains[:, None]
    return gains, outputs[:, :, 0], inputs


def peak_gain(sampled: NDArray[Any]) -> float:
    if not np.isfinite(sampled).all():
        return np.inf
    return float(np.linalg.norm(sampled, 2, axis=(1, 2)).max()) if sampled.size else 0.0


def _best_scaling(
    sampled: NDArray[Any], shown: np.ndarray, driven: np.ndarray, start: Scaling
) -> Scaling:
    """The rows of the `responses` are of the states `shown`; columns, `driven`.

    At the best scaling, q is the size of each state in the worst case, and p that of its adjoint.
    """
    m = len(start.p)
    scaling = best = start
    least = np.inf
    inputs = any_inputs = np.cos(np.arange(len(driven))) * np.ones((len(sampled), 1))
    for turn in range(_RESCALINGS if np.count_nonzero(start.bounds) > 1 else 0):
        into, out = scaling.into, scaling.out
        gains, outputs, inputs = _top_directions(
            out[shown, None] * sampled * into[driven], inputs + _STIRRING * any_inputs
        )
        if gains.max() < least:
            best = scaling
            least = float(gains.max())
        shares = (gains / gains.max()) ** _SHARPNESS
        q = np.sqrt(np.bincount(shown, shares @ np.abs(outputs) ** 2, m)) / np.where(out, out, 1)
        p = np.sqrt(np.bincount(driven, shares @ np.abs(inputs) ** 2, m)) / np.where(into, into, 1)
        step = 0.6 / (1 + turn / 8)  # shorter as it goes, since peaks take turns to be the highest
        p = _toward(scaling.p / start.p, p / start.p, step) * start.p
        q = _toward(scaling.q / start.q, q / start.q, step) * start.q
        scaling = Scaling(start.bounds, p, q)
    return best


def _toward(old: Array, new: Array, step: float) -> Array:
    ratios = new / old
    moved = old * np.maximum(ratios / (ratios.max() or 1), _FLOOR) ** step
    return np.maximum(moved / moved.max(), _FLOOR)


def exposed_peak(
    model: LinearModel, law: Law, rate: float, scaling: Scaling, rescales: bool = False
) -> tuple[Scaling, float]:
    """About the loop's norm on Re s = −`rate`, with the scaling for which that is.

    It is infinite where the loop is slower than the rate.
    """
    assert model.owners is not None
    matrix = Loop.of(model, law).matrix[0]
    shifted = matrix + rate * np.eye(len(matrix))
    if not np.isfinite(shifted).all() or np.linalg.eigvals(shifted).real.max() >= 0:
        return scaling, np.inf
    if not scaling.bounds.any():
        return scaling, 0.0
    is_driven = scaling.into[model.owners] > 0
    is_shown = scaling.out[model.owners] > 0
    picks = np.eye(model.states, len(matrix))
    b = (picks.T / (model.state_units * model.capacity))[:, is_driven]
    c = (picks.T * model.state_units).T[is_shown]
    sampled = responses(LinearModel(shifted, b, c, np.zeros((len(c), b.shape[1]))))
    shown, driven = model.owners[is_shown], model.owners[is_driven]
    if rescales:
        scaling = _best_scaling(sampled, shown, driven, scaling)
    return scaling, peak_gain(scaling.out[shown, None] * sampled * scaling.into[driven])
