"""The second stage: correntropy on the phasors, with the SCADA estimate as prior information.

The prior is listed after the phasors as further measurements, so that each of its rows gets a
residual, a kernel bandwidth and a weight like any other.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sepy._frozen import FloatArray, IntArray
from sepy.estimation import Estimate
from sepy.estimation.clocks import clock_errors, clocked
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import ResidualAnalysis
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
    net = first.network
    buses = np.flatnonzero(net.energised)
    priors = _prior_plan(first, buses)
    model = MeasurementModel(net, pmus.scan.plan + priors)
    used = np.concatenate([pmus.used, np.ones(len(priors), bool)])
    sigmas = np.concatenate([pmus.scan.sigmas, priors.sigmas])
    n_phasors = len(pmus.scan)
    angles = slice(n_phasors, n_phasors + len(buses))  # the rows of the prior angles

    delta = frame_offsets(first, pmus)
    for _ in range(_REFITS):
        prior = State(net, first.vm, first.va + delta)
        z = np.concatenate([pmus.scan.values, prior.va[buses], prior.vm[buses]])
        scan = Scan(model.plan, z, sigmas)
        problem = replace(pmus, model=model, scan=scan, used=used, start=prior)
        search, log = _run(problem, _PriorKernel(len(scan), n_phasors), threshold)

        step = _offset_step(search.analysis, angles, net.reference_index[buses])
        if np.abs(step).max() < _SETTLED * sigmas[angles].min():
            break
        delta[buses] += step
    return search, log


def _prior_plan(first: Estimate, buses: IntArray) -> Plan:
    """List the angles of these buses and then their magnitudes, with the first stage's sigmas."""
    # The reference angle is exact only in its own frame, and the offset has an error too.
    variances = first.va_std[buses] ** 2
    if variances.any():
        variances += np.median(variances[variances > 0]) / 4
    else:  # every bus is a reference
        variances += 1.0

    kinds = np.repeat([THETA, V], len(buses))
    bus_ids = np.tile(first.network.bus_ids[buses], 2)
    sigmas = np.concatenate([np.sqrt(variances), first.vm_std[buses]])
    return Plan(kinds, bus_ids, sigmas)


def _offset_step(analysis: ResidualAnalysis, angles: slice, part: IntArray) -> FloatArray:
    """Return ``-e' r / e' S e`` for each prior angle. Each ``part`` of the grid has its own."""
    e = np.zeros(len(analysis.residuals))  # what an offset of one radian adds to each row
    e[angles] = analysis.used[angles] / analysis.sigmas[angles]
    r = analysis.project(analysis.residuals)  # as least squares would leave them
    S_e = analysis.project(e)

    slope = np.bincount(part, (e * r)[angles])
    curvature = np.bincount(part, (e * S_e)[angles])
    return -slope[part] / np.maximum(curvature[part], 1.0)  # a part with no PMU stays


def with_full_prior(first: Estimate, pmus: Problem, threshold: float) -> tuple[Search, WindowLog]:
    """Keep the first stage's gain matrix ``G = H' W H``, in the form of its sparse rows.

    With ``H`` and ``r`` frozen at the first estimate, and ``d = x - x_prior``::

        (r - H d)' W (r - H d) = d' G d + constant

    Turning all the angles alike changes no row, so the phasors set the frame by themselves.
    """
    net = first.network
    scan = pmus.scan + first.scan
    used = np.concatenate([pmus.used, first.used])
    scada_rows = slice(len(pmus.scan), len(scan))

    prior = State(net, first.vm, first.va + frame_offsets(first, pmus))
    model = _PartlyLinear(net, scan.plan, None, frozen=scada_rows, at=first.model.pack(prior))
    problem = replace(pmus, model=model, scan=scan, used=used, start=prior)
    kernel = Kernel(np.full(len(scan), np.inf))  # infinite windows: it starts as least squares
    return _run(problem, kernel, threshold)


def _run(problem: Problem, kernel: Kernel, threshold: float) -> tuple[Search, WindowLog]:
    """Run the thesis's algorithm alone: with no clocks, no exchanges and no cap on rejections."""
    n_rows = len(problem.scan)
    search = Search(problem, threshold, kernel.maximise, most=n_rows, clocks=False)
    log = narrow_windows(search, kernel, review=False, max_passes=30 + n_rows)
    return search, log


def frame_offsets(first: Estimate, pmus: Problem) -> FloatArray:
    """Return, for each bus, the median angle from the first estimate to its part's PMUs."""
    part = first.network.reference_index
    sites = np.unique(pmus.model.location.bus[clocked(pmus)])
    phi, _ = clock_errors(pmus, first.model.pack(first))  # the angle to each site's phasors

    offsets = np.zeros(len(part))
    for reference in np.unique(part[sites]):
        own_sites = sites[part[sites] == reference]
        turns = np.exp(1j * phi[own_sites])
        centre = np.angle(turns.sum())  # measured from here, the angles do not straddle the wrap
        around = np.angle(turns * np.exp(-1j * centre))
        median = np.quantile(around, 0.5, method="lower")  # one PMU's, never a mean of two
        offsets[part == reference] = centre + median
    return offsets


class _PriorKernel(Kernel):
    """A kernel in which the prior angles share one bandwidth, and the prior magnitudes another."""

    def __init__(self, rows: int, phasors: int) -> None:
        super().__init__(np.full(rows, np.inf))
        self.classes = np.split(np.arange(phasors, rows), 2)  # the angles, and the magnitudes

    def narrow(self, search: Search, largest: float) -> None:
        """Give each class the size of its largest trusted residual (Freitas, eq. 5.6).

        No bandwidth falls below the noise. A phasor so outweighs the priors that its residual has
        hardly any spread, and eq. 4.15 alone would give it a window that a good one slips out of.
        """
        super().narrow(search, largest)
        analysis = search.analysis
        noise = search.threshold * search.problem.scan.sigmas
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
        self.frozen = frozen
        self.at = at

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
        h, H = super().linearise(x)
        h_at, H_at = self._tangents
        h_linear = h_at + forward_product(self.pattern, H_at, x - self.at)
        h[self.frozen] = h_linear[self.frozen]

        row_start, _ = self.row_pattern
        entries = slice(row_start[self.frozen.start], row_start[self.frozen.stop])
        H[entries] = H_at[entries]
        return h, H
