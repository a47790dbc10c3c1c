"""Kurzyn's coordinator and its ordered list (Gouvêa, 1990, sections 3.6 and 4.4.2)."""

import numpy as np

from sepy._frozen import BoolArray, FloatArray, FrozenDict, IntArray
from sepy.errors import ConvergenceError, name_some, warn
from sepy.estimation.iteration import Iterate, gauss_newton
from sepy.estimation.screening import WILD
from sepy.hierarchy.messages import Coordination, Inbox, Options


def coordinate_by_averaging(inbox: Inbox, options: Options) -> Coordination:
    """Join the areas one by one, each at the mean of the angles that its tie lines give.

    With ``bad_data``, a line that the ordered list finds abnormal is left out of the mean. Its
    active flows are then tried one at a time, to see which gives the abnormal angle.
    """
    scan = inbox.scan
    u = np.zeros(len(inbox.names))
    iterations = 0
    lists = {}
    undecided = []
    rejected = []
    for area, lines in inbox.joining_order():
        name = inbox.names[area]
        labels = np.array(inbox.ties.branch_labels)[lines]
        flows_of = [np.flatnonzero(inbox.line == line) for line in lines]

        # Each line gives the area an angle of its own.
        fits = [_line_angle(inbox, u, area, flows, options) for flows in flows_of]
        angles = np.array([angle for angle, _ in fits])
        iterations = max(iterations, *(steps for _, steps in fits))
        lists[name] = FrozenDict(zip(labels.tolist(), angles.tolist(), strict=True))

        good = np.isfinite(angles)
        enough = good.any() if options.bad_data else good.all()
        if not enough:
            raise ConvergenceError(
                f"No angle fits the measurements of line {name_some(labels[~good].tolist())}. "
                'Try bad_data="weighted", which leaves out such a line if the area has another.'
            )
        if options.bad_data and good.sum() >= 3:
            good = _ordered_list(angles, options.tolerance)
        elif options.bad_data:
            undecided.append(name)
            if np.ptp(angles[good]) > options.tolerance * np.abs(angles[good]).min():
                warn(
                    f"Lines {' and '.join(labels[good])} disagree on the angle of area {name}, and "
                    "no third line can decide. They were averaged, so the estimate may be affected."
                )

        mean = angles[good].mean()
        for i in np.flatnonzero(~good):
            bad = _abnormal_flows(inbox, u, area, flows_of[i], mean, options)
            rejected += [scan.labels[k] for k in bad]
        u[area] = mean

    x = inbox.turned(u)
    used = ~np.isin(scan.labels, rejected)
    r_W = (scan.values - inbox.flows(x)) / scan.sigmas
    return inbox.reply(
        u,
        x,
        iterations=iterations,
        objective=float(used @ r_W**2),
        dof=int(used.sum()) - inbox.n_angles,
        rejected=tuple(rejected),
        lists=lists,
        undecided=tuple(undecided),
    )


def _line_angle(
    inbox: Inbox, u: FloatArray, area: int, rows: IntArray, options: Options
) -> tuple[float, int]:
    """Fit an area's ``u`` to these flows of one line, and count the steps; NaN if no angle fits.

    With one unknown, a Gauss-Newton step is ``sum(w H r) / sum(w H**2)``.
    """
    model = inbox.model
    line = inbox.line[rows[0]]
    z = inbox.scan.values[rows]
    w = inbox.scan.sigmas[rows] ** -2

    # A row of H starts with its own bus. The slope by the far bus's angle is the opposite.
    own_entry = model.row_pattern[0][rows]
    measured_in_area = inbox.area[model.location.bus[rows]] == area
    sign = np.where(measured_in_area, 1, -1)

    def linearise(u_a: FloatArray) -> Iterate:
        trial = u.copy()
        trial[area] = u_a
        h, dh_dx = model.linearise(inbox.turned(trial))
        r = z - h[rows]
        H = sign * dh_dx[own_entry, 0]
        return Iterate(float(w @ r**2), step=lambda: w @ (H * r) / (w @ H**2))

    no_flow = inbox.angle_for(u, area, line, inbox.ties.shift[line])
    try:
        history = gauss_newton(
            linearise,
            no_flow,
            tol=options.tol,
            max_iterations=options.max_iterations,
            line_search=False,
        )
    except ConvergenceError:
        return np.nan, 0
    angle = history.states[-1]
    if not abs(angle - no_flow) < np.pi / 2:  # no working line has 90 degrees across it
        angle = np.nan
    return angle, len(history.steps)


def _ordered_list(angles: FloatArray, tolerance: float) -> BoolArray:
    """Strike from the ends of the sorted angles those far from their neighbour; mark the rest."""

    def excess(end: int, neighbour: int) -> float:
        return abs(angles[end] - angles[neighbour]) - tolerance * abs(angles[neighbour])

    order = [k for k in np.argsort(angles) if np.isfinite(angles[k])]
    while len(order) >= 3:
        lowest = excess(order[0], order[1])
        highest = excess(order[-1], order[-2])
        if max(lowest, highest) <= 0:
            break
        order.pop(0 if lowest > highest else -1)
    return np.isin(np.arange(len(angles)), order)


def _abnormal_flows(
    inbox: Inbox, u: FloatArray, area: int, flows: IntArray, mean: float, options: Options
) -> IntArray:
    """Find the flows that give a line its abnormal angle. If none stands out, return them all."""
    abnormal = []
    for k in flows[inbox.is_active[flows]]:
        angle, _ = _line_angle(inbox, u, area, np.array([k]), options)
        if np.isnan(angle) or abs(angle - mean) > options.tolerance * abs(mean):
            abnormal.append(k)
    if abnormal:
        return np.array(abnormal)

    # A reactive flow hardly depends on the angle, and cannot be tried alone. But a wild one shows.
    at_mean = u.copy()
    at_mean[area] = mean
    r = inbox.scan.values - inbox.flows(inbox.turned(at_mean))
    distances = np.abs(r / inbox.scan.sigmas)[flows]
    wild = flows[distances > max(WILD, distances.max() / 2)]
    return wild if len(wild) else flows
