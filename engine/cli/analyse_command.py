"""`rdcascade analyse`: report on a scenario's linear loop, and draw it."""

import json
from pathlib import Path

from ..design.base import InputError, note
from ..design.base import checks as check
from ..report import analyse
from ..run.physics import Physics
from ..run.signals import Signals
from ..scenario.tables import Scenario
from ..storage.folders import FORMATS
from .output import print_rows
from .reports import analysis_object


def analyse_scenario(scenario: Scenario, as_json: bool, out: Path | None, kind: str) -> None:
    kind = check.keyword(kind, "--format", FORMATS)
    physics = Physics.of(scenario.plant, scenario._actual, Signals())
    if unused := physics.table(scenario.plant).keys() - {
        *physics.differences(scenario.plant),
        "seed",
    }:
        note(
            f"the analysis is of the linear loop, and leaves out {', '.join(sorted(unused))} in "
            "[actual]"
        )
    report = analyse(physics.plant, scenario.design())
    rows = {} if as_json else report._rows()
    if as_json:
        print(json.dumps(analysis_object(report)))
    if out:
        from ..plots.files import write_study

        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError("out", f"cannot make {out}: {error.strerror}") from None
        rows["pictures"] = ", ".join(map(str, write_study(report._study, out, kind)))
    if not as_json:
        print_rows(rows)
