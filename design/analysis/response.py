"""A linear loop, broken at its inputs: its responses in frequency, and over one sample period."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..model.law import Law

_SMALL = 12  # states, up to which each frequency gets a solve of its own
_BLOCK = 2**20


class Transfer:
    """c (s − a)⁻¹ b + d, for each of a batch of systems."""

    def __init__(self, a: Array, b: Array, c: Array, d: Array) -> None:
        self.a, self.b, self.c, self.d = a, b, c, d
        self._held: dict[float, tuple[Array, Array]] = {}

    @cached_property
    def _schur(self) -> tuple[NDArray[Any], ...]:
        from scipy.linalg import matrix_balance, schur

        balanced, (scales, _) = matrix_balance(self.a[0], permute=False, separate=True)
        form, vectors = schur(balanced, "complex")
        return form, vectors.conj().T @ (self.b[0] / scales[:, None]), self.c[0] * scales @ vectors

    def __call__(self, s: NDArray[Any], which: np.ndarray) -> NDArray[Any]:
        from scipy.linalg import lapack

        if (n := self.a.shape[1]) <= _SMALL or len(self.a) > 1:
            shifted = s[:, None, None] * np.eye(n) - self.a[which]
            return self.c[which] @ np.linalg.solve(shifted, self.b[which]) + self.d[which]
        (form, b, c), found = self._schur, []
        shifted = np.asfortranarray(-form)
        for point in s:
            np.fill_diagonal(shifted, point - form.diagonal())
            found.append(c @ lapack.ztrtrs(shifted, b)[0])
        return np.reshape(found, (len(s), *self.d.shape[1:])) + self.d

    def held(self, period: float) -> tuple[Array, Array]:
        """The maps of the state and of a held input, over one period."""
        from scipy.linalg import expm

        if period in self._held:
            return self._held[period]
        batch, n, p = self.b.shape
        scale = np.abs(self.b).max(axis=1, keepdims=True, initial=1e-300) * period
        generator = np.zeros((batch, n + p, n + p))
        generator[:, :n] = np.concatenate([self.a, self.b / scale], axis=2) * period
        flow = expm(generator)[:, :n]
        maps = flow[..., :n], flow[..., n:] * scale
        if len(self._held) * flow.size < _BLOCK:  # the unfed loop tries the same periods
            self._held[period] = maps
        return maps


class BrokenLoop:
    """The plant, and the law from (y, the input applied) to its command; or a batch of such.

    Frequencies up to `reach` are resolved.
    """

    def __init__(self, plant: Transfer, law: Transfer, reach: float = np.inf) -> None:
        self.plant, self.law, self.reach = plant, law, reach
        self.batch, self.readings, self.inputs = plant.d.shape

    @classmethod
    def of(cls, plant: Sequence[Any], law: Law, reach: float = np.inf) -> "BrokenLoop":
        own = (
            law.drift,
            np.hstack([law.B, law.model_input]),
            law.C,
            np.pad(law.D, ((0, 0), (0, law.inputs))),
        )
        return cls(
            Transfer(*(m[None] for m in plant[:4])), Transfer(*(m[None] for m in own)), reach
        )

    @classmethod
    def by_mode(cls, blocks: Array, actuated: int, gains: Array) -> "BrokenLoop":
        """A decoupled loop, with v = 𝓑u for its inputs."""
        n, m = gains.shape
        identity = np.tile(np.eye(m), (n, 1, 1))
        return cls(
            Transfer(blocks, identity[..., [actuated]], identity, np.zeros((n, m, 1))),
            Transfer(
                np.zeros((n, 0, 0)),
                np.zeros((n, 0, m + 1)),
                np.zeros((n, 1, 0)),
                np.pad(gains, ((0, 0), (0, 1)))[:, None],
            ),
        )

    def unfed(self) -> "BrokenLoop | None":
        """With the law's own model fed the command; None if that is no different."""
        law, q = self.law, self.readings
        if not law.b[..., q:].any():
            return None
        into = law.b[..., q:]
        other = Transfer(
            law.a + into @ law.c, np.concatenate([law.b[..., :q], 0 * into], 2), law.c, law.d
        )
        return BrokenLoop(self.plant, other, self.reach)

    def _both(self, omega: Array, which: np.ndarray) -> tuple[NDArray[Any], NDArray[Any]]:
        plant, law = self.plant(1j * omega, which), self.law(1j * omega, which)
        return plant, law[..., : self.readings] @ plant + law[..., self.readings :]

    def _in_blocks(
        self, find: Callable[..., NDArray[Any]], omega: Array, which: Any
    ) -> NDArray[Any]:
        points, owners = (np.ravel(part) for part in np.broadcast_arrays(omega, which))
        size = max(_BLOCK // (self.readings + self.inputs + _SMALL) ** 2, 1)
        found = [
            find(*self._both(points[i : i + size], owners[i : i + size]))
            for i in range(0, len(points) or 1, size)
        ]
        return np.concatenate(found).reshape(*np.broadcast(omega, which).shape, *found[0].shape[1:])

    def loci(self, omega: Array, which: Any) -> NDArray[Any]:
        """The eigenvalues of 𝓛(iω). The feedback is positive, so 1 is the critical point."""
        return self._in_blocks(
            lambda _, loop: np.linalg.eigvals(loop) if self.inputs > 1 else loop[:, 0], omega, which
        )

    def closed(self, omega: Array, which: Any) -> NDArray[Any]:
        """From an addition to the inputs to the readings."""
        return self._in_blocks(
            lambda plant, loop: plant @ np.linalg.inv(np.eye(self.inputs) - loop), omega, which
        )

    @cached_property
    def open_poles(self) -> NDArray[Any]:
        own = (
            self.plant._schur[0].diagonal()
            if self.plant.a.shape[1] > _SMALL and self.batch == 1
            else np.linalg.eigvals(self.plant.a)
        )
        return np.append(own, np.linalg.eigvals(self.law.a))

    def sampled_growth(self, period: float) -> float:
        """The logarithm of the spectral radius of one period. A sample sees the last input."""
        (plant, law), q = (self.plant, self.law), self.readings
        n, k, p = plant.a.shape[1], law.a.shape[1], self.inputs
        with np.errstate(all="ignore"):
            (flow, into), (own, fed) = plant.held(period), law.held(period)
            y = np.concatenate([plant.c, np.zeros((self.batch, q, k)), plant.d], axis=2)
            u = law.d[..., :q] @ y
            u[..., n : n + k] += law.c
            step = np.concatenate([into @ u, fed[..., :q] @ y + fed[..., q:] @ u, u], axis=1)
            step[:, :n, :n] += flow
            step[:, n : n + k, n : n + k] += own
            step = step if plant.d.any() else step[:, :-p, :-p]
            if not np.isfinite(step).all():
                return 700.0
            return float(np.log(np.abs(np.linalg.eigvals(step)).max() + 1e-300))
