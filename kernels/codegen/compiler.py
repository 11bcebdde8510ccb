"""Compiler options, the disk cache, and the notice that compilation is under way."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event

from .emit import LANES

# Numba's cache watches only the file of the function itself, so its name carries all sources.
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
).hexdigest()[:10]

if numba.config.DISABLE_JIT:
    # The loops are written as machine code, and have no Python form to fall back on.
    os.environ["NUMBA_DISABLE_JIT"] = "0"
    numba.config.reload_config()
    numba.config.DISABLE_JIT = 0
    logging.getLogger("rdcascade").warning(
        "the kernels exist only as compiled code, so NUMBA_DISABLE_JIT is ignored from here on"
    )

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},  # never nnan or ninf: divergence must stay visible
    "_nrt": False,  # no kernel allocates, and counting references costs more than a small step
}


def _cached(decorate: Callable[..., Any], function: Any, variant: str = "") -> Any:
    # Under NUMBA_CPU_NAME, Numba's own key is the same on machines whose vectors differ in width.
    function.__qualname__ = f"{function.__name__}_{SOURCE_DIGEST}_{LANES}{variant}"
    try:
        return decorate(cache=True)(function)
    except (RuntimeError, OSError):  # no folder for the cache is writable
        return decorate(cache=False)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Kernels are serial and free of the GIL: safe in threads and forks."""
    settings = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    dispatcher = _cached(lambda cache: numba.njit(cache=cache, **settings), function)
    try:  # these names are private to Numba
        folder = dispatcher._cache.cache_path
        save = dispatcher._cache.save_overload
    except AttributeError:
        return numba.njit(**settings)(function)

    def save_if_possible(*arguments: Any) -> None:
        # A full disk costs the cache, not the run. Unlocked, two processes that save different
        # signatures at once can be given the same file.
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            # A file system may have no locks. Then the cache is worth that small risk.
            with contextlib.suppress(NotImplementedError, OSError):
                stack.enter_context(FileLock(Path(folder, "kernels.lock"), timeout=10))
            save(*arguments)

    if folder:
        dispatcher._cache.save_overload = save_if_possible
    return dispatcher


def entry_point(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of just these types, which it then takes unchecked."""
    return dispatcher.compile(tuple(map(numba.typeof, arguments)))


def helper(function: Callable[..., Any]) -> Any:
    """Callable from kernels alone. Without a Python entry it compiles several times faster."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def c_function(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile now, to be called through its address; `variant` tells closures apart."""
    digest = hashlib.sha256(variant.encode()).hexdigest()[:16]
    return _cached(lambda cache: numba.cfunc(signature, cache=cache, **_OPTIONS), function, digest)


class _Notice(event.Listener):
    given = False

    def on_start(self, event: Any) -> None:
        module = str(event.data["dispatcher"].py_func.__module__)  # None for generated code
        if not self.given and module.startswith(__name__.rsplit(".", 2)[0]):
            self.given = True
            logging.getLogger("rdcascade").warning(
                "compiling the kernels for this kind of plant; later runs load them from the cache"
            )

    def on_end(self, event: Any) -> None:
        pass


class _BetweenPasses(event.Listener):
    def __init__(self, call: Callable[[], None]) -> None:
        self.call = call

    def on_start(self, event: Any) -> None:
        self.call()

    def on_end(self, event: Any) -> None:
        pass


def between_passes(call: Callable[[], None]) -> None:
    """Have the compiler call a function often, at points where an exception is not swallowed."""
    event.register("numba:run_pass", _BetweenPasses(call))


event.register("numba:compile", _Notice())
