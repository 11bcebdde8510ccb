"""Hold Ctrl-C back until the work is at a point where it can stop.

Raised wherever it falls, the exception can leave a file half written, and inside the compiler's
callbacks it is swallowed. A second Ctrl-C is raised at once, unless a file is being written.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_asked: threading.Event | None = None  # while the main thread defers
_is_strict = False


def _is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


def _handle(*_: object) -> None:
    assert _asked is not None
    if _asked.is_set() and not _is_strict:
        raise KeyboardInterrupt
    _asked.set()


@contextmanager
def deferred_interrupt(strict: bool = True) -> Iterator[threading.Event]:
    """Inside, Ctrl-C only sets the event. It is raised on the way out."""
    global _asked, _is_strict
    handler = signal.getsignal(signal.SIGINT)
    is_ignored = not strict and not callable(handler)
    is_foreign = handler is None  # that of a host program, which Python could not put back
    if is_ignored or is_foreign or not _is_main():
        yield threading.Event()
        return
    outer = _asked, _is_strict
    _asked, _is_strict = asked, _ = _asked or threading.Event(), strict
    previous = signal.signal(signal.SIGINT, _handle)
    try:
        yield asked
    finally:
        signal.signal(signal.SIGINT, previous)
        _asked, _is_strict = outer
    if asked.is_set():
        raise KeyboardInterrupt


def raise_if_interrupted() -> None:
    """Call where it is safe to stop."""
    if _asked is not None and _asked.is_set() and _is_main():
        raise KeyboardInterrupt
