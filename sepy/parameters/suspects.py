"""The ranked list of suspect branches (Do Coutto Filho and others, 2009, section 4.1)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import Tabular
from sepy.errors import name_some, warn
from sepy.estimation.first_estimate import other_causes
from sepy.estimation.residuals import choose_threshold
from sepy.grid import Network
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.sensitivity import associated

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SuspectList(Tabular):
    """Branches in order of suspicion: by their number of flagged measurements, then the largest.

    Attributes
    ----------
    branches : tuple of str
    meters : tuple of tuple of str
        For each branch, its associated measurements that exceed the threshold, the worst first.
    largest : tuple of float
        For each branch, the size of its largest normalised residual.
    threshold : float
    """

    branches: tuple[str, ...]
    meters: tuple[tuple[str, ...], ...]
    largest: tuple[float, ...]
    threshold: float
    _decimals = 2

    def __len__(self) -> int:
        return len(self.branches)

    def summary(self) -> str:
        """Describe the list in one line."""
        names = name_some(self.branches) or "none"
        return f"Suspect branches at the threshold {self.threshold:.2f}: {names}"

    def to_frame(self) -> "pd.DataFrame":
        """Return each suspect's flagged measurements and largest normalised residual."""
        import pandas as pd

        table = {
            "count": [len(meters) for meters in self.meters],
            "largest": self.largest,
            "meters": [name_some(meters, 4) for meters in self.meters],
        }
        return pd.DataFrame(table, index=pd.Index(self.branches, name="branch"))


def find_suspect_branches(
    net: Network,
    scans: Scans,
    *,
    alpha: float = 0.01,
    threshold: float | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> SuspectList:
    """Rank the branches by how many of their measurements have a large normalised residual.

    A measurement is associated with a branch when its equation holds the branch's parameters: a
    flow or current on it, or an injection at either end. Over ``T`` scans, it is flagged if::

        |sum_t r_N| / sqrt(T) > threshold

    The list only points: one bad measurement fills it too. `validate_parameters` decides.

    Parameters
    ----------
    net : Network
    scans : Scan or list of Scan
    alpha : float
        The probability that clean data flag any measurement.
    threshold : float, optional
        A fixed threshold, such as 3, in place of the one that ``alpha`` gives.
    solver, tol, max_iterations, exclude, zero_injections
        As in `estimate_wls`, for the state of each scan.

    Returns
    -------
    SuspectList

    Warns
    -----
    SepyWarning
        If a wrong clock, a wild value or a false zero injection may have filled the list.

    References
    ----------
    Do Coutto Filho and others (2009), as for `estimate_irrelevant_branch`, section 4.1.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    >>> sepy.find_suspect_branches(net.with_branch("7-9", x=0.41), scan).branches[:2]
    ('7-9', '4-7')
    """
    archive = open_archive(net, scans, solver, tol, max_iterations, exclude, zero_injections)
    ever_used = archive.used.max(axis=0)
    limit = choose_threshold(ever_used, alpha, threshold)

    # A wrong impedance can leave a residual of any size, so none is called wild for that alone.
    doubts = []
    for analysis in archive.analyses:
        doubts += other_causes(analysis, limit, wild=np.inf)
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    return rank_suspects(archive, limit)


def rank_suspects(archive: Archive, limit: float) -> SuspectList:
    """Make the list from scans that are already estimated."""
    net = archive.network
    labels = archive.model.plan.labels
    sizes = np.abs(archive.pooled(archive.used))  # |sum_t r_N| / sqrt(T)

    # Give each branch the flagged measurements that hold its parameters, the worst first.
    rows, branches = associated(archive.model, np.arange(net.n_branch))
    is_flagged = sizes[rows] > limit
    flagged: dict[int, list[int]] = {}
    for i, k in zip(rows[is_flagged], branches[is_flagged], strict=True):
        flagged.setdefault(k, []).append(i)
    for own in flagged.values():
        own.sort(key=lambda i: (-sizes[i], i))
    largest = {k: float(sizes[own[0]]) for k, own in flagged.items()}

    order = sorted(flagged, key=lambda k: (len(flagged[k]), largest[k]), reverse=True)
    return SuspectList(
        branches=tuple(net.branch_labels[k] for k in order),
        meters=tuple(tuple(labels[i] for i in flagged[k]) for k in order),
        largest=tuple(largest[k] for k in order),
        threshold=limit,
    )
