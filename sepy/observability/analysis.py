"""Observability analysis: the verdict and the islands, by any of five methods."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray
from sepy.errors import InputError, require_choice
from sepy.grid import Network
from sepy.metering import Plan, Scan
from sepy.observability.linear import linear_model, model_with_constraints
from sepy.observability.numerical import factorisation_paths, london, monticelli_wu
from sepy.observability.results import Observability, Step
from sepy.observability.side import Side, sides_of
from sepy.observability.topological import spanning_forest


def analyze_observability(
    net: Network,
    meters: Scan | Plan,
    *,
    method: str = "monticelli_wu",
    side: str | None = None,
    fractions: bool = False,
    confirm: bool = True,
    zero_injections: bool | Iterable[int] = False,
) -> Observability:
    """Find out whether the measurements determine the state, and the observable islands.

    A grid with the incidence matrix ``A`` and the linear model ``z = H theta`` is observable if::

        H v = 0  implies  A v = 0

    An island is a largest group of buses on which every such ``v`` is constant. The answer does
    not depend on measured values, accuracies or impedances, and there is no tolerance.

    Parameters
    ----------
    net : Network
    meters : Scan or Plan
    method : {"monticelli_wu", "bretas", "london", "benedito", "topological"}
        Zero pivots of the gain matrix; its factorisation paths; the transposed Jacobian; the
        paths of the Jacobian; or a spanning forest of full rank. They give the same islands.
    side : {"both", "active"}, optional
        Ask for angles and magnitudes, or for the angles alone. By default "active" if there are
        only P and theta measurements, as for `estimate_dc`, and otherwise "both".
    fractions : bool
        Work as on paper, and keep the matrices in the steps: unit reactances and weights, buses
        in the network's order. For small grids. Equal reactances can make rows dependent by
        coincidence, so the verdict may then differ.
    confirm : bool
        For "bretas" and "benedito". False trusts the path trees as the published rule does,
        which sometimes gives wrong islands.
    zero_injections : bool or iterable of int
        As in `estimate_wls`. Each such bus counts as a P and a Q injection, which only the steps
        of the result list.

    Returns
    -------
    Observability

    References
    ----------
    Monticelli and Wu (1985), "Network observability: identification of observable islands and
    measurement placement". The function of each method gives its steps and its own source.

    Examples
    --------
    >>> from sepy.cases import six_bus
    >>> plan = Plan.from_labels(["P(1)", "P(4)", "P(1-2)", "P(4-5)"])
    >>> seen = analyze_observability(six_bus(), plan)
    >>> seen.islands, seen.irrelevant
    (((1, 2, 3), (4, 5), (6,)), ('P(4)',))
    >>> analyze_observability(six_bus(), plan, method="bretas", fractions=True).steps[0].paths
    ((1, 2), (2, 3), (3, 4), (4, 5))
    >>> analyze_observability(six_bus(), plan, zero_injections=[3]).observable
    True
    """
    methods: dict[str, Callable[[Side, BoolArray], tuple[IntArray, list[Step]]]] = {
        "monticelli_wu": monticelli_wu,
        "bretas": partial(factorisation_paths, of_gain=True, confirm=confirm),
        "london": london,
        "benedito": partial(factorisation_paths, of_gain=False, confirm=confirm),
        "topological": spanning_forest,
    }
    model, measured = model_with_constraints(net, meters, zero_injections)
    sides = sides_of(model, measured, side, fractions)
    require_choice("method", method, *methods)
    require_type("confirm", confirm, bool)
    if not confirm and method not in ("bretas", "benedito"):
        raise InputError('confirm=False is for the methods "bretas" and "benedito" only.')
    if fractions and method == "topological":
        raise InputError("The topological method does no arithmetic: leave fractions=True out.")

    linear = linear_model(model)
    find_islands = methods[method]
    active, reactive = linear.sides(model.active)
    groups, steps = find_islands(sides[0], active)
    between = linear.branches_between(groups).tolist()

    no_magnitude = np.zeros(net.n_bus, bool)
    both_sides = len(sides) == 2
    if both_sides:  # a reactive island needs a voltage measurement
        reactive_groups, reactive_steps = find_islands(sides[1], reactive)
        voltage_buses = model.location.bus[reactive & linear.direct]
        has_voltage = np.isin(reactive_groups, reactive_groups[voltage_buses])
        no_magnitude = net.energised & ~has_voltage
        steps += reactive_steps

    # With every branch and magnitude known, a part may still turn against the phasors' frame.
    observable = not between and not no_magnitude.any()
    if observable:
        observable = len(linear.unframed_parts(model.active)) == 0

    constraints = set(linear.labels(~measured))
    discarded = [label for step in steps for label in step.discarded]
    held_buses = model.plan.buses[~measured].tolist()  # each twice, for its P and its Q
    return Observability(
        observable=observable,
        islands=linear.islands(groups),
        unobservable_branches=tuple(net.branch_labels[k] for k in between),
        irrelevant=tuple(label for label in discarded if label not in constraints),
        unknown_magnitudes=tuple(sorted(net.bus_ids[no_magnitude].tolist())),
        steps=tuple(steps),
        method=method,
        side="both" if both_sides else "active",
        model=model,
        zero_injections=tuple(dict.fromkeys(held_buses)),
    )
