"""Features that integration over cells and steps cannot stand in for, and so must be resolved."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..design.base import Features, formula_features, union, warn
from ..run.problem import Problem
from ..run.settings import Plan
from ..space.discretisation import Discretisation, spikes
from ..stepping.events import time_features

_CHEAP_CELLS = 2**13  # up to here, a layer of the plant is resolved for good measure
_MOST_CELLS = 2**16  # that one narrow feature may ask for; past it, the run warns
_ACROSS = 4  # cells or steps, across a feature that is sampled
_JUMP_CELLS = 2**14  # a sampled jump is misplaced by up to half a cell
_STRONG_STRIP = 0.05  # |Q|h²/4d, past which the correction for its kink is too rough
_SEEN = 1.0  # cells; what varies over more than this, the levels of a run differ on
_MOMENTS = (
    0.09,
    0.33,
    0.618,
    0.87,
)  # shares of t_end, or of L, at which moving terms are looked at


def _sampled_features(space: Discretisation, name: str) -> list[Features]:
    """Along x or t, of the terms that are taken at points alone."""
    length = space.problem.plant.length
    t_end = space.plan.t_end
    stop, other, span = (length, "t", t_end) if name == "x" else (t_end, "x", length)
    return [
        union(
            formula_features(term, name, stop, (("l", length), (other, share * span)))
            for term in space.sources.sampled
        )
        for share in _MOMENTS
    ]


def narrow_in_space(space: Discretisation) -> tuple[str, float] | None:
    """What this mesh cannot resolve, and where."""
    nodes = space.mesh.nodes
    h = space.mesh.spacing
    if space.strips.max() > _STRONG_STRIP:
        return "the reaction has a strong strip narrower than a cell", nodes[space.strips.argmax()]
    if not space.problem.physics.nonlinear:
        return None
    for gain in space.sources.gains:
        if (found := spikes(gain)).max() > 0.1 * np.abs(gain).max():
            return "a nonlinear term has a factor narrower than a cell", nodes[found.argmax()]
    moments = _sampled_features(space, "x") if space.sources.sampled else []
    for features in moments:
        if (narrowest := features.narrowest())[0] < _ACROSS * h:
            return "a nonlinear term has a narrow part that depends on t or z", narrowest[1]
    standing: Any = reduce(np.intersect1d, (f.jumps for f in moments)) if moments else []
    if len(standing) and space.mesh.cells < _JUMP_CELLS:
        return "a nonlinear term jumps inside a function of t or z", standing[0]
    return None


def passing_time(space: Discretisation) -> tuple[float, float]:
    """The longest step that follows every peak which moves past a node, and when one passes."""
    if not space.problem.physics.nonlinear or not space.sources.sampled:
        return np.inf, 0.0
    found = [features.narrowest() for features in _sampled_features(space, "t")]
    width, time = min(found)
    is_moving = np.ptp([when for _, when in found]) > 8 * width  # else it gets steps of its own
    return (width / _ACROSS, time) if is_moving else (np.inf, 0.0)


def resolving_cells(problem: Problem, plan: Plan) -> int:
    """The plan's cells, doubled until the narrow features are resolved, if they ever are."""
    physics = problem.physics
    cells = plan.cells
    if not (physics.equation.varies or physics.nonlinear):
        return cells
    layers = [entry.features.narrowest()[0] for entry in physics.equation.coefficients]
    needed = [n for n in 2 * physics.equation.length / np.array(layers) if n <= _CHEAP_CELLS]
    while cells < max(needed, default=0):
        cells *= 2
    while cells < _MOST_CELLS and narrow_in_space(
        Discretisation(problem, replace(plan, cells=cells))
    ):
        cells *= 2
    return cells


def _lost_data(space: Discretisation) -> float:
    """The share of the data that is too fine for the mesh, and would outlast the first frame."""
    problem = space.problem
    mesh = space.mesh
    if (
        problem.initial.features.narrowest()[0] > _SEEN * mesh.spacing
        or not space.integrates_initial
    ):
        return 0.0
    values, norms = space.start
    diffusion = space.diffusivity.min(axis=0)
    surviving = np.exp(-diffusion * space.plan.times[1] * (np.pi / (2 * mesh.spacing)) ** 2)
    kept = mesh.norms(values * space.volumes**0.5) / np.where(norms > 0, norms, 1)
    return float((surviving * np.sqrt(np.maximum(1 - kept**2, 0)) * (norms > 0)).max())


def _lost_ripple(space: Discretisation) -> float:
    """What the parts of Q and of the sources that are finer than the mesh would add to z."""
    physics = space.problem.physics
    h = space.mesh.spacing
    t_end = space.plan.t_end
    ripple = 0.0
    for c, row in enumerate(physics.equation.reaction):
        sources = space.source_factors[c] if physics.nonlinear else []
        curves = [q for q in (*row, *sources) if q.features.narrowest()[0] < _SEEN * h]
        if not curves:
            continue
        # Within this time, diffusion levels what varies inside a cell.
        levelling = min(h * h / (np.pi**2 * space.diffusivity[:, c].min() + 1e-300), t_end)
        for curve in curves:
            variation, size = space.variation_in_cells(curve)
            is_own_rate = curve is row[c]
            rate = (
                variation / space.capacity[:, c].min()
                if is_own_rate
                else variation / (size or 1) / space.plan.times[1]
            )
            ripple = max(ripple, min(rate * levelling, 1.0))
    return ripple


def unseen_error(space: Discretisation) -> float:
    """Nested meshes lose what is finer than all of them alike, and then agree with each other.

    So the functions themselves are compared with what the finest mesh keeps of them.
    """
    physics = space.problem.physics
    return _lost_data(space) + (
        _lost_ripple(space) if physics.equation.varies or physics.nonlinear else 0
    )


def warn_of_unresolved(space: Discretisation) -> None:
    problem = space.problem
    physics = space.problem.physics
    if not (
        physics.equation.varies
        or physics.nonlinear
        or physics.is_timed
        or problem.initial.features.unresolved
    ):
        return
    if found := narrow_in_space(space):
        warn(
            f"near x = {found[1]:.6g} {found[0]}, so the run may be wrong; "
            f"it needs more than {space.mesh.cells:,} cells"
        )
    if (passing := passing_time(space))[0] * (1 + 1e-9) < space.plan.dt:
        warn(
            f"near t = {passing[1]:.6g} a narrow part of a nonlinear term moves past a point "
            f"within a few steps, so the run may be wrong; dt = {passing[0]:.1e} would do"
        )
    suspects = {
        ("the initial data", "x"): problem.initial.features,
        ("a coefficient", "x"): physics.equation.features,
        ("a nonlinear term", "x"): physics.term_features("x", physics.equation.length),
        ("a nonlinear term or a signal", "t"): time_features(physics, space.plan.t_end),
    }
    for (name, variable), features in suspects.items():
        if len(features.unresolved):
            low, high = features.unresolved[0]
            warn(
                f"between {variable} = {low:.6g} and {high:.6g} {name} has more jumps or peaks "
                "than can be followed, so the run may be wrong"
            )
