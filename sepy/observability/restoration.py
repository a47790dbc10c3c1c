"""Restoring observability with as few pseudo-measurements as will do."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import InputError, require_choice
from sepy.grid import Network
from sepy.metering import Plan, Scan
from sepy.observability.analysis import analyze_observability
from sepy.observability.linear import LinearModel, linear_model, model_with_constraints, plan_of
from sepy.observability.results import Restoration, Step
from sepy.observability.side import Side, sides_of


def restore_observability(
    net: Network,
    meters: Scan | Plan,
    available: Scan | Plan | Iterable[str],
    *,
    method: str = "london",
    side: str | None = None,
    fractions: bool = False,
    zero_injections: bool | Iterable[int] = False,
) -> Restoration:
    """Choose, among the available pseudo-measurements, no more than observability needs.

    A candidate with the row ``H_i`` is taken only if it raises the rank::

        H_i v != 0  for some v with  H v = 0

    So each one taken is critical: its error cannot spread to what the real measurements already
    determine. If they do not suffice, all that help are added, and the result says what is missing.

    Parameters
    ----------
    net : Network
    meters : Scan or Plan
    available : Scan, Plan or labels
        The candidates, the most trusted first. Give a Scan to get a scan back.
    method : {"london", "monticelli_wu", "bretas"}
        The first factorises once, and the others again after each addition. They add equally
        many, though not always the same ones.
    side, fractions, zero_injections
        As in `analyze_observability`.

    Returns
    -------
    Restoration

    References
    ----------
    London, Alberto and Bretas (2007), "Analysis of measurement set qualitative characteristics for
    state estimation purposes".

    Examples
    --------
    >>> from sepy.cases import six_bus
    >>> plan = Plan.from_labels(["P(1)", "P(4)", "P(1-2)", "P(4-5)"])
    >>> restore_observability(six_bus(), plan, ["P(2)", "P(6)"]).added
    ('P(6)',)
    """
    require_choice("method", method, "london", "monticelli_wu", "bretas")
    if not isinstance(available, Scan | Plan):
        if not isinstance(available, Iterable):
            raise InputError(f"available must be a Scan, a Plan or labels, not {available!r}.")
        available = Plan.from_labels(available)
    plan = plan_of(meters)
    offered = plan_of(available)
    polar = offered.is_kind("I", "I_angle")
    offered._refuse(polar, "Offer a current as I_re and I_im, not in polar form")

    # One model holds the measurements, then the candidates, and then the zero injections.
    model, measured = model_with_constraints(net, plan + offered, zero_injections)
    sides = sides_of(model, measured, side, fractions)
    is_offered = measured & (np.arange(len(measured)) >= len(plan))
    used = model.active & ~is_offered
    candidates = model.active & is_offered
    added, steps = _choose(linear_model(model), sides, used, candidates, method)

    taken = np.array(added, np.int64) - len(plan)  # as positions among those available
    restored: Scan | Plan = plan + offered.select(taken)
    if isinstance(meters, Scan) and isinstance(available, Scan):
        restored = meters + available.select(taken)
    analysis = analyze_observability(
        net,
        restored,
        side="both" if len(sides) == 2 else "active",
        fractions=fractions,
        zero_injections=model.plan.buses[~measured],
    )
    labels = tuple(offered.labels[k] for k in taken)
    return Restoration(added=labels, meters=restored, analysis=analysis, steps=tuple(steps))


def _choose(
    linear: LinearModel, sides: list[Side], used: BoolArray, candidates: BoolArray, method: str
) -> tuple[list[int], list[Step]]:
    """Choose the candidates side by side. Return their rows, and the method's passes."""
    used = used.copy()
    part = linear.part[linear.location.bus]
    is_angle = linear.plan.is_kind("theta")

    # The first angle in a part only sets its frame, so it takes two to join islands. Where the
    # part has none yet, angles are tried last, in one more round on the active side.
    part_has_angle = np.isin(part, part[used & is_angle])
    late = candidates & is_angle & ~part_has_angle
    rounds = [(k, candidates & ~late) for k in range(len(sides))]
    if late.any():
        rounds.append((0, late))

    added: list[int] = []
    steps: list[Step] = []
    for k, tried in rounds:
        rows = linear.sides(used)[k]
        pool = linear.sides(tried)[k]
        if method == "london":
            chosen, passes = _fill_zero_pivots(sides[k], rows, pool)
        else:
            chosen, passes = _add_one_at_a_time(sides[k], rows, pool, by_paths=method == "bretas")
        used[chosen] = True
        added += chosen
        steps += passes

    # An angle that stayed alone is of use only as the frame of current phasors.
    angle_parts = part[used & is_angle]
    alone = [i for i in added if late[i] and np.sum(angle_parts == part[i]) == 1]
    is_phasor = linear.plan.is_kind("I_angle", "I_re", "I_im")
    for i in alone:
        used[i] = False
        phasors = used & is_phasor & (part == part[i])
        if not phasors.any() or part[i] in linear.framed_by_currents(used):
            added.remove(i)
    return added, steps


def _fill_zero_pivots(
    side: Side, rows: BoolArray, candidates: BoolArray
) -> tuple[list[int], list[Step]]:
    """Factorise ``H'`` once, with the candidates as further columns (London, Alberto and Bretas).

    Where no real measurement has a pivot to offer, the first candidate that has one is taken.
    """
    linear = side.linear
    H = side.jacobian(rows | candidates)
    factor = side.elimination(H)
    real = np.flatnonzero(rows)
    waiting = np.flatnonzero(candidates)
    added: list[int] = []
    steps = []
    for bus in side.order.tolist():
        nonzero = factor.rows_at(bus)
        pivot = factor.choose_pivot([i for i in nonzero if rows[i]])
        if pivot is None:
            pivot = min(nonzero, default=None)  # the most trusted of the candidates that help
            taken = [] if pivot is None else [pivot]

            # On paper, the candidates are tested in their order until one helps.
            tested = waiting if pivot is None else waiting[waiting <= pivot]
            shown = tested if side.fractions else tested[:0]  # on a large grid they are too many
            step = Step(
                side=side.name,
                zero_pivots=side.bus_numbers(np.array([bus])),
                tested=linear.labels(shown),
                added=linear.labels(np.array(taken, np.int64)),
                matrices=side.transposes(H, factor, [*real, *added, *shown]),
            )
            steps.append(step)
            added += taken
            waiting = waiting[waiting != pivot]
        factor.eliminate(bus, pivot)
    return added, steps


def _add_one_at_a_time(
    side: Side, rows: BoolArray, candidates: BoolArray, *, by_paths: bool
) -> tuple[list[int], list[Step]]:
    """Factorise ``G``, add the first candidate that raises the rank, and repeat.

    That is Monticelli and Wu's method. Bretas's prefers a candidate that joins two path trees.
    """
    linear = side.linear
    rows = rows.copy()
    added: list[int] = []
    steps = []
    while True:
        factor, matrices = side.factorise_gain(rows)
        useful = side.raises_rank(factor, candidates)
        trace: dict[str, Any] = {"matrices": matrices}
        if by_paths:
            groups, paths = side.path_trees(factor)
            trace["paths"] = paths
            joining = useful & linear.spanning(groups)
            if joining.any():
                useful = joining
        else:
            groups, angles = side.solve_for_zero_measurements(factor, rows)
            trace["angles"] = angles

        chosen = np.flatnonzero(useful)[:1]  # the first, or none
        steps.append(side.step(groups, factor, added=linear.labels(chosen), **trace))
        if len(chosen) == 0:
            return added, steps
        rows[chosen] = True
        added += chosen.tolist()
