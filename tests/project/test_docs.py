"""The code in the manual runs, and prints what its comments say."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from public import documented

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_blocks(name, in_process, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(name, "python"))
    exec(code, {})
    plt.close("all")
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.M)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("tutorial.md", marks=pytest.mark.exhaustive),
        "boundary.md",
        pytest.param("sensors.md", marks=pytest.mark.exhaustive),
    ],
)
def test_the_tutorials_commands(name, in_process, cli, tmp_path):
    for line in blocks(name, "sh")[0].splitlines():
        command, _, target = line.partition(" > ")
        words = shlex.split(command)[1:]
        done = cli(*words, *["--no-plots"] * (words[0] in ("run", "sweep")))
        assert done.status == 0, done.err
        if target:
            (tmp_path / target).write_text(done.out, "utf-8")


def test_the_sample_actual_table(cli, tmp_path):
    text = cli("example", "paper-distributed").out + blocks("actual.md", "toml")[0]
    (tmp_path / "s.toml").write_text(text, "utf-8")
    changes = ["control.actuators=", "simulation.cells=256", "simulation.dt=1e-4"]
    done = cli("run", "s.toml", "--no-plots", *(f"--set={change}" for change in changes))
    assert "the state settled" in done.out  # at the level of the noise


def test_the_gallery_has_every_bundled_scenario(cli):
    names = {line.split()[0] for line in cli("example").out.splitlines()}
    assert {block.split()[2] for block in blocks("gallery.md", "sh")} == names


def test_links_lead_somewhere():
    for path in [*PAGES.values(), ROOT / "CONTRIBUTING.md"]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), target


def test_mypy_accepts_the_examples_and_rejects_misuse(tmp_path):
    for name in PAGES:
        (tmp_path / f"page_{name[:-3].replace('-', '_')}.py").write_text(
            "\n".join(blocks(name, "python")), "utf-8"
        )
    misuse = [
        "rd.design_boundary(plant, 1, method='sylvester')",
        "rd.simulate(plant, initial='x', t_end=[1])",
        "rd.simulate(plant, initial='x', t_end=1).outcome + 1",
        "rd.Actual(delay={})",
    ]
    head = "import rdcascade as rd; plant = rd.Plant(1, 0, 1, 'neumann', 'neumann')"
    (tmp_path / "misuse.py").write_text("\n".join([head, *misuse]))
    command = [sys.executable, "-m", "mypy", *map(str, tmp_path.glob("*.py"))]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    places = set(re.findall(r"(\w+\.py:\d+): error", report))
    assert places == {f"misuse.py:{line}" for line in range(2, 6)}, report


def test_the_site_builds_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    anchors = set(
        re.findall(r'id="rdcascade\.([\w.]+)"', (tmp_path / "api.html").read_text("utf-8"))
    )
    assert set(documented()) - anchors == set()
