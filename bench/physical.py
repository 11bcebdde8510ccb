"""Capacity, geometry, tables and steady states: `python -m bench.physical`."""

import tempfile
import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rdcascade as rd

from .machine import in_turns
from .stepping import product
from .suite.cases import paper_loop, quiet, sizes


def step_costs() -> Iterator[str]:
    plant: Any = paper_loop()[0]
    varying = replace(plant, diffusion=["4 + sin(x)/10", 3, 6])
    plants = {
        "varying coefficients": varying,
        "capacity": replace(varying, capacity=["1 + x", 2, 1]),
        "a sphere with capacity": replace(varying, capacity=["1 + x", 2, 1], geometry="sphere"),
    }
    for cells in sizes(512, 16_384, 262_144):
        steps = 2**21 // cells
        runs = [product(cells, steps, loop=(own, None)) for own in plants.values()]
        first, *others = in_turns(runs, sizes(1, 15)[-1])
        for name, time in zip(list(plants)[1:], others, strict=True):
            yield f"| a step with {name}, {cells} cells | {time / first:.2f}× |"


def table_costs() -> Iterator[str]:
    t = np.linspace(0, 96, sizes(10**4, 10**6)[-1])
    swing = 5 + 8 * np.sin(2 * np.pi * t / 24)
    logs = {"smooth": swing, "noisy": swing + np.random.default_rng(0).normal(0, 0.05, len(t))}
    wall = rd.Scenario.load("wall").changed("simulation.left_value", "air(t)")
    for name, values in logs.items():
        scenario = wall.changed("parameters.air", (t, values))
        time = in_turns([scenario.run], 1)[0]
        yield f"| `wall` under a {name} log of {len(t):,} rows | {time:.2f} s |"
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "log.csv"), np.transpose([t, swing]), "%.6f", ",")
        scenario = wall.changed("parameters.air", {"file": path})
        time = timeit.timeit(lambda: scenario.plant, number=1)
        yield f"| reading those from a file | {time:.2f} s |"


def steady_costs() -> Iterator[str]:
    for name in ("reactor", "pellet"):
        scenario = rd.Scenario.load(name)
        time = in_turns([partial(lambda own: own.steady().growth, scenario)], 3)[0]
        yield f"| the steady state of `{name}`, with its growth | {1e3 * time:.0f} ms |"


def main() -> None:
    quiet()
    with threadpool_limits(1):
        for rows in (step_costs, steady_costs, table_costs):
            for row in rows():
                print(row, flush=True)


if __name__ == "__main__":
    main()
