"""What can go wrong, as the user sees it."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class RdcascadeError(Exception):
    """Base of every error that rdcascade raises on purpose.

    Attributes:
        key (str): The argument, or scenario key, to look at; it may be empty.
        message (str): The cause.

    Examples:
        >>> import rdcascade as rd
        >>> try:
        ...     rd.Plant(1, 0, -1, "neumann", "neumann")
        ... except rd.RdcascadeError as error:
        ...     error.key, error.message
        ('length', 'must be positive, got -1')
    """

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key
        self.message = message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class InputError(RdcascadeError, ValueError):
    """An argument, a scenario or a file cannot be used.

    Examples:
        >>> import rdcascade as rd
        >>> try:
        ...     rd.Plant(1, 0, 1, "nuemann", "neumann")
        ... except rd.InputError as error:
        ...     print(error)
        left: unknown value 'nuemann'; did you mean 'neumann'?
    """


class DesignError(RdcascadeError):
    """The input is well formed, but no controller could be certified for it.

    Examples:
        >>> import rdcascade as rd
        >>> apart = rd.Plant([1, 1], [[1, 0], [0, 1]], 1, "neumann", "neumann")
        >>> try:
        ...     rd.design_distributed(apart, 1)
        ... except rd.DesignError as error:
        ...     print(error)
        reaction: the cascade is broken between states 1 and 2...
    """


class RdcascadeWarning(UserWarning):
    """The result is valid, but probably not what is wanted.

    Examples:
        >>> import rdcascade as rd
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = rd.Scenario.load("paper-distributed").design()
        >>> print(caught[0].message)
        the design is certified but impractical...
    """


_receiver: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def warnings_to(receiver: Callable[[str], None]) -> Iterator[None]:
    """Redirect this thread's warnings. Python's own filters are shared by all threads."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    if receiver := _receiver.get():
        receiver(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("rdcascade"):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, RdcascadeWarning, stacklevel=level)


_noted: set[object] = set()


def note(message: str, once_for: object = None) -> None:
    """Log a message, unless it, or another about `once_for`, has been logged before."""
    if (topic := once_for or message) not in _noted:
        _noted.add(topic)
        logging.getLogger("rdcascade").warning(message)


def trace(path: str) -> None:
    """Say, to whoever asks for debug messages, that a run has taken this special path."""
    logging.getLogger("rdcascade").debug(path)


def forget_notes() -> None:
    _noted.clear()
