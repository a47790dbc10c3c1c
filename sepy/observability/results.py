"""What the observability analyses return."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from sepy._frozen import Tabular
from sepy.errors import InputError, counted, name_some
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.observability.guard import name_islands, suggest_measurements
from sepy.observability.linear import Islands, linear_model

if TYPE_CHECKING:
    import pandas as pd


class Matrix(NamedTuple):
    """A small matrix of fractions, with the labels of its rows and columns."""

    name: str
    rows: tuple[int | str, ...]
    columns: tuple[int | str, ...]
    entries: tuple[tuple[Fraction, ...], ...]

    def transposed(self) -> "Matrix":
        """Exchange rows and columns."""
        entries = []
        for k in range(len(self.columns)):  # a matrix with no rows still has its columns
            entries.append(tuple(row[k] for row in self.entries))
        return Matrix(self.name, self.columns, self.rows, tuple(entries))


@dataclass(frozen=True, repr=False, kw_only=True)
class Step(Tabular):
    """One pass of an observability method. What a method does not use stays empty.

    Attributes
    ----------
    side : {"active", "reactive"}
    zero_pivots : tuple of int
        The buses that found no pivot, in the order of elimination.
    angles : tuple of Fraction
        With ``fractions=True``, Monticelli and Wu's solution for measurements of zero.
    paths : tuple of (int, int)
        Each bus that is not the end of its factorisation path, and the next bus on it.
    forest : tuple of (str, str)
        The topological method's measurements, each with the branch that it is assigned to.
    exchanges : tuple of tuple of (str, str)
        The chains of reassignments that let it place an injection with no free branch.
    groups : tuple of tuple of int
        The buses that this pass puts together: equal angles, or one tree.
    unobservable_branches : tuple of str
    discarded : tuple of str
        The injections found irrelevant, which the next pass leaves out.
    tested, added : tuple of str
        In a restoration, the pseudo-measurements that were tried and those that were taken.
    matrices : tuple
        With ``fractions=True``, what `matrix` shows.
    """

    side: str
    zero_pivots: tuple[int, ...] = ()
    angles: tuple[Fraction, ...] = ()
    paths: tuple[tuple[int, int], ...] = ()
    forest: tuple[tuple[str, str], ...] = ()
    exchanges: tuple[tuple[tuple[str, str], ...], ...] = ()
    groups: Islands = ()
    unobservable_branches: tuple[str, ...] = ()
    discarded: tuple[str, ...] = ()
    tested: tuple[str, ...] = ()
    added: tuple[str, ...] = ()
    matrices: tuple[Matrix, ...] = ()

    def matrix(self, name: str) -> "pd.DataFrame":
        """Return a matrix of this pass as a table of fractions.

        The gain methods keep ``"H"``, ``"G"`` and ``"U"``; Benedito's ``"H"``, ``"L"`` and
        ``"U"``; London's ``"H^T"`` and ``"H_delta^T"``. A zero pivot leaves a row of zeros in U.
        """
        import pandas as pd

        for matrix in self.matrices:
            if matrix.name == name:
                return pd.DataFrame(list(matrix.entries), list(matrix.rows), list(matrix.columns))
        kept = name_some(matrix.name for matrix in self.matrices)
        hint = f"It has {kept}." if kept else "Factorisations keep theirs with fractions=True."
        raise InputError(f"This step has no matrix {name!r}. {hint}")

    def _findings(self) -> dict[str, str]:
        return {
            "side": self.side,
            "zero pivots": name_some(self.zero_pivots),
            "angles": name_some(self.angles, 14),
            "forest": name_some(f"{label}: {branch}" for label, branch in self.forest),
            "groups": name_islands(self.groups),
            "unobservable branches": name_some(self.unobservable_branches),
            "discarded": name_some(self.discarded),
            "tested": name_some(self.tested),
            "added": name_some(self.added),
        }

    def summary(self) -> str:
        """Describe the pass in one line."""
        findings = [f"{heading} {text}" for heading, text in self._findings().items() if text]
        return "Step: " + "; ".join(findings)

    def to_frame(self) -> "pd.DataFrame":
        """Return the findings of the pass, as a table of one row."""
        return _trace((self,))


def _trace(steps: tuple[Step, ...]) -> "pd.DataFrame":
    """Tabulate the passes, without the columns that the method leaves empty."""
    import pandas as pd

    index = pd.RangeIndex(1, len(steps) + 1, name="pass")
    table = pd.DataFrame([step._findings() for step in steps], index=index)
    filled = (table != "").any()
    return table.loc[:, filled]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observability(Tabular):
    """The verdict on a measurement plan, and its observable islands.

    Attributes
    ----------
    observable : bool
    islands : tuple of tuple of int
        The groups of buses whose angle differences are determined, in rising order. Buses that
        phasors tie to one frame form one island. Dead buses are in none.
    unobservable_branches : tuple of str
        The branches between islands.
    irrelevant : tuple of str
        The injections that reach across such a branch, and so are of use to no island.
    unknown_magnitudes : tuple of int
        The buses that the reactive side does not join to a voltage measurement.
    steps : tuple of Step
    method : str
    side : {"both", "active"}
    model : MeasurementModel
        Its last rows are the zero injections, if there are any.
    zero_injections : tuple of int
    """

    observable: bool
    islands: Islands
    unobservable_branches: tuple[str, ...]
    irrelevant: tuple[str, ...]
    unknown_magnitudes: tuple[int, ...]
    steps: tuple[Step, ...]
    method: str
    side: str
    model: MeasurementModel
    zero_injections: tuple[int, ...] = ()

    @cached_property
    def suggestions(self) -> tuple[str, ...]:
        """The labels of as few new measurements as would make the grid observable."""
        linear = linear_model(self.model)
        return suggest_measurements(linear, self.model.active, reactive=self.side == "both")

    @property
    def ignored(self) -> tuple[str, ...]:
        """The measurements not counted: dead, half a polar current, or on the other side."""
        linear = linear_model(self.model)
        active, reactive = linear.sides(self.model.active)
        counts = active | reactive if self.side == "both" else active
        n_measured = len(counts) - 2 * len(self.zero_injections)  # their P and Q come last
        return linear.labels(~counts[:n_measured])

    def summary(self) -> str:
        """Describe the verdict in one line."""
        text = "Observable" if self.observable else "Not observable"
        if self.side == "active":
            text += " (active side only)"
        text += f": {counted(len(self.islands), 'island')}"
        if self.irrelevant:
            text += f"; irrelevant {name_some(self.irrelevant)}"
        if self.unknown_magnitudes:
            text += f"; no magnitude at bus {name_some(self.unknown_magnitudes)}"
        elif not self.observable and not self.unobservable_branches:
            text += "; nothing fixes the phasors' frame"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of islands."""
        import pandas as pd

        table = {
            "size": [len(island) for island in self.islands],
            "buses": [name_some(island, 14) for island in self.islands],
        }
        if self.side == "both":
            unknown = set(self.unknown_magnitudes)
            counts = [len(unknown.intersection(island)) for island in self.islands]
            table["unknown magnitudes"] = counts
        index = pd.RangeIndex(1, len(self.islands) + 1, name="island")
        return pd.DataFrame(table, index=index)

    def step_frame(self) -> "pd.DataFrame":
        """Return the method's trace, with a row for each pass."""
        return _trace(self.steps)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Restoration(Tabular):
    """The pseudo-measurements chosen to restore observability.

    Attributes
    ----------
    added : tuple of str
        Their labels, as in the list of those available.
    meters : Scan or Plan
        The measurements with those added: a Scan if both were scans, ready for an estimator.
    analysis : Observability
        The verdict on ``meters``.
    steps : tuple of Step
    """

    added: tuple[str, ...]
    meters: Scan | Plan
    analysis: Observability
    steps: tuple[Step, ...]

    @property
    def observable(self) -> bool:
        """Whether the pseudo-measurements sufficed."""
        return self.analysis.observable

    @property
    def islands(self) -> Islands:
        """The islands that remain."""
        return self.analysis.islands

    @property
    def missing(self) -> tuple[str, ...]:
        """As few further measurements as would finish the job; none if it is done."""
        return self.analysis.suggestions

    def summary(self) -> str:
        """Describe the outcome in one line."""
        added = f"added {name_some(self.added) or 'nothing'}"
        if self.observable:
            return f"Observable: {added}"
        return f"Not observable: {added}; still missing, for example, {name_some(self.missing)}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the method's trace, with a row for each pass."""
        return _trace(self.steps)
