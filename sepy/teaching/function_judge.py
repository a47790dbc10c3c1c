"""Judge a student's function by its trials, and point to the smallest one that fails."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sepy.teaching.comparison import Comparison
from sepy.teaching.names import choose_names
from sepy.teaching.trials import Outcome, Trial, run


class TrialHint(str):
    """A hint that knows the number of its trial, so that `check` can offer that input."""

    number: int

    @classmethod
    def on(cls, number: int, text: str) -> Self:
        """The hint `text` on a trial, whose number counts from 1."""
        hint = cls(text)
        hint.number = number
        return hint


@dataclass
class FunctionJudge:
    """The judge of `expect_function`, which describes these attributes.

    It calls the student's function once for each trial, in their order.
    """

    reference: Callable[..., Any]
    trials: Sequence[Trial]
    foreseen: Mapping[str, Callable[..., Any]]
    unchanged: Sequence[str]
    comparison: Comparison
    _protected: dict[int, str] = field(init=False, default_factory=dict)
    _outcomes: dict[tuple[Callable[..., Any], int], Outcome] = field(
        init=False, default_factory=dict
    )

    def __post_init__(self) -> None:
        for name in self.unchanged:
            parameters = list(inspect.signature(self.reference).parameters)
            if name not in parameters:
                raise ValueError(f"The reference has no argument {name!r} to leave unchanged.")
            self._protected[parameters.index(name)] = name

    def __call__(self, answer: Any) -> str | None:
        """None if the function passes every trial, or else a hint on the smallest that fails."""
        if not callable(answer):
            return "Pass the function itself, without calling it."
        given = [run(answer, trial) for trial in self.trials]

        smallest_first = sorted(range(len(given)), key=lambda k: self.trials[k].size)
        for k in smallest_first:
            problem = self._problem(given[k], k)
            if problem is None:
                continue
            # The trial that failed is the likeliest to tell one mistake from another.
            order = [k, *(other for other in smallest_first if other != k)]
            located = f"In {self._name(k)}, your function {problem}"
            for hint, wrong in self.foreseen.items():
                if all(self._alike(given[j], self._outcome(wrong, j), j) for j in order):
                    has_crashed = given[k].error is not None
                    detail = located if has_crashed else f"It shows in {self._name(k)}."
                    return TrialHint.on(k + 1, f"{hint} {detail}")
            return TrialHint.on(k + 1, located)
        return None

    def _name(self, k: int) -> str:
        about = self.trials[k].about
        return f"trial {k + 1} of {len(self.trials)}" + (f" ({about})" if about else "")

    def _outcome(self, function: Callable[..., Any], k: int) -> Outcome:
        """What the reference, or a foreseen mistake, does in a trial. Each is run only once."""
        if (function, k) not in self._outcomes:
            self._outcomes[function, k] = run(function, self.trials[k])
        return self._outcomes[function, k]

    def _spoilt(self, outcome: Outcome) -> list[str]:
        return [name for position, name in self._protected.items() if position in outcome.changed]

    def _problem(self, given: Outcome, k: int) -> str | None:
        """The end of a sentence on what the function did wrong in a trial, or None."""
        trial = self.trials[k]
        error = given.error
        if error is not None and not isinstance(error, trial.raises or ()):
            return f"stopped with {type(error).__name__}: {error}"
        if error is None and trial.raises is not None:
            return "returns a result, where the exercise asks it to raise an error."

        if error is None:
            right = self._outcome(self.reference, k)
            if right.error is not None:
                raise right.error
            names = choose_names(trial.names, trial.arguments)
            comparison = replace(self.comparison, names=names, members=trial.members)
            if difference := comparison.difference(given.result, right.result):
                return f"returns something else. {difference}"

        if spoilt := self._spoilt(given):
            return f"changes the caller's {' and '.join(spoilt)}. Work on a copy."
        if given.is_wasteful:
            return "is right, but forms a larger matrix than the exercise allows."
        return None

    def _alike(self, given: Outcome, wrong: Outcome, k: int) -> bool:
        """Whether the student's function and a foreseen mistake did the same in a trial."""
        if self._spoilt(given) != self._spoilt(wrong) or given.is_wasteful != wrong.is_wasteful:
            return False
        if given.error is None and wrong.error is None:
            return self.comparison.difference(given.result, wrong.result) is None
        wanted = self.trials[k].raises or ()
        if isinstance(given.error, wanted) and isinstance(wrong.error, wanted):
            return True
        return type(given.error) is type(wrong.error)
