"""The search for wrong statuses, of branches or of switches, among competing explanations."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from sepy._frozen import FloatArray
from sepy.errors import SepyError, name_some, warn
from sepy.estimation.clocks import clock_explanations
from sepy.estimation.explanations import (
    TIE,
    Competition,
    Explanation,
    most_faults,
    price,
    ties_with,
)
from sepy.estimation.first_estimate import first_estimate
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import ResidualAnalysis
from sepy.estimation.rivals import at_fault, other_power
from sepy.topology.results import Cause, TopologyValidation

MOST_TOGETHER = 3  # the switches that one suspect may hold: enough to part three bays
_MOST_TRIALS = 6  # the suspects of each size that one pass reverses and estimates again
_TWO_SIGMA = 4.0  # what a status loses in J if the error that it predicts is two sigmas off


class Suspect(NamedTuple):
    """A branch, a switch or a few switches, with the weighted errors that it may leave.

    Suspects with the same ``outcome`` would, if reversed, give the same buses.
    """

    names: tuple[str, ...]
    patterns: list[FloatArray]
    outcome: Hashable
    has_parameters: bool = False
    reversible: bool = True  # False for a branch that may be named, but not changed

    @property
    def label(self) -> str:
        """Its name in a `Cause`."""
        return " and ".join(self.names)


class StatusSearch(Competition):
    """Statuses compete with measurements, clocks and parameters to explain the residuals.

    A status predicts the size of the residuals, whereas its rivals can fit any size. So it is
    reversed even if they tie with it, unless one is a status with another outcome, or one bad
    measurement fits the scan distinctly better. Every tie is reported.

    Parameters
    ----------
    problem_with : callable
        Takes the names of some branches or switches, and poses the problem with them reversed.
    suspects : callable
        Takes a residual analysis, and lists each `Suspect` that is worth a test.
    threshold : float
    reversed_already : list of str

    Attributes
    ----------
    reversed : list of str
        The statuses that were found wrong.
    ties : list of tuple of Cause
    undecided : list of Cause
        The first of each tie in which nothing was reversed.
    parameters : list of str
        The branches whose parameters were the best explanation.
    """

    def __init__(
        self,
        problem_with: Callable[..., Problem],
        suspects: Callable[[ResidualAnalysis], list[Suspect]],
        threshold: float,
        reversed_already: Sequence[str] = (),
    ) -> None:
        self._problem_with = problem_with
        self._suspects = suspects
        self.threshold = threshold
        self.reversed = list(reversed_already)
        self.ties: list[tuple[Cause, ...]] = []
        self.undecided: list[Cause] = []
        self.parameters: list[str] = []
        self._passes: list[tuple[Explanation, ...]] = []
        self._judged: set[str] = set()  # each suspect is judged once
        self._aside: list[int] = []  # the rows that are left out, so that the search can go on
        self._free_flows: list[str] = []  # the branches whose false flow is allowed for

        # What each pass hands from `explanations` to `adopt`.
        self._measurement = Explanation(0, 0.0)  # the worst row
        self._rows_of: dict[Cause, list[int]] = {}  # the phasors of each clock
        self._open: dict[str, Suspect] = {}  # by label
        self._tried: list[Explanation] = []

        # What the first estimate sets aside stays in the analysis: a wrong status may be its cause.
        problem = problem_with(*self.reversed)
        first = first_estimate(problem, threshold)
        self._turned_phasors = first.clocks.phasors
        self.analysis = ResidualAnalysis(problem, first.analysis.x).without([])

    def explanations(self) -> list[Explanation]:
        """Test the worst measurement, the clocks, and the statuses and parameters near them."""
        analysis = self.analysis
        self._measurement = self._worst_row()
        explanations = self._bad_data()

        # A model error is worth a new estimate if it promises half as much as the best of those.
        # That leaves room for nonlinearity.
        best = max(each.reduction for each in explanations if each.unknowns == 1)
        least = max(best, self.threshold**2) / 2
        suspects = self._suspects(analysis)
        self._open = {s.label: s for s in suspects if self._is_open_question(s)}
        reversible = [s for s in self._open.values() if s.reversible]
        for size in range(1, MOST_TOGETHER + 1):
            of_that_size = [s for s in reversible if len(s.names) == size]
            explanations += self._wrong_models(of_that_size, least)
        explanations += self._other_branches(explanations, least)

        self._tried = sorted(explanations, key=lambda each: -each.reduction)
        return explanations

    def has_room(self) -> bool:
        """Say whether one more fault may be set aside. The phasors of a clock do not count."""
        faults = len(set(self._aside) - set(self._turned_phasors)) + len(self._free_flows)
        return faults < most_faults(self.analysis.problem.dof)

    def adopt(self, tied: list[Explanation]) -> bool:
        """Reverse a status, or else allow for a wrong branch or set aside the worst data."""
        self._passes.append(tuple(self._tried))

        # A status is scored by a new estimate, so two of them can be compared exactly.
        statuses = [each for each in tied if each.cause.kind == "status"]
        others = [each for each in tied if each.cause.kind != "status"]
        most = max((each.reduction for each in statuses), default=0.0)
        statuses = [each for each in statuses if each.reduction > most - TIE]
        # The likeliest comes first. Round-off must not choose between two that are the same.
        order = list(self._open)
        statuses.sort(
            key=lambda each: (round(most - each.reduction), order.index(each.cause.label))
        )
        self._judged.update(each.cause.label for each in statuses)

        outcomes = {self._open[each.cause.label].outcome for each in statuses}
        fits_as_well = most > self._measurement.reduction - _TWO_SIGMA
        decided = len(outcomes) == 1 and fits_as_well
        if statuses and len(statuses + others) > 1:
            self.ties.append(tuple(each.cause for each in statuses + others))
            if not decided:
                self.undecided.append(statuses[0].cause)

        reversed_now = self.reversed
        aside = self._aside
        if decided:
            reversed_now = [*self.reversed, *self._open[statuses[0].cause.label].names]
            aside = []  # they may fit the corrected model
        elif all(each.cause.kind == "parameters" for each in tied):
            self.parameters += [each.cause.label for each in tied]
            self._free_flows.append(tied[0].cause.label)
        else:
            worst = [self._measurement.cause]
            aside = aside + self._rows_of.get(tied[0].cause, worst)

        try:
            self.analysis = self._analyse(reversed_now, aside)
        except SepyError:  # there is no estimate without what was just set aside
            return False
        self.reversed = reversed_now
        self._aside = aside
        return True

    def conclude(self, **result: Any) -> TopologyValidation:
        """Warn of the ties, and return the result."""
        for status, *others in self.ties:
            done = "It was left as reported" if status in self.undecided else "It was corrected"
            warn(
                f"The status of {status.label} looks wrong, but {name_some(others)} would explain "
                f"the residuals about as well. {done}: confirm it at the substation."
            )
        return TopologyValidation(
            ties=tuple(self.ties),
            suspect_parameters=tuple(self.parameters),
            passes=tuple(self._passes),
            _undecided=tuple(self.undecided),
            **result,
        )

    def _is_open_question(self, suspect: Suspect) -> bool:
        if suspect.label in self._judged or suspect.label in self.parameters:
            return False
        return not any(name in self.reversed for name in suspect.names)

    def _worst_row(self) -> Explanation:
        """Find the largest normalised residual, or the false zero injection behind it."""
        problem = self.analysis.problem
        squares = self.analysis.normalized**2
        k = int(squares.argmax())
        blamed = at_fault(self.analysis, k)
        # Any rows after those of the zero injections hold statuses, which compete as such.
        if blamed.cause < len(problem.scan) + 2 * len(problem.zero_injections):
            return blamed
        return Explanation(k, float(squares[k]))

    def _bad_data(self) -> list[Explanation]:
        """Blame the worst row alone, or with the other power of its meter; or blame a clock."""
        analysis = self.analysis
        problem = analysis.problem
        k = self._measurement.cause
        cause = Cause("measurement", problem.label(k))
        explanations = [self._measurement._replace(cause=cause)]

        j = other_power(analysis, k)
        if j is not None:
            cause = Cause("meter", f"{problem.label(k)} and {problem.label(j)}")
            reduction = analysis.reduction([analysis.unit_error(k), analysis.unit_error(j)])
            explanations.append(Explanation(cause, reduction, unknowns=2))

        for explanation in clock_explanations(analysis):
            clock = explanation.cause
            phasors = problem.dispensable(clock.phasors(problem))
            if phasors:
                cause = Cause("clock", clock.label)
                self._rows_of[cause] = phasors
                explanations.append(explanation._replace(cause=cause))
        return explanations

    def _wrong_models(self, suspects: list[Suspect], least: float) -> list[Explanation]:
        """Shortlist by the Lagrange multiplier test, then reverse each and estimate again."""
        promised = {s.label: self.analysis.reduction(s.patterns) for s in suspects}
        shortlist = [s for s in suspects if promised[s.label] > least]
        shortlist.sort(key=lambda s: -promised[s.label])

        explanations = []
        for suspect in shortlist[:_MOST_TRIALS]:
            reduction = 0.0
            with contextlib.suppress(SepyError):  # that topology has no estimate
                trial = self._analyse([*self.reversed, *suspect.names], self._aside)
                reduction = self.analysis.objective - trial.objective
                cause = Cause("status", suspect.label)
                explanations.append(Explanation(cause, reduction, len(suspect.names)))

            # An open branch is one of infinite impedance, so its parameters must explain more.
            unknowns = len(suspect.patterns)
            released = promised[suspect.label]
            if suspect.has_parameters and released > reduction + price(unknowns, self.threshold):
                cause = Cause("parameters", suspect.label)
                explanations.append(Explanation(cause, released, unknowns))
        return explanations

    def _other_branches(self, so_far: list[Explanation], least: float) -> list[Explanation]:
        """Offer each branch that is not reversible, if it explains more than any status does."""
        statuses = [each.reduction for each in so_far if each.cause.kind == "status"]
        best_status = max(statuses, default=0.0)
        explanations = []
        for suspect in self._open.values():
            if suspect.reversible:
                continue
            unknowns = len(suspect.patterns)
            released = self.analysis.reduction(suspect.patterns)
            gain = released - price(unknowns, self.threshold)
            if released > least and not ties_with(gain, best_status):
                cause = Cause("parameters", suspect.label)
                explanations.append(Explanation(cause, released, unknowns))
        return explanations

    def _analyse(self, reversed_names: list[str], aside: list[int]) -> ResidualAnalysis:
        """Analyse the residuals with these statuses reversed, and without these rows."""
        problem = self._problem_with(*reversed_names)
        m = len(problem.scan)
        spared = problem.dispensable(k for k in aside if k < m)
        problem = problem.without(spared)

        # Linearise at a sound state, even if least squares on these measurements gives none.
        trusted = problem.without(problem.dispensable(self._turned_phasors))
        x = first_estimate(trusted, self.threshold, clocks=False).analysis.x
        analysis = ResidualAnalysis(problem, x)

        # A zero injection or a critical measurement stays, less what its error would explain.
        needed = [k for k in aside if k < m and k not in spared and analysis.testable[k]]
        false_zeros = self.analysis.problem.labels(k for k in aside if k >= m)
        if false_zeros:  # by name, since a bus that dies takes its rows away
            constraints = range(m, m + problem.n_constraints)
            needed += [k for k in constraints if problem.label(k) in false_zeros]
        analysis = analysis.without(needed)

        if self._free_flows:
            wrong = [s for s in self._suspects(analysis) if s.label in self._free_flows]
            patterns = [e for suspect in wrong for e in suspect.patterns]
            if patterns:
                analysis = analysis.allowing_for(patterns)
        return analysis
