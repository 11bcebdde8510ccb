"""A steady state from a guess: by damped Newton, on elements that are halved where it needs them.

Newton's method finds unstable states as readily as stable ones. Where it stalls, steps in pseudo
time lead towards a stable one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base import checks as check
from ..base.aliases import Array
from ..base.balls import EPSILON
from ..base.curve import Curve
from ..base.errors import DesignError, InputError, note, warn
from ..base.profile import Profile
from ..base.threads import one_blas_thread
from ..model.ends import as_written
from ..model.operating import OperatingPoint
from ..model.plant import Plant, names_of, terms_of
from .equations import Held, SteadyEquations

TAIL = 2e-10  # of a state's size: the last terms of its series on an element, for 10⁻⁸ overall
# Newton's matrix is shifted by this share of the slowest rate. Where the plant conserves a mass it
# would be singular, and with the shift each step keeps that mass.
_SHIFT = 1e-4
MOST_UNKNOWNS = 30_000  # a Newton step then takes about a tenth of a second
_SETTLED = 1e-11  # the size of a last step, relative to the state
_NOISY = 1e-9  # and the most, where round-off keeps it from that
_UNIFORM = 1e-10  # a state that varies by less is a constant, for which there are proofs
_MOST_STEPS = 60  # Newton's method walks down an exponential one unit at a time
_LEAST_DAMPING = 2.0**-12  # a shorter step makes no headway
_MOST_TIME_STEPS = 400  # they double as a rule, so this leaves room for a passing front
_TIME_CHANGE = 0.25  # the share of its size by which a state may change in one of those
_MOST_HALVINGS = 40  # of an element, towards a singular point
_GUESS_TAIL = 0.02  # a guess only needs to be seen


class Attempt(NamedTuple):
    z: Array
    steps: int
    is_found: bool


def slowest_rate(equations: SteadyEquations, z: Array) -> float:
    """That of diffusion across the domain, in this state."""
    equation = equations.equation
    rate = equation.crossing_rate or equation.typical_rate
    return rate * (abs(equations.least_diffusion(z)) or 1.0) if equation.is_frozen else rate


def _newton(equations: SteadyEquations, z: Array, shift: float) -> Attempt:
    """Each step must shorten the next one, which is a test that no choice of units changes."""
    largest = equations.sizes(z)
    for count in range(_MOST_STEPS):
        jacobian = equations.jacobian(z)
        solve = equations.solver(jacobian, shift, equations.sizes(z))
        step = solve(equations.residual(z))
        if not np.isfinite(step).all():
            break
        noise = 8 * EPSILON * equations.sizes(solve(abs(jacobian) @ np.abs(z)))
        sizes = np.maximum(equations.sizes(z), equations.sizes(z + step))
        # A state that tends to zero has no size of its own to be measured by.
        noise = np.maximum(noise, EPSILON * largest)
        allowed = _SETTLED * sizes + np.where(
            sizes <= noise, noise, np.minimum(noise, _NOISY * sizes)
        )
        if (equations.sizes(step) <= allowed).all():
            z = z + step
            z[(equations.sizes(z) <= noise)[equations.states]] = 0
            return Attempt(z, count, bool(_is_balanced(equations, jacobian, z)))
        scales = (sizes + noise + np.finfo(float).tiny)[equations.states]
        length = np.linalg.norm(step / scales)
        damping = 1.0
        while not np.linalg.norm(solve(equations.residual(z + damping * step)) / scales) <= (
            (1 - damping / 4) * length
        ):
            if (damping := damping / 2) < _LEAST_DAMPING:
                return Attempt(z, count, False)
        z = z + damping * step
        largest = np.maximum(largest, np.minimum(equations.sizes(z), sizes))
    return Attempt(z, count + 1, False)


def _is_balanced(equations: SteadyEquations, jacobian: Any, z: Array) -> np.bool_:
    """A singular matrix makes the noise so large that any step would pass for the last."""
    terms = equations.sizes(abs(jacobian) @ np.abs(z))
    return (equations.sizes(equations.residual(z)) <= 1e-9 * terms + 1e-300).all()


def _settled(equations: SteadyEquations, z: Array) -> Attempt:
    """A plant may have a rate slower than the shift, such as that of a well insulated body."""
    attempt = _newton(equations, z, _SHIFT * slowest_rate(equations, z))
    if attempt.is_found or attempt.steps < _MOST_STEPS:
        return attempt
    unshifted = _newton(equations, attempt.z, 0.0)
    stays = equations.sizes(unshifted.z).max() <= equations.sizes(attempt.z).max() / _SHIFT
    return unshifted if unshifted.is_found and stays else attempt


def _tapered(equations: SteadyEquations, z: Array) -> Array:
    """Bent to meet the Dirichlet ends.

    Newton's first step does that too abruptly for some terms.
    """
    equation = equations.equation
    misfits = equations.residual(z)[equations.index[:, [0, -1], [0, -1]]]
    x = equations.sampled(lambda x: np.array([x] * len(misfits))) / equation.length
    for side, conditions in enumerate(equation.ends):
        shifts = [0.0 if g2 else misfits[c, side] / g1 for c, (g1, g2) in enumerate(conditions)]
        shape = np.maximum(1 - 2 * np.abs(x - side), 0) ** 2
        z = z + shape * np.where(
            np.isin(equations.states, equation.mobile), np.array(shifts)[equations.states], 0
        )
    return z


def _in_pseudo_time(equations: SteadyEquations, z: Array) -> Array:
    """Backward Euler steps, each as long as the change that it makes allows."""
    slowest = slowest_rate(equations, z)
    shift = 1e3 * slowest
    floor = np.zeros(len(equations.index))
    is_moving = equations.masses > 0
    for _ in range(_MOST_TIME_STEPS):
        sizes = equations.sizes(z)
        residual = equations.residual(z)
        step = equations.solver(equations.jacobian(z), shift, sizes)(residual)
        floor = np.where(floor > 0, floor, np.nan_to_num(equations.sizes(step)) / _TIME_CHANGE)
        change = (equations.sizes(step * is_moving) / (np.maximum(sizes, floor) + 1e-300)).max()
        is_sound = np.isfinite(equations.residual(z + step)).all()
        # A step that is too long for a growing mode goes against it.
        is_forward = step @ (residual * is_moving) >= 0 or change < 1e-3
        if not (change <= 1.5 * _TIME_CHANGE and is_sound and is_forward):
            shift *= 4
            continue
        z = z + step
        if (shift := shift / 2) < 1e-3 * slowest:
            break
    return z


def rough_elements(equations: SteadyEquations, z: Array, tail: float) -> np.ndarray:
    """Whether each is too wide for this state."""
    tails = np.abs(equations.series(z)[..., -2:]).max(axis=2)
    return np.asarray((tails > tail * equations.sizes(z)[:, None]).any(axis=0))


def halved(equations: SteadyEquations, chosen: np.ndarray) -> SteadyEquations:
    edges = equations.edges
    return SteadyEquations(
        equations.held, np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[chosen])
    )


def _resolved(equations: SteadyEquations, z: Array) -> tuple[SteadyEquations, Attempt]:
    for _ in range(_MOST_HALVINGS):
        attempt = _settled(equations, z)
        chosen = rough_elements(equations, attempt.z, TAIL)
        if not (attempt.is_found and chosen.any()):
            return equations, attempt
        if len(z) > MOST_UNKNOWNS:
            break
        function = equations.as_function(attempt.z)
        solved = equations
        equations = halved(equations, chosen)
        z = equations.sampled(function)
    else:
        equations = solved
    where = equations.edges[rough_elements(equations, attempt.z, TAIL).argmax()]
    warn(f"the steady state is too rough near x = {where:.6g} to be resolved to 1e-8 there")
    return equations, attempt


def solved_state(
    held: Held, guess: Callable[[Array], Array], key: str
) -> tuple[SteadyEquations, Array]:
    """`key` is that of the guess."""
    equations = SteadyEquations(held, held.first_edges())
    for _ in range(6):  # which sees a feature of a hundredth of the domain
        if not (chosen := rough_elements(equations, equations.sampled(guess), _GUESS_TAIL)).any():
            break
        equations = halved(equations, chosen)
    with one_blas_thread(), np.errstate(all="ignore"):
        start = equations.sampled(guess)
        if not np.isfinite(equations.residual(start)).all():
            raise DesignError(
                key, "the model is not finite at this guess; give one nearer to the state"
            )
        found, attempt = _resolved(equations, start)
        stalled = found, attempt
        if not attempt.is_found:
            found, attempt = _resolved(equations, _tapered(equations, start))
        if not attempt.is_found:  # there may be a layer at an end, that these elements cannot hold
            layers = held.plant.length * 4.0 ** -np.arange(2, 7)
            edges = np.concatenate([equations.edges, layers, held.plant.length - layers])
            equations = SteadyEquations(held, np.unique(edges))
            found, attempt = _resolved(equations, equations.sampled(guess))
        if not attempt.is_found:
            found, attempt = _resolved(
                equations, _in_pseudo_time(equations, equations.sampled(guess))
            )
            if attempt.is_found:
                note("Newton's method stalled at this guess, so steps in pseudo time went first")
        if not attempt.is_found:
            raise DesignError(key, _failure(*stalled, guess))
        if found.least_diffusion(attempt.z) < 0:
            raise DesignError(
                "diffusion", "is negative in the steady state that this guess leads to"
            )
    return found, attempt.z


def _failure(equations: SteadyEquations, attempt: Attempt, guess: Callable[[Array], Array]) -> str:
    first, last = (
        np.linalg.norm(equations.residual(z)) for z in (equations.sampled(guess), attempt.z)
    )
    names = equations.held.plant.names or [f"z{c + 1}" for c in range(len(equations.index))]
    ranges = ", ".join(
        f"{name} from {values.min():.4g} to {values.max():.4g}"
        for name, values in zip(names, attempt.z[equations.index], strict=True)
    )
    return (
        f"no steady state was found from this guess. Newton's method stopped after {attempt.steps} "
        f"step(s), with the residual at {last / first:.2g} of its start and {ranges}; steps in "
        "pseudo time did not settle either. There may be none: past a fold, or where the sources "
        "and the fluxes cannot balance. Try a nearer guess, or follow the branch from a value that "
        "has one, as in `rdcascade steady --vary parameters.a=0.5:4`"
    )


def profiles_of(equations: SteadyEquations, z: Array) -> tuple[Profile, ...]:
    profiles = []
    for values, series in zip(z[equations.index], equations.series(z), strict=True):
        if np.ptp(values) <= _UNIFORM * np.abs(values).max():
            level = float(f"{np.median(values):.14g}")  # so that a round number stays one
            profiles.append(Profile(equations.edges[[0, -1]], np.array([[level]]), 0.0))
        else:
            profiles.append(Profile(equations.edges, series, 0.0))
    return tuple(profiles)


def read_bias(value: Any, inputs: int) -> Array:
    if value is None:
        return np.zeros(0)
    bias = check.vector(value, "bias")
    if bias.any() and not inputs:
        raise InputError("bias", "needs actuators that are listed, so that each has its entry")
    if bias.any() and len(bias) not in (1, inputs):
        raise InputError("bias", f"expected {inputs} entries, one for each input, got {len(bias)}")
    return check.frozen(np.broadcast_to(bias, inputs) if bias.any() else [])


def read_guess(value: Any, plant: Plant, key: str) -> tuple[Callable[[Array], Array], Any]:
    """As a function that gives [state, x], and as a scenario writes it.

    One entry serves for all.
    """
    m = plant.states
    if callable(value) and m > 1:
        return lambda x: np.array(
            [check.real_values(row, x, key) for row in value(x)]
        ), "<function>"
    if isinstance(value, np.ndarray) and value.size > m and value.dtype.kind in "fiu":
        if len(table := np.atleast_2d(value)) != m or table.ndim > 2:
            raise InputError(key, f"expected samples as [{m}, x], got shape {value.shape}")
        known = np.linspace(0, plant.length, table.shape[1])
        return lambda x: np.array([np.interp(x, known, row) for row in table]), "<function>"
    entries = check.flat(0 if value is None else value, key)
    entries = check.flat(entries * m if len(entries) == 1 else entries, key, m)
    with names_of(plant):
        curves = [Curve.read(entry, plant.length, key) for entry in entries]
    return lambda x: np.array([c.finite(x) for c in curves]), as_written([c.label for c in curves])


def operating_point(held: Held, guess: Any, key: str = "about") -> OperatingPoint:
    function, written = read_guess(guess, held.plant, key)
    if any("t" in formula.variables for formula in terms_of(held.plant).formulas):
        note("the plant changes with t, so its steady state is that of t = 0")
    profiles = profiles_of(*solved_state(held, function, key))
    return OperatingPoint(held.plant, profiles, held.bias, written)
