"""Generalised state estimation: inside one substation, the flows in the switches are states."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import Tabular
from sepy.errors import name_some, warn
from sepy.estimation.identification import Search
from sepy.estimation.residuals import ResidualAnalysis, choose_threshold
from sepy.estimation.wls import solve
from sepy.metering import Scan
from sepy.topology.results import TopologyValidation
from sepy.topology.statuses import StatusSearch
from sepy.topology.substation import Substation
from sepy.topology.switches import NodeBreakerNetwork

if TYPE_CHECKING:
    import pandas as pd

_SEVERAL = 3  # rejections around one substation, which independent failures rarely give


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedEstimate(Tabular):
    """The result of `estimate_generalized`. Its table has a row for each switch.

    Attributes
    ----------
    voltages : dict
        The voltage phasor at each node of the substation, and at each bus outside it; NaN where
        it is not energised.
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
    station = Substation(grid, scan, substation, exclude)
    problem = station.problem_with()
    x = solve(problem).states[-1]
    return _gather(station, ResidualAnalysis(problem, x))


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
    the statuses for its shortlist. It tries each switch alone, and in twos and threes those that
    change no bus alone, as in a ring or a breaker-and-a-half bay.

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
        If several switches, or a switch and a measurement, explain the residuals equally well; if
        a branch explains them better, or the rejections gather around the substation; and
        as `eliminate_bad_data` does.

    Examples
    --------
    >>> grid = sepy.cases.ieee14_substations()
    >>> real = grid.with_switches({"6:section": False}).as_branches()
    >>> scan = sepy.simulate(real, sepy.full_plan(real), sepy.solve_power_flow(real), seed=1)
    >>> validate_substation(grid, scan, 6).corrections
    {'6:section': False}
    """
    station = Substation(grid, scan, substation, exclude)
    threshold = choose_threshold(np.ones(len(scan), bool), alpha, threshold)
    statuses = StatusSearch(station.problem_with, station.suspects, threshold)
    statuses.run()

    # With the statuses settled, what remains is bad data.
    search = Search(station.problem_with(*statuses.reversed), threshold, model_checked=True)
    log = search.eliminate()
    search.doubts += _why_unexplained(station, statuses, search)
    for doubt in search.doubts:
        warn(doubt)

    corrections = {name: not grid.switches[name].closed for name in statuses.reversed}
    rejected = list(station.excluded)
    for k in search.clocks.phasors + search.rejected:
        rejected += station.sources[k]
    return statuses.conclude(
        corrections=corrections,
        network=grid.with_switches(corrections),
        estimate=_gather(station, ResidualAnalysis(search.analysis.problem, search.x)),
        rejected=tuple(rejected),
        clocks=log.clocks,
    )


def _why_unexplained(station: Substation, statuses: StatusSearch, search: Search) -> list[str]:
    """Word the warnings for a fault in the model that these switches do not explain."""
    doubts = []
    if statuses.parameters:
        doubts.append(
            f"A wrong model of branch {name_some(statuses.parameters)} explains the residuals "
            "better than these switches or a measurement. Run validate_topology on the bus-branch "
            "model, and then validate_parameters."
        )
    around = [k for k in search.rejected if station.is_near(k)]
    if len(around) >= _SEVERAL:
        doubts.append(
            f"{name_some(search.problem.labels(around))} all failed around substation "
            f"{station.key}, so its buses may not be as reported, in a way that the search "
            "could not name."
        )
    return doubts


def _gather(station: Substation, analysis: ResidualAnalysis) -> GeneralizedEstimate:
    """Read the result from an estimate's residual analysis."""
    model: Any = analysis.problem.model
    net = model.network

    def by_switch(values: Any) -> dict[str, Any]:
        return dict(zip(station.names, np.asarray(values).tolist(), strict=True))

    vm, va = model.unpack(analysis.x[:, : net.n_bus])
    voltages = vm * np.exp(1j * va)
    p, q = analysis.x[:, net.n_bus :]
    p_variances = analysis.state_variances[0, net.n_bus :]
    statistics = [
        analysis.reduction(station.released(analysis, [j])) for j in range(len(station.names))
    ]
    return GeneralizedEstimate(
        voltages=dict(zip(net.bus_ids.tolist(), voltages.tolist(), strict=True)),
        closed=by_switch(model.closed),
        flows=by_switch(p + 1j * q),
        flow_stds=by_switch(np.sqrt(p_variances)),
        statistics=by_switch(statistics),
        objective=analysis.objective,
    )
