"""The result of every estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, FloatArray, read_only
from sepy.errors import counted, name_some, warn
from sepy.estimation.diagnosis import why_absurd
from sepy.estimation.iteration import History
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import ResidualAnalysis
from sepy.grid import State
from sepy.metering import MeasurementModel, Scan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(State):
    """An estimated state, with its residuals, its uncertainty and how it was reached.

    As a `State` it has ``vm``, ``va``, ``injections``, ``flows_from`` and ``flows_to``. Every
    array over the measurements follows ``scan.labels``, rejected ones included. Variances are
    worked out on first use, for least squares on the measurements that were used.

    Attributes
    ----------
    scan : Scan
    model : MeasurementModel
    method : str
    used : ndarray of bool
        The measurements that the estimate rests on.
    history : History
        The iterates.
    rejected : tuple of str
        The labels of the measurements thrown out as bad, in the order of their rejection.
    details : object
        The method's own record of its steps, described with each estimator; None for WLS.
    zero_injections : tuple of int
        The buses at which ``P = Q = 0`` was held.
    """

    scan: Scan
    model: MeasurementModel
    method: str
    used: BoolArray
    history: History
    rejected: tuple[str, ...] = ()
    details: Any = None
    zero_injections: tuple[int, ...] = ()

    _in_two_steps = False  # then the state does not minimise J, and its residuals follow no law

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self.scan, self.used, self.zero_injections)

    @cached_property
    def _analysis(self) -> ResidualAnalysis:
        return ResidualAnalysis(self._problem, self.model.pack(self))

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history.steps)

    @property
    def ignored(self) -> tuple[str, ...]:
        """The labels of measurements that could not be used, as on an open branch."""
        left_out = ~self.used
        left_out[self.scan.plan.positions(self.rejected)] = False
        return tuple(self.scan.labels[k] for k in np.flatnonzero(left_out | ~self.model.active))

    @cached_property
    def _linearised(self) -> tuple[FloatArray, FloatArray]:
        return self.model.linearise(self.model.pack(self))

    @property
    def fitted(self) -> FloatArray:
        """What each measurement should be according to the estimate, ``h(x)``."""
        return read_only(self._linearised[0])

    @cached_property
    def residuals(self) -> FloatArray:
        """Each measurement minus its fitted value, with angles wrapped."""
        return read_only(self.model.residuals(self.scan.values, self.fitted))

    @property
    def weighted_residuals(self) -> FloatArray:
        """Each residual in standard deviations of its measurement."""
        return self.residuals / self.scan.sigmas

    @property
    def objective(self) -> float:
        """``J``, the sum of the squared weighted residuals of the used measurements."""
        return float(np.sum(self.weighted_residuals[self.used] ** 2))

    @property
    def dof(self) -> int:
        """The degrees of freedom, and mean, of ``J``: measurements and constraints less states."""
        return self._problem.dof

    @property
    def jacobian(self) -> sparse.csr_array:
        """The sparse ``H`` at the estimate, with a column for each of ``model.state_labels``."""
        return self.model.to_sparse(self._linearised[1])

    @property
    def gain(self) -> sparse.csr_array:
        """The sparse gain matrix ``H' W H`` of the used measurements, at the estimate."""
        H = self.jacobian
        W = sparse.diags_array(self.used / self.scan.sigmas**2)
        return (H.T @ W @ H).tocsr()

    @property
    def _state_variances(self) -> FloatArray:
        return self._analysis.state_variances

    @property
    def vm_std(self) -> FloatArray:
        """The standard deviation of each estimated magnitude."""
        return self.model.unpack(np.sqrt(self._state_variances))[0]

    @property
    def va_std(self) -> FloatArray:
        """The standard deviation of each estimated angle, in radians; zero at a reference."""
        return self.model.unpack(np.sqrt(self._state_variances))[1]

    @property
    def fitted_std(self) -> FloatArray:
        """The standard deviation of each fitted value."""
        analysis = self._analysis
        m = len(self.scan)
        sigmas = np.where(self.used, self.scan.sigmas, analysis.sigmas[:m])
        return sigmas * np.sqrt(analysis.leverage[:m])

    @cached_property
    def residual_variances(self) -> FloatArray:
        """The diagonal of the residual covariance ``Omega = R - H inv(G) H'``.

        For a measurement that was not used, the two terms add: its error is independent of the fit.
        """
        analysis = self._analysis
        return read_only((analysis.variances * analysis.sigmas**2)[: len(self.scan)])

    @cached_property
    def normalized_residuals(self) -> FloatArray:
        """Each residual, with its sign, over its own standard deviation.

        It is zero for a critical measurement, whose residual says nothing, and for one not used.
        """
        return read_only(self._analysis.normalized[: len(self.scan)])

    def summary(self) -> str:
        """Describe the estimate in one line."""
        text = (
            f"Estimate ({self.method}): {counted(self.iterations, 'iteration')}, "
            f"J = {self.objective:.2f} on {counted(self.dof, 'degree')} of freedom"
        )
        lists: dict[str, Sequence[object]] = {
            "rejected": self.rejected,
            "ignored": self.ignored,
            "zero injection at bus": self.zero_injections,
        }
        for what, labels in lists.items():
            if labels:
                text += f"; {what} {name_some(labels)}"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return each bus's voltage, its standard deviations and its injection (pu, degrees)."""
        table = super().to_frame()
        table.insert(2, "vm_std", self.vm_std)
        table.insert(3, "va_std_deg", np.degrees(self.va_std))
        return table

    def measurement_frame(self) -> "pd.DataFrame":
        """Return each measurement's value, fitted value, residual and status (pu, degrees)."""
        scan = self.scan
        table = scan._frame(
            value=scan.values, sigma=scan.sigmas, fitted=self.fitted, residual=self.residuals
        )
        ignored = np.isin(scan.labels, self.ignored)
        status = np.where(self.used, "used", np.where(ignored, "ignored", "rejected"))
        return table.assign(normalized=self.normalized_residuals, status=status)

    meter_frame = measurement_frame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedEstimate(Estimate):
    """An `Estimate` that holds some injections at exactly zero.

    Its degrees of freedom, standard deviations and normalised residuals allow for the
    constraints. ``jacobian`` and ``gain`` are those of the measurements alone.
    """

    @cached_property
    def multipliers(self) -> FloatArray:
        """The Lagrange multipliers, with a row for P, a row for Q and a column for each bus.

        They solve ``H' W r + C' multipliers = 0``. Letting a bus inject a small ``p`` would change
        ``J`` by ``2 * multiplier * p``.
        """
        analysis = self._analysis
        m = len(self.scan)
        weighted = analysis.project(analysis.residuals) / analysis.sigmas
        return read_only(weighted[m:].reshape(2, -1))

    @cached_property
    def normalized_multipliers(self) -> FloatArray:
        """Each multiplier over its standard deviation: the normalised residual of a constraint.

        It is zero where no measurement checks the constraint. Each one takes a solve.
        """
        analysis = self._analysis
        m = len(self.scan)
        rows = range(m, len(analysis.sigmas))
        multipliers = [analysis.normalized_multiplier(k) for k in rows]
        return read_only(np.reshape(multipliers, (2, -1)))


def make_estimate(
    problem: Problem,
    history: History,
    method: str,
    *,
    rejected: Sequence[int] = (),
    details: Any = None,
    kind: type[Estimate] | None = None,
    **fields: Any,
) -> Estimate:
    """Make the estimate whose state is the last iterate, and warn if that is absurd.

    ``rejected`` holds the positions of measurements found to be bad, and ``kind`` is a subclass,
    with any ``fields`` of its own.
    """
    model = problem.model
    x = history.states[-1]
    doubt = why_absurd(model, x)
    if doubt:
        warn(doubt)

    if kind is None:
        kind = ConstrainedEstimate if problem.zero_injections else Estimate
    used = problem.without(rejected).used if len(rejected) else problem.used
    vm, va = model.unpack(x)
    return kind(
        model.network,
        vm,
        va,
        scan=problem.scan,
        model=model,
        method=method,
        used=used,
        history=history,
        rejected=problem.excluded + problem.labels(rejected),
        details=details,
        zero_injections=problem.zero_injections,
        **fields,
    )
