"""What the author of an exercise builds its self-check from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from sepy.teaching.comparison import Comparison
from sepy.teaching.function_judge import FunctionJudge
from sepy.teaching.names import choose_names
from sepy.teaching.trials import Crashed, Trial, Unanswered, guarded

__all__ = ["Check", "Crashed", "Unanswered", "expect", "expect_function", "guarded"]


@dataclass(frozen=True)
class Check:
    """The self-check of one exercise. The test suite shows that it refuses each wrong answer.

    Attributes
    ----------
    judge
        Takes an answer; returns None if it is right, or else a sentence on what looks wrong. If
        the answer is a function, it arrives wrapped, so a crash or a blank result needs no care.
    wrong
        Plausible wrong answers. A check needs at least one of these, or a rule.
    rules
        Maps each step or rule that the exercise states to the solution that leaves it out.
    trials
        The inputs on which a function is tried, for `trial_input` to hand out.
    """

    judge: Callable[[Any], str | None]
    wrong: Sequence[Any] = ()
    _: KW_ONLY
    rules: Mapping[str, Any] = field(default_factory=dict)
    trials: Sequence[Trial] = ()

    def __post_init__(self) -> None:
        if len(self.wrong) == 0 and not self.rules:
            raise ValueError("A check must declare at least one plausible wrong answer.")


def _foreseen(mistakes: Mapping[str, Any], rules: Mapping[str, Any]) -> dict[str, Any]:
    """Each hint, with the wrong answer that earns it."""
    reminders = {f"Look again at this step: {rule}": without for rule, without in rules.items()}
    return {**reminders, **mistakes}


def expect(
    expected: Any,
    *,
    mistakes: Mapping[str, Any] | None = None,
    rules: Mapping[str, Any] | None = None,
    names: Sequence[Any] = (),
    parts: Sequence[str] = (),
    rtol: float = 1e-3,
    atol: float = 1e-9,
) -> Check:
    """A check that compares the answer with a computed value.

    Parameters
    ----------
    expected
        Its type sets the rule. A number or an array is compared within the tolerances; a string
        without regard to case or spaces; a set (of frozensets, for groups) in any order; a tuple,
        list or dictionary part by part; a SymPy expression or matrix as a formula.
    mistakes
        Maps a hint to the wrong answer that earns it. A flipped sign, degrees for radians, a
        factor of 100, a conjugate and a transpose are recognised without being listed.
    rules
        Maps each step or rule that the exercise states, as a sentence, to the answer that comes
        of leaving it out.
    names
        What names the entries, rows and columns of an array, as in a `Trial`.
    parts
        A name for each part of a tuple.
    rtol, atol
        Relative and absolute tolerance on each number.
    """
    mistakes = mistakes or {}
    rules = rules or {}
    comparison = Comparison(rtol, atol, choose_names(names), parts)

    def judge(answer: Any) -> str | None:
        problem = comparison.difference(answer, expected)
        if problem is not None:
            for hint, wrong in _foreseen(mistakes, rules).items():
                if comparison.difference(answer, wrong) is None:
                    return hint
        return problem

    return Check(judge, tuple(mistakes.values()), rules=rules)


def expect_function(
    reference: Callable[..., Any],
    inputs: Sequence[Trial | tuple[Any, ...]],
    *,
    mistakes: Mapping[str, Any] | None = None,
    rules: Mapping[str, Any] | None = None,
    parts: Sequence[str] = (),
    unchanged: Sequence[str] = (),
    rtol: float = 1e-6,
    atol: float = 1e-9,
) -> Check:
    """A check that calls the student's function and compares what it returns, as `expect` does.

    A hint speaks of the smallest trial that fails, so give one that is small enough to follow.

    Parameters
    ----------
    reference
        A function that gives the right result.
    inputs
        A `Trial`, or just a tuple of arguments, for each call.
    mistakes
        Maps a hint to the wrong function that earns it.
    rules
        Maps each step or rule that the exercise states, as a sentence, to the solution that
        leaves it out.
    parts
        A name for each part of a returned tuple, such as ``("x", "r", "H")``.
    unchanged
        The arguments that the function must not change, by their names in `reference`.
    rtol, atol
        Relative and absolute tolerance on each number.
    """
    if not inputs:
        raise ValueError("A check of a function needs at least one input.")
    mistakes = mistakes or {}
    rules = rules or {}
    trials = [given if isinstance(given, Trial) else Trial(tuple(given)) for given in inputs]
    comparison = Comparison(rtol, atol, parts=parts, is_trial=True)
    judge = FunctionJudge(reference, trials, _foreseen(mistakes, rules), unchanged, comparison)
    return Check(judge, tuple(mistakes.values()), rules=rules, trials=trials)
