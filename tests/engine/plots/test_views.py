"""The times that a surface shows; the HTML page; vector pictures; notebooks."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import rdcascade as rd
from rdcascade.plots.data import Surface, View

ROD = rd.Plant(1, 0, 1, "dirichlet", "dirichlet")
BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
PROBE = """<script>
get("state").selectedIndex = 1; get("scale").value = "log"; get("scale").onchange();
const shown = get("plot").data[0];
document.body.dataset.found = JSON.stringify([shown.text[shown.y.length >> 1][3], document.title]);
</script>"""


def shown(result, **view):
    return Surface.of(result, 1, View(**view), (601, 65))


def test_a_surface_shows_the_time_in_which_something_happens():
    result = rd.simulate(ROD, initial="sin(pi*x)", t_end=2)
    surface = shown(result)
    assert (
        0.005 < np.exp(-(np.pi**2) * surface.t[-1]) < 0.025
        and "of 2; little happens" in surface.remark
    )
    for view in ({"window": "all"}, {"scale": "log"}):
        assert (shown(result, **view).t[-1], shown(result, **view).remark) == (2, "")


def test_late_and_lasting_motion_are_shown():
    late, wave = (
        rd.simulate(ROD, initial=0, t_end=10, left_value=value) for value in ("t > 5", "sin(3*t)")
    )
    assert 4.8 < shown(late).t[0] <= 5 and 5.3 < shown(late).t[-1] < 5.6 and not shown(wave).remark


def test_uneven_times_keep_their_places():
    result = rd.simulate(ROD, initial="sin(pi*x)", t_end=0.3, times="log", frames=31)
    assert np.array_equal(shown(result).t, result.t)


def test_the_summary_names_times_that_would_do(cli, scenario):
    changes = ["--no-plots", "--set=simulation.frames=", "--set=simulation.t_end=60"]
    assert 'times = "log" would show it' in cli("run", scenario, *changes).out
    assert "would show it" not in cli("run", scenario, *changes, "--set=simulation.times=log").out


@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_pictures_for_papers(cli, kind, start):
    rd.Scenario.load("thermostat").changed("simulation.frames", 11).changed(
        "simulation.points", 17
    ).run(out="o")
    names = cli("plot", "o", "--format", kind, "--all").out.split()
    assert [Path(name).read_bytes().startswith(start) for name in names] == [True] * 3


@pytest.mark.skipif(not BROWSER, reason="there is no Chromium")
def test_the_page_draws_true_values_offline_and_keeps_text_as_text(scenario, tmp_path):
    result, title = rd.Scenario.load(scenario).run(), "<img src=x onerror=document.title=1>&"
    result.scenario["plant"]["remark"] = "</script><script>document.title = 2</script>"
    result.export_surface(page := tmp_path / f"{title}.html")
    text = page.read_text("utf-8")
    assert not re.search(r"<(script|link)[^>]* (src|href)=.(?!data:)", text)
    (probe := tmp_path / "probe.html").write_text(text.replace("</body>\n</html>", PROBE), "utf-8")
    flags = [
        "--headless",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--enable-unsafe-swiftshader",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [BROWSER, *flags, probe.as_uri()], capture_output=True, text=True, timeout=120
    )
    label, shown_title = json.loads(html.unescape(re.search(r'data-found="(.*?)"', done.stdout)[1]))
    assert label == f"t = 0.3<br>x = 1<br>z₂ = {result.z[3, 1, 32]:.7g}" and shown_title == title
    assert 'data-drawn="z₂, signed log"' in done.stdout and "<canvas" in done.stdout


def test_the_page_of_a_large_result_is_small(tmp_path):
    plant = rd.Plant([1] * 4, -np.eye(4), 1, "neumann", "neumann")
    rd.simulate(
        plant, initial=["cos(pi*x)"] * 4, t_end=9, frames=700, points=2049, cells=64, dt=1e-2
    ).export_surface(tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 9e6


def test_the_example_notebook_shows_tables_and_pictures(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(Path(__file__).parents[3] / "docs/example.ipynb", 4)
    NotebookClient(notebook, timeout=180, resources={"metadata": {"path": tmp_path}}).execute()
    kinds = [
        {kind for output in cell.outputs for kind in output.get("data", ())} - {"text/plain"}
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]
    table, picture = {"text/html"}, {"image/png"}
    assert kinds == [table, table, table, picture, picture, table, picture]
