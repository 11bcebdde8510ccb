"""The problems that every benchmark uses."""

import logging
import warnings
from typing import Any

import numpy as np

import rdcascade as rd

INITIAL = ["cos(x) + 1", "6*cos(x/2) + 3", "-cos(x/2) - 0.5"]
INTERVALS = [[0.1, 0.2], [0.2, 0.3], [0.3, 0.4]]
RATE = 9


def quiet() -> None:
    """The paper's layout is impractical and its data breaks an end; both are known."""
    warnings.simplefilter("ignore", rd.RdcascadeWarning)
    logging.getLogger("rdcascade").setLevel(logging.ERROR)


def initial_values(x: np.ndarray) -> np.ndarray:
    return np.array([np.cos(x) + 1, 6 * np.cos(x / 2) + 3, -np.cos(x / 2) - 0.5])


def paper_plant(length: float = np.pi) -> rd.Plant:
    reaction = [[10, 4, 8], [1, 10, 2], [0, 1, 20]]
    return rd.Plant([4, 3, 6], reaction, length, "neumann", "dirichlet")


def paper_loop() -> tuple[rd.Plant, rd.Controller]:
    plant, gain = paper_plant(), [-70, -1902, -27048]
    return plant, rd.design_distributed(plant, RATE, actuators=INTERVALS, reaction_gain=gain)


def chain(states: int) -> rd.Plant:
    """An unstable cascade of any size."""
    reaction = np.triu(np.ones((states, states)), -1)
    return rd.Plant(np.linspace(1, 2, states), reaction, np.pi, "neumann", "dirichlet")


def exact_solution(controller: rd.Controller, t: float, x: np.ndarray, modes: int = 2000) -> Any:
    """z(t, x) of the paper's loop with no grid and no time step.

    The head is diagonalised, so each tail mode's response to each of its poles is a resolvent.
    """
    plant, n = controller.plant, controller.modes
    k = np.arange(1, modes + 1) - 0.5

    def cosine(frequency: float) -> np.ndarray:  # ∫ cos(frequency·x) φ_n dx
        return np.sqrt(np.pi / 2) * (np.sinc(k - frequency) + np.sinc(k + frequency))

    start = np.array(
        [cosine(1) + cosine(0), 6 * cosine(0.5) + 3 * cosine(0), -cosine(0.5) - cosine(0) / 2]
    ).T
    low, high = np.array(controller.actuators).T
    loads = np.sqrt(2 / np.pi) * (np.sin(np.outer(k, high)) - np.sin(np.outer(k, low))) / k[:, None]
    head = plant.to_scipy(n, controller)
    poles, vectors = np.linalg.eig(head.A + head.B @ controller.D)
    parts = vectors * np.linalg.solve(vectors, start[:n].ravel())
    blocks = plant.reaction - k[n:, None, None] ** 2 * np.diag(plant.diffusion)
    resolvents = np.linalg.inv(poles[:, None, None, None] * np.eye(3) - blocks)[..., 0]
    forced = resolvents * (loads[n:] @ controller.D @ parts).T[..., None]
    rates, shapes = np.linalg.eig(blocks)
    free = np.linalg.solve(shapes, (start[n:] - forced.sum(axis=0))[..., None])
    tail = (shapes @ (np.exp(rates * t)[..., None] * free))[..., 0]
    tail = tail + np.tensordot(np.exp(poles * t), forced, 1)
    coefficients = np.vstack([(parts @ np.exp(poles * t)).reshape(n, 3), tail]).real
    return coefficients.T @ (np.sqrt(2 / np.pi) * np.cos(np.outer(k, x)))


def relative_error(values: np.ndarray, exact: np.ndarray) -> float:
    """The largest of the states' relative L² errors."""
    return float((np.linalg.norm(values - exact, axis=1) / np.linalg.norm(exact, axis=1)).max())
