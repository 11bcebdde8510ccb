import contextlib
import io
import sys
from types import SimpleNamespace

import matplotlib
import pytest

matplotlib.use("agg")

SCENARIO = """\
# A small loop: ± 1 °C
[plant]
length = 2
diffusion = [1, 2]
reaction = [[2, 1], [1, -3]]
left = "neumann"
right = "dirichlet"

[control]
actuation = "distributed"
decay_rate = 2

[simulation]
initial = ["cos(pi*x/4)", "(2 - x)^2"]
t_end = 1
cells = 64
dt = 0.01
frames = 11
points = 65
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """A small scenario, in a fresh working folder."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "small.toml"
    path.write_text(SCENARIO, "utf-8")
    return path


@pytest.fixture
def cli(monkeypatch, tmp_path):
    """Runs the command line in this process."""
    from rdcascade._cli import _run

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rdcascade", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                status = _run()
            except SystemExit as stop:
                status = stop.code
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    return call
