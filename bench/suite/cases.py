"""The problems that every benchmark uses."""

import logging
import os
import warnings
from typing import Any

import numpy as np
from scipy.linalg import block_diag

import rdcascade as rd

INITIAL = ["cos(x) + 1", "6*cos(x/2) + 3", "-cos(x/2) - 0.5"]
INTERVALS = [[0.1, 0.2], [0.2, 0.3], [0.3, 0.4]]
RATE = 9
NONLINEAR = rd.Actual(
    diffusion=["4 + sin(x)/10", 3, 6],
    reaction=[["10 + x/100", 4, 8], [1, 10, 2], [0, 1, 20]],
    nonlinear=["-1e-9*z1^3", "0", "0"],
)
_EXACT_MODES = 2000  # leaves a relative error under 1e-11
_FREE_MODES = 200  # later ones have died away by t = 0.001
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


def tiled_loop(modes: int) -> tuple[rd.Plant, rd.Controller]:
    """The paper's plant, stretched until it takes about so many actuators."""
    plant = paper_plant(max(np.pi, modes * 1250 / 1040))
    return plant, rd.design_distributed(plant, RATE, modes=modes)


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


def exact_frames(controller: rd.Controller | None, times: np.ndarray, x: np.ndarray) -> np.ndarray:
    """z as [time, state, x] for the paper's first example, with no grid and no time step.

    The head is diagonalised, so a tail mode's response to each of its poles is a resolvent. Those
    fall only as 1/k³, so their leading part is summed in closed form.
    """
    plant, n = paper_plant(), controller.modes if controller else 0
    k = np.arange(1, _EXACT_MODES + 1) - 0.5
    start, waves = initial_coefficients(k), np.sqrt(2 / np.pi) * np.cos(np.outer(k, x))
    blocks = plant.reaction - k[n:, None, None] ** 2 * np.diag(plant.diffusion)
    z = np.zeros((len(times), 3, len(x)), dtype=complex)
    if controller:
        low, high = np.array(controller.actuators).T
        loads = (
            np.sqrt(2 / np.pi) * (np.sin(np.outer(k, high)) - np.sin(np.outer(k, low))) / k[:, None]
        )
        # Mode by mode, which keeps the cancellation of 𝓑𝓑⁻¹ out of the poles.
        gains = np.asarray(controller.mode_gains)
        closed = block_diag(
            *(
                plant.reaction - k[i] ** 2 * np.diag(plant.diffusion) + np.eye(3, 1) * gains[i]
                for i in range(n)
            )
        )
        poles, vectors = np.linalg.eig(closed)
        parts = vectors * np.linalg.solve(vectors, start[:n].ravel())
        inputs = np.linalg.solve(loads[:n], block_diag(*gains) @ parts)
        resolvents = np.linalg.inv(poles[:, None, None, None] * np.eye(3) - blocks)[..., 0]
        forced = resolvents * (loads[n:] @ inputs).T[..., None]
        shapes = (
            np.concatenate([parts.T.reshape(-1, n, 3), forced], axis=1).transpose(0, 2, 1) @ waves
        )
        ramps = [
            np.maximum(np.subtract.outer(np.append(x, np.pi), e), 0) ** 2 / 2 for e in (low, high)
        ]
        steady = (ramps[0] - ramps[1])[-1] - (ramps[0] - ramps[1])[:-1]  # −w″ = b
        shapes[:, 0] += (
            inputs.T @ (steady.T - (loads / k[:, None] ** 2).T @ waves) / plant.diffusion[0]
        )
        z += np.tensordot(np.exp(np.outer(times, poles)), shapes, 1)
        start[n:] -= forced.sum(axis=0).real
    rates, vectors = np.linalg.eig(blocks[:_FREE_MODES])
    free = vectors * np.linalg.solve(vectors, start[n : n + _FREE_MODES, :, None]).transpose(
        0, 2, 1
    )
    decaying = np.einsum("kcp,tkp->tck", free, np.exp(rates * times[:, None, None]))
    return (z + decaying @ waves[n : n + _FREE_MODES]).real


def exact_solution(controller: rd.Controller | None, t: float, x: np.ndarray) -> np.ndarray:
    return exact_frames(controller, np.array([t]), x)[0]


def relative_error(values: np.ndarray, exact: np.ndarray) -> float:
    """The largest of the states' relative L² errors, over any frames."""
    return float((np.linalg.norm(values - exact, axis=-1) / np.linalg.norm(exact, axis=-1)).max())
