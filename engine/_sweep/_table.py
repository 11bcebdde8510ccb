"""The result of a sweep, and its NetCDF file."""

import io
import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np

from .._storage import FORMAT_VERSION
from .._storage._read import reading, require_known_format, text_attribute
from .._storage._staged import replacing
from .._version import VERSION
from ..design._checks import Array
from ._worker import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SWEEP_NAME = "sweep.nc"
_TEXT = ("status", "reason")


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult:
    """One entry for each case.

    Attributes:
        values: For each varied key, its value in each case.
        status: "decayed", "settled", "diverged", "no-design", "invalid", "failed" or "pending".
        reason: Why a case diverged or has no run, and any warnings.
        observed_rate, peak_state, peak_input, certified_rate: NaN where there is no run.
    """

    values: dict[str, Array]
    status: np.ndarray
    reason: np.ndarray = field(repr=False)
    observed_rate: Array = field(repr=False)
    peak_state: Array = field(repr=False)
    peak_input: Array = field(repr=False)
    certified_rate: Array = field(repr=False)
    _scenario: str = field(repr=False)
    _request: str = field(repr=False)

    @property
    def finished(self) -> bool:
        return "pending" not in self.status

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF-4 file with the one dimension `case`."""
        image = io.BytesIO()  # HDF5 must not meet a full disk itself
        with h5netcdf.File(image, "w") as file:
            file.dimensions["case"] = len(self.status)
            for key, column in self.values.items():
                file.create_variable(_name(key), ("case",), data=column, fletcher32=True).attrs[
                    "key"
                ] = key
            for name in Row._fields:
                kind: dict[str, Any] = (
                    {"dtype": h5py.string_dtype()} if name in _TEXT else {"fletcher32": True}
                )
                variable = file.create_variable(name, ("case",), data=getattr(self, name), **kind)
                variable.attrs["coordinates"] = " ".join(map(_name, self.values))
            file.attrs.update(
                format_version=FORMAT_VERSION,
                version=VERSION,
                scenario=self._scenario,
                varied=json.dumps(list(self.values)),
                request=self._request,
                finished=int(self.finished),
            )
        with replacing(Path(path)) as temporary:
            temporary.write_bytes(image.getbuffer())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "SweepResult":
        """Read a sweep's file, or the sweep.nc in a folder."""
        path = Path(path, SWEEP_NAME) if Path(path).is_dir() else Path(path)
        with reading(path), h5py.File(path, "r", locking=False) as file:
            require_known_format(file, path)
            return cls(
                values={
                    key: file[_name(key)][:] for key in json.loads(text_attribute(file, "varied"))
                },
                _scenario=text_attribute(file, "scenario"),
                _request=text_attribute(file, "request"),
                **{n: file[n].asstr()[:] if n in _TEXT else file[n][:] for n in Row._fields},
            )

    def plot(self) -> "list[Axes]":
        """Draw the curve for one key, or the map of the stable region for more."""
        from .._pictures._map import draw_sweep

        return draw_sweep(self)


def _name(key: str) -> str:
    return re.sub(r"\W+", "_", key).strip("_")


def from_rows(
    values: dict[str, Array], rows: Sequence[Row], scenario: str, request: str
) -> SweepResult:
    columns = zip(Row._fields, zip(*rows, strict=True), strict=True)
    arrays: dict[str, Any] = {
        n: np.array(c, dtype=object if n in _TEXT else float) for n, c in columns
    }
    return SweepResult(values=values, _scenario=scenario, _request=request, **arrays)


def to_rows(table: SweepResult) -> list[Row]:
    return [Row(*row) for row in zip(*(getattr(table, name) for name in Row._fields), strict=True)]
