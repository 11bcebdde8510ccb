"""Read a result."""

import json
import math
import os
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from ..design.base import Array, InputError
from ..design.model import restored_controller, restored_plant, restored_point
from ..run.record import Frames, Record
from .attributes import text_attribute
from .format import FORMAT_VERSION, RESULT_NAME, checksum

T = TypeVar("T")
_PATIENCE = 10.0  # seconds
_STILL = 4  # tries that find the file unchanged, before it counts as damaged
_BLOCK = 2**21  # values


class _NewerFormatError(InputError):
    pass


def read_with(path: Path, read: Callable[[Any], T]) -> T:
    """Apply `read` to the open file. Whatever a damaged one raises becomes one refusal.

    A live run changes the file under a reader, who then meets a checksum or an address that does
    not fit. So a failed read is tried again for as long as the file keeps changing.
    """
    deadline = time.monotonic() + _PATIENCE
    stamps = []
    while True:
        try:
            stamps.append((path.stat().st_size, path.stat().st_mtime_ns))
            # Through a file object, HDF5 shares neither locks nor caches with the user's own h5py.
            with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
                _require_known_format(file, path)
                return read(file)
        except _NewerFormatError:
            raise
        except (FileNotFoundError, PermissionError, NotADirectoryError, IsADirectoryError) as error:
            raise InputError("", f"cannot read {path}: {os.strerror(error.errno or 2)}") from None
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, MemoryError) as error:
            if stamps[-_STILL:] == stamps[-1:] * _STILL:
                raise InputError(
                    "", f"{path} is damaged, or is not this kind of result ({error})"
                ) from None
            if time.monotonic() > deadline:
                raise InputError("", f"{path} is in use, and changes too fast to read") from None
        time.sleep(0.01)


def _require_known_format(file: Any, path: Path) -> None:
    if (found := int(np.squeeze(file.attrs["format_version"]))) > FORMAT_VERSION:
        raise _NewerFormatError(
            "",
            f"{path} has format {found}, from a newer rdcascade; this one reads up to format "
            f"{FORMAT_VERSION}, so upgrade it",
        )
    if found < 1:
        raise ValueError(f"format {found}")


def _present(values: Array) -> Array:
    """Only finite frames are written, so a NaN is the fill value of a chunk that was lost."""
    if values.size and np.isnan(values.max()):
        raise ValueError("values are missing")
    return values


class _OnDisk:
    """z, read when it is indexed."""

    def __init__(self, path: Path, shape: tuple[int, ...]) -> None:
        self._path = path
        self.shape = shape

    def __getitem__(self, index: Any) -> Array:
        if not isinstance(index, slice):
            return read_with(self._path, lambda file: _present(file["z"][index]))
        first, last, _ = index.indices(self.shape[0])
        values = np.empty((last - first, *self.shape[1:]))
        block = max(_BLOCK // math.prod(self.shape[1:]), 1)
        for i in range(first, last, block):  # each short enough to fit between two writes
            values[i - first : i - first + block] = self[i : min(i + block, last), ...]
        return values


def read_record(path: Path) -> Record:
    """z stays on disk, so that a result of any size can be drawn and verified."""
    path = path / RESULT_NAME if path.is_dir() else path
    return read_with(path, lambda file: _read(file, path))


def _read(file: Any, path: Path) -> Record:
    text = text_attribute(file, "scenario")
    groups = {
        name: text_attribute(file[name], "details")
        for name in ("controller", "nodes")
        if name in file
    }
    if checksum(text, *groups.values()) != file.attrs["checksum"]:
        raise ValueError("its scenario does not match its checksum")
    scenario = tomllib.loads(text)
    parts = {name: _read_group(file[name], json.loads(details)) for name, details in groups.items()}
    nodes = parts["nodes"][1] if "nodes" in parts else {}
    plant = restored_plant(scenario, nodes)
    point = restored_point(plant, scenario["control"], nodes)
    is_present = {"y": "sensors" in scenario["control"], "departure": point and not point.is_zero}
    names = [name for name in Frames._fields if is_present.get(name, True)]
    count = min(len(file[name]) for name in names)
    arrays = dict.fromkeys(is_present, np.zeros((count, 0))) | {
        name: _present(file[name][:count]) for name in names if name != "z"
    }
    status = text_attribute(file, "status")
    x = file["x"][:]
    if status not in ("finished", "unfinished", "diverged") or file["z"].shape[1:] != (
        plant.states,
        len(x),
    ):
        raise ValueError("its parts do not fit together")
    if status == "finished" and count != scenario["simulation"]["frames"]:
        raise ValueError("frames are missing")
    estimate = file.attrs.get("error_estimate")
    return Record(
        x=x,
        z=_OnDisk(path, (count, plant.states, len(x))),  # type: ignore[arg-type]
        scenario=scenario,
        controller=restored_controller(plant, *parts["controller"], point)
        if "controller" in parts
        else None,
        status=status,
        peak_norm=float(file.attrs["peak_norm"]),
        peak_input=float(file.attrs["peak_input"]),
        error_estimate=None if estimate is None else float(estimate),
        version=text_attribute(file, "version"),
        _node_data=nodes,
        _resolution=json.loads(text_attribute(file, "resolution"))
        if "resolution" in file.attrs
        else {},
        _request=text_attribute(file, "request") if "request" in file.attrs else "",
        **arrays,
    )


def _read_group(group: Any, values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    shapes = values["shapes"].items()
    return values, {
        key: group[key][...] if all(shape) else np.zeros(shape) for key, shape in shapes
    }
