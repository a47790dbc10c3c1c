"""Choosing, branch by branch, the one of two sets of values that fits the scans better."""

import contextlib
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.parameters.archive import Archive
from sepy.parameters.unknowns import Unknown, values_of, with_values

# For each disputed branch: its parameters, and their values in the first and the second database.
Choices = dict[int, tuple[list[Unknown], FloatArray, FloatArray]]

_DECISIVE = 1e9  # the lead over values with which no state can be estimated at all
_FAINT = 0.02  # a change in a weighted residual that is not worth storing


def moved(archive: Archive, unknowns: list[Unknown], values: FloatArray) -> Archive | None:
    """Estimate with other values, or return None if they are too wrong for that."""
    with contextlib.suppress(ConvergenceError):
        return archive.estimated(with_values(archive.network, unknowns, values))
    return None


def lead_over(winner: Archive, loser: Archive | None) -> float:
    """Return the least difference in ``J`` that remains when any one meter is taken away."""
    if loser is None:
        return _DECISIVE
    theirs, ours = (a.objective - np.sum(a.normalized**2, axis=0) for a in (loser, winner))
    return float(np.min(theirs - ours))


def best_mixture(archive: Archive, choices: Choices) -> Archive:
    """Settle from each database in turn, and keep the better end.

    Errors that many branches share prop each other up, so that no one branch gains by changing.
    """
    unknowns = [unknown for own, _, _ in choices.values() for unknown in own]
    values = np.array([value for _, _, second in choices.values() for value in second])
    starts = [archive, moved(archive, unknowns, values) if len(choices) > 2 else None]
    return min((settle(start, choices) for start in starts if start), key=lambda a: a.objective)


def settle(archive: Archive, choices: Choices) -> Archive:
    """Let branches change sides, alone or in pairs, until no change lowers ``J``."""
    for own, *sides in choices.values():  # a branch that holds an estimate must take a side
        if not any(np.array_equal(values_of(archive.network, own), side) for side in sides):
            fits = filter(None, (moved(archive, own, side) for side in sides))
            archive = min(fits, key=lambda trial: trial.objective, default=archive)
    while True:
        start = archive
        for k in choices:
            trial = _switched(archive, choices, k)
            if trial and trial.objective < archive.objective - 1e-6:
                archive = trial
        if archive is start:
            trials = (trial for _, others in alternatives(start, choices) for trial in others)
            archive = min(trials, key=lambda trial: trial.objective, default=start)
            if archive.objective > start.objective - 1e-6:
                return start


def alternatives(archive: Archive, choices: Choices) -> Iterator[tuple[int, list[Archive]]]:
    """Switch each branch alone, and together with the one that best offsets it.

    Two errors in one loop can cancel, so that mending either alone makes the fit worse.
    """
    if not choices:
        return
    branches, residuals, rows = list(choices), (archive.misfits * archive.used).ravel(), []
    for k in branches:
        trial = _switched(archive, choices, k)
        change = (trial.misfits * trial.used).ravel() - residuals if trial else 0 * residuals
        rows.append(sparse.csr_array((change * (np.abs(change) > _FAINT))[None]))
    D = sparse.vstack(rows, format="csr")
    alone = 2 * (D @ residuals) + D.multiply(D).sum(axis=1)  # the rise in J from each switch
    for j, k in enumerate(branches):
        extra = alone + 2 * (D @ rows[j].toarray()[0])
        extra[j] = 0
        trials = [_switched(archive, choices, k)]
        if extra.min() < -1:
            trials.append(_switched(archive, choices, k, branches[extra.argmin()]))
        yield k, [trial for trial in trials if trial]


def _switched(archive: Archive, choices: Choices, *branches: int) -> Archive | None:
    unknowns, values = [], []
    for own, first, second in map(choices.__getitem__, branches):
        unknowns += own
        values.append(second if np.array_equal(values_of(archive.network, own), first) else first)
    return moved(archive, unknowns, np.concatenate(values))
