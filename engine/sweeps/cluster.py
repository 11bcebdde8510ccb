"""A Dask cluster, and the reasons why one may never finish a case."""

import pkgutil
import time
from typing import Any

from distributed import Client

from ..design.base import InputError, note
from ..run.errors import RunError
from ..run.version import VERSION

_CONNECT_SECONDS = 10  # a scheduler that is running answers well within this
_WORKER_SECONDS = 30  # that a cluster may be without workers
_CHECK_SECONDS = 1.0  # between looks at the workers, so as not to load the scheduler
_QUEUE = 256  # at least this many cases are on a cluster at once, so that it can grow


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError("scheduler", f"{address!r} is not a Dask address: {error}") from None
        except OSError:
            raise RunError("scheduler", f"no Dask scheduler answers at {address}") from None
        self._address = address
        self._checked = set[str]()
        self._due = 0.0
        self._last_worker = time.monotonic()
        try:
            self.require_sound(at_once=True)
        except BaseException:
            self.close()
            raise
        self.executor = self._client.get_executor(pure=False)
        self.queue = max(4 * sum(self._client.nthreads().values()), _QUEUE)

    def require_sound(self, at_once: bool) -> None:
        if not at_once and time.monotonic() < self._due:
            return
        self._due, client = time.monotonic() + _CHECK_SECONDS, self._client
        try:
            if client.status != "running":
                raise ConnectionError
            workers = set(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS))
        except (OSError, AttributeError):
            raise RunError(
                "scheduler",
                f"the scheduler at {self._address} was lost; the finished cases are kept",
            ) from None
        if workers - self._checked:
            self._require_same_versions(workers - self._checked)
            self._checked |= workers
        if workers:
            self._last_worker = time.monotonic()
        elif time.monotonic() > self._last_worker + _WORKER_SECONDS:
            raise RunError(
                "scheduler",
                f"the cluster at {self._address} has had no workers for {_WORKER_SECONDS} s; start "
                "some with `dask worker`, and resume",
            )
        else:
            note(f"the cluster at {self._address} has no workers; waiting {_WORKER_SECONDS} s")

    def _require_same_versions(self, workers: set[str]) -> None:
        found = self._client.get_versions()
        machines = {"the scheduler": found["scheduler"]}
        machines |= {f"worker {w}": found["workers"][w] for w in workers & found["workers"].keys()}
        ours = _versions(found["client"])
        for machine, theirs in machines.items():
            for name, version in _versions(theirs).items():
                _require_same(machine, name, version, ours[name])
        # Only now is it safe to send a function.
        answers = self._client.run(pkgutil.resolve_name, "rdcascade:__version__", on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, str | ImportError):
                _require_same(
                    f"worker {worker}",
                    "rdcascade",
                    answer if isinstance(answer, str) else None,
                    VERSION,
                )

    def close(self) -> None:
        self._client.close()


def _versions(report: dict[str, Any]) -> dict[str, str]:
    packages = report["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "dask": packages["dask"], "distributed": packages["distributed"]}


def _require_same(machine: str, name: str, theirs: str | None, ours: str) -> None:
    if theirs != ours:
        has = f"{name} {theirs}" if theirs else f"no {name}"
        raise RunError(
            "scheduler", f"{machine} has {has}, and this machine has {ours}; install the same"
        )
