"""Setpoints, disturbances and limits."""

import logging

import numpy as np
import pytest

import rdcascade as rd

TIMINGS = [{}, {"sample_period": 0.05, "delay": 0.08}]
ROD = rd.Plant(0.5, -1, 1, "neumann", "neumann")
RIG = {"actuators": [[0, 0.2]], "sensors": {"at": 0.8}}


def late_error(result, wanted):
    return np.abs(result.y - np.transpose(wanted(result.t)))[-20:].max()


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("factor", [1, 1.05])
def test_the_rorpack_problem(timing, factor):
    plant = rd.Plant("1 + 0.5*cos(5*pi*x/2)", 0, 1, "neumann", "dirichlet")
    law = rd.design_distributed(
        plant,
        1,
        actuators=["10*(0.3 < x < 0.4)", "10*(0.6 < x < 0.7)"],
        sensors=[{"over": [0.1, 0.2]}, {"over": [0.8, 0.9]}],
        track=[1, 2],
        frequencies=[0, 1, 2, 3],
        **timing,
    )
    result = rd.simulate(
        plant, law, initial=0, t_end=20, cells=200, dt=0.002,
        setpoint=[2, "2*cos(3*t) + sin(2*t)"], left_value="6*cos(t)",
        actual=rd.Actual(diffusion=f"{factor}*(1 + 0.5*cos(5*pi*x/2))"),
    )  # fmt: skip
    assert late_error(result, lambda t: [2 + 0 * t, 2 * np.cos(3 * t) + np.sin(2 * t)]) < 1e-4


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize(("factor", "solver"), [(1, "grid"), (0.95, "adaptive")])
def test_paunonens_problem_with_an_unknown_load(timing, factor, solver):
    plant = rd.Plant(1, 0, 1, "flux", "neumann")
    rig = {"actuators": [{"end": "left"}], "sensors": {"at": 1}}
    law = rd.design_controller(plant, 0.5, track=1, frequencies=[0, 2, 3], **rig, **timing)
    assert law.certified_rate >= 0.5
    result = rd.simulate(
        plant, law, initial=0, t_end=30, cells=64, dt=0.002, solver=solver, input="1 + sin(2*t)",
        setpoint="0.5 + cos(2*t) + 0.2*cos(3*t + 0.4)", actual=rd.Actual(diffusion=factor),
    )  # fmt: skip
    assert late_error(result, lambda t: [0.5 + np.cos(2 * t) + 0.2 * np.cos(3 * t + 0.4)]) < 1e-4


@pytest.mark.parametrize("solver", ["grid", "adaptive"])
@pytest.mark.parametrize("actual", [{"sample_period": 0.03, "delay": 0.05}, {"delay": 0.05}])
def test_a_held_or_delayed_continuous_law_still_rejects_a_load(solver, actual):
    law = rd.design_distributed(ROD, 1.5, track=1, **RIG)
    options = {"initial": 0, "t_end": 12, "cells": 32, "dt": 0.01, "solver": solver}
    result = rd.simulate(ROD, law, setpoint=1, input=2, actual=rd.Actual(**actual), **options)
    assert result.y[-1, 0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("timing", TIMINGS)
def test_about_a_steady_state_with_a_wrong_parameter(timing):
    plant = rd.Plant(1, 0, 1, "dirichlet", "dirichlet", nonlinear="a*exp(z1)", parameters={"a": 2})
    rig = {"actuators": [[0.3, 0.6]], "sensors": {"at": 0.45}, "bias": 0.5}
    law = rd.design_controller(plant, 3, track=1, **rig, **timing)
    actual = rd.Actual(parameters={"a": 2.2})
    result = rd.simulate(plant, law, initial="steady", t_end=6, actual=actual)
    assert result.y[-1] == pytest.approx(law.setpoint, abs=1e-5)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_long_spell_at_a_limit_leaves_no_trace(timing):
    law = rd.design_distributed(ROD, 1.5, track=1, saturation=[0, 10], **RIG, **timing)

    def recovery(law, spell, initial=0):
        """The time from the drop of the setpoint until the error stays under 1%."""
        times = spell + np.linspace(0, 40, 801)
        setpoint = f"1 + 4*(t < {spell})"
        run = rd.simulate(
            ROD,
            law,
            initial=initial,
            times=np.unique([0, *times]),
            setpoint=setpoint,
            cells=64,
            dt=0.01,
        )
        return run.t[np.abs(run.y[:, 0] - 1) > 0.01].max() - spell, run.z[-801]

    wound, state = recovery(law, 200)
    assert wound == pytest.approx(recovery(law, 20)[0], abs=0.06)
    assert wound <= 1.1 * recovery(law, 0, state)[0]
    bare = {name: getattr(law, name) for name in "ABCD"} | {"dt": law.dt}
    bare = rd.linear_controller(ROD, bare, saturation=[0, 10], delay=law.delay, **RIG)
    assert recovery(bare, 20)[0] > 3 * wound


def test_a_setpoint_that_is_out_of_reach_gets_a_note(caplog):
    from rdcascade.design.base.errors import forget_notes

    forget_notes()
    with caplog.at_level(logging.WARNING, "rdcascade"):
        rd.simulate(
            ROD, rd.design_distributed(ROD, 2, track=1, **RIG), initial=0, t_end=1, setpoint=1
        )
        assert "track" not in caplog.text
        rd.simulate(ROD, rd.design_distributed(ROD, 2, **RIG), initial=0, t_end=8, setpoint=1)
    assert "design with track" in caplog.text
