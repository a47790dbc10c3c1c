"""The record of a hybrid estimate's stages and tracing."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import counted, name_some
from sepy.estimation import Estimate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class HybridRound(Tabular):
    """Both stages, and the tracing that followed them.

    Attributes
    ----------
    first : Estimate
        The WLS estimate from SCADA.
    second : Estimate
        The correntropy estimate. Its scan lists the phasors, and then the prior: angles and
        magnitudes or, if it is full, the linearised SCADA rows. Its ``details`` is a `WindowLog`.
    rejected_phasors, rejected_priors : tuple of str
        Labels in the phasor scan, and of the prior's rows, such as ``"theta(4)"``.
    suspects : tuple of str
        The SCADA measurements that depend on a bus with a rejected prior (section 5.5.2).
    traced : ndarray
        Each SCADA measurement's normalised residual at the second stage's state (eq. 5.14).
    identified : tuple of str
        The suspects identified as bad: that residual is beyond the threshold (section 5.5.3).
        Also under the name ``accused``.
    """

    first: Estimate
    second: Estimate
    rejected_phasors: tuple[str, ...]
    rejected_priors: tuple[str, ...]
    suspects: tuple[str, ...]
    traced: FloatArray
    accused: tuple[str, ...]

    _decimals = 2

    @property
    def identified(self) -> tuple[str, ...]:
        """The labels of the suspects that tracing identified as bad."""
        return self.accused

    def summary(self) -> str:
        """Say what the second stage rejected."""
        priors = name_some(self.rejected_priors) or "none"
        phasors = name_some(self.rejected_phasors) or "none"
        return f"Rejected priors: {priors}. Rejected phasors: {phasors}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the suspects, with their normalised residuals after each stage."""
        import pandas as pd

        rows = self.first.scan.plan.positions(self.suspects)
        table = {
            "first stage": self.first.normalized_residuals[rows],
            "traced": self.traced[rows],
            "accused": np.isin(self.suspects, self.accused),
        }
        return pd.DataFrame(table, pd.Index(self.suspects, name="suspect"))


@dataclass(frozen=True, eq=False, repr=False)
class HybridLog(Tabular):
    """The ``details`` of a hybrid estimate.

    Attributes
    ----------
    rounds : tuple of HybridRound
        The first is the thesis's estimator, unless that did not converge. If it or the joint test
        rejected anything, a second follows, on what the joint test left and with no test of its
        own. There are none if there were no phasors.
    rejected_scada, rejected_phasors : tuple of str
        The rejected measurements, by their labels in the two scans that were given.
    clocks : dict of int to float
        The wrong clocks that the joint test found, as in `EliminationLog`.
    """

    rounds: tuple[HybridRound, ...]
    rejected_scada: tuple[str, ...]
    rejected_phasors: tuple[str, ...]
    clocks: dict[int, float] = field(default_factory=dict)

    def summary(self) -> str:
        """Describe the log in one line."""
        return f"Hybrid estimate in {counted(len(self.rounds), 'round')}"

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each round."""
        import pandas as pd

        rows = [
            (
                ", ".join(r.rejected_phasors),
                ", ".join(r.rejected_priors),
                len(r.suspects),
                ", ".join(r.accused),
            )
            for r in self.rounds
        ]
        columns = ["rejected phasors", "rejected priors", "SCADA suspects", "accused"]
        return pd.DataFrame(rows, columns=columns).rename_axis("round")
