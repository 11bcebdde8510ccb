"""Faults that users of other solvers report."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from plants import FIRST, INITIAL, SMALL, gap, order, paper_loop

import rdcascade as rd

on_every_solver = pytest.mark.parametrize("solver", ["grid", "auto", "adaptive"])
on_fixed_steps = pytest.mark.parametrize("solver", ["grid", "auto"])


@on_every_solver
def test_no_ringing_below_zero(solver):
    plant = rd.Plant(1, 0, 1, "dirichlet", "dirichlet")
    run = rd.simulate(
        plant, initial=1, t_end=0.5, cells=200, dt=0.01, frames=51, points=201, solver=solver
    )
    assert run.z.min() >= 0
    assert (run.z[0] == 1).all()


@on_every_solver
def test_mass_is_constant(solver):
    plant = rd.Plant(1, 0, 1, "neumann", "neumann")
    run = rd.simulate(
        plant, initial="x < 0.3", t_end=1, cells=1000, dt=1e-3, points=1001, solver=solver
    )
    assert np.trapezoid(run.z[1:, 0], run.x) == pytest.approx(0.3, abs=1e-12)


@on_every_solver
def test_a_mirrored_robin_problem(solver):
    options = {"t_end": 0.3, "cells": 333, "dt": 1e-3, "solver": solver}
    one = rd.simulate(rd.Plant(1, 1, 2, [1, 2], [3, 1]), initial="exp(x)", **options)
    other = rd.simulate(rd.Plant(1, 1, 2, [3, -1], [1, -2]), initial="exp(L - x)", **options)
    assert gap(one.z[..., ::-1], other.z) < 1e-11


@pytest.mark.parametrize("ends", [("neumann", "neumann"), ("neumann", [1, 1]), ([1, 1], [-1, 1])])
@on_every_solver
def test_halving_the_grid_quarters_the_error(solver, ends):
    plant = rd.Plant(1, 0, 1, *ends)

    def error(cells):
        run = rd.simulate(
            plant,
            initial=lambda x: plant.eigenfunctions(2, x)[1],
            t_end=0.1,
            cells=cells,
            dt=1e-5,
            frames=2,
            points=17,
            solver=solver,
        )
        return gap(run.z[1], run.z[0] * np.exp(-0.1 * plant.eigenvalues(2)[1]))

    assert error(64) / error(128) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("right", ["dirichlet", "neumann"])
@on_fixed_steps
def test_halving_dt_quarters_the_error_of_a_boundary_controller(solver, right):
    plant = dataclasses.replace(SMALL, right=right)
    controller = rd.design_boundary(plant, 2)
    options = {"initial": ["cos(x)", "x"], "t_end": 0.5, "cells": 64, "frames": 2, "solver": solver}
    inputs = [rd.simulate(plant, controller, dt=dt, **options).u[-1] for dt in (2e-3, 1e-3, 5e-4)]
    assert order(*inputs) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("dt", "steps"), [(0.3, 4), (1 / 65, 65), (1 / 49, 49), (0.1, 10)])
@on_fixed_steps
def test_no_step_is_added_or_lost(solver, dt, steps):
    plant = rd.Plant(1, -1, 1, "neumann", "neumann")
    run = rd.simulate(plant, initial=1, t_end=1, cells=8, dt=dt, frames=2, solver=solver)
    a = 0.5 / steps
    assert run.t[-1] == 1
    assert run.z[-1] == pytest.approx((1 + a) ** -4 * ((1 - a) / (1 + a)) ** (steps - 2), rel=1e-13)


@on_every_solver
def test_memory_does_not_grow_with_the_steps(solver):
    def peak(steps):
        tracemalloc.start()
        rd.simulate(
            *paper_loop("paper-distributed"),
            initial=INITIAL,
            t_end=1,
            cells=3334,
            dt=1 / steps,
            solver=solver,
        )
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(1000), peak(100_000)  # which load the kernels of both solvers
    most = 3e7 if solver == "adaptive" else 2e7  # which keeps six stages, and dense loads
    assert peak(100_000)[0] < 1.5 * peak(10_000)[0] < most


@on_every_solver
def test_twenty_gains_take_one_compilation(solver):
    from numba.core import event

    def run(rate):
        controller = rd.design_distributed(FIRST, rate)
        return rd.simulate(
            FIRST,
            controller,
            initial=INITIAL,
            t_end=0.1,
            cells=4096,
            dt=1e-5,
            frames=3,
            solver=solver,
        )

    run(1)
    with event.install_recorder("numba:llvm_lock") as compilations:  # loading takes it too
        assert len({run(rate).peak_input for rate in range(2, 22)}) == 20
    assert compilations.buffer == []


@pytest.mark.parametrize("name", ["paper-distributed", "paper-boundary"])
@on_every_solver
def test_a_decay_into_underflow_keeps_its_rate(solver, name):
    plant, controller = paper_loop(name)
    run = rd.simulate(
        plant, controller, initial=INITIAL, t_end=120, cells=1024, dt=1e-3, frames=41, solver=solver
    )
    assert run.finished
    assert run.total_norm[-1] < 1e-290
    assert run.observed_rate == pytest.approx(controller.certified_rate, rel=2e-3)
    assert np.float64(1e-300) * 1e-10 > 0  # the kernels have put the processor's mode back


@on_fixed_steps
def test_damping_only_the_start_would_leave_a_false_floor(solver, monkeypatch):
    def rate():
        options = {"t_end": 20, "cells": 4096, "dt": 1e-3, "frames": 21, "solver": solver}
        return rd.simulate(
            *paper_loop("paper-distributed"), initial=INITIAL, **options
        ).observed_rate

    assert rate() == pytest.approx(9.5, rel=1e-3)
    monkeypatch.setattr("rdcascade.stepping.schedule.DECAY_BETWEEN", np.inf)
    assert rate() < 1


@on_every_solver
def test_divergence_says_when_and_keeps_the_frames(solver):
    with pytest.raises(rd.SimulationError, match=r"finite (between|at) t = 3\d") as caught:
        rd.simulate(FIRST, initial=INITIAL, t_end=100, cells=64, dt=1e-3, solver=solver)
    result = caught.value.result
    assert (result.status, result.outcome, result.finished) == ("diverged", "diverged", False)
    assert 35 < result.t[-1] < 38 and np.isfinite(result.z).all()
    assert result.observed_rate == pytest.approx(-FIRST.open_loop_growth, rel=1e-3)


@on_every_solver
def test_a_peak_between_frames_is_seen(solver):
    loop, options = (
        paper_loop("paper-distributed"),
        {"initial": INITIAL, "cells": 512, "dt": 1e-4, "solver": solver},
    )
    sparse = rd.simulate(*loop, t_end=2, frames=3, **options)
    dense = rd.simulate(*loop, t_end=0.4, frames=4001, points=2, **options)
    assert sparse.peak_norm == pytest.approx(dense.total_norm.max(), rel=0.01)
