"""The second stage: correntropy on the phasors, with the SCADA estimate as prior information.

Each prior is listed after the phasors as a V or theta meter, so that it gets a residual, a window
and a weight like any other. It is never rotated in: it becomes a starting value of the solver.
"""

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.estimation import Estimate
from sepy.estimation.gauss_newton import History
from sepy.estimation.robust.search import Settings, WindowSearch
from sepy.estimation.solvers import make_solver
from sepy.grid import State
from sepy.metering import MeasurementModel, Plan, Scan, measurement_model
from sepy.metering.kinds import I_ANGLE, I_IM, I_RE, THETA, V


class SecondStage(WindowSearch):
    """The window search over the phasors and then the prior angles and magnitudes.

    Attributes
    ----------
    offsets : ndarray
        For each bus, the angle of the phasors' frame that the SCADA reference has.
    """

    def __init__(self, first: Estimate, phasors: Scan, used: BoolArray, settings: Settings) -> None:
        net = first.network
        self.first, self.m, self.buses = first, len(phasors), np.flatnonzero(net.energised)
        ids = net.bus_ids[self.buses]
        # The reference angle is exact only in its own frame, and the offset has an error too.
        variances = first.va_std[self.buses] ** 2
        variances += np.median(variances[variances > 0]) / 4 if variances.any() else 1.0
        sigmas = np.r_[np.sqrt(variances), first.vm_std[self.buses]]
        priors = Plan(np.repeat([THETA, V], len(ids)), np.tile(ids, 2), sigmas)
        self.is_prior = np.arange(self.m + len(priors)) >= self.m

        self.offsets = frame_offsets(first, phasors, used)
        scan = phasors + Scan(priors, self._prior_values())
        model = MeasurementModel(net, scan.plan)
        super().__init__(model, scan, np.r_[used, np.ones(len(priors), bool)], settings)
        start, columns = model.row_pattern
        self.seen = np.zeros(net.n_bus, bool)
        self.seen[columns[np.repeat(self.offered & ~self.is_prior, np.diff(start))]] = True

        self._prior = np.zeros((2, 2, net.n_bus))  # weights and residuals, by state
        rotations = make_solver(settings.solver, model, lambda x: (self._prior[0], self._prior[1]))

        def solver(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
            self._prior[:, :, self.buses] = np.reshape([w[self.m :], r[self.m :]], (2, 2, -1))
            return rotations(H, w * ~self.is_prior, r, x)

        self.solver = solver

    def _prior_values(self) -> FloatArray:
        return np.r_[(self.first.va + self.offsets)[self.buses], self.first.vm[self.buses]]

    def run(self) -> None:
        """Start at the prior, and narrow the windows until what is left agrees."""
        first = self.first
        self.begin(np.inf, State(first.network, first.vm, first.va + self.offsets))
        self.adapt()

    def maximise(self, x: FloatArray) -> History:
        """Run the inner loop, turning the prior angles as a whole to fit the phasors' frame."""
        part = self.first.network.reference_index[self.buses]
        angles, x = slice(self.m, self.m + len(self.buses)), np.array(x)
        history = super().maximise(x)
        for _ in range(5):
            x = np.array(history.states[-1])
            r = self.model.residuals(self.scan.values, self.model.linearise(x)[0])
            w = self.weights(r)[angles] * self.seen[self.buses]
            turn = -np.bincount(part, w * r[angles]) / np.maximum(np.bincount(part, w), 1e-300)
            if np.abs(turn).max() < 0.05 * self.scan.sigmas[angles].min():
                break
            self.offsets[self.buses] += turn[part]
            values = np.r_[self.scan.values[: self.m], self._prior_values()]
            self.scan = Scan(self.scan.plan, values, self.scan.sigmas)
            history = super().maximise(x)
        return history

    def narrowed_windows(self, largest: float) -> FloatArray:
        """Give the prior angles one window and the prior magnitudes another (eq. 5.6).

        Each is the largest residual of its class. No window is narrower than its noise: a phasor
        far outweighs the priors, so eq. 4.15 would give it a window that a good one slips out of.
        """
        noise, size = self.settings.threshold * self.scan.sigmas, np.abs(self.estimate.residuals)
        windows = np.maximum(super().narrowed_windows(largest), noise)
        for code in (THETA, V):
            group = self.is_prior & (self.scan.plan.codes == code)
            windows[group] = size[group & self.estimate.used].max(initial=noise[group].max())
        return windows


def frame_offsets(first: Estimate, phasors: Scan, used: BoolArray) -> FloatArray:
    """Return, for each bus, a median of how far the phasors are turned from the SCADA estimate."""
    net, plan = first.network, phasors.plan
    model = measurement_model(net, plan)
    z, h = phasors.values, model.measure(first)
    turns = np.where((plan.codes == THETA) | (plan.codes == I_ANGLE), np.exp(1j * (z - h)), 0)
    weights = np.where(plan.codes == THETA, 1.0, 0.01 * (plan.codes == I_ANGLE))
    places = list(zip(model.location.bus.tolist(), model.location.branch.tolist(), strict=True))
    imaginary = {places[k]: k for k in np.flatnonzero(used & (plan.codes == I_IM))}
    for k in np.flatnonzero(plan.codes == I_RE):
        if (j := imaginary.get(places[k])) is not None:
            turns[k] = complex(z[k], z[j]) * complex(h[k], -h[j])
            weights[k] = min(abs(turns[k]), 1.0)  # a small current says little about its angle

    offsets, part = np.zeros(net.n_bus), net.reference_index[model.location.bus]
    for reference in np.unique(part[used & (weights > 0)]):
        here = used & (weights > 0) & (part == reference)
        centre = np.sum(weights[here] * turns[here] / np.abs(turns[here]))
        around = np.angle(turns[here] / centre)
        median = np.quantile(around, 0.5, weights=weights[here], method="inverted_cdf")
        offsets[net.reference_index == reference] = np.angle(centre) + median
    return offsets
