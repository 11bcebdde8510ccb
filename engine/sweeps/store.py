"""Keep the finished cases of a sweep on disk.

Each finished case is one line of a journal, which costs nothing and survives a kill. The journal
is merged into the NetCDF file whenever the sweep ends or is interrupted.
"""

import contextlib
import json

from ..design.base import InputError
from ..run.table import Row, SweepRecord, to_rows
from ..storage.folders import Destination
from ..storage.staged import write_failure
from ..storage.sweep_file import read_table, save_table


class Store:
    def __init__(self, destination: Destination) -> None:
        self.path = destination.path
        self._resume = destination.resume
        self._journal = self.path.with_suffix(".journal")

    def earlier_rows(self, request: str) -> list[Row] | None:
        if not self._resume:
            return None
        table = read_table(self.path)
        if table._request != request:
            raise InputError(
                "resume",
                f"{self.path} is a sweep of another scenario, or of other values or metrics",
            )
        rows = to_rows(table)
        lines = self._journal.read_bytes().splitlines() if self._journal.exists() else []
        for line in lines:
            with contextlib.suppress(
                ValueError, TypeError, IndexError
            ):  # a kill cuts the last short
                case, *row = json.loads(line)
                rows[case] = Row(*row)
        return rows

    def add(self, finished: list[tuple[int, Row]]) -> None:
        try:
            with self._journal.open("a") as journal:
                journal.writelines(json.dumps([case, *row]) + "\n" for case, row in finished)
        except OSError as error:
            raise write_failure(self._journal, error) from None

    def save(self, table: SweepRecord) -> None:
        save_table(table, self.path)
        self._journal.unlink(missing_ok=True)
