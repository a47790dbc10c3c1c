"""Scans of a network that may differ from the control centre's model of it."""

from collections.abc import Iterable

from sepy.grid import Network, solve_power_flow
from sepy.metering import Plan, Scan, simulate
from sepy.topology import NodeBreakerNetwork
from sepy.topology.processor import has_injection


def scan_of(real: Network, plan: Plan, seed: int = 1) -> Scan:
    """Simulate the plan's measurements in the power flow of the real network."""
    return simulate(real, plan, solve_power_flow(real), seed=seed)


def node_scan(real: NodeBreakerNetwork, extra: Iterable[str] = (), seed: int = 1) -> Scan:
    """Simulate V in each substation, P and Q at each load, generator and branch end, and more."""
    nodes = real.nodes
    places = [str(node) for node in nodes.bus_ids[has_injection(nodes)]]
    for k, l, circuit in zip(nodes.from_bus, nodes.to_bus, nodes.circuits, strict=True):
        parallel = f"#{circuit}" if circuit else ""
        places += [f"{k}-{l}{parallel}", f"{l}-{k}{parallel}"]
    labels = [f"V({k})" for k in real.substations]
    labels += [f"{kind}({place})" for kind in "PQ" for place in places]
    plan = Plan.from_labels([*labels, *extra], {"V": 0.004, "P": 0.01, "Q": 0.01})
    return scan_of(real.as_branches(), plan, seed)
