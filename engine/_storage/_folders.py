"""Where a command writes. No result is overwritten unasked."""

import itertools
from pathlib import Path

from ..design import InputError

_ROOT = Path("results")


def choose_folder(
    out: Path | None, name: str, file_name: str, resume: bool, overwrite: bool
) -> Path:
    """`out`; or else results/NAME, numbered to be new, or the latest such folder to resume."""
    if out is not None:
        return out
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    latest = _ROOT / name
    for folder in (_ROOT / candidate for candidate in names):
        if overwrite or not (folder / file_name).exists():
            break
        latest = folder
    return latest if resume else folder


def require_usable(path: Path, resume: bool, overwrite: bool) -> None:
    """Check that `path` can be written, or resumed, without creating anything."""
    if resume and overwrite:
        raise InputError("--resume", "cannot be combined with --overwrite")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not nearest.is_dir():
        raise InputError("--out", f"{nearest} is a file, not a folder")
    if resume and not path.exists():
        raise InputError("--resume", f"there is no {path} to resume")
    if path.exists() and not (resume or overwrite):
        raise InputError(
            "--out", f"{path} already exists; choose another folder, or add --overwrite or --resume"
        )
