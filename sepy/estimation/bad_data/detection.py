"""The four classical tests on the residuals of an estimate. None of them changes anything."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import InputError
from sepy.estimation.result import Estimate
from sepy.estimation.thresholds import chi_square_threshold, residual_threshold
from sepy.metering import Plan
from sepy.metering.kinds import format_label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ResidualTest(Tabular):
    """The outcome of a test for bad data.

    Attributes
    ----------
    name : str
    statistic, threshold : float
    meter : str or None
        The meter that the statistic belongs to, whatever the verdict. It is None for the
        chi-square test, which judges the whole scan, and where no meter can be tested.
    """

    name: str
    statistic: float
    threshold: float
    meter: str | None = None

    _decimals = 2

    @property
    def detected(self) -> bool:
        """Whether the statistic exceeds the threshold."""
        return self.statistic > self.threshold

    @property
    def verdict(self) -> str:
        """The outcome in words: ``"bad data"`` or ``"passed"``."""
        return "bad data" if self.detected else "passed"

    def summary(self) -> str:
        """Describe the outcome in one line."""
        where = f" at {self.meter}" if self.meter else ""
        return (
            f"{self.name} test: {self.statistic:.2f}{where}, "
            f"against {self.threshold:.2f}: {self.verdict}"
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return one row, so that several tests can be stacked with ``pandas.concat``."""
        import pandas as pd

        row = {key: getattr(self, key) for key in ("statistic", "threshold", "verdict")}
        return pd.DataFrame(row | {"meter": self.meter or ""}, pd.Index([self.name], name="test"))


def chi_square_test(est: Estimate, *, alpha: float = 0.01) -> ResidualTest:
    """Compare the objective ``J`` with the chi-square distribution that a clean scan gives it.

    Parameters
    ----------
    est : Estimate
    alpha : float
        The probability of a false alarm.

    Returns
    -------
    ResidualTest
        It names no meter.
    """
    require_estimate(est)
    return ResidualTest("chi-square", est.objective, chi_square_threshold(est.dof, alpha=alpha))


def weighted_residual_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Test the largest ``|r| / sigma``. It needs no covariance, and can blame the wrong meter.

    Parameters
    ----------
    est : Estimate
    alpha : float
        A bound on the probability of a false alarm in the whole scan.
    threshold : float, optional
        A fixed threshold, in place of the one that ``alpha`` gives.

    Returns
    -------
    ResidualTest
    """
    limit = choose_threshold(est, alpha, threshold)
    values = est.weighted_residuals * (est.used & (est.dof > 0))
    return _largest("weighted residual", est, values, limit)


def normalized_residual_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Test the largest ``|r| / sqrt(Omega_ii)``, which belongs to the likeliest single culprit.

    Parameters
    ----------
    est : Estimate
    alpha : float
        A bound on the probability of a false alarm in the whole scan.
    threshold : float, optional
        A fixed threshold, such as the textbook's 3, in place of the one that ``alpha`` gives.

    Returns
    -------
    ResidualTest
    """
    limit = choose_threshold(est, alpha, threshold)
    return _largest("normalised residual", est, est.normalized_residuals, limit)


def b_hat_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Estimate, in sigmas, the error of the meter with the largest normalised residual.

    The statistic is ``sigma |r| / Omega_ii`` (Monticelli and Garcia, 1983, as presented in
    Freitas, 2020, section 2.5).

    Parameters
    ----------
    est : Estimate
    alpha : float
        A bound on the probability of a false alarm in the whole scan. The threshold is then
        scaled by the statistic's own standard deviation, ``sigma / sqrt(Omega_ii)``, and the
        verdict is that of `normalized_residual_test`.
    threshold : float, optional
        A fixed size in sigmas instead. The usual 3 raises many false alarms.

    Returns
    -------
    ResidualTest
    """
    test = normalized_residual_test(est, alpha=alpha, threshold=threshold)
    k = np.abs(est.normalized_residuals).argmax()
    spread = float(est.scan.sigmas[k] / np.sqrt(est.residual_variances[k])) if test.meter else 1.0
    limit = test.threshold * (spread if threshold is None else 1)
    return ResidualTest("b-hat", test.statistic * spread, limit, test.meter)


def _largest(name: str, est: Estimate, values: FloatArray, limit: float) -> ResidualTest:
    k = int(np.abs(values).argmax())
    meter = label_of(est.scan.plan, k) if values[k] else None
    return ResidualTest(name, abs(float(values[k])), limit, meter)


def require_estimate(est: Estimate) -> None:
    """Raise an InputError for anything but an estimate whose residuals can be tested."""
    if not isinstance(est, Estimate):
        raise InputError(
            f"Residuals come from an Estimate, not a {type(est).__name__}. "
            "Make one with estimate_wls."
        )
    if est._in_two_steps:
        raise InputError(
            f"This estimate ({est.method}) does not minimise J over its whole scan, so the tests "
            "would fail good meters. Test the estimates in its details, or one from estimate_wls."
        )


def choose_threshold(est: Estimate, alpha: float, threshold: float | None) -> float:
    """Return the user's threshold on a residual, or else the one for this many meters."""
    require_estimate(est)
    return threshold_for(int(est.used.sum()), alpha, threshold)


def threshold_for(n_meters: int, alpha: float, threshold: float | None) -> float:
    """Check both options, and return the threshold that they give."""
    automatic = residual_threshold(n_meters, alpha=alpha)
    if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < math.inf):
        raise InputError(f"threshold must be a positive number, not {threshold!r}.")
    return automatic if threshold is None else float(threshold)


def label_of(plan: Plan, k: int) -> str:
    """Return ``plan.labels[k]`` without writing all the labels of a large plan."""
    place = (plan.codes, plan.buses, plan.to_buses)
    twins = np.flatnonzero(np.logical_and.reduce([column == column[k] for column in place]))
    circuits = np.maximum(plan.circuits[twins], 1)
    if len(set(circuits)) < len(twins):  # repeated meters are numbered in the plan's order
        return plan.labels[k]
    return format_label(*(int(column[k]) for column in (*place, plan.circuits, plan.repeats)))
