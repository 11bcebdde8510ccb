"""The one finite form of a plant, of a law, and of the two in series."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.caching import cached_property
from ..spectral.units import balancing_scales

DELAY_NODES = 24  # Chebyshev points along a delay, good for oscillations of ωτ up to about 25
_MOST_SOLVED = 12  # states, up to which a solve for each frequency beats one Schur form
_MOST_CACHED = 2**20  # numbers, in the sampled forms that a model keeps


class Sampled(NamedTuple):
    """x⁺ = `flow`·x + `early`·u₀ + `late`·u₁, where the input goes from u₀ to u₁ in the period."""

    flow: Array
    early: Array
    late: Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """ẋ = a x + b u and y = c x + d u.

    The matrices may have a leading axis, for a batch of systems that do not interact. Inputs and
    readings are in the user's units, so that a law fits every model of its plant. x is not: for a
    plant it is scaled so that ‖z‖² = |x|² + |`end`·u|², with each state in its natural unit.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    input_sizes: Array | float = 1.0  # how hard a unit of each input drives x
    reading_sizes: Array | float = 1.0  # how much each reading shows of a unit of x
    state_units: Array | float = 1.0  # x times these is in the units given
    end: Array | None = None  # what an input adds to ‖z‖ by setting a Dirichlet end
    bandwidth: float = np.inf  # what the model leaves out shows at higher frequencies
    owners: np.ndarray | None = None  # the plant's state that each entry of x belongs to
    capacity: Array | float = 1.0  # for each of those; a term in the equation is divided by it
    basis: Array | None = None  # in a reduced model, from x to the entries that `owners` names
    _sampled: dict[tuple[float, float], Sampled] = field(default_factory=dict, init=False)

    @property
    def states(self) -> int:
        return self.a.shape[-1]

    @property
    def inputs(self) -> int:
        return self.d.shape[-1]

    @property
    def readings(self) -> int:
        return self.d.shape[-2]

    def as_batch(self) -> Self:
        if self.a.ndim == 3:
            return self
        return replace(self, a=self.a[None], b=self.b[None], c=self.c[None], d=self.d[None])

    def dual(self) -> "LinearModel":
        """Its state feedback is an observer of this model."""
        return LinearModel(
            self.a.T, self.c.T, self.b.T, self.d.T, self.reading_sizes, self.input_sizes
        )

    def weighted(self, factors: tuple[float, ...]) -> Array:
        """The matrix of Σ factor·‖z_c‖², for one factor, or one for each of the plant's states."""
        assert self.owners is not None
        each = np.take(factors, self.owners, mode="clip")
        return np.diag(each) if self.basis is None else self.basis.T * each @ self.basis

    def toward(self, other: "LinearModel", share: float) -> Self:
        """The model that lies this share of the way to the other."""
        return replace(
            self,
            a=self.a + share * (other.a - self.a),
            b=self.b + share * (other.b - self.b),
            c=self.c + share * (other.c - self.c),
            d=self.d + share * (other.d - self.d),
        )

    def fed_back(self) -> tuple[Array, Array]:
        """With u = y: the matrix of ẋ, and that of u."""
        inputs = np.linalg.solve(np.eye(self.inputs) - self.d, self.c)
        return self.a + self.b @ inputs, inputs

    def delayed(self, delay: float) -> "LinearModel":
        """With its input so late. The inputs on their way are a polynomial, carried along."""
        n = self.states
        p = self.inputs
        nodes = delay / 2 * (1 - np.cos(np.linspace(0, np.pi, DELAY_NODES + 1)))
        weights = (-1.0) ** np.arange(len(nodes))  # of the barycentric formula
        weights[[0, -1]] /= 2
        slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(len(nodes)))
        slopes -= np.diag(slopes.sum(axis=1))
        batch = self.a.shape[:-2]
        size = n + DELAY_NODES * p
        a = np.zeros((*batch, size, size))
        a[..., :n, :n] = self.a
        a[..., :n, -p:] = self.b
        a[..., n:, n:] = -np.kron(slopes[1:, 1:], np.eye(p))
        b = np.zeros((*batch, size, p))
        b[..., n:, :] = -np.kron(slopes[1:, :1], np.eye(p))
        c = np.zeros((*batch, self.readings, size))
        c[..., :n] = self.c
        c[..., -p:] = self.d
        return LinearModel(a, b, c, np.zeros_like(self.d))

    def sampled(self, period: float, switch: float = 0.0) -> Sampled:
        """Exactly, for an input that is held but for one change, at the time `switch`."""
        if found := self._sampled.get((period, switch)):
            return found
        flow, late = self._held(period - switch)
        early = np.zeros_like(late)
        if switch:
            first_flow, first_input = self._held(switch)
            early = flow @ first_input
            flow = flow @ first_flow
        found = Sampled(flow, early, late)
        if len(self._sampled) * flow.size < _MOST_CACHED:
            self._sampled[period, switch] = found
        return found

    def _held(self, time: float) -> tuple[Array, Array]:
        """The maps of the state and of a constant input, by Van Loan's exponential."""
        from scipy.linalg import expm

        n = self.states
        # Inputs in large units would otherwise set the number of squarings.
        sizes = np.abs(self.b).max(axis=-2, keepdims=True, initial=np.finfo(float).tiny)
        generator = np.zeros((*self.a.shape[:-2], n + self.inputs, n + self.inputs))
        generator[..., :n, :n] = self.a * time
        generator[..., :n, n:] = self.b / sizes
        flow = expm(generator)[..., :n, :]
        return flow[..., :n], flow[..., n:] * sizes * time

    # The rest is for a batch.

    @property
    def _is_small(self) -> bool:
        return self.states <= _MOST_SOLVED or len(self.a) > 1

    @cached_property
    def _schur(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """(a, b, c) with a triangular."""
        from scipy.linalg import schur

        scales = balancing_scales(self.a[0])
        form, vectors = schur(self.a[0] * (scales / scales[:, None]), "complex")
        return form, vectors.conj().T @ (self.b[0] / scales[:, None]), self.c[0] * scales @ vectors

    @property
    def poles(self) -> NDArray[Any]:
        return np.linalg.eigvals(self.a).ravel() if self._is_small else self._schur[0].diagonal()

    def response(self, s: NDArray[Any], which: np.ndarray) -> NDArray[Any]:
        """c (s − a)⁻¹ b + d at each s, for the system of the batch that `which` names."""
        from scipy.linalg import lapack

        if self._is_small:
            shifted = s[:, None, None] * np.eye(self.states) - self.a[which]
            return self.c[which] @ np.linalg.solve(shifted, self.b[which]) + self.d[which]
        form, b, c = self._schur
        shifted = np.asfortranarray(-form)
        found = []
        for point in s:
            np.fill_diagonal(shifted, point - form.diagonal())
            found.append(c @ lapack.ztrtrs(shifted, b)[0])
        return np.reshape(found, (len(s), self.readings, self.inputs)) + self.d
