"""Threads, forks, imports and the disk cache."""

import multiprocessing
import os
import platform
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from plants import INITIAL, paper_loop

import rdcascade as rd


def final_state(threads, solver="grid"):
    options = {"t_end": 0.01, "cells": 300_001, "dt": 1e-3, "frames": 2, "solver": solver}
    return rd.simulate(*paper_loop("paper-boundary"), initial=INITIAL, threads=threads, **options).z


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_results_do_not_depend_on_the_number_of_threads():
    assert all(np.array_equal(final_state(1), final_state(threads)) for threads in (2, 3))


@pytest.mark.parametrize("solver", ["grid", "eigenbasis"])
def test_calls_from_several_threads(solver):
    paper_loop("paper-boundary")  # which catches warnings, and Python's filters are shared
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(final_state, [2] * 4, [solver] * 4))
    assert all(np.array_equal(result, final_state(2, solver)) for result in results)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("solver", ["grid", "eigenbasis"])
def test_calls_from_forked_workers(solver):
    expected = final_state(2, solver)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.starmap_async(final_state, [(2, solver)] * 2).get(120)
    assert all(np.array_equal(result, expected) for result in results)


def test_imports_are_light_and_layers_are_apart():
    loaded = python(
        "import sys, rdcascade as rd; rd.design_boundary\n"
        "assert not {'numba', 'rdcascade.runner', 'rdcascade.kernels'} & set(sys.modules)\n"
        "[getattr(rd, name) for name in rd.__all__]; print(*sys.modules)"
    ).stdout.split()
    assert not {"cvxpy", "pyvista", "matplotlib", "control"} & set(loaded)
    loaded = python(
        "import sys, rdcascade.kernels.grid, rdcascade.kernels.modal; print(*sys.modules)"
    )
    assert "rdcascade.design" not in loaded.stdout.split()


def test_other_numba_code_is_left_alone():
    code = "import numba, rdcascade.kernels.grid; print(numba.njit(eval('lambda: 1', {}))())"
    assert (python(code).stdout, python(code).stderr) == ("1\n", "")


HEAT = """
import rdcascade as rd
plant = rd.Plant(1, 0, 1, "neumann", "neumann")
print(round(rd.simulate(plant, initial=2, t_end=1, cells=8, dt=0.5, frames=2).z[-1, 0, 0], 9))
"""


def test_compiled_code_is_cached_and_announced(tmp_path):
    cold, warm = (python(HEAT, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (cold.stderr.count("compiling"), warm.stderr, warm.stdout) == (1, "", "2.0\n")


def test_it_runs_with_nowhere_to_write():
    # Root may write anywhere, so the refusal that Numba would meet is simulated.
    refuse = (
        "import tempfile\n"
        "def refuse(*args, **kwargs): raise PermissionError(13, 'read-only')\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    done = python(refuse + HEAT, HOME=os.devnull)
    assert (done.stdout, "compiling" in done.stderr) == ("2.0\n", True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_sweeps_use_vector_instructions():
    import re

    import numba

    from rdcascade.kernels.grid import advance_grid

    final_state(1)
    fresh = numba.njit(advance_grid.py_func, _nrt=False)  # cached code cannot be inspected
    fresh.compile(signature := advance_grid.signatures[0])
    sweep = re.search(r"step\.sweep\W*:.*?\.size", fresh.inspect_asm(signature), re.DOTALL)
    products = re.findall(r"\bv?(?:fmadd\d+|mul)([ps])d\b", sweep.group())
    assert products.count("p") > 10 * products.count("s")


def test_ctrl_c_inside_the_compiler_is_not_lost(tmp_path):
    # The signal comes inside one of LLVM's callbacks, where an exception would be swallowed.
    code = """
import signal
from numba.core.codegen import CPUCodeLibrary as Library
hook, sent = Library._object_compiled_hook.__func__, []
def interrupting(*arguments):
    if not sent:
        sent.append(signal.raise_signal(signal.SIGINT))
    return hook(*arguments)
Library._object_compiled_hook = classmethod(interrupting)
try:
%s
except KeyboardInterrupt:
    print("stopped")
"""
    done = python(code % textwrap.indent(HEAT, "    "), NUMBA_CACHE_DIR=str(tmp_path))
    assert (done.stdout, "Traceback" in done.stderr) == ("stopped\n", False)


def test_it_runs_with_the_jit_disabled():
    done = python(HEAT, NUMBA_DISABLE_JIT="1")
    assert (done.stdout, "NUMBA_DISABLE_JIT is ignored" in done.stderr) == ("2.0\n", True)


def test_a_kernel_compiles_without_numbas_private_hook(monkeypatch):
    from numba.core.caching import Cache

    from rdcascade.kernels.codegen.compiler import kernel

    monkeypatch.delattr(Cache, "cache_path")
    assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fork_after_the_direct_lmi():
    code = """
import multiprocessing, rdcascade as rd
plant = rd.Scenario.load("paper-distributed").plant
def design(): return rd.design_distributed(plant, 9, modes=8, method="direct-lmi").modes
design()
with multiprocessing.get_context("fork").Pool(1) as pool: print(pool.apply_async(design).get(60))
"""
    assert python(code).stdout == "8\n"


def test_a_design_takes_one_blas_thread_and_touches_no_warning_filter(monkeypatch):
    import warnings

    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    plant, seen, inverse = paper_loop("paper-distributed")[0], set(), np.linalg.inv
    with threadpool_limits(2, "blas"), monkeypatch.context() as patch:
        patch.setattr(np.linalg, "inv", lambda a: seen.update(threads()) or inverse(a))
        patch.setattr(warnings, "catch_warnings", None)
        rd.design_distributed(plant, "9if 1 else 2", window=[0, 3])
        assert (seen, threads()) == ({1}, {2})


def test_kernels_compile_and_are_cached_where_there_are_no_locks(tmp_path):
    no_locks = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.ENOSYS, "no locks")
fcntl.flock = refuse
"""
    done = python(no_locks + HEAT, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "2.0\n"
    from rdcascade.kernels.codegen import LANES

    names = [path.name for path in tmp_path.rglob("*.nbc")]
    assert names and all(f"_{LANES}" in name for name in names)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 2.5),
        ({"cpu.max": "max 100000\n"}, float("inf")),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, float("inf")),
    ],
)
def test_a_containers_quota_is_read(tmp_path, files, cores):
    from rdcascade.design.base.threads import cpu_quota

    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


def test_designs_from_several_threads_do_not_wait_for_each_other():
    code = """
import faulthandler, rdcascade as rd
from concurrent.futures import ThreadPoolExecutor
faulthandler.dump_traceback_later(120, exit=True)
plant = rd.Scenario.load("paper-boundary").plant
with ThreadPoolExecutor(4) as pool:
    print(len({c.certified_rate for c in pool.map(rd.design_boundary, [plant] * 24, [9] * 24)}))
"""
    assert python(code).stdout == "1\n"
