"""The code in the manual runs, and prints what its comments say."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rdcascade as rd

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_blocks(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(name, "python"))
    exec(code, {})
    plt.close("all")
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.M)


def test_the_tutorials_commands(cli, tmp_path):
    for line in blocks("tutorial.md", "sh")[0].splitlines():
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


def test_links_lead_somewhere_and_the_api_page_is_complete():
    for path in PAGES.values():
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), target
    text = PAGES["api.md"].read_text("utf-8")
    members = [*rd.__all__, *dir(rd.Plant), *dir(rd.Controller), *dir(rd.Result)]
    assert [name for name in members if not name.startswith("_") and name not in text] == []
