"""The peer for a sweep: block Thomas with one case in each vector lane, and nothing but its steps.

It has the paper's first plant with a cubic term, and the same scheme: explicit terms at an
extrapolated state, and the feedback as an implicit update of rank N.
"""

from collections.abc import Callable

import numba
import numpy as np

import rdcascade as rd
from rdcascade.kernels.codegen import Buffer, Code, Value, aligned, dot, emitter, to_lanes

M = N = 3
CUBIC = -0.1


@emitter
def _steps(
    code: Code,
    links: Buffer,
    pivots: Buffer,
    gains: Buffer,
    responses: Buffer,
    z: Buffer,
    ahead: Buffer,
    y: Buffer,
    a: Value,
    steps: Value,
) -> None:
    nodes = z.shape[0]
    link = [links[c] for c in range(M)]

    def through_pivot(i: Value, right: list[Value]) -> list[Value]:
        rows = [[pivots.vector((i * M + r) * M + c) for c in range(M)] for r in range(M)]
        return [dot(row, right) for row in rows]

    with code.flushing(), code.loop(0, steps):
        carried = code.registers([code.zero] * M)
        with code.loop(0, nodes) as i:
            right = [z.vector(i * M + c) for c in range(M)]
            right[0] += ahead.vector(i) * ahead.vector(i) * ahead.vector(i) * (a * CUBIC)
            weight = (i > 0).choose(1.0, 0.5)
            right = [right[c] * weight + carried.get()[c] * link[c] for c in range(M)]
            carried.set(through_pivot(i, right))
            for c in range(M):
                y.set_vector(i * M + c, carried.get()[c])
        carried.set([code.zero] * M)
        sums = code.registers([code.zero] * (N * M))
        with code.loop(0, nodes) as count:
            i = nodes - 1 - count
            pulled = through_pivot(i, [carried.get()[c] * link[c] for c in range(M)])
            carried.set(values := [y.vector(i * M + c) + pulled[c] for c in range(M)])
            for c in range(M):
                y.set_vector(i * M + c, values[c])
            modes = [links[M + i * N + n] for n in range(N)]
            sums.set([values[k % M] * modes[k // M] + own for k, own in enumerate(sums.get())])
        u = [dot([gains.vector(j * N * M + k) for k in range(N * M)], sums.get()) for j in range(N)]
        with code.loop(0, nodes) as i:
            for c in range(M):
                moved = [responses.vector((i * M + c) * N + j) for j in range(N)]
                old = z.vector(i * M + c)
                z.set_vector(i * M + c, new := dot(moved, u, y.vector(i * M + c)) * 2.0 - old)
                if c == 0:
                    ahead.set_vector(i, new * 1.5 - old * 0.5)


@numba.njit
def _advance(
    shared: np.ndarray,
    pivots: np.ndarray,
    gains: np.ndarray,
    responses: np.ndarray,
    z: np.ndarray,
    ahead: np.ndarray,
    y: np.ndarray,
    a: float,
    steps: int,
) -> None:
    _steps(shared, pivots, gains, responses, z, ahead, y, a, steps)


def lane_steps(
    controller: rd.Controller, reactions: np.ndarray, start: np.ndarray, dt: float, steps: int
) -> Callable[[], np.ndarray]:
    """For whole blocks of cases, from these [node, state] values without the one at L.

    The function takes all steps of all cases, and returns their last [case, node, state].
    """
    plant = controller.plant
    cells = len(start)
    h = plant.length / cells
    a = dt / 2
    x = h * np.arange(cells)
    weights = np.append(0.5, np.ones(cells - 1))
    link = a / h**2 * np.array(plant.diffusion)
    pivots = np.zeros((cells, len(reactions), M, M))
    for i in range(cells):
        block = weights[i] * (np.eye(M) - a * reactions + 2 * np.diag(link))
        pivots[i] = np.linalg.inv(block - link[:, None] * pivots[i - 1] * link)
    edges = np.clip((np.array(controller.actuators)[..., None] - x) / h, -1, 1)
    covered = np.diff(edges * (1 - np.abs(edges) / 2), axis=1)[:, 0]
    responses = np.zeros((cells + 1, len(reactions), M, N))
    for i in range(cells):
        load = np.eye(M, 1) * a * covered[:, i]
        responses[i] = pivots[i] @ (load + link[:, None] * responses[i - 1])
    for i in reversed(range(cells)):
        responses[i] += pivots[i] @ (link[:, None] * responses[i + 1])
    shapes = h * weights * plant.eigenfunctions(N, x)
    moved = np.einsum("ni,ikcj->kncj", shapes, responses[:-1]).reshape(-1, N * M, N)
    gains = np.linalg.solve(np.eye(N) - controller.D @ moved, controller.D[None])
    shared = np.append(link, shapes.T)
    parts = pivots.swapaxes(0, 1), gains, responses[:-1].swapaxes(0, 1)
    blocks = [[aligned(own) for own in to_lanes(part)] for part in parts]
    first = to_lanes(np.broadcast_to(start, (len(reactions), cells, M)))[0]

    def run() -> np.ndarray:
        found = []
        for own_pivots, own_gains, own_responses in zip(*blocks, strict=True):
            z, ahead, y = aligned(first), aligned(first[:, 0]), aligned(first)
            _advance(shared, own_pivots, own_gains, own_responses, z, ahead, y, a, steps)
            found.append(z.transpose(2, 0, 1))
        return np.concatenate(found)

    return run
