"""The second stage: correntropy on the phasors, with the SCADA estimate as prior information.

The prior is listed after the phasors as further measurements, so that each of its rows gets a
residual, a kernel bandwidth and a weight like any other.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.estimation import Estimate
from sepy.estimation.clocks import clock_errors, clocked
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem
from sepy.estimation.robust import WindowLog
from sepy.estimation.robust.correntropy import Kernel, narrow_windows
from sepy.grid import Network, State
from sepy.linalg.ldl import forward_product
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.kinds import THETA, V

_REFITS = 5  # of the frame offset
_SETTLED = 0.05  # a change of the offset that no longer matters, in sigmas of the best prior angle


def with_diagonal_prior(
    first: Estimate, pmus: Problem, threshold: float
) -> tuple[Search, WindowLog]:
    """Take each state of the first stage as an independent measurement (Freitas, eq. 5.1).

    The offset ``delta`` between the two angle frames is an unknown too. After each run it moves by
    its least-squares step ``-e' r / e' S e``, where ``e`` marks the prior angles.
    """
    net, m, buses = first.network, len(pmus.scan), np.flatnonzero(first.network.energised)
    # The reference angle is exact only in its own frame, and the offset has an error too.
    variances = first.va_std[buses] ** 2
    variances += np.median(variances[variances > 0]) / 4 if variances.any() else 1.0
    sigmas = np.r_[np.sqrt(variances), first.vm_std[buses]]
    priors = Plan(np.repeat([THETA, V], len(buses)), np.tile(net.bus_ids[buses], 2), sigmas)
    model = MeasurementModel(net, pmus.scan.plan + priors)
    used, sigmas = np.r_[pmus.used, np.ones(len(priors), bool)], np.r_[pmus.scan.sigmas, sigmas]
    angles, part = slice(m, m + len(buses)), net.reference_index[buses]

    delta = frame_offsets(first, pmus)
    for _ in range(_REFITS):
        prior = State(net, first.vm, first.va + delta)
        scan = Scan(model.plan, np.r_[pmus.scan.values, prior.va[buses], prior.vm[buses]], sigmas)
        problem = replace(pmus, model=model, scan=scan, used=used, start=prior)
        search, log = _run(problem, _PriorKernel(len(scan), m), threshold)

        analysis, e = search.analysis, np.zeros(len(problem.z))
        e[angles] = analysis.used[angles] / sigmas[angles]
        slope = np.bincount(part, (e * analysis.project(analysis.residuals))[angles])
        curvature = np.bincount(part, (e * analysis.project(e))[angles])
        step = -slope[part] / np.maximum(curvature[part], 1.0)  # a part with no PMU stays
        if np.abs(step).max() < _SETTLED * sigmas[angles].min():
            break
        delta[buses] += step
    return search, log


def with_full_prior(first: Estimate, pmus: Problem, threshold: float) -> tuple[Search, WindowLog]:
    """Keep the first stage's gain matrix ``G = H' W H``, in the form of its sparse rows.

    With ``H`` and ``r`` frozen at the first estimate, and ``d = x - x_prior``::

        (r - H d)' W (r - H d) = d' G d + constant

    Turning all the angles alike changes no row, so the phasors set the frame by themselves.
    """
    net, scan, m = first.network, pmus.scan + first.scan, len(pmus.scan)
    prior = State(net, first.vm, first.va + frame_offsets(first, pmus))
    model = _PartlyLinear(net, scan.plan, None, slice(m, len(scan)), first.model.pack(prior))
    problem = replace(pmus, model=model, scan=scan, used=np.r_[pmus.used, first.used], start=prior)
    return _run(problem, Kernel(np.full(len(scan), np.inf)), threshold)


def _run(problem: Problem, kernel: Kernel, threshold: float) -> tuple[Search, WindowLog]:
    rows = len(problem.scan)
    search = Search(problem, threshold, kernel.maximise, most=rows, clocks=False)
    return search, narrow_windows(search, kernel, review=False, max_passes=30 + rows)


def frame_offsets(first: Estimate, pmus: Problem) -> FloatArray:
    """Return, for each bus, the median angle from the first estimate to its part's PMUs."""
    part, phi = first.network.reference_index, clock_errors(pmus, first.model.pack(first))[0]
    sites, offsets = np.unique(pmus.model.location.bus[clocked(pmus)]), np.zeros(len(part))
    for reference in np.unique(part[sites]):
        turns = np.exp(1j * phi[sites[part[sites] == reference]])
        centre = np.angle(turns.sum())  # measured from here, the angles do not straddle the wrap
        around = np.angle(turns * np.exp(-1j * centre))
        offsets[part == reference] = centre + np.quantile(around, 0.5, method="lower")
    return offsets


class _PriorKernel(Kernel):
    """A kernel in which the prior angles share one bandwidth, and the prior magnitudes another."""

    def __init__(self, rows: int, phasors: int) -> None:
        super().__init__(np.full(rows, np.inf))
        self.classes = np.split(np.arange(phasors, rows), 2)

    def narrow(self, search: Search, largest: float) -> None:
        """Give each class the size of its largest trusted residual (Freitas, eq. 5.6).

        No bandwidth falls below the noise. A phasor so outweighs the priors that its residual has
        hardly any spread, and eq. 4.15 alone would give it a window that a good one slips out of.
        """
        super().narrow(search, largest)
        analysis, noise = search.analysis, search.threshold * search.problem.scan.sigmas
        sizes = np.abs(analysis.residuals * analysis.sigmas) * analysis.used
        self.windows = np.maximum(self.windows, noise)
        for members in self.classes:
            self.windows[members] = max(sizes[members].max(), noise[members].max())


class _PartlyLinear(MeasurementModel):
    """A model in which the ``frozen`` rows are replaced by their tangents at the state ``at``."""

    def __init__(
        self,
        net: Network,
        plan: Plan,
        references: Iterable[int] | None,
        frozen: slice,
        at: FloatArray,
    ) -> None:
        super().__init__(net, plan, references)
        self.frozen, self.at = frozen, at

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.plan, self.references, self.frozen, self.at)

    def with_plan(self, plan: Plan, references: Iterable[int] | None = None) -> MeasurementModel:
        """Return the model of a plan that begins with the same rows."""
        references = self.references if references is None else references
        return _PartlyLinear(self.network, plan, references, self.frozen, self.at)

    @cached_property
    def _tangents(self) -> tuple[FloatArray, FloatArray]:
        return super().linearise(self.at)

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``h`` and ``H``, with ``h(at) + H(at) (x - at)`` in the frozen rows."""
        (h, H), (h_at, H_at), start = super().linearise(x), self._tangents, self.row_pattern[0]
        entries = slice(start[self.frozen.start], start[self.frozen.stop])
        h[self.frozen] = (h_at + forward_product(self.pattern, H_at, x - self.at))[self.frozen]
        H[entries] = H_at[entries]
        return h, H
