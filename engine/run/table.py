"""What a sweep leaves behind, as plain data: one row for each case."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..design.base import Array

TEXT_COLUMNS = ("status", "reason")


class Row(NamedTuple):
    status: str = "pending"
    reason: str = ""
    observed_rate: float = math.nan
    peak_state: float = math.nan
    peak_input: float = math.nan
    certified_rate: float = math.nan
    tracking_rms: float = math.nan
    input_rms: float = math.nan
    settling_time: float = math.nan
    noise_seed: float = math.nan
    holds: float = math.nan
    metrics: Sequence[float] = ()  # the user's own, if there was a run


COLUMNS = Row._fields[:-1]
_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRecord:
    """`SweepResult` documents these members."""

    values: dict[str, Array]
    status: np.ndarray
    reason: np.ndarray = field(repr=False)
    observed_rate: Array = field(repr=False)
    peak_state: Array = field(repr=False)
    peak_input: Array = field(repr=False)
    certified_rate: Array = field(repr=False)
    tracking_rms: Array = field(repr=False)
    input_rms: Array = field(repr=False)
    settling_time: Array = field(repr=False)
    noise_seed: Array = field(repr=False)
    holds: Array = field(repr=False)
    metrics: dict[str, Array] = field(repr=False)
    _scenario: str = field(repr=False)
    _request: str = field(repr=False)

    @property
    def finished(self) -> bool:
        return "pending" not in self.status

    @property
    def share_held(self) -> tuple[float, float, float]:
        """The interval is Clopper and Pearson's."""
        from scipy.special import betaincinv

        held = int((np.isin(self.status, ("decayed", "settled")) & (self.holds != 0)).sum())
        lost = int((~np.isin(self.status, ("invalid", "pending"))).sum()) - held
        tail = (1 - _CONFIDENCE) / 2
        low = float(betaincinv(held, lost + 1, tail)) if held else 0.0
        high = float(betaincinv(held + 1, lost, 1 - tail)) if lost else 1.0
        return held / (held + lost) if held + lost else math.nan, low, high


def from_rows(
    values: dict[str, Array],
    rows: Sequence[Row],
    metrics: Sequence[str],
    scenario: str,
    request: str,
) -> SweepRecord:
    *columns, own = zip(*rows, strict=True)
    arrays: dict[str, Any] = {
        name: np.array(column, dtype=object if name in TEXT_COLUMNS else float)
        for name, column in zip(COLUMNS, columns, strict=True)
    }
    arrays["metrics"] = {
        name: np.array([row[k] if row else math.nan for row in own])
        for k, name in enumerate(metrics)
    }
    return SweepRecord(values=values, _scenario=scenario, _request=request, **arrays)


def to_rows(table: SweepRecord) -> list[Row]:
    rows = zip(*(getattr(table, name) for name in COLUMNS), strict=True)
    return [
        Row(*row)._replace(metrics=[float(own[case]) for own in table.metrics.values()])
        for case, row in enumerate(rows)
    ]
