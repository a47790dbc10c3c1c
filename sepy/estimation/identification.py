"""Identification of bad measurements: the largest normalised residual test, and its defences.

The four steps of chapter 4's test are here, and `Competition.run` is the loop around them:

1. Estimate by WLS from the measurements in use: `Search.__init__`, and then `Search.refit`.
2. Compute the normalised residuals: `Search.largest_residual`.
3. Stop if the largest is within the threshold: `Search.explanations`.
4. Remove that measurement: `Search.reject`.

The rest decides what cannot be removed, what is taken back, and what the user is told. The robust
estimators choose their own suspects, and share all of that.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, advice, warn
from sepy.estimation.explanations import (
    Competition,
    Explanation,
    most_faults,
    tie_doubt,
    to_take_back,
)
from sepy.estimation.first_estimate import Fit, first_estimate
from sepy.estimation.iteration import History
from sepy.estimation.log import EliminationLog, EliminationPass, describe_pass
from sepy.estimation.model_errors import why_model_suspect, why_signs_suspect
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import ResidualAnalysis
from sepy.estimation.result import Estimate, make_estimate
from sepy.estimation.rivals import (
    at_fault,
    critical_set,
    critical_set_doubt,
    exchanges,
    independent_failures,
    rivals,
)
from sepy.estimation.screening import is_sound
from sepy.estimation.wls import solve

_LARGE = 500  # buses, from which an estimate costs enough to remove distant errors together


class Search(Competition):
    """An estimate and its residual analysis, kept up to date as measurements leave and return.

    Parameters
    ----------
    problem : Problem
    threshold : float
    fit : callable
        The estimator. By default, least squares.
    most : int, optional
        The most measurements that may be rejected. By default a third of the degrees of freedom,
        and at least 10.
    clocks : bool
        Begin by looking for PMUs with a wrong clock, whose phasors then leave `problem` for good.
    weighted : bool
        Name the suspect by its weighted residual, and not by its normalised one.
    review : bool
        Once the test passes, reconsider the rejections.
    model_checked : bool
        True for a method that tests statuses or parameters itself, and needs no advice to do so.

    Attributes
    ----------
    rejected : list of int
        Positions in the scan, in the order of rejection.
    kept : list of int
        Rows that failed but could not go. The analysis leaves out what their errors explain.
    clocks : WrongClocks
        Its phasors are not in `rejected`.
    history : History
        Of the latest estimate.
    analysis : ResidualAnalysis
        At that estimate.
    doubts : list of str
        The warnings that are due.
    """

    def __init__(
        self,
        problem: Problem,
        threshold: float,
        fit: Fit = solve,
        most: int | None = None,
        *,
        clocks: bool = True,
        weighted: bool = False,
        review: bool = True,
        model_checked: bool = False,
    ) -> None:
        self.threshold = threshold
        self.fit = fit
        self.most = most_faults(problem.dof) if most is None else most
        self._weighted = weighted
        self._reviewing = review
        self._model_checked = model_checked
        self._reviewed: set[tuple[str, frozenset[int]]] = set()

        first = first_estimate(problem, threshold, fit, clocks=clocks, most=self.most)
        self.problem = first.problem
        self.clocks = first.clocks
        self.history = first.history
        self.analysis = first.analysis
        self.rejected = list(first.screened)
        self.kept: list[int] = []
        self.doubts = list(first.clocks.doubts)
        self.passes: list[EliminationPass] = []
        for k in self.rejected:
            self._log("screened", k)

    @property
    def x(self) -> FloatArray:
        """The present state."""
        return self.history.states[-1].copy()

    def eliminate(self) -> EliminationLog:
        """Reject the largest residual until the test passes and the review changes nothing."""
        # In effect: while the largest residual exceeds the threshold, `reject` it; then `review`.
        # With a single explanation on offer, the loop's own ranking changes nothing.
        self.run()

        # Only the limit on rejections can have stopped the loop while a measurement still fails.
        k, size = self.largest_residual()
        if size > self.threshold:
            options = advice(" (max_rejected, or review=False for a robust criterion)")
            self.doubts.append(
                f"Bad data remain: {self.problem.label(k)} still fails the test, and no more may "
                f"be rejected{options}. Many failures suggest wrong signs, units, sigmas, "
                "parameters or topology."
            )
        return self.conclude()

    # The test

    def largest_residual(self) -> tuple[int, float]:
        """Return the position and the size of the largest normalised, or weighted, residual."""
        if self._weighted:
            sizes = np.abs(self.analysis.residuals) * self.analysis.testable
        else:
            sizes = np.abs(self.analysis.normalized)  # step 2
        worst = int(sizes.argmax())
        return worst, float(sizes[worst])

    def explanations(self) -> list[Explanation]:
        """Offer the worst measurement, if it fails the test."""
        worst, size = self.largest_residual()
        if size <= self.threshold:  # step 3
            return []
        return [Explanation(worst, reduction=size**2)]  # what removing it would take from J

    def has_room(self) -> bool:
        """Say whether one more measurement may be rejected."""
        return len(self.rejected) < self.most

    def adopt(self, tied: list[Explanation]) -> bool:
        """Reject the worst measurement. Its rivals are looked for at the end, in `conclude`."""
        worst, size = self.largest_residual()
        self.reject(worst, size)
        return True

    def reject(self, k: int, size: float | None = None) -> None:
        """Remove a measurement that has failed the test and estimate again, or else keep it."""
        # Two things cannot be removed: a zero injection that is held, and a critical measurement.
        k = at_fault(self.analysis, k).cause  # k itself, unless a false zero injection is behind it
        is_constraint = k >= len(self.problem.scan)
        if is_constraint or self._is_critical(k):
            self._keep("constraint" if is_constraint else "critical", k)
            return

        others = self._also_failing(k)  # none, except on a large grid
        before = self.analysis
        try:
            self.refit([*self.rejected, k, *others], self.x)  # step 4, and step 1 again
        except ConvergenceError:
            self._keep("critical", k)
            return
        self.passes.append(describe_pass(before, "removed", k, self.threshold, size))
        for j in others:
            self.passes.append(describe_pass(before, "removed", j, self.threshold, None))

    def refit(self, rejected: Sequence[int], x: FloatArray | None) -> None:
        """Estimate again without these measurements. If that fails, nothing changes."""
        problem = self.problem.without(rejected)  # a copy, in which they have no weight
        self.history = self.fit(problem, x)
        self.rejected = list(rejected)
        self.analysis = ResidualAnalysis(problem, self.x)
        if self.kept:
            self.analysis = self.analysis.without(self.kept)

    def is_scapegoat(self, k: int) -> bool:
        """Say whether a measurement in use fails only because a zero injection near it is false."""
        return bool(self.analysis.used[k]) and at_fault(self.analysis, k).cause != k

    def _is_critical(self, k: int) -> bool:
        return not self.problem.without([*self.rejected, k]).observable

    def _keep(self, action: str, k: int) -> None:
        """Leave a bad row in the estimate, and go on testing the others as if it were not."""
        self._log(action, k)
        self.kept.append(k)
        self.analysis = self.analysis.without([k])

    def _also_failing(self, k: int) -> list[int]:
        """On a large grid, list the other errors that are too far from ``k`` to need a new pass."""
        if self.problem.model.network.n_bus < _LARGE or not self.analysis.testable[k]:
            return []
        others = independent_failures(self.analysis, k, self.threshold)
        others = [j for j in others if not self.is_scapegoat(j)]
        room = max(self.most - len(self.rejected) - 1, 0)
        return self.problem.without([*self.rejected, k]).dispensable(others[:room])

    # For the robust estimators, which name several suspects at once

    def screen(self, far: Sequence[int], x: FloatArray) -> None:
        """Begin again without the measurements that a robust fit, ending at ``x``, left behind."""
        self.refit(far[: self.most], x)
        self.passes.clear()
        for k in self.rejected:
            self._log("screened", k)

    def reject_all(self, measurements: Sequence[int]) -> None:
        """Remove several measurements at once, as far as the state can spare them."""
        out = self.problem.without(self.rejected).dispensable(measurements)
        if out:
            self._change([], out, "removed")

    # The review

    def review(self) -> bool:
        """Take back a measurement that fits after all, or else exchange some for likelier ones."""
        return self._reviewing and (self.take_back() or self.exchange())

    def take_back(self, weighted: bool = False) -> bool:
        """Reinstate the rejected measurement that fits best, if it would now pass the test."""
        if not self._first_time("take back"):
            return False
        sizes = self.analysis.residuals[self.rejected]
        if not weighted:
            sizes = sizes / np.sqrt(self.analysis.variances[self.rejected])
        fits = to_take_back(sizes, np.ones(len(sizes), bool), self.threshold)
        if not fits.any():
            return False
        return self._change(back=[self.rejected[fits.argmax()]], out=[])

    def exchange(self) -> bool:
        """Move the blame from rejections that interact, or have rivals, to a better set."""
        if not self._first_time("exchange"):
            return False
        least_squares = self.analysis.without([])  # in case the fit is a robust one
        for back, out in exchanges(least_squares, self.rejected, self.threshold):
            if self._change(back, out):
                return True
        return False

    def _first_time(self, move: str) -> bool:
        """Allow a move once from each set of rejected measurements, so as not to go in circles."""
        attempt = (move, frozenset(self.rejected))
        if not self.rejected or attempt in self._reviewed:
            return False
        self._reviewed.add(attempt)
        return True

    def _change(self, back: list[int], out: list[int], action: str = "exchanged") -> bool:
        """Reinstate some measurements and reject others, if that leaves an estimate."""
        rejected = [k for k in self.rejected if k not in back] + out
        if len(rejected) > self.most or not self.problem.without(rejected).observable:
            return False

        kept = self.kept
        if back:
            self.kept = []  # what was critical without these may not be so with them
        try:
            self.refit(rejected, self.x)
        except ConvergenceError:
            self.kept = kept
            return False

        for k in back:
            self._log("reinstated", k)
        for k in out:
            self._log(action, k)
        return True

    # The end

    def conclude(self) -> EliminationLog:
        """Log the last test, and note each doubt that the user must hear of.

        The members of a critical set cannot be told apart, so all are kept. In any other tie the
        likeliest stays out.
        """
        worst, size = self.largest_residual()
        action = "passed" if size <= self.threshold else "stopped"
        self._log(action, worst if size else None, size)

        # In case the fit is a robust one, take the residuals of least squares.
        analysis = self.analysis.without([]) if self.rejected else self.analysis
        common_cause = why_signs_suspect(analysis, self.rejected)
        if not (common_cause or self._model_checked):
            common_cause = why_model_suspect(analysis, self.rejected)
        if common_cause:
            self.doubts.append(common_cause)

        unresolved = self.clocks.unresolved.copy()
        ties = self.clocks.ties.copy()
        doubtful = {k: rivals(analysis, k) for k in self.rejected}
        doubtful = {k: others for k, others in doubtful.items() if others}
        in_critical_sets = [k for k in doubtful if critical_set(analysis, k)]
        for k in doubtful:
            others = self.problem.labels(doubtful[k])
            # Two that return together may check each other, and then neither set is critical.
            members = self.problem.labels(critical_set(analysis, k, in_critical_sets))
            if members and self._put_back(k):
                unresolved.append(members)
                self._amend(k, action="ambiguous", rivals=others)
                doubt = critical_set_doubt(members, self._now())
                self.doubts.append(f"{doubt} All were kept, so the estimate is affected.")
            else:
                ties.append((self.problem.label(k), *others))
                self._amend(k, rivals=others)
                self.doubts.append(tie_doubt(ties[-1]))

        for k in self.kept:
            unresolved.append((self.problem.label(k),))
            self.doubts.append(f"{self._why_kept(k)} It was kept, so the estimate is affected.")

        turns = self.clocks.turns(self.problem, self.x)
        return EliminationLog(tuple(self.passes), tuple(unresolved), tuple(ties), turns)

    def _put_back(self, k: int) -> bool:
        """Use a measurement again, unless it is so wild that it would wreck the estimate."""
        before = (self.rejected, self.history, self.analysis)
        with contextlib.suppress(ConvergenceError):
            self.refit([j for j in self.rejected if j != k], self.x)
            if is_sound(self.analysis.problem, self.x):
                return True
        self.rejected, self.history, self.analysis = before
        return False

    def _why_kept(self, k: int) -> str:
        label = self.problem.label(k)
        if k >= len(self.problem.scan):
            return f"The measurements contradict {self.problem.constraint(k)}."
        if self._is_critical(k):
            return f"{label} looks bad, but it is critical{self._now()}."
        return f"{label} looks bad, but no estimate was found without it."

    def _now(self) -> str:
        return " once the rejected measurements are gone" if self.rejected else ""

    def estimate(self, method: str, details: Any, history: History | None = None) -> Estimate:
        """Issue the warnings, and return the estimate: the search's own, or that of ``history``."""
        for doubt in self.doubts:
            warn(doubt)
        history = history or self.history
        return make_estimate(self.problem, history, method, rejected=self.rejected, details=details)

    # The log

    def _log(self, action: str, k: int | None, size: float | None = None) -> None:
        self.passes.append(describe_pass(self.analysis, action, k, self.threshold, size))

    def _amend(self, k: int, **changes: Any) -> None:
        """Change the pass that last rejected a measurement."""
        label = self.problem.label(k)
        its_passes = [i for i, step in enumerate(self.passes[:-1]) if step.meter == label]
        last = its_passes[-1]
        self.passes[last] = replace(self.passes[last], **changes)
