"""The decorators for the few loops that NumPy cannot express.

Compiling takes seconds, and a small grid needs only milliseconds of plain Python. So the first few
small jobs of a process are interpreted, and the loops are compiled when there is more to do. Set
the environment variable ``NUMBA_DISABLE_JIT=1`` to step through them in a debugger.
"""

import os
import sys
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., object])

_SMALL = 8_000  # array entries in one call
allowance = 150_000  # array entries that may yet be interpreted: a few estimates of 14 buses
LOOPS: list[Any] = []  # the compiled form of each loop


def compiled(function: _Function) -> _Function:
    """Compile a loop when it is worth it, and keep the machine code on disk if possible."""
    # Without Python's lock, so that threads run side by side; and 1 / 0 is inf, as in NumPy.
    jit = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        machine_code = jit(cache=True)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        machine_code = jit(cache=False)(function)
    LOOPS.append(machine_code)

    @wraps(function)
    def loop(*arguments: Any) -> Any:
        if allowance > 0:
            _spend_allowance(arguments)
        if allowance <= 0:
            return machine_code(*arguments)
        with np.errstate(all="ignore"):  # the machine code would not warn either
            return function(*arguments)

    # Where another compiled loop calls this one, Numba takes the function in place of the wrapper.
    overload(loop, strict=False, jit_options={"error_model": "numpy"})(lambda *_: function)
    return cast(_Function, loop)


def _spend_allowance(arguments: tuple[Any, ...]) -> None:
    """Charge a call for the size of its arrays. One large call uses up all that is left."""
    global allowance
    size = sum(argument.size for argument in arguments if isinstance(argument, np.ndarray))
    if size < _SMALL:
        allowance -= size
    else:
        allowance = 0


def is_cached() -> bool:
    """Whether the machine code that this process compiles is kept for later ones."""
    return not numba.config.DISABLE_JIT and any(loop.stats.cache_path for loop in LOOPS)


def inlined(function: _Function) -> _Function:
    """Let compiled loops call a small function, which otherwise stays plain Python."""
    return cast(_Function, register_jitable(error_model="numpy")(function))


class _Notice(event.Listener):
    """Explains the wait, once in a process, unless the variable ``SEPY_QUIET`` is set."""

    given = False

    def on_start(self, start: Any) -> None:
        if self.given or os.environ.get("SEPY_QUIET"):
            return
        if start.data["dispatcher"] in LOOPS:  # and not the user's own, or another library's
            self.given = True
            print(
                "sepy is compiling its inner loops. This takes some seconds, at first use only.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, end: Any) -> None:
        pass


event.register("numba:compile", _Notice())
