"""What takes the frames of a run: memory, a file, the running peaks."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .design.base import warn
from .run.interrupts import deferred_interrupt, raise_if_interrupted
from .run.record import Frames, Record
from .stepping.march import Progress, Run
from .storage.checkpoint import checkpoint_path, read_checkpoint, save_checkpoint

_CHECKPOINT_SECONDS = 30.0  # the most work that a kill can cost
_AGREEMENT = 1e-6  # of a resumed frame with the stored one; another machine rounds differently

Sink = Callable[[Progress], None]


class Peaks:
    """The largest ‖z‖ and |u_j|, between frames too."""

    def __init__(self, start: Record) -> None:
        self.values: dict[str, Any] = {"peak_norm": start.peak_norm, "peak_input": start.peak_input}

    def __call__(self, progress: Progress) -> None:
        for (name, peak), size in zip(self.values.items(), progress.peaks, strict=True):
            self.values[name] = max(peak, size)


class Store(Protocol):
    """The sink that keeps the frames, however the run stops."""

    def __call__(self, progress: Progress) -> None: ...

    def keeping(self, run: Run, peaks: Peaks) -> AbstractContextManager[None]:
        """The run goes on inside this."""

    def end(self, status: str, error_estimate: float | None = None) -> None: ...

    def record(self) -> Record: ...


class Memory:
    def __init__(self, empty: Record, frames: int) -> None:
        self._record = empty
        self._count = 0
        self._frames = frames

    @contextmanager
    def keeping(self, run: Run, peaks: Peaks) -> Iterator[None]:
        try:
            yield
        finally:
            self._record = replace(self._record, **peaks.values)

    def __call__(self, progress: Progress) -> None:
        if frames := progress.frames:
            self._count = progress.number + len(frames.t)
            if not progress.number:  # a whole run in one batch needs no copy
                is_whole = self._count == self._frames
                arrays = (
                    own if is_whole else np.empty((self._frames, *own.shape[1:])) for own in frames
                )
                self._record = replace(self._record, **Frames(*arrays)._asdict())
            for name, values in frames._asdict().items():
                if (kept := getattr(self._record, name)) is not values:
                    kept[progress.number : self._count] = values
        raise_if_interrupted()

    def end(self, status: str, error_estimate: float | None = None) -> None:
        self._record = replace(self._record, status=status, error_estimate=error_estimate)

    def record(self) -> Record:
        kept = {name: getattr(self._record, name)[: self._count] for name in Frames._fields}
        return replace(self._record, **kept)


class File:
    """Adds to a result file the frames that it lacks. Ctrl-C waits for a checkpoint."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @contextmanager
    def keeping(self, run: Run, peaks: Peaks) -> Iterator[None]:
        from .storage.write import Writer

        self._run = run
        self._due = time.monotonic() + _CHECKPOINT_SECONDS
        with closing(Writer(self._path)) as self._writer, deferred_interrupt() as self._interrupted:
            self._writer.peaks = peaks.values
            run.restore(read_checkpoint(self._path, run.identity), self._writer.count)
            try:
                yield
            finally:
                self._writer.commit()

    def __call__(self, progress: Progress) -> None:
        frames = progress.frames
        known = self._writer.count - progress.number
        if frames and 0 < known <= len(frames.t) and progress.number + known > 1:
            self._compare(frames.part(known - 1, known))
        self._writer.add(frames.part(known) if frames and known < len(frames.t) else None)
        if progress.share < 1 and (self._interrupted.is_set() or time.monotonic() > self._due):
            self._writer.commit()
            save_checkpoint(self._path, self._run.identity, self._run.memory())
            self._due = time.monotonic() + _CHECKPOINT_SECONDS
            if self._interrupted.is_set():
                raise KeyboardInterrupt

    def _compare(self, last: Frames) -> None:
        """The last frame in the file has just been computed again."""
        stored = self.record()
        agreement = max(_AGREEMENT, 3 * stored.scenario["simulation"].get("tolerance", 0))
        if np.abs(stored.norm[-1] - last.norm[0]).max() > agreement * last.norm.max():
            warn(
                f"up to t = {last.t[0]:.6g}, {self._path} holds frames of version {stored.version} "
                "that differ from those computed now; to replace them, run again and overwrite"
            )

    def end(self, status: str, error_estimate: float | None = None) -> None:
        from .storage.write import Writer

        with closing(Writer(self._path)) as writer:
            writer.end(status, error_estimate)
        checkpoint_path(self._path).unlink(missing_ok=True)

    def record(self) -> Record:
        from .storage.read import read_record

        return read_record(self._path)
