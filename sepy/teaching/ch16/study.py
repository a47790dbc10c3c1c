"""The set-up of chapter 16: the meters of the 13-node feeder, and its tables as plain arrays."""

from functools import cache

import numpy as np

from sepy import Estimate, Feeder, Plan, Scan, cases, estimate_wls, simulate
from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.teaching.ch16.build import Radial

SIGMAS = {"V": 0.004, "P": 0.01, "Q": 0.01}
CANDIDATES = (
    *(f"V at {bus}" for bus in (650, 632, 634, 646, 671, 675, 611)),
    *(f"P, Q on {line}" for line in ("632-633", "632-645", "632-671", "671-684", "692-675")),
)
_ABOVE = 6  # the nodes of buses 650 and rg60 come first
_NO_LOAD = 1e-5  # the sigma of a zero injection


def meter(feeder: Feeder, name: str) -> Plan:
    """Return the plan of a meter on every phase that there is: "V at 675" or "P, Q on 632-671"."""
    near, _, far = name.split()[-1].partition("-")
    phases = [phase for phase in "123" if f"{far or near}.{phase}" in feeder.node_ids]
    if far:
        return feeder.plan([f"{k}({near}.{phase}-{far})" for k in "PQ" for phase in phases], SIGMAS)
    return feeder.plan([f"V({near}.{phase})" for phase in phases], SIGMAS)


def head_meters(feeder: Feeder) -> Plan:
    """Return what the substation measures: V, P and Q in each phase, after the regulator."""
    return meter(feeder, "V at rg60") + meter(feeder, "P, Q on rg60-632")


@cache
def planned(accuracy: float = 0.3, *more: str) -> Estimate:
    """Estimate the nominal state without noise, for the error bars that more meters would give."""
    feeder = cases.ieee13()
    plan = sum((meter(feeder, name) for name in more), head_meters(feeder))
    scan = simulate(feeder, plan, feeder.power_flow(), noise=False)
    return estimate_wls(feeder, scan + feeder.pseudo_measurements(accuracy))


def as_tree(feeder: Feeder) -> tuple[tuple[str, ...], Radial]:
    """Return the nodes below the regulator, and the branches that feed them."""
    nodes = feeder.node_ids[_ABOVE:]
    index = {node: k for k, node in enumerate(nodes)}
    parent = np.full(len(nodes), -1)
    Z, Y_shunt = np.zeros((2, len(nodes), len(nodes)), complex)
    for own, Y, _ in feeder._elements[1:]:
        at, n = np.array([index.get(node, -1) for node in own]), len(own) // 2
        if own[0][:-2] == own[-1][:-2]:  # a capacitor
            Y_shunt[np.ix_(at, at)] += Y
            continue
        parent[at[n:]], Z[np.ix_(at[n:], at[n:])] = at[:n], np.linalg.inv(-Y[:n, n:])
        for end in (at[:n], at[n:]):
            Y_shunt[np.ix_(end, end)] += (Y[:n, :n] + Y[:n, n:]) * (end >= 0)
    phase = np.array([int(node[-1]) - 1 for node in nodes])
    return nodes, Radial(parent, phase, Z, Y_shunt)


def as_arrays(scan: Scan, nodes: tuple[str, ...]) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Return the metered branches, the loads and then those flows, and their sigmas for P and Q."""
    metered = np.array([nodes.index(f"632.{phase}") for phase in "123"])
    places = [*nodes, *(f"rg60.{phase}-632" for phase in "123")]
    values, sigma = np.zeros((2, len(places))), np.full((2, len(places)), _NO_LOAD)
    for i, kind in enumerate("PQ"):
        for j, place in enumerate(places):
            if (label := f"{kind}({place})") in scan.labels:
                values[i, j] = scan[label] if "-" in place else -scan[label]
                sigma[i, j] = scan.sigmas[scan.index(label)]
    return metered, values[0] + 1j * values[1], sigma
