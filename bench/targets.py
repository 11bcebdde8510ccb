"""Whole processes, scaling, and each kernel's share of the machine: `python -m bench.targets`."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from typing import Any

import rdcascade as rd

from . import machine, stepping
from .suite.cases import INITIAL, NONLINEAR, SMALL, paper_loop, quiet, relative_error, sizes

# For each node and step with m = N = 3, from the loops in kernels/: multiplies, whether fused
# with an add or not, and the bytes that pass through the cache that holds the state.
_GRID_WORK = {
    "linear": (4 * 12 + 1 + 6 + 9, 2 * 24),
    "varying and cubic": (4 * 12 + 1 + 6 + 9 + 5, 2 * 32 + 96),
}
_MODAL_WORK = 9 + 3 + 3


def process(*arguments: str, **environment: str) -> str:
    """The time and the peak memory of one command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "rdcascade",
            "run",
            *arguments,
            "--no-plots",
            "--out",
            folder,
        ]
        start = time.perf_counter()
        child = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | environment,
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, summary = time.perf_counter() - start, child.communicate()[0]
    if status:
        raise RuntimeError(f"{command} failed")
    rate = next(line for line in summary.splitlines() if line.startswith("observed rate")).split()[
        -1
    ]
    size = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return f"{seconds:.2f} s, {size:.2f} GiB, observed rate {rate}"


def whole_processes() -> None:
    process("paper-distributed")
    print("paper-distributed, warm cache:", process("paper-distributed"))
    for solver in [] if SMALL else ["eigenbasis", "grid"]:
        choice = "--set", f"simulation.solver={solver}"
        with tempfile.TemporaryDirectory() as cache:
            print(
                f"paper-distributed, {solver}, empty cache:",
                process("paper-distributed", *choice, NUMBA_CACHE_DIR=cache),
            )


def scaling(solver: Any) -> None:
    run = partial(rd.simulate, *paper_loop(), initial=INITIAL, solver=solver)
    small, times, peaks = 1000 if SMALL else 10**5, [], []
    for cells in (small, 10 * small):
        case = partial(run, t_end=1, dt=1e-3, frames=101, cells=cells, threads=1)
        times.append(machine.best_time(case, 3))
        tracemalloc.start()
        case()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    print(
        f"{solver}, {small:,} to {10 * small:,} cells:",
        f"{times[0]:.2f} to {times[1]:.2f} s ({times[1] / times[0]:.1f}×),",
        f"{peaks[0]:.0f} to {peaks[1]:.0f} MiB ({peaks[1] / peaks[0]:.1f}×)",
    )
    powers = (10, 12) if SMALL else (17, 21)
    coarse, fine = (run(t_end=0.2, dt=2e-3, frames=2, cells=2**power).z[-1] for power in powers)
    print(
        f"{solver}, 2^{powers[0]} against 2^{powers[1]} cells: {relative_error(coarse, fine):.1e}"
    )


def shares_of_the_machine() -> None:
    rate, memory = machine.multiply_add_rate(), machine.bandwidth(2**28)
    print(f"one core: {rate / 1e9:.0f} G multiply-adds/s, {memory / 1e9:.0f} GB/s to memory")

    def report(name: str, cells: int, each: float, multiplies: int, *more: str) -> None:
        share = f"{multiplies / each / rate:.0%} of the multiply-add rate"
        print(name, f"{cells:,} cells: {each * 1e9:.2f} ns", share, *more, sep=", ")

    for cells in sizes(16_384, 262_144, 2**21):
        steps = max(2**23 // cells, 10)
        for name, (multiplies, traffic) in _GRID_WORK.items():
            actual, footprint = (None, 24) if name == "linear" else (NONLINEAR, 128)
            step = stepping.product(cells, steps, actual=actual)
            each, limit = (
                machine.best_time(step, 15) / (steps * cells),
                machine.bandwidth(cells * footprint),
            )
            share = f"{traffic / each / limit:.0%} of {limit / 1e9:.0f} GB/s"
            report(f"grid, {name}", cells, each, multiplies, share)
        each = machine.best_time(stepping.product(cells, 100, "eigenbasis"), 15) / (100 * cells)
        report("eigenbasis steps", cells, each, _MODAL_WORK)


def main() -> None:
    quiet()
    whole_processes()
    scaling("grid")
    scaling("eigenbasis")
    shares_of_the_machine()


if __name__ == "__main__":
    main()
