"""Scenarios and data as people really write them, and refusals that name the key."""

import codecs
import math
import tomllib
import tracemalloc

import numpy as np
import pytest
from plants import FIRST, SCENARIO, SMALL, gap

import rdcascade as rd


@pytest.fixture
def result_of(cli, tmp_path):
    def run(content):
        (tmp_path / "s.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        done = cli("run", "s.toml", "--out", "out", "--overwrite", "--no-plots")
        assert done.status == 0, done.err
        return rd.load("out").z

    return run


VARIANTS = {
    "bom": codecs.BOM_UTF8 + SCENARIO.encode(),
    "utf-16": SCENARIO.encode("utf-16"),
    "utf-16-be": SCENARIO.encode("utf-16-be"),
    "cp1252": SCENARIO.replace("^2", "²").encode("cp1252"),
    "cp1251": SCENARIO.replace("small", "малый").encode("cp1251"),
    "cp1253": SCENARIO.replace("pi", "π").encode("cp1253"),
    "crlf": SCENARIO.replace("\n", "\r\n"),
    "upper": SCENARIO.upper(),
    "title": SCENARIO.title(),
    "symbols": SCENARIO.replace("pi", "π").replace("-", "−").replace("^", "**"),
    "matlab": SCENARIO.replace("[[2, 1], [1, -3]]", '"[2 1; 1 -3]"').replace(
        "[1, 2]", '"[1 0; 0, 4 / 2]"'
    ),
    "diagonal": SCENARIO.replace("[1, 2]", "[[1, 0], [0, 2]]").replace(
        "cells = 64", 'cells = "2^6"'
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_spelling_gives_the_same_result(result_of, name):
    assert np.array_equal(result_of(VARIANTS[name]), result_of(SCENARIO))


TABLES = {
    "plain": "1,0\n0.5,-2.5\n0,0\n",
    "with x": "x,z1,z2\n0,1,0\n1,0.5,-2.5\n2,0,0\n",
    "reordered": "z2, x, z1\n0, 2, 0\n-2.5, 1, 0.5\n0, 0, 1\n",
    "spreadsheet": "\ufeffsep=;\r\nData;;\r\nx;u;v\r\n0;1;0\r\n1;0,5;-2,5E+00\r\n2;0;0\r\n;;",
    "quoted": '"1","0"\n"0,5","−2,5"\n"0","0"',
    "tabs": "# a comment\n1\t0\n0,5\t-2,5\n\n0\t0\n",
    "spaces": "  1.0   0.0\n  0.5  -2.5\n  0.0   0.0\n",
    "rows": "1,0.5,0\n0,-2.5,0\n",
}


@pytest.mark.parametrize("name", [*TABLES, "npy", "npy by column"])
def test_initial_data_from_files(cli, tmp_path, name):
    folder, expected = tmp_path / "elsewhere", np.array([[1, 0.5, 0], [0, -2.5, 0]])
    folder.mkdir()
    file = folder / ("Data.csv" if name in TABLES else "Data.npy")
    if name in TABLES:
        file.write_bytes(TABLES[name].encode())
    else:
        np.save(file, expected if name == "npy" else expected.T)
    (folder / "s.toml").write_text(
        SCENARIO.replace('["cos(pi*x/4)", "(2 - x)^2"]', f'"{file.name}"'), "utf-8"
    )
    assert cli("run", folder / "s.toml", "--out", "out", "--no-plots").status == 0
    assert rd.load("out").z[0, :, ::32] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,0\n0.5,oops\n0,0", "line 2: 'oops'"),
        ("1,0\n0.5\n0,0", "line 2: 1 values"),
        ("1;0\n1.234;0,5\n0;0", "both points and commas"),
        ("1,0\nnan,0\n0,0", "not finite"),
        ("0,1,0\n0.5,1,1\n1,0,0", "must rise from 0 to 2"),
        ("x,z1\n0,1\n1,1\n2,0", "expected the columns"),
        ("x,z1,z2\n0,1,\n1,1,\n2,0,", "3 columns are named"),
        ("#DIV/0!,0\n1,0\n2,0\n0,0", "line 1: '#DIV/0!'"),
        ("", "no data"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, words):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(rd.InputError, match=f"initial: .*{words}"):
        rd.simulate(SMALL, initial=tmp_path / "d.csv", t_end=1)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "d.npy", np.array([{}, {}], dtype=object))
    with pytest.raises(rd.InputError, match="initial"):
        rd.simulate(SMALL, initial=tmp_path / "d.npy", t_end=1)


def test_every_form_of_initial_data():
    x = np.linspace(0, 2, 17)
    samples = np.array([np.cos(x), np.ones(17)])
    forms = [
        ["cos(x)", 1],
        [np.cos, "1"],
        lambda x: [np.cos(x), 1],
        lambda x: (math.cos(x), 1),
        samples,
        samples.T,
        samples.tolist(),
    ]
    runs = [
        rd.simulate(SMALL, initial=form, t_end=0.1, cells=16, dt=0.01, frames=2, points=17).z
        for form in forms
    ]
    assert max(gap(run, runs[0]) for run in runs) < 1e-14


BAD = [
    ("plant.diffusion", "[1, -1]"),
    ("plant.diffusion", "[1, -2]"),
    ("plant.diffusion", "[[1, 1], [0, 2]]"),
    ("plant.diffusion", "[]"),
    ("plant.reaction", "[[2, 1], [1, nan]]"),
    ("plant.reaction", "[[2, 1], [1]]"),
    ("plant.reaction", "[2, 1, 1, -3]"),
    ("plant.length", "0"),
    ("plant.length", "true"),
    ("plant.length", "1979-05-27"),
    ("plant.left", '"nuemann"'),
    ("plant.right", "[0, 0]"),
    ("plant.actuated", "3"),
    ("control.decay_rate", "-1"),
    ("control.decay_rate", "1e14"),
    ("control.method", '"dynamic"'),
    ("control.modes", "1.5"),
    ("control.modes", "1e9"),
    ("control.actuators", "[[1, 2.5]]"),
    ("control.actuators", "[[1, 0.5]]"),
    ("control.actuators", "[0, 1]"),
    ("control.actuators", '["1/x"]'),
    ("control.actuators", '["sqrt(x - 1)"]'),
    ("control.window", "[-1, 1]"),
    ("control.reaction_gain", "[1, 2, 3]"),
    ("simulation.initial", '["1/x", "0"]'),
    ("simulation.initial", '["x"]'),
    ("simulation.initial", '["t", "0"]'),
    ("simulation.initial", '"missing.csv"'),
    ("simulation.t_end", "inf"),
    ("simulation.cells", "1e12"),
    ("simulation.cells", "1"),
    ("simulation.dt", "1e-14"),
    ("simulation.frames", "1e9"),
    ("simulation.points", "1e10"),
    ("simulation.solver", "3"),
    ("simulation.threads", "0"),
    ("actual.diffusion", '["1 - x", 1]'),
    ("actual.reaction", '[["log(x)", 1], [1, 1]]'),
    ("actual.nonlinear", '["z3", "0"]'),
    ("actual.saturation", "0"),
    ("actual.delay", "-1"),
    ("actual.sample_period", "1e-15"),
    ("actual.seed", "0.5"),
]


@pytest.mark.parametrize(("key", "text"), BAD)
def test_the_command_and_the_api_refuse_alike(cli, scenario, key, text):
    done = cli("run", scenario.name, "--out", "out", "--set", f"{key}={text}")
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith(f"error: {key}: ")
    assert not (scenario.parent / "out").exists()

    tables, (table, name) = tomllib.loads(SCENARIO) | {"actual": {}}, key.split(".")
    tables[table][name] = tomllib.loads(f"v = {text}")["v"]
    del tables["control"]["actuation"]
    with pytest.raises(rd.InputError) as caught:
        plant = rd.Plant(**tables["plant"])
        controller = rd.design_distributed(plant, **tables["control"])
        rd.simulate(plant, controller, actual=rd.Actual(**tables["actual"]), **tables["simulation"])
    assert caught.value.message in done.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("diffusion", "difusion", "plant.difusion: unknown key; did you mean 'diffusion'?"),
        ("[simulation]", "[simulaton]", "did you mean 'simulation'?"),
        ("decay_rate = 2", "decay_rate = 2\nt_end = 3", "did you mean 't_end' in [simulation]?"),
        ("decay_rate = 2", "", "control.decay_rate: is missing"),
        ("decay_rate = 2", "decay_rate = 2\nmu0 = 1", "control.mu0: belongs to boundary"),
        ("length = 2", "length = 2\nLength = 3", "plant.length: is given twice"),
        ('"neumann"', "neumann", "left = neumann"),
        ('"distributed"', '"distrib"', "did you mean 'distributed'?"),
        (SCENARIO, "plant = 3", "plant: expected a table"),
        (SCENARIO, "\0\1\2", "not a text file"),
    ],
    ids=range(10),
)
def test_mistakes_in_the_file(cli, scenario, old, new, words):
    scenario.write_text(SCENARIO.replace(old, new), "utf-8")
    done = cli("run", scenario)
    assert done.status == 2
    assert words in done.err


def test_limits_come_before_anything_is_allocated():
    rd.simulate  # noqa: B018
    tracemalloc.start()
    with pytest.raises(rd.InputError, match="frames: .* GiB"):
        rd.simulate(FIRST, initial=[1, 1, 1], t_end=1, cells=2**24, frames=10**6, points=10**6)
    assert tracemalloc.get_traced_memory()[1] < 10**6
    tracemalloc.stop()


def test_data_that_breaks_an_end_gets_one_line(cli, scenario):
    assert "Dirichlet" not in cli("run", scenario, "--no-plots").err
    done = cli("run", scenario, "--no-plots", "--set", "simulation.initial[2]=3")
    assert done.status == 0
    assert [line for line in done.err.splitlines() if "Dirichlet" in line and "z2(L) = 3" in line]
