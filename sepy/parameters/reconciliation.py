"""One network from two databases that disagree, with the measurements as the judge."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import ConvergenceError, name_some
from sepy.estimation.explanations import TIE
from sepy.estimation.residuals import chi_square_threshold
from sepy.grid import Network
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.disputes import Dispute, Disputes, find_disputes
from sepy.parameters.search import ParameterSearch
from sepy.parameters.unknowns import NAMES, Unknowns, unknowns_of, values_of, with_values
from sepy.parameters.validation import MAX_STEPS, conclude

if TYPE_CHECKING:
    import pandas as pd

_DECISIVE = 1e9  # the lead over values with which no state can be estimated at all


@dataclass(frozen=True)
class Verdict:
    """The judgement on one disputed branch.

    Attributes
    ----------
    branch : str
    supported : {"first", "second", "neither", "undecided"}
    evidence : float
        How much ``J`` rises with the losing values, without the measurement that matters most,
        and with another disputed branch changing sides too if that helps the loser.
    parameters : tuple of str
    first, second, chosen : tuple of float
        The values of those parameters in each database, and in the reconciled network.
    """

    branch: str
    supported: str
    evidence: float
    parameters: tuple[str, ...]
    first: tuple[float, ...]
    second: tuple[float, ...]
    chosen: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation(Tabular):
    """Which database the measurements support, branch by branch.

    Attributes
    ----------
    network : Network
        The first database, with the second's values where those are supported, and estimates
        where neither is.
    verdicts : tuple of Verdict
    rejected : tuple of str
        The measurements that were left out as bad, in some scans or all.
    elsewhere : tuple of str
        Branches on which the databases agree and the measurements do not. They were not changed.
    clocks : tuple of int
        The buses of the PMUs with a wrong clock, whose phasors are among the rejected.
    """

    network: Network
    verdicts: tuple[Verdict, ...]
    rejected: tuple[str, ...]
    elsewhere: tuple[str, ...]
    clocks: tuple[int, ...] = ()

    @property
    def supported(self) -> dict[str, str]:
        """The verdict on each disputed branch, by label."""
        return {verdict.branch: verdict.supported for verdict in self.verdicts}

    def summary(self) -> str:
        """Describe the reconciliation in one line."""
        said = list(self.supported.values())
        counts = (
            f"{said.count(word)} {word}" for word in ("first", "second", "neither", "undecided")
        )
        text = f"Reconciliation of {len(said)} disputed branches: {', '.join(counts)}"
        lists: dict[str, Sequence[object]] = {
            "a wrong clock at bus": self.clocks,
            "rejected": self.rejected,
            "wrong in both": self.elsewhere,
        }
        for what, labels in lists.items():
            if labels:
                text += f"; {what} {name_some(labels)}"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each disputed parameter, in per unit and radians."""
        import pandas as pd

        rows = [
            (v.branch, *values, v.supported, round(v.evidence))
            for v in self.verdicts
            for values in zip(v.parameters, v.first, v.second, v.chosen, strict=True)
        ]
        columns = ["branch", "parameter", "first", "second", "chosen", "supported", "evidence"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def reconcile_networks(
    first: Network,
    second: Network,
    scans: Scans,
    *,
    alpha: float = 0.01,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Reconciliation:
    """Say which of two databases the measurements support on each branch, and merge them.

    Every branch whose ``r``, ``x``, ``b``, ``tap`` or ``shift`` differs is judged by the likelihood
    ratio of its two sets of values, with the states estimated under each::

        odds = exp((J_loser - J_winner) / 2)

    A verdict must survive the loss of any one measurement. In a tie, the first database stands.

    Parameters
    ----------
    first, second : Network
        The same buses and branches, in any order; parallel circuits must be in the same order.
    scans : Scan or list of Scan
    alpha : float
        A bound on the probability that a verdict goes against the right database.
    solver, tol, max_iterations, exclude, zero_injections
        As in `estimate_wls`, for the state of each scan.

    Returns
    -------
    Reconciliation

    Raises
    ------
    InputError
        If the databases differ in their buses, branches, statuses or power base.

    Warns
    -----
    SepyWarning
        If their shunts differ, which are not judged, and as in `validate_parameters`.

    References
    ----------
    Do Coutto Filho and others (2009), as for `estimate_irrelevant_branch`, pose the problem.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    >>> ours, theirs = net.with_branch("7-9", x=0.41), net.with_branch("2-3", x=0.3)
    >>> sepy.reconcile_networks(ours, theirs, scan).supported
    {'2-3': 'first', '7-9': 'second'}
    """
    disputes = find_disputes(first, second)
    margin = max(TIE, chi_square_threshold(1, alpha=alpha))
    options = solver, tol, max_iterations, exclude, zero_injections
    archive = open_archive(first, scans, *options, screen=True, alpha=alpha)

    # Errors that many branches share prop each other up, so start from each database in turn.
    fits = [_settle(archive, disputes)]
    from_second = _switched(archive, disputes, *disputes)
    if from_second:
        fits.append(_settle(from_second, disputes))
    archive = min(fits, key=lambda fit: fit.objective)

    # Look for bad measurements, and for errors that neither database would mend.
    disputed = {name for dispute in disputes.values() for _, name in dispute.unknowns}
    names = [name for name in NAMES if name in disputed | {"r", "x"}]
    asked = [unknowns_of(archive.network, k, names) for k in range(first.n_branch)]
    search = ParameterSearch(archive, asked, alpha, None, MAX_STEPS)
    search.run()
    checked = conclude(search)
    archive = replace(search.archive, free=())

    neither = {}  # the lead of an estimate over both databases
    for label, found in checked.corrections.items():
        k = first.branch_index(label)
        if k not in disputes:
            continue
        dispute = _widened(disputes[k], first, tuple((k, name) for name in found.parameters))
        disputes[k] = dispute
        sides = [_moved(archive, dispute.unknowns, v) for v in (dispute.first, dispute.second)]
        lead = min(_lead(archive, side) for side in sides)
        if lead > margin:
            neither[k] = lead

    # Judge the rest with those faults out of the way.
    contested = {k: dispute for k, dispute in disputes.items() if k not in neither}
    archive = _settle(archive, contested)
    losers = _alternatives(archive, contested)

    net = first
    verdicts = []
    for k, dispute in disputes.items():
        chosen = values_of(archive.network, dispute.unknowns)
        if k in neither:
            lead = neither[k]
            supported = "neither"
        else:
            lead = max(min(_lead(archive, fit) for fit in losers[k]), 0.0)
            supported = "first" if np.array_equal(chosen, dispute.first) else "second"
        if lead <= margin:
            supported = "undecided"
            chosen = dispute.first
        net = with_values(net, dispute.unknowns, chosen)
        verdicts.append(
            Verdict(
                branch=first.branch_labels[k],
                supported=supported,
                evidence=lead,
                parameters=tuple(name for _, name in dispute.unknowns),
                first=tuple(dispute.first.tolist()),
                second=tuple(dispute.second.tolist()),
                chosen=tuple(chosen.tolist()),
            )
        )

    suspects = dict.fromkeys([*checked.corrections, *(group[0] for group in checked.unresolved)])
    elsewhere = tuple(label for label in suspects if first.branch_index(label) not in disputes)
    rejected = tuple(checked.rejected)
    return Reconciliation(net, tuple(verdicts), rejected, elsewhere, tuple(checked.clocks))


def _widened(dispute: Dispute, first: Network, more: Unknowns) -> Dispute:
    """Add parameters of the same branch, on which the two databases agree."""
    unknowns = tuple(dict.fromkeys(dispute.unknowns + more))
    in_first = values_of(first, unknowns)
    agreed = in_first[len(dispute.unknowns) :]
    return Dispute(unknowns, in_first, np.append(dispute.second, agreed))


def _settle(archive: Archive, disputes: Disputes) -> Archive:
    """Let branches change sides, alone or in pairs, until no change lowers ``J``."""
    for unknowns, *sides in disputes.values():  # a branch that holds an estimate must take a side
        present = values_of(archive.network, unknowns)
        if not any(np.array_equal(present, side) for side in sides):
            archive = _best(_moved(archive, unknowns, side) for side in sides) or archive

    while True:
        to_beat = archive.objective - 1e-6
        for k in disputes:
            archive = _best([archive, _switched(archive, disputes, k)]) or archive
        if archive.objective <= to_beat:
            continue

        # No single change helps, but a pair may.
        alternatives = _alternatives(archive, disputes)
        best = _best(fit for fits in alternatives.values() for fit in fits)
        if best is None or best.objective > to_beat:
            return archive
        archive = best


def _alternatives(archive: Archive, disputes: Disputes) -> dict[int, list[Archive | None]]:
    """Switch each branch alone, and together with the one that best offsets it.

    Two errors in one loop can cancel, so that mending either alone makes the fit worse.
    """
    branches = list(disputes)
    alone = [_switched(archive, disputes, k) for k in branches]

    # Each row of D is the change in the residuals when one branch is switched.
    r = archive.residuals[archive.used]
    D = np.array([(fit or archive).residuals[archive.used] - r for fit in alone])

    fits = {}
    for j, k in enumerate(branches):
        fits[k] = [alone[j]]
        # The rise in J from a second switch: |r + D_j + D_i|**2 - |r + D_j|**2, for each i.
        rise = 2 * D @ (r + D[j]) + np.sum(D**2, axis=1)
        rise[j] = 0
        if rise.min() < -1:
            fits[k].append(_switched(archive, disputes, k, branches[rise.argmin()]))
    return fits


def _switched(archive: Archive, disputes: Disputes, *branches: int) -> Archive | None:
    """Estimate the states with these branches on the other database's values."""
    unknowns: Unknowns = ()
    values: list[float] = []
    for k in branches:
        dispute = disputes[k]
        on_first = np.array_equal(values_of(archive.network, dispute.unknowns), dispute.first)
        unknowns += dispute.unknowns
        values.extend(dispute.second if on_first else dispute.first)
    return _moved(archive, unknowns, np.array(values))


def _moved(archive: Archive, unknowns: Unknowns, values: FloatArray) -> Archive | None:
    """Estimate the states with other values, or return None if they are too wrong for that."""
    with contextlib.suppress(ConvergenceError):
        return archive.on(with_values(archive.network, unknowns, values)).with_states()
    return None


def _best(fits: Iterable[Archive | None]) -> Archive | None:
    return min(filter(None, fits), key=lambda fit: fit.objective, default=None)


def _lead(winner: Archive, loser: Archive | None) -> float:
    """Return the least difference in ``J`` that remains when any one measurement is taken away."""
    if loser is None:
        return _DECISIVE

    def without_each(archive: Archive) -> FloatArray:
        return archive.objective - np.sum(archive.used * archive.normalized**2, axis=0)

    return float(np.min(without_each(loser) - without_each(winner)))
