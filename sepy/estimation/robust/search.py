"""The two loops of the maximum-correntropy estimator (Freitas, 2020, Algorithms 1 and 2).

The inner loop maximises ``sum(exp(-r^2 / (2 window^2)) window^2 / sigma^2)`` for fixed windows.
The outer loop narrows the windows until the worst residual sits on the edge of its own, and
keeps the set of suspects, which have no weight.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, name_some
from sepy.estimation.bad_data.covariance import ResidualCovariance
from sepy.estimation.bad_data.detection import label_of
from sepy.estimation.bad_data.review import better_explanation
from sepy.estimation.bad_data.screening import absurd_buses, far_readings
from sepy.estimation.gauss_newton import History, gauss_newton
from sepy.estimation.result import CRITICAL_SENSITIVITY, Estimate
from sepy.estimation.robust.log import WindowLog, WindowPass
from sepy.estimation.robust.start import rough_state, sound_history
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.estimation.wls import _GivensEstimate, estimate_wls
from sepy.grid import State
from sepy.linalg.ldl import SingularGainError
from sepy.metering import MeasurementModel, Scan
from sepy.observability.guard import is_observable

_LEAST_KERNEL = 1e-8  # a trusted meter never loses all its weight, so the gain keeps its rank
_PATIENCE = 3  # steps, after which a pass that cannot be the last is not worth finishing
_ALIKE = 0.02  # normalized residuals this close, relatively, may belong to one critical set


@dataclass(frozen=True)
class Settings:
    """The options of `estimate_correntropy` that the loops need."""

    threshold: float
    solver: str = "givens"
    literal: bool = False
    newton: bool = False
    b_hat: bool = False
    review: bool = False
    tol: float = 1e-6
    max_iterations: int = 100
    max_passes: int = 100


class WindowSearch:
    """The state of the outer loop: the windows, the suspects and the estimate so far."""

    def __init__(
        self, model: MeasurementModel, scan: Scan, offered: BoolArray, settings: Settings
    ) -> None:
        self.model, self.scan, self.offered, self.settings = model, scan, offered, settings
        self.solver = make_solver(settings.solver, model)
        self.windows = np.full(len(scan), np.inf)
        self.suspects: list[int] = []  # in the order in which they fell under suspicion
        self.returned: set[int] = set()
        self.kept: set[int] = set()  # they fail the test, but the grid cannot spare them
        self.reviewed: set[frozenset[int]] = set()
        self.passes: list[WindowPass] = []
        self.doubts: list[str] = []
        self._steps, self._adapting, self._cut_short = 0, False, False

    @property
    def trusted(self) -> BoolArray:
        """The mask of the meters that have a weight."""
        trusted = self.offered.copy()
        trusted[self.suspects] = False
        return trusted

    def can_spare(self, *meters: int) -> bool:
        """Say whether the grid stays observable without these meters too."""
        left = self.trusted
        left[list(meters)] = False
        return is_observable(self.model, left)

    # The inner loop

    def weights(self, r: FloatArray) -> FloatArray:
        """Return the diagonal of eq. 3.22; without its factor 1/window^2, unless literal."""
        kernel = np.maximum(np.exp(-0.5 * (r / self.windows) ** 2), _LEAST_KERNEL)
        factor = self.windows**-2.0 if self.settings.literal else 1.0
        return self.trusted * kernel * factor / self.scan.sigmas**2

    def _step(self, H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        self._steps += 1
        if self._adapting and self._pass_is_overtaken(r):
            self._cut_short = True
            return np.zeros_like(x)
        if self.settings.newton:  # eqs. 3.26 to 3.28, skipping the rows outside their windows
            curvature = 1 - (r / self.windows) ** 2
            inside = curvature > _LEAST_KERNEL
            w, r = w * curvature * inside, r / np.where(inside, curvature, 1)
        return self.solver(H, w, r, x)

    def _pass_is_overtaken(self, r: FloatArray) -> bool:
        """Tell whether to narrow the windows now, because a second bad meter is drifting out."""
        if self._steps <= _PATIENCE or self.settings.newton:
            return False
        return bool(
            (np.abs(r) > self.settings.threshold * self.spread)[self.trusted & self.testable].any()
        )

    def maximise(self, x: FloatArray) -> History:
        """Run the inner loop from a state."""
        self._steps, self._cut_short = 0, False
        limits = {"tol": self.settings.tol, "max_iterations": self.settings.max_iterations}
        return gauss_newton(self.model, self.scan.values, self.weights, x, self._step, **limits)  # type: ignore[arg-type]

    # The outer loop

    def begin(self, window: float, start: State | None) -> None:
        """Make the first pass. Wild readings that would wreck it are suspects from the outset."""
        model, scan = self.model, self.scan
        self.windows = np.full(len(scan), window)
        x = initial_state(model, scan, self.offered, start)
        history = sound_history(model, lambda: self.maximise(x))
        if history is None:
            x = rough_state(model, scan, self.offered, start, self.settings.solver)
            self.suspects = far_readings(model, scan, self.offered, x)
            history = self.maximise(x)
        self._record(history)

    def follow(self, schedule: Iterable[float]) -> None:
        """Give all meters each window in turn, and reject those outside the last."""
        for window in schedule:
            self.windows, self.suspects = np.full(len(self.scan), window), []
            self._record(self.maximise(self.estimate.history.states[-1]))
        self._suspect_those_outside()

    def adapt(self) -> None:
        """Narrow the windows, pass by pass, until the trusted meters meet the stop rule."""
        self._adapting = True
        while self._revise_suspects() or self._cut_short:
            if len(self.passes) >= self.settings.max_passes:
                raise ConvergenceError(
                    f"The windows had not settled after {len(self.passes)} passes. So many "
                    "suspects suggest wrong sigmas, parameters or topology; otherwise raise "
                    "max_passes."
                )
            self._record(self.maximise(self.estimate.history.states[-1]))

    def _record(self, history: History) -> None:
        fields = {"method": "correntropy", "used": self.trusted}
        self.estimate = est = Estimate._at_end(history, self.model, self.scan, **fields)
        try:
            variances = est.residual_variances
        except SingularGainError:
            self.estimate = est = _GivensEstimate._at_end(history, self.model, self.scan, **fields)
            variances = est.residual_variances
        self.spread = np.sqrt(variances)
        self.testable = est.used & (variances > CRITICAL_SENSITIVITY * self.scan.sigmas**2)
        self.testable[list(self.kept)] = False
        self.sizes = np.abs(est.normalized_residuals) * self.testable
        k = int(self.sizes.argmax())
        b_hat = self.sizes[k] * self.scan.sigmas[k] / self.spread[k] if self.sizes[k] else 0.0
        self.passes.append(
            WindowPass(
                windows=self.windows.copy(),
                weights=self.weights(est.residuals),
                residuals=est.residuals,
                suspects=self.offered & ~est.used,
                worst=k,
                statistic=float(self.sizes[k]),
                b_hat=float(b_hat),
                history=history,
            )
        )

    def _revise_suspects(self) -> bool:
        """Act on the last pass, and set the next one's windows. Return whether to go on."""
        last, settings = self.passes[-1], self.settings
        if (last.b_hat if settings.b_hat else last.statistic) <= settings.threshold:
            return self._take_one_back() or (settings.review and self._exchange())
        if self._suspect_those_outside():  # the fit moved on and left them behind
            self.windows = np.where(self.trusted, self.windows, self._suspect_windows())
            return True
        narrowed = self.narrowed_windows(last.statistic)
        self.windows = np.where(self.estimate.used, narrowed, self._suspect_windows())
        self.suspect_the_worst(last.worst)
        return True

    def narrowed_windows(self, largest: float) -> FloatArray:
        """Apply eq. 4.15. A critical meter, whose residual is always zero, keeps its window."""
        return np.where(self.testable, self.spread * largest, self.windows)

    def _suspect_windows(self) -> FloatArray:
        """Apply eq. 4.16, by default allowing for the uncertainty of the fitted value too."""
        return self.settings.threshold * (self.scan.sigmas if self.settings.b_hat else self.spread)

    def suspect_the_worst(self, k: int) -> None:
        """Move the meter on the edge of its window among the suspects, if the grid can spare it."""
        label = label_of(self.scan.plan, k)
        if not self.can_spare(k):
            self._keep(k)
            self.doubts.append(f"{label} looks bad, but it is critical, so it was kept.")
            return
        alike = np.flatnonzero(self.sizes > (1 - _ALIKE) * self.sizes[k]).tolist()
        twins = [j for j in alike if j != k and not self.can_spare(k, j) and self.can_spare(j)]
        if twins:
            others = name_some(label_of(self.scan.plan, j) for j in twins)
            self.doubts.append(
                f"{label} was rejected, but it forms a critical set with {others}: their residuals "
                "cannot tell which is bad, so the estimate may be affected."
            )
        self.suspects.append(k)

    def _keep(self, k: int) -> None:
        self.kept.add(k)
        self.windows[k] = self.passes[0].windows[k]

    def _suspect_those_outside(self) -> bool:
        """Apply step 6 of Algorithm 1, worst first, as far as observability allows."""
        excess = np.abs(self.estimate.residuals) / self.windows * self.trusted
        count = len(self.suspects)
        for k in sorted(np.flatnonzero(excess > 1).tolist(), key=lambda k: -excess[k]):
            if k not in self.returned and self.can_spare(k):
                self.suspects.append(k)
        return len(self.suspects) > count

    def _take_one_back(self) -> bool:
        """Trust again the suspect that fits best, if it is inside its window. Each gets one try."""
        r, windows = self.estimate.residuals, self._suspect_windows()
        excess = {k: abs(r[k]) / windows[k] for k in self.suspects}
        hopeful = [k for k in self.suspects if excess[k] <= 1 and k not in self.returned]
        if not hopeful:
            return False
        k = min(hopeful, key=excess.__getitem__)
        self.suspects.remove(k)
        self.returned.add(k)
        self.windows[k] = self.passes[0].windows[k]
        return True

    def _exchange(self) -> bool:
        """Escape a local maximum, if other suspects nearby would explain the residuals better."""
        if not self.suspects or frozenset(self.suspects) in self.reviewed:
            return False
        self.reviewed.add(frozenset(self.suspects))
        # The search assumes the residuals of least squares, without the kernel's weights.
        net, last, solver = self.model.network, self.estimate, self.settings.solver
        est = estimate_wls(net, self.scan, exclude=~last.used, start=last, solver=solver, tol=1e-4)
        better = better_explanation(
            ResidualCovariance(est), est.weighted_residuals, self.suspects, self.settings.threshold
        )
        if better is None or better.guesses:
            return False
        before = self.suspects
        self.suspects = [k for k in before if k not in better.instead_of] + list(better.meters)
        if not self.can_spare():
            self.suspects = before
            return False
        self.windows = np.where(self.trusted, self.passes[0].windows, self._suspect_windows())
        return True

    def result(self) -> tuple[Estimate, WindowLog]:
        """Return the last estimate, whose ``used`` may lag behind a fixed schedule, and the log."""
        absurd = absurd_buses(self.model, self.estimate.history.states[-1])
        if absurd.any():
            buses = name_some(self.model.network.bus_ids[absurd])
            self.doubts.append(f"The estimated voltage is absurd at bus {buses}.")
        return self.estimate, WindowLog(self.scan.plan, tuple(self.passes), self.settings.threshold)
