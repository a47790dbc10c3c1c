"""The exceptions and the warning that sepy raises."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IN_A_COMMAND = ContextVar("in_a_command", default=False)


class SepyError(Exception):
    """Base class of every error that sepy raises on purpose."""


class InputError(SepyError, ValueError):
    """A network, measurement, file or option that cannot be used. The message names it."""


class UnobservableError(SepyError):
    """The measurements do not determine the state.

    Attributes
    ----------
    islands : tuple of tuple of int
        The bus numbers of each observable island.
    suggestions : tuple of str
        Labels of measurements that would restore observability.
    """

    def __init__(
        self, message: str, islands: Iterable[Iterable[int]] = (), suggestions: Iterable[str] = ()
    ) -> None:
        super().__init__(message)
        self.islands = tuple(tuple(int(bus) for bus in island) for island in islands)
        self.suggestions = tuple(suggestions)


class ConvergenceError(SepyError):
    """An iteration did not reach a solution. The message says what to try."""


class SepyWarning(UserWarning):
    """Part of the input was left out or changed. The message names it."""


def name_some(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Put a number before a regular noun for a message: "1 bus", "14 buses"."""
    ending = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number} {noun}{ending * (int(number) != 1)}"


def require_choice(name: str, value: object, *choices: str | None) -> None:
    """Raise an InputError unless an option has one of its allowed values."""
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def advice(python: str, command: str = "") -> str:
    """Choose the words of a message that its reader can act on: in Python, or in a terminal."""
    return command if _IN_A_COMMAND.get() else python


@contextmanager
def in_a_command() -> Iterator[None]:
    """Have every message give its `advice` for the command line."""
    token = _IN_A_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_A_COMMAND.reset(token)


def warn(message: str) -> None:
    """Issue a SepyWarning that points at the user's own line, however deep in sepy it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "sepy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SepyWarning, stacklevel=level)
