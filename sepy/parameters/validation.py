"""Validation of a network's parameters against its meters (the paper's section 4.4)."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import Tabular
from sepy.errors import InputError, SepyWarning, name_some
from sepy.grid import Network
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.augmented import joint_covariance
from sepy.parameters.descent import VAGUE
from sepy.parameters.results import BranchEstimate, ValidationStep, by_branch, tabulate
from sepy.parameters.search import Search
from sepy.parameters.unknowns import (
    NAMES,
    Names,
    Unknown,
    check_names,
    fitting_unknowns,
    label_of,
    live_branch,
    scales_of,
    values_of,
    with_values,
)

if TYPE_CHECKING:
    import pandas as pd

MAX_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Tabular):
    """What the meters say about a network's parameters.

    Attributes
    ----------
    network : Network
        A copy with the `corrections` applied.
    steps : tuple of ValidationStep
        Each decision in turn, with the suspect list that led to it.
    unresolved : tuple of tuple of str
        Branches that look wrong but were not changed, each followed by the branches or the meter
        that would explain the data as well, or by its parameter at fault if that was not asked
        for, as in ``("5-6", "tap(5-6)")``. One stands alone if no credible value fits it.
    clean : bool
        Whether the readings that were not rejected pass the residual test on `network`.
    """

    network: Network
    steps: tuple[ValidationStep, ...]
    unresolved: tuple[tuple[str, ...], ...]
    clean: bool
    _estimates: tuple[BranchEstimate, ...]
    _archive: Archive
    _examined: tuple[tuple[Unknown, ...], ...] = ()

    @property
    def corrections(self) -> dict[str, BranchEstimate]:
        """The branches that were changed, by label, each with ``old``, ``new`` and ``std``."""
        return {estimate.branch: estimate for estimate in self._estimates}

    @property
    def rejected(self) -> dict[str, tuple[int, ...]]:
        """The meters that were left out, each with the positions of the scans concerned."""
        out, labels = self._archive.present & ~self._archive.used, self._archive.plan.labels
        meters = np.flatnonzero(out.any(axis=0))
        return {labels[i]: tuple(np.flatnonzero(out[:, i]).tolist()) for i in meters}

    @property
    def precision(self) -> dict[str, float]:
        """The standard deviation that each parameter would have, were its branch alone estimated.

        Keys are such as ``"x(7-9)"``, and infinity stands for no information at all. It takes a
        sparse solution for each parameter and scan, and so is worked out on first use.
        """
        return {label_of(self.network, unknown): std for unknown, std in self._deviations.items()}

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the meters cannot determine: these were not validated at all.

        For ``r`` and ``x``, that is a `precision` worse than half of the branch's impedance.
        """
        scales = scales_of(self.network, list(self._deviations))
        pairs = zip(self.precision.items(), scales, strict=True)
        return tuple(label for (label, std), scale in pairs if std > VAGUE * scale)

    @cached_property
    def _deviations(self) -> dict[Unknown, float]:
        found: dict[Unknown, float] = {}
        for unknowns in self._examined:
            std = np.sqrt(np.diag(joint_covariance(self._archive, unknowns)))
            std[std > 1e3 * scales_of(self.network, unknowns)] = np.inf
            found.update(zip(unknowns, std.tolist(), strict=True))
        return found

    def summary(self) -> str:
        """Describe the validation in one line."""
        parts = [f"corrected {name_some(self.corrections) or 'no branch'}"]
        if self.rejected:
            parts.append(f"rejected {name_some(self.rejected)}")
        if self.unresolved:
            parts.append(f"unresolved {_doubts(self)}")
        parts.append("the residuals are clean" if self.clean else "large residuals remain")
        return f"Validation: {'; '.join(parts)}"

    def to_frame(self) -> "pd.DataFrame":
        """Return each corrected parameter's old value, new value and standard deviation."""
        return tabulate(self._estimates)

    def step_frame(self) -> "pd.DataFrame":
        """Return the decisions in turn."""
        import pandas as pd

        rows = [(s.action, s.subject, s.evidence, ", ".join(s.rivals)) for s in self.steps]
        columns = ["action", "subject", "evidence", "rivals"]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)


def validate_parameters(
    net: Network,
    scans: Scans,
    *,
    parameters: Names = ("r", "x"),
    branches: str | Iterable[str] | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Validation:
    """Find the branches whose parameters disagree with the meters, and correct them.

    A suspect is estimated as an irrelevant branch or, where observability forbids that, as a
    weakly relevant one. The values reported are refined by least squares over all corrected
    branches and all readings, so that one error does not bias the estimate of another.

    A correction is kept only if it lowers ``J`` significantly, would still do so without any one
    meter, and fits better than a change to another branch. Bad meters are left out.

    Parameters
    ----------
    net : Network
        It is not changed.
    scans : Scan or list of Scan
        Taken while the grid had this topology and these taps. Their plans may differ.
    parameters : str or list of str
        Some of ``"r"``, ``"x"``, ``"b"`` and ``"tap"``. A resistance of exactly zero stays so, a
        line with charging gains no tap, and an off-nominal transformer gains no charging.
    branches : str or list of str, optional
        The only branches that may be changed. By default, all.
    alpha : float
        A bound on the probability that clean data change a branch.
    threshold : float, optional
        A fixed threshold for the normalised residuals, such as the paper's 3.
    max_steps : int
        The most decisions to take in search of clean residuals.

    Returns
    -------
    Validation

    Raises
    ------
    InputError, UnobservableError, ConvergenceError
        If a scan cannot be estimated. The message says which.

    Warns
    -----
    SepyWarning
        If large residuals remain.
    """
    names = check_names(parameters)
    if not (isinstance(max_steps, Integral) and max_steps >= 1):
        raise InputError(f"max_steps must be a whole number from 1, not {max_steps!r}.")
    archive = open_archive(net, scans, screen=True)
    if branches is None:
        allowed = np.flatnonzero(net.live_branches).tolist()
    else:
        allowed = [
            live_branch(net, b) for b in ([branches] if isinstance(branches, str) else branches)
        ]
    search = Search(archive, names, allowed, alpha, threshold)
    search.run(max_steps)
    examined = (tuple(fitting_unknowns(net, k, names)) for k in allowed)
    result = replace(conclude(search), _examined=tuple(filter(None, examined)))
    if not result.clean:
        message = (
            f"Large residuals remain. Unresolved: {_doubts(result) or 'no branch'}. The causes may "
            "be too few meters, parameters that were not asked for, or wrong topology or sigmas."
        )
        warnings.warn(message, SepyWarning, stacklevel=2)
    return result


def conclude(search: Search) -> Validation:
    """Turn a finished search into a result, leaving ambiguous branches as they were."""
    old, archive, free = search.original, search.archive, search.free
    keep = [j for j, u in enumerate(free) if u in search.asked and u[0] not in search.ambiguous]
    sure, covariance = [free[j] for j in keep], joint_covariance(archive, free)[np.ix_(keep, keep)]
    cycles = np.array([values_of(old, sure), values_of(archive.network, sure)])
    net = with_values(old, sure, cycles[1])
    found = by_branch(net, sure, cycles, covariance, "")
    estimates = tuple(replace(found[k], method=search.methods[k]) for k in found)
    doubts = [s for s in search.steps if s.action in ("ambiguous", "undetermined")]
    unresolved = tuple((step.subject, *step.rivals) for step in doubts)
    for group in search.withheld:
        unresolved += ((old.branch_labels[group[0][0]], *(label_of(old, u) for u in group)),)
    final = archive if sure == free else archive.estimated(net)
    clean = not search.flagged(final).any()
    return Validation(net, tuple(search.steps), unresolved, clean, estimates, final)


def _doubts(result: Validation) -> str:
    def words(branch: str, *others: str) -> str:
        withheld = others and others[0].startswith(tuple(f"{name}(" for name in (*NAMES, "shift")))
        return " and ".join(others) if withheld else " or ".join((branch, *others))

    return name_some(words(*group) for group in result.unresolved)
