"""The fewest new meters that would make a grid observable, wherever one may be put."""

import numpy as np

from sepy._frozen import BoolArray
from sepy.linalg.elimination import Span
from sepy.metering.kinds import THETA, P, Q, V, format_label
from sepy.observability.linear import LinearModel


def suggest_meters(linear: LinearModel, used: BoolArray, *, reactive: bool) -> tuple[str, ...]:
    """Name flows that join the islands, and voltage meters for what those leave open.

    Each one raises the rank, so none can be spared. Reactive flows are tried only on the
    branches that get an active one, since a transducer gives both.
    """
    net, (active_rows, reactive_rows) = linear.network, linear.sides(used)
    f, t = net.from_index, net.to_index

    def flow(kind: int, k: int) -> str:
        return format_label(kind, net.from_bus[k], net.to_bus[k], net.circuits[k])

    factor, span = linear.factorise(active_rows, ~linear.free[0]), Span()
    needed = len(factor.zero_pivots) - len(linear.floating_parts(used))
    branches = [
        k
        for k in linear.branches_between(factor.null_vector(linear.anything))
        if len(span) < needed and span.add(factor.remainder({f[k]: 1, t[k]: -1}))
    ]
    labels = [flow(P, k) for k in branches]
    labels += [format_label(THETA, bus) for bus in net.bus_ids[linear.unframed_parts(used)]]
    if reactive:
        factor, span = linear.factorise(reactive_rows, ~linear.free[1]), Span()
        labels += [flow(Q, k) for k in branches if span.add(factor.remainder({f[k]: 1, t[k]: -1}))]
        buses = [k for k in np.sort(factor.zero_pivots) if span.add(factor.remainder({k: 1}))]
        labels += [format_label(V, bus) for bus in net.bus_ids[buses]]
    return tuple(labels)
