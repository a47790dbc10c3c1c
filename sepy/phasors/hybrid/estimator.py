"""The two-stage estimator: SCADA, then the phasors, then the tracing of rejected priors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, InputError, name_some, require_choice, warn
from sepy.estimation import Estimate
from sepy.estimation.bad_data.elimination import eliminate_bad_data
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem, model_of, pose
from sepy.estimation.residuals import choose_threshold
from sepy.estimation.result import make_estimate
from sepy.estimation.wls import solve
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable
from sepy.phasors.hybrid.log import HybridLog, HybridRound
from sepy.phasors.hybrid.second_stage import with_diagonal_prior, with_full_prior

_NO_TEST = 1e30  # a threshold that nothing reaches


def estimate_hybrid(
    net: Network,
    scada: Scan,
    phasors: Scan | None,
    *,
    prior: str = "diagonal",
    trace: bool = True,
    alpha: float = 0.01,
    threshold: float | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 100,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Estimate from SCADA by WLS, then take that estimate as a prior for the phasors.

    With the first stage's state ``x_prior`` and its information ``G_prior``, each step solves::

        (H' W H + G_prior) dx = H' W r + G_prior (x_prior - x)

    Correntropy takes the weight from bad phasors and bad priors alike. The PMUs may observe only
    part of the grid, and their angle frame, which is the result's, may be any.

    Parameters
    ----------
    net : Network
    scada : Scan
        It must make the grid observable by itself, and hold no phasor.
    phasors : Scan or None
        With none, the result is that of `eliminate_bad_data` on the SCADA scan.
    prior : {"diagonal", "full"}
        ``G_prior`` holds the inverse variances, as in the thesis, or is the first stage's whole
        gain matrix. Only "full" improves the flows, and the buses that no PMU observes.
    trace : bool
        Decide what is bad by a joint test of both scans, as `eliminate_bad_data` would, and run
        both stages again without it. False gives the two stages alone: they leave bad SCADA
        measurements in the first estimate, and do not look for a wrong clock.
    alpha, threshold
        As in `eliminate_bad_data`, for both scans together.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`, for both stages. ``exclude`` refers to ``scada + phasors``.

    Returns
    -------
    Estimate
        Its scan is ``scada + phasors``, so where both measure one voltage the PMU's label ends in
        ``[2]``. ``rejected`` covers both sets, and ``details`` is a `HybridLog`.

    Raises
    ------
    InputError, UnobservableError, ConvergenceError

    Warns
    -----
    SepyWarning
        As `eliminate_bad_data` does.

    References
    ----------
    Freitas (2020), chapter 5. M. Zhou and others, "An alternative for including phasor measurements
    in state estimators", IEEE Transactions on Power Systems 21(4), 2006.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> truth = sepy.solve_power_flow(net)
    >>> scada = sepy.simulate(net, sepy.full_plan(net), truth, seed=1).with_error("P(6-12)", 30)
    >>> phasors = sepy.simulate(net, sepy.pmu_plan(net, [2, 6, 9]), truth, seed=2)
    >>> sepy.estimate_hybrid(net, scada, phasors, prior="full").rejected
    ('P(6-12)',)
    """
    require_choice("prior", prior, "diagonal", "full")
    require_type("trace", trace, bool)
    if (angles := model_of(net, scada).plan.is_kind("theta", "I_angle", "I_re", "I_im")).any():
        labels = name_some(scada.select(angles).labels)
        raise InputError(f"Phasors belong in the second scan, but the SCADA scan has {labels}.")
    options: dict[str, Any] = {"solver": solver, "tol": tol, "max_iterations": max_iterations}
    options |= {"start": start, "exclude": exclude, "zero_injections": zero_injections}
    if phasors is None or len(model_of(net, phasors).plan) == 0:
        est = eliminate_bad_data(net, scada, alpha=alpha, threshold=threshold, **options)
        return replace(est, details=HybridLog((), est.rejected, ()))
    phasors.plan._refuse(phasors.plan.is_kind("P", "Q"), "Powers belong in the SCADA scan, like")

    both, m = pose(net, scada + phasors, **options), len(scada)
    limit = choose_threshold(both.used, alpha, threshold)
    old, pmus = _part(both, scada, slice(m)), _part(both, phasors, slice(m, None))
    require_observable(old.rows, old.padded(old.used, True))

    # The two stages. The first removes nothing, unless a wild measurement leaves it no estimate.
    search = Search(old, limit)
    if search.rejected:
        search.eliminate()
    first = make_estimate(old, search.history, "WLS", rejected=search.rejected)
    rounds, bad, clocks = [], search.rejected, {}
    doubts: list[str] = []
    try:
        stages, doubts = _second_stage(first, pmus, prior, limit)
        rounds.append(stages)
        bad = bad + [m + phasors.index(label) for label in stages.rejected_phasors]
    except ConvergenceError:
        if not trace:  # otherwise the joint test may yet remove the cause
            raise

    # The joint test, and both stages again on what it leaves.
    if trace:
        joint = Search(both, limit)
        clocks = joint.eliminate().clocks
        again = bad or not rounds or rounds[0].rejected_priors
        bad, doubts = joint.clocks.phasors + joint.rejected, joint.doubts
        if again or bad:
            fitted = both.model.linearise(joint.x)[0][:m]
            first = _first_stage_without(old, [k for k in bad if k < m], fitted)
            pmus = pmus.without(k - m for k in bad if k >= m)
            rounds.append(_second_stage(first, pmus, prior, _NO_TEST)[0])

    for doubt in doubts:
        warn(doubt)
    out = [*both.scan.plan.positions(both.excluded).tolist(), *bad]
    log = HybridLog(
        tuple(rounds),
        rejected_scada=tuple(scada.labels[k] for k in out if k < m),
        rejected_phasors=tuple(phasors.labels[k - m] for k in out if k >= m),
        clocks=clocks,
    )
    history = rounds[-1].second.history
    return make_estimate(both, history, "hybrid", rejected=bad, details=log, kind=_HybridEstimate)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _HybridEstimate(Estimate):
    """An estimate whose states have the variances of its second stage."""

    _in_two_steps = True

    @property
    def _state_variances(self) -> FloatArray:
        return self.details.rounds[-1].second._state_variances


def _part(both: Problem, scan: Scan, rows: slice) -> Problem:
    """Return the problem of one of the two scans, less any idle current that `pose` rewrote."""
    used = both.used[rows] & (both.scan.plan.codes[rows] == scan.plan.codes)
    model = model_of(both.model.network, scan)
    return replace(both, model=model, scan=scan, used=used, excluded=())


def _second_stage(
    first: Estimate, pmus: Problem, prior: str, threshold: float
) -> tuple[HybridRound, list[str]]:
    """Run the second stage, and trace its rejected priors to SCADA measurements (section 5.5)."""
    run = with_full_prior if prior == "full" else with_diagonal_prior
    search, log = run(first, pmus, threshold)
    problem, m = search.problem, len(pmus.scan)
    second = make_estimate(
        problem, search.history, "correntropy", rejected=search.rejected, details=log
    )
    priors = sorted(k for k in search.rejected if k >= m)

    # A suspect depends on a bus with a rejected prior. Eq. 5.14 tests it against the new state.
    model, scada = first.model, first.scan
    start, buses = model.row_pattern
    doubted = np.isin(buses, problem.model.location.bus[priors])
    suspects = np.logical_or.reduceat(doubted, start[:-1]) & first.used
    r = model.residuals(scada.values, model.measure(second))
    # A critical measurement has no residual variance, but the phasors can check it.
    variances = np.where(first.normalized_residuals != 0, first.residual_variances, scada.sigmas**2)
    traced = r / np.sqrt(variances)

    stages = HybridRound(
        first=first,
        second=second,
        rejected_phasors=pmus.labels(k for k in search.rejected if k < m),
        rejected_priors=tuple(label.partition("[")[0] for label in problem.labels(priors)),
        suspects=first._problem.labels(np.flatnonzero(suspects)),
        traced=traced,
        accused=first._problem.labels(np.flatnonzero(suspects & (np.abs(traced) > threshold))),
    )
    return stages, search.doubts


def _first_stage_without(old: Problem, bad: Sequence[int], fitted: FloatArray) -> Estimate:
    """Repeat the first stage. A bad measurement that it cannot spare gets its fitted value."""
    spared, values = old.dispensable(bad), old.scan.values.copy()
    needed = [k for k in bad if k not in spared]
    values[needed] = fitted[needed]
    old = replace(old, scan=Scan(old.scan.plan, values, old.scan.sigmas))
    return make_estimate(old, solve(old.without(spared)), "WLS", rejected=spared)
