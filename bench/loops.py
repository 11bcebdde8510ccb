"""The cost of sensors, of general plants and of a `Stepper` call: `python -m bench.loops`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import rdcascade as rd

from . import stepping
from .machine import in_turns
from .suite.cases import RATE, paper_plant, quiet, sizes

PERIOD, GYM_CELLS, GYM_DT = 1e-3, 200, 1e-5


def step_ratios(cells: int) -> Iterator[str]:
    plant = paper_plant()
    own, x = rd.design_distributed(plant, RATE), np.linspace(0.1, 2.8, 10).tolist()

    def sensed(sensors: list[dict[str, Any]], on: rd.Plant = plant) -> Any:
        gains = {"D": np.full((3, len(sensors)), -0.01)}
        return on, rd.linear_controller(on, gains, actuators=own.actuators, sensors=sensors)

    points = [{"state": 1 + k % 3, "at": at} for k, at in enumerate(x)]
    varying = replace(plant, diffusion=["4 + sin(x)/10", 3, 6])  # type: ignore[arg-type]
    general = rd.Plant(
        ["4 + sin(x)/10", 0, 6], plant.reaction, "pi", ["neumann", "neumann", "dirichlet"],
        "dirichlet", velocity=["cos(x)", 0, 1],
    )  # fmt: skip
    ring = replace(general, left="periodic", right="periodic")
    values = {"left_value": ["sin(t)", 0, 1]}
    plain: dict[str, Any] = {"loop": (plant, own)}
    today: dict[str, Any] = {"loop": (varying, own)}
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "a given law with the same matrices": (
            {"loop": (plant, rd.linear_controller(plant, {"D": own.D}))},
            plain,
        ),
        "ten points": ({"loop": sensed(points)}, plain),
        "ten means": ({"loop": sensed([{"over": [at, at + 0.3]} for at in x])}, plain),
        "ten weights": ({"loop": sensed([{"weight": f"sin({at}*x)"} for at in x])}, plain),
        "ten points, on eigenbasis": (
            {"loop": sensed(points), "solver": "eigenbasis"},
            plain | {"solver": "eigenbasis"},
        ),
        "flow, mixed ends, end values, a still state": (
            {"loop": sensed(points[:3], general), "signals": values},
            today,
        ),
        "the same on a ring": ({"loop": sensed(points[:3], ring)}, today),
    }
    for name, pair in cases.items():
        runs = [stepping.product(cells, 2_000_000 // cells, **options) for options in pair]
        new, old = in_turns(runs, sizes(1, 10)[-1])
        yield f"| {name} | {cells:,} | {new / old:.2f} |"


def gym_input(k: int) -> float:
    return float(np.sin(20 * PERIOD * k))


def euler() -> tuple[Callable[[float], None], np.ndarray]:
    """Explicit Euler in NumPy, in place: a function that takes one period, and the state."""
    x = np.linspace(0, 1, GYM_CELLS + 1)
    ratio, z = GYM_DT * GYM_CELLS**2, np.sin(np.pi * x)
    own = (1 - 2 * ratio + GYM_DT * 50 * np.cos(8 * np.arccos(x)))[1:-1]
    before, inner, after, work = z[:-2], z[1:-1], z[2:], np.empty(GYM_CELLS - 1)

    def step(u: float) -> None:
        z[-1] = u
        for _ in range(round(PERIOD / GYM_DT)):
            np.multiply(np.add(before, after, out=work), ratio, out=work)
            np.add(np.multiply(inner, own, out=inner), work, out=inner)

    return step, z


def gym_stepper(cells: int, steps: int) -> rd.Stepper:
    plant = rd.Plant(1, "50*cos(8*acos(x))", 1, "dirichlet", "dirichlet")
    return rd.Stepper(
        plant, actuators="boundary", sensors={"at": 0.5}, initial="sin(pi*x)", period=PERIOD,
        cells=cells, dt=PERIOD / steps,
    )  # fmt: skip


def stepper_rows() -> Iterator[str]:
    inputs = [gym_input(k) for k in range(sizes(50, 500)[-1])]

    def drive(step: Callable[[float], Any]) -> None:
        for u in inputs:
            step(u)

    drive((fine := gym_stepper(16 * GYM_CELLS, 64)).step)
    exact, (peer, z) = fine.z[0, ::16], euler()
    drive(peer)
    theirs = np.linalg.norm(z - exact) / np.linalg.norm(exact)
    for cells, steps in ((200, 1), (320, 1), (320, 8)):
        drive((own := gym_stepper(cells, steps)).step)
        error = np.linalg.norm(
            own.z[0] - (own_exact := fine.z[0, :: 16 * GYM_CELLS // cells])
        ) / np.linalg.norm(own_exact)
        times = in_turns([partial(drive, own.step), partial(drive, peer)], sizes(1, 5)[-1])
        ours, other = (1e6 * time / len(inputs) for time in times)
        yield (
            f"| {cells} | {steps} | {error:.1e} | {ours:.1f} "
            f"| {theirs:.1e} | {other:.0f} | {other / ours:.1f} |"
        )


def main() -> None:
    quiet()
    print("| A step with | Cells | Over one without |")
    for cells in sizes(512, 16_384):
        print(*step_ratios(cells), sep="\n")
    print("| Cells | Steps | Error | Call (µs) | Euler's error | Euler's call (µs) | Ratio |")
    print(*stepper_rows(), sep="\n")


if __name__ == "__main__":
    main()
