"""The Kalman filter's memory between two scans: forecast, test the innovations, correct."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import numbers
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, InputError
from sepy.estimation.explanations import price
from sepy.estimation.residuals import ResidualAnalysis
from sepy.estimation.start import facing_the_angles
from sepy.grid import Network
from sepy.tracking.anomalies import Account, explain
from sepy.tracking.correction import Correction, Prior
from sepy.tracking.frame import Frame
from sepy.tracking.process import SOURCES, LoadModel
from sepy.tracking.snapshot import Snapshot

# Holt's two smoothing constants
_LEVEL = 0.8
_TREND = 0.5


class Filter:
    """The iterated extended Kalman filter, whose forecast is the last estimate or Holt's."""

    def __init__(self, net: Network, process_noise: ArrayLike | None, *, holt: bool) -> None:
        self._holt = holt
        self._process_noise = process_noise
        self._loads = LoadModel(net)
        self._Q = self._fixed_covariance()

        # In the frame of the reference bus: the forecast but for its trend, that trend for each
        # interval, and the forecast's covariance but for Q.
        self._x: FloatArray | None = None
        self._trend = np.zeros((2, net.n_bus))
        self._C = np.zeros((0, 0))
        self._complete = True

    @property
    def levels(self) -> dict[str, float]:
        """The learnt levels of the process noise; none if the user has fixed it."""
        if self._Q is not None:
            return {}
        return dict(zip(SOURCES, self._loads.levels.tolist(), strict=True))

    def update(self, snapshot: Snapshot, elapsed: float) -> tuple[Account, FloatArray | None]:
        """Return the cheapest account of a scan, and the forecast if there was one.

        ``elapsed`` is the time since the last scan, in usual intervals.
        """
        alone = account_of(snapshot)
        net = snapshot.problem.model.network
        if net is not self._loads.inputs.network:
            self._change_network(net)
        # When lost measurements return, the estimate moves though the state does not: no trend.
        was_complete = self._complete
        self._complete = not (snapshot.blind.buses.any() or snapshot.search.clocks.found)
        if self._x is None:
            return self._remember(alone, elapsed, steady=False), None

        # A wrong clock is found in the scan itself. Its phasors never meet the forecast.
        clocks = snapshot.search.clocks
        problem = snapshot.problem.without(clocks.phasors)
        frame = Frame(problem.model)

        self._loads.linearise(self._x)
        Q = self._loads.covariance() if self._Q is None else self._Q
        drift = elapsed * self._trend  # zero, except with Holt's forecast
        x_prior = facing_the_angles(problem, self._x + drift)
        # A trend is learnt from noisy estimates, and may be wrong by as much as its own size.
        d = drift[self._loads.inputs.free]
        C_prior = self._C + elapsed * Q + np.outer(d, d)
        prior = Prior(x_prior, frame.information(C_prior))

        # The state may have changed in any way at all: that explanation is the scan alone. It is
        # also the only one that can put the blame on a zero injection.
        account = alone
        if not snapshot.contradicts_a_constraint:
            jumps = {bus: frame.padded(D) for bus, D in self._loads.jumps().items()}
            budget = alone.cost - alone.history.objectives[-1]
            try:
                filtered = explain(problem, prior, jumps, snapshot.search.threshold, budget)
            except ConvergenceError:
                filtered = alone
            if filtered.cost < alone.cost:
                account = filtered
                account.rejected[:0] = clocks.phasors
                account.doubts[:0] = clocks.doubts

        if account.restarted:
            self._loads.surprise()
        steady = was_complete and self._complete and not (account.restarted or account.changes)
        return self._remember(account, elapsed, steady=steady), x_prior

    def _remember(self, account: Account, elapsed: float, *, steady: bool) -> Account:
        """Keep the estimate as the next forecast or, with Holt's method, smooth it first."""
        model = account.problem.model
        frame = Frame(model)
        n = model.n_states
        prior = account.prior or Prior(account.history.states[-1], np.broadcast_to(0.0, (n, n)))
        final = Correction(account.problem, prior, account.history.states[-1])
        x = frame.state(final.x)
        C = frame.covariance(final.C)

        if self._holt and steady:
            forecast = frame.state(prior.x)
            self._x = _LEVEL * x + (1 - _LEVEL) * forecast
            # The level has left the forecast over the whole gap, not in one interval.
            self._trend = self._trend + _TREND * (self._x - forecast) / max(elapsed, 1.0)
            self._C = (_LEVEL * (1 + _TREND)) ** 2 * C
        else:
            self._x = x
            self._trend = np.zeros_like(x)
            self._C = C

        if account.restarted:
            return account
        self._loads.learn(*frame.evidence(final))
        variances = np.zeros(model.free.shape)
        variances[model.free] = np.diag(final.C)
        leverage = account.problem.padded(final.leverage, 1.0)
        return replace(account, variances=variances, leverage=leverage)

    def _change_network(self, net: Network) -> None:
        """Forget the state, which a switching makes jump, but not how fast the loads move."""
        levels = self._loads.levels
        self._loads = LoadModel(net)
        self._loads.levels = levels
        self._Q = self._fixed_covariance()
        self._x = None

    def _fixed_covariance(self) -> FloatArray | None:
        """Check the user's process noise, and return it as a matrix."""
        if self._process_noise is None:
            return None
        n = self._loads.inputs.n_states
        Q = numbers("process_noise", self._process_noise)
        if Q.ndim == 0:
            Q = Q * np.eye(n)
        if Q.shape != (n, n):
            raise InputError(
                f"process_noise must be a number or {n} by {n}, not of shape {Q.shape}."
            )
        slack = 1e-9 * np.abs(Q).max()
        if not (np.abs(Q - Q.T).max() <= slack and np.linalg.eigvalsh(Q)[0] >= -slack):
            raise InputError("process_noise must be finite, symmetric and positive semidefinite.")
        return Q


def account_of(snapshot: Snapshot) -> Account:
    """Account for a scan without the past, and so pay for every state."""
    search = snapshot.search
    problem = replace(search.problem.without(search.rejected), excluded=())
    faults = len(search.rejected) * search.threshold**2
    states = price(problem.model.n_states, search.threshold)
    analysis = ResidualAnalysis(problem, search.x) if search.kept else search.analysis
    return Account(
        problem,
        prior=None,
        history=search.history,
        cost=search.history.objectives[-1] + faults + states,
        rejected=search.clocks.phasors + snapshot.rejected,
        doubts=list(search.doubts),
        variances=analysis.state_variances,
    )
