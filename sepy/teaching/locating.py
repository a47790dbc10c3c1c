"""Say where an array is wrong, and what its wrong entries share, without giving any value."""

from collections.abc import Sequence

import numpy as np

from sepy._frozen import BoolArray, ComplexArray, FloatArray
from sepy.errors import name_some
from sepy.teaching.names import Names

MOST_NAMED = 4
NEAR = 0.02  # the relative error below which a value counts as close


def where(errors: FloatArray, names: Sequence[Names]) -> str:
    """Name the wrong entries of an array, from the size of each error: zero where it is right."""
    errors = errors.squeeze()
    wrong = errors > 0
    count = np.count_nonzero(wrong)
    if errors.ndim == 1:
        axis = _fitting(names, len(errors)) or Names.numbered("entries", "position", len(errors))
        return f"It is wrong in {_along(errors, axis, axis.plural)}."

    if errors.ndim > 2:
        worst = np.unravel_index(errors.argmax(), errors.shape)
        return f"It is wrong in {count} of {errors.size} entries, most at {list(map(int, worst))}."

    n_rows, n_columns = errors.shape
    rows = _fitting(names, n_rows) or Names.numbered("rows", "row", n_rows)
    columns = _fitting(names, n_columns) or Names.numbered("columns", "column", n_columns)
    place = ""
    if n_rows == n_columns:
        on_diagonal = np.count_nonzero(np.diag(wrong))
        if on_diagonal == count:
            place = ", all on the diagonal"
        elif on_diagonal == 0:
            place = ", none on the diagonal"
    by_row = _along(errors.max(axis=1), rows, "rows")
    by_column = _along(errors.max(axis=0), columns, "columns")
    return (
        f"It is wrong in {count} of {errors.size} entries{place}. "
        f"They are in {by_row}; and in {by_column}."
    )


def _fitting(names: Sequence[Names], length: int) -> Names | None:
    return next((axis for axis in names if len(axis.labels) == length), None)


def _along(errors: FloatArray, axis: Names, plural: str) -> str:
    """Such as "3 of 41 rows, all of them injections: P(2), P(5), Q(5)"."""
    wrong = errors > 0
    count = int(np.count_nonzero(wrong))
    worst_first = np.argsort(-errors, kind="stable")[:count]
    labels = [axis.labels[k] for k in worst_first]
    amount = f"all {count} {plural}" if wrong.all() else f"{count} of {len(wrong)} {plural}"
    amount += common_group(wrong, axis)
    if wrong.all() and count <= MOST_NAMED:
        return f"{amount}, most of all at {labels[0]}"
    if count <= MOST_NAMED:
        return f"{amount}: {name_some(labels)}"
    return f"{amount}, most of all at {name_some(labels[:MOST_NAMED])}"


def common_group(chosen: BoolArray, axis: Names) -> str:
    """A remark on the smallest group that holds all the chosen positions, or nothing."""
    if np.count_nonzero(chosen) < 2:
        return ""
    sizes = {}
    for group, mask in axis.groups.items():
        members = np.asarray(mask, bool)
        if members[chosen].all() and not members.all():
            sizes[group] = np.count_nonzero(members)
    if not sizes:
        return ""
    smallest = min(sizes, key=sizes.__getitem__)
    if sizes[smallest] == np.count_nonzero(chosen):
        return f" (all the {smallest}, and only those)"
    return f" (all of them {smallest})"


def what_they_share(theirs: ComplexArray, ours: ComplexArray) -> str:
    """A sentence on how some wrong values relate to the right ones, or nothing.

    It never gives the size of a factor or an offset, from which the answer would follow.
    """

    def same(a: ComplexArray | FloatArray, b: ComplexArray | FloatArray | complex) -> bool:
        return bool(np.allclose(a, b, rtol=1e-4, atol=0))

    if not np.isfinite(ours).all():
        return ""
    if not theirs.any():
        return "There, yours is zero."
    if same(-theirs, ours):
        return "There, only the sign is wrong."

    is_complex = ours.imag.any() or theirs.imag.any()
    if len(ours) > 1:
        if same(np.sort(theirs), np.sort(ours)):
            return "Those are the right values in the wrong places."
        if ours.all() and same(theirs / ours, theirs[0] / ours[0]):
            is_turned = is_complex and same(np.abs(theirs), np.abs(ours))
            return f"They are all off by the same {'angle' if is_turned else 'factor'}."
        if same(theirs - ours, theirs[0] - ours[0]):
            return "They are all off by the same amount."

    if is_complex and same(theirs.real, ours.real):
        return "The real parts are right."
    if is_complex and same(theirs.imag, ours.imag):
        return "The imaginary parts are right."
    if np.abs(theirs - ours).max() < NEAR * np.abs(ours).max():
        return "It is close: look for a small term, rounding, or a loop that stops too soon."
    return ""


def too_large_or_small(theirs: ComplexArray, ours: ComplexArray) -> str:
    """A sentence on the direction in which some values are wrong, if they agree on one."""
    subject = "It is" if len(ours) == 1 else "They are all"
    if np.all((theirs * ours.conj()).real < 0):
        return f"{subject} wrong in both sign and size."
    if np.all(np.abs(theirs) > np.abs(ours)):
        return f"{subject} too large in size."
    if np.all(np.abs(theirs) < np.abs(ours)):
        return f"{subject} too small in size."
    return ""
