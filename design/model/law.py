"""The one form that every controller takes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.caching import cached_property
from ..base.errors import InputError
from .mixing import TiledMixing

_MAX_ENTRIES = 2**30  # of a dense D, which is then 8 GiB
_GONE = 1e-12  # after one period; less is round-off
LAW_ARRAYS = ("A", "B", "C", "model_input", "mixing", "gains", "offsets")


class Timing(NamedTuple):
    sample_period: float = 0.0
    delay: float = 0.0

    @property
    def split(self) -> tuple[int, float]:
        """The whole periods in the delay, and the time into a period at which the input changes."""
        if not self.sample_period:
            return 0, 0.0
        whole_periods = int(self.delay / self.sample_period + 1e-12)  # round-off must not lose one
        return whole_periods, max(self.delay - whole_periods * self.sample_period, 0.0)

    @property
    def pending(self) -> int:
        """How many past commands a sampled loop holds: the one in force, and those on their way."""
        return self.split[0] + 1 if self.sample_period else 0


CONTINUOUS = Timing()


@dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """ξ̇ = A ξ + B y and u = C ξ + D y, for the readings y. With a period, ξ⁺ stands for ξ̇.

    D is kept in factors: row j of `gains` weighs the entries of y from `offsets[j]` on, and
    `mixing` combines these sums into inputs. So a decoupled law, with 𝓑⁻¹ as its `mixing`, holds
    N² numbers and not mN², and only mN where `mixing` is a transform.

    `model_input` is the F that adds F(v − u) to ξ̇, where the input v that is applied is not the
    one asked for. In an observer, it is the way the input enters the model of the plant.
    """

    A: Array
    B: Array
    C: Array
    model_input: Array
    mixing: Array | TiledMixing
    gains: Array
    offsets: np.ndarray
    is_decoupled: bool = False  # whether D = 𝓑⁻¹ blkdiag(`gains`), with one row for each mode
    timing: Timing = CONTINUOUS  # of a discrete law: its period, and the delay that it expects
    hides_input: bool = False  # whether v leaves out what a run adds to the input

    def __post_init__(self) -> None:
        for name in LAW_ARRAYS:
            if isinstance(array := getattr(self, name), np.ndarray):
                array.flags.writeable = False  # a certificate is for these numbers

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({key: value for key, value in state.items() if key != "D"})
        self.__post_init__()  # arrays come out of a pickle writeable

    @classmethod
    def static(
        cls, mixing: Array | TiledMixing, gains: Array, *, is_decoupled: bool = False
    ) -> "Law":
        """A law without states. Each row of `gains` weighs all of Z, or else its own mode."""
        inputs = len(mixing)
        measured = gains.size if is_decoupled else gains.shape[1]
        return cls(
            A=np.zeros((0, 0)), B=np.zeros((0, measured)), C=np.zeros((inputs, 0)),
            model_input=np.zeros((0, inputs)), mixing=mixing, gains=gains,
            offsets=is_decoupled * gains.shape[1] * np.arange(len(gains)),
            is_decoupled=is_decoupled,
        )  # fmt: skip

    @classmethod
    def of(cls, a: Array, b: Array, c: Array, d: Array, model_input: Array | None = None) -> "Law":
        into = np.zeros(c.T.shape) if model_input is None else model_input
        return replace(cls.static(np.eye(len(d)), d), A=a, B=b, C=c, model_input=into)

    @property
    def inputs(self) -> int:
        return len(self.mixing)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def measured(self) -> int:
        return self.B.shape[1]

    @property
    def period(self) -> float:
        return self.timing.sample_period

    @property
    def drift(self) -> Array:
        """A − FC: the dynamics of ξ without its own input."""
        return self.A - self.model_input @ self.C

    @property
    def reading(self) -> Array:
        """B − FD, which goes with that."""
        return self.B - self.model_input @ self.D if self.model_input.any() else self.B

    @property
    def poles(self) -> np.ndarray:
        """Its own, as rates."""
        return as_rates(np.linalg.eigvals(self.A), self.period)

    @property
    def dense_mixing(self) -> Array:
        return self.mixing.dense() if isinstance(self.mixing, TiledMixing) else self.mixing

    @cached_property
    def D(self) -> Array:
        if self.inputs * self.measured > _MAX_ENTRIES:
            raise InputError(
                "modes",
                f"D would have {self.inputs * self.measured:.1e} entries; for so many modes use "
                "`mode_gains`, with which D = 𝓑⁻¹ blkdiag(K̄_n)",
            )
        mixing = self.dense_mixing
        if self.is_decoupled:
            matrix = (mixing[:, :, None] * self.gains).reshape(self.inputs, self.measured)
        else:
            matrix = np.zeros((self.inputs, self.measured))
            for column, row, offset in zip(mixing.T, self.gains, self.offsets, strict=True):
                matrix[:, offset : offset + len(row)] += np.outer(column, row)
        matrix.flags.writeable = False
        return matrix

    def sums(self, z: Array) -> Array:
        """What `mixing` combines, for each column of `z`."""
        return np.einsum(
            "jc,jck->jk", self.gains, z[self.offsets[:, None] + np.arange(self.gains.shape[1])]
        )

    @cached_property
    def largest_gain(self) -> float:
        if isinstance(self.mixing, TiledMixing):
            columns = self.mixing.centres.heights() / np.abs(self.mixing.scales)
        else:
            columns = np.abs(self.mixing).max(axis=0, initial=0)
        products = columns * np.abs(self.gains).max(1, initial=0)
        return float(max(np.abs(part).max(initial=0) for part in (products, self.B, self.C)))

    @property
    def is_finite(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.A).all() and self.largest_gain < 1e150)


def as_rates(eigenvalues: np.ndarray, period: float) -> np.ndarray:
    """The s with e^(s·period) = each eigenvalue, for those that outlast a period."""
    if not period:
        return eigenvalues
    lasting = eigenvalues[np.abs(eigenvalues) > _GONE]
    return np.log(lasting.astype(complex) if len(lasting) else np.array([_GONE + 0j])) / period
