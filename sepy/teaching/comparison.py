"""Compare an answer with the expected one, and say what differs without giving it away."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from numbers import Integral, Number
from typing import Any

import numpy as np

from sepy.errors import counted, name_some
from sepy.teaching import locating
from sepy.teaching.names import Names


def is_blank(answer: Any) -> bool:
    """Whether an answer is None or ``...``, or a container with a ``...`` still in it."""
    if answer is None or answer is Ellipsis:
        return True
    if isinstance(answer, Mapping):
        answer = list(answer.values())
    elif isinstance(answer, np.ndarray) and answer.dtype == object:
        answer = list(answer.flat)
    if isinstance(answer, list | tuple | Set) and answer:
        given = [item for item in answer if item is not None]
        return not given or any(is_blank(item) for item in given)
    return False


@dataclass(frozen=True)
class Comparison:
    """The tolerances of a comparison; its rules follow from the type of the expected value.

    Attributes
    ----------
    rtol, atol
        Relative and absolute tolerance on each number.
    names
        Each axis of an array takes the first of these that has its length.
    parts
        A name for each part of the outermost tuple.
    members
        The names of the positions in a set of positions.
    is_trial
        Whether the value is only what a function returned in one trial. Where it is the answer
        itself, a hint says less: to name the wrong members of a set would give the set away.
    """

    rtol: float
    atol: float
    names: Sequence[Names] = ()
    parts: Sequence[str] = ()
    members: Names | None = None
    is_trial: bool = False

    def difference(self, answer: Any, expected: Any) -> str | None:
        """A sentence on how the answer differs from the expected value, or None if they agree."""
        if isinstance(expected, bool | np.bool_):
            if not isinstance(answer, bool | np.bool_):
                return "The answer should be True or False."
            return None if answer == expected else "Go through the reasoning again."
        if isinstance(expected, str):
            if not isinstance(answer, str):
                return f"The answer should be a string, not {_kind(answer)}."
            if _plain(answer) == _plain(expected):
                return None
            return f"{answer!r} is not the one." if self.is_trial else "That is not the one."
        if isinstance(expected, Set):
            return self._set(answer, expected)
        if isinstance(expected, Mapping):
            return self._mapping(answer, expected)
        if hasattr(expected, "free_symbols"):
            return _symbolic_difference(answer, expected)
        if isinstance(expected, tuple):
            return self._sequence(answer, expected, "part")
        if isinstance(expected, list) and _as_numbers(expected) is None:
            return self._sequence(answer, expected, "item")
        return self._numbers(answer, expected)

    def _set(self, answer: Any, expected: Set[Any]) -> str | None:
        if not _is_collection(answer):
            return _set_difference(answer, expected)
        given = list(answer)
        problem = _set_difference(given, expected)
        if problem is None or not self.is_trial:
            return problem

        ours = _members(expected, like=expected)
        theirs = _members(given, like=expected)
        extra = [
            self._label(item)
            for item, plain in zip(given, theirs, strict=True)
            if plain not in ours
        ]
        missing = [plain for plain in ours if plain not in theirs]
        sentences = []
        if extra:
            sentences.append(
                f"It holds what does not belong: {name_some(extra, locating.MOST_NAMED)}."
            )
        if missing:
            group = ""
            if self.members is not None:
                is_missing = np.isin(np.arange(len(self.members.labels)), missing)
                group = locating.common_group(is_missing, self.members)
            sentences.append(f"It is missing {counted(len(missing), 'member')}{group}.")
        return " ".join(sentences)

    def _label(self, item: Any) -> str:
        """A member of the student's own set, as a hint shows it."""
        if _is_collection(item):
            return "{" + name_some(item, locating.MOST_NAMED) + "}"
        labels = () if self.members is None else self.members.labels
        if isinstance(item, Integral) and 0 <= int(item) < len(labels):
            return f"{labels[int(item)]} at position {item}"
        return str(item)

    def _mapping(self, answer: Any, expected: Mapping[Any, Any]) -> str | None:
        if not hasattr(answer, "items"):
            return f"The answer should be a dictionary, not {_kind(answer)}."
        given = {_plain(key): value for key, value in answer.items()}
        if problem := _set_difference(given, expected):
            return f"Look at the keys. {problem}"
        for key, value in expected.items():
            if problem := self.difference(given[_plain(key)], value):
                return f"Look at the entry {key}. {problem}"
        return None

    def _sequence(self, answer: Any, expected: Any, noun: str) -> str | None:
        if not _is_collection(answer) or isinstance(answer, Set | Mapping):
            return f"The answer should be a list or a tuple, not {_kind(answer)}."
        given = list(answer)
        if len(given) != len(expected):
            return f"It has too {'few' if len(given) < len(expected) else 'many'} {noun}s."
        inner = replace(self, parts=())
        for k, (ours, theirs) in enumerate(zip(expected, given, strict=True)):
            if problem := inner.difference(theirs, ours):
                name = f", {self.parts[k]}" if len(self.parts) == len(given) else ""
                return f"Look at {noun} {k + 1} of {len(given)}{name}. {problem}"
        return None

    def _numbers(self, answer: Any, expected: Any) -> str | None:
        ours, theirs = _as_numbers(expected), _as_numbers(answer)
        if ours is None:
            raise TypeError(f"A check cannot compare {_kind(expected)}.")
        if theirs is None:
            wanted = "an array of numbers" if ours.ndim else "a number"
            return f"The answer should be {wanted}, not {_kind(answer)}."
        if theirs.squeeze().shape != ours.squeeze().shape:
            if ours.size == 1:
                return f"The answer should be one number, and yours has shape {theirs.shape}."
            if theirs.shape == ours.shape[::-1]:
                return "Rows and columns are the wrong way round."
            return f"Its shape, {theirs.shape}, is not the one that the exercise asks for."
        theirs = theirs.reshape(ours.shape)

        def close(candidate: Any) -> Any:
            return np.isclose(candidate, ours, rtol=self.rtol, atol=self.atol, equal_nan=True)

        agree = close(theirs)
        if agree.all():
            return None
        not_finite = ~agree & ~np.isfinite(theirs)
        if not_finite.any():
            place = f" {locating.where(1.0 * not_finite, self.names)}" if ours.size > 1 else ""
            return f"It holds NaN or infinity. Look for a division by zero.{place}"
        slips = {
            "The sign is flipped.": -theirs,
            "It looks like degrees where radians are asked for.": theirs * np.pi / 180,
            "It looks like radians where degrees are asked for.": theirs * 180 / np.pi,
            "It is 100 times too large: per cent, or MW for per unit?": theirs / 100,
            "It is 100 times too small: check the unit that is asked for.": theirs * 100,
            "A complex conjugate is missing, or there is one too many.": theirs.conj(),
        }
        if theirs.T.shape == ours.shape:
            slips["Rows and columns are the wrong way round."] = theirs.T
        for hint, mended in slips.items():
            if close(mended).all():
                return hint
        return self._unforeseen(theirs, ours, np.asarray(~agree))

    def _unforeseen(self, theirs: np.ndarray, ours: np.ndarray, wrong: np.ndarray) -> str:
        """Where some numbers are wrong, and what the wrong ones share."""
        shared = locating.what_they_share(theirs[wrong], ours[wrong])
        if self.is_trial and not shared:
            # Told the direction, a student could home in on a number that is itself the answer.
            shared = locating.too_large_or_small(theirs[wrong], ours[wrong])
        if ours.size == 1:
            return (
                shared if self.is_trial and shared else f"The value is not right. {shared}".strip()
            )
        if not self.is_trial and np.isin(ours, [0, 1]).all():
            # With only two values to choose from, the places would be the answer.
            return f"It is wrong in {np.count_nonzero(wrong)} of {wrong.size} entries."
        errors = np.where(wrong, np.nan_to_num(np.abs(theirs - ours), nan=np.inf), 0)
        return f"{locating.where(errors, self.names)} {shared}".strip()


def _as_numbers(value: Any) -> np.ndarray | None:
    """A dense complex array, or None if the value does not consist of numbers."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufc":
            return array.astype(complex)
        if all(isinstance(x, Number) or getattr(x, "is_number", False) for x in array.flat):
            return np.array([complex(x) for x in array.flat]).reshape(array.shape)
    except (TypeError, ValueError):
        pass
    return None


def _is_collection(value: Any) -> bool:
    single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not single


def _plain(item: Any) -> Any:
    """An item in the form in which it is compared: labels lose their case and spaces."""
    if isinstance(item, str):
        return "".join(item.split()).casefold()
    return tuple(map(_plain, item)) if _is_collection(item) else item


def _members(items: Iterable[Any], like: Iterable[Any]) -> list[Any]:
    """The members of a set, in the form in which they are compared with those of `like`."""
    groups = any(isinstance(item, Set) for item in like)  # islands, say
    plain = map(_plain, items)
    return [frozenset(x) if groups and isinstance(x, tuple) else x for x in plain]


def _set_difference(answer: Any, expected: Iterable[Any]) -> str | None:
    if not _is_collection(answer):
        return f"The answer should be a list or a set, not {_kind(answer)}."
    ours = set(_members(expected, like=expected))
    theirs = set(_members(answer, like=expected))
    if theirs == ours:
        return None
    if theirs < ours:
        return "Something is missing."
    if theirs > ours:
        return "It holds something that does not belong."
    return "Something is missing, and something else does not belong."


def _symbolic_difference(answer: Any, expected: Any) -> str | None:
    import sympy

    def as_matrix(value: Any) -> Any:
        matrix = sympy.Matrix(value if _is_collection(value) or hasattr(value, "rows") else [value])
        # Symbols count by name, whatever assumptions they were declared with.
        return matrix.subs({s: sympy.Symbol(s.name, positive=True) for s in matrix.free_symbols})

    if isinstance(answer, str):
        return "The answer should be a SymPy expression, not a string."
    ours, theirs = as_matrix(expected), as_matrix(answer)
    if ours.shape != theirs.shape:
        return f"Its shape, {theirs.shape}, is not the one that the exercise asks for."

    # Two formulas that agree at arbitrary points are equal; simplify() can fail to see it.
    symbols = sorted(ours.free_symbols | theirs.free_symbols, key=str)
    points = np.random.default_rng(0).uniform(0.2, 1.2, (3, len(symbols)))

    def sample(matrix: Any) -> list[Any]:
        return [matrix.evalf(subs=dict(zip(symbols, p, strict=True))).tolist() for p in points]

    a, b = np.array(sample(ours), dtype=complex), np.array(sample(theirs), dtype=complex)
    if np.allclose(b, a, rtol=1e-9, atol=1e-12):
        return None
    if np.allclose(-b, a, rtol=1e-9, atol=1e-12):
        return "The sign is flipped."
    if extra := sorted(map(str, theirs.free_symbols - ours.free_symbols)):
        return f"It should not depend on {', '.join(extra)}."
    return "The expression is not equal to the right one."


def _kind(value: Any) -> str:
    return f"a value of type {type(value).__name__}"
