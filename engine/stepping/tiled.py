"""The linear maps of a law whose actuators tile the domain, as transforms that the kernels call."""

import ctypes
from collections.abc import Callable

import numpy as np

from ..design.base import Array
from ..design.model import Law, TiledMixing
from ..kernels.feedback import IMPLICIT, MEASURE, MIX, RESPOND, SATURATE, UNSOLVED, Loop
from ..run.errors import RunError

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_TOLERANCE = 1e-14  # of the iteration, so that it agrees with dense matrices to round-off
_MAX_TURNS = 5000  # far more than a loop that converges takes

Response = Callable[[Array], Array]  # Z(y), from u


class TiledMaps:
    """Stands in for the dense matrices of `Gains`.

    A unit of v = 𝓑u in mode n adds about `diagonal[n]` to its Z(y). Where that is not exact,
    `response` gives the true Z(y) of the inputs, and the two are iterated to round-off.
    """

    def __init__(self, law: Law, loop: Loop) -> None:
        assert isinstance(law.mixing, TiledMixing)
        self._mixing = law.mixing
        self._gains = law.gains
        self._loop = loop
        self.measure: Callable[[], None] = lambda: None
        self.failure: BaseException | None = None
        self._callback = _CALLBACK(self._call)
        self.address = int(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)

    def fit(self, diagonal: Array, response: Response | None) -> None:
        """To a length of step."""
        self._diagonal = diagonal
        self._response = response
        self._stiffness = 1 - np.einsum("nc,nc->n", self._gains, diagonal)
        self._known: tuple[Array, Array] | None = None  # the last inputs, and their Z(y)

    def _call(self, task: int) -> None:
        loop = self._loop
        try:
            with np.errstate(all="ignore"):
                if task == MEASURE:
                    self.measure()
                elif task == MIX:
                    loop.mapped[:] = self._mixing.inputs(loop.sums)
                elif task == IMPLICIT:
                    loop.mapped[:] = self._implicit(loop.sums)
                elif task == RESPOND:
                    loop.moved[:] = self._moved(loop.inputs).ravel()
                elif task == SATURATE:
                    loop.inputs[:] = self._saturated(loop.sums, loop.inputs)
        except BaseException as error:  # it cannot pass through the kernel
            self.failure = error

    def _moved(self, inputs: Array) -> Array:
        if self._known is None or not np.array_equal(self._known[0], inputs):
            exact = self._response
            moved = exact(inputs) if exact else self._diagonal * self._mixing.modal(inputs)[:, None]
            self._known = inputs.copy(), moved
        return self._known[1]

    def _command(self, sums: Array, moved: Array) -> Array:
        return sums + np.einsum("nc,nc->n", self._gains, moved)

    def _implicit(self, sums: Array) -> Array:
        v = sums / self._stiffness
        inputs = self._mixing.inputs(v)
        before = (size := np.abs(v).max())
        if self._response is None:
            self._known = inputs, self._diagonal * v[:, None]
            return inputs
        for _ in range(_MAX_TURNS):
            moved = self._response(inputs)
            change = (self._command(sums, moved) - v) / self._stiffness
            v = v + change
            last = np.abs(change).max()
            inputs = self._mixing.inputs(v)
            # The next change would be smaller again by last/before.
            if not last / size * last / before > _TOLERANCE:
                self._known = inputs, moved + self._diagonal * change[:, None]
                return inputs
            if last > 4 * size:
                break
            before = last
        raise RunError("dt", "the feedback could not be solved for within a step; shorten dt")

    def _saturated(self, sums: Array, inputs: Array) -> Array:
        """Projected relaxation, which converges at any gain since the matrix is symmetric."""
        limits = self._loop.channel.limits
        low = self._stiffness.min()
        high = self._stiffness.max()
        inputs = np.clip(inputs, *limits)
        added = self._loop.signals.added  # whose response the sums hold
        for _ in range(_MAX_TURNS if low > 0 else 0):
            command = self._mixing.inputs(self._command(sums, self._moved(inputs - added))) + added
            following = np.clip(inputs + 2 / (low + high) * (command - inputs), *limits)
            if not np.abs(following - inputs).max() > 10 * _TOLERANCE * np.abs(command).max():
                return inputs
            inputs = following
        self._loop.channel.flags[UNSOLVED] = 1
        return inputs
