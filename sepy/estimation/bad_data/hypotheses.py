"""Hypothesis-testing identification: estimate the errors of all the suspects together.

In sigmas, the errors of a set ``B`` of suspects are estimated by ``inv(S_BB) r_B``, which no other
suspect's error disturbs. For a good measurement that estimate has zero mean, and its variance is
on the diagonal of ``inv(S_BB)``.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import InputError, counted, name_some, warn
from sepy.estimation.bad_data.detection import require_estimate
from sepy.estimation.explanations import tie_doubt
from sepy.estimation.first_estimate import other_causes
from sepy.estimation.log import Groups
from sepy.estimation.residuals import CRITICAL_SENSITIVITY, ResidualAnalysis, choose_threshold
from sepy.estimation.result import Estimate
from sepy.estimation.rivals import critical_set, critical_set_doubt, rivals

if TYPE_CHECKING:
    import pandas as pd

_SUSPICIOUS = 2.0  # a normalised residual; errors that conform keep theirs small
_NEW_SUSPECTS = 10  # the most that join at one time: more leave too little redundancy
_INDEPENDENT = 0.1  # the share of its residual's variance that a suspect must not owe to others


@dataclass(frozen=True, eq=False, repr=False)
class JointErrors(Tabular):
    """The errors of some measurements, estimated together.

    Attributes
    ----------
    measurements : tuple of str
        Their labels, also under the name ``meters``.
    errors, stds : ndarray
        Each error, with its sign, and its standard deviation, in sigmas of its measurement.
    """

    meters: tuple[str, ...]
    errors: FloatArray
    stds: FloatArray

    _decimals = 2

    @property
    def measurements(self) -> tuple[str, ...]:
        """The labels of the measurements."""
        return self.meters

    @property
    def statistics(self) -> FloatArray:
        """The size of each error over its standard deviation."""
        return np.abs(self.errors) / self.stds

    def summary(self) -> str:
        """Describe the errors in one line."""
        return f"Errors of {counted(len(self.meters), 'suspect')}, in sigmas"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each measurement."""
        import pandas as pd

        table = {"error": self.errors, "std": self.stds, "statistic": self.statistics}
        return pd.DataFrame(table, pd.Index(self.meters, name="measurement"))


@dataclass(frozen=True, eq=False, repr=False)
class Identification(JointErrors):
    """The bad ``measurements``, with ``errors``, ``stds`` and ``statistics`` as in `JointErrors`.

    Attributes
    ----------
    threshold : float
    rounds : tuple of JointErrors
        The suspects of each round. The least significant is cleared before the next.
    ambiguous, ties : tuple of tuple of str
        Each group starts with one of ``measurements``, and goes on with the rest of its critical
        set, or with others that would explain the residuals as well. The error may be in any.
    critical : tuple of str
        Measurements that still fail the test, but without which the state is not observable.
    """

    threshold: float
    rounds: tuple[JointErrors, ...]
    ambiguous: Groups
    critical: tuple[str, ...]
    ties: Groups = ()

    def summary(self) -> str:
        """Describe the outcome in one line."""
        bad = name_some(self.meters) or "no measurement"
        text = f"Bad at the threshold {self.threshold:.2f}: {bad}"
        for group in self.ambiguous + self.ties:
            text += f"; cannot tell {group[0]} from {name_some(group[1:])}"
        if self.critical:
            text += f"; failing but needed: {name_some(self.critical)}"
        return text


def identify_by_hypothesis_testing(
    est: Estimate, *, suspects: Any = None, alpha: float = 0.01, threshold: float | None = None
) -> Identification:
    """Find several interacting errors at once, from a single estimate.

    The errors of the suspects ``B`` are estimated together, in sigmas::

        e_B = inv(S_BB) r_B,        cov(e_B) = inv(S_BB)

    The least significant is cleared, and so on, until all that remain are significant.
    ``estimate_wls(..., exclude=result.measurements)`` then gives the clean estimate. The method is
    linear: for wild errors use `eliminate_bad_data`.

    Parameters
    ----------
    est : Estimate
        A least-squares estimate, bad data included. It may hold zero injections.
    suspects : labels, positions or mask, optional
        By default, the measurements with the largest normalised residuals, as far as their errors
        can be told apart. More join as long as an unexplained residual exceeds the threshold.
    alpha : float
        A bound on the probability that a clean scan has a measurement declared bad.
    threshold : float, optional
        A fixed threshold on an error over its standard deviation, in place of ``alpha``'s.

    Returns
    -------
    Identification

    Raises
    ------
    InputError
        If the errors of the given suspects cannot all be estimated.

    Warns
    -----
    SepyWarning
        If an error is in a critical measurement or a critical set, or there is a tie; and if a
        wrong clock, a wild value or a false zero injection may have misled the method.

    References
    ----------
    L. Mili, T. Van Cutsem and M. Ribbens-Pavella, "Hypothesis testing identification: a new method
    for bad data analysis in power system state estimation", IEEE Transactions on Power Apparatus
    and Systems 103(11), 1984.

    Examples
    --------
    >>> estimate = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2))
    >>> sepy.identify_by_hypothesis_testing(estimate).measurements
    ('P(3)', 'P(1-3)')
    """
    require_estimate(est)
    limit = choose_threshold(est.used, alpha, threshold)
    analysis = est._analysis.without([])  # the residuals at the optimum of the linearised problem
    labels = analysis.problem.labels
    for doubt in other_causes(analysis, limit):
        warn(doubt)

    rounds: list[JointErrors] = []
    if suspects is None:
        bad, needed = _search(analysis, limit, rounds)
    else:
        given = _given_suspects(analysis, suspects)
        bad = _clear_the_good(analysis, given, limit, rounds)
        needed = []

    # What still fails the test without the bad measurements may be critical by now.
    rest = analysis.without(bad)
    failing = np.flatnonzero(np.abs(rest.normalized) > limit).tolist()
    needed += [k for k in failing if not _can_go(analysis, [*bad, k])]
    critical = labels(sorted(set(needed) - set(bad)))
    if critical:
        warn(f"{name_some(critical)} looks bad, but the state is not observable without it.")

    ambiguous, ties = _doubts(rest, bad)
    final = _joint_errors(analysis, bad, _block(analysis, bad))
    return Identification(
        meters=final.meters,
        errors=final.errors,
        stds=final.stds,
        threshold=limit,
        rounds=tuple(rounds),
        ambiguous=ambiguous,
        critical=critical,
        ties=ties,
    )


def _given_suspects(analysis: ResidualAnalysis, suspects: Any) -> list[int]:
    """Return the positions of the user's suspects, whose errors must all be estimable."""
    positions = analysis.problem.scan.plan.positions(suspects).tolist()
    given = list(dict.fromkeys(positions))  # each once
    separable = _separable(analysis, given, certain=len(given))
    left_over = analysis.problem.labels(k for k in given if k not in separable)
    if left_over:
        raise InputError(
            f"The error of {name_some(left_over)} cannot be estimated: it is not in "
            "use, is critical, or completes a critical set with the suspects before it."
        )
    return given


def _search(
    analysis: ResidualAnalysis, threshold: float, rounds: list[JointErrors]
) -> tuple[list[int], list[int]]:
    """Add suspects and clear the good ones, until the bad ones explain every large residual.

    Return the bad measurements, and any that looked worst but could not be made a suspect.
    """
    bad: list[int] = []
    needed: list[int] = []
    tried: set[frozenset[int]] = set()
    while frozenset(bad) not in tried:  # the same set would only lead to the same suspects
        tried.add(frozenset(bad))
        sizes = np.abs(analysis.without(bad).normalized)
        if sizes.max() <= threshold:
            break

        largest = np.argsort(-sizes, kind="stable")[:_NEW_SUSPECTS]
        suspicious = sizes[largest] > min(_SUSPICIOUS, threshold)
        new = largest[suspicious].tolist()
        worst = new[0]

        suspects = _separable(analysis, bad + new, certain=len(bad) + 1)
        if worst not in suspects:
            needed.append(worst)
        bad = _clear_the_good(analysis, suspects, threshold, rounds)
    return bad, needed


def _clear_the_good(
    analysis: ResidualAnalysis, suspects: list[int], threshold: float, rounds: list[JointErrors]
) -> list[int]:
    """Drop the weakest suspect until all are significant, and append each round to ``rounds``."""
    suspects = suspects.copy()
    S_BB = _block(analysis, suspects)
    while suspects:
        estimated = _joint_errors(analysis, suspects, S_BB)
        rounds.append(estimated)
        weakest = estimated.statistics.argmin()
        if estimated.statistics[weakest] > threshold:
            break
        del suspects[weakest]
        S_BB = np.delete(S_BB, weakest, axis=0)
        S_BB = np.delete(S_BB, weakest, axis=1)
    return suspects


def _joint_errors(analysis: ResidualAnalysis, suspects: list[int], S_BB: FloatArray) -> JointErrors:
    """Estimate the suspects' errors together: ``e_B = inv(S_BB) r_B``."""
    r_B = analysis.residuals[suspects]
    covariance = np.linalg.inv(S_BB)
    e_B = covariance @ r_B
    stds = np.sqrt(np.diag(covariance))
    return JointErrors(analysis.problem.labels(suspects), e_B, stds)


def _separable(analysis: ResidualAnalysis, suspects: list[int], certain: int) -> list[int]:
    """Keep, in order, each suspect whose error can be told from the errors of those kept before.

    That need only be possible for the first ``certain`` suspects, and must be easy for the rest.
    Keeping one is a step of Gaussian elimination on ``S_BB``.
    """
    S_BB = _block(analysis, suspects)
    kept: list[int] = []
    for i, k in enumerate(suspects):
        pivot = S_BB[i, i]  # the part of its residual's variance that those kept do not explain
        least = CRITICAL_SENSITIVITY
        if i >= certain:
            least = max(least, _INDEPENDENT * analysis.variances[k])
        if analysis.testable[k] and pivot > least and _can_go(analysis, [*kept, k]):
            kept.append(k)
            S_BB = S_BB - np.outer(S_BB[i], S_BB[i]) / pivot
    return kept


def _doubts(rest: ResidualAnalysis, bad: list[int]) -> tuple[Groups, Groups]:
    """Find, and warn of, the critical sets and the ties that the bad measurements are part of."""
    labels = rest.problem.labels
    ambiguous = []
    ties = []
    for k in bad:
        others = rivals(rest, k)
        if not others:
            continue
        members = critical_set(rest, k)
        if members:
            partners = [j for j in members if j != k]
            ambiguous.append(labels([k, *partners]))
            warn(critical_set_doubt(labels(members)))
        else:
            tie = labels([k, *others])
            ties.append(tie)
            warn(tie_doubt(tie))
    return tuple(ambiguous), tuple(ties)


def _block(analysis: ResidualAnalysis, rows: list[int]) -> FloatArray:
    """Return ``S_BB``, the rows and columns of ``S`` that belong to some suspects."""
    columns = [analysis.column(k)[rows] for k in rows]
    return np.reshape(columns, (len(rows), len(rows)))  # square, even with no suspects


def _can_go(analysis: ResidualAnalysis, rows: list[int]) -> bool:
    """Say whether the state stays observable without these measurements."""
    return analysis.problem.without(rows).observable
