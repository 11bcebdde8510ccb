"""The problems that every benchmark uses."""

import logging
import os
import warnings
from typing import Any

import numpy as np

import rdcascade as rd

INITIAL = ["cos(x) + 1", "6*cos(x/2) + 3", "-cos(x/2) - 0.5"]
INTERVALS = [[0.1, 0.2], [0.2, 0.3], [0.3, 0.4]]
RATE = 9
_EXACT_MODES = 20_000  # leaves a relative error of about 1e-8
SMALL = bool(
    os.environ.get("RDCASCADE_BENCH_SMALL")
)  # to see that all still runs; no use for timing


def sizes(*values: Any) -> list[Any]:
    """All of them, or in a small run the first alone."""
    return list(values[:1] if SMALL else values)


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


def initial_coefficients(k: np.ndarray) -> np.ndarray:
    """Z_n(0) of the paper's data, for wavenumbers k = n − ½."""

    def cosine(frequency: float) -> np.ndarray:  # ∫ cos(frequency·x) φ_n dx
        return np.sqrt(np.pi / 2) * (np.sinc(k - frequency) + np.sinc(k + frequency))

    one, half = cosine(0), cosine(0.5)
    return np.array([cosine(1) + one, 6 * half + 3 * one, -half - one / 2]).T


def exact_solution(controller: rd.Controller | None, t: float, x: np.ndarray) -> np.ndarray:
    """z(t, x) of the paper's first example, with no grid and no time step.

    The head is diagonalised, so a tail mode's response to each of its poles is a resolvent.
    """
    plant, n = paper_plant(), controller.modes if controller else 0
    k = np.arange(1, _EXACT_MODES + 1) - 0.5
    start, head = initial_coefficients(k), np.zeros((0, 3))
    blocks = plant.reaction - k[n:, None, None] ** 2 * np.diag(plant.diffusion)
    poles, forced = np.zeros(0), np.zeros((0, len(blocks), 3))
    if controller:
        low, high = np.array(controller.actuators).T
        loads = (
            np.sqrt(2 / np.pi) * (np.sin(np.outer(k, high)) - np.sin(np.outer(k, low))) / k[:, None]
        )
        model = plant.to_scipy(n, controller)
        poles, vectors = np.linalg.eig(model.A + model.B @ controller.D)
        parts = vectors * np.linalg.solve(vectors, start[:n].ravel())
        head = (parts @ np.exp(poles * t)).reshape(n, 3)
        resolvents = np.linalg.inv(poles[:, None, None, None] * np.eye(3) - blocks)[..., 0]
        forced = resolvents * (loads[n:] @ controller.D @ parts).T[..., None]
    rates, shapes = np.linalg.eig(blocks)
    free = np.linalg.solve(shapes, (start[n:] - forced.sum(axis=0))[..., None])
    tail = (shapes @ (np.exp(rates * t)[..., None] * free))[..., 0]
    coefficients = np.vstack([head, tail + np.tensordot(np.exp(poles * t), forced, 1)]).real
    return coefficients.T @ (np.sqrt(2 / np.pi) * np.cos(np.outer(k, x)))


def relative_error(values: np.ndarray, exact: np.ndarray) -> float:
    """The largest of the states' relative L² errors."""
    return float((np.linalg.norm(values - exact, axis=1) / np.linalg.norm(exact, axis=1)).max())
