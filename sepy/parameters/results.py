"""What the parameter estimators return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import InputError
from sepy.grid import Network, State
from sepy.parameters.suspects import SuspectList
from sepy.parameters.unknowns import Unknown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class BranchEstimate(Tabular):
    """The estimated parameters of one branch.

    Attributes
    ----------
    branch : str
    method : {"irrelevant", "weakly_relevant", "augmented"}
    parameters : tuple of str
    cycles : ndarray, shape (cycles + 1, parameters)
        The values at the start, and after each cycle.
    covariance : ndarray, shape (parameters, parameters)
        It allows for the noise of the measurements and for the uncertainty of the states.
    network : Network
        A copy of the network, with the new values.
    """

    branch: str
    method: str
    parameters: tuple[str, ...]
    cycles: FloatArray
    covariance: FloatArray
    network: Network

    @property
    def old(self) -> dict[str, float]:
        """The values in the database, by name."""
        return self._by_name(self.cycles[0])

    @property
    def new(self) -> dict[str, float]:
        """The estimated values, by name."""
        return self._by_name(self.cycles[-1])

    @property
    def std(self) -> dict[str, float]:
        """The standard deviations of the estimated values, by name."""
        return self._by_name(np.sqrt(np.diag(self.covariance)))

    def _by_name(self, values: FloatArray) -> dict[str, float]:
        return dict(zip(self.parameters, values.tolist(), strict=True))

    def summary(self) -> str:
        """Describe the estimate in one line."""
        values = (f"{p} = {self.new[p]:.4f} (std {self.std[p]:.4f})" for p in self.parameters)
        return f"Branch {self.branch} ({self.method}): {', '.join(values)}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the old value, the new value and its standard deviation, in per unit."""
        return tabulate([self])


@dataclass(frozen=True, eq=False, repr=False)
class AugmentedEstimate(Tabular):
    """Parameters and states, estimated together.

    Attributes
    ----------
    estimates : tuple of BranchEstimate
        ``result["7-9"]`` gives one of them.
    network : Network
    states : tuple of State
        One for each scan.
    covariance : ndarray
        Of all the parameters, in the order of the table.
    objective : float
    dof : int
        Measurements and constraints, minus states and parameters.
    """

    estimates: tuple[BranchEstimate, ...]
    network: Network
    states: tuple[State, ...]
    covariance: FloatArray
    objective: float
    dof: int

    def __getitem__(self, branch: str) -> BranchEstimate:
        label = self.network.branch_labels[self.network.branch_index(branch)]
        for estimate in self.estimates:
            if estimate.branch == label:
                return estimate
        raise InputError(f"Branch {label} was not among those estimated.")

    __iter__ = None  # iterate over the estimates

    def summary(self) -> str:
        """Describe the estimate in one line."""
        return f"Augmented estimate: J = {self.objective:.2f} on {self.dof} degrees of freedom"

    def to_frame(self) -> "pd.DataFrame":
        """Return the old value, the new value and its standard deviation, in per unit."""
        return tabulate(self.estimates)


@dataclass(frozen=True)
class ValidationStep:
    """One decision of `validate_parameters`.

    Attributes
    ----------
    action : str
        ``"rejected"`` a measurement; ``"corrected"`` a branch, subject to review; ``"withdrawn"``
        a change that failed its review; ``"withheld"``, where the fault is in a parameter that
        was not asked for; ``"undetermined"``, where no credible value fits a branch;
        ``"ambiguous"``, where a branch and its rivals explain the data equally well;
        ``"released"`` a zero injection that the measurements contradict.
    subject : str
        The branch, the measurement or the bus.
    evidence : float
        How much of ``J`` the subject explains.
    rivals : tuple of str
    suspects : SuspectList
        The list as it stood before the decision.
    estimate : BranchEstimate or None
        For a correction, what the irrelevant or the weakly relevant branch method gave.
    """

    action: str
    subject: str
    evidence: float
    rivals: tuple[str, ...]
    suspects: SuspectList
    estimate: BranchEstimate | None = None


def by_branch(
    net: Network,
    unknowns: Sequence[Unknown],
    cycles: FloatArray,
    covariance: FloatArray,
    method: str,
) -> dict[int, BranchEstimate]:
    """Split an estimate of several parameters by the position of their branch."""
    estimates = {}
    for k in dict.fromkeys(k for k, _ in unknowns):
        own = [j for j, unknown in enumerate(unknowns) if unknown[0] == k]
        names = tuple(unknowns[j][1] for j in own)
        block = covariance[np.ix_(own, own)]
        label = net.branch_labels[k]
        estimates[k] = BranchEstimate(label, method, names, cycles[:, own], block, net)
    return estimates


def tabulate(estimates: Iterable[BranchEstimate]) -> "pd.DataFrame":
    """Make a table with a row for each parameter."""
    import pandas as pd

    rows = [
        (e.branch, p, e.old[p], e.new[p], e.std[p], e.method)
        for e in estimates
        for p in e.parameters
    ]
    columns = ["branch", "parameter", "old", "new", "std", "method"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])
