"""Find the check of an exercise by its number, and give the verdict on an answer."""

import inspect
import re
from collections.abc import Callable
from copy import deepcopy
from functools import cache, partial
from importlib import import_module
from numbers import Integral
from typing import Any

from sepy.errors import InputError
from sepy.teaching.chapters import modules_named
from sepy.teaching.comparison import is_blank
from sepy.teaching.expectations import Check
from sepy.teaching.function_judge import TrialHint
from sepy.teaching.trials import Crashed, Unanswered, guarded

RIGHT = "right."
NOT_YET = "not yet."
WRONG = "something looks wrong."
OFFER = """\
To run that trial yourself:
    from sepy.teaching import trial_input
    arguments = trial_input("{exercise}", {number})
    {function}(*arguments)"""


def check(exercise: str, answer: Any) -> None:
    """Print whether the answer to an exercise is right, is not yet given, or what looks wrong.

    For a function, it names the smallest trial that fails. `trial_input` gives you that input.

    Parameters
    ----------
    exercise
        The exercise's number, such as ``"2.1"``, ``"4.3b"`` or ``"A.1"``.
    answer
        The value or the function that the exercise asks for.

    Raises
    ------
    InputError
        If there is no such exercise. A wrong answer never raises.
    """
    build = find(exercise)
    said = NOT_YET if is_blank(answer) else verdict(build(), answer)
    print(f"Exercise {exercise}: {said}")
    if isinstance(said, TrialHint):
        name = getattr(answer, "__name__", "")
        function = name if name.isidentifier() else "your_function"
        print(OFFER.format(exercise=exercise, number=said.number, function=function))


def trial_input(exercise: str, number: int) -> tuple[Any, ...]:
    """Return the arguments with which `check` calls your function in one of its trials.

    Parameters
    ----------
    exercise
        The exercise's number, such as ``"4.7b"``.
    number
        The trial's number, from 1, as `check` printed it.

    Raises
    ------
    InputError
        If the exercise has no such trial.

    Examples
    --------
    >>> from sepy.teaching import trial_input
    >>> trial_input("12.5", 1)
    (0.4, 0.3, 0.24)
    """
    trials = find(exercise)().trials
    if not trials:
        raise InputError(f"The self-check of exercise {exercise} has no trials to hand out.")
    if not isinstance(number, Integral) or not 1 <= number <= len(trials):
        raise InputError(f"Exercise {exercise} has trials 1 to {len(trials)}, and no {number!r}.")
    return deepcopy(trials[number - 1].arguments)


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
    if problem is None:
        return RIGHT
    said = f"{WRONG} {problem}"
    return TrialHint.on(problem.number, said) if isinstance(problem, TrialHint) else said


def chapters() -> list[str]:
    """The labels of the chapters and appendices that have self-checks."""
    return list(modules_named("checks"))


@cache
def checks_of(chapter: str) -> dict[str, Callable[[], Check]]:
    """The functions that build a chapter's checks, by exercise number."""
    module = import_module(modules_named("checks")[chapter])
    return {
        f"{chapter}.{match[1]}": build
        for name, build in vars(module).items()
        if (match := re.fullmatch(r"exercise_(\d+[a-z]?)", name))
    }


def find(exercise: str) -> Callable[[], Check]:
    """The function that builds the check of an exercise."""
    chapter = exercise.partition(".")[0] if isinstance(exercise, str) else None
    if chapter is None or chapter not in chapters():
        raise InputError(f'There is no exercise {exercise!r}. Give its number in quotes, as "2.1".')
    known = checks_of(chapter)
    if exercise not in known:
        raise InputError(
            f"Exercise {exercise} has no self-check. Those of its chapter are {', '.join(known)}."
        )
    return known[exercise]
