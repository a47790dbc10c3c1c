"""Hypothesis-testing identification: estimate the errors of all the suspects together.

The idea is that of Mili, Van Cutsem and Ribbens-Pavella, as cited in Gouvêa (1990), chapter 4.
In sigmas, the errors of a set of suspects are estimated by ``inv(Omega_SS) r_S``, which no other
suspect's error disturbs. A good meter's estimate has zero mean, and its variance is on the
diagonal of ``inv(Omega_SS)``.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import InputError, name_some
from sepy.estimation.bad_data.covariance import Evidence, ResidualCovariance, stand_ins
from sepy.estimation.bad_data.detection import choose_threshold, label_of
from sepy.estimation.constrained import ConstrainedEstimate
from sepy.estimation.result import Estimate
from sepy.observability.guard import is_observable

if TYPE_CHECKING:
    import pandas as pd

_SUSPICIOUS = 2.0  # a normalised residual; errors that agree with each other keep theirs small
_NEW_SUSPECTS = 10  # the most that join at one time: a crowd leaves too few witnesses
_INDEPENDENT = 0.1  # the share of its residual's variance that a suspect must not owe to others


@dataclass(frozen=True, eq=False, repr=False)
class JointErrors(Tabular):
    """The errors of some meters, estimated together.

    Attributes
    ----------
    meters : tuple of str
    errors, stds : ndarray
        Each error, with its sign, and its standard deviation, in sigmas of its meter.
    """

    meters: tuple[str, ...]
    errors: FloatArray
    stds: FloatArray

    _decimals = 2

    @property
    def statistics(self) -> FloatArray:
        """The size of each error over its standard deviation."""
        return np.abs(self.errors) / self.stds

    def summary(self) -> str:
        """Describe the errors in one line."""
        return f"Errors of {len(self.meters)} suspects, in sigmas"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each meter."""
        import pandas as pd

        table = {"error": self.errors, "std": self.stds, "statistic": self.statistics}
        return pd.DataFrame(table, pd.Index(self.meters, name="meter"))


@dataclass(frozen=True, eq=False, repr=False)
class Identification(JointErrors):
    """The bad ``meters``, with their ``errors``, ``stds`` and ``statistics`` as in `JointErrors`.

    Attributes
    ----------
    threshold : float
    rounds : tuple of JointErrors
        The suspects of each round. The weakest is acquitted before the next.
    ambiguous : tuple of tuple of str
        Each group starts with one of ``meters``, and goes on with others of its critical set.
        The error may be in any of them.
    critical : tuple of str
        Meters that still fail the test, but that the grid cannot do without.
    """

    threshold: float
    rounds: tuple[JointErrors, ...]
    ambiguous: tuple[tuple[str, ...], ...]
    critical: tuple[str, ...]

    def summary(self) -> str:
        """Describe the outcome in one line."""
        text = f"Bad at the threshold {self.threshold:.2f}: {name_some(self.meters) or 'no meter'}"
        for group in self.ambiguous:
            text += f"; cannot tell {group[0]} from {name_some(group[1:])}"
        return text + (f"; failing but needed: {name_some(self.critical)}" if self.critical else "")


def identify_by_hypothesis_testing(
    est: Estimate, *, suspects: Any = None, alpha: float = 0.01, threshold: float | None = None
) -> Identification:
    """Find several interacting errors at once, from a single estimate.

    The suspects' errors are estimated together. The least significant is acquitted, and so on,
    until all that remain are significant. ``estimate_wls(..., exclude=result.meters)`` then gives
    the clean estimate. The method is linear: for wild errors use `eliminate_bad_data`.

    Parameters
    ----------
    est : Estimate
        A least-squares estimate, bad readings included.
    suspects : labels, positions or mask, optional
        By default, the meters with the largest normalised residuals, as far as their errors can
        be told apart. More join as long as an unexplained residual exceeds the threshold.
    alpha : float
        A bound on the probability that a clean scan has a meter declared bad.
    threshold : float, optional
        A fixed threshold on an error over its standard deviation, in place of ``alpha``'s.

    Returns
    -------
    Identification

    Raises
    ------
    InputError
        If the given suspects cannot all be spared, or the estimate is not plain least squares.
    """
    limit = choose_threshold(est, alpha, threshold)
    covariance = ResidualCovariance(est)
    own = est.residual_variances / est.scan.sigmas**2
    if isinstance(est, ConstrainedEstimate) or not np.allclose(covariance.diagonal, own, atol=1e-3):
        raise InputError(f"Hypothesis testing needs a plain WLS estimate, not {est.method}.")
    rounds: list[JointErrors] = []
    if suspects is None:
        bad, tried = [], set()  # type: ignore[var-annotated]
        while frozenset(bad) not in tried:
            tried.add(frozenset(bad))
            left = np.abs(_without(est, covariance, bad).normalized)
            if left.max() <= limit:
                break
            order = np.argsort(-left, kind="stable")[:_NEW_SUSPECTS]
            new = order[left[order] > min(_SUSPICIOUS, limit)].tolist()
            accused = _separable(est, covariance, bad + new, certain=len(bad) + 1)
            bad = _acquit(est, covariance, accused, limit, rounds)
    else:
        given = list(dict.fromkeys(est.scan.plan.positions(suspects).tolist()))
        separable = _separable(est, covariance, given, certain=len(given))
        if len(separable) < len(given):
            names = name_some(_labels(est, [k for k in given if k not in separable]))
            raise InputError(
                f"The error of {names} cannot be estimated: the meter is not in use, is critical, "
                "or completes a critical set with the suspects before it."
            )
        bad = _acquit(est, covariance, given, limit, rounds)

    columns, evidence = covariance.columns(bad), _without(est, covariance, bad)
    final = _joint_errors(est, bad, columns[bad])
    twins = stand_ins(columns * est.used[:, None], bad, evidence.variances)
    groups = [[k, *np.flatnonzero(twin)] for k, twin in zip(bad, twins.T, strict=True)]
    failing = np.flatnonzero(np.abs(evidence.normalized) > limit).tolist()
    return Identification(
        final.meters,
        final.errors,
        final.stds,
        limit,
        tuple(rounds),
        ambiguous=tuple(_labels(est, group) for group in groups if len(group) > 1),
        critical=_labels(est, [k for k in failing if not _can_spare(est, [*bad, k])]),
    )


def _acquit(
    est: Estimate,
    covariance: ResidualCovariance,
    suspects: list[int],
    threshold: float,
    rounds: list[JointErrors],
) -> list[int]:
    """Drop the weakest suspect until all are significant, and append each round to ``rounds``."""
    Omega, held = covariance.columns(suspects)[suspects], list(range(len(suspects)))
    while held:
        rounds.append(_joint_errors(est, [suspects[i] for i in held], Omega[np.ix_(held, held)]))
        statistics = rounds[-1].statistics
        if statistics.min() > threshold:
            break
        del held[statistics.argmin()]
    return [suspects[i] for i in held]


def _joint_errors(est: Estimate, meters: list[int], Omega: FloatArray) -> JointErrors:
    inverse = np.linalg.inv(Omega)
    errors = inverse @ est.weighted_residuals[meters]
    return JointErrors(_labels(est, meters), errors, np.sqrt(np.diag(inverse)))


def _separable(
    est: Estimate, covariance: ResidualCovariance, meters: list[int], certain: int
) -> list[int]:
    """Keep, in order, each meter whose error can be told from the errors of those kept before.

    That need only be possible for the first ``certain`` meters, and must be easy for the rest.
    """
    evidence, kept = Evidence(est, covariance), []  # type: ignore[var-annotated]
    for i, k in enumerate(meters):
        share = _INDEPENDENT * (i >= certain)
        own = evidence.testable[k] and evidence.variances[k] > share * covariance.diagonal[k]
        if own and _can_spare(est, [*kept, k]):
            kept.append(k)
            evidence.discount(k)
    return kept


def _can_spare(est: Estimate, meters: list[int]) -> bool:
    left = est.used.copy()
    left[meters] = False
    return is_observable(est.model, left)


def _without(est: Estimate, covariance: ResidualCovariance, meters: list[int]) -> Evidence:
    evidence = Evidence(est, covariance)
    for k in meters:
        evidence.discount(k)
    return evidence


def _labels(est: Estimate, meters: list[int]) -> tuple[str, ...]:
    return tuple(label_of(est.scan.plan, k) for k in meters)
