"""The result of every estimator."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, FloatArray, read_only
from sepy.errors import name_some
from sepy.estimation.gauss_newton import History
from sepy.grid import State
from sepy.linalg.inverse import inverse_diagonals
from sepy.linalg.ldl import factorise_gain
from sepy.metering import MeasurementModel, Scan

if TYPE_CHECKING:
    import pandas as pd

# A meter that shows less than this share of its own error in its residual counts as critical.
CRITICAL_SENSITIVITY = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(State):
    """An estimated state, with its residuals, its uncertainty and how it was reached.

    As a `State` it has ``vm``, ``va``, ``injections``, ``flows_from`` and ``flows_to``. Every
    per-meter array follows ``scan.labels``, rejected meters included. Variances are worked out
    on first use, by the sparse inverse, for least squares on the meters that were used.

    Attributes
    ----------
    scan : Scan
    model : MeasurementModel
    method : str
    used : ndarray of bool
        The meters that the estimate rests on.
    history : History
        The iterates.
    rejected : tuple of str
        The labels of the meters thrown out as bad, in the order of their rejection.
    details : object
        The method's own record of its steps, described with each estimator; None for WLS.
    """

    scan: Scan
    model: MeasurementModel
    method: str
    used: BoolArray
    history: History
    rejected: tuple[str, ...] = ()
    details: Any = None

    _in_two_steps = False  # then the state does not minimise J, and its residuals follow no law

    @classmethod
    def _at_end(
        cls, history: History, model: MeasurementModel, scan: Scan, **fields: Any
    ) -> "Estimate":
        """Make the estimate whose state is the last iterate."""
        vm, va = model.unpack(history.states[-1])
        return cls(model.network, vm, va, scan=scan, model=model, history=history, **fields)

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history.steps)

    @property
    def ignored(self) -> tuple[str, ...]:
        """The labels of meters that could not be used, such as those on an open branch."""
        left_out = ~self.used
        left_out[self.scan.plan.positions(self.rejected)] = False
        return tuple(self.scan.labels[k] for k in np.flatnonzero(left_out | ~self.model.active))

    @cached_property
    def _linearised(self) -> tuple[FloatArray, FloatArray]:
        return self.model.linearise(self.model.pack(self))

    @property
    def fitted(self) -> FloatArray:
        """What each meter should read according to the estimate, ``h(x)``."""
        return read_only(self._linearised[0])

    @cached_property
    def residuals(self) -> FloatArray:
        """Each reading minus its fitted value, with angles wrapped."""
        return read_only(self.model.residuals(self.scan.values, self.fitted))

    @property
    def weighted_residuals(self) -> FloatArray:
        """Each residual in standard deviations of its meter."""
        return self.residuals / self.scan.sigmas

    @property
    def objective(self) -> float:
        """``J``, the sum of the squared weighted residuals of the used meters."""
        return float(np.sum(self.weighted_residuals[self.used] ** 2))

    @property
    def dof(self) -> int:
        """The degrees of freedom of ``J``, which is also its mean: meters minus states."""
        return int(self.used.sum()) - self.model.n_states

    @property
    def jacobian(self) -> sparse.csr_array:
        """The sparse ``H`` at the estimate, with a column for each of ``model.state_labels``."""
        return self.model.to_sparse(self._linearised[1])

    @property
    def gain(self) -> sparse.csr_array:
        """The sparse gain matrix ``H' W H`` of the used meters, at the estimate."""
        H = self.jacobian
        return (H.T @ sparse.diags_array(self.used / self.scan.sigmas**2) @ H).tocsr()

    def _find_variances(self) -> tuple[FloatArray, FloatArray]:
        """Return the variances of the states, of shape (2, buses), and of the fitted values."""
        model, H = self.model, self._linearised[1]
        weights = self.used / self.scan.sigmas**2
        return inverse_diagonals(factorise_gain(model.pattern, H, weights, 1.0 * ~model.free), H)

    @cached_property
    def _variances(self) -> tuple[FloatArray, FloatArray]:
        states, fitted = self._find_variances()
        return np.maximum(states, 0) * self.model.free, np.maximum(fitted, 0)

    @property
    def vm_std(self) -> FloatArray:
        """The standard deviation of each estimated magnitude."""
        return self.model.unpack(np.sqrt(self._variances[0]))[0]

    @property
    def va_std(self) -> FloatArray:
        """The standard deviation of each estimated angle, in radians; zero at a reference."""
        return self.model.unpack(np.sqrt(self._variances[0]))[1]

    @property
    def fitted_std(self) -> FloatArray:
        """The standard deviation of each fitted value."""
        return np.sqrt(self._variances[1])

    @cached_property
    def residual_variances(self) -> FloatArray:
        """The diagonal of the residual covariance ``Omega = R - H inv(G) H'``.

        For a meter that was not used, the two terms add: its error is independent of the fit.
        """
        fitted = np.where(self.used, -1, 1) * self._variances[1]
        return read_only(np.maximum(self.scan.sigmas**2 + fitted, 0))

    @cached_property
    def normalized_residuals(self) -> FloatArray:
        """Each residual, with its sign, over its own standard deviation.

        It is zero for a critical meter, whose residual says nothing, and for one not used.
        """
        variances = self.residual_variances
        tested = self.used & (variances > CRITICAL_SENSITIVITY * self.scan.sigmas**2)
        return read_only(
            np.where(tested, self.residuals, 0) / np.sqrt(np.where(tested, variances, 1))
        )

    def summary(self) -> str:
        """Describe the estimate in one line."""
        text = (
            f"Estimate ({self.method}): {self.iterations} iterations, J = {self.objective:.2f} "
            f"on {self.dof} degrees of freedom"
        )
        for what, labels in (("rejected", self.rejected), ("ignored", self.ignored)):
            if labels:
                text += f"; {what} {name_some(labels)}"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return each bus's voltage, its standard deviations and its injection (pu, degrees)."""
        table = super().to_frame()
        table.insert(2, "vm_std", self.vm_std)
        table.insert(3, "va_std_deg", np.degrees(self.va_std))
        return table

    def meter_frame(self) -> "pd.DataFrame":
        """Return each meter's reading, fitted value, residual and status (pu, degrees)."""
        scan = self.scan
        table = scan._frame(
            value=scan.values, sigma=scan.sigmas, fitted=self.fitted, residual=self.residuals
        )
        ignored = np.isin(scan.labels, self.ignored)
        status = np.where(self.used, "used", np.where(ignored, "ignored", "rejected"))
        return table.assign(normalized=self.normalized_residuals, status=status)
