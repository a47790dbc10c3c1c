"""Identification by elimination: estimate, reject the worst meter, and estimate again."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sepy.errors import InputError, SepyWarning, name_some, require_choice
from sepy.estimation.bad_data.covariance import INSEPARABLE, Evidence, ResidualCovariance
from sepy.estimation.bad_data.detection import label_of, threshold_for
from sepy.estimation.bad_data.fitting import Fit
from sepy.estimation.bad_data.log import EliminationLog, EliminationPass
from sepy.estimation.bad_data.review import better_explanation
from sepy.estimation.bad_data.screening import absurd_buses, beside_the_unused
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import CRITICAL_SENSITIVITY, Estimate
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable

# Taking out meter i lowers J by its squared normalised residual. Where another meter would do
# as well to within this much, the odds between the two are shorter than about 100 to 1.
_TOO_CLOSE = 9.0
_TIGHT = 1e-3  # of the median sigma
_RELATED = 0.5  # the least correlation between the residuals of two rivals


def eliminate_bad_data(
    net: Network,
    scan: Scan,
    *,
    action: str = "remove",
    test: str = "normalized",
    alpha: float = 0.01,
    threshold: float | None = None,
    review: bool = True,
    max_rejected: int | None = None,
    solver: str = "normal",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Estimate by least squares, rejecting bad meters one at a time until the rest agree.

    If the first estimate diverges or is absurd, a robust fit screens out the wildest readings.
    A critical meter is never rejected, nor one member of a critical set on a guess: they stay,
    with a warning.

    Parameters
    ----------
    net : Network
    scan : Scan
    action : {"remove", "recover"}
        Give a bad meter no weight, or keep its weight and replace its reading by
        ``z - R_ii r / Omega_ii`` (Gouvêa, 1990, eq. 4.16). The result's ``scan`` then holds the
        recovered values. They add no information, so they do not count as ``used``.
    test : {"normalized", "weighted"}
        The residual whose largest value names the suspect.
    alpha : float
        A bound on the probability that a clean scan loses a meter.
    threshold : float, optional
        A fixed threshold, such as the textbook's 3, in place of the one that ``alpha`` gives.
    review : bool
        Once the test passes, take back rejected meters that now fit, and exchange them for
        neighbours that explain the residuals better. False gives the textbook's method.
    max_rejected : int, optional
        Stop, with a warning, rather than reject more. By default a third of the degrees of
        freedom, and at least 10.
    solver, tol, max_iterations, start, exclude
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        ``rejected`` holds the labels, and ``details`` an `EliminationLog`.

    Raises
    ------
    InputError, UnobservableError
        As in `estimate_wls`.
    ConvergenceError
        If no estimate is found even without the wildest readings.

    Warns
    -----
    SepyWarning
        If bad data are known to remain, or the final voltages are absurd.
    """
    require_choice("action", action, "remove", "recover")
    require_choice("test", test, "normalized", "weighted")
    if max_rejected is not None and not (isinstance(max_rejected, Integral) and max_rejected >= 0):
        raise InputError(f"max_rejected must be a whole number from 0, not {max_rejected!r}.")
    model = model_of(net, scan)
    used, excluded = meters_in_use(model, exclude, scan)
    limit = threshold_for(int(used.sum()), alpha, threshold)
    require_observable(model, used)
    most = max((used.sum() - model.n_states) // 3, 10) if max_rejected is None else max_rejected

    fit = Fit(model, scan, used, start, solver, tol, max_iterations, action == "recover", most)
    search = _Search(fit, limit, test == "weighted", review)
    while search.next_pass():
        pass

    log = EliminationLog(tuple(search.passes), tuple(search.unresolved.values()))
    rejected = excluded + tuple(label_of(scan.plan, k) for k in fit.rejected)
    est = replace(fit.estimate, rejected=rejected, details=log)
    for doubt in _doubts(est):
        warnings.warn(doubt, SepyWarning, stacklevel=2)
    return est


class _Search:
    """The decisions of the elimination. `Fit` carries them out."""

    def __init__(self, fit: Fit, threshold: float, weighted: bool, review: bool) -> None:
        self.fit, self.threshold, self.weighted, self.review = fit, threshold, weighted, review
        self.passes: list[EliminationPass] = []
        self.unresolved: dict[int, tuple[str, ...]] = {}
        self.reinstated: set[int] = set()
        self.reviewed: set[frozenset[int]] = set()

    def next_pass(self) -> bool:
        """Examine the current estimate and act on it. Return whether there is more to do."""
        fit = self.fit
        covariance = ResidualCovariance(fit.estimate)
        while fit.screened:
            self._log_rejected("screened", fit.screened.pop(0), covariance)
        evidence = Evidence(fit.estimate, covariance)
        for k in self.unresolved:
            evidence.discount(k)

        while True:
            sizes = np.abs(evidence.residuals if self.weighted else evidence.normalized)
            # A kept error is discounted to first order only: spare the meters in its shadow.
            smear = fit.estimate.weighted_residuals - evidence.residuals
            sizes *= evidence.testable & (np.abs(evidence.residuals) > np.abs(smear))
            k = int(sizes.argmax())
            if sizes[k] <= self.threshold:
                if self.review and (self._reinstate(covariance) or self._exchange(covariance)):
                    return True
                self._log("passed", k if sizes[k] else None, sizes[k])
                return False

            rivals, twins = self._rivals(k, evidence)
            error = evidence.residuals[k] / evidence.variances[k]
            if twins or not fit.can_spare(k):
                self._log("ambiguous" if twins else "critical", k, sizes[k], error, twins or rivals)
                self.unresolved[k] = self._labels(sorted([k, *twins]))
                evidence.discount(k)
            elif len(fit.rejected) >= fit.most:
                self._log("stopped", k, sizes[k], error, rivals)
                return False
            else:
                self._log("recovered" if fit.recover else "removed", k, sizes[k], error, rivals)
                fit.change(out=[k])
                return True

    def _rivals(self, k: int, evidence: Evidence) -> tuple[list[int], list[int]]:
        """List the meters as likely as ``k`` to be the bad one, and those in its critical set."""
        squares = evidence.normalized**2
        close = evidence.testable & (squares > squares[k] - _TOO_CLOSE)
        close[k] = False
        if not close.any():
            return [], []
        likeness = np.abs(evidence.correlations(k))
        rivals = np.flatnonzero(close & (likeness > _RELATED)).tolist()
        can_spare = self.fit.can_spare
        return rivals, [
            j
            for j in rivals
            if likeness[j] > INSEPARABLE or (not can_spare(k, j) and can_spare(k) and can_spare(j))
        ]

    def _reinstate(self, covariance: ResidualCovariance) -> bool:
        """Take back the rejected meter that fits best, if it would now pass. Each gets one try."""
        sizes = {
            k: abs(self.fit.misfits[k]) / np.sqrt(covariance.diagonal[k])
            for k in self.fit.rejected
            if k not in self.reinstated
        }
        k = min(sizes, key=sizes.__getitem__, default=None)
        if k is None or sizes[k] > self.threshold:
            return False
        self._log_rejected("reinstated", k, covariance)
        self.reinstated.add(k)
        self.fit.change(back=[k])
        return True

    def _exchange(self, covariance: ResidualCovariance) -> bool:
        """Move the blame to meters that explain the residuals better, if there are any."""
        fit = self.fit
        blamed = [*fit.rejected, *self.unresolved]
        if frozenset(blamed) in self.reviewed:  # never go round in circles
            return False
        self.reviewed.add(frozenset(blamed))
        better = better_explanation(covariance, fit.misfits, blamed, self.threshold)
        if better is None:
            return False
        # The next pass finds any that are only guesses, and reports them.
        sure = [k for k in better.meters if k not in better.guesses]
        back = [k for k in better.instead_of if k in fit.rejected and k not in sure]
        out = [k for k in sure if k not in fit.rejected]
        too_many = len(fit.rejected) - len(back) + len(out) > fit.most
        progress = back or (out and not better.guesses)
        if not progress or too_many or not fit.can_spare(*out, back=back):
            return False
        for k in back + out:
            action = "reinstated" if k in back else "exchanged"
            self._log(action, k, better.statistics[k], better.errors[k])
        self.unresolved.clear()
        fit.change(back=back, out=out)
        return True

    def _log_rejected(self, action: str, k: int, covariance: ResidualCovariance) -> None:
        """Log a meter that is outside the estimate, with any that only it could have checked."""
        error, variances = self.fit.misfits[k], covariance.diagonal
        gained = covariance.columns([k])[:, 0] ** 2 / variances[k]  # by each variance, with k in
        alone = covariance.used & (
            gained > np.maximum(INSEPARABLE**2 * (variances + gained), CRITICAL_SENSITIVITY)
        )
        rivals = np.flatnonzero(alone).tolist()
        self._log(action, k, abs(error) / np.sqrt(variances[k]), error, rivals)

    def _log(
        self, action: str, k: int | None, size: float, error: float = np.nan, rivals: Any = ()
    ) -> None:
        scan = self.fit.scan
        step = EliminationPass(
            action=action,
            meter=None if k is None else label_of(scan.plan, k),
            statistic=float(size),
            threshold=self.threshold,
            objective=self.fit.estimate.objective,
            error=float(error),
            value=np.nan if k is None else float(scan.values[k] - error * scan.sigmas[k]),
            rivals=self._labels(rivals),
        )
        self.passes.append(step)

    def _labels(self, meters: list[int]) -> tuple[str, ...]:
        return tuple(label_of(self.fit.scan.plan, k) for k in meters)


def _doubts(est: Estimate) -> list[str]:
    """Say what the user must know before trusting this estimate."""
    log, doubts = est.details, []
    for group in log.unresolved:
        doubts.append(
            f"There is a gross error among {name_some(group)}, but they form a critical set: "
            "their residuals cannot tell them apart. All were kept, so the estimate is affected."
            if len(group) > 1
            else f"{group[0]} looks bad, but it is critical: the grid is not observable without "
            "it. It was kept, so the estimate is affected."
        )
    for step in log.passes:
        if step.action == "screened" and step.rivals and step.meter in est.rejected:
            doubts.append(
                f"{step.meter} forms a critical set with {name_some(step.rivals)}: their residuals "
                "cannot tell them apart. It was rejected as the least plausible reading."
            )
    if log.passes[-1].action == "stopped":
        doubts.append(
            f"Bad data remain: {log.passes[-1].meter} still fails, and max_rejected allows no more "
            "rejections. Many failures suggest wrong sigmas, parameters or topology."
        )
    if hidden := _too_precise_to_test(est):
        doubts.append(
            f"The sigma of {name_some(hidden)} is too small for a residual to show an error. If "
            "there is one, good meters were rejected in its place. A sigma of 1e-4 can be tested."
        )
    absurd = absurd_buses(est.model, est.history.states[-1])
    if absurd.any():
        doubts.append(
            f"The estimated voltage is absurd at bus {name_some(est.network.bus_ids[absurd])}. "
            "Look for a wrong reading that no other meter checks."
        )
    return doubts


def _too_precise_to_test(est: Estimate) -> list[str]:
    """List the virtual meters beside a rejected one that only their weight makes critical."""
    tight = est.used & (est.scan.sigmas < _TIGHT * np.median(est.scan.sigmas))
    if not (est.rejected and tight.any()):
        return []
    tight &= beside_the_unused(est.model, est.used) & (est.normalized_residuals == 0)
    return [est.scan.labels[k] for k in np.flatnonzero(tight)]
