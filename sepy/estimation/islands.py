"""Estimation island by island, for a scan that is not observable as a whole."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray, Tabular
from sepy.errors import ConvergenceError, InputError, name_some, warn
from sepy.estimation.problem import measurements_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.wls import estimate_wls
from sepy.grid import Network
from sepy.grid.parts import cut_out
from sepy.linalg.graph import connected_components
from sepy.metering import MeasurementModel, Scan, measurement_model
from sepy.metering.kinds import I_MAG
from sepy.observability.guard import is_observable, name_islands, require_observable
from sepy.observability.linear import LinearModel, linear_model

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["IslandEstimates", "estimate_islands"]


@dataclass(frozen=True, eq=False, repr=False)
class IslandEstimates(Tabular):
    """The estimates of the parts of a grid that can be seen.

    Attributes
    ----------
    network : Network
    estimates : tuple of Estimate
        One for each island, on a network of its own buses and branches. The injection that it
        gives at a boundary bus leaves out the branches that were cut.
    unused : tuple of str
        The measurements that no island could use.
    failed : tuple of tuple of int
        The islands whose estimate did not converge.
    """

    network: Network
    estimates: tuple[Estimate, ...]
    unused: tuple[str, ...]
    failed: tuple[tuple[int, ...], ...]

    @property
    def islands(self) -> tuple[tuple[int, ...], ...]:
        """The bus numbers of each estimated island."""
        return tuple(tuple(sorted(e.network.bus_ids.tolist())) for e in self.estimates)

    @property
    def unobserved(self) -> tuple[int, ...]:
        """The energised buses that have no estimate."""
        return tuple(self.network.bus_ids[self.network.energised & np.isnan(self.vm)].tolist())

    def _gather(self, values: Callable[[Estimate], Any]) -> FloatArray:
        whole = np.full(self.network.n_bus, np.nan)
        for estimate in self.estimates:
            whole[self.network.find_buses(estimate.network.bus_ids)] = values(estimate)
        return whole

    @property
    def vm(self) -> FloatArray:
        """The magnitudes over the whole network, with NaN where there is no estimate."""
        return self._gather(lambda estimate: estimate.vm)

    @property
    def va(self) -> FloatArray:
        """The angles, each against its own island's reference: compare none across islands."""
        return self._gather(lambda estimate: estimate.va)

    def summary(self) -> str:
        """Describe the result in one line."""
        text = f"Estimated islands: {len(self.estimates)}"
        for what, items in (("no estimate at bus", self.unobserved), ("unused", self.unused)):
            if items:
                text += f"; {what} {name_some(items)}"
        return text + (f"; no convergence in {name_islands(self.failed)}" if self.failed else "")

    def to_frame(self) -> "pd.DataFrame":
        """Return each bus's island, that island's angle reference, and the voltage."""
        import pandas as pd

        island = self.network.n_bus * [""]
        reference = island.copy()
        for number, estimate in enumerate(self.estimates, 1):
            held = estimate.model.references
            for k in self.network.find_buses(estimate.network.bus_ids):
                island[k] = str(number)
                reference[k] = f"bus {held[0]}" if held else "phasors"
        table = {"island": island, "reference": reference}
        voltages = {"vm_pu": self.vm, "va_deg": np.degrees(self.va)}
        return pd.DataFrame(table | voltages, index=pd.Index(self.network.bus_ids, name="bus"))


def estimate_islands(
    net: Network,
    scan: Scan,
    *,
    estimator: Callable[..., Estimate] = estimate_wls,
    exclude: Any = (),
    **options: Any,
) -> IslandEstimates:
    """Estimate every part of the grid where the scan determines both angles and magnitudes.

    An island needs a voltage measurement. Injections that reach out of their island are left out,
    which can split it further where P and Q are not measured in pairs. An island's angles are in
    the phasors' frame if it has phasors; otherwise against the network's reference bus if it holds
    that, or else its own first bus.

    Parameters
    ----------
    net : Network
    scan : Scan
    estimator : callable
        What to run on each island, such as `eliminate_bad_data`.
    exclude : labels, positions or mask, optional
        Measurements to leave out before the islands are found.
    **options
        Passed on to the estimator.

    Returns
    -------
    IslandEstimates

    Raises
    ------
    UnobservableError
        If no bus at all can be estimated.
    ConvergenceError
        If no island's estimate converges. If only some fail, a warning names them, and the rest
        are kept.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> plan = sepy.full_plan(net).without("P(7)", "P(8)", "P(7-8)")
    >>> scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), seed=1)
    >>> [len(island) for island in sepy.estimate_islands(net, scan).islands]
    [13, 1]
    """
    model = model_of(net, scan)
    if not callable(estimator):
        raise InputError(f"estimator must be a function such as estimate_wls, not {estimator!r}.")
    linear = linear_model(model)
    given, _ = measurements_in_use(model, exclude)
    problems, used = _split(model, scan, given)
    if not problems:
        require_observable(model, given)

    estimates = []
    failures = {}
    for island, (part, own_scan) in problems.items():
        try:
            estimates.append(estimator(part, own_scan, **options))
        except ConvergenceError as error:
            failures[island] = f"In the island of bus {name_some(island)}: {error}"
    if not estimates:
        raise ConvergenceError(next(iter(failures.values())))
    for message in failures.values():
        warn(message)
    return IslandEstimates(net, tuple(estimates), linear.labels(~used), tuple(failures))


def _split(
    model: MeasurementModel, scan: Scan, used: BoolArray
) -> tuple[dict[tuple[int, ...], tuple[Network, Scan]], BoolArray]:
    """Return the network and the scan of each island, and the measurements that they take."""
    net = model.network
    linear = linear_model(model)
    while True:
        groups, used = _estimable(linear, used)
        row_group = np.where(used, groups[model.location.bus], -1)
        problems = {}
        unframed = np.zeros(len(used), bool)
        for island in linear.islands(groups):
            group = groups[net.bus_index(island[0])]
            part = _island(net, groups == group)
            own_scan = scan.select(row_group == group)
            problems[island] = (part, own_scan)

            own_model = measurement_model(part, own_scan.plan)
            if not is_observable(own_model, own_model.active):  # its currents have no frame
                unframed |= (row_group == group) & (scan.plan.codes >= I_MAG)
        if not unframed.any():
            return problems, used
        used = used & ~unframed  # which may split an island further


def _estimable(linear: LinearModel, used: BoolArray) -> tuple[IntArray, BoolArray]:
    """Return each bus's island (-1 for none), and the measurements that lie wholly inside one."""
    while True:
        angles, magnitudes = (
            linear.factorise(rows).null_vector(linear.anything) for rows in linear.sides(used)
        )
        # In a null vector, the angles of an island are equal, and a known magnitude is zero.
        groups = np.where(magnitudes == 0, linear.groups(angles), -1)
        outside = used & (linear.spanning(groups) | (groups[linear.location.bus] < 0))
        if not outside.any():
            return groups, used
        used = used & ~outside


def _island(net: Network, buses: BoolArray) -> Network:
    """Return the network of some buses, with one slack bus in each connected piece."""
    branches = buses[net.from_index] & buses[net.to_index]
    live = branches & net.live_branches
    piece = connected_components(net.n_bus, net.from_index[live], net.to_index[live])
    # A piece keeps the network's reference if it has that, and otherwise takes its first bus.
    references = np.flatnonzero(buses & (net.reference_index == np.arange(net.n_bus)))
    first = (piece == np.arange(net.n_bus)) & ~np.isin(piece, piece[references])
    first[references] = True
    return cut_out(net, buses, first, branches)
