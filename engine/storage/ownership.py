"""One writer owns a folder.

The lock is the system's, so it ends with its process. It is on a regular file, since on NFS a lock
on a folder holds only for one client. A killed process leaves that file, which does no harm.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from ..design.base import InputError, note
from .format import RESULT_NAME, SWEEP_NAME
from .staged import write_failure

_LOCK_NAME = ".rdcascade.lock"

if sys.platform != "win32":
    import fcntl


class FolderInUseError(InputError):
    pass


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Make the folder, and hold it. Folders that were made and stay empty are removed again."""
    made = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    with ExitStack() as stack:
        stack.callback(_remove_if_empty, made)
        try:
            while not _lock(folder, stack):
                pass
        except (BlockingIOError, TimeoutError):
            raise FolderInUseError(
                "out", f"{folder} is in use by another run or sweep; wait, or choose another folder"
            ) from None
        except OSError as error:
            raise write_failure(folder, error) from None
        yield


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _lock(folder: Path, stack: ExitStack) -> bool:
    """False if its last owner removed the file, or the folder, meanwhile."""
    path = folder / _LOCK_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            from filelock import FileLock

            stack.enter_context(FileLock(path, timeout=0))
            return True
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child may have a copy
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
                raise
            note("this file system has no locks, so see that no two runs write to one folder")
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            return False
    except FileNotFoundError:
        if folder.absolute().parent.exists():
            return False
        raise
    stack.callback(path.unlink, missing_ok=True)  # while it is still locked
    return True


def unless_owned(path: Path) -> AbstractContextManager[None]:
    """For replacing a file that a live run or sweep may be writing."""
    return (
        owning(path.parent)
        if path.name in (RESULT_NAME, SWEEP_NAME) and path.exists()
        else nullcontext()
    )
