"""The set-up of chapter 16: the meters of the 13-node feeder, and its tables as plain arrays."""

from functools import cache

import numpy as np

from sepy import Estimate, Feeder, Plan, Scan, cases, estimate_wls, simulate
from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.feeders.parts import bus_of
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
    Z = np.zeros((len(nodes), len(nodes)), complex)
    Y_shunt = np.zeros_like(Z)
    for own, Y, _ in feeder._elements[1:]:
        at = np.array([index.get(node, -1) for node in own])  # -1 at the regulator
        n = len(own) // 2  # the phases: Y has those of the near end first
        if bus_of(own[0]) == bus_of(own[-1]):  # a capacitor
            Y_shunt[np.ix_(at, at)] += Y
            continue
        near = at[:n]
        far = at[n:]
        parent[far] = near
        Z[np.ix_(far, far)] = np.linalg.inv(-Y[:n, n:])
        half_charging = Y[:n, :n] + Y[:n, n:]
        for end in (near, far):
            Y_shunt[np.ix_(end, end)] += half_charging * (end >= 0)
    phase = np.array([int(node[-1]) - 1 for node in nodes])
    return nodes, Radial(parent, phase, Z, Y_shunt)


def as_arrays(scan: Scan, nodes: tuple[str, ...]) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Return the metered branches, the loads and then those flows, and their sigmas for P and Q."""
    metered = np.array([nodes.index(f"632.{phase}") for phase in "123"])
    places = [*nodes, *(f"rg60.{phase}-632" for phase in "123")]
    values = np.zeros((2, len(places)))
    sigma = np.full((2, len(places)), _NO_LOAD)
    for i, kind in enumerate("PQ"):
        for j, place in enumerate(places):
            label = f"{kind}({place})"
            if label in scan.labels:
                values[i, j] = scan[label] if "-" in place else -scan[label]
                sigma[i, j] = scan.sigmas[scan.index(label)]
    return metered, values[0] + 1j * values[1], sigma
