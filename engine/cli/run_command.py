"""`rdcascade run`: call the runner, then summarise and draw."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from ..result import Result, SimulationError
from ..run.progress import Stopwatch
from ..runner import Options, run_request
from ..scenario.tables import Scenario
from ..storage.folders import Destination
from ..summary import run_rows
from .output import print_rows, say


def run_scenario(
    scenario: Scenario | None, destination: Destination, plots: bool, verify: bool
) -> None:
    options = Options(destination=destination, verify=verify, progress=sys.stderr.isatty())
    path = destination.path
    try:
        result = run_request(scenario._request() if scenario else None, options)
    except (KeyboardInterrupt, SimulationError) as error:
        part = getattr(error, "result", None)
        if part is not None and part.status == "diverged":
            _report(part, path, options.clock, plots)
        elif destination.in_progress:
            cause = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
            say(f"{cause}; the frames so far are in {path}")
            say(f"to go on: rdcascade run --resume --out {_quoted(path.parent)}")
        raise
    _report(result, path, options.clock, plots)


def _report(result: Result, path: Path, clock: Stopwatch, plots: bool) -> None:
    rows = (
        run_rows(result, result._verdict)
        | ({"times": str(clock)} if str(clock) else {})
        | {"result": str(path)}
    )
    print_rows(rows)
    if plots and len(result.t) > 1:
        from ..plots.files import View, write_pictures

        names = ", ".join(picture.name for picture in write_pictures(result, path.parent, View()))
        print_rows({"pictures": names}, under=rows)


def _quoted(path: Path) -> str:
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))
