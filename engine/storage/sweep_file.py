"""The NetCDF file of a sweep."""

import io
import json
import re
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from ..run.table import COLUMNS, TEXT_COLUMNS, SweepRecord
from ..run.version import VERSION
from .attributes import characters, text_attribute
from .format import SWEEP_FORMAT, SWEEP_NAME
from .read import read_with
from .staged import replacing


def save_table(table: SweepRecord, path: Path) -> None:
    image = io.BytesIO()  # HDF5 must not meet a full disk itself
    with h5netcdf.File(image, "w") as file:
        file.dimensions["case"] = len(table.status)
        for key, column in table.values.items():
            file.create_variable(_name(key), ("case",), data=column, fletcher32=True).attrs[
                "key"
            ] = characters(key)
        for k, (name, column) in enumerate(table.metrics.items(), 1):
            variable = file.create_variable(f"metric_{k}", ("case",), data=column, fletcher32=True)
            variable.attrs["long_name"] = characters(name)
        for name in COLUMNS:
            kind: dict[str, Any] = (
                {"dtype": h5py.string_dtype()} if name in TEXT_COLUMNS else {"fletcher32": True}
            )
            variable = file.create_variable(name, ("case",), data=getattr(table, name), **kind)
            variable.attrs["coordinates"] = characters(" ".join(map(_name, table.values)))
        file.attrs.update(
            format_version=SWEEP_FORMAT,
            version=characters(VERSION),
            scenario=characters(table._scenario),
            varied=characters(json.dumps(list(table.values))),
            request=characters(table._request),
            finished=int(table.finished),
        )
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_table(path: Path) -> SweepRecord:
    return read_with(path / SWEEP_NAME if path.is_dir() else path, _read)


def _read(file: Any) -> SweepRecord:
    def column(name: str) -> Any:
        if name in TEXT_COLUMNS:
            return file[name].asstr()[:]
        is_later = COLUMNS.index(name) > COLUMNS.index("certified_rate")  # than release 0.4
        return (
            np.full(len(file["status"]), np.nan) if is_later and name not in file else file[name][:]
        )

    count = sum(name.startswith("metric_") for name in file)
    metrics = [file[f"metric_{k + 1}"] for k in range(count)]
    return SweepRecord(
        values={key: file[_name(key)][:] for key in json.loads(text_attribute(file, "varied"))},
        _scenario=text_attribute(file, "scenario"),
        _request=text_attribute(file, "request"),
        metrics={text_attribute(own, "long_name"): own[:] for own in metrics},
        **{name: column(name) for name in COLUMNS},
    )


def _name(key: str) -> str:
    return re.sub(r"\W+", "_", key).strip("_")
