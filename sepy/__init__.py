"""Power-system state estimation: the companion library of the course."""

import importlib
from typing import Any

from sepy import cases
from sepy.errors import ConvergenceError, InputError, SepyError, SepyWarning, UnobservableError

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "SepyError",
    "SepyWarning",
    "UnobservableError",
    "cases",
]

_MODULES = (
    "grid metering estimation io observability estimation.constrained estimation.decoupled "
    "estimation.bad_data estimation.robust estimation.islands estimation.batch phasors phasors.hybrid hierarchy parameters studies"
).split()


def __getattr__(name: str) -> Any:
    for module_name in _MODULES:
        try:
            module = importlib.import_module(f"sepy.{module_name}")
        except ModuleNotFoundError:
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(f"module 'sepy' has no attribute {name!r}")
