"""What crosses between the levels (Gouvêa, 1990, Table 6.1), and what a coordinator makes of it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import BoolArray, FloatArray, Frozen, IntArray, Tabular
from sepy.errors import UnobservableError, name_some
from sepy.grid import Network
from sepy.metering import MeasurementModel, Scan
from sepy.metering.kinds import P

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class AreaReport(Frozen):
    """The message from one area to the coordinator.

    Attributes
    ----------
    area : hashable
    buses : tuple of int
        Its boundary buses.
    states : ndarray, shape (2, buses)
        Their angles, against the area's own reference, and their magnitudes.
    variances : ndarray or None
        Those of the states, for Van Cutsem's coordinator only.
    flows : Scan
        The readings at its ends of the tie lines; for Lo's coordinator, the active ones only.
    """

    area: Hashable
    buses: tuple[int, ...]
    states: FloatArray
    variances: FloatArray | None
    flows: Scan

    @property
    def size(self) -> int:
        """The numbers sent for each scan. Bus numbers and sigmas are agreed once."""
        return self.states.size * (1 if self.variances is None else 2) + len(self.flows)


@dataclass(frozen=True, eq=False, repr=False)
class Coordination(Tabular):
    """A coordinator's reply to the areas, and its own record.

    Attributes
    ----------
    angles : dict
        Each area's coordination angle, in radians.
    states : ndarray, shape (2, boundary buses)
        Angles in the common frame, and magnitudes, in the order of ``split.ties.bus_ids``.
    flows : Scan
        The estimated tie flows.
    size : int
        The numbers sent back: angles, flows and, from Van Cutsem's coordinator, boundary states.
    iterations : int
    objective, dof
        The central ``J`` and its nominal degrees of freedom.
    rejected : tuple of str
        The tie meters found bad.
    lists : dict
        Kurzyn only: for each area, the coordination angle that each tie line gives.
    undecided : tuple
        Kurzyn only: the areas joined by fewer than three metered lines, where the ordered list
        cannot tell a bad line.
    """

    angles: dict[Hashable, float]
    states: FloatArray
    flows: Scan
    size: int
    iterations: int
    objective: float
    dof: int
    rejected: tuple[str, ...] = ()
    lists: dict[Hashable, dict[str, float]] | None = None
    undecided: tuple[Hashable, ...] = ()

    def summary(self) -> str:
        """Describe the coordination in one line."""
        text = f"Coordination in {self.iterations} iterations, J = {self.objective:.1f}"
        if self.undecided:
            text += f"; too few lines to test area {name_some(self.undecided)}"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return the coordination angles, in degrees."""
        import pandas as pd

        return np.degrees(pd.Series(self.angles).rename_axis("area").to_frame("angle_deg"))


class Inbox:
    """The reports, laid out on the network of tie lines."""

    def __init__(self, ties: Network, reports: Sequence[AreaReport], bases: Sequence[Hashable]):
        self.ties, self.names = ties, [report.area for report in reports]
        self.is_base = np.array([name in bases for name in self.names])
        self.area = np.zeros(ties.n_bus, np.int64)
        self.local, self.variances = np.zeros((2, 2, ties.n_bus))
        for a, report in enumerate(reports):
            at = ties.bus_index(report.buses)
            self.area[at], self.local[:, at] = a, report.states
            if report.variances is not None:
                self.variances[:, at] = report.variances
        self.scan: Scan = reduce(add, (report.flows for report in reports))
        self.model = MeasurementModel(ties, self.scan.plan, references=())
        self.line = self.model.location.branch
        self.is_active = self.scan.plan.codes == P

    def shifted(self, u: FloatArray) -> FloatArray:
        """Return the local states, turned by the coordination angles."""
        return np.array([self.local[0] + u[self.area], self.local[1]])

    def joinings(self, meters: BoolArray) -> Iterator[tuple[int, IntArray, IntArray]]:
        """Join the areas one by one to those already placed, through lines with a P meter.

        Each comes with those lines, and +1 where it holds a line's from end or else -1.
        """
        lines = np.unique(self.line[meters & self.is_active])
        a, b = self.area[self.ties.from_index[lines]], self.area[self.ties.to_index[lines]]
        placed = self.is_base.copy()
        while not placed.all():
            across = placed[a] != placed[b]
            if not across.any():
                lost = name_some(self.names[k] for k in np.flatnonzero(~placed))
                raise UnobservableError(
                    f"No tie line with a P meter leads from the reference to area {lost}."
                )
            new = int(np.where(placed[a], b, a)[across].min())
            joining = across & ((a == new) | (b == new))
            yield new, lines[joining], np.where(a[joining] == new, 1, -1)
            placed[new] = True

    def angles_by_line(
        self, u: FloatArray, lines: IntArray, sides: IntArray, openings: FloatArray
    ) -> FloatArray:
        """Apply eq. 3.62 to an area whose ``u`` is still zero, given theta_from - theta_to."""
        theta = self.shifted(u)[0]
        now = theta[self.ties.from_index[lines]] - theta[self.ties.to_index[lines]]
        return sides * (openings - now)

    def reply(self, u: FloatArray, x: FloatArray, **record: object) -> Coordination:
        """Make the reply for these coordination angles and boundary states."""
        flows = Scan(self.scan.plan, self.model.linearise(x)[0], self.scan.sigmas)
        size = int(np.sum(~self.is_base)) + len(flows) + x.size * bool(self.variances.any())
        angles = dict(zip(self.names, u.tolist(), strict=True))
        return Coordination(angles, x, flows, size, **record)  # type: ignore[arg-type]
