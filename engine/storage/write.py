"""Write a result, frame by frame."""

import json
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import tomli_w

from ..design.model import stored_form
from ..run.record import Frames, Record, frames_in, joined
from .attributes import characters
from .format import checksum, format_of
from .staged import StagedFile, replacing, write_failure

_VARIABLES = {
    "t": ("t",),
    "z": ("t", "component", "x"),
    "norm": ("t", "component"),
    "u": ("t", "input"),
    "controller_state": ("t", "state"),
    "y": ("t", "sensor"),  # only where there are sensors
    "departure": ("t", "component"),  # only where a steady state is held
}
_CHUNK = 2**9  # values; a chunk of z holds at least one state at one time
_LONGEST_CHUNK = 2**20  # values, or 8 MiB; HDF5 reads and writes a chunk as a whole
_WAIT = 0.2  # seconds, and
_BACKLOG = 2**24  # bytes, for which frames may stay in memory


def create_file(path: Path, record: Record) -> None:
    """A file with everything but the frames. It appears whole, or not at all."""
    scenario = tomli_w.dumps(record.scenario)
    with replacing(path) as temporary, StagedFile(temporary, "x+b") as staged:
        with h5netcdf.File(staged, "w") as file:
            for name, dimensions in _VARIABLES.items():
                if (shape := getattr(record, name).shape[1:]) == (0,) and name in (
                    "y",
                    "departure",
                ):
                    continue
                for dimension, size in zip(dimensions, (None, *shape), strict=True):
                    if dimension not in file.dimensions:
                        file.dimensions[dimension] = size or None
                last = [min(max(size, 1), _LONGEST_CHUNK) for size in shape[-1:]]
                chunks = (max(_CHUNK // max(last, default=1), 1), *[1] * (len(shape) - 1), *last)
                file.create_variable(
                    name, dimensions, float, chunks=chunks, fletcher32=True, fillvalue=np.nan
                )
            file.create_variable("x", ("x",), data=record.x, fletcher32=True)
            file.create_variable(
                "component", ("component",), data=np.arange(record.norm.shape[1]) + 1
            )
            _label(file, record.scenario["plant"])
            details = ""
            if (controller := record.controller) is not None:
                details = _write_group(file, "controller", *stored_form(controller))
            if record._node_data:
                details += _write_group(file, "nodes", {}, record._node_data)
        with h5py.File(staged, "r+") as file:  # h5netcdf would make each number an array of one
            file.attrs.update(
                format_version=format_of(record.scenario),
                version=characters(record.version),
                scenario=characters(scenario),
                finished=0,
                peak_norm=record.peak_norm,
                peak_input=record.peak_input,
                status=characters("unfinished"),
                checksum=checksum(scenario, details),
                **(
                    {"resolution": characters(json.dumps(record._resolution))}
                    if record._resolution
                    else {}
                ),
                **({"request": characters(record._request)} if record._request else {}),
            )
        staged.commit()


def _label(file: Any, plant: dict[str, Any]) -> None:
    units = plant.get("units", {})
    for axis in units.keys() & {"t", "x"}:
        file[axis].attrs["units"] = characters(units[axis])
    numbered = [f"z{c + 1}" for c in range(len(plant["diffusion"]))]
    names = plant.get("names", numbered)
    if "names" in plant or units:
        own = [units.get(name, units.get(z, "")) for name, z in zip(names, numbered, strict=True)]
        file["z"].attrs["state_names"] = characters(json.dumps(names, ensure_ascii=False))
        file["z"].attrs["state_units"] = characters(json.dumps(own, ensure_ascii=False))


def _write_group(
    file: Any, name: str, values: dict[str, Any], arrays: dict[str, np.ndarray]
) -> str:
    group = file.create_group(name)
    for key, array in arrays.items():
        if array.size:  # NetCDF has no empty dimensions, so an empty array is its shape alone
            dimensions = {f"{key}_{axis}": size for axis, size in enumerate(array.shape)}
            for dimension, size in dimensions.items():
                group.dimensions[dimension] = size
            group.create_variable(key, tuple(dimensions), data=array, fletcher32=True)
    shapes = {key: array.shape for key, array in arrays.items()}
    group.attrs["details"] = characters(details := json.dumps(values | {"shapes": shapes}))
    return details


class Writer:
    """Adds frames to a file that `create_file` made. The file is valid after every call."""

    def __init__(self, path: Path, shown_as: Path | None = None) -> None:
        self._path = path
        self._name = shown_as or path
        try:
            self._open()
        except OSError as error:
            raise write_failure(self._name, error) from None
        self._waiting: list[Frames] = []
        self.count = self.stored
        self._backlog = 0
        self._deadline = 0.0
        self._has_failed = False
        self.peaks: dict[str, float] = {}  # written with each commit

    def add(self, frames: Frames | None) -> None:
        """Queue frames, if there are any, and write the queue if it is due."""
        if frames is not None:
            self._waiting.append(frames)
            self.count, self._backlog = (
                self.count + len(frames.t),
                self._backlog + sum(a.nbytes for a in frames),
            )
        if self._waiting and (time.monotonic() > self._deadline or self._backlog > _BACKLOG):
            self.commit()

    def commit(self, **attributes: Any) -> None:
        frames = joined(self._waiting) if self._waiting else None
        self._waiting = []
        self._backlog = 0
        if self._has_failed:  # what was staged then must never reach the disk
            return
        try:
            try:
                self._write(frames, attributes)
            except OSError:  # keep as many of the frames as there is room for
                self.close()
                self._open()
                for i in range(len(frames.t) if frames else 0):
                    self._write(frames and frames.part(i, i + 1), {})
                self._write(None, attributes)
        except OSError as error:
            self._has_failed = True
            raise write_failure(self._name, error) from None
        self._deadline = time.monotonic() + _WAIT

    def _open(self) -> None:
        self._staged = StagedFile(self._path, "r+b")
        self._file = h5py.File(self._staged, "r+")
        self._variables = {name: self._file[name] for name in Frames._fields if name in self._file}
        self.stored = min(len(variable) for variable in self._variables.values())

    def _write(self, frames: Frames | None, attributes: dict[str, Any]) -> None:
        count = len(frames.t) if frames else 0
        for name, variable in self._variables.items() if frames else ():
            variable.resize(self.stored + count, axis=0)
            if variable.size:
                variable[self.stored :] = getattr(frames, name)
        for name, value in (self.peaks | attributes).items():
            if isinstance(value, str) and self._file.attrs.get_id(name).dtype.kind == "S":
                value = characters(value)
            self._file.attrs.modify(name, value)
        self._file.flush()
        self._staged.commit()
        self.stored += count

    def end(self, status: str, error_estimate: float | None = None) -> None:
        estimate = {} if error_estimate is None else {"error_estimate": error_estimate}
        self.commit(status=status, finished=int(status == "finished"), **estimate)

    def close(self) -> None:
        self._file.close()
        self._staged.close()


def save_record(record: Record, path: Path) -> None:
    with replacing(path) as temporary:
        create_file(temporary, record)
        with closing(Writer(temporary, path)) as writer:
            for frames in frames_in(record):
                writer.add(frames)
            writer.end(record.status, record.error_estimate)
