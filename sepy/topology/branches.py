"""Branch status errors: a line or transformer that is modelled closed but open, or the reverse."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import UnobservableError, name_some, warn
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem, model_of, pose
from sepy.estimation.residuals import ResidualAnalysis, choose_threshold
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.kinds import THETA, P, Q
from sepy.topology.results import Cause, TopologyValidation
from sepy.topology.statuses import StatusSearch, Suspect

_NEAREST = 16  # the branches, among those with the largest residuals, that get the multiplier test


def validate_topology(
    net: Network,
    scan: Scan,
    *,
    alpha: float = 0.01,
    threshold: float | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> TopologyValidation:
    """Find the branches whose status is wrong, and tell them from bad data and wrong parameters.

    A wrong model of a branch acts as an unknown flow ``f`` through it, which adds ``M f`` to its
    flow measurements and to the injections at its ends. The normalised Lagrange multiplier test
    gives what that flow could explain::

        dJ = g' inv(M' W Omega W M) g,        g = M' W r

    The branches with the largest ``dJ`` have their status reversed, one at a time, and the state
    is estimated again. The reduction in ``J`` competes with that of a bad measurement, of a wrong
    clock and of wrong parameters. The best explanation is adopted, and the search repeats.

    Parameters
    ----------
    net : Network
        With the reported statuses. A branch that is reported open must be in it, out of service.
    scan : Scan
        Measurements on open branches count too: they should read zero.
    alpha, threshold
        As in `eliminate_bad_data`. A status must reduce ``J`` by the square of the threshold.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`.

    Returns
    -------
    TopologyValidation

    Raises
    ------
    InputError, UnobservableError, ConvergenceError
        As in `eliminate_bad_data`.

    Warns
    -----
    SepyWarning
        If the scan cannot tell a status from another explanation, or points to a parameter; and
        as `eliminate_bad_data` does.

    References
    ----------
    F. F. Wu and W.-H. E. Liu, "Detection of topology errors by state estimation", IEEE
    Transactions on Power Systems 4(1), 1989.

    K. A. Clements and A. Simões Costa, "Topology error identification using normalized Lagrange
    multipliers", IEEE Transactions on Power Systems 13(2), 1998.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> real = net.with_branch("4-5", in_service=False)
    >>> scan = sepy.simulate(real, sepy.full_plan(real), sepy.solve_power_flow(real), seed=1)
    >>> found = sepy.validate_topology(net, scan)
    >>> found.corrections, found.rejected
    ({'4-5': False}, ())
    """
    m = len(model_of(net, scan).plan)
    threshold = choose_threshold(np.ones(m, bool), alpha, threshold)
    excluded = scan.plan.positions(exclude)
    if isinstance(zero_injections, Iterable) and not isinstance(zero_injections, str):
        zero_injections = list(zero_injections)  # every topology reads it again

    @lru_cache(maxsize=16)
    def problem_with(*labels: str) -> Problem:
        """Pose the problem in which the status of these branches is reversed."""
        return pose(
            _reversed(net, labels),
            scan,
            solver=solver,
            tol=tol,
            max_iterations=max_iterations,
            start=start,
            exclude=excluded,
            zero_injections=zero_injections,
            use_dead=True,
        )

    believed: dict[str, str] = {}
    try:
        problem_with()
    except UnobservableError:  # a branch that is wrongly open may have taken a critical flow away
        believed = _open_with_a_flow(net, scan, threshold, excluded)

    statuses = StatusSearch(problem_with, suspect_branches, threshold, list(believed))
    statuses.run()
    for branch, flow in believed.items():
        statuses.ties.append((Cause("status", branch), Cause("measurement", flow)))

    # With the statuses settled, what remains is bad data.
    search = Search(problem_with(*statuses.reversed), threshold, model_checked=True)
    log = search.eliminate()
    estimate = search.estimate("WLS with topology validation", log)
    if statuses.parameters:
        warn(
            f"The parameters of {name_some(statuses.parameters)} explain the residuals better than "
            "a status or a measurement does. Run validate_parameters."
        )

    corrected = estimate.network
    changed = np.flatnonzero(corrected.in_service != net.in_service)
    return statuses.conclude(
        corrections={net.branch_labels[k]: bool(corrected.in_service[k]) for k in changed},
        network=corrected,
        estimate=estimate,
        rejected=estimate.rejected,
        clocks=log.clocks,
    )


def _reversed(net: Network, labels: tuple[str, ...]) -> Network:
    """Return the network with the status of these branches reversed."""
    in_service = net.in_service.copy()
    for label in labels:
        in_service[net.branch_index(label)] ^= True
    return net.replace(in_service=in_service) if labels else net


def _open_with_a_flow(net: Network, scan: Scan, threshold: float, excluded: Any) -> dict[str, str]:
    """Name each open branch that has a measured flow, and the measurement.

    Where the state is unobservable without that measurement, it can only be believed.
    """
    branch = model_of(net, scan).location.branch
    flows = (branch >= 0) & ~net.in_service[branch] & ~scan.plan.is_kind("I_angle")
    flows &= np.abs(scan.values) > threshold * scan.sigmas
    flows[excluded] = False
    return {net.branch_labels[branch[i]]: scan.labels[i] for i in np.flatnonzero(flows)}


def suspect_branches(analysis: ResidualAnalysis) -> list[Suspect]:
    """Give the branches among the largest residuals, each with its columns of ``W^1/2 M``."""
    model = analysis.problem.rows
    net = model.network
    where = model.location
    # A wrong status shows in the injections at the branch's ends, and in the voltage of a dead bus.
    at_bus = (where.branch < 0) & ((model.plan.codes > THETA) | ~where.live)

    squares = _squared_residuals(analysis)
    by_bus = np.bincount(where.bus, squares * at_bus, net.n_bus)
    by_branch = np.bincount(where.branch + 1, squares, net.n_branch + 1)[1:]
    nearness = by_branch + by_bus[net.from_index] + by_bus[net.to_index]
    nearest = np.argsort(-nearness, kind="stable")[: min(_NEAREST, np.count_nonzero(nearness))]

    return [
        Suspect(
            names=(net.branch_labels[k],),
            patterns=_false_flow(analysis, k, at_bus),
            outcome=k,
            has_parameters=bool(net.live_branches[k]),
        )
        for k in nearest.tolist()
    ]


def _squared_residuals(analysis: ResidualAnalysis) -> FloatArray:
    """Square the normalised residuals. A zero injection has none, and takes its neighbours'."""
    squares = analysis.normalized**2
    if not analysis.exact.any():
        return squares
    model = analysis.problem.rows
    bus = model.location.bus
    largest_at_bus = np.zeros(model.network.n_bus)
    np.maximum.at(largest_at_bus, bus, squares)
    adjacent = abs(model.network.ybus) > 0
    largest_around = adjacent.multiply(largest_at_bus).max(axis=1).toarray().ravel()
    return np.where(analysis.exact, largest_around[bus], squares)


def _false_flow(analysis: ResidualAnalysis, k: int, at_bus: BoolArray) -> list[FloatArray]:
    """Return the weighted errors that an unknown flow through branch ``k`` would leave."""
    model = analysis.problem.rows
    net = model.network
    where = model.location
    is_p = model.plan.codes == P
    is_q = model.plan.codes == Q

    # The flow leaves one end and arrives at the other.
    includes_it = analysis.used & (at_bus | (where.branch == k))
    at_from = includes_it & (where.bus == net.from_index[k])
    at_to = includes_it & (where.bus == net.to_index[k])
    sign = at_from.astype(float) - at_to
    columns = [sign * is_p, sign * is_q]
    if net.b[k]:  # the charging, which is the same at both ends
        columns.append(np.abs(sign) * is_q)
    patterns = [column / analysis.sigmas for column in columns]

    # A current, or the voltage of a dead bus, is simply set free.
    others = np.flatnonzero((at_from | at_to) & ~is_p & ~is_q)
    return patterns + [analysis.unit_error(i) for i in others.tolist()]
