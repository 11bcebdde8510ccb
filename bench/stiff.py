"""Stiff kinetics and nonlinear diffusion against CVODE, on one grid: `python -m bench.stiff`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sksundae.cvode import CVODE
from threadpoolctl import threadpool_limits

import rdcascade as rd
from rdcascade.design.base import parse

from .machine import in_turns
from .suite.cases import SMALL, quiet, sizes

FRAMES = 11


class Kinetics(NamedTuple):
    """On (0, 1) with Neumann ends. `add` puts the same terms into a [node, state] array."""

    diffusion: list[Any]
    terms: list[str]
    add: Callable[[np.ndarray, np.ndarray], None]
    initial: list[str]
    cells: int
    t_end: float
    law: Callable[[np.ndarray], np.ndarray] | None = None  # D from the cells' mean states


def _binding(z: np.ndarray, out: np.ndarray) -> None:
    rate = 1e6 * z[:, 0] * z[:, 1] - 1e4 * z[:, 2]
    out[:, 0] -= rate
    out[:, 1] -= rate
    out[:, 2] += rate


def _brusselator(z: np.ndarray, out: np.ndarray) -> None:
    u = z[:, 0]
    rate = u * (u * z[:, 1] - 3)
    out[:, 0] += rate - u + 1
    out[:, 1] -= rate


def _nothing(z: np.ndarray, out: np.ndarray) -> None:
    """No reaction."""


_BOUND = "(1e6*z1*z2 - 1e4*z3)"
PROBLEMS = {
    "fast binding": Kinetics(
        [1, 0.1, 0.01], [f"-{_BOUND}", f"-{_BOUND}", _BOUND], _binding,
        ["1 + cos(pi*x)", "1", "0"], 512, 1,
    ),
    "Brusselator": Kinetics(
        [0.02, 0.02], ["1 + z1^2*z2 - 4*z1", "3*z1 - z1^2*z2"], _brusselator,
        ["1 + sin(2*pi*x)", "3"], 2048, 10,
    ),
    "D(z)": Kinetics(
        ["0.05 + z1^2"], ["0"], _nothing, ["2*exp(-50*x^2)"], 512, 1, lambda z: 0.05 + z * z,
    ),
    "cross-diffusion": Kinetics(
        ["0.1 + z2^2", "0.1 + z1^2"], ["0", "0"], _nothing, ["1 + cos(pi*x)", "x^2"], 512, 1,
        lambda z: 0.1 + z[:, ::-1] ** 2,
    ),
}  # fmt: skip


def peer(problem: Kinetics, tolerance: float) -> np.ndarray:
    """BDF with a banded Jacobian. Returns [frame, state, node]."""
    m = len(problem.diffusion)
    links = (
        np.tile([1.0] * m if problem.law else problem.diffusion, problem.cells) * problem.cells**2
    )
    band = 2 * m - 1 if problem.law else m

    def slope(_: float, y: np.ndarray, out: np.ndarray) -> None:
        flux = (y[m:] - y[:-m]) * links
        if problem.law:
            flux *= problem.law((y[m:] + y[:-m]).reshape(-1, m) / 2).ravel()
        np.subtract(flux[m:], flux[:-m], out=out[m:-m])
        out[:m], out[-m:] = 2 * flux[:m], -2 * flux[-m:]
        problem.add(y.reshape(-1, m), out.reshape(-1, m))

    solver = CVODE(
        slope,
        linsolver="band",
        lband=band,
        uband=band,
        rtol=tolerance,
        atol=tolerance / 100,
        max_num_steps=10**6,
    )
    x = np.linspace(0, 1, problem.cells + 1)
    start = np.transpose([parse(text, "", ["x"])(x=x) for text in problem.initial]).ravel()
    y = solver.solve(np.linspace(0, problem.t_end, FRAMES), start).y
    return y.reshape(FRAMES, -1, m).transpose(0, 2, 1)


def own(problem: Kinetics, solver: Any, steps: int) -> np.ndarray:
    m = len(problem.diffusion)
    return rd.simulate(
        rd.Plant(problem.diffusion, np.zeros((m, m)), 1, "neumann", "neumann"),
        initial=problem.initial,
        t_end=problem.t_end,
        cells=problem.cells,
        dt=problem.t_end / steps,
        frames=FRAMES,
        points=problem.cells + 1,
        solver=solver,
        actual=rd.Actual(nonlinear=problem.terms),
    ).z


def rows(name: str, problem: Kinetics) -> Iterator[str]:
    exact = peer(problem, 1e-9 if SMALL else 1e-11)[1:]

    def cheapest(runs: list[Callable[[], np.ndarray]], target: float) -> tuple[Any, float]:
        """The first that reaches the target."""
        errors = (
            (np.linalg.norm(run()[1:] - exact, axis=2) / np.linalg.norm(exact, axis=2)).max()
            for run in runs
        )
        return next(
            (run, error) for run, error in zip(runs, errors, strict=True) if error <= target
        )

    for target in sizes(1e-4, 1e-6):
        other, theirs = cheapest(
            [partial(peer, problem, t) for t in np.logspace(-2, -9, 29)], target
        )
        for solver in ("auto",) if problem.law else ("auto", "adaptive"):
            counts = [10 * round(10 * 2 ** (k / 4)) for k in range(50)]
            run, error = cheapest([partial(own, problem, solver, n) for n in counts], target)
            ours, time = in_turns([run, other], sizes(1, 7)[-1])
            yield (
                f"| {name} | {target:.0e} | {solver} | {error:.1e} | {1e3 * ours:.1f} | "
                f"{theirs:.1e} "
                f"| {1e3 * time:.1f} | {time / ours:.1f} |"
            )


def main() -> None:
    quiet()
    print(
        "| Problem | Asked | Solver | Error | Time (ms) | CVODE's error | Its time (ms) | Ratio |"
    )
    with threadpool_limits(1):
        for name, problem in PROBLEMS.items():
            print(*rows(name, problem._replace(cells=64) if SMALL else problem), sep="\n")


if __name__ == "__main__":
    main()
