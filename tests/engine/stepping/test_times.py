"""Frames at any times."""

import numpy as np
import pytest
from plants import SMALL, gap

import rdcascade as rd

TIMES = [0, 1e-5, 0.01, 0.1234567, 0.125, 1]
DATA = ["cos(pi*x/4)", "(2 - x)^2"]


@pytest.mark.parametrize("solver", ["grid", "eigenbasis", "adaptive"])
@pytest.mark.parametrize("times", [TIMES, "log"], ids=["list", "log"])
def test_rough_data_is_right_at_every_time(times, solver):
    plant = rd.Plant(1, 2, 1, "neumann", "neumann")
    frames = {"frames": 21} if times == "log" else {}
    result = rd.simulate(
        plant, initial="x < 0.5", t_end=1, times=times, cells=8192, solver=solver, **frames
    )
    k = np.pi * np.arange(1, 2000)
    series = (
        np.exp(-np.outer(result.t, k**2)) * 2 * np.sin(k / 2) / k @ np.cos(np.outer(k, result.x))
    )
    assert gap(result.z[1:, 0], (np.exp(2 * result.t)[:, None] * (0.5 + series))[1:]) < 1e-4
    assert (
        result.t.tolist() == TIMES
        if times == TIMES
        else (np.diff(result.t, 2) > 0).all() and result.t[-1] == 1
    )


@pytest.mark.parametrize(
    "link", [{}, {"sample_period": 0.03, "delay": 0.02, "noise": 0.1}, {"delay": 0.02}]
)
@pytest.mark.parametrize("designer", [rd.design_distributed, rd.design_boundary])
def test_a_loop_gives_the_frames_of_an_even_run(designer, link):
    law, options = (
        designer(SMALL, 1),
        {"initial": DATA, "t_end": 1, "cells": 64, "dt": 2e-4, "actual": rd.Actual(**link)},
    )
    even = rd.simulate(SMALL, law, frames=1001, **options)
    chosen = [0, 13, 77, 400, 1000]
    grid, modal = (
        rd.simulate(SMALL, law, times=even.t[chosen], solver=name, **options)
        for name in ("grid", "eigenbasis")
    )
    assert gap(modal.z, grid.z) < 1e-9 and gap(grid.z, even.z[chosen]) < 1e-4
    assert gap(grid.u, even.u[chosen]) < 1e-4


def test_a_tolerance_is_reached_at_those_times():
    plant = rd.Plant(1, 2, 1, "dirichlet", "dirichlet")
    result = rd.simulate(plant, initial="sin(pi*x)", times=TIMES, tolerance=1e-8)
    exact = np.outer(np.exp((2 - np.pi**2) * result.t), np.sin(np.pi * result.x))
    assert (np.abs(result.z[:, 0] - exact).max(axis=1) < 1e-8 * exact.max(axis=1)).all()


def test_the_ends_of_the_run_are_always_saved(caplog):
    assert rd.simulate(SMALL, initial=DATA, t_end=1, times=[0.5]).t.tolist() == [0, 0.5, 1]
    assert "0 and t_end" in caplog.text
