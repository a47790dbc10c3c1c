"""Generalised state estimation: inside one substation, the flows in the switches are states."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray, IntArray, Tabular
from sepy.errors import InputError, name_some
from sepy.estimation.identification import Search
from sepy.estimation.iteration import Iterate, gauss_newton
from sepy.estimation.problem import Problem, pose
from sepy.estimation.residuals import ResidualAnalysis, choose_threshold, residual_threshold
from sepy.estimation.solvers import solve_step
from sepy.linalg.graph import connected_components
from sepy.linalg.pattern import analyse_pattern
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.kinds import THETA, P, Q
from sepy.metering.zero_injections import zero_injection_plan
from sepy.topology.processor import (
    BusBranchModel,
    NodeBreakerNetwork,
    has_injection,
    process_topology,
)
from sepy.topology.statuses import (
    Suspect,
    TopologyValidation,
    conclude,
    find_wrong_statuses,
    unit_errors,
)

if TYPE_CHECKING:
    import pandas as pd

# The sigma of a constraint, as a fraction of a typical one, and that of a guess in per unit. The
# guesses settle what nothing measures, such as the flow around a ring of closed switches.
_EXACT, _GUESS = 1e-5, 10.0


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedEstimate(Tabular):
    """The result of `estimate_generalized`. Its table has a row for each switch.

    Attributes
    ----------
    voltages : dict
        The voltage phasor at each node of the substation, and at each bus outside it.
    closed : dict
        The status that was assumed for each switch of the substation.
    flows, flow_stds : dict
        ``P + jQ`` from each switch's first node to its second, and the standard deviation of
        ``P``. One of several per unit means that the measurements do not determine that flow.
    statistics : dict
        The normalised Lagrange multiplier test of each status: the reduction in ``J`` if its two
        constraints were released. Under a right status it is at most chi-square with 2 degrees.
    objective : float
    """

    voltages: dict[int, complex]
    closed: dict[str, bool]
    flows: dict[str, complex]
    flow_stds: dict[str, float]
    statistics: dict[str, float]
    objective: float

    _decimals = 2

    def summary(self) -> str:
        """Describe the estimate in one line."""
        return f"Generalised estimate with {len(self.flows)} switches: J = {self.objective:.1f}"

    def to_frame(self) -> "pd.DataFrame":
        """Return each switch's status, flow (pu) and multiplier test."""
        import pandas as pd

        S = np.array(list(self.flows.values()))
        table = {"closed": self.closed, "p": S.real, "q": S.imag, "p_std": self.flow_stds}
        return pd.DataFrame(
            table | {"statistic": self.statistics}, pd.Index(self.flows, name="switch")
        )


def estimate_generalized(
    grid: NodeBreakerNetwork, scan: Scan, substation: int, *, exclude: Any = ()
) -> GeneralizedEstimate:
    """Estimate with one substation left at the level of its switches, whose flows are states.

    The flow ``P_kl + j Q_kl`` in a switch enters the injections at its two nodes. Its status is a
    pair of constraints, and so is the zero injection at a node with no load or generator::

        closed:  theta_k - theta_l = 0,  V_k - V_l = 0
        open:    P_kl = 0,               Q_kl = 0

    Parameters
    ----------
    grid : NodeBreakerNetwork
    scan : Scan
        Labelled by node. Powers measured in the substation's switches are used.
    substation : int
        A key of ``grid.substations``. The others are reduced by `process_topology`.
    exclude : labels, positions or mask, optional
        Measurements to leave out.

    Returns
    -------
    GeneralizedEstimate

    Raises
    ------
    InputError, ConvergenceError
    UnobservableError
        If the bus-branch model of the reported statuses is not observable.

    References
    ----------
    A. Monticelli and A. Garcia, "Modeling zero impedance branches in power system state
    estimation", IEEE Transactions on Power Systems 6(4), 1991.

    O. Alsaç, N. Vempati, B. Stott and A. Monticelli, "Generalized state estimation", IEEE
    Transactions on Power Systems 13(3), 1998.

    Examples
    --------
    >>> grid = sepy.cases.ieee14_substations()
    >>> real = grid.as_branches()
    >>> scan = sepy.simulate(real, sepy.full_plan(real), sepy.solve_power_flow(real), noise=False)
    >>> round(estimate_generalized(grid, scan, 6).flows["6:section"].real, 2)
    0.15
    """
    model = _SubstationModel(grid, scan, substation, exclude)
    return model.estimate(model.analyse([], []))


def validate_substation(
    grid: NodeBreakerNetwork,
    scan: Scan,
    substation: int,
    *,
    alpha: float = 0.01,
    threshold: float | None = None,
    exclude: Any = (),
) -> TopologyValidation:
    """Find the switches of one substation whose status is wrong: a wrongly split or merged bus.

    This is the search of `validate_topology` on `estimate_generalized`, with the multipliers of
    the statuses for its shortlist. It reverses one switch at a time.

    Parameters
    ----------
    grid, scan, substation, exclude
        As in `estimate_generalized`.
    alpha, threshold
        As in `validate_topology`.

    Returns
    -------
    TopologyValidation

    Warns
    -----
    SepyWarning
        If several switches, or a switch and a measurement, explain the residuals equally well.

    Examples
    --------
    >>> grid = sepy.cases.ieee14_substations()
    >>> real = grid.with_switches({"6:section": False}).as_branches()
    >>> scan = sepy.simulate(real, sepy.full_plan(real), sepy.solve_power_flow(real), seed=1)
    >>> validate_substation(grid, scan, 6).corrections
    {'6:section': False}
    """
    model = _SubstationModel(grid, scan, substation, exclude)
    limit = choose_threshold(np.ones(len(scan), bool), alpha, threshold)
    found = find_wrong_statuses(model.analyse, model.suspects, limit)
    corrections = {name: not grid.switches[name].closed for name in found.reversed}
    return conclude(
        found,
        corrections=corrections,
        network=grid.with_switches(corrections),
        estimate=model.estimate(model.analyse(found.reversed, found.aside)),
        rejected=(*model.excluded, *(label for k in found.aside for label in model.sources[k])),
    )


class _SubstationProblem(Problem):
    """A problem whose constraints are already among the rows of its model and its scan."""

    model: Any

    @property
    def rows(self) -> Any:
        return self.model

    @property
    def typical_sigma(self) -> float:
        return float(self.model.typical_sigma)


class _SubstationModel:
    """``h(x) + C x``, in the form that a `Problem` expects of a measurement model.

    ``x`` has a column (angle, magnitude) for each node, and then a column (P, Q) for each switch.
    The rows are the measurements, the zero injections, and four for each switch: the differences
    of angle and magnitude across it, and its P and Q. A status makes two of those exact.
    """

    def __init__(self, grid: NodeBreakerNetwork, scan: Scan, substation: int, exclude: Any) -> None:
        require_type("scan", scan, Scan)
        self.excluded = [scan.labels[k] for k in scan.plan.positions(exclude)]
        expanded, self.switches, self._x = _expand(grid, scan.without(*self.excluded), substation)
        net, scan, self.sources = expanded.network, expanded.scan, list(expanded.sources.values())
        n, s = net.n_bus, len(self.switches)
        passive = net.bus_ids[~has_injection(net) & net.energised]
        self.plan = scan.plan + zero_injection_plan(passive.tolist())
        self._nodes = MeasurementModel(net, self.plan)
        self._first = len(self.plan)  # the first row of the switches

        self.typical_sigma = float(np.median(scan.sigmas))
        self._values = np.r_[scan.values, np.zeros(2 * len(passive) + 4 * s)]
        self._sigmas = np.r_[scan.sigmas, np.full(2 * len(passive), _EXACT * self.typical_sigma)]
        rows, columns, self._C = self._constant_entries()
        start, buses = self._nodes.row_pattern
        self._entries = rows, columns
        rows = np.r_[np.repeat(np.arange(self._first), np.diff(start)), rows]
        self._order = np.argsort(rows, kind="stable")
        start = np.r_[0, np.cumsum(np.bincount(rows))]
        self.pattern = analyse_pattern(start, np.r_[buses, columns][self._order], n + s)
        self.free = np.hstack([self._nodes.free, np.ones((2, s), bool)])
        self.held, self.n_states = 1.0 - self.free, int(self.free.sum())

    def _constant_entries(self) -> tuple[IntArray, IntArray, FloatArray]:
        """List the entries of ``C``: a row, a column of ``x``, and the pair of coefficients."""
        net, where, codes = self._nodes.network, self._nodes.location, self.plan.codes
        entries: list[tuple[Any, ...]] = []
        for j in range(len(self.switches)):
            branch, flow = net.n_branch - len(self.switches) + j, net.n_bus + j
            k, l, row = net.from_index[branch], net.to_index[branch], self._first + 4 * j
            includes_it = (codes > THETA) & ((where.branch < 0) | (where.branch == branch))
            for node, sign in ((k, 1), (l, -1)):
                entries += [(row, node, sign, 0), (row + 1, node, 0, sign)]
                for i in np.flatnonzero(includes_it & (where.bus == node)):
                    if codes[i] not in (P, Q):
                        raise InputError(
                            f"{self.plan.labels[i]} is a current that a switch carries, and only "
                            "powers can be. Leave it out with exclude."
                        )
                    entries.append((i, flow, sign * (codes[i] == P), sign * (codes[i] == Q)))
            entries += [(row + 2, flow, 1, 0), (row + 3, flow, 0, 1)]
        table = np.array(entries, np.int64)
        return table[:, 0], table[:, 1], table[:, 2:].astype(float)

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        rows, columns = self._entries
        h, H = self._nodes.linearise(x[:, : self._nodes.network.n_bus].copy())
        Cx = np.bincount(rows, (self._C * x[:, columns].T).sum(axis=1))
        H = np.vstack([H, self._C * self.free[:, columns].T])[self._order]
        return np.r_[h, np.zeros(4 * len(self.switches))] + Cx, H

    def residuals(self, z: FloatArray, h: FloatArray) -> FloatArray:
        return self._nodes.residuals(z, h)

    def analyse(self, reversed_names: list[str], aside: list[int]) -> ResidualAnalysis:
        """Estimate with these statuses reversed, and without these measurements."""
        closed = np.array([on != (name in reversed_names) for name, on in self.switches.items()])
        holds = np.column_stack([closed, closed, ~closed, ~closed]).ravel()
        sigmas = np.r_[self._sigmas, np.where(holds, _EXACT * self.typical_sigma, _GUESS)]
        unnamed = Plan(np.full(len(holds), THETA), np.full(len(holds), 0), 1.0)
        scan, used = Scan(self.plan + unnamed, self._values, sigmas), np.ones(len(sigmas), bool)
        model: Any = self
        problem = _SubstationProblem(model, scan, used, solver="givens").without(aside)

        def linearise(x: FloatArray) -> Iterate:
            r, H = problem.linearise(x)
            J, w = problem.squares(r)
            return Iterate(J, lambda: solve_step(model, H, w, r, self.held, "givens"))

        x = np.hstack([self._x, np.zeros((2, len(closed)))])
        history = gauss_newton(linearise, x, tol=1e-6, max_iterations=50, line_search=False)
        return ResidualAnalysis(problem, history.states[-1])

    def suspects(self, analysis: ResidualAnalysis) -> list[Suspect]:
        """Give each switch with the two constraints that its status imposes."""
        rows = self._first + np.flatnonzero(analysis.exact[self._first :]).reshape(-1, 2)
        net, closed = self._nodes.network, analysis.exact[self._first :: 4]
        f, t = net.from_index, net.to_index
        equipment = np.r_[f[: -len(rows)], t[: -len(rows)], np.flatnonzero(has_injection(net))]
        suspects = []
        for j, name in enumerate(self.switches):
            on = np.flatnonzero(closed != (np.arange(len(rows)) == j)) - len(rows)
            buses = connected_components(net.n_bus, f[on], t[on])[equipment].tolist()
            outcome = tuple(map(buses.index, buses))  # which circuits would share a bus
            suspects.append(Suspect(name, unit_errors(analysis, rows[j]), outcome))
        return suspects

    def estimate(self, analysis: ResidualAnalysis) -> GeneralizedEstimate:
        """Gather the result."""
        net = self._nodes.network

        def by_switch(values: Any) -> dict[str, Any]:
            return dict(zip(self.switches, np.asarray(values).tolist(), strict=True))

        vm, va = self._nodes.unpack(analysis.x[:, : net.n_bus])
        p, q = analysis.x[:, net.n_bus :]
        return GeneralizedEstimate(
            dict(zip(net.bus_ids.tolist(), (vm * np.exp(1j * va)).tolist(), strict=True)),
            by_switch(analysis.exact[self._first :: 4]),
            by_switch(p + 1j * q),
            by_switch(np.sqrt(analysis.state_variances[0, net.n_bus :])),
            by_switch([analysis.reduction(s.patterns) for s in self.suspects(analysis)]),
            analysis.objective,
        )


def _expand(
    grid: NodeBreakerNetwork, scan: Scan, substation: int
) -> tuple[BusBranchModel, dict[str, bool], FloatArray]:
    """Reduce every other substation. Return that model, this one's statuses, and a start."""
    reported = process_topology(grid, scan)
    with_switches = [key for key, nodes in grid.substations.items() if len(nodes) > 1]
    if not (isinstance(substation, int | np.integer) and substation in with_switches):
        raise InputError(f"substation must be one of {name_some(with_switches)}: {substation!r}.")
    inside = grid.substations[substation]
    own = {name: switch for name, switch in grid.switches.items() if switch.from_node in inside}
    others = {name: switch for name, switch in grid.switches.items() if name not in own}

    # Its switches become branches with no admittance, so that every node counts as energised.
    all_closed = replace(grid, switches=own).with_switches(dict.fromkeys(own, True))
    expanded = process_topology(NodeBreakerNetwork(all_closed.as_branches(x=1e30), others), scan)

    problem = pose(reported.network, reported.scan, zero_injections=True, use_dead=True)
    x = Search(problem, residual_threshold(len(scan))).x
    bus_of = {node: bus for bus, nodes in reported.nodes.items() for node in nodes}
    at = reported.network.bus_index([bus_of[node] for node in expanded.nodes])
    statuses = {name: switch.closed for name, switch in own.items()}
    return expanded, statuses, x[:, at]
