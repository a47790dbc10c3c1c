"""Wrong switch statuses: how often `validate_substation` names them, and its false verdicts."""

import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import combinations, pairwise

import numpy as np

import sepy
from benchmarks.common import print_table
from sepy.teaching.ch14.scans import node_scan
from sepy.topology import NodeBreakerNetwork, process_topology, validate_substation
from sepy.topology.processor import has_injection

Station = tuple[NodeBreakerNetwork, int]
FAULTS = (
    "none",
    "one bad measurement",
    "three bad measurements",
    "a wild value",
    "reactance",
    "idle unit",
)


def with_substation(net: sepy.Network, bus: int, layout: str) -> NodeBreakerNetwork:
    """Give each branch at a bus a node of its own, in a ring or in breaker-and-a-half bays.

    The bus's own number stays with its load, generator and shunt, as one more circuit.
    """
    from_bus = net.from_bus.copy()
    to_bus = net.to_bus.copy()
    circuits = [bus]
    for k in np.flatnonzero((from_bus == bus) | (to_bus == bus)):
        circuits.append(1000 + len(circuits))
        (from_bus if from_bus[k] == bus else to_bus)[k] = circuits[-1]

    if layout == "ring":
        paths = [[*circuits, bus]]
    else:  # two circuits in each bay, between the busbars 2001 and 2002
        paths = [[2001, *circuits[i : i + 2], 2002] for i in range(0, len(circuits), 2)]
    ends = [pair for path in paths for pair in pairwise(path)]
    switches = {f"S{j}": (*pair, True) for j, pair in enumerate(ends, 1)}

    new = np.setdiff1d(ends, net.bus_ids)
    columns = {"bus_ids": np.append(net.bus_ids, new)}
    for key in ("load_p", "load_q", "shunt_g", "shunt_b"):
        columns[key] = np.append(getattr(net, key), np.zeros(len(new)))
    columns["bus_types"] = np.append(net.bus_types, np.full(len(new), sepy.BusType.PQ))
    for key in ("base_kv", "bus_areas", "stored_vm", "stored_va"):
        values = getattr(net, key)
        columns[key] = np.append(values, np.full(len(new), values[net.bus_index(bus)]))
    nodes = net.replace(from_bus=from_bus, to_bus=to_bus, bus_names=(), **columns)
    return NodeBreakerNetwork(nodes, switches)  # type: ignore[arg-type]


def stations() -> dict[str, list[Station]]:
    """Return the bundled substations, and others built into IEEE 30 and 57."""
    bundled = sepy.cases.ieee14_substations()
    places = [(sepy.cases.ieee30(), 2), (sepy.cases.ieee30(), 12), (sepy.cases.ieee57(), 9)]
    return {
        "Bundled: ring, breaker and a half": [(bundled, 4), (bundled, 5)],
        "Bundled: the other three": [(bundled, 1), (bundled, 2), (bundled, 6)],
        "IEEE 30 and 57: rings": [(with_substation(*at, "ring"), at[1]) for at in places],
        "IEEE 30 and 57: breaker and a half": [
            (with_substation(*at, "bays"), at[1]) for at in places
        ],
    }


def circuits_by_bus(grid: NodeBreakerNetwork) -> set[frozenset[int]]:
    """Group the nodes that have a branch, a load or a generator by their bus."""
    nodes = grid.nodes
    circuits = {*nodes.from_bus, *nodes.to_bus, *nodes.bus_ids[has_injection(nodes)]}
    buses = process_topology(grid).nodes.values()
    return {frozenset(circuits.intersection(bus)) for bus in buses} - {frozenset()}


def operations(grid: NodeBreakerNetwork, key: int, size: int) -> Iterator[NodeBreakerNetwork]:
    """Reverse each set of this many switches that changes the buses, though no part of it does."""
    names = [n for n, switch in grid.switches.items() if switch.from_node in grid.substations[key]]
    normal = circuits_by_bus(grid)

    def operated(chosen: tuple[str, ...]) -> NodeBreakerNetwork:
        return grid.with_switches({name: not grid.switches[name].closed for name in chosen})

    @cache
    def changes(chosen: tuple[str, ...]) -> bool:
        return circuits_by_bus(operated(chosen)) != normal

    for chosen in combinations(names, size):
        parts = combinations(chosen, size - 1)
        if not any(changes(part) for part in parts) and changes(chosen):
            yield operated(chosen)


def judge(grid: NodeBreakerNetwork, real: NodeBreakerNetwork, key: int, seed: int) -> str:
    """Say whether the search finds the real buses, has them in a tie, misses them or errs."""
    found = validate_substation(grid, node_scan(real, seed=seed), key)
    if circuits_by_bus(found.network) == circuits_by_bus(real):
        return "named"
    if found.corrections:
        return "wrong"
    return "undecided" if found.ties else "missed"


def naming() -> Iterator[list[object]]:
    """Give a row for each group of substations, and for each number of wrong switches."""
    for group, members in stations().items():
        for size in (1, 2, 3):
            count = Counter[str]()
            for grid, key in members:
                for seed, real in enumerate(operations(grid, key, size)):
                    try:
                        count[judge(grid, real, key, seed)] += 1
                    except sepy.ConvergenceError:  # the real grid has no power flow
                        count["no power flow"] += 1
            if count:
                keys = ("named", "undecided", "missed", "wrong", "no power flow")
                yield [group, size, *(count[key] for key in keys)]


def spoiled(station: Station, fault: str, rng: np.random.Generator) -> sepy.Scan:
    """Simulate a scan with every status right, and another fault."""
    grid, key = station
    if fault == "idle unit":  # in service in the file, but it neither generates nor regulates
        nodes = grid.nodes
        unit = np.arange(len(nodes.gen_bus)) == rng.integers(1, len(nodes.gen_bus))
        idle = nodes.replace(gen_in_service=~unit)
        meters = [f"{kind}({nodes.gen_bus[unit][0]})" for kind in "PQ"]
        extra = [] if has_injection(idle)[idle.bus_index(nodes.gen_bus[unit][0])] else meters
        return node_scan(NodeBreakerNetwork(idle, grid.switches), extra, int(rng.integers(2**31)))

    if fault == "reactance":  # of a branch that ends in the substation
        nodes = grid.nodes
        inside = grid.substations[key]
        k = rng.choice(
            np.flatnonzero(np.isin(nodes.from_bus, inside) | np.isin(nodes.to_bus, inside))
        )
        factor = 2 ** (rng.choice([-1, 1]) * rng.uniform(0.4, 1))
        real = nodes.with_branch(nodes.branch_labels[k], x=factor * nodes.x[k])
        grid = NodeBreakerNetwork(real, grid.switches)

    scan = node_scan(grid, seed=int(rng.integers(2**31)))
    if fault == "a wild value":
        return scan.with_error(str(rng.choice(scan.labels)), factor=100)
    errors = {"one bad measurement": 1, "three bad measurements": 3}.get(fault, 0)
    return sepy.add_gross_errors(scan, errors, sigmas=(10, 50), seed=rng)[0]


def false_verdicts(draws: int = 10) -> Iterator[list[object]]:
    """Give a row for each fault that is no status error, over all the substations."""
    rng = np.random.default_rng(1)
    everywhere = [station for members in stations().values() for station in members]
    for fault in FAULTS:
        count = Counter[str]()
        for grid, key in everywhere * draws:
            found = validate_substation(grid, spoiled((grid, key), fault, rng), key)
            count["cases"] += 1
            count["false"] += bool(found.corrections)
            count["undecided"] += bool(found.ties and not found.corrections)
        yield [fault.capitalize(), count["cases"], count["false"], count["undecided"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sepy.SepyWarning)
    verdicts = ["Named", "Undecided", "Missed", "Wrong", "No power flow"]
    print_table("Wrong switches", ["Substations", "Switches", *verdicts], naming())
    print_table("No wrong switch", ["Fault", "Cases", "False", "Undecided"], false_verdicts())
