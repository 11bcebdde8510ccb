"""A system as a `LinearModel` on spectral elements. That takes any plant and any sensors."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.aliases import Array
from ..base.profile import Profile, rule_of
from ..spectral.convergence import Spectrum, converged, is_too_large
from ..spectral.elements import Elements, layout
from .law import Law
from .linear import LinearModel
from .loop import Loop
from .plant import plant_spectrum
from .sensors import Sensors
from .system import System

# A model of n nodes has its highest wave at about 10 n² crossing rates. Its response has fallen
# off by twice that, or by a hundred times the plant's slow rates where those are the larger.
_BANDWIDTH_PER_WAVE = 20
_BANDWIDTH_PER_RATE = 100


def marks_of(shapes: Sequence[Any]) -> Array:
    """Where these actuators and sensors begin, end or lie."""
    inner = (shape for shape in shapes if not isinstance(shape, str))
    return np.concatenate(
        [[], *(s.breaks if isinstance(s, Profile) else np.ravel(s) for s in inner)]
    )


def elements_of(system: System, level: int) -> Elements | None:
    """They resolve whatever is slower than the system's rate. None where they are too many."""
    shapes = [*system.actuators.shapes, *system.sensors.shapes]
    edges, degrees = layout(system.equation, marks_of(shapes), system.rate, level)
    if is_too_large(system.equation, degrees):
        return None
    return Elements(system.equation, edges, degrees)


def element_model(system: System, elements: Elements) -> LinearModel:
    equation = elements.equation
    free = elements.free
    units = system.units[elements.states[free]]
    loads, held = _inputs(system, elements)
    reads = _readings(system, elements)
    if elements.ties is not None:
        reads = reads @ elements.ties
    waves = sum(elements.degrees) ** 2 * (system.equation.crossing_rate or system.typical_rate)
    return LinearModel(
        a=elements.matrix * (units / units[:, None]),
        b=(loads + elements.whole @ held)[free] / units[:, None],
        c=reads[:, free] * units,
        d=reads @ held,
        input_sizes=system.input_sizes,
        reading_sizes=system.reading_sizes,
        state_units=units,
        owners=elements.states[free],
        capacity=elements.capacity[free],
        end=held[held.any(axis=1)] if equation.ends else None,
        bandwidth=_BANDWIDTH_PER_WAVE * waves + _BANDWIDTH_PER_RATE * system.typical_rate,
    )


def element_loop(system: System, law: Law, level: int) -> Loop | None:
    elements = elements_of(system, level)
    return Loop.of(element_model(system, elements), law) if elements else None


def _inputs(system: System, elements: Elements) -> tuple[Array, Array]:
    """[node, input]: how each input loads the nodes, and the value at which it holds one."""
    equation = elements.equation
    loads, held = np.zeros((2, len(elements.whole), len(system.actuators)))
    states = system.input_states.tolist()
    ends = system.actuators.ends
    for j, shape in enumerate(system.actuators.shapes):
        if j not in ends:
            loads[:, j] = elements.integrals(states[j], shape)
    for j, side in ends.items():
        g1, g2 = equation.ends[side][states[j]]
        node = elements.end_node(side, states[j])
        if g2:
            loads[node, j] = elements.end_gain(side, states[j]) / elements.roots[node]
        else:
            held[node, j] = elements.roots[node] / g1
    return loads / elements.capacity[:, None], held


def _readings(system: System, elements: Elements) -> Array:
    """[reading, node]."""
    sensors = system.sensors
    nodes = len(elements.whole)
    if isinstance(sensors, Sensors):
        rows = list(map(elements.integrals, sensors.states, sensors.shapes))
        return sensors.scales_in(system.equation.geometry)[:, None] * np.array(rows)
    if not sensors.modes:
        return np.zeros((0, nodes))
    x, weights = rule_of((0.0, system.plant.length), elements.edges, max(elements.degrees) + 8)
    shapes = system.modes.values(x) * weights
    by_state = [shapes @ elements.values(c, x) for c in range(system.plant.states)]
    return np.stack(by_state, axis=1).reshape(-1, nodes)


@lru_cache(maxsize=16)
def loop_spectrum(system: System, law: Law) -> Spectrum:
    """On ever finer models, until two agree."""
    equation = system.equation
    reads_nothing = not (law.B.any() or law.is_decoupled or law.D.any())
    if reads_nothing and equation.irregularity:  # the plant's own model stands a stronger flow
        found = plant_spectrum(system.plant)
        poles = np.append(found.poles, law.poles if law.states else [])
        return found._replace(poles=np.sort_complex(poles)[::-1])

    def matrix(level: int) -> Array | None:
        loop = element_loop(system, law, level)
        if loop and law.period and law.inputs:
            return np.diag(loop.poles)
        return loop.matrix[0] if loop else None

    return converged(matrix, system.typical_rate, equation.band[0])
