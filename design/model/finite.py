"""A system on spectral elements, and its loop. This is what stands in where no head decides."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.profile import Profile, rule_of
from ..spectral.convergence import Spectrum, converged, is_too_large, pace_of
from ..spectral.elements import Elements, layout
from ..spectral.medium import Medium
from .actuators import BoundaryInput
from .law import Law
from .plant import irregularity, medium_of, plant_spectrum
from .sensors import Sensors
from .system import System


class Finite(NamedTuple):
    """ẋ = a x + b u and y = c x + d u, with ‖z‖² = |x|² + |`end`·u|²."""

    a: Array
    b: Array
    c: Array
    d: Array
    end: Array  # what an input adds at a Dirichlet end
    elements: Elements


class Closed(NamedTuple):
    """A loop in x = (z, ξ): ẋ = a x and u = `inputs` @ x."""

    a: Array
    inputs: Array


def finite_model(
    system: System, rate: float, level: int, other: Medium | None = None
) -> Finite | None:
    """None where it would be too large. `other` puts its coefficients on the same elements."""
    medium, p, sensors = medium_of(system.plant), system.actuated, system.sensors
    shapes = [*system.actuators.shapes, *sensors.shapes]
    marks = [np.ravel(s) for s in shapes if not isinstance(s, Profile)]
    marks += [s.breaks for s in shapes if isinstance(s, Profile)]
    edges, degrees = layout(medium, np.concatenate([[], *marks]), rate, level)
    if is_too_large(medium, degrees):
        return None
    elements = Elements(medium := other or medium, edges, degrees)
    free, size = elements.free, len(elements.whole)
    reads, held = _readings(system, elements), np.zeros((size, len(system.actuators)))
    loads = np.reshape([elements.integrals(p, s) for s in system.actuators.shapes], (-1, size)).T
    if isinstance(system.actuators, BoundaryInput):
        (g1, g2), node, loads = medium.ends[1][p], elements.right_end(p), held.copy()
        if g2:
            loads[node] = (
                medium.diffusion_at(np.array([medium.length]))[0, p] / g2 / elements.roots[node]
            )
        else:
            held[node] = elements.roots[node] / g1
    b = (loads + elements.whole @ held)[free]
    return Finite(elements.matrix, b, reads[:, free], reads @ held, held.sum(axis=0), elements)


def proper(finite: Finite) -> tuple[Array, Array, Array]:
    """(a, b, c), with any direct term as a lag as fast as the model's fastest motion."""
    (a, b, c, d, *_), n = finite, len(finite.a)
    if not d.any():
        return a, b, c
    lag = np.abs(a.diagonal()).max() * np.eye(d.shape[1])
    return (
        np.block([[a, 0 * b], [np.zeros((len(lag), n)), -lag]]),
        np.vstack([b, lag]),
        np.hstack([c, d]),
    )


def _readings(system: System, elements: Elements) -> Array:
    sensors, size = system.sensors, len(elements.whole)
    if isinstance(sensors, Sensors):
        rows = [
            elements.integrals(*read) for read in zip(sensors.states, sensors.shapes, strict=True)
        ]
        return sensors.scales[:, None] * np.array(rows)
    if not sensors.modes:
        return np.zeros((0, size))
    x, weights = rule_of((0.0, system.plant.length), elements.edges, max(elements.degrees) + 8)
    shapes = system.modes.values(x) * weights
    by_state = [shapes @ elements.values(c, x) for c in range(system.plant.states)]
    return np.stack(by_state, axis=1).reshape(-1, size)


def closed(plant: Sequence[Any], law: Law) -> Closed:
    """For the plant's (a, b, c, d)."""
    (a, b, c, d, *_), n = plant, len(plant[0])
    inputs = np.linalg.solve(np.eye(law.inputs) - law.D @ d, np.hstack([law.D @ c, law.C]))
    readings = np.hstack([c, np.zeros((len(c), law.states))]) + d @ inputs
    whole = np.vstack([b @ inputs, law.B @ readings + law.model_input @ inputs])
    whole[:n, :n] += a
    whole[n:, n:] += law.drift
    return Closed(whole, inputs)


@lru_cache(maxsize=16)
def loop_spectrum(system: System, law: Law, rate: float) -> Spectrum:
    """On models that resolve whatever is slower than `rate`."""
    medium = medium_of(system.plant)
    if not (law.B.any() or law.is_decoupled or law.D.any()) and irregularity(system.plant):
        found = plant_spectrum(system.plant)
        return found._replace(
            poles=np.sort_complex(np.append(found.poles, np.linalg.eigvals(law.A)))[::-1]
        )

    def model(level: int) -> Array | None:
        finite = finite_model(system, rate, level)
        return finite and closed(finite, law).a

    return converged(model, pace_of(medium) + rate, medium.band[0])
