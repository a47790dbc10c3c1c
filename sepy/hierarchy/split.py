"""Cut a network and its scan into areas and tie lines (Gouvêa, 1990, section 5.3.1)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sepy._frozen import BoolArray, Frozen, IntArray, Tabular
from sepy.errors import InputError, counted, name_some
from sepy.estimation.problem import Problem, measurements_in_use, model_of
from sepy.grid import Network
from sepy.grid.parts import cut_out
from sepy.metering import Scan
from sepy.metering.kinds import I_MAG, P, Q
from sepy.metering.zero_injections import zero_injection_plan

if TYPE_CHECKING:
    import pandas as pd

_KNOWN = 1e-4  # the sigma of a measured zero injection, in typical sigmas


@dataclass(frozen=True, eq=False)
class Area(Frozen):
    """What one utility has.

    Attributes
    ----------
    name : hashable
    network : Network
        Its own buses and inner branches, with its own reference.
    scan : Scan
        Its own measurements. An injection at a boundary bus is the equivalent injection.
    boundary : tuple of int
        Its buses at the end of a tie line.
    tie_scan : Scan
        The P and Q flows at its ends of the tie lines.
    """

    name: Hashable
    network: Network
    scan: Scan
    boundary: tuple[int, ...]
    tie_scan: Scan


@dataclass(frozen=True, eq=False, repr=False)
class Split(Tabular):
    """A network and a scan, cut into areas.

    Attributes
    ----------
    areas : tuple of Area
    ties : Network
        The boundary buses and the tie lines: all that a coordinator knows of the grid.
    bases : tuple
        The areas that hold a reference bus of the whole network, whose coordination angle is 0.
    dropped : tuple of str
        What neither level can use, such as a boundary injection with an unmeasured tie flow.
    """

    areas: tuple[Area, ...]
    ties: Network
    bases: tuple[Hashable, ...]
    dropped: tuple[str, ...]

    def summary(self) -> str:
        """Describe the split in one line."""
        return (
            f"{len(self.areas)} areas, {counted(self.ties.live_branches.sum(), 'tie line')}, "
            f"{self.ties.n_bus} boundary buses, "
            f"{counted(len(self.dropped), 'measurement')} dropped"
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each area."""
        import pandas as pd

        columns = {
            "buses": [a.network.n_bus for a in self.areas],
            "reference": [a.network.reference_buses[0] for a in self.areas],
            "boundary buses": [len(a.boundary) for a in self.areas],
            "local meters": [len(a.scan) for a in self.areas],
            "tie meters": [len(a.tie_scan) for a in self.areas],
        }
        return pd.DataFrame(columns, pd.Index([a.name for a in self.areas], name="area"))


def split_network(net: Network, scan: Scan, areas: Mapping[int, Any]) -> Split:
    """Cut a network and a SCADA scan into areas.

    A boundary injection becomes an equivalent injection if all its tie flows are measured at that
    bus, and is otherwise dropped::

        P_eq = P_k - sum(P_kl),        var P_eq = var P_k + sum(var P_kl)

    Parameters
    ----------
    net : Network
    scan : Scan
    areas : dict
        The area of each energised bus, by bus number. An area's reference is the network's, or
        one of ``net.area_references``, or else its first bus.

    Returns
    -------
    Split

    Raises
    ------
    InputError
        Naming a bus with no area, an area that is not connected, or a phasor.

    Examples
    --------
    >>> net = sepy.cases.ieee30_areas()
    >>> scan = sepy.simulate(net, sepy.full_plan(net, both_ends=True), sepy.solve_power_flow(net))
    >>> sepy.split_network(net, scan.without("P(4-12)"), net.areas).dropped
    ('P(4)',)
    """
    model = model_of(net, scan)
    used, _ = measurements_in_use(model)
    return split_problem(Problem(model, scan, used), areas)


class Cut(NamedTuple):
    """Where the areas meet."""

    names: list[Hashable]
    area: IntArray  # for each bus, the position of its area in `names`, or -1 if it is dead
    is_tie: BoolArray  # for each branch
    boundary: BoolArray  # for each bus


def cut(net: Network, areas: Mapping[int, Any]) -> Cut:
    """Check the user's areas, and find their tie lines and boundary buses."""
    if not isinstance(areas, Mapping):
        raise InputError("areas must map each bus number to its area, as net.areas does.")
    net.bus_index(list(areas))  # refuses a bus that does not exist
    buses = net.bus_ids[net.energised].tolist()
    missing = [bus for bus in buses if areas.get(bus) is None]
    if missing:
        raise InputError(f"No area is given for bus {name_some(missing)}.")
    odd = [bus for bus in buses if not isinstance(areas[bus], str | Real)]
    if odd:
        raise InputError(f"An area's name is a number or a string, unlike that of bus {odd[0]}.")

    distinct = {areas[bus] for bus in buses}
    names = sorted(distinct, key=lambda name: (isinstance(name, str), name))  # numbers first
    position = {name: a for a, name in enumerate(names)}
    area = np.full(net.n_bus, -1)
    area[net.energised] = [position[areas[bus]] for bus in buses]

    is_tie = net.live_branches & (area[net.from_index] != area[net.to_index])
    if not is_tie.any():
        raise InputError("No branch joins two areas, so there is nothing to coordinate.")
    boundary = np.zeros(net.n_bus, bool)
    boundary[net.from_index[is_tie]] = True
    boundary[net.to_index[is_tie]] = True
    return Cut(names, area, is_tie, boundary)


def split_problem(problem: Problem, areas: Mapping[int, Any]) -> Split:
    """Cut a problem into areas."""
    net = problem.model.network
    plan = problem.scan.plan
    phasors = problem.used & plan.is_kind("theta", "I_angle", "I_re", "I_im")
    plan._refuse(phasors, 'Each area has its own angle frame, so only "schur" takes phasors')
    names, area, is_tie, boundary = cut(net, areas)

    scan, used = _with_boundary_zeros(problem, boundary)
    where = model_of(net, scan).location
    on_tie = used & (where.branch >= 0) & is_tie[where.branch]
    local, dropped = _with_equivalent_injections(net, scan, used, is_tie, boundary)
    dropped |= on_tie & (scan.plan.codes == I_MAG)  # no coordinator takes a current

    parts = []
    for a, name in enumerate(names):
        inside = area == a
        owned = used & ~dropped & inside[where.bus]
        part = Area(
            name=name,
            network=_area_network(net, name, inside),
            scan=local.select(owned & ~on_tie),
            boundary=tuple(net.bus_ids[inside & boundary].tolist()),
            tie_scan=scan.select(owned & on_tie),
        )
        parts.append(part)

    # Open lines between boundary buses stay too, so that parallel circuits keep their numbers.
    f = net.from_index
    t = net.to_index
    between = boundary[f] & boundary[t] & (area[f] != area[t])
    references = net.bus_index(net.reference_buses)
    return Split(
        areas=tuple(parts),
        ties=cut_out(net, boundary, boundary, between),
        bases=tuple(names[a] for a in area[references]),
        dropped=tuple(scan.labels[k] for k in np.flatnonzero(dropped)),
    )


def _with_boundary_zeros(problem: Problem, boundary: BoolArray) -> tuple[Scan, BoolArray]:
    """Return the scan and the mask of what is used, with boundary zero injections as measurements.

    An area cannot hold those exactly, since it must subtract the measured tie flows from them.
    """
    net = problem.model.network
    buses = [bus for bus in problem.zero_injections if boundary[net.bus_index(bus)]]
    if not buses:
        return problem.scan, problem.used
    plan = zero_injection_plan(buses)
    sigmas = np.full(len(plan), _KNOWN * problem.typical_sigma)
    zeros = Scan(plan, np.zeros(len(plan)), sigmas)
    used = np.concatenate([problem.used, np.ones(len(plan), bool)])
    return problem.scan + zeros, used


def _with_equivalent_injections(
    net: Network, scan: Scan, used: BoolArray, is_tie: BoolArray, boundary: BoolArray
) -> tuple[Scan, BoolArray]:
    """Take the tie flows off each boundary injection, and mark those for which that fails."""
    where = model_of(net, scan).location
    codes = scan.plan.codes
    values = scan.values.copy()
    variances = scan.sigmas**2
    dropped = np.zeros(len(scan), bool)

    is_injection = (where.branch < 0) & (codes >= P)  # of power, or of current
    for k in np.flatnonzero(used & is_injection & boundary[where.bus]):
        bus = where.bus[k]
        alike = used & (where.bus == bus) & (codes == codes[k])
        for tie in np.flatnonzero(is_tie & ((net.from_index == bus) | (net.to_index == bus))):
            flows = alike & (where.branch == tie)
            if codes[k] not in (P, Q) or not flows.any():
                dropped[k] = True
                break
            # P_eq = P_k - sum(P_kl). Several meters on one flow count as their weighted mean.
            w = scan.sigmas[flows] ** -2
            values[k] -= w @ scan.values[flows] / w.sum()
            variances[k] += 1 / w.sum()
    return Scan(scan.plan, values, np.sqrt(variances)), dropped


def _area_network(net: Network, name: Hashable, inside: BoolArray) -> Network:
    """Cut out an area's buses and inner branches, and give it a reference of its own."""
    preferred = net.bus_index([*net.reference_buses, *net.area_references])
    candidates = [*preferred[inside[preferred]], *np.flatnonzero(inside)]
    reference = candidates[0]

    inner_branches = inside[net.from_index] & inside[net.to_index]
    network = cut_out(net, inside, np.arange(net.n_bus) == reference, inner_branches)
    apart = network.reference_index != network.bus_index(net.bus_ids[reference])
    if apart.any():
        raise InputError(
            f"Area {name} is not connected: none of its own branches lead from bus "
            f"{net.bus_ids[reference]} to bus {name_some(network.bus_ids[apart])}."
        )
    return network
