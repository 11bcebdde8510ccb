"""Python has the abilities of the command line, through the same runner."""

import os

import numpy as np
import pytest
from plants import SMALL

import rdcascade as rd

OPTIONS = {"t_end": 1, "cells": 64, "dt": 0.01, "frames": 11, "points": 17}


@pytest.fixture
def interrupted(batches):
    """Calls a function, and presses Ctrl-C halfway through its run."""

    def call(function):
        batches.interrupts = lambda march: march.share >= 0.5
        with pytest.raises(KeyboardInterrupt):
            function()

    return call


def test_all_three_ways_give_the_same_numbers(cli, scenario):
    loaded = rd.Scenario.load(scenario)
    direct = rd.simulate(loaded.plant, loaded.design(), **loaded.tables["simulation"], verify=True)
    cli("run", scenario, "--out", "o", "--no-plots", "--verify")
    for other in (loaded.run(verify=True), loaded.run(out="p", verify=True), rd.load("o")):
        assert np.array_equal(other.z, direct.z)
        assert (other.peak_norm, other.error_estimate) == (direct.peak_norm, direct.error_estimate)


def test_simulate_streams_and_resumes_with_callables(scenario, interrupted):
    actual = rd.Actual(diffusion=[lambda x: 1 + x, 2])
    loop = SMALL, rd.design_boundary(SMALL, 2)

    def run(initial=np.cos, **options):
        return rd.simulate(*loop, initial=[initial, 0], actual=actual, **OPTIONS, **options)

    interrupted(lambda: run(out="o"))
    assert (len(rd.load("o").t), rd.load("o").status) == (6, "unfinished")
    with pytest.raises(rd.InputError, match="out: .*already exists"):
        run(out="o")
    with pytest.raises(rd.InputError, match="resume: .*other values"):
        run(np.sin, out="o", resume=True)
    resumed, whole = run(out="o", resume=True), run()
    assert np.array_equal(resumed.z, whole.z) and resumed.peak_norm == whole.peak_norm
    assert os.listdir("o") == ["result.nc"]
    with pytest.raises(rd.InputError, match="resume: needs `out`"):
        run(resume=True)


def test_the_command_line_resumes_what_python_began(cli, scenario, interrupted):
    interrupted(lambda: rd.Scenario.load(scenario).run(out="o"))
    assert cli("run", scenario, "--out", "o", "--resume", "--no-plots").status == 0
    assert np.array_equal(rd.load("o").z, rd.Scenario.load(scenario).run().z)


def test_a_streamed_run_that_diverges_hands_back_its_frames(scenario):
    with pytest.raises(rd.SimulationError) as caught:
        rd.simulate(SMALL, initial=[1e300, 0], out="o", **OPTIONS | {"t_end": 50})
    assert np.array_equal(caught.value.result.z, rd.load("o").z)
    assert (caught.value.result.t.tolist(), rd.load("o").status) == ([0, 5, 10], "diverged")


def test_the_bar_shows_only_when_asked_for(scenario, capsys):
    for progress in (False, True):
        rd.Scenario.load(scenario).run(progress=progress)
        assert ("100%" in capsys.readouterr().err) == progress
