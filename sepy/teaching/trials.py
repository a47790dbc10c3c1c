"""One call of a student's function: its arguments, and what came of it."""

import tracemalloc
from collections.abc import Callable, Mapping, Sequence, Set
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from sepy.grid import Network
from sepy.metering import Plan, Scan
from sepy.teaching.comparison import is_blank
from sepy.teaching.names import Names


@dataclass(frozen=True)
class Trial:
    """One input of a function under test, with the words in which a hint speaks of it.

    Attributes
    ----------
    arguments
        What the function is called with. Every call gets its own copy.
    about
        A few words on the input, such as ``"IEEE 14 with one gross error"``. The student sees
        them, so they must not give the result.
    names
        Networks, plans, scans or `Names`. Each axis of a result takes the first names of its own
        length. A network names states, buses and branches, in that order. Those among the
        arguments need not be listed.
    members
        The names of the positions in a result that is a set of positions.
    raises
        The type of exception that the function must raise on this input, if any.
    most_bytes
        A limit on the memory that the call may take, for an exercise that forbids a large matrix.
    """

    arguments: tuple[Any, ...]
    about: str = ""
    _: KW_ONLY
    names: Sequence[Any] = ()
    members: Names | None = None
    raises: type[Exception] | None = None
    most_bytes: int | None = None

    @property
    def size(self) -> int:
        """Roughly how many numbers the arguments hold."""
        return _size(self.arguments)


@dataclass(frozen=True)
class Outcome:
    """What a call returned or raised, which arguments it changed, and if it took too much room."""

    result: Any
    error: BaseException | None
    changed: list[int]
    is_wasteful: bool


class Unanswered(Exception):
    """The student's function is still a blank."""


class Crashed(Exception):
    """The student's function raised an exception; the message says which."""


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a student's function, so that its failures can be told from those of the check."""

    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            result = function(*args, **kwargs)
        except NotImplementedError:
            raise Unanswered from None
        except (Exception, SystemExit) as error:
            if "'ellipsis'" in str(error):  # arithmetic on a `...` that is still to be replaced
                raise Unanswered from None
            raise Crashed(f"{type(error).__name__}: {error}") from error
        if is_blank(result):
            raise Unanswered
        return result

    return call


def run(function: Callable[..., Any], trial: Trial) -> Outcome:
    """Call a function, guarded or not, on a copy of a trial's arguments."""
    arguments = deepcopy(trial.arguments)
    result = None
    error = None
    is_wasteful = False
    try:
        with np.errstate(all="ignore"):  # a NaN is reported in the verdict, with its place
            if trial.most_bytes is None:
                result = function(*arguments)
            else:
                result, peak = _with_peak_memory(function, arguments)
                is_wasteful = peak > trial.most_bytes
    except Unanswered:
        raise
    except Crashed as crash:
        error = crash.__cause__
    except Exception as raised:
        error = raised
    pairs = enumerate(zip(trial.arguments, arguments, strict=True))
    changed = [position for position, (before, after) in pairs if _differs(before, after)]
    return Outcome(result, error, changed, is_wasteful)


def _with_peak_memory(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, int]:
    """A function's result, and the most bytes that it held at once. NumPy reports its arrays."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        result = function(*arguments)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        if not was_tracing:
            tracemalloc.stop()
    return result, peak - before


def _differs(before: Any, after: Any) -> bool:
    """Whether a value was changed in place. sepy's own objects are frozen, and cannot be."""
    if hasattr(before, "toarray"):
        return _differs(before.toarray(), after.toarray())
    if isinstance(before, np.ndarray):
        return not np.array_equal(before, after, equal_nan=before.dtype.kind in "fc")
    if isinstance(before, Mapping):
        return _differs(list(before.items()), list(after.items()))
    if isinstance(before, list | tuple):
        return len(before) != len(after) or any(map(_differs, before, after))
    if isinstance(before, Set | Number | str):
        return before is not after and bool(before != after)
    return False


def _size(value: Any) -> int:
    if isinstance(value, Network):
        return value.n_bus * value.n_branch
    if isinstance(value, Plan | Scan):
        return len(value)
    if isinstance(value, partial):
        return _size(value.args)
    if isinstance(value, Mapping):
        return _size(list(value.values()))
    if isinstance(value, list | tuple | Set):
        return sum(map(_size, value))
    return int(getattr(value, "size", 1))
