"""The peer for a step with varying coefficients: block Thomas elimination, compiled, node by node.

It has the plant of `cases.NONLINEAR`, and the same scheme: explicit terms at an extrapolated
state, and the feedback as an implicit update of rank N.
"""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from .cases import initial_values, paper_loop

M = N = 3  # constants, so that the compiler unrolls the blocks
CUBIC = -1e-9


@numba.njit(fastmath={"contract"})
def _solve(links: np.ndarray, pivots: np.ndarray, y: np.ndarray) -> None:
    """In place. Row i is −links[i]·y[i − 1] + S·y[i] − links[i + 1]·y[i + 1]."""
    a = b = c = 0.0
    for i in range(len(y)):
        p, k = pivots[i], links[i]
        a, b, c = y[i, 0] + k[0] * a, y[i, 1] + k[1] * b, y[i, 2] + k[2] * c
        y[i, 0], y[i, 1], y[i, 2] = a, b, c
        a, b, c = (
            p[0] * a + p[1] * b + p[2] * c,
            p[3] * a + p[4] * b + p[5] * c,
            p[6] * a + p[7] * b + p[8] * c,
        )
    a = b = c = 0.0
    for i in range(len(y) - 1, -1, -1):
        p, k = pivots[i], links[i + 1]
        a, b, c = y[i, 0] + k[0] * a, y[i, 1] + k[1] * b, y[i, 2] + k[2] * c
        a, b, c = (
            p[0] * a + p[1] * b + p[2] * c,
            p[3] * a + p[4] * b + p[5] * c,
            p[6] * a + p[7] * b + p[8] * c,
        )
        y[i, 0], y[i, 1], y[i, 2] = a, b, c


@numba.njit(fastmath={"contract", "reassoc"})
def _advance(
    links: np.ndarray,
    pivots: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
    responses: np.ndarray,
    z: np.ndarray,
    ahead: np.ndarray,
    a: float,
    steps: int,
) -> None:
    y = np.empty_like(z)
    flat, state = y.ravel(), z.ravel()
    for _ in range(steps):
        for i in range(len(z)):
            y[i, 0] = weights[i] * (z[i, 0] + a * CUBIC * ahead[i] ** 3)
            y[i, 1], y[i, 2] = weights[i] * z[i, 1], weights[i] * z[i, 2]
            ahead[i] = z[i, 0]
        _solve(links, pivots, y)
        first = second = third = 0.0
        for k in range(len(flat)):
            first += gains[0, k] * flat[k]
            second += gains[1, k] * flat[k]
            third += gains[2, k] * flat[k]
        for k in range(len(flat)):
            moved = first * responses[0, k] + second * responses[1, k] + third * responses[2, k]
            state[k] = 2 * (flat[k] + moved) - state[k]
        for i in range(len(z)):
            ahead[i] = 1.5 * z[i, 0] - 0.5 * ahead[i]


def stepper(cells: int, dt: float) -> tuple[Callable[[int], None], np.ndarray]:
    """A function that takes so many steps, and the [node, state] values that it changes."""
    plant, controller = paper_loop()
    h, a = plant.length / cells, dt / 2
    x, weights = h * np.arange(cells), np.append(0.5, np.ones(cells - 1))  # z(L) = 0 is left out
    links = np.zeros((cells + 1, M))
    links[1:] = a / h**2 * np.array(plant.diffusion)
    links[1:, 0] += a / h**2 * np.sin(x + h / 2) / 10
    pivots, inverse = np.empty((cells, M * M)), np.zeros((M, M))
    for i in range(cells):
        rest = np.eye(M) - a * (plant.reaction + np.diag([x[i] / 100, 0, 0]))
        block = weights[i] * rest + np.diag(links[i] + links[i + 1])
        inverse = np.linalg.inv(block - links[i][:, None] * inverse * links[i])
        pivots[i] = inverse.ravel()
    responses: np.ndarray = np.zeros((N, cells, M))
    edges = (np.array(controller.actuators)[..., None] - x) / h
    covered = np.clip(edges, -1, 1) * (1 - np.abs(np.clip(edges, -1, 1)) / 2)
    responses[..., 0] = a * (covered[:, 1] - covered[:, 0])
    for response in responses:
        _solve(links, pivots, response)
    responses = responses.reshape(N, -1)
    shapes = h * weights * plant.eigenfunctions(N, x)
    gains = np.einsum("jnc,ni->jic", controller.D.reshape(N, N, M), shapes).reshape(N, -1)
    gains = np.linalg.solve(np.eye(N) - gains @ responses.T, gains)
    z = np.ascontiguousarray(initial_values(x).T)
    return partial(_advance, links, pivots, weights, gains, responses, z, z[:, 0].copy(), a), z
