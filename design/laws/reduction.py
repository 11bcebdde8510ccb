"""The slow part of a model on spectral elements, split off by an ordered Schur form.

The Schur form of the model itself would lose the slow eigenvalues in the round-off of the stiff
ones. That of a resolvent has the same vectors, and there the slow ones are the large ones.
"""

from dataclasses import replace

import numpy as np

from ..base.aliases import Array
from ..base.caching import cached_property
from ..base.errors import DesignError
from ..model.galerkin import element_model, elements_of
from ..model.linear import LinearModel
from ..model.system import System
from ..spectral.convergence import MAX_MODEL_SIZE
from .target import MARGIN

_SAMPLES = 2049  # of an eigenfunction; more than a model has nodes
_NEARLY_SLOW = 1.2  # eigenvalues within this multiple of the rate are moved too


class Reduction:
    def __init__(self, system: System, level: int = 0) -> None:
        from scipy.linalg import schur

        rate = system.rate
        # An observer also runs modes that are faster than the rate.
        if (elements := elements_of(replace(system, rate=2 * rate), level)) is None:
            raise DesignError(
                "decay_rate",
                f"a model for this rate is past the limit of {MAX_MODEL_SIZE:,} unknowns",
            )
        self.system = system
        self.elements = elements
        self.model = element_model(system, elements)
        self._centre = -MARGIN * rate
        self._shift = max(system.plant.open_loop_growth, 0) + system.typical_rate
        resolvent = np.linalg.inv(self._shift * np.eye(self.model.states) - self.model.a)
        self._form, self._vectors = schur(resolvent)

        # A complex pair is a 2×2 block with equal diagonal entries.
        squares = np.append(-self._form.diagonal(-1) * self._form.diagonal(1), 0)
        values = self._form.diagonal() + 1j * np.sqrt(np.abs(squares + np.roll(squares, 1)))
        is_resolved = np.abs(values) > 1e-12 * np.abs(values).max()
        self.growths = np.full(len(values), -np.inf)
        self.growths[is_resolved] = self._shift - (1 / values[is_resolved]).real
        edge = max(_NEARLY_SLOW * self._centre, (system.equation.band[0] - rate) / 2)
        self.slow = int((self.growths > edge).sum())

    def reduced(self, count: int) -> tuple[LinearModel, Array]:
        """The slowest `count` eigenvalues or so, and the map from the model's states to them.

        The steady gain of the rest, at the rate aimed for, is the direct term.
        """
        from scipy.linalg import lapack

        edge = np.sort(self.growths)[::-1][count - 1]
        chosen = self.growths >= edge - 1e-7 * (abs(edge) - self._centre)  # equals stay together
        form, vectors, _, _, k, *_ = lapack.dtrsen(
            chosen.astype(np.int32), self._form, self._vectors, job="N"
        )
        onto = vectors[:, :k].T
        if k < len(form):
            coupling, scale, _ = lapack.dtrsyl(form[:k, :k], form[k:, k:], form[:k, k:], isgn=-1)
            onto = onto + coupling / scale @ vectors[:, k:].T
        slow = replace(
            self.model,
            a=self._shift * np.eye(k) - np.linalg.inv(form[:k, :k]),
            b=onto @ self.model.b,
            c=self.model.c @ vectors[:, :k],
            state_units=1.0,
            end=None,
            basis=vectors[:, :k],
        )
        return replace(slow, d=slow.d + self._steady_gain - self._gain_of(slow)), onto

    def _gain_of(self, model: LinearModel) -> Array:
        shifted = self._centre * np.eye(model.states) - model.a
        return model.c @ np.linalg.solve(shifted, model.b) + model.d

    @cached_property
    def _steady_gain(self) -> Array:
        return self._gain_of(self.model)

    def loads(self, onto: Array, x: Array) -> Array:
        """[reduced state, x]: the effect of a unit impulse in the actuated state."""
        elements = self.elements
        loads = elements.values(self.system.actuated, x) / elements.capacity
        return onto @ (loads * self.system.equation.geometry.area(x)[:, None])[:, elements.free].T

    def half_waves(self) -> int:
        """The most that a slow eigenfunction has in the actuated state."""
        if not self.slow:
            return 1
        model, onto = self.reduced(self.slow)
        x = np.linspace(0, self.system.plant.length, _SAMPLES)
        most = 1
        for shape in np.linalg.eig(model.a.T)[1].T @ self.loads(onto, x):
            values = (shape / (shape[np.abs(shape).argmax()] or 1)).real
            signs = np.sign(values[np.abs(values) > 1e-3])
            most = max(most, 1 + int(np.count_nonzero(np.diff(signs))))
        return most
