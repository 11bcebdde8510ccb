"""Read a result."""

import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._result import Result
from .._run import Frame
from ..design import InputError, Plant
from ..design._checks import Array
from ..design._record import from_record
from . import FORMAT_VERSION, checksum

RESULT_NAME = "result.nc"


class _NewerFormatError(InputError):
    pass


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into one refusal."""
    try:
        yield
    except _NewerFormatError:
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError("", f"cannot read {path}: {os.strerror(error.errno or 2)}") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise InputError(
            "", f"{path} is damaged, or is not this kind of result ({error})"
        ) from None


def require_known_format(file: Any, path: Path) -> None:
    if (found := int(np.squeeze(file.attrs["format_version"]))) > FORMAT_VERSION:
        raise _NewerFormatError(
            "",
            f"{path} has format {found}, from a newer rdcascade; this one reads format "
            f"{FORMAT_VERSION}, so upgrade it",
        )
    if found < 1:
        raise ValueError(f"format {found}")


def text_attribute(node: Any, name: str) -> str:
    value = np.ravel(node.attrs[name])[0]
    return value.decode() if isinstance(value, bytes) else str(value)


def _present(values: Array) -> Array:
    """Only finite frames are written, so a NaN is the fill value of a chunk that was lost."""
    if values.size and np.isnan(values.max()):
        raise ValueError("values are missing")
    return values


class _OnDisk:
    """z, read when it is indexed."""

    def __init__(self, variable: Any, frames: int, path: Path) -> None:
        self._variable, self._path = variable, path
        self.shape = (frames, *variable.shape[1:])

    def __getitem__(self, index: Any) -> Array:
        with reading(self._path):
            return _present(self._variable[index])


@contextmanager
def open_result(path: Path) -> Iterator[Result]:
    """A result whose z stays on disk, so that one of any size can be drawn and verified."""
    path = path / RESULT_NAME if path.is_dir() else path
    with reading(path):
        file = h5py.File(path, "r", locking=False)
    with file:
        with reading(path):
            result = _read(file, path)
        yield result


def _read(file: Any, path: Path) -> Result:
    require_known_format(file, path)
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
    plant = Plant(**scenario["plant"])
    count = min(len(file[name]) for name in Frame._fields)
    arrays = {name: _present(file[name][:count]) for name in Frame._fields if name != "z"}
    status, x = text_attribute(file, "status"), file["x"][:]
    if status not in ("finished", "unfinished", "diverged") or file["z"].shape[1:] != (
        plant.states,
        len(x),
    ):
        raise ValueError("its parts do not fit together")
    if status == "finished" and count != scenario["simulation"]["frames"]:
        raise ValueError("frames are missing")
    estimate = file.attrs.get("error_estimate")
    return Result(
        x=x,
        z=_OnDisk(file["z"], count, path),  # type: ignore[arg-type]
        scenario=scenario,
        controller=from_record(plant, *parts["controller"]) if "controller" in parts else None,
        status=status,
        peak_norm=float(file.attrs["peak_norm"]),
        peak_input=float(file.attrs["peak_input"]),
        error_estimate=None if estimate is None else float(estimate),
        version=text_attribute(file, "version"),
        _node_data=parts["nodes"][1] if "nodes" in parts else {},
        _request=text_attribute(file, "request") if "request" in file.attrs else "",
        **arrays,
    )


def _read_group(group: Any, values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    shapes = values["shapes"].items()
    return values, {
        key: group[key][...] if all(shape) else np.zeros(shape) for key, shape in shapes
    }


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file, or the result.nc in a folder.

    Raises:
        InputError: The file is missing, damaged, or of a newer format.
    """
    with open_result(Path(path)) as result:
        return replace(result, z=result.z[: len(result.t)])
