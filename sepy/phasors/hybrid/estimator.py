"""The two-stage estimator: SCADA, then the phasors, then the tracing of rejected priors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, FloatArray, IntArray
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
    is_phasor = model_of(net, scada).plan.is_kind("theta", "I_angle", "I_re", "I_im")
    if is_phasor.any():
        labels = name_some(scada.select(is_phasor).labels)
        raise InputError(f"Phasors belong in the second scan, but the SCADA scan has {labels}.")
    options: dict[str, Any] = {
        "solver": solver,
        "tol": tol,
        "max_iterations": max_iterations,
        "start": start,
        "exclude": exclude,
        "zero_injections": zero_injections,
    }
    if phasors is None or len(model_of(net, phasors).plan) == 0:
        est = eliminate_bad_data(net, scada, alpha=alpha, threshold=threshold, **options)
        return replace(est, details=HybridLog((), est.rejected, ()))
    phasors.plan._refuse(phasors.plan.is_kind("P", "Q"), "Powers belong in the SCADA scan, like")

    # One problem for both scans, with the m SCADA measurements first, and one for each.
    m = len(scada)
    both = pose(net, scada + phasors, **options)
    scada_part = _part(both, scada, slice(m))
    pmus = _part(both, phasors, slice(m, None))
    require_observable(scada_part.rows, scada_part.padded(scada_part.used, True))
    limit = choose_threshold(both.used, alpha, threshold)

    try:
        outcome = _two_stages(scada_part, pmus, prior, limit)
    except ConvergenceError:
        if not trace:
            raise
        outcome = _Outcome(rounds=[], bad=[], doubts=[], clocks={})  # the cause may yet be found
    if trace:
        outcome = _after_joint_test(outcome, both, scada_part, pmus, prior, limit)

    for doubt in outcome.doubts:
        warn(doubt)
    left_out = [*both.scan.plan.positions(both.excluded).tolist(), *outcome.bad]
    log = HybridLog(
        rounds=tuple(outcome.rounds),
        rejected_scada=tuple(scada.labels[k] for k in left_out if k < m),
        rejected_phasors=tuple(phasors.labels[k - m] for k in left_out if k >= m),
        clocks=outcome.clocks,
    )
    history = outcome.rounds[-1].second.history
    return make_estimate(
        both, history, "hybrid", rejected=outcome.bad, details=log, kind=_HybridEstimate
    )


class _Outcome(NamedTuple):
    """The stages that have been run, and what is thought to be wrong."""

    rounds: list[HybridRound]
    bad: list[int]  # positions in scada + phasors
    doubts: list[str]
    clocks: dict[int, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _HybridEstimate(Estimate):
    """An estimate whose states have the variances of its second stage."""

    _in_two_steps = True

    @property
    def _state_variances(self) -> FloatArray:
        return self.details.rounds[-1].second._state_variances


def _part(both: Problem, scan: Scan, rows: slice) -> Problem:
    """Return the problem of one of the two scans, less any idle current that `pose` rewrote."""
    unchanged = both.scan.plan.codes[rows] == scan.plan.codes
    model = model_of(both.model.network, scan)
    return replace(both, model=model, scan=scan, used=both.used[rows] & unchanged, excluded=())


def _two_stages(scada: Problem, pmus: Problem, prior: str, threshold: float) -> _Outcome:
    """Run the thesis's estimator: WLS on the SCADA scan, and then correntropy on the phasors."""
    # The first stage removes nothing, unless a wild measurement leaves it no estimate.
    search = Search(scada, threshold)
    if search.rejected:
        search.eliminate()
    first = make_estimate(scada, search.history, "WLS", rejected=search.rejected)

    stages, doubts = _second_stage(first, pmus, prior, threshold)
    m = len(scada.scan)
    bad_phasors = [m + pmus.scan.index(label) for label in stages.rejected_phasors]
    return _Outcome([stages], search.rejected + bad_phasors, search.doubts + doubts, clocks={})


def _after_joint_test(
    before: _Outcome, both: Problem, scada: Problem, pmus: Problem, prior: str, threshold: float
) -> _Outcome:
    """Search both scans together for bad data and wrong clocks, and repeat the stages without."""
    joint = Search(both, threshold)
    clocks = joint.eliminate().clocks
    bad = joint.clocks.phasors + joint.rejected

    rounds = before.rounds
    nothing_rejected = rounds and not (bad or before.bad or rounds[0].rejected_priors)
    if nothing_rejected:  # a second round would only repeat the first
        return _Outcome(rounds, bad, joint.doubts, clocks)

    m = len(scada.scan)
    bad_scada = [k for k in bad if k < m]
    bad_phasors = [k - m for k in bad if k >= m]
    fitted, _ = both.model.linearise(joint.x)
    first = _first_stage_without(scada, bad_scada, fitted[:m])
    stages, _ = _second_stage(first, pmus.without(bad_phasors), prior, _NO_TEST)
    return _Outcome([*rounds, stages], bad, joint.doubts, clocks)


def _first_stage_without(scada: Problem, bad: Sequence[int], fitted: FloatArray) -> Estimate:
    """Repeat the first stage. A bad measurement that it cannot spare gets its fitted value."""
    spared = scada.dispensable(bad)
    needed = [k for k in bad if k not in spared]
    values = scada.scan.values.copy()
    values[needed] = fitted[needed]
    mended = replace(scada, scan=Scan(scada.scan.plan, values, scada.scan.sigmas))
    history = solve(mended.without(spared))
    return make_estimate(mended, history, "WLS", rejected=spared)


def _second_stage(
    first: Estimate, pmus: Problem, prior: str, threshold: float
) -> tuple[HybridRound, list[str]]:
    """Run the second stage, and trace the priors that it rejects. Also return its doubts."""
    run = with_full_prior if prior == "full" else with_diagonal_prior
    search, log = run(first, pmus, threshold)
    problem = search.problem
    second = make_estimate(
        problem, search.history, "correntropy", rejected=search.rejected, details=log
    )

    # The rows of the prior follow those of the phasors.
    n_phasors = len(pmus.scan)
    bad_phasors = [k for k in search.rejected if k < n_phasors]
    bad_priors = sorted(k for k in search.rejected if k >= n_phasors)
    prior_labels = problem.labels(bad_priors)  # beside a PMU's theta(4), the prior is theta(4)[2]

    suspects, traced = _trace(first, second, problem.model.location.bus[bad_priors])
    identified = suspects & (np.abs(traced) > threshold)
    stages = HybridRound(
        first=first,
        second=second,
        rejected_phasors=pmus.labels(bad_phasors),
        rejected_priors=tuple(label.partition("[")[0] for label in prior_labels),
        suspects=first._problem.labels(np.flatnonzero(suspects)),
        traced=traced,
        accused=first._problem.labels(np.flatnonzero(identified)),
    )
    return stages, search.doubts


def _trace(first: Estimate, second: Estimate, buses: IntArray) -> tuple[BoolArray, FloatArray]:
    """Trace the rejected priors at some buses to SCADA measurements (Freitas, section 5.5).

    Return the suspects, and each measurement's normalised residual at the second stage's state.
    """
    model = first.model
    scada = first.scan

    # A suspect depends on a bus with a rejected prior: its row of H has an entry there.
    row_start, row_buses = model.row_pattern
    at_such_a_bus = np.isin(row_buses, buses)
    suspects = np.logical_or.reduceat(at_such_a_bus, row_start[:-1]) & first.used

    # (z - h(x)) / sqrt(Omega_ii), with the first stage's Omega (eq. 5.14). A critical measurement
    # has no residual variance there, but the phasors can check it.
    r = model.residuals(scada.values, model.measure(second))
    testable = first.normalized_residuals != 0
    omega = np.where(testable, first.residual_variances, scada.sigmas**2)
    return suspects, r / np.sqrt(omega)
