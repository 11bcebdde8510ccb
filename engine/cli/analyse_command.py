"""`rdcascade analyse`: report on a scenario's linear loop, and draw it."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..design.base import checks as check
from ..design.base import note
from ..report import analyse
from ..run.actual import COEFFICIENTS
from ..run.mismatch import simulated_plant
from ..run.physics import Physics
from ..scenario.tables import Scenario
from ..storage.folders import FORMATS, made_folder
from .output import print_rows
from .reports import analysis_object


def _basin_words(factor: float) -> str:
    size = f"{factor:.3g} times the initial departure"
    if factor in (0, math.inf):
        size = "over 10,000 times the initial departure" if factor else "none was found"
    return f"{size}; measured by runs of the actual loop, for this shape of data, and not proved"


def analyse_scenario(
    scenario: Scenario, as_json: bool, out: Path | None, kind: str, finds_basin: bool
) -> None:
    kind = check.keyword(kind, "--format", FORMATS)
    plant = scenario.plant
    whole = simulated_plant(plant, scenario._actual)
    physics = Physics.of(whole, scenario._actual, {}, None, np.ones((plant.states, 1)))
    controller = scenario.design()
    used = {*physics.differences(plant), "seed", "noise"}
    if controller and controller.dt:
        used |= {"sample_period", "delay"}
    elif scenario._actual.noise:
        used.add("sample_period")  # for the RMS values
    if unused := physics.table(plant).keys() - used:
        note(
            f"the analysis is of the linear loop, and leaves out {', '.join(sorted(unused))} in "
            "[actual]"
        )
    if controller is None and (point := scenario._open_point):
        whole = replace(point, plant=whole).linear
    in_the_plant: dict[str, Any] = dict.fromkeys((*COEFFICIENTS, "parameters"))
    report = analyse(whole, controller, actual=replace(scenario._actual, **in_the_plant))
    rows = {} if as_json else report._rows()
    found = analysis_object(report) if as_json else {}
    if finds_basin:
        factor = scenario._basin(controller)
        rows["basin"] = _basin_words(factor)
        found |= {"basin": factor if factor < math.inf else None}
        found["notes"] = report.notes | {"basin": rows["basin"]}
    if as_json:
        print(json.dumps(found))
    if out:
        from ..plots.files import write_study

        rows["pictures"] = ", ".join(map(str, write_study(report._study, made_folder(out), kind)))
    if not as_json:
        print_rows(rows)
