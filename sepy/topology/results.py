"""What a search for wrong statuses returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from sepy._frozen import Tabular
from sepy.errors import name_some
from sepy.estimation.explanations import Explanation

if TYPE_CHECKING:
    import pandas as pd


class Cause(NamedTuple):
    """What may be wrong.

    The ``kind`` is ``status``, ``parameters``, ``measurement``, ``meter`` (its P and its Q) or
    ``clock``. The ``label`` of switches that must move together is as ``"4:A1 and 4:B1"``.
    """

    kind: str
    label: str

    def __str__(self) -> str:
        if self.kind in ("status", "parameters"):
            return f"the {self.kind} of {self.label}"
        return f"an error in {self.label}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TopologyValidation(Tabular):
    """The result of `validate_topology` or `validate_substation`. Its table shows each pass.

    Attributes
    ----------
    corrections : dict
        The true status of each branch or switch that was reported wrongly; True is closed.
    network : Network or NodeBreakerNetwork
        With those corrections.
    estimate : Estimate or GeneralizedEstimate
        On that network, without the bad measurements.
    rejected : tuple of str
        The labels of those measurements.
    ties : tuple of tuple
        Groups of explanations that the scan cannot tell apart, each with a status first. A member
        has a ``kind`` (status, parameters, measurement, meter or clock) and a ``label``.
    suspect_parameters : tuple of str
        Branches whose parameters explain the residuals better than a status or a measurement.
    passes : tuple of tuple
        For each pass, the explanations tried: ``cause``, ``reduction`` in ``J`` and ``unknowns``.
    clocks : dict of int to float
        The bus of each PMU with a wrong clock, and the angle in radians by which it is turned.
    """

    corrections: dict[str, bool]
    network: Any
    estimate: Any
    rejected: tuple[str, ...]
    ties: tuple[tuple[Cause, ...], ...]
    suspect_parameters: tuple[str, ...]
    passes: tuple[tuple[Explanation, ...], ...]
    clocks: dict[int, float] = field(default_factory=dict)
    _undecided: tuple[Cause, ...] = ()

    _decimals = 1

    def summary(self) -> str:
        """Describe the finding in one line."""
        parts = [f"{k} is {'closed' if on else 'open'}" for k, on in self.corrections.items()]
        parts += [f"cannot decide on {cause}" for cause in self._undecided]
        parts = parts or ["no wrong status found"]
        if self.suspect_parameters:
            parts.append(f"check the parameters of {name_some(self.suspect_parameters)}")
        if self.clocks:
            parts.append(f"a wrong clock at bus {name_some(self.clocks)}")
        if self.rejected:
            parts.append(f"rejected {name_some(self.rejected)}")
        return f"Topology: {'; '.join(parts)}"

    def to_frame(self) -> "pd.DataFrame":
        """Return every explanation that was tried, with its reduction in ``J``."""
        import pandas as pd

        rows = [
            (number, *cause, unknowns, reduction)
            for number, explanations in enumerate(self.passes, 1)
            for cause, reduction, unknowns in explanations
        ]
        columns = ["pass", "kind", "label", "unknowns", "reduction"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3])
