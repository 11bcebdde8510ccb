"""The solver's state beside an unfinished result.

It only saves time. Runs are deterministic, so where it is missing, stale or damaged, a resumed
run starts again from t = 0 and arrives at the same numbers.
"""

import contextlib
import json
import zipfile
from pathlib import Path

import numpy as np

from .._errors import SimulationError
from .._run import Run
from .._version import VERSION
from ..kernels._compile import SOURCE_DIGEST
from ._staged import replacing


def checkpoint_path(result: Path) -> Path:
    return result.with_suffix(".resume.npz")


def _identity(run: Run) -> str:
    return json.dumps([VERSION, SOURCE_DIGEST, run.problem.scenario(run.plan)])


def save_checkpoint(result: Path, run: Run) -> None:
    with contextlib.suppress(SimulationError), replacing(checkpoint_path(result)) as temporary:
        np.savez(
            temporary,
            allow_pickle=False,
            identity=_identity(run),
            step=run.step,
            **run.memory(),
        )


def restore_checkpoint(result: Path, run: Run, frames_stored: int) -> None:
    memory = run.memory()
    try:
        with np.load(checkpoint_path(result)) as file:
            identity, step = str(file["identity"]), int(file["step"])
            saved = {name: file[name] for name in memory}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return
    fits = all(saved[name].shape == array.shape for name, array in memory.items())
    if fits and identity == _identity(run) and step // run.plan.steps_per_frame < frames_stored:
        run.step = step
        for name, array in memory.items():
            array[...] = saved[name]
