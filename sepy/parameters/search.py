"""The decisions of a validation: parameters and measurements compete to explain the residuals."""

import contextlib
from collections.abc import Iterable

import numpy as np

from sepy._frozen import BoolArray
from sepy.estimation.clocks import Clock, clock_explanations
from sepy.estimation.explanations import Competition, Explanation, identify, price, to_take_back
from sepy.estimation.residuals import choose_threshold, residual_threshold
from sepy.parameters.archive import Archive
from sepy.parameters.causes import (
    FAILURES,
    Cause,
    bad_measurements,
    false_zero_injections,
    parameter_groups,
    rival_causes,
    trials,
)
from sepy.parameters.estimators import irrelevant_branch, vague, weakly_relevant_branch
from sepy.parameters.results import BranchEstimate, ValidationStep
from sepy.parameters.sensitivity import rank_parameters
from sepy.parameters.suspects import rank_suspects
from sepy.parameters.unknowns import Unknowns, label_of, scales_of, values_of, with_values

# The linear tests only forecast dJ. Causes that promise this share of the best are really fitted.
_CLOSE = 0.6
_MOST_FITTED = 12
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class ParameterSearch(Competition):
    """Explains the residuals one cause at a time, the largest first, and reviews each change.

    Every parameter competes, whether or not it may be changed. Otherwise a wrong tap, say, would
    be written into the impedance of a neighbour.

    Attributes
    ----------
    archive : Archive
        The scans, estimated with all that has been accepted.
    original : Network
    accepted : dict
        Each accepted `Cause`, with the rivals that tie with it.
    clocks : dict
        Each wrong `Clock`, with a mask of the phasors that it has turned.
    steps : list of ValidationStep
    """

    refitted = True

    def __init__(
        self,
        archive: Archive,
        asked: Iterable[Unknowns],
        alpha: float,
        threshold: float | None,
        max_steps: int,
    ) -> None:
        self.archive = archive
        self.original = archive.network
        self.threshold = choose_threshold(archive.present, alpha, threshold)
        self.accepted: dict[Cause, list[Cause]] = {}
        self.clocks = archive.turned_phasors()
        self.steps: list[ValidationStep] = []

        self._asked = {unknown for group in asked for unknown in group}
        self._max_steps = max_steps
        self._groups = parameter_groups(self.original)
        # A change must stand out among all the parameters that were tested.
        self._strict = max(self.threshold, residual_threshold(len(self._groups), alpha=alpha))
        self._fits: dict[Cause, Archive] = {}  # of the latest explanations
        self._evidence: dict[Cause, float] = {}
        self._withdrawn: set[Cause] = set()
        self._clock_rivals: dict[Clock, list[Cause]] = {}

    # Forwards

    def explanations(self) -> list[Explanation]:
        """Forecast every cause by a linear test, and fit those that come near the best."""
        return self._fit_the_leaders(self.archive, self.accepted)

    def has_room(self) -> bool:
        """Say whether one more decision may be taken."""
        return len(self.steps) < self._max_steps

    def adopt(self, tied: list[Explanation]) -> bool:
        """Act on the best explanation. In a tie, blame a measurement: that changes no database."""
        tied = _trusting_zero_injections(tied)
        measurements = [each for each in tied if each.cause.measurement is not None]
        best = (measurements or tied)[0]
        cause = best.cause
        if cause in self._withdrawn:
            return False

        before = self.archive
        self._accept(best, tied)
        if measurements:
            self._log("rejected", cause, best.reduction, before)
            self._reject_spikes(before, cause)
            return True

        if cause.bus is not None:
            self._log("released", cause, best.reduction, before)
        elif cause.broken:
            self._log("undetermined", cause, best.reduction, before)
        elif self._asked.issuperset(cause.unknowns):
            self._log("corrected", cause, best.reduction, before, _by_two_fits(before, cause))
        else:
            self._log("withheld", cause, best.reduction, before)
        self._take_back()  # measurements that were rejected may fit the new model
        return True

    def _untried_groups(self, accepted: Iterable[Cause]) -> list[Unknowns]:
        taken = {unknown for cause in accepted for unknown in cause.unknowns}
        return [group for group in self._groups if taken.isdisjoint(group)]

    def _fit_the_leaders(self, archive: Archive, accepted: Iterable[Cause]) -> list[Explanation]:
        """Return the reductions that new fits give, and keep those fits in ``_fits``."""
        ranked = rank_parameters(archive.analyses, self._untried_groups(accepted), archive.free)
        forecasts = [each._replace(cause=Cause(each.cause)) for each in ranked]
        forecasts += bad_measurements(archive, self.threshold)
        forecasts += false_zero_injections(archive, self.threshold)
        leaders = identify(forecasts, self.threshold)
        if not leaders:
            return []

        least = min(_CLOSE * leaders[0].reduction, leaders[-1].reduction)
        close = [each for each in forecasts if each.reduction >= least]
        close.sort(key=lambda each: -each.reduction)

        explanations = []
        self._fits = {}
        for forecast in close[:_MOST_FITTED]:
            for cause, fit in trials(archive, forecast.cause, self.original):
                reduction = archive.objective - fit.objective
                if len(cause.scans) > forecast.unknowns:  # a bias explains only the mean
                    reduction = min(reduction, forecast.reduction)
                explanations.append(Explanation(cause, reduction, forecast.unknowns))
                self._fits[cause] = fit
        return explanations

    def _accept(self, best: Explanation, tied: list[Explanation]) -> None:
        """Go on from the fit of this explanation, and remember its rivals."""
        self.archive = self._fits[best.cause]
        self._evidence[best.cause] = best.reduction
        self.accepted[best.cause] = rival_causes(best.cause, tied)

    def _reject_spikes(self, before: Archive, cause: Cause) -> None:
        """Scans are independent, so each of the others can lose an error as large at once.

        Without this, a long archive with a spike in every scan would use up ``max_steps``.
        """
        sizes = np.abs(before.normalized * before.used)
        limit = max(self.threshold, _CLOSE * sizes[:, cause.measurement].max())
        worst_of_its_scan = sizes == sizes.max(axis=1, keepdims=True)
        spikes = worst_of_its_scan & (sizes > limit)
        spikes[cause.scans, :] = False
        self._use(self.archive.used & ~spikes)

    def _use(self, used: BoolArray) -> bool:
        """Estimate again from these measurements. Say whether that changed anything."""
        if np.array_equal(used, self.archive.used):
            return False
        try:
            self.archive, _ = self.archive.using(used).fitted(self.archive.free)
        except FAILURES:
            return False
        return True

    # The review

    def review(self) -> bool:
        """Take back what fits, and try each change and each clock again with the rest settled."""
        self._take_back()
        changes = [cause for cause in self.accepted if cause.unknowns]
        if not all(self._change_stands(cause) for cause in changes):
            return True
        return not all(self._clock_stands(clock) for clock in list(self.clocks))

    def _take_back(self) -> None:
        """Reinstate the rejected measurements that fit, scan by scan and over all the scans."""
        while True:
            archive = self.archive
            out = archive.present & ~archive.used
            for turned in self.clocks.values():  # these stand or fall together
                out &= ~turned
            sizes = np.maximum(np.abs(archive.normalized), np.abs(archive.pooled(out)))
            if not self._use(archive.used | to_take_back(sizes, out, self.threshold)):
                return

    def _change_stands(self, cause: Cause) -> bool:
        """Undo a change and compete again, now that the other errors are out of the way.

        Its reduction must be significant even if all sigmas are too small, by as much as the
        median residual suggests.
        """
        archive = self.archive
        old_values = values_of(self.original, cause.unknowns)
        old_network = with_values(archive.network, cause.unknowns, old_values)
        still_free = tuple(unknown for unknown in archive.free if unknown not in cause.unknowns)
        try:
            undone, _ = archive.on(old_network).fitted(still_free)
        except FAILURES:
            return True  # the old values admit no estimate at all

        del self.accepted[cause]
        explanations = self._fit_the_leaders(undone, self.accepted)
        tied = identify(explanations, self.threshold, refitted=True)
        tied = _trusting_zero_injections(tied)
        alike = [each for each in tied if set(each.cause.unknowns) & set(cause.unknowns)]
        if alike:
            own = min(alike, key=lambda each: each.unknowns)  # change no more than is needed
            median_square = np.median(archive.normalized[archive.present] ** 2)
            noise = max(median_square / _MEDIAN_SQUARE, 1)
            if own.reduction > noise * price(own.unknowns, self._strict):
                self._accept(own, tied)
                return True

        self.archive = undone
        self._withdrawn.add(cause)
        self._log("withdrawn", cause, undone.objective - archive.objective, archive)
        return False

    def _clock_stands(self, clock: Clock) -> bool:
        """Let the parameters compete with a clock: a wrong reactance can turn a PMU's bus too."""
        turned = self.clocks[clock]
        with_it = self.archive.using(self.archive.used | turned)
        analyses = [analysis.without([]) for analysis in with_it.analyses]

        # Count the turn as one unknown. Noise alone adds 1 to the reduction of each further scan.
        scans = np.flatnonzero(turned.any(axis=1))
        reduction = 1.0 - len(scans)
        for t in scans:
            tested = clock_explanations(analyses[t])
            reduction += sum(each.reduction for each in tested if each.cause == clock)
        own = Explanation(clock, reduction)

        ranked = rank_parameters(analyses, self._untried_groups(self.accepted), with_it.free)
        tied = identify([own, *ranked], self.threshold)
        if own not in tied and self._use(with_it.used):
            del self.clocks[clock]
            return False
        self._clock_rivals[clock] = [Cause(each.cause) for each in tied if each is not own]
        return True

    # The end

    def verdicts(self) -> tuple[Unknowns, list[tuple[str, ...]]]:
        """Return the parameters to be corrected, and the branches that remain in doubt."""
        archive = self.archive
        covariance = archive.covariance(archive.free)
        is_vague = vague(covariance, archive.free, self.original, archive.network)
        undetermined = {unknown for unknown, v in zip(archive.free, is_vague, strict=True) if v}

        sure: Unknowns = ()
        doubts: list[tuple[str, ...]] = []
        for cause, rivals in self.accepted.items():
            label = self.label(cause)
            if not cause.unknowns:
                # A measurement that stays out may have taken the blame for a branch.
                branches = [self.label(rival) for rival in rivals if rival.unknowns]
                if branches and not archive.used[cause.scans, cause.measurement].all():
                    doubts.append((*branches, label))
            elif cause.broken or rivals or undetermined.intersection(cause.unknowns):
                doubts.append((label, *(self.label(rival, cause) for rival in rivals)))
                if not cause.broken:
                    action = "ambiguous" if rivals else "undetermined"
                    self._log(action, cause, self._evidence[cause], archive)
            elif self._asked.issuperset(cause.unknowns):
                sure += cause.unknowns
            else:
                parameters = [label_of(self.original, unknown) for unknown in cause.unknowns]
                doubts.append((label, *parameters))

        for clock in self.clocks:
            branches = [self.label(rival) for rival in self._clock_rivals.get(clock, [])]
            if branches:
                doubts.append((*branches, clock.label))
        return sure, [tuple(dict.fromkeys(group)) for group in doubts]

    def label(self, cause: Cause, beside: Cause | None = None) -> str:
        """Name a cause. ``beside`` another in the same branch, name its parameter."""
        if cause.measurement is not None:
            return self.archive.model.plan.labels[cause.measurement]
        if cause.bus is not None:
            return f"bus {cause.bus}"
        k = cause.unknowns[0][0]
        same_branch = beside and beside.unknowns and beside.unknowns[0][0] == k
        if same_branch and not cause.broken:
            return label_of(self.original, cause.unknowns[0])
        return self.original.branch_labels[k]

    def _log(
        self,
        action: str,
        cause: Cause,
        evidence: float,
        before: Archive,
        estimate: BranchEstimate | None = None,
    ) -> None:
        """Record a decision, with the suspect list as it stood."""
        rivals = [self.label(rival, cause) for rival in self.accepted.get(cause, ())]
        step = ValidationStep(
            action=action,
            subject=self.label(cause),
            evidence=evidence,
            rivals=tuple(dict.fromkeys(rivals)),
            suspects=rank_suspects(before, self.threshold),
            estimate=estimate,
        )
        self.steps.append(step)


def _trusting_zero_injections(tied: list[Explanation]) -> list[Explanation]:
    """The user vouched for the zero injections, so blame one only if nothing else will do."""
    others = [each for each in tied if each.cause.bus is None]
    return others or tied


def _by_two_fits(archive: Archive, cause: Cause) -> BranchEstimate | None:
    """Give the paper's own estimate, for the record: it decides nothing.

    The branch is made irrelevant if observability allows, or else weakly relevant.
    """
    with contextlib.suppress(*FAILURES):
        return irrelevant_branch(archive, cause.unknowns)
    with contextlib.suppress(*FAILURES):
        tol = 1e-4 * scales_of(archive.network, cause.unknowns).min()
        return weakly_relevant_branch(archive, cause.unknowns, tol, max_cycles=100)
    return None
