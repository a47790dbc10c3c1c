"""Names for the entries, rows and columns of an answer, so that a hint can say where it errs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sepy.grid import Network
from sepy.metering import Plan, Scan
from sepy.teaching.ch01.build import Model


@dataclass(frozen=True)
class Names:
    """The names along one axis of an array. They apply to any axis of their own length.

    Attributes
    ----------
    plural
        What the axis counts, such as ``"measurements"``.
    labels
        One name for each position.
    groups
        Maps a plural, such as ``"injections"``, to a mask of the positions that it covers. A hint
        names the smallest group that holds every wrong entry.
    """

    plural: str
    labels: Sequence[str]
    groups: Mapping[str, ArrayLike] = field(default_factory=dict)

    @classmethod
    def numbered(cls, plural: str, noun: str, count: int) -> Self:
        """Names by position, from 0 as in NumPy: "scan 0", "scan 1" and so on."""
        return cls(plural, [f"{noun} {k}" for k in range(count)])

    @classmethod
    def measurements(cls, plan: Plan) -> Self:
        """The labels of a plan, grouped by kind, and into injections and flows."""
        is_power = plan.is_kind("P", "Q")
        at_a_bus = plan.to_buses == -1
        groups = _by_kind(plan.kinds)
        groups["injections"] = is_power & at_a_bus
        groups["flows"] = is_power & ~at_a_bus
        for kind in "PQ":
            groups[f"{kind} injections"] = plan.is_kind(kind) & at_a_bus
            groups[f"{kind} flows"] = plan.is_kind(kind) & ~at_a_bus
        return cls("measurements", plan.labels, groups)

    @classmethod
    def states(cls, net: Network) -> Self:
        """The entries of ``x``: every angle but the reference's, and then every magnitude."""
        return cls._states([str(bus) for bus in net.bus_ids], int(net.reference_index[0]))

    @classmethod
    def _states(cls, buses: list[str], reference: int) -> Self:
        angles = [f"theta({bus})" for k, bus in enumerate(buses) if k != reference]
        magnitudes = [f"V({bus})" for bus in buses]
        is_angle = np.arange(2 * len(buses) - 1) < len(angles)
        return cls("states", angles + magnitudes, {"angles": is_angle, "magnitudes": ~is_angle})

    @classmethod
    def buses(cls, net: Network) -> Self:
        """The buses of a network, by their numbers."""
        has_shunt = (net.shunt_g != 0) | (net.shunt_b != 0)
        return cls("buses", [f"bus {bus}" for bus in net.bus_ids], {"buses with shunts": has_shunt})

    @classmethod
    def branches(cls, net: Network) -> Self:
        """The branches of a network, by their labels."""
        groups = {
            "branches with a tap or a phase shift": (net.tap != 1) | (net.shift != 0),
            "open branches": ~net.in_service,
        }
        return cls("branches", net.branch_labels, groups)


def _by_kind(kinds: np.ndarray) -> dict[str, ArrayLike]:
    groups: dict[str, ArrayLike] = {}
    for kind in np.unique(kinds):
        groups[f"{kind} measurements"] = kinds == kind
    groups["power measurements"] = np.isin(kinds, ["P", "Q"])
    return groups


def names_in(things: Iterable[Any]) -> list[Names]:
    """The names that follow from each `Names`, network, plan, scan or model among some things."""
    found = []
    for thing in things:
        if isinstance(thing, Names):
            found.append(thing)
        elif isinstance(thing, Plan):
            found.append(Names.measurements(thing))
        elif isinstance(thing, Scan):
            found.append(Names.measurements(thing.plan))
        elif isinstance(thing, Network):
            found += [Names.states(thing), Names.buses(thing), Names.branches(thing)]
        elif isinstance(thing, Model):
            found += _names_in_model(thing)
    return found


def _names_in_model(model: Model) -> list[Names]:
    """A model knows neither bus numbers nor labels, so these names go by position."""
    n_bus = model.Y_m.shape[1]
    labels = [f"measurement {i} (a {kind})" for i, kind in enumerate(model.kinds)]
    buses = [f"bus position {k}" for k in range(n_bus)]
    return [
        Names("measurements", labels, _by_kind(model.kinds)),
        Names._states(buses, model.reference),
        Names("buses", buses),
    ]


def choose_names(given: Sequence[Any], arguments: Sequence[Any] = ()) -> list[Names]:
    """The names that an author gave, and then those that a function's arguments suggest.

    Of those given, the first that fits an axis names it. Of those suggested, none is used where
    two different things have the same length.

    Raises
    ------
    TypeError
        If no names follow from one of the things given.
    """
    chosen = []
    for thing in given:
        names = names_in([thing])
        if not names:
            raise TypeError(f"No names follow from a value of type {type(thing).__name__}.")
        chosen += names

    suggested = names_in(arguments)
    for candidate in suggested:
        rivals = {other.plural for other in suggested if len(other.labels) == len(candidate.labels)}
        if len(rivals) == 1:
            chosen.append(candidate)
    return chosen
