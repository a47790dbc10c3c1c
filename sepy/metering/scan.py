"""A scan: one value for each measurement of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import require_type
from sepy._frozen import FloatArray, Tabular, column
from sepy.errors import InputError
from sepy.metering.plan import Plan, Sigma

if TYPE_CHECKING:
    import pandas as pd


def in_plan_order(plan: Plan, values: Any) -> Any:
    """Order pandas data by the labels of its measurements, and turn masked values into NaN."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    labels = values.axes[-1] if hasattr(values, "axes") else ()
    if not any(isinstance(label, str) for label in labels):
        return values  # with no labels, the order is taken to be the plan's
    positions = plan.positions([str(label) for label in labels])
    times_given = np.bincount(positions, minlength=len(plan))
    plan._refuse(times_given != 1, "Exactly one value is needed for")
    return values.to_numpy()[..., positions.argsort()]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Scan(Tabular):
    """The values of a plan's measurements at one instant, in per unit and radians.

    Parameters
    ----------
    plan : Plan
    values : array_like
        One value for each measurement: in the plan's order, or a pandas Series indexed by label.
    sigmas : array_like, optional
        Their standard deviations. By default, the plan's at these values.
    """

    plan: Plan
    values: FloatArray
    sigmas: FloatArray

    def __init__(self, plan: Plan, values: ArrayLike, sigmas: ArrayLike | None = None) -> None:
        require_type("plan", plan, Plan)
        z = column("values", in_plan_order(plan, values), len(plan), float)
        plan._refuse(~np.isfinite(z), "A measurement is not a finite number")

        if sigmas is None:
            sigmas = plan.sigmas_at(z)
        else:
            sigmas = in_plan_order(plan, sigmas)
        sigma = column("sigmas", sigmas, len(plan), float)
        plan._check_sigmas(sigma)

        # The class is frozen, so its fields are set through the dictionary.
        self.__dict__.update(plan=plan, values=z, sigmas=sigma)

    @classmethod
    def from_labels(cls, readings: Mapping[str, float], sigma: Sigma = 0.01) -> "Scan":
        """Make a scan from a dictionary such as ``{"V(1)": 1.006, "P(1-2)": 0.888}``.

        ``sigma`` is one value for all, one for each measurement, or a dictionary by kind.
        """
        require_type("readings", readings, Mapping)
        plan = Plan.from_labels(readings, sigma)
        return cls(plan, list(readings.values()))

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, label: str) -> bool:
        return label in self.plan

    def __getitem__(self, label: str) -> float:
        return float(self.values[self.index(label)])

    __iter__ = None  # a scan is not a sequence: iterate over its labels or its values

    @property
    def labels(self) -> tuple[str, ...]:
        """A unique label for each measurement, such as ``V(2)``, ``P(1-3)`` or ``Q(42-49#2)``."""
        return self.plan.labels

    def index(self, label: str) -> int:
        """Return the position of the measurement with this label or name."""
        return self.plan.index(label)

    def select(self, meters: Any) -> "Scan":
        """Return the scan of some measurements, given by label, by position or as a mask."""
        keep = self.plan.positions(meters)
        return Scan(self.plan.select(keep), self.values[keep], self.sigmas[keep])

    def without(self, *labels: str) -> "Scan":
        """Return the scan without these measurements."""
        return self.select(self.plan._others(labels))

    def of_kind(self, *kinds: str) -> "Scan":
        """Return the scan of the measurements of these kinds."""
        return self.select(self.plan.is_kind(*kinds))

    def with_value(self, label: str, value: float, *, sigma: float | None = None) -> "Scan":
        """Return the scan with one value replaced and, if given, its standard deviation."""
        require_type("value", value, Real)
        require_type("sigma", sigma, Real, optional=True)
        k = self.index(label)
        values = self.values.copy()
        values[k] = value
        sigmas = self.sigmas.copy()
        if sigma is not None:
            sigmas[k] = sigma
        return Scan(self.plan, values, sigmas)

    def with_error(
        self, label: str, sigmas: float | None = None, *, factor: float | None = None
    ) -> "Scan":
        """Return the scan with a gross error in one measurement.

        Parameters
        ----------
        label : str
        sigmas : float
            The error to add, in standard deviations of that measurement.
        factor : float
            Instead, what to multiply the value by: -1 for a flipped sign, 100 for a wrong scale.

        Returns
        -------
        Scan
        """
        require_type("sigmas", sigmas, Real, optional=True)
        require_type("factor", factor, Real, optional=True)
        k = self.index(label)
        if sigmas is not None and factor is None:
            error = sigmas * self.sigmas[k]
            return self.with_value(label, self.values[k] + error)
        if factor is not None and sigmas is None:
            return self.with_value(label, self.values[k] * factor)
        raise InputError(f"Give the error of {label} either in sigmas or as a factor.")

    def __add__(self, other: "Scan") -> "Scan":
        if not isinstance(other, Scan):
            return NotImplemented
        values = np.concatenate([self.values, other.values])
        sigmas = np.concatenate([self.sigmas, other.sigmas])
        return Scan(self.plan + other.plan, values, sigmas)

    def summary(self) -> str:
        """Describe the scan in one line."""
        return f"Scan of {self.plan._census()}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of measurements, in per unit and degrees."""
        return self._frame(value=self.values, sigma=self.sigmas)

    def _frame(self, **columns: FloatArray) -> "pd.DataFrame":
        """Tabulate quantities that are in the units of the measurements, with angles in degrees."""
        is_angle = self.plan.is_kind("theta", "I_angle")
        table = self.plan.to_frame().filter(["name"])
        for heading, values in columns.items():
            table[heading] = np.where(is_angle, np.degrees(values), values)
        table["unit"] = np.where(is_angle, "deg", "pu")
        return table
