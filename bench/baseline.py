"""The same scheme as a competent SciPy user writes it: `splu` once, and a rank-N update.

It covers distributed feedback with a Neumann left end and a Dirichlet right end.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import rdcascade as rd


class Discretisation:
    """ż = matrix·z + loads·(gains·z), with the states of a node next to each other."""

    def __init__(self, plant: rd.Plant, controller: rd.Controller | None, cells: int) -> None:
        m, h = plant.states, plant.length / cells
        self.x = x = np.arange(cells) * h
        weights = np.where(x == 0, h / 2, h)
        above = np.where(x[:-1] == 0, 2.0, 1.0)
        laplacian = sparse.diags([np.ones(cells - 1), np.full(cells, -2.0), above], [-1, 0, 1])
        self.matrix = sparse.csc_array(
            sparse.kron(laplacian / h**2, sparse.diags(plant.diffusion))
            + sparse.kron(sparse.eye(cells), sparse.csr_array(plant.reaction))
        )
        self.matrix.eliminate_zeros()
        if controller is None:
            self.loads, self.gains = np.zeros((m * cells, 0)), np.zeros((0, m * cells))
            return
        # The integral of each hat function up to each end of each interval.
        s = np.clip((np.array(controller.actuators)[..., None] - x) / h, -1, 1)
        below = h * (0.5 + s - s * np.abs(s) / 2)
        self.loads = np.kron(((below[:, 1] - below[:, 0]) / weights).T, np.eye(m, 1))
        shapes = plant.eigenfunctions(controller.modes, x) * weights
        by_mode = controller.D.reshape(-1, controller.modes, m)
        self.gains = np.einsum("jnc,ni->jic", by_mode, shapes).reshape(len(by_mode), -1)

    def on_all_nodes(self, z: np.ndarray) -> np.ndarray:
        return np.pad(z.reshape(len(self.x), -1).T, ((0, 0), (0, 1)))


class CrankNicolson(Discretisation):
    def __init__(
        self, plant: rd.Plant, controller: rd.Controller | None, cells: int, dt: float
    ) -> None:
        super().__init__(plant, controller, cells)
        system = sparse.csc_array(sparse.eye(self.matrix.shape[0]) - dt / 2 * self.matrix)
        self.factor = splu(system, permc_spec="NATURAL")  # banded: any reordering adds fill
        response = self.factor.solve(dt / 2 * self.loads)
        closing = np.linalg.inv(np.eye(len(self.gains)) - self.gains @ response)
        self.update = np.asfortranarray(response @ closing)

    def midpoint(self, z: np.ndarray) -> np.ndarray:
        y = self.factor.solve(z)
        y += self.update @ (self.gains @ y)
        return y

    def advance(self, z: np.ndarray, steps: int) -> np.ndarray:
        for _ in range(steps):
            y = self.midpoint(z)
            y *= 2
            y -= z
            z = y
        return z

    def run(self, start: np.ndarray, steps: int) -> np.ndarray:
        """From [state, node] values to those `steps` later, with the damped start."""
        z = start.T.ravel()
        for _ in range(4):
            z = self.midpoint(z)
        return self.on_all_nodes(self.advance(z, steps - 2))
