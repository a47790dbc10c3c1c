"""Find the check of an exercise by its number, and give the verdict on an answer."""

import inspect
import pkgutil
import re
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from sepy.checks.comparison import is_blank
from sepy.checks.expectations import Check, Crashed, Unanswered, guarded
from sepy.errors import InputError

RIGHT = "right."
NOT_YET = "not yet."
WRONG = "something looks wrong."


def check(exercise: str, answer: Any) -> None:
    """Print whether the answer to an exercise is right, is not yet given, or what looks wrong.

    Parameters
    ----------
    exercise
        The exercise's number, such as ``"2.1"`` or ``"4.3b"``.
    answer
        The value or the function that the exercise asks for.

    Raises
    ------
    InputError
        If there is no such exercise. A wrong answer never raises.
    """
    build = find(exercise)
    print(f"Exercise {exercise}: {NOT_YET if is_blank(answer) else verdict(build(), answer)}")


def verdict(self_check: Check, answer: Any) -> str:
    """What `check` says about an answer, after the exercise's number."""
    if is_blank(answer):
        return NOT_YET
    is_function = inspect.isroutine(answer) or isinstance(answer, partial)
    try:
        problem = self_check.judge(guarded(answer) if is_function else answer)
    except Unanswered:
        return NOT_YET
    except Crashed as crash:
        problem = f"Your function stopped with {crash}"
    except Exception as error:  # its message could hold the answer, so only the type is shown
        problem = f"It does not have the form that the exercise asks for ({type(error).__name__})."
    return RIGHT if problem is None else f"{WRONG} {problem}"


def chapters() -> list[int]:
    """The chapters that have self-checks."""
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    return sorted(int(name[2:]) for name in names if re.fullmatch(r"ch\d\d", name))


@cache
def checks_of(chapter: int) -> dict[str, Callable[[], Check]]:
    """The functions that build a chapter's checks, by exercise number."""
    module = import_module(f"sepy.checks.ch{chapter:02}")
    return {
        f"{chapter}.{match[1]}": build
        for name, build in vars(module).items()
        if (match := re.fullmatch(r"exercise_(\d+[a-z]?)", name))
    }


def find(exercise: str) -> Callable[[], Check]:
    """The function that builds the check of an exercise."""
    match = re.match(r"(\d+)\.", exercise) if isinstance(exercise, str) else None
    if match is None or int(match[1]) not in chapters():
        raise InputError(f'There is no exercise {exercise!r}. Give its number in quotes, as "2.1".')
    known = checks_of(int(match[1]))
    if exercise not in known:
        raise InputError(
            f"Exercise {exercise} has no self-check. Those of its chapter are {', '.join(known)}."
        )
    return known[exercise]
