"""A problem on one mesh. Every formula meets the mesh here, and the solvers see only arrays.

A function that the mesh resolves is sampled. Any other is integrated: a link takes the harmonic
mean of the diffusion, and a node its part of the data, the reaction and the sources. That keeps
mass and steady flux right through a layer of any thickness.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..design.base import Array, Curve, Features
from ..design.model import Shapes
from ..run.problem import Problem
from ..run.settings import Plan
from .edges import spline_loads
from .ends import GridEnds
from .loads import input_loads, shifted_loads
from .mesh import Mesh
from .quadrature import CellRule
from .sources import Sources, sources_on

_MEMBRANE = 8.0  # a cell with this many times the mean resistance holds a real drop of z
_WEAK_STRIP = 0.25  # |Q|·h²/4d, below which the series for a narrow reaction converges quickly
_STRIP_TERMS = 12


class Discretisation:
    """Where the plant is uniform, one row of a coefficient stands for all.

    Attributes:
        diffusion: [cell, state].
        reaction: [node, state, state].
        capacity: [node]: its share of the line over the trapezoid rule's; None where that is 1.
        stencil: For each saved position, the node to its left, and the share of the next node.
        strips: [node]: |Q|·h²/4d for the part of Q that is narrower than a cell.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.mesh = mesh = Mesh(problem.domain, plan.cells)
        physics = problem.physics
        self.stencil = mesh.stencil(plan.points)
        self.capacity: Array | None = None
        self.strips: Array = np.zeros(1)
        self._layered: list[int] = []
        if not physics.varies:
            self.diffusion, self.reaction = (part[None] for part in physics.means)
            self.end_diffusion = self.diffusion[[0, 0]]
            return
        self.diffusion = physics.diffusion_at(mesh.nodes[:-1] + mesh.spacing / 2)
        self.end_diffusion = physics.diffusion_at(np.array([0, mesh.domain.length]))
        self._layered = [c for c, d in enumerate(physics.diffusion) if self._is_rough(d.features)]
        if self._layered:
            self._integrate_diffusion()
        self.reaction = self._reaction(mesh.nodes)

    @property
    def has_spline_loads(self) -> bool:
        """The edges of a tiling lie on nodes, and need none."""
        return self.plan.extrapolates and not (
            self.problem.tiles or self.problem.has_boundary_input
        )

    @cached_property
    def ends(self) -> GridEnds:
        return GridEnds.of(self.problem, self.plan, self.end_diffusion)

    @cached_property
    def loads(self) -> Any:
        """Sparse [node, input]. At a held end, it is the z that a unit input sets."""
        (actuators, p), cells = (
            (self.problem.system.actuators, self.problem.system.actuated),
            self.mesh.cells,
        )
        if isinstance(actuators, Shapes):
            loads = self.shape_loads(self.mesh, actuators)
            return loads + spline_loads(self.mesh, actuators) if self.has_spline_loads else loads
        node, load = cells, self.ends.loads[1, p]
        if self.ends.fixed[1]:
            node, load = cells - 1, load * self.links[1][-1, p]
        return sparse.csc_array(([load], [node], [0, 1]), shape=(cells + 1, 1))

    def shape_loads(self, mesh: Mesh, shapes: Shapes) -> Any:
        loads = input_loads(mesh, shapes, 0.0)
        if self.capacity is None or not len(shapes):
            return loads
        return loads + shifted_loads(self._rule, mesh, shapes)

    @cached_property
    def _drift(self) -> Array:
        """[cell, state]: its Péclet number, ∫ v/d."""
        physics, mesh = self.problem.physics, self.mesh

        def ratio(x: Array, diffusion: Array) -> Array:
            return mesh.spacing * physics.velocity_at(x) / np.where(diffusion > 0, diffusion, 1)

        if not (self._layered or any(self._is_rough(v.features) for v in physics.velocity)):
            return ratio(mesh.nodes[: len(self.diffusion)] + mesh.spacing / 2, self.diffusion)
        x = self._rule.x.ravel()
        return self._rule.means(
            ratio(x, physics.diffusion_at(x)).T.reshape(-1, *self._rule.x.shape)
        ).T

    @property
    def peclet(self) -> float:
        return float(np.abs(self._drift).max()) if self.problem.physics.flows else 0.0

    @cached_property
    def links(self) -> tuple[Array, Array]:
        """[cell, state]: d/h², as the node on the right feels it, and the node on the left.

        With a flow they are fitted to the steady solution in the cell (Scharfetter and Gummel).
        """
        plain = self.diffusion / self.mesh.spacing**2
        if not self.problem.physics.flows:
            return plain, plain
        with np.errstate(all="ignore"):
            lower, upper = (
                np.where(p != 0, p / np.expm1(p), 1) for p in (-self._drift, self._drift)
            )
        return plain * lower, plain * upper

    def shares_at(self, x: Array, left: np.ndarray, share: Array) -> Array:
        """The next node's part in z at saved or sensed positions; [state, x] in layers."""
        if not self._layered:
            return share
        rule = self._rule
        piece = np.minimum(np.searchsorted(rule.edges, x), len(rule.cell) - 1)
        found = self._resistance_before[:, piece]
        return np.where((share % 1 > 0) & (rule.cell[piece] == left), found, share)

    def _is_rough(self, features: Features) -> bool:
        return features.escape_samples(self.mesh.spacing)

    @cached_property
    def _integrates_initial(self) -> bool:
        initial = self.problem.initial
        is_on_nodes = initial.samples and self.mesh.cells % (initial.samples - 1) == 0
        return not is_on_nodes and self._is_rough(initial.features)

    @cached_property
    def _term_features(self) -> Features:
        physics = self.problem.physics
        timed = physics.term_features("x", physics.length, t=0.618 * self.plan.t_end)
        return physics.term_features("x", physics.length) | timed

    @property
    def is_rough(self) -> bool:
        return self._integrates_initial or self._is_rough(
            self.problem.physics.features | self._term_features
        )

    @cached_property
    def _rule(self) -> CellRule:
        features = self.problem.physics.features | self._term_features
        cuts = [features.cuts(self.mesh.spacing)]
        if self._layered:
            points = [s for s in self.problem.system.sensors.shapes if isinstance(s, float)]
            cuts += [self._saved_positions, np.array(points)]
        return CellRule(self.mesh, np.concatenate(cuts))

    @property
    def _saved_positions(self) -> Array:
        left, share = self.mesh.stencil(self.plan.points)
        return (left + share) * self.mesh.spacing

    def _averaged(self, values: Array) -> Array:
        return self._rule.at_nodes(values) / (1 if self.capacity is None else self.capacity)

    def _integrate_diffusion(self) -> None:
        """Within a cell z follows the resistance ∫dx/d, and so do the nodes' shares of it."""
        rule, (left, share) = self._rule, self.stencil
        diffusion = self.problem.physics.diffusion_at(rule.x.ravel()).T.reshape(-1, *rule.x.shape)
        inverse = 1 / np.where(diffusion > 0, diffusion, 1)
        resistance = rule.means(inverse)
        self.diffusion[:, self._layered] = 1 / resistance[self._layered].T
        self._resistance_before = rule.before(inverse) / resistance[:, rule.cell]
        self.stencil = left, self.shares_at(self._saved_positions, left, share)
        self._shares = rule.running(inverse) / resistance[:, rule.cell, None]
        bend = rule.means(np.abs(self._shares - rule.share))
        bend *= resistance > _MEMBRANE * resistance.mean(axis=1, keepdims=True)
        if (is_bent := bend.max(axis=0) > 1e-6).any():
            chosen = self._shares[bend.argmax(axis=0)[rule.cell], np.arange(len(rule.cell))]
            rule.share = np.where(is_bent[rule.cell, None], chosen, rule.share)
            is_touched = np.append(is_bent, False) | np.append(False, is_bent)
            self.capacity = np.where(is_touched, rule.at_nodes(np.ones(rule.x.shape)), 1.0)

    def _reaction(self, nodes: Array) -> Array:
        physics, m = self.problem.physics, self.problem.plant.states
        if not any(self._is_rough(q.features) for row in physics.reaction for q in row):
            return physics.reaction_at(nodes)
        rule, h = self._rule, self.mesh.spacing
        values = np.array([[q.finite(rule.x) for q in row] for row in physics.reaction])
        resistance = h * h / np.where(self.diffusion > 0, self.diffusion, np.inf).T
        strength = (rule.means(np.abs(values)).sum(axis=1) * resistance / 4).max(axis=0)
        self.strips = spikes(np.append(strength, strength[-1]))
        # A narrow strip puts a kink in z within its cell. There z is ψ times the straight line,
        # where ψ = I + ∫ G Q ψ with the cell's Green function G. Without this, order two is lost.
        if (is_cut := (np.diff(rule.firsts) > 1) & (strength < _WEAK_STRIP)).any():
            shares = (
                self._shares if self._layered else np.broadcast_to(rule.share, (m, *rule.x.shape))
            )
            part, pieces = rule.within(is_cut)
            q, share = values[:, :, pieces], shares[:, None, pieces]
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
        return np.moveaxis(self._averaged(values), -1, 0)

    @cached_property
    def sources(self) -> Sources:
        def averaged(curve: Curve) -> Array:
            return self._averaged(
                np.nan_to_num(curve(self._rule.x), nan=0, posinf=np.inf, neginf=-np.inf)
            )

        is_rough = self._is_rough(self._term_features)
        return sources_on(
            self.problem.physics, self.mesh.nodes, averaged if is_rough else None, self.capacity
        )

    def initial_values(self) -> Array:
        """z as [state, node]. Also sets `initial_norms`."""
        initial, mesh = self.problem.initial, self.mesh
        if not self._integrates_initial:
            values = initial(mesh.nodes)
            self.initial_norms = mesh.norms(
                values * (1 if self.capacity is None else self.capacity**0.5)
            )
            return values
        cuts = initial.features.cuts(mesh.spacing)
        rule = CellRule(mesh, cuts) if self.capacity is None else self._rule.refined(cuts)
        values = initial(rule.x.ravel()).reshape(-1, *rule.x.shape)
        scale = np.abs(values).max(axis=(1, 2)) + np.finfo(float).tiny
        squares = rule.means((values / scale[:, None, None]) ** 2).sum(axis=1)
        self.initial_norms = scale * np.sqrt(mesh.spacing * squares)
        return rule.at_nodes(values) / (1 if self.capacity is None else self.capacity)


def spikes(values: Array) -> Array:
    """The size of each value that stands far above those two places either side, else zero."""
    size = np.abs(values)
    padded = np.pad(size, 2)
    return np.where(size > 2 * np.maximum(padded[:-4], padded[4:]), size, 0.0)
