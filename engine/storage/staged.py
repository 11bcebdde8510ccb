"""A file that changes only when told to, and in an order that keeps it readable.

HDF5 does not survive a failed write, nor being killed halfway through one. Here its writes
gather in memory. A commit first appends everything new, which is the only part that a full disk
can refuse, and which nothing points to yet. Only then does it patch what was already there, the
lengths of the variables last, in a single write.
"""

import errno
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..run.errors import RunError

_SUPERBLOCK = 96  # bytes; it holds the file's length
_HEADERS = 2**16  # the variables are made first, so that their headers lie within this


def write_failure(path: Path, error: OSError) -> RunError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cause = f"the disk is full ({error.strerror})" if full else error.strerror
    return RunError("", f"cannot write {path}: {cause}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that takes the place of `path` if all goes well."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(path, error) from None


class StagedFile(io.RawIOBase):
    def __init__(self, path: Path, mode: str) -> None:
        self._file = path.open(mode, buffering=0)
        self._size = self._file.seek(0, os.SEEK_END)  # what is on disk
        self._added = bytearray()
        self._patches: list[tuple[int, bytes]] = []
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size + len(self._added))[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        """Never shrinks: HDF5 keeps its own length, and ignores what lies past it."""
        size = self._position if size is None else size
        self._added.extend(bytes(max(size - self._size - len(self._added), 0)))
        return size

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        start = self._position
        old = min(max(self._size - start, 0), len(view))
        if old:
            self._patches.append((start, bytes(view[:old])))
        if old < len(view):
            self.truncate(start + old)
            self._added[start + old - self._size : start + len(view) - self._size] = view[old:]
        self._position += len(view)
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        self._file.seek(start)
        old = min(max(self._size - start, 0), len(view))
        view[:] = bytes(len(view))
        self._file.readinto(view[:old])  # type: ignore[attr-defined]
        unwritten: list[tuple[int, bytes | bytearray]] = [*self._patches, (self._size, self._added)]
        for offset, data in unwritten:
            low = max(offset, start)
            high = min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def commit(self) -> None:
        try:
            self._put(self._size, self._added)
        except OSError:
            self._file.truncate(self._size)
            raise
        early = [offset + len(data) for offset, data in self._patches if offset < _HEADERS]
        headers = bytearray(max(early, default=0))
        position = self._position
        self._position = 0
        self.readinto(headers)
        self._position = position
        self._put(0, headers[:_SUPERBLOCK])
        # When a node of a chunk index splits, its parent must name the new half before the old
        # half lets go of it. A node starts with "TREE", and its sixth byte is its level.
        latest = dict(self._patches).items()
        levels = {offset: data[5] for offset, data in latest if data.startswith(b"TREE")}
        for offset, data in sorted(self._patches, key=lambda patch: -levels.get(patch[0], -1)):
            if offset >= _HEADERS or offset in levels:
                self._put(offset, data)
        self._put(0, headers)
        self._size += len(self._added)
        self._added = bytearray()
        self._patches = []

    def _put(self, offset: int, data: bytes | bytearray) -> None:
        self._file.seek(offset)
        with memoryview(data) as view:
            done = 0
            while done < len(view):
                done += self._file.write(view[done:])

    def close(self) -> None:
        """Drop whatever was not committed."""
        if hasattr(self, "_file"):
            self._file.close()
        super().close()
