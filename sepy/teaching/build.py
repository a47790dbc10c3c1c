"""The supplied version of every step of "build your own estimator".

Import from here a step that you skipped, or whose own version you do not trust yet. The steps are
the public functions and classes of each chapter's module ``build``, and ``dir(build)`` lists them.
To read them all on one page, open ``course/whole_estimator.ipynb``, which is generated from them.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from sepy.teaching.chapters import modules_named


def _steps() -> Iterator[tuple[str, Any]]:
    """Each step with its name. A chapter is imported only when the search reaches it."""
    for module in modules_named("build").values():
        for name, step in vars(import_module(module)).items():
            defined_here = getattr(step, "__module__", None) == module  # and not just imported
            if defined_here and not name.startswith("_"):
                yield name, step


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        for known, step in _steps():
            if known == name:
                return step
    raise AttributeError(f"No chapter supplies a step called {name!r}; dir(build) lists the steps.")


def __dir__() -> list[str]:
    return [name for name, _ in _steps()]
