"""Keep the finished cases of a sweep on disk.

Each finished case is one line of a journal, which costs nothing and survives a kill. The journal
is folded into the NetCDF file whenever the sweep ends or is interrupted.
"""

import contextlib
import json
from pathlib import Path

from .._storage._folders import require_usable
from .._storage._staged import write_failure
from ..design import InputError
from ._table import SweepResult, to_rows
from ._worker import Row


class Store:
    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        require_usable(path, resume, overwrite)
        self.path, self._resume = path, resume
        self._journal = path.with_suffix(".journal")

    def earlier_rows(self, request: str) -> list[Row] | None:
        if not self._resume:
            return None
        table = SweepResult.load(self.path)
        if table._request != request:
            raise InputError(
                "--resume", f"{self.path} is a sweep of another scenario, or of other values"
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

    def add(self, case: int, row: Row) -> None:
        try:
            with self._journal.open("a") as journal:
                journal.write(json.dumps([case, *row]) + "\n")
        except OSError as error:
            raise write_failure(self._journal, error) from None

    def save(self, table: SweepResult) -> None:
        table.save(self.path)
        self._journal.unlink(missing_ok=True)
