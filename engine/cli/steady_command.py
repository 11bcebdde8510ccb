"""`rdcascade steady`: a scenario's steady state, or the branch through it."""

import json
from pathlib import Path
from typing import Any

from ..design.base import InputError
from ..design.base import checks as check
from ..design.steady import read_guess
from ..scenario.keys import split_assignment, split_key
from ..scenario.tables import Scenario
from ..steady import Branch, SteadyState, branch_of
from ..storage.folders import FORMATS, made_folder
from .output import print_rows

_BRANCH_KEYS = ("values", "norms", "growth", "folds", "hopfs", "frequencies", "branch_points")


def _branch(scenario: Scenario, vary: str) -> Branch:
    given, text = split_assignment(vary, "--vary")
    key = split_key(given)
    if key.table not in ("parameters", "plant") and key.name != "bias":
        raise InputError("--vary", f"{key} does not change the steady state of the model")
    if len(bounds := text.split(":")) != 2:
        raise InputError("--vary", f"expected a range such as {key}=0.5:4, got {text!r}")
    span = check.vector(bounds, "--vary")
    first = scenario.changed(given, float(span[0]))
    guess, guess_key = first._guess
    return branch_of(
        key.name if key.table == "parameters" else str(key),
        lambda value: scenario.changed(given, value)._held,
        span,
        (read_guess(guess, first.plant, guess_key)[0], guess_key),
    )


def report_steady(
    scenario: Scenario, vary: str | None, as_json: bool, out: Path | None, kind: str
) -> None:
    kind = check.keyword(kind, "--format", FORMATS)
    found: Branch | SteadyState = _branch(scenario, vary) if vary else scenario.steady()
    rows = found._rows()
    if as_json:
        values: dict[str, Any] = {
            name: getattr(found, name) for name in (_BRANCH_KEYS if vary else ("x", "z", "growth"))
        }
        print(json.dumps(values, default=lambda array: array.tolist()))
    if out:
        from ..plots.files import write_drawn

        path = made_folder(out) / f"{'branch' if vary else 'steady'}.{kind}"
        rows["picture"] = str(write_drawn(found.plot, path))
    if not as_json:
        print_rows(rows)
