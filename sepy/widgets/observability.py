"""The widgets of chapters 7 and 8: a motion that no meter sees, and meters to switch off."""

from collections.abc import Iterable

import numpy as np
from ipywidgets import Dropdown, FloatSlider, ToggleButton
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sepy.cases import six_bus
from sepy.errors import name_some
from sepy.grid import Network
from sepy.metering import Plan
from sepy.metering.dc_model import dc_powers
from sepy.observability import (
    Criticality,
    Observability,
    analyze_observability,
    find_critical_meters,
)
from sepy.plotting.diagram import one_line
from sepy.plotting.observability import hidden_motion
from sepy.widgets.explorer import Explorer

_METERS = ("P(1)", "P(4)", "P(1-2)", "P(4-5)")
_NULL_VECTOR = np.array([-1.0, -1.0, -1.0, 0.0, 0.0, 1.0])  # of those meters, on six buses
_EXTRA = ("none", "P(2)", "P(3)", "P(5)", "P(6)", "P(2-3)", "P(3-4)")


def _changes(degrees: float) -> tuple[dict[int, float], dict[str, float], dict[str, float]]:
    """Move along the null vector. Return the change in each angle, flow and possible meter."""
    net, angles = six_bus(), np.radians(degrees) * _NULL_VECTOR
    injections, flows = dc_powers(net, angles)
    by_branch = dict(zip(net.branch_labels, flows.tolist(), strict=True))
    places = dict(zip(map(str, net.bus_ids), injections.tolist(), strict=True)) | by_branch
    readings = {f"P({place})": value for place, value in places.items()}
    return dict(zip(net.bus_ids.tolist(), angles.tolist(), strict=True)), by_branch, readings


def explore_null_space() -> Explorer:
    """Move the six-bus grid along its null vector, and see whether one more meter notices."""

    def draw(degrees: float, extra: str) -> tuple[Figure, str]:
        angles, flows, readings = _changes(degrees)
        shown = {label: readings[label] for label in (*_METERS, extra) if label != "none"}
        moved = [label for label, change in shown.items() if abs(change) > 1e-9]
        sentence = f"The flow on 3-4 changes by {abs(flows['3-4']):.2f} pu. "
        sentence += f"{moved[0]} notices." if moved else "No meter notices."
        return hidden_motion(angles, flows, shown), sentence

    return Explorer(
        draw,
        degrees=FloatSlider(3, min=-5, max=5, step=0.5, description="move (degrees)"),
        extra=Dropdown(options=_EXTRA, description="one more meter"),
    )


def _assess(net: Network, plan: Plan) -> tuple[Observability, Criticality, str]:
    """Analyse a plan, and say in words what was found."""
    seen, weak = analyze_observability(net, plan, side="active"), find_critical_meters(net, plan)
    if seen.observable:
        sets = "; ".join(", ".join(group) for group in weak.sets) or "none"
        critical = name_some(weak.critical, 20) or "none"
        return seen, weak, f"Observable. Critical meters: {critical}.\nCritical sets: {sets}."
    irrelevant = name_some(seen.irrelevant, 20) or "none"
    sentence = f"{len(seen.islands)} islands. Irrelevant injections (crossed): {irrelevant}."
    return seen, weak, f"{sentence}\nTo restore it, add {name_some(seen.suggestions, 20)}."


def explore_islands(net: Network, plan: Plan, spare: Iterable[str] = ()) -> Explorer:
    """Switch meters on and off, and see the islands of the active side on the diagram.

    Parameters
    ----------
    net : Network
    plan : Plan
        The meters that start switched on.
    spare : iterable of str
        The labels of meters that start switched off.

    Returns
    -------
    Explorer
    """
    every = plan + Plan.from_labels(spare)

    def draw(**on: bool) -> tuple[Axes, str]:
        chosen = every.select([label for label in every.labels if on[label]])
        seen, weak, sentence = _assess(net, chosen)
        critical = weak.critical if seen.observable else ()
        ax = one_line(
            net, chosen, islands=seen.islands, crossed=seen.irrelevant, highlight=critical
        )
        return ax, sentence

    switches = {
        label: ToggleButton(value=k < len(plan), description=label, layout={"width": "6.5em"})
        for k, label in enumerate(every.labels)
    }
    return Explorer(draw, **switches)
