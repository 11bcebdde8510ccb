"""Which column of a file becomes what."""

import numpy as np
import pytest

import rdcascade as rd

PLANT = rd.Plant([1, 1], np.zeros((2, 2)), 2, "neumann", "neumann")
ROWS = "0,5,1\n1,6,2\n2,7,3\n"  # x, z2, z1


@pytest.fixture
def start(tmp_path):
    def read(text, **options):
        (tmp_path / "d.csv").write_text(text, "utf-8")
        options = {"t_end": 1, "cells": 16, "dt": 0.1, "frames": 2, "points": 3} | options
        return rd.simulate(PLANT, initial=tmp_path / "d.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "x (um),z2 (mM),z1 (mM)\n" + ROWS,
        "distance,z2,z1\n" + ROWS,
        "s,Z_2 [mol/L],z₁(x)\n" + ROWS,
        "# x,z2,z1\n" + ROWS,
        "% made by a script\n% x z2 z1\n" + ROWS,
        "x,z2,z1\num,mM,mM\n" + ROWS,
        "x,z2,activator\n" + ROWS,
        "# x (um)  z2 (mM)  z1 (mM)\n" + ROWS.replace(",", " "),
        "z2,Position,z1\n5,0,1\n6,1,2\n7,2,3\n",
        ",x,z2,z1\n0,0,5,1\n1,1,6,2\n2,2,7,3\n",
        "sample,x,z2,z1,remark\nA,0,5,1,fine\nB,1,6,2,\nC,2,7,3,late\n",
        "x,z2,sd,z1\n0,5,9,1\n1,6,9,2\n2,7,9,3\n",
    ],
)
def test_named_columns_go_where_their_names_say(start, text):
    assert start(text).z[0].tolist() == [[1, 2, 3], [5, 6, 7]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Distance(um),Value\n0,1\n1,2\n2,3\n", r"'Distance\(um\)' is the position"),
        ("x,z1,z3\n" + ROWS, "named once"),
        ("x,z1,z1\n" + ROWS, "named once"),
        ("x,z1,z2\n0,a,1\n1,b,2\n2,c,3\n", "too few"),
        ("x,z1,z2\n0,1,1\n1,1,1\n1,2,2\n1,3,3\n2,0,0\n", "three times"),
    ],
)
def test_doubtful_columns_are_refused_by_name(start, text, words):
    with pytest.raises(rd.InputError, match=words):
        start(text)


@pytest.mark.parametrize(
    "text",
    [
        "site 7, May\n\nz1,height (m),z2\n3,1.9,7\n2,1,6\n1,0.15,5\n",
        "depth,z1,z2,remark\n0.15,1,5,\n1,2,6,\n1.9,3,7,\n",
        "1,5,0.15\n2,6,1\n3,7,1.9\n",
        "depth,,z1,z2\nm,,K,K\n0.15,,1,5\n1,,2,6\n1.9,,3,7\n",
    ],
)
def test_end_values_are_held_across_a_small_gap(start, text, caplog):
    assert start(text).z[0].tolist() == [[1, 2, 3], [5, 6, 7]]
    assert "first value is held from x = 0 to 0.15" in caplog.text


def test_a_wide_gap_and_a_bad_cell_are_named(start):
    with pytest.raises(rd.InputError, match="runs from 0.3 to 2. Add a row"):
        start("x,z1,z2\n0.3,1,5\n2,3,7\n")
    with pytest.raises(rd.InputError, match=r"d\.csv, line 3: '2x'"):
        start("x,z1,z2\n0,1,5\n1,2x,6\n2,3,7\n")
    with pytest.raises(rd.InputError, match=r"d\.csv, line 4: a value is not finite"):
        start("x,z1,z2\n0,1,5\n1,2,6\n2,nan,7\n")


def test_times_that_differ_by_round_off_are_one(start):
    run = start("x,z2,z1\n" + ROWS, frames=None, times=[0, 0.3, 0.1 + 0.2, 1])
    assert run.t.tolist() == [0, 0.3, 1]


def test_a_repeated_position_is_a_jump(start):
    run = start("x,z1,z2\n0,1,0\n0.7,1,0\n0.7,3,0\n2,3,0\n", t_end=20, points=21)
    assert run.z[0, 0, [6, 8]].tolist() == [1, 3]
    assert run.z[1, 0] == pytest.approx((0.7 + 3 * 1.3) / 2)


def test_each_note_comes_once_in_a_loop(start, caplog):
    for height in (1, 2, 3):
        start("name,depth,z2,z1\na,0,5,1\nb,1,6,2\nc,2,7,3\n")
        plant = rd.Plant(1, height, 1, "neumann", "dirichlet")
        rd.simulate(plant, initial=height, t_end=0.1, cells=16, dt=0.01)
    notes = [message for message in caplog.messages if "compiling" not in message]
    assert notes == [
        "d.csv: column 'depth' is x, column 'z1' is z1, column 'z2' is z2; "
        "column 'name' is skipped",
        "the initial data breaks a Dirichlet end (z1(L) = 1); steps hold it at zero",
    ]
