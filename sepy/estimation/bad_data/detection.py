"""The four classical tests on the residuals of an estimate. None of them changes anything."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import InputError
from sepy.estimation.residuals import chi_square_threshold, choose_threshold
from sepy.estimation.result import Estimate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ResidualTest(Tabular):
    """The outcome of a test for bad data.

    Attributes
    ----------
    name : str
    statistic, threshold : float
    measurement : str or None
        The label that the statistic belongs to, whatever the verdict; also named ``meter``.
        It is None for the chi-square test, and where no measurement can be tested.
    """

    name: str
    statistic: float
    threshold: float
    meter: str | None = None

    _decimals = 2

    @property
    def measurement(self) -> str | None:
        """The label of the measurement that the statistic belongs to."""
        return self.meter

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

        row = {
            "statistic": self.statistic,
            "threshold": self.threshold,
            "verdict": self.verdict,
            "meter": self.meter or "",
        }
        return pd.DataFrame(row, pd.Index([self.name], name="test"))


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
        It names no measurement.

    Examples
    --------
    >>> estimate = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=1))
    >>> sepy.chi_square_test(estimate).verdict
    'bad data'
    """
    require_estimate(est)
    limit = chi_square_threshold(est.dof, alpha=alpha)
    return ResidualTest("chi-square", est.objective, limit)


def weighted_residual_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Test the largest ``|r| / sigma``. It needs no covariance, and can name a good neighbour.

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

    Examples
    --------
    >>> estimate = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2))
    >>> sepy.weighted_residual_test(estimate).detected
    True
    """
    require_estimate(est)
    limit = choose_threshold(est.used, alpha, threshold)
    testable = est.used & (est.dof > 0)  # with no redundancy, a residual is only round-off
    r_W = est.weighted_residuals * testable
    return _largest("weighted residual", est, r_W, limit)


def normalized_residual_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Test the largest ``|r| / sqrt(Omega_ii)``, which marks the likeliest single error.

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

    Examples
    --------
    >>> estimate = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2))
    >>> sepy.normalized_residual_test(estimate).measurement
    'P(3)'
    """
    require_estimate(est)
    limit = choose_threshold(est.used, alpha, threshold)
    return _largest("normalised residual", est, est.normalized_residuals, limit)


def b_hat_test(
    est: Estimate, *, alpha: float = 0.01, threshold: float | None = None
) -> ResidualTest:
    """Estimate, in sigmas, the error of the measurement with the largest normalised residual.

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

    Examples
    --------
    >>> estimate = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2))
    >>> round(sepy.b_hat_test(estimate).statistic)
    25
    """
    test = normalized_residual_test(est, alpha=alpha, threshold=threshold)
    if test.meter is None:
        return ResidualTest("b-hat", test.statistic, test.threshold)

    # b_hat = sigma |r| / Omega_ii = |r_N| sigma / sqrt(Omega_ii)
    i = np.abs(est.normalized_residuals).argmax()
    spread = float(est.scan.sigmas[i] / np.sqrt(est.residual_variances[i]))
    b_hat = test.statistic * spread
    limit = test.threshold * spread if threshold is None else test.threshold
    return ResidualTest("b-hat", b_hat, limit, test.meter)


def _largest(name: str, est: Estimate, residuals: FloatArray, limit: float) -> ResidualTest:
    """Test the largest of some residuals, which are zero where they cannot be tested."""
    sizes = np.abs(residuals)
    worst = int(sizes.argmax())
    label = est.scan.plan._label(worst) if sizes[worst] else None
    return ResidualTest(name, float(sizes[worst]), limit, label)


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
            "would fail good measurements. Test those in its details, or one from estimate_wls."
        )
