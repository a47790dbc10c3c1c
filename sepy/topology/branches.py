"""Branch status errors: a line or transformer that is modelled closed but open, or the reverse."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from sepy.errors import UnobservableError
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem, model_of, pose
from sepy.estimation.residuals import ResidualAnalysis, choose_threshold
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.kinds import THETA, P, Q
from sepy.topology.statuses import (
    Cause,
    Suspect,
    TopologyValidation,
    conclude,
    find_wrong_statuses,
    unit_errors,
)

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
    is estimated again. The reduction in ``J`` competes with that of a bad measurement and of wrong
    parameters. The best explanation is adopted, and the search repeats.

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
        If the scan cannot tell a status from another explanation, or points to a parameter.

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
    limit = choose_threshold(np.ones(len(model_of(net, scan).plan), bool), alpha, threshold)
    options: dict[str, Any] = {"solver": solver, "tol": tol, "max_iterations": max_iterations}
    options |= {"start": start, "exclude": scan.plan.positions(exclude), "use_dead": True}
    if isinstance(zero_injections, Iterable) and not isinstance(zero_injections, str):
        zero_injections = list(zero_injections)  # every topology reads it again

    @lru_cache(maxsize=16)
    def problem_with(*labels: str) -> Problem:
        trial = _reversed(net, [*needed, *labels])
        return pose(trial, scan, zero_injections=zero_injections, **options)

    needed: dict[str, str] = {}
    try:
        problem_with()
    except UnobservableError:  # a branch that is wrongly open may have taken a critical flow away
        needed = _open_with_a_flow(net, scan, limit, options["exclude"])

    def analyse(labels: list[str], aside: list[int]) -> ResidualAnalysis:
        problem = problem_with(*labels).without(aside)
        if not problem.observable:
            raise UnobservableError("The state needs a measurement that was set aside.")
        x = Search(problem, limit).x  # a sound state, even if least squares gives none
        return ResidualAnalysis(problem, x).without([])

    found = find_wrong_statuses(analyse, _suspect_branches, limit)
    search = Search(problem_with(*found.reversed), limit, model_checked=True)
    log = search.eliminate()
    estimate = search.estimate("WLS with topology validation", log)

    corrected = estimate.network
    changed = np.flatnonzero(corrected.in_service != net.in_service)
    found.reversed += needed
    found.ties += [(Cause("status", b), Cause("measurement", z)) for b, z in needed.items()]
    return conclude(
        found,
        corrections={net.branch_labels[k]: bool(corrected.in_service[k]) for k in changed},
        network=corrected,
        estimate=estimate,
        rejected=estimate.rejected,
    )


def _reversed(net: Network, labels: list[str]) -> Network:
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


def _suspect_branches(analysis: ResidualAnalysis) -> list[Suspect]:
    """Give the branches among the largest residuals, each with its columns of ``W^1/2 M``."""
    model, sizes = analysis.problem.rows, analysis.normalized**2
    net, where, codes = model.network, model.location, model.plan.codes
    if analysis.exact.any():  # a zero injection has no residual: take those at its neighbours
        largest = np.zeros(net.n_bus)
        np.maximum.at(largest, where.bus, sizes)
        around = (abs(net.ybus) > 0).multiply(largest).max(axis=1).toarray().ravel()
        sizes = np.where(analysis.exact, around[where.bus], sizes)
    at_bus = (where.branch < 0) & ((codes > THETA) | ~where.live)
    by_bus = np.bincount(where.bus, sizes * at_bus, net.n_bus)
    by_branch = np.bincount(where.branch + 1, sizes, net.n_branch + 1)[1:]
    nearness = by_branch + by_bus[net.from_index] + by_bus[net.to_index]

    suspects = []
    for k in np.argsort(-nearness, kind="stable")[: min(_NEAREST, np.count_nonzero(nearness))]:
        end = (where.bus == net.from_index[k]).astype(float) - (where.bus == net.to_index[k])
        end *= analysis.used & (at_bus | (where.branch == k))  # +1 at one end, -1 at the other
        columns = [end * (codes == P), end * (codes == Q)]
        if net.b[k]:  # the charging, which is the same at both ends
            columns.append(np.abs(columns[1]))
        patterns = [column / analysis.sigmas for column in columns]
        # A current, or the voltage of a dead bus, is simply set free.
        patterns += unit_errors(analysis, np.flatnonzero(end * (codes != P) * (codes != Q)))
        suspects.append(Suspect(net.branch_labels[k], patterns, k, bool(net.live_branches[k])))
    return suspects
