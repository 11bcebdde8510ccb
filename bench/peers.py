"""Error against time, beside other tools: `python -m bench.peers [PICTURE [LOOP ...]]`.

The problem is the paper's first example to t = 1, and the error is against its exact solution.
Each tool has a ladder of settings. Imports and compilation are never timed; set-up is.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
import pde
from scipy import sparse
from scipy.integrate import solve_ivp

import rdcascade as rd

from .baseline import CrankNicolson, Discretisation
from .suite import elements
from .suite.cases import (
    INITIAL,
    SMALL,
    exact_solution,
    initial_coefficients,
    initial_values,
    paper_loop,
    paper_plant,
    quiet,
    relative_error,
)  # fmt: skip

X = np.linspace(0, np.pi, 129)
_STEPS_PER_CELL = {"closed": 2, "open": 32}  # at which the errors in space and time are alike
Ladder = Iterator[
    tuple[str, Callable[[], tuple[np.ndarray, np.ndarray]]]
]  # runs give x and z(1, x)


def rungs(*settings: Any) -> list[Any]:
    """A small run takes two, which is enough to see a tool converge."""
    return list(settings[:2] if SMALL else settings)


def own(controller: Any, solver: Any, ladder: list[int]) -> Ladder:
    def run(cells: int, steps: int) -> Any:
        options: dict[str, Any] = {"cells": cells, "dt": 1 / steps, "frames": 2, "points": len(X)}
        return X, rd.simulate(
            paper_plant(), controller, initial=INITIAL, t_end=1, solver=solver, **options
        ).z[-1]

    for cells in ladder:
        steps = cells * _STEPS_PER_CELL["closed" if controller else "open"]
        run(cells, steps)
        yield f"{cells} cells, {steps} steps", partial(run, cells, steps)


def to_tolerance(controller: Any) -> Ladder:
    def run(tolerance: float) -> Any:
        options: dict[str, Any] = {"tolerance": tolerance, "frames": 2, "points": len(X)}
        return X, rd.simulate(paper_plant(), controller, initial=INITIAL, t_end=1, **options).z[-1]

    for tolerance in rungs(1e-3, 1e-7, 1e-9):
        run(tolerance)
        yield f"tolerance {tolerance:.0e}", partial(run, tolerance)


def spectral_elements(controller: Any) -> Ladder:
    model = elements.Model(plant=paper_plant(), controller=controller, initial=initial_values)

    def run(degree: int) -> Any:
        return X, elements.solve(model, np.array([0.0, 1.0]), len(X), degree)[-1]

    for degree in rungs(8, 16, 24, 32, 40):
        yield f"degree {degree}", partial(run, degree)


def scipy_crank_nicolson(controller: Any, ladder: list[int]) -> Ladder:
    def run(cells: int, steps: int) -> Any:
        scheme = CrankNicolson(paper_plant(), controller, cells, 1 / steps)
        return X, scheme.run(initial_values(scheme.x), steps)[:, :: cells // 128]

    for cells in ladder:
        steps = cells * _STEPS_PER_CELL["closed" if controller else "open"]
        yield f"{cells} cells, {steps} steps", partial(run, cells, steps)


def bdf(controller: Any) -> Ladder:
    def run(cells: int, tolerance: float) -> Any:
        d = Discretisation(paper_plant(), controller, cells)
        loads = sparse.csr_array(d.loads)
        jacobian = sparse.csc_array(d.matrix + loads @ sparse.csr_array(d.gains))
        solution = solve_ivp(
            lambda t, z: d.matrix @ z + loads @ (d.gains @ z),
            (0, 1),
            initial_values(d.x).T.ravel(),
            "BDF",
            t_eval=[1],
            jac=jacobian,
            rtol=tolerance,
            atol=tolerance,
        )
        return X, d.on_all_nodes(solution.y[:, -1])[:, :: cells // 128]

    for cells, tolerance in rungs((128, 1e-4), (256, 1e-5), (512, 1e-5), (1024, 1e-6)):
        yield f"{cells} cells, tolerance {tolerance:.0e}", partial(run, cells, tolerance)


def modal_truncation(controller: Any) -> Ladder:
    def run(modes: int) -> Any:
        plant, k = paper_plant(), np.arange(modes) + 0.5
        loop = control.feedback(
            plant.to_control(modes, controller), controller.to_control(), sign=1
        )
        # One matrix exponential, straight to the end, is its fastest way there.
        states = control.initial_response(loop, [0, 1], initial_coefficients(k).ravel()).states
        return X, states[:, -1].reshape(modes, 3).T @ plant.eigenfunctions(modes, X)

    for modes in rungs(50, 100, 200, 400, 800):
        yield f"{modes} modes", partial(run, modes)


def py_pde(method: str) -> Ladder:
    plant, names = paper_plant(), "abc"
    rows = zip(names, plant.diffusion, plant.reaction, strict=True)
    equations = {
        n: f"{d}*laplace({n})" + "".join(f" + {q}*{v}" for q, v in zip(row, names, strict=True))
        for n, d, row in rows
    }
    for cells in rungs(32, 128, 512):
        grid = pde.CartesianGrid([[0, np.pi]], cells)
        x = grid.axes_coords[0]
        start = pde.FieldCollection([pde.ScalarField(grid, row) for row in initial_values(x)])
        equation = pde.PDE(equations, bc={"x-": {"derivative": 0}, "x+": {"value": 0}})
        if method == "BDF":
            pattern = sparse.kron(np.ones((3, 3)), sparse.eye(cells)) + sum(
                sparse.eye(3 * cells, k=k) for k in (-1, 1)
            )
            tolerance = 1e-3 / cells**2
            solver = pde.solvers.ScipySolver(
                equation, method="BDF", jac_sparsity=pattern, rtol=tolerance, atol=tolerance
            )
            stepper = solver.make_stepper(start)
        else:  # just inside its limit of stability
            steps = int(4 * plant.diffusion.max() * (cells / np.pi) ** 2 / 2.7) + 20
            stepper = pde.solvers.RungeKuttaSolver(equation, adaptive=False).make_stepper(
                start, 1 / steps
            )

        def run(stepper: Any = stepper, start: Any = start, x: np.ndarray = x) -> Any:
            state = start.copy()
            stepper(state, 0.0, 1.0)
            return x, state.data

        stepper(start.copy(), 0.0, 1e-3)
        yield f"{cells} cells", run


def measure(run: Callable[[], Any]) -> tuple[float, Any]:
    """The best of up to ten runs in a second."""
    times: list[float] = []
    while sum(times) < (1e-9 if SMALL else 1) and len(times) < 10:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def main(picture: Path, loops: list[str]) -> None:
    quiet()
    controller = paper_loop()[1]
    closed, opened = rungs(256, 1024, 4096, 16384), rungs(128, 512, 2048)
    contests = {
        "closed loop": (controller, {
            "rdcascade tolerance": to_tolerance(controller),
            "spectral elements, one expm": spectral_elements(controller),
            "rdcascade eigenbasis": own(controller, "eigenbasis", closed),
            "rdcascade grid": own(controller, "grid", closed),
            "SciPy Crank–Nicolson": scipy_crank_nicolson(controller, closed[:3]),
            "solve_ivp BDF": bdf(controller),
            "python-control": modal_truncation(controller),
        }),
        "open loop": (None, {
            "rdcascade eigenbasis": own(None, "eigenbasis", opened),
            "rdcascade grid": own(None, "grid", opened),
            "SciPy Crank–Nicolson": scipy_crank_nicolson(None, opened),
            "py-pde BDF": py_pde("BDF"),
            "py-pde Runge–Kutta": py_pde("RK4"),
        }),
    }  # fmt: skip
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.5), sharey=True, layout="constrained")
    colours: dict[str, str] = {}
    print("| Loop | Tool | Settings | Error | Time (s) |\n|---|---|---|---|---|")
    for axes, (title, (law, ladders)) in zip(panels, contests.items(), strict=True):
        for tool, ladder in ladders.items() if not loops or title.split()[0] in loops else ():
            points = []
            for settings, run in ladder:
                seconds, (x, z) = measure(run)
                points.append((seconds, error := relative_error(z, exact_solution(law, 1, x))))
                print(
                    f"| {title} | {tool} | {settings} | {error:.1e} | {seconds:.3g} |", flush=True
                )
            axes.loglog(
                *np.transpose(points),
                "o-",
                label=tool,
                color=colours.setdefault(tool, f"C{len(colours)}"),
            )
        axes.set(title=title, xlabel="time (s)")
        axes.grid(alpha=0.3)
        axes.legend(handles=axes.lines)
    panels[0].set_ylabel("relative error at t = 1")
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/work-precision.png"), sys.argv[2:])
