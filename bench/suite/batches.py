"""Many small runs at once: sweeps, and the copies of a stepper, each beside its peer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rdcascade as rd
from rdcascade.kernels.codegen import LANES

from .cases import RATE, SMALL, paper_plant, quiet
from .lanes_peer import CUBIC, lane_steps

CASES = LANES if SMALL else 1000
COPIES = 512
CELLS = 128
STEPS = 2000
DT = 1e-4  # so that the last state is still large enough to compare
KEY = "actual.reaction[3,3]"
VALUES = np.linspace(19.5, 20.2, CASES)


def cubic_scenario() -> rd.Scenario:
    tables = rd.Scenario.load("paper-distributed").tables
    simulation = {"initial": ["0.01*cos(x/2)"] * 3, "t_end": STEPS * DT, "cells": CELLS, "dt": DT}
    return rd.Scenario.load(
        {
            "plant": tables["plant"],
            "control": {"actuation": "distributed", "decay_rate": RATE},
            "simulation": simulation,
            "actual": {"nonlinear": [f"{CUBIC}*z1^3", 0, 0]},
        }
    )


def cubic_peer() -> Callable[[], np.ndarray]:
    plant = paper_plant()
    values = np.resize(VALUES, -(-CASES // LANES) * LANES)
    reactions = np.repeat(plant.reaction[None], len(values), axis=0)
    reactions[:, 2, 2] = values
    start = np.outer(0.01 * np.cos(np.arange(CELLS) * np.pi / CELLS / 2), np.ones(3))
    return lane_steps(rd.design_distributed(plant, RATE), reactions, start, DT, STEPS)


def sampling_map() -> rd.SweepResult:
    few = {"actual.sample_period": "0.1:3:4"} if SMALL else None
    return rd.sweep("sampling-map", few, workers=1)


def steppers() -> tuple[Callable[[], Any], Callable[[], Any]]:
    """One period of all copies: in one call, and one by one."""
    plant = rd.Plant(1, -1, 1, "neumann", "neumann")
    rig = partial(
        rd.Stepper, plant, actuators=[[0, 0.3]], sensors={"at": 0.8}, initial="cos(x)", period=0.1,
        cells=64, dt=0.05,
    )  # fmt: skip
    singles = [rig() for _ in range(4 if SMALL else COPIES)]
    together = partial(rig(copies=COPIES).step, np.ones((COPIES, 1)))
    return together, lambda: [single.step(1.0) for single in singles]


class Sweeps:
    params = ()
    number, repeat, rounds, warmup_time, timeout = 1, 2, 1, 0, 300

    def setup(self) -> None:
        quiet()
        self.peer = cubic_peer()
        self.peer()

    def time_cubic_sweep(self) -> None:
        rd.sweep(cubic_scenario(), {KEY: VALUES}, workers=1)

    def time_cubic_steps_of_the_peer(self) -> None:
        self.peer()

    def time_sampling_map(self) -> None:
        sampling_map()


class Copies:
    params = ()

    def setup(self) -> None:
        self.together, self.one_by_one = steppers()
        self.together()

    def time_copies(self) -> None:
        self.together()

    def time_single_steppers(self) -> None:
        self.one_by_one()
