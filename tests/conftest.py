import contextlib
import io
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

# The tests run side by side, and BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from plants import SCENARIO

matplotlib.use("agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"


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
    from rdcascade.cli.entry import _run

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rdcascade", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                status = _run()
            except SystemExit as stop:
                status = stop.code
            except KeyboardInterrupt:
                status = 130
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    return call


@pytest.fixture
def in_process(monkeypatch):
    """A sweep's cases run on one thread here, which is quick to start and can be watched."""
    from rdcascade.sweeps.executors import Pool, Workers

    monkeypatch.setattr("rdcascade.sweeps.worker._use_one_thread", lambda: None)
    monkeypatch.setattr(
        Pool, "open", lambda *_: contextlib.nullcontext(Workers(ThreadPoolExecutor(1), 1))
    )


@pytest.fixture(autouse=True)
def fresh_notes():
    from rdcascade.design.base import forget_notes

    forget_notes()


@pytest.fixture
def batches(monkeypatch):
    """Runs take one leg at a time. This lists how far each had come, and can press Ctrl-C."""
    from rdcascade.stepping.march import March

    take, seen = March.take, SimpleNamespace(places=[], interrupts=lambda march: False)

    def watched(march, frames):
        seen.places.append((march.plan.cells, march.frames_done, march.share))
        if seen.interrupts(march):
            seen.interrupts = lambda march: False
            signal.raise_signal(signal.SIGINT)
        return take(march, frames)

    monkeypatch.setattr("rdcascade.stepping.march.BATCH_VALUES", 1)
    monkeypatch.setattr(March, "take", watched)
    return seen
