"""The hardest peer on small loops: Gauss–Lobatto spectral elements in plain NumPy.

Elements end at the edges of actuators, sensors and layers. A linear loop takes one `expm`, with its
signals as further states; a nonlinear one takes SciPy's BDF with its Jacobian.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import expm, matrix_balance

import rdcascade as rd

Function = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Signals:
    """ẇ = `dynamics` w, which takes the `values` at their times. The other matrices act on w."""

    dynamics: Any = field(default_factory=lambda: np.zeros((0, 0)))
    values: dict[float, Any] = field(default_factory=lambda: {0.0: []})
    setpoint: Any = 0
    ends: Any = 0  # [end, state, w]


@dataclass(frozen=True, kw_only=True)
class Model:
    """A loop as a user of NumPy would write it. Coefficients that are left out are the plant's."""

    plant: rd.Plant
    controller: rd.Controller | None
    initial: Function
    diffusion: Function | None = None
    reaction: Function | None = None
    layers: tuple[float, ...] = ()
    signals: Signals = field(default_factory=Signals)
    terms: Callable[..., Any] | None = None  # f(x, z), and
    slopes: Callable[..., Any] | None = None  # its derivatives, as [state, state, node]


@cache  # a library would have these tables ready
def _element(degree: int) -> tuple[np.ndarray, ...]:
    """On (−1, 1): nodes, weights, the derivative, and the map to Legendre coefficients."""
    top = np.eye(degree + 1)[-1]
    nodes = np.concatenate([[-1], legendre.legroots(legendre.legder(top)), [1]])
    values = legendre.legval(nodes, top)
    slopes = values[:, None] / values / (nodes[:, None] - nodes + np.eye(degree + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    weights = 2 / (degree * (degree + 1) * values**2)
    return nodes, weights, slopes, np.linalg.inv(legendre.legvander(nodes, degree))


def _condition(end: Any, state: int) -> tuple[float, float]:
    own = end[state] if isinstance(end[0], tuple | list) else end
    return {"dirichlet": (1.0, 0.0), "neumann": (0.0, 1.0)}[own] if isinstance(own, str) else own


class _Mesh:
    """The widest element has the given degree, and the others less."""

    def __init__(self, model: Model, degree: int) -> None:
        controller, plant = model.controller, model.plant
        self.spans = (controller and controller.actuators) or []
        self.sensors = (controller and controller.sensors) or []
        means = [sensor["over"] for sensor in self.sensors if "over" in sensor]
        marks = [0, plant.length, *model.layers, *itertools.chain(*self.spans, *means)]
        self.edges = np.unique(np.round(np.array(marks, dtype=float), 12))
        widths = np.diff(self.edges)
        degrees = np.maximum(np.ceil(degree * (widths / widths.max()) ** 0.5 - 1e-9), 3).astype(int)
        self.parts: list[Any] = [
            (start, width, slice(first, first + p + 1), *_element(p))
            for start, width, p, first in zip(
                self.edges, widths, degrees, degrees.cumsum() - degrees, strict=False
            )
        ]
        self.x = np.zeros(degrees.sum() + 1)
        for start, width, own, nodes, *_ in self.parts:
            self.x[own] = start + width * (1 + nodes) / 2

    def integrals(self, low: float, high: float) -> np.ndarray:
        total = np.zeros(len(self.x))
        for start, width, own, _, weights, *_ in self.parts:
            if low < start + width / 2 < high:
                total[own] += weights * width / 2
        return total

    def values(self, x: np.ndarray) -> np.ndarray:
        """[x, node]."""
        table, owners = np.zeros((len(x), len(self.x))), self.edges[1:-1].searchsorted(x)
        for k in np.unique(owners):
            (start, width, own, *_, series), inside = self.parts[k], owners == k
            local = 2 * (x[inside] - start) / width - 1
            table[inside, own] = legendre.legvander(local, len(series) - 1) @ series
        return table


def _open_loop(model: Model, mesh: _Mesh, mass: np.ndarray) -> np.ndarray:
    """[state, node, state, node], without the ends."""
    plant, n = model.plant, len(mesh.x)
    m, matrix = plant.states, np.zeros((plant.states, n, plant.states, n))
    velocity = np.zeros(m) if plant.velocity is None else np.ravel(plant.velocity)
    for start, width, own, _, weights, slopes, _ in mesh.parts:
        middle = np.array(start + width / 2)
        diffusion = np.ravel(model.diffusion(middle) if model.diffusion else plant.diffusion)
        stiffness, drift = slopes.T * weights @ slopes * (2 / width), weights[:, None] * slopes
        for c in range(m):
            matrix[c, own, c, own] -= diffusion[c] * stiffness + velocity[c] * drift
    matrix /= mass[:, None, None]
    nodes = np.arange(n)
    reaction = model.reaction(mesh.x) if model.reaction else np.reshape(plant.reaction, (m, m, 1))
    matrix[:, nodes, :, nodes] += np.moveaxis(np.broadcast_to(reaction, (m, m, n)), 2, 0)
    return matrix


def _readings(model: Model, mesh: _Mesh, mass: np.ndarray) -> np.ndarray:
    """[reading, state·node]."""
    assert model.controller
    units = np.eye(model.plant.states)
    if not mesh.sensors:
        shapes = model.plant.eigenfunctions(model.controller.modes, mesh.x) * mass
        return np.einsum("ni,cd->ncdi", shapes, units).reshape(len(shapes) * len(units), -1)
    rows = [
        mesh.values(np.array([s["at"]]))[0]
        if "at" in s
        else mesh.integrals(*s["over"]) / np.ptp(s["over"])
        for s in mesh.sensors
    ]
    return np.array(
        [np.kron(units[s["state"] - 1], row) for s, row in zip(mesh.sensors, rows, strict=True)]
    )


def _closed_loop(model: Model, mesh: _Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On (z, ξ, w): the matrix, the entries that are unknowns, and z from those."""
    plant, controller, signals = model.plant, model.controller, model.signals
    m, n, mass = plant.states, len(mesh.x), mesh.integrals(0, plant.length)
    z, xi = slice(m * n), slice(m * n, m * n + (len(controller.A) if controller else 0))
    size, w = xi.stop + len(signals.dynamics), slice(xi.stop, None)
    matrix, ends = np.zeros((size, size)), np.zeros((2, m, size))
    matrix[z, z], matrix[w, w] = _open_loop(model, mesh, mass).reshape(m * n, -1), signals.dynamics
    ends[..., w] = signals.ends
    if controller:
        errors = np.zeros((controller.B.shape[1], size))
        errors[:, z], errors[:, w] = _readings(model, mesh, mass), -np.asarray(signals.setpoint)
        u = controller.D @ errors
        u[:, xi] += controller.C
        matrix[xi] += controller.B @ errors
        matrix[xi, xi] += controller.A
        if mesh.spans:
            matrix[:n] += (np.array([mesh.integrals(*span) for span in mesh.spans]) / mass).T @ u
        else:
            ends[1, 0] += u[0]
    whole, is_free = np.eye(size), np.ones(size, dtype=bool)
    for (side, end), c in itertools.product(enumerate((plant.left, plant.right)), range(m)):
        (g1, g2), at = _condition(end, c), c * n + side * (n - 1)
        if not g2:
            whole[at], is_free[at] = ends[side, c] / g1, False
            continue
        diffusion = model.diffusion(mesh.x[-side]) if model.diffusion else plant.diffusion
        flux = (2 * side - 1) * np.ravel(diffusion)[c] / (g2 * mass[-side])
        matrix[at] += flux * ends[side, c]
        matrix[at, at] -= flux * g1
    held = np.flatnonzero(~is_free)
    matrix += matrix[:, held] @ whole[held]
    return matrix[is_free][:, is_free], is_free, whole[z][:, is_free]


def _linear(matrix: np.ndarray, start: np.ndarray, times: np.ndarray, signals: Signals) -> Any:
    """Its signals change at frames alone."""
    matrix, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
    gaps, w = np.diff(times), slice(len(start) - len(signals.dynamics), None)
    states = np.empty((len(times), len(start)))
    states[0] = start / scales
    if np.ptp(gaps) > 1e-9 * gaps[0]:  # one `expm` for each gap would be slower
        rates, vectors = np.linalg.eig(matrix)
        amounts = np.exp(np.outer(times, rates)) * np.linalg.solve(vectors, states[0])
        return (amounts @ vectors.T).real * scales
    step, changes = (
        expm(matrix * gaps[0]),
        {round(t / gaps[0]): v for t, v in signals.values.items()},
    )
    for i in range(1, len(times)):
        np.dot(step, states[i - 1], out=states[i])
        if i in changes:
            states[i, w] = changes[i] / scales[w]
    return states * scales


def _nonlinear(
    model: Model, mesh: _Mesh, matrix: np.ndarray, start: np.ndarray, times: np.ndarray, rtol: float
) -> np.ndarray:
    """With no Dirichlet end."""
    terms, slopes, signals = model.terms, model.slopes, model.signals
    assert terms and slopes
    m, n, nodes = model.plant.states, len(mesh.x), np.arange(len(mesh.x))

    def rate(_: float, state: np.ndarray) -> np.ndarray:
        found = matrix @ state
        found[: m * n] += np.ravel(terms(mesh.x, state[: m * n].reshape(m, n)))
        return found

    def jacobian(_: float, state: np.ndarray) -> np.ndarray:
        found, own = matrix.copy(), slopes(mesh.x, state[: m * n].reshape(m, n))
        for r, c in np.ndindex(m, m):
            found[r * n + nodes, c * n + nodes] += own[r][c]
        return found

    states, atol = np.empty((len(times), len(start))), 1e-6 * rtol * np.abs(start).max()
    for low, high in itertools.pairwise([*signals.values, times[-1]]):
        start = np.append(start[: len(start) - len(signals.dynamics)], signals.values[low])
        inside = (times >= low) & (times <= high)
        wanted = np.union1d(times[inside], [high])
        path = solve_ivp(
            rate, (low, high), start, "BDF", wanted, jac=jacobian, rtol=rtol, atol=atol
        )
        if not path.success:  # too low a degree can make the loop unstable
            return np.full(states.shape, np.nan)
        states[inside], start = path.y.T[: inside.sum()], path.y[:, -1]
    return states


def solve(model: Model, times: np.ndarray, points: int, degree: int, rtol: float = 0) -> np.ndarray:
    """z as [frame, state, point]."""
    mesh = _Mesh(model, degree)
    matrix, is_free, whole = _closed_loop(model, mesh)
    start, values = np.zeros(len(is_free)), np.ravel(model.initial(mesh.x))
    start[: len(values)] = values
    start[len(start) - len(model.signals.dynamics) :] = model.signals.values[0]
    if model.terms:
        states = _nonlinear(model, mesh, matrix, start, times, rtol)
    else:
        states = _linear(matrix, start[is_free], times, model.signals)
    output = mesh.values(np.linspace(0, model.plant.length, points))
    z = (states @ whole.T).reshape(-1, len(mesh.x)) @ output.T
    return z.reshape(len(times), -1, points)
