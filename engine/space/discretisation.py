"""A problem on one mesh. Every formula meets the mesh here, and the solvers see only arrays.

A function that the mesh resolves is sampled. Any other is integrated: a link takes the harmonic
mean of the diffusion, and a node its part of the data, the reaction and the sources. That keeps
mass and steady flux right through a layer of any thickness.

Capacity and geometry only weigh the rows. A node has the volume that lies nearer to it than to any
other, and a link has the area in its middle. So the centre of a sphere is no special case.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..design.base import SMOOTH, Array, Curve, Features
from ..design.model import BoundaryInput, Shapes
from ..kernels.grid import Entries
from ..run.problem import Problem
from ..run.settings import Plan
from .edges import spline_loads
from .ends import GridEnds
from .layers import Layers, layers_on
from .loads import Triplets, as_sparse, input_loads, shifted_loads, single_load, summed
from .mesh import Mesh, row_lengths
from .quadrature import CellRule
from .sources import Sources, factors_in_x, sources_on
from .tables import are_point_values, as_table

_WEAK_STRIP = 0.25  # |Q|·h²/4d, below which the series for a narrow reaction converges quickly
_STRIP_TERMS = 12  # of a series that falls quickly for any strip that gets no warning


class Start(NamedTuple):
    values: Array  # [state, node]
    norms: Array  # of the data itself


class Discretisation:
    """Where the plant is uniform, one row of a coefficient stands for all.

    Attributes:
        diffusion: [cell, state].
        reaction: [node, state, state], over the capacity.
        mass_ratio: [node]: its share of the line over the trapezoid rule's; None where that is 1.
        strips: [node]: |Q|·h²/4d for the part of Q that is narrower than a cell.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem = problem
        self.plan = plan
        self.mesh = Mesh(problem.domain, plan.cells)

    @cached_property
    def _layered(self) -> list[int]:
        """The states whose diffusion is integrated."""
        rough = (
            self._is_rough(entry.features) for entry in self.problem.physics.equation.diffusion
        )
        return [c for c, is_rough in enumerate(rough) if is_rough]

    @cached_property
    def _layers(self) -> Layers:
        return layers_on(self._plain_rule, self.problem.physics.equation)

    @cached_property
    def diffusion(self) -> Array:
        physics = self.problem.physics
        mesh = self.mesh
        if not physics.equation.varies:
            return physics.equation.end_diffusion[:1]
        values = physics.equation.diffusion_at(mesh.nodes[:-1] + mesh.spacing / 2)
        if self._layered:
            values[:, self._layered] = 1 / self._layers.resistance[self._layered].T
        return values

    @cached_property
    def reaction(self) -> Array:
        physics = self.problem.physics
        if not physics.equation.varies:
            return physics.equation.Q[None]
        return (
            self._reaction[0] / self.capacity[..., None]
            if physics.equation.capacity
            else self._reaction[0]
        )

    @cached_property
    def capacity(self) -> Array:
        """[node, state]. It is always integrated, so that the heat in the mesh is the true heat."""
        equation = self.problem.physics.equation
        if all(entry.is_constant for entry in equation.capacity):
            return equation.capacity_at(np.zeros(1))
        return self._averaged(np.moveaxis(equation.capacity_at(self._rule.x), -1, 0)).T

    @cached_property
    def diffusivity(self) -> Array:
        """[cell, state]: about D/C."""
        return self.diffusion / self.capacity[: max(len(self.capacity) - 1, 1)]

    @cached_property
    def volumes(self) -> Array:
        """[node]: the mean of rᵏ over its part of the line."""
        geometry = self.problem.physics.equation.geometry
        if not geometry.power:
            return np.ones(1)
        nodes = self.mesh.nodes
        bounds = np.concatenate([nodes[:1], nodes[:-1] + self.mesh.spacing / 2, nodes[-1:]])
        return geometry.mean_area(bounds[:-1], bounds[1:])

    @cached_property
    def masses(self) -> Array:
        """[node, state]: what each row of the equation is divided by."""
        return self.capacity * self.volumes[:, None]

    @cached_property
    def link_scales(self) -> tuple[Array, Array]:
        """[cell, state]: the conductance of D = 1, as the right node feels it, and the left."""
        mesh = self.mesh
        if len(self.masses) == 1:
            return (scale := 1 / (self.masses * mesh.spacing**2)), scale
        areas = self.problem.physics.equation.geometry.area(mesh.nodes[:-1] + mesh.spacing / 2)
        scale = areas[:, None] / mesh.spacing**2
        return scale / self.masses[1:], scale / self.masses[:-1]

    @property
    def strips(self) -> Array:
        return self._reaction[1] if self.problem.physics.equation.varies else np.zeros(1)

    @property
    def mass_ratio(self) -> Array | None:
        return self._layers.mass_ratio if self._layered else None

    @property
    def has_spline_loads(self) -> bool:
        """The edges of a tiling lie on nodes, and need none."""
        return self.plan.extrapolates and not (
            self.problem.tiles or isinstance(self.problem.system.actuators, BoundaryInput)
        )

    @cached_property
    def ends(self) -> GridEnds:
        return GridEnds.of(self.problem, self.plan, self.masses[[0, -1]])

    @cached_property
    def loads(self) -> Entries:
        """A column for each input. At a held end, it is the z that a unit input sets."""
        mesh = self.mesh
        system = self.problem.system
        if isinstance(system.actuators, Shapes):
            if not len(system.actuators):
                return summed(mesh, [], 0)
            parts = self.shape_loads(mesh, system.actuators)
            if self.has_spline_loads:
                parts.append(spline_loads(mesh, system.actuators))
            if self.problem.physics.equation.capacity or self.problem.end_inputs:
                parts = [self._as_rows(*part) for part in parts]
            for j, side, state in self.problem.end_inputs:
                parts.append(single_load(side * mesh.cells, self.ends.loads[side, state], j))
            return summed(
                mesh.unfixed if self.problem.end_inputs else mesh, parts, len(system.actuators)
            )
        node = mesh.cells
        load = self.ends.loads[1, system.actuated]
        if self.ends.fixed[1]:
            node = mesh.cells - 1
            load = load * self.conductances[1][-1, system.actuated]
        return Entries(*single_load(node, load), 1)

    def _as_rows(self, nodes: np.ndarray, inputs: np.ndarray, loads: Array) -> Triplets:
        """Over the capacity, and without what falls on a held end."""
        states = self.problem.system.input_states[inputs]
        held = self.ends.held
        is_held = ((nodes == 0) & held[0, states]) | ((nodes == self.mesh.cells) & held[1, states])
        capacity = self.capacity[np.clip(nodes, 0, len(self.capacity) - 1), states]
        return nodes, inputs, np.where(is_held, 0.0, loads / capacity)

    @cached_property
    def load_matrix(self) -> Any:
        return as_sparse(self.mesh, self.loads)

    def shape_loads(self, mesh: Mesh, shapes: Shapes) -> list[Triplets]:
        parts = input_loads(mesh, shapes, 0.0)
        if self.mass_ratio is not None:
            parts.append(shifted_loads(self._rule, mesh, shapes))
        return parts

    @cached_property
    def _drift(self) -> Array:
        """[cell, state]: its Péclet number, ∫ v/d."""
        physics = self.problem.physics
        mesh = self.mesh

        def ratio(x: Array, diffusion: Array) -> Array:
            return (
                mesh.spacing
                * physics.equation.velocity_at(x)
                / np.where(diffusion > 0, diffusion, 1)
            )

        if not (
            self._layered or any(self._is_rough(v.features) for v in physics.equation.velocity)
        ):
            return ratio(mesh.nodes[: len(self.diffusion)] + mesh.spacing / 2, self.diffusion)
        x = self._rule.x.ravel()
        return self._rule.means(
            ratio(x, physics.equation.diffusion_at(x)).T.reshape(-1, *self._rule.x.shape)
        ).T

    @property
    def peclet(self) -> float:
        return float(np.abs(self._drift).max()) if self.problem.physics.equation.flows else 0.0

    @cached_property
    def conductances(self) -> tuple[Array, Array]:
        """[cell, state]: d/h², as the node on the right feels it, and the node on the left.

        With a flow they are fitted to the steady solution in the cell (Scharfetter and Gummel).
        """
        equation = self.problem.physics.equation
        right = left = self.diffusion / self.mesh.spacing**2
        if equation.capacity or equation.geometry.power:
            right, left = (self.diffusion * scale for scale in self.link_scales)
            left = right if len(self.masses) == 1 else left
        if not equation.flows:
            return right, left
        with np.errstate(all="ignore"):
            lower, upper = (
                np.where(p != 0, p / np.expm1(p), 1) for p in (-self._drift, self._drift)
            )
        return right * lower, left * upper

    @cached_property
    def stencil(self) -> tuple[np.ndarray, Array]:
        """For each saved position, the node to its left, and the share of the next node."""
        left, share = self.mesh.stencil(self.plan.points)
        return left, self.shares_at(self._saved_positions, left, share) if self._layered else share

    def shares_at(self, x: Array, left: np.ndarray, share: Array) -> Array:
        """The next node's part in z at saved or sensed positions; [state, x] in layers."""
        if not self._layered:
            return share
        rule = self._rule
        piece = np.minimum(np.searchsorted(rule.edges, x), len(rule.cell) - 1)
        found = self._layers.before[:, piece]
        return np.where((share % 1 > 0) & (rule.cell[piece] == left), found, share)

    def _is_rough(self, features: Features) -> bool:
        """The levels of a run must all answer alike, or their errors would not compare."""
        cells = self.plan.finest_cells or self.plan.cells
        return features is not SMOOTH and features.escape_samples(self.mesh.domain.length / cells)

    @cached_property
    def integrates_initial(self) -> bool:
        initial = self.problem.initial
        if self.plan.tolerance and initial.positions is not None:
            return not are_point_values(
                initial.even_table, self.plan.finest_cells or self.plan.cells
            )
        is_on_nodes = initial.samples and self.mesh.cells % (initial.samples - 1) == 0
        return not is_on_nodes and self._is_rough(initial.features)

    @cached_property
    def _term_features(self) -> Features:
        physics = self.problem.physics
        timed = physics.term_features("x", physics.equation.length, t=0.618 * self.plan.t_end)
        return physics.term_features("x", physics.equation.length) | timed

    @property
    def has_rough_terms(self) -> bool:
        return self._is_rough(self._term_features)

    @property
    def is_rough(self) -> bool:
        has_rough_plant = self._is_rough(self.problem.physics.equation.features)
        return self.integrates_initial or has_rough_plant or self.has_rough_terms

    @cached_property
    def source_factors(self) -> list[list[Curve]]:
        """For each state, the factors in x alone of its nonlinear term, if those are rough."""
        physics = self.problem.physics
        if not self.has_rough_terms:
            return [[] for _ in physics.nonlinear]
        return [factors_in_x(term, physics.equation.length) for term in physics.nonlinear]

    def variation_in_cells(self, curve: Curve) -> tuple[float, float]:
        """How far it is from its mean in each cell, and from zero: root mean squares over cells."""
        rule = self._rule
        values = np.nan_to_num(curve(rule.x), nan=0, posinf=0, neginf=0)
        departures = np.abs(values - rule.means(values)[rule.cell, None])
        variation, size = (
            row_lengths(rule.means(v)[None])[0] for v in (departures, np.abs(values))
        )
        return variation / self.mesh.cells**0.5, size / self.mesh.cells**0.5

    @cached_property
    def _rule(self) -> CellRule:
        """With the nodes' shares that follow the resistance, where there is a membrane."""
        return self._layers.rule if self._layered else self._plain_rule

    @cached_property
    def _plain_rule(self) -> CellRule:
        features = self.problem.physics.equation.features | self._term_features
        cuts = [features.cuts(self.mesh.spacing)]
        if self._layered:
            points = [s for s in self.problem.system.sensors.shapes if isinstance(s, float)]
            # An extrapolated run has its layers' edges on nodes, and interpolates by polynomials.
            cuts += [
                np.array(points),
                *([self._saved_positions] if not self.plan.extrapolates else []),
            ]
        return CellRule(self.mesh, np.concatenate(cuts))

    @property
    def _saved_positions(self) -> Array:
        left, share = self.mesh.stencil(self.plan.points)
        return (left + share) * self.mesh.spacing

    def _averaged(self, values: Array) -> Array:
        return self._rule.at_nodes(values) / (1 if self.mass_ratio is None else self.mass_ratio)

    @cached_property
    def _reaction(self) -> tuple[Array, Array]:
        """With the strips."""
        physics = self.problem.physics
        m = self.problem.plant.states
        if all(q.is_constant for row in physics.equation.reaction for q in row):
            return physics.equation.reaction_at(np.zeros(1)), np.zeros(1)
        if not any(self._is_rough(q.features) for row in physics.equation.reaction for q in row):
            return physics.equation.reaction_at(self.mesh.nodes), np.zeros(1)
        rule = self._rule
        h = self.mesh.spacing
        values = np.array([[q.finite(rule.x) for q in row] for row in physics.equation.reaction])
        resistance = h * h / np.where(self.diffusion > 0, self.diffusion, np.inf).T
        strength = (rule.means(np.abs(values)).sum(axis=1) * resistance / 4).max(axis=0)
        # A narrow strip puts a kink in z within its cell. There z is ψ times the straight line,
        # where ψ = I + ∫ G Q ψ with the cell's Green function G. Without this, order two is lost.
        if (is_cut := (np.diff(rule.firsts) > 1) & (strength < _WEAK_STRIP)).any():
            shares = (
                self._layers.shares
                if self._layered
                else np.broadcast_to(rule.share, (m, *rule.x.shape))
            )
            part, pieces = rule.within(is_cut)
            q = values[:, :, pieces]
            share = shares[:, None, pieces]
            product = q
            for _ in range(_STRIP_TERMS):
                later = part.means(product * (1 - share))[..., part.cell, None] - part.running(
                    product * (1 - share)
                )
                bend = (1 - share) * part.running(product * share) + share * later
                product = q + np.einsum(
                    "rk...,kc...->rc...", q, resistance[:, None, rule.cell[pieces], None] * bend
                )
            values[:, :, pieces] = product
        return np.moveaxis(self._averaged(values), -1, 0), spikes(np.append(strength, strength[-1]))

    @cached_property
    def sources(self) -> Sources:
        def averaged(curve: Curve) -> Array:
            return self._averaged(
                np.nan_to_num(curve(self._rule.x), nan=0, posinf=np.inf, neginf=-np.inf)
            )

        averaging = averaged if self.has_rough_terms else None
        return sources_on(self.problem.physics, self.mesh.nodes, averaging)

    @cached_property
    def stored_start(self) -> Array:
        """The data as the table that a result keeps, where it is no formula."""
        plan = self.plan
        initial = self.problem.initial
        if not plan.tolerance:
            return self.start.values + self.problem.physics.steady_at(self.mesh.nodes)
        return as_table(
            initial,
            plan.cells,
            plan.points,
            lambda: self._averaged_start(initial, keeps_heat=False).values,
        )

    @cached_property
    def start(self) -> Start:
        """The departure from any state that is held."""
        if self.integrates_initial:
            return self._averaged_start(self.problem.departure_at, keeps_heat=True)
        values = self.problem.departure_at(self.mesh.nodes)
        weights = self.volumes * (1 if self.mass_ratio is None else self.mass_ratio)
        return Start(
            values, self.mesh.norms(values if (weights == 1).all() else values * weights**0.5)
        )

    def _averaged_start(self, function: Callable[[Array], Array], keeps_heat: bool) -> Start:
        initial = self.problem.initial
        equation = self.problem.physics.equation
        mesh = self.mesh
        cuts = initial.features.cuts(mesh.spacing)
        if self.plan.tolerance and initial.positions is not None:
            cuts = initial.positions
        is_weighted = keeps_heat and len(self.capacity) > 1
        is_plain = self.mass_ratio is None and not is_weighted
        rule = CellRule(mesh, cuts) if is_plain else self._rule.refined(cuts)
        values = function(rule.x.ravel()).reshape(-1, *rule.x.shape)
        scale = np.abs(values).max(axis=(1, 2)) + np.finfo(float).tiny
        squares = rule.means(
            (values / scale[:, None, None]) ** 2 * equation.geometry.area(rule.x)
        ).sum(axis=1)
        averages = rule.at_nodes(values) / (1 if self.mass_ratio is None else self.mass_ratio)
        if is_weighted:
            capacity = np.moveaxis(equation.capacity_at(rule.x), -1, 0)
            averages = rule.at_nodes(values * capacity) / rule.at_nodes(capacity)
        return Start(averages, scale * np.sqrt(mesh.spacing * squares))


def spikes(values: Array) -> Array:
    """The size of each value that stands far above those two places either side, else zero."""
    size = np.abs(values)
    padded = np.pad(size, 2)
    return np.where(size > 2 * np.maximum(padded[:-4], padded[4:]), size, 0.0)
