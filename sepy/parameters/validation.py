"""Validation of a network's parameters against its measurements."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._arguments import require_count
from sepy._frozen import Tabular
from sepy.errors import name_some, warn
from sepy.estimation.explanations import tie_doubt
from sepy.grid import Network
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.estimators import VAGUE
from sepy.parameters.results import BranchEstimate, ValidationStep, by_branch, tabulate
from sepy.parameters.search import ParameterSearch
from sepy.parameters.unknowns import (
    NAMES,
    Names,
    Unknown,
    Unknowns,
    check_names,
    label_of,
    listed,
    live_branch,
    scales_of,
    unknowns_of,
    values_of,
    with_values,
)

if TYPE_CHECKING:
    import pandas as pd

MAX_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Tabular):
    """What the measurements say about a network's parameters.

    Attributes
    ----------
    network : Network
        A copy with the `corrections` applied.
    steps : tuple of ValidationStep
        Each decision in turn, with the suspect list that led to it.
    unresolved : tuple of tuple of str
        Branches that look wrong but were not changed. Each is followed by what would explain the
        data as well, or by its parameter at fault if that was not asked for, as in
        ``("5-6", "tap(5-6)")``. One stands alone if no credible value fits it.
    clean : bool
        Whether the measurements that were not rejected pass the residual test on `network`.
    clocks : dict of int to tuple of int
        The bus of each PMU with a wrong clock, and the positions of the scans concerned.
    """

    network: Network
    steps: tuple[ValidationStep, ...]
    unresolved: tuple[tuple[str, ...], ...]
    clean: bool
    _estimates: tuple[BranchEstimate, ...]
    _archive: Archive
    _examined: tuple[Unknowns, ...] = ()
    clocks: dict[int, tuple[int, ...]] = field(default_factory=dict)

    @property
    def corrections(self) -> dict[str, BranchEstimate]:
        """The branches that were changed, by label, each with ``old``, ``new`` and ``std``."""
        return {estimate.branch: estimate for estimate in self._estimates}

    @property
    def rejected(self) -> dict[str, tuple[int, ...]]:
        """The measurements that were left out, each with the positions of the scans concerned."""
        out = self._archive.present & ~self._archive.used
        labels = self._archive.model.plan.labels
        bad = np.flatnonzero(out.any(axis=0))
        return {labels[i]: tuple(np.flatnonzero(out[:, i]).tolist()) for i in bad}

    @property
    def precision(self) -> dict[str, float]:
        """The standard deviation that each parameter would have, were its branch alone estimated.

        Keys are such as ``"x(7-9)"``, and infinity stands for no information at all. It takes a
        sparse solution for each parameter and scan, and so is worked out on first use.
        """
        return {label_of(self.network, unknown): std for unknown, std in self._deviations.items()}

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the measurements cannot determine: these were not validated at all.

        For ``r`` and ``x``, that is a `precision` worse than half of the branch's impedance.
        """
        scales = scales_of(self.network, list(self._deviations))
        pairs = zip(self.precision.items(), scales, strict=True)
        return tuple(label for (label, std), scale in pairs if std > VAGUE * scale)

    @cached_property
    def _deviations(self) -> dict[Unknown, float]:
        found: dict[Unknown, float] = {}
        for unknowns in self._examined:
            std = np.sqrt(np.diag(self._archive.covariance(unknowns)))
            std[std > 500 * scales_of(self.network, unknowns)] = np.inf
            found.update(zip(unknowns, std.tolist(), strict=True))
        return found

    def summary(self) -> str:
        """Describe the validation in one line."""
        parts = [f"corrected {name_some(self.corrections) or 'no branch'}"]
        if self.clocks:
            parts.append(f"a wrong clock at bus {name_some(self.clocks)}")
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
    branches: Names | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    max_steps: int = MAX_STEPS,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Validation:
    """Find the branches whose parameters disagree with the measurements, and correct them.

    Each parameter and each measurement is tested by how much of ``J`` it could explain::

        dJ = g' inv(H_p' W S H_p) g,  g = H_p' W r        the normalised Lagrange multiplier test
        dJ = r_N**2                                       the normalised residual test

    The best is estimated, or left out, and the tests are repeated until none is significant. A
    correction is then kept only if no other parameter and no measurement explains as much.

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
        A fixed threshold for the normalised residuals, such as 3.
    max_steps : int
        The most decisions to take in search of clean residuals.
    solver, tol, max_iterations, exclude, zero_injections
        As in `estimate_wls`, for the state of each scan.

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
        If large residuals remain, the data cannot decide between two causes, or they contradict
        a zero injection.

    References
    ----------
    J. Zhu and A. Abur, "Identification of network parameter errors", IEEE Transactions on Power
    Systems 21(2), 2006.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    >>> sepy.validate_parameters(net.with_branch("7-9", x=0.41), scan.with_error("P(2-3)", 20))
    <Validation: corrected 7-9; rejected P(2-3); the residuals are clean>
    """
    names = check_names(parameters)
    require_count("max_steps", max_steps, least=1)
    options = solver, tol, max_iterations, exclude, zero_injections
    archive = open_archive(net, scans, *options, screen=True, alpha=alpha, threshold=threshold)
    allowed = np.flatnonzero(net.live_branches).tolist()
    if branches is not None:
        allowed = [live_branch(net, label) for label in listed("branches", branches)]
    groups = [unknowns_of(net, k, names) for k in allowed]
    asked = tuple(group for group in groups if group)
    search = ParameterSearch(archive, asked, alpha, threshold, max_steps)
    search.run()
    return replace(conclude(search), _examined=asked)


def conclude(search: ParameterSearch) -> Validation:
    """Apply the corrections that are sure, and warn of all that is not."""
    archive = search.archive
    sure, unresolved = search.verdicts()
    old = values_of(search.original, sure)
    new = values_of(archive.network, sure)
    net = with_values(search.original, sure, new)

    # The changes that are in doubt were estimated too, and widen the covariance of the rest.
    own = [archive.free.index(unknown) for unknown in sure]
    covariance = archive.covariance(archive.free)[np.ix_(own, own)]
    estimates = by_branch(net, sure, np.array([old, new]), covariance, "augmented")

    final = replace(archive, free=sure).on(net).with_states()
    in_one_scan = np.abs(final.normalized * final.used).max()
    over_all_scans = np.abs(final.pooled(final.used)).max()
    clean = bool(max(in_one_scan, over_all_scans) <= search.threshold)

    clocks = {}
    for clock, turned in search.clocks.items():
        clocks[clock.bus] = tuple(np.flatnonzero(turned.any(axis=1)).tolist())
    result = Validation(
        network=net,
        steps=tuple(search.steps),
        unresolved=tuple(unresolved),
        clean=clean,
        _estimates=tuple(estimates.values()),
        _archive=final,
        clocks=clocks,
    )
    for doubt in dict.fromkeys(_warnings(result)):
        warn(doubt)
    return result


def _warnings(result: Validation) -> Iterator[str]:
    if result.unresolved or not result.clean:
        yield (
            f"{'The data cannot decide' if result.clean else 'Large residuals remain'}. "
            f"Unresolved: {_doubts(result) or 'no branch'}. The causes may be too few "
            "measurements, parameters that were not asked for, or wrong topology or sigmas."
        )
    for step in result.steps:
        if step.action == "released":
            places = " or ".join((step.subject, *step.rivals))
            yield f"The measurements contradict the zero injection at {places}. It was not held."
        elif step.subject in result.rejected and step.rivals:
            yield tie_doubt((step.subject, *step.rivals))
    for wrong in result._archive.wrong_clocks:
        if any(clock.bus in result.clocks for clock in wrong.found):
            yield from wrong.doubts


def _doubts(result: Validation) -> str:
    """Word the unresolved groups: parameters that were withheld, or else the alternatives."""
    parameter_labels = tuple(f"{name}(" for name in (*NAMES, "shift"))
    words = []
    for branch, *others in result.unresolved:
        if others and others[0].startswith(parameter_labels):
            words.append(" and ".join(others))
        else:
            words.append(" or ".join((branch, *others)))
    return name_some(words)
