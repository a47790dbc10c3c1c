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
        return text + (f"; failing but needed: {name_some(self.critical)}" if self.critical else "")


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
        If an error is in a critical measurement or a critical set, or there is a tie.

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
    limit, analysis = choose_threshold(est.used, alpha, threshold), est._analysis.without([])
    labels = analysis.problem.labels
    rounds: list[JointErrors] = []
    bad: list[int] = []
    needed: list[int] = []
    if suspects is not None:
        given = list(dict.fromkeys(est.scan.plan.positions(suspects).tolist()))
        separable = _separable(analysis, given, certain=len(given))
        if left_over := [k for k in given if k not in separable]:
            raise InputError(
                f"The error of {name_some(labels(left_over))} cannot be estimated: it is not in "
                "use, is critical, or completes a critical set with the suspects before it."
            )
        bad = _clear_the_good(analysis, given, limit, rounds)

    tried: set[frozenset[int]] = set()
    while True:
        rest = analysis.without(bad)
        sizes = np.abs(rest.normalized)
        if suspects is not None or sizes.max() <= limit or frozenset(bad) in tried:
            break
        tried.add(frozenset(bad))
        largest = np.argsort(-sizes, kind="stable")[:_NEW_SUSPECTS]
        new = largest[sizes[largest] > min(_SUSPICIOUS, limit)].tolist()
        separable = _separable(analysis, bad + new, certain=len(bad) + 1)
        if new[0] not in separable:
            needed.append(new[0])
        bad = _clear_the_good(analysis, separable, limit, rounds)

    failing = np.flatnonzero(sizes > limit).tolist()
    needed += [k for k in failing if not _can_go(analysis, [*bad, k])]
    critical, ambiguous, ties = labels(sorted(set(needed) - set(bad))), [], []
    if critical:
        warn(f"{name_some(critical)} looks bad, but the state is not observable without it.")
    for k in bad:
        if not (others := rivals(rest, k)):
            continue
        if members := critical_set(rest, k):
            ambiguous.append(labels([k, *(j for j in members if j != k)]))
            warn(critical_set_doubt(labels(members)))
        else:
            ties.append(labels([k, *others]))
            warn(tie_doubt(ties[-1]))
    final = _joint_errors(analysis, bad, _block(analysis, bad))
    found = final.meters, final.errors, final.stds
    return Identification(*found, limit, tuple(rounds), tuple(ambiguous), critical, tuple(ties))


def _clear_the_good(
    analysis: ResidualAnalysis, suspects: list[int], threshold: float, rounds: list[JointErrors]
) -> list[int]:
    """Drop the weakest suspect until all are significant, and append each round to ``rounds``."""
    suspects, S_BB = suspects.copy(), _block(analysis, suspects)
    while suspects:
        rounds.append(_joint_errors(analysis, suspects, S_BB))
        statistics = rounds[-1].statistics
        if statistics.min() > threshold:
            break
        weakest = statistics.argmin()
        del suspects[weakest]
        S_BB = np.delete(np.delete(S_BB, weakest, axis=0), weakest, axis=1)
    return suspects


def _joint_errors(analysis: ResidualAnalysis, suspects: list[int], S_BB: FloatArray) -> JointErrors:
    covariance = np.linalg.inv(S_BB)
    errors = covariance @ analysis.residuals[suspects]
    return JointErrors(analysis.problem.labels(suspects), errors, np.sqrt(np.diag(covariance)))


def _separable(analysis: ResidualAnalysis, suspects: list[int], certain: int) -> list[int]:
    """Keep, in order, each suspect whose error can be told from the errors of those kept before.

    That need only be possible for the first ``certain`` suspects, and must be easy for the rest.
    Keeping one is a step of Gaussian elimination on ``S_BB``.
    """
    S_BB = _block(analysis, suspects)
    kept: list[int] = []
    for i, k in enumerate(suspects):
        least = max(_INDEPENDENT * analysis.variances[k] * (i >= certain), CRITICAL_SENSITIVITY)
        if analysis.testable[k] and S_BB[i, i] > least and _can_go(analysis, [*kept, k]):
            kept.append(k)
            S_BB = S_BB - np.outer(S_BB[i], S_BB[i]) / S_BB[i, i]
    return kept


def _block(analysis: ResidualAnalysis, rows: list[int]) -> FloatArray:
    return np.reshape([analysis.column(k)[rows] for k in rows], (len(rows), len(rows)))


def _can_go(analysis: ResidualAnalysis, rows: list[int]) -> bool:
    return analysis.problem.without(rows).observable
