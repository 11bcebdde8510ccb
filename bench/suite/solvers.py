"""Time, memory and error of both solvers, set-up included."""

from functools import partial
from typing import Any

import numpy as np

import rdcascade as rd

from . import thomas
from .cases import (
    INITIAL,
    NONLINEAR,
    RATE,
    chain,
    exact_frames,
    exact_solution,
    paper_loop,
    paper_plant,
    quiet,
    relative_error,
    sizes,
    tiled_loop,
)

SOLVERS = ["grid", "eigenbasis"]


class _Simulation:
    """Subclasses set the loop and the options; `setup` then loads the compiled kernels."""

    number, repeat, rounds, warmup_time = 1, 5, 1, 0

    def case(self, size: int) -> tuple[Any, dict[str, Any]]:
        raise NotImplementedError

    def setup(self, size: int, solver: Any) -> None:
        quiet()
        self.loop, options = self.case(size)
        shared = {"initial": INITIAL, "t_end": 0.1, "dt": 1e-4, "frames": 11, "solver": solver}
        self.options: dict[str, Any] = shared | options
        brief: dict[str, Any] = self.options | {"t_end": 1e-3}
        rd.simulate(*self.loop, **brief)

    def time_simulate(self, size: int, solver: Any) -> None:
        rd.simulate(*self.loop, **self.options)

    def peakmem_simulate(self, size: int, solver: Any) -> None:
        self.time_simulate(size, solver)


class OverCells(_Simulation):
    params = (sizes(2**10, 2**14, 2**18, 2**20), SOLVERS)
    param_names = ("cells", "solver")

    def case(self, size: int) -> tuple[Any, dict[str, Any]]:
        return paper_loop(), {"cells": size}


class OverModes(_Simulation):
    params = (sizes(10, 100, 1000, 10_000), SOLVERS)
    param_names = ("modes", "solver")

    def case(self, size: int) -> tuple[Any, dict[str, Any]]:
        plant = paper_plant(1.2 * size)
        return (plant, rd.design_distributed(plant, RATE, modes=size)), {
            "cells": 64 * size,
            "dt": 1e-3,
        }


class OverManyModes(_Simulation):
    params = (sizes(104, 1040, 10_400, 104_000), ["eigenbasis"])
    param_names = ("modes", "solver")

    def case(self, size: int) -> tuple[Any, dict[str, Any]]:
        return tiled_loop(size), {"cells": 32 * size, "t_end": 3, "dt": 1e-3, "frames": 31}


class OverTolerance:
    params = (sizes(1e-5, 1e-7, 1e-9), ["tiling", "intervals"])
    param_names = ("tolerance", "actuators")

    def setup(self, tolerance: float, actuators: str) -> None:
        quiet()
        self.loop = tiled_loop(3) if actuators == "tiling" else paper_loop()
        self._run(tolerance)

    def _run(self, tolerance: float) -> rd.Result:
        return rd.simulate(*self.loop, initial=INITIAL, t_end=1, tolerance=tolerance)

    def time_simulate(self, tolerance: float, actuators: str) -> None:
        self._run(tolerance)

    def track_reached(self, tolerance: float, actuators: str) -> float:
        run = self._run(tolerance)
        return relative_error(run.z[1:], exact_frames(self.loop[1], run.t[1:], run.x))


class VaryingStep:
    """A thousand steps with varying coefficients and a cubic term."""

    params = (sizes(1024, 16_384), ["grid", "block Thomas"])
    param_names = ("cells", "solver")

    def setup(self, cells: int, solver: str) -> None:
        quiet()
        options: dict[str, Any] = {"cells": cells, "dt": 1e-5, "frames": 2, "actual": NONLINEAR}
        self.steps: Any = partial(
            rd.simulate, *paper_loop(), initial=INITIAL, t_end=0.01, **options
        )
        if solver != "grid":
            self.steps = partial(thomas.stepper(cells, 1e-5)[0], 1000)
        self.steps()

    def time_steps(self, cells: int, solver: str) -> None:
        self.steps()


class OverStates(_Simulation):
    params = (sizes(1, 3, 6), SOLVERS)
    param_names = ("states", "solver")

    def case(self, size: int) -> tuple[Any, dict[str, Any]]:
        loop = chain(size), rd.design_distributed(chain(size), 1)
        return loop, {"cells": 2**14, "initial": ["cos(x/2)"] * size}


class Accuracy:
    params = (sizes(2**10, 2**12, 2**14), SOLVERS)
    param_names = ("cells", "solver")
    unit = "relative error"

    def track_error(self, cells: int, solver: Any) -> float:
        quiet()
        plant, controller = paper_loop()
        options: dict[str, Any] = {"cells": cells, "dt": 0.25 / cells, "frames": 2, "points": 129}
        run = rd.simulate(plant, controller, initial=INITIAL, t_end=1, solver=solver, **options)
        return relative_error(run.z[-1], exact_solution(controller, 1, np.asarray(run.x)))


class BundledLoops:
    """Sensors, flow, end values and a given law, at a fixed resolution."""

    params = (["thermostat", "reactor", "wall"],)
    param_names = ("scenario",)

    def setup(self, name: str) -> None:
        scenario = rd.Scenario.load(name)
        self.loop, table = (scenario.plant, scenario.design()), scenario.tables["simulation"]
        self.options: dict[str, Any] = table | {
            "cells": sizes(256, 4096)[-1],
            "dt": table["t_end"] / 4000,
        }
        self.time_simulate(name)

    def time_simulate(self, name: str) -> None:
        rd.simulate(*self.loop, **self.options)
