"""Where the cases run: local processes or a Dask cluster, each as an `Executor`."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..design.base import InputError
from ..design.base import checks as check
from .worker import start_local_worker

_MAX_WORKERS = 1024  # processes on one machine; more take a cluster
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(NamedTuple):
    executor: Executor
    queue: int  # how many cases to keep submitted
    require_sound: Callable[[bool], None] = lambda at_once: None  # raises if none can ever finish


@dataclass(frozen=True)
class Pool:
    workers: int | None
    scheduler: str | None

    @classmethod
    def of(cls, workers: Any, scheduler: Any) -> "Pool":
        if workers is not None and scheduler is not None:
            raise InputError(
                "workers", "counts local processes, so it does not go with a scheduler"
            )
        return cls(
            None if workers is None else check.whole(workers, "workers", 1, _MAX_WORKERS), scheduler
        )

    def open(self, cases: int) -> AbstractContextManager[Workers]:
        return self._local(cases) if self.scheduler is None else self._cluster()

    @contextmanager
    def _local(self, cases: int) -> Iterator[Workers]:
        # Unlike the standard pool, loky's needs no `__main__` guard in the user's script.
        import loky

        count = min(self.workers or loky.cpu_count(), cases)
        executor = loky.ProcessPoolExecutor(
            count, initializer=start_local_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        try:
            yield Workers(executor, 4 * count)
        except BaseException:
            executor.shutdown(kill_workers=True)
            raise
        executor.shutdown()

    @contextmanager
    def _cluster(self) -> Iterator[Workers]:
        try:
            from .cluster import Cluster
        except ImportError:
            raise InputError(
                "scheduler", 'needs the cluster extra: in the checkout, pip install ".[cluster]"'
            ) from None
        with closing(Cluster(str(self.scheduler))) as cluster:
            yield Workers(cluster.executor, cluster.queue, cluster.require_sound)
