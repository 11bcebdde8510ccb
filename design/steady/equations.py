"""The steady equations R(z) = 0 on spectral elements of one degree, with their Jacobian.

The Jacobian is the derivative of these discrete equations, so it has every term that D(z) and a
nonlinear end bring.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.algebra import derivative
from ..base.aliases import Array
from ..base.features import formula_features, union
from ..base.formula import Formula
from ..base.parameters import state_variables
from ..base.profile import ORDER, Profile
from ..model.actuators import Actuators
from ..model.galerkin import marks_of
from ..model.plant import Plant, equation_of, terms_of
from ..model.sensors import ModalSensors
from ..model.system import System
from ..spectral.elements import INSIDE, distinct_edges, inner_layer, reference_elements

_FIRST_ELEMENTS = 3  # few, since they are halved where the state needs it
_MOST_CORNERS = 512  # of tables, at which elements end from the start

_derivative = lru_cache(maxsize=256)(derivative)


class Held(NamedTuple):
    """A plant under constant inputs."""

    plant: Plant
    actuators: Actuators
    bias: Array  # empty where all are zero

    def fixed_edges(self) -> Array:
        """Where a coefficient, a term or an input jumps or is steep."""
        equation = equation_of(self.plant)
        length = equation.length
        known = (("l", length), ("t", 0.0))
        terms = (formula_features(f, "x", length, known) for f in terms_of(self.plant).formulas)
        features = equation.features | union(terms)
        shapes = self.actuators.shapes
        marks = marks_of([shapes[j] for j in np.flatnonzero(self.bias)] if shapes else [])
        steep = features.panels[features.scales < length / 64].ravel()
        corners = features.corners[:: len(features.corners) // _MOST_CORNERS + 1]
        edges = np.concatenate([features.jumps, corners, steep, marks, inner_layer(equation)])
        return distinct_edges(edges, length)

    def first_edges(self) -> Array:
        edges = self.fixed_edges()
        pieces = np.ceil(np.diff(edges) / edges[-1] * _FIRST_ELEMENTS).astype(int)
        parts = (
            np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(edges, edges[1:], pieces, strict=False)
        )
        return np.concatenate([*parts, edges[-1:]])


class SteadyEquations:
    """Arrays are [state, element, node]. `index` gives the unknown at each."""

    def __init__(self, held: Held, edges: Array) -> None:
        self.held = held
        self.edges = edges
        self.equation = equation = equation_of(held.plant)
        self._terms = terms_of(held.plant)
        self._names = state_variables(held.plant.states)
        count = len(edges) - 1
        halves = np.diff(edges)[:, None] / 2
        parts = zip(*reference_elements(equation, [ORDER - 1] * count), strict=True)
        nodes, weights, slopes, self._to_series = map(np.array, parts)
        self.x = x = edges[:-1, None] + halves * (1 + (1 - INSIDE) * nodes)
        self._exact_x = edges[:-1, None] + halves * (1 + nodes)
        # Only where something may jump is it taken just inside the element.
        x[:, 1:-1] = self._exact_x[:, 1:-1]
        self.weights = halves * weights * equation.geometry.area(self._exact_x)
        self._slopes = slopes / halves[..., None]
        self._number(count)
        self._diffusion, self._velocity, capacity = (
            np.moveaxis(values_at(x.ravel()), 0, -1).reshape(-1, *x.shape)
            for values_at in (equation.diffusion_at, equation.velocity_at, equation.capacity_at)
        )
        self._reaction = np.array([[q.finite(x) for q in row] for row in equation.reaction])
        self.masses = self._summed(self.weights * capacity)
        for side, c in self._ends():
            self.masses[self.index[c, -side, -side]] *= equation.ends[side][c][1] != 0
        self._load()

    def _number(self, count: int) -> None:
        local = np.arange(count * ORDER).reshape(count, ORDER)
        joined = local - np.arange(count)[:, None]
        joined[-1, -1] *= bool(self.equation.ends)
        states = range(len(self._names))
        numbers = [joined if c in self.equation.mobile else local for c in states]
        counts = [own.max() + 1 for own in numbers]
        self.index = np.array(numbers) + np.cumsum([0, *counts[:-1]])[:, None, None]
        self.states = np.repeat(states, counts)

    def _load(self) -> None:
        plant, actuators, bias = self.held
        states = System(plant, actuators, ModalSensors(0)).input_states
        self._sources = np.zeros(self.index.shape)
        self._end_inputs = np.zeros((2, plant.states))
        for j in np.flatnonzero(bias).tolist():
            if j in actuators.ends:
                self._end_inputs[actuators.ends[j], states[j]] += bias[j]
            elif isinstance(shape := actuators.shapes[j], Profile):
                self._sources[states[j]] += bias[j] * shape(self.x)
            else:
                self._sources[states[j]] += bias[j] * ((shape[0] < self.x) & (self.x < shape[1]))

    def _summed(self, local: Array) -> Array:
        return np.bincount(self.index.ravel(), local.ravel(), len(self.states)).astype(float)

    def _ends(self) -> Iterator[tuple[int, int]]:
        for side in range(self.equation.geometry.is_solid, len(self.equation.ends)):
            yield from ((side, c) for c in self.equation.mobile)

    def _variables(self, x: Any, values: Array) -> dict[str, Any]:
        states = dict(zip(self._names, values, strict=True))
        return {"x": x, "t": 0.0, "l": self.equation.length, **states}

    def _local(self, z: Array) -> tuple[Array, Array, Array, dict[str, Any]]:
        """z, z_x and D at the nodes, and the variables of formulas there."""
        values = z[self.index]
        slopes = np.einsum("eij,cej->cei", self._slopes, values - values[..., :1])
        variables = self._variables(self.x, values)
        diffusion = self._diffusion.copy()
        for c, formula in self._terms.diffusion.items():
            diffusion[c] = formula(**variables)
        return values, slopes, diffusion, variables

    def least_diffusion(self, z: Array) -> float:
        return float(self._local(z)[2].min())

    def _partials(self, formula: Formula, variables: dict[str, Any]) -> Iterator[tuple[int, Array]]:
        """A slope that is not finite, as that of a root at zero, counts as none."""
        for k, name in enumerate(self._names):
            if name in formula.variables:
                slope = _derivative(formula, name)(**variables)
                yield k, np.where(np.isfinite(slope), slope, 0.0)

    def _at_end(self, z: Array, side: int, c: int) -> tuple[float, Array]:
        """The flow in at this end, or a Dirichlet end's misfit; and its slope in each state."""
        equation = self.equation
        g1, g2 = equation.ends[side][c]
        values = z[self.index[:, -side, -side]]
        variables = self._variables(side * equation.length, values)

        def with_slopes(formula: Formula | None, otherwise: float) -> tuple[float, Array]:
            slopes = np.zeros(len(values))
            for k, slope in self._partials(formula, variables) if formula else ():
                slopes[k] = slope
            return float(formula(**variables)) if formula else otherwise, slopes

        given = self._terms.end_values[side]
        value, slopes = with_slopes(given[c] if given else None, 0.0)
        scale = equation.value_scales[side, c]
        misfit = scale * (value + self._end_inputs[side, c]) - g1 * values[c]
        slopes = scale * slopes - g1 * np.eye(len(values))[c]
        if not g2:
            return misfit, slopes
        changing = None if (side, c) in equation.fluxes else self._terms.diffusion.get(c)
        diffusion, changes = with_slopes(changing, equation.end_diffusion[side, c])
        factor = (2 * side - 1) * equation.geometry.area(side * equation.length) / g2
        return factor * diffusion * misfit, factor * (diffusion * slopes + changes * misfit)

    def residual(self, z: Array) -> Array:
        values, slopes, diffusion, variables = self._local(z)
        rest = np.einsum("ckei,kei->cei", self._reaction, values) - self._velocity * slopes
        for c, formula in enumerate(self._terms.sources):
            rest[c] += formula(**variables)
        flux = np.einsum("eqi,ceq->cei", self._slopes, self.weights * diffusion * slopes)
        found = self._summed(self.weights * (rest + self._sources) - flux)
        for side, c in self._ends():
            row = self.index[c, -side, -side]
            inside = found[row] if self.equation.ends[side][c][1] else 0.0
            found[row] = inside + self._at_end(z, side, c)[0]
        return found

    def jacobian(self, z: Array) -> Any:
        """Sparse."""
        from scipy import sparse

        _, slopes, diffusion, variables = self._local(z)
        tests = self._slopes.transpose(0, 2, 1) * self.weights[:, None]
        reaction = self._reaction.copy()
        for c, formula in enumerate(self._terms.sources):
            for k, slope in self._partials(formula, variables):
                reaction[c, k] += slope
        blocks = (reaction * self.weights)[..., None] * np.eye(ORDER)
        for c, own in enumerate(diffusion):
            blocks[c, c] -= tests * own[:, None] @ self._slopes
            blocks[c, c] -= (self.weights * self._velocity[c])[..., None] * self._slopes
        for c, formula in self._terms.diffusion.items():
            for k, slope in self._partials(formula, variables):
                blocks[c, k] -= tests * (slope * slopes[c])[:, None]
        for side, c in self._ends():
            if not self.equation.ends[side][c][1]:
                blocks[c, :, -side, -side] = 0
            blocks[c, :, -side, -side, -side] += self._at_end(z, side, c)[1]
        c, k, e, i, j = blocks.nonzero()
        places = self.index[c, e, i], self.index[k, e, j]
        return sparse.csc_array((blocks[c, k, e, i, j], places), shape=(len(z), len(z)))

    def solver(self, jacobian: Any, shift: float, sizes: Array) -> Callable[[Array], Array]:
        """For shift·M − J, with each state in the unit of its size.

        It gives NaN if that is singular.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        columns = np.where(sizes > 0, sizes, 1.0)[self.states]
        matrix = sparse.csc_array(sparse.diags_array(shift * self.masses) - jacobian)
        matrix.data *= np.repeat(columns, np.diff(matrix.indptr))
        rows = np.bincount(matrix.indices, np.abs(matrix.data), len(columns))
        matrix.data /= rows[matrix.indices]
        try:
            factors = splu(matrix)
        except RuntimeError:
            return lambda right_side: right_side * np.nan
        return lambda right_side: (factors.solve((right_side.T / rows).T).T * columns).T

    def poles(self, z: Array, shift: float) -> NDArray[Any]:
        """The slowest first. `shift` is a rate of their size; with it, fast ones cost no digits."""
        free = np.flatnonzero(self.masses)
        solve = self.solver(self.jacobian(z), shift, self.sizes(z))
        values = np.linalg.eigvals(solve(np.diag(self.masses)[:, free])[free])
        values = values[np.abs(values) > 1e-10 * np.abs(values).max()]
        return np.sort_complex(shift - 1 / values)[::-1]

    def sizes(self, z: Array) -> Array:
        """The largest magnitude in each state."""
        return np.abs(z[self.index]).max(axis=(1, 2))

    def norm(self, z: Array) -> float:
        return float(np.sqrt((self.weights * z[self.index] ** 2).sum()))

    def series(self, z: Array) -> Array:
        """Legendre coefficients."""
        return np.einsum("eij,cej->cei", self._to_series, z[self.index])

    def sampled(self, function: Callable[[Array], Array]) -> Array:
        """The unknowns for a function that gives [state, x]."""
        z = np.empty(len(self.states))
        z[self.index] = function(self.x.ravel()).reshape(self.index.shape)
        return z

    def as_function(self, z: Array) -> Callable[[Array], Array]:
        profiles = [Profile(self.edges, series, 0.0) for series in self.series(z)]
        return lambda x: np.array([profile(x) for profile in profiles])
