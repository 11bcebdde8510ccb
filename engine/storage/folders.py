"""Where a run or a sweep writes. No result is overwritten unasked."""

import itertools
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..design.base import InputError, PathName
from ..design.base import checks as check
from .ownership import FolderInUseError, owning

FORMATS = ("png", "pdf", "svg")  # of pictures
_ROOT = Path("results")
_PICTURES = re.compile(
    r"(z\d+(-map|-profiles)?(-log|-rate)?|norms|spectrum)\.(png|pdf|svg)|profiles(-log|-rate)?\.gif"
    r"|surface\.(vts|html)"
)


@dataclass
class Destination:
    """A file in a folder that this process owns."""

    path: Path
    resume: bool
    in_progress: bool = False  # whether the file now holds the work asked for


@contextmanager
def claim(
    out: PathName | None, file_name: str, resume: bool, overwrite: bool
) -> Iterator[Destination | None]:
    """Own the folder `out`, if the file can be written there, or resumed."""
    if out is None:
        if resume:
            raise InputError("resume", "needs `out`, the folder of the work to go on with")
        yield None
        return
    if not isinstance(out, str | os.PathLike):
        raise InputError("out", f"expected the name of a folder, got {check.show(out)}")
    if resume and overwrite:
        raise InputError("resume", "cannot be combined with overwrite")
    path = Path(out, file_name)
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not nearest.is_dir():
        raise InputError("out", f"{nearest} is a file, not a folder")
    with owning(path.parent):
        if resume and not path.exists():
            raise InputError("resume", f"there is no {path} to resume")
        if path.exists() and not (resume or overwrite):
            raise InputError(
                "out",
                f"{path} already exists; choose another folder, or ask to overwrite or resume",
            )
        yield Destination(path, resume)


@contextmanager
def claim_default(
    out: Path | None, name: str, file_name: str, resume: bool, overwrite: bool
) -> Iterator[Destination]:
    """`out`; or else results/NAME, numbered to be new, or the latest such folder to resume."""
    folders = (_ROOT / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    if out is None and (resume or overwrite):
        taken = (
            [] if overwrite else itertools.takewhile(lambda f: (f / file_name).exists(), folders)
        )
        out = [_ROOT / name, *taken][-1]
    with ExitStack() as stack:
        for folder in folders if out is None else [out]:
            try:
                destination = stack.enter_context(claim(folder, file_name, resume, overwrite))
                break
            except InputError as error:
                is_taken = isinstance(error, FolderInUseError) or (folder / file_name).exists()
                if out is not None or not is_taken:
                    raise
        assert destination is not None
        yield destination


def made_folder(out: Path) -> Path:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("out", f"cannot make {out}: {error.strerror}") from None
    return out


def remove_pictures(folder: Path) -> None:
    """Those of a result that has been replaced would now mislead."""
    for path in folder.iterdir():
        if _PICTURES.fullmatch(path.name):
            path.unlink()
