"""The least-squares fit behind an elimination, kept up to date as meters leave and return."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError
from sepy.estimation.bad_data.covariance import ResidualCovariance
from sepy.estimation.bad_data.screening import (
    absurd_buses,
    far_readings,
    possible_readings,
    robust_fit,
)
from sepy.estimation.gauss_newton import gauss_newton
from sepy.estimation.result import Estimate
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.estimation.wls import _GivensEstimate
from sepy.grid import State
from sepy.metering import MeasurementModel, Scan
from sepy.observability.guard import is_observable

_WILD = 300.0  # a weighted residual beyond which the linearisation is not to be trusted
_SETTLED = 1e-3  # sigmas: a smaller change of the recovered values ends the recovery
_RECOVERIES = 10


class Fit:
    """An estimate without the rejected meters. Each new one starts from the last.

    Attributes
    ----------
    estimate : Estimate
    rejected : list of int
        Positions in the scan, in the order of rejection.
    screened : list of int
        Those among them that a robust fit set aside, until the log takes them.
    """

    def __init__(
        self,
        model: MeasurementModel,
        scan: Scan,
        offered: BoolArray,
        start: State | None,
        solver: str,
        tol: float,
        max_iterations: int,
        recover: bool,
        most: int,
    ) -> None:
        self.model, self.scan, self.offered, self.start = model, scan, offered, start
        self.solver, self.tol, self.max_iterations = make_solver(solver, model), tol, max_iterations
        self.recover, self.most = recover, most
        self.result = _GivensEstimate if solver == "givens" else Estimate
        self.rejected: list[int] = []
        self.screened: list[int] = []
        self.estimate = self._first_estimate()

    @property
    def trusted(self) -> BoolArray:
        """The mask of the meters not rejected."""
        trusted = self.offered.copy()
        trusted[self.rejected] = False
        return trusted

    def can_spare(self, *meters: int, back: Sequence[int] = ()) -> bool:
        """Say whether the grid stays observable without these meters, once others are back."""
        left = self.trusted
        left[list(back)] = True
        left[list(meters)] = False
        return is_observable(self.model, left)

    @property
    def misfits(self) -> FloatArray:
        """How far each original reading is from the estimate, in sigmas."""
        return self.model.residuals(self.scan.values, self.estimate.fitted) / self.scan.sigmas

    def change(self, *, out: Sequence[int] = (), back: Sequence[int] = ()) -> None:
        """Estimate again, with some readings rejected and others taken back."""
        self.rejected = [k for k in self.rejected if k not in back] + list(out)
        x = self.estimate.history.states[-1]
        if self.recover and not back:
            with contextlib.suppress(ConvergenceError, np.linalg.LinAlgError):
                self.estimate = self._recovered(self.estimate)
                return
        try:
            self.estimate = self._removed(x)
        except ConvergenceError:
            self.estimate = self._after_screening()

    def _solve(self, scan: Scan, weighted: BoolArray, x: FloatArray) -> Estimate:
        weights, tol, most = weighted / scan.sigmas**2, self.tol, self.max_iterations
        history = gauss_newton(
            self.model, scan.values, weights, x, self.solver, tol=tol, max_iterations=most
        )
        method = f"WLS with bad-data {'recovery' if self.recover else 'removal'}"
        return self.result._at_end(history, self.model, scan, method=method, used=self.trusted)

    def _removed(self, x: FloatArray) -> Estimate:
        """Give the rejected meters no weight. Their fitted values are then the recovered ones."""
        est = self._solve(self.scan, self.trusted, x)
        if self.recover and self.rejected:
            return replace(est, scan=self._repaired(est.fitted))
        return est

    def _recovered(self, est: Estimate) -> Estimate:
        """Keep every weight, and correct the rejected readings by ``R inv(Omega) r``.

        For one meter that is Gouvêa's eq. 4.16. Several are corrected together, since each
        residual holds a share of the others' errors, and repeatedly, since ``h`` is not linear.
        """
        bad, sigmas = self.rejected, self.scan.sigmas
        values = est.scan.values.copy()
        for _ in range(_RECOVERIES):
            block = ResidualCovariance(est, self.offered).columns(bad)[bad]
            errors = np.linalg.solve(block, est.weighted_residuals[bad])
            values[bad] -= errors * sigmas[bad]
            est = self._solve(self._repaired(values), self.offered, est.history.states[-1])
            if np.all(np.abs(errors) < _SETTLED):
                return est
        raise ConvergenceError("The recovered values did not settle.")

    def _repaired(self, values: FloatArray) -> Scan:
        """Return the scan with these values in the places of the rejected readings."""
        repaired = self.scan.values.copy()
        repaired[self.rejected] = values[self.rejected]
        return Scan(self.scan.plan, repaired, self.scan.sigmas)

    def _first_estimate(self) -> Estimate:
        try:
            est = self._removed(initial_state(self.model, self.scan, self.offered, self.start))
        except ConvergenceError:
            return self._after_screening()
        wild = np.abs(est.weighted_residuals[est.used]).max() > _WILD
        impossible = (possible_readings(self.model, self.scan, est.used) != est.used).any()
        if wild or impossible or absurd_buses(self.model, est.history.states[-1]).any():
            try:
                return self._after_screening()
            except ConvergenceError:  # a doubtful estimate is still something to test
                self.rejected, self.screened = [], []
        return est

    def _after_screening(self) -> Estimate:
        model, scan, trusted = self.model, self.scan, self.trusted
        try:
            possible = possible_readings(model, scan, trusted)
            x = initial_state(model, scan, possible, self.start)
            x = robust_fit(model, scan, possible, x, self.solver)
            self.screened = far_readings(model, scan, trusted, x)[: self.most - len(self.rejected)]
            self.rejected += self.screened
            return self._removed(x)
        except ConvergenceError as error:
            raise ConvergenceError(
                "No estimate was found, even after a robust fit to screen out wild readings. "
                "Check the network data and the units, and look for a wrong reading that no other "
                "meter checks. Otherwise raise max_iterations or max_rejected, give a better "
                'start, or try solver="givens" if the weights differ by many orders of magnitude.'
            ) from error
