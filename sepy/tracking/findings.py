"""What the log of one scan says: a kind of finding, the items that it concerns, and its words."""

import re
from collections.abc import Sequence
from typing import Any

from sepy.errors import advice, name_some
from sepy.estimation import Estimate
from sepy.estimation.model_errors import WRONG_SIGNS

# Values that were set aside before the estimate. Each kind is a reason in `TrackingLog.left_out`.
LEFT_OUT = {
    "frozen": "frozen while the other substations move",
    "zeros": "nothing but zeros, as from a dead device or a dead bus",
    "missing": "no values",
    "flagged": "values flagged as bad",
    "sentinel": "codes for a failed reading, such as -9999",
    "impossible": "impossible values",
    "unreadable": "unreadable values",
    "contradictory": "two different values for one time",
    "not in service": "the branch is out of service or the bus not energised",
}
_BUS = re.compile(r"\w+\(([^-.)]+)")


def findings(estimate: Estimate) -> dict[str, list[Any]]:
    """List the items of each kind of finding in a scan. Most kinds have none."""
    log = estimate.details
    is_change = log.verdict == "sudden change"
    found: dict[str, Sequence[Any]] = {
        "wrong signs": ["all"] * any(WRONG_SIGNS in doubt for doubt in log.doubts),
        "reported switching": list(log.reported_switching.items()),
        "unreported switching": list(log.found_switching.items()),
        "wrong topology": list(log.wrong_statuses.items()),
        "repeated scan": ["all"] * (log.verdict == "repeated scan"),
        "sudden change": (log.changed_buses or ["all"]) if is_change else [],
        "rejected": log.bad_data,
        "wrong clock": log.wrong_clocks,
        "suspect branch": log.suspect_branches,
        "not observable" if estimate.model.balanced else "load forecasts": log.forecast_buses,
        "doubt": [doubt for doubt in log.doubts if WRONG_SIGNS not in doubt],
    }
    items = {kind: list(own) for kind, own in found.items() if own}
    for label, reason in log.left_out.items():
        items.setdefault(reason, []).append(label)
    return items


def bus_of(label: str) -> str:
    """Return the bus at which a measurement is taken, from its label."""
    found = _BUS.match(label)
    return found[1] if found else ""


class Wording:
    """Puts findings into words, with the user's own names for buses and measurements."""

    def __init__(self, estimate: Estimate) -> None:
        net = estimate.network
        plan = estimate.scan.plan
        self._balanced = estimate.model.balanced
        self._n_bus = net.n_bus
        self._bus_names = dict(zip(map(str, net.bus_ids.tolist()), net.bus_names, strict=False))
        self._tags = dict(zip(plan.labels, plan.names, strict=True)) if plan.names else {}

    def describe(self, kind: str, items: Sequence[Any], *, lasting: bool = False) -> str:
        """Say what happened. A fault that is ``lasting`` gets advice too."""
        if kind in LEFT_OUT:
            buses = self._buses(list(dict.fromkeys(map(bus_of, items))))
            return f"{LEFT_OUT[kind]}, at {buses}: left out {name_some(items, 4)}"
        if kind.endswith("switching"):
            moves = (f"{self._branch(b)} {'closed' if on else 'opened'}" for b, on in items)
            if kind == "reported switching":
                return f"{name_some(moves)}, as reported"
            return f"{name_some(moves)}, unreported: the measurements show a change of topology"

        validate = advice("run validate_parameters", "add --validate-parameters")
        test_the_model = f". To test the model, {validate}" * (lasting and self._balanced)
        match kind:
            case "wrong topology":
                statuses = (f"{self._branch(b)} is {'closed' if on else 'open'}" for b, on in items)
                option = advice("correct_topology=True", "--correct-topology")
                return (
                    f"the estimates are WRONG: {name_some(statuses)}, but not in their topology. "
                    f"Give the switching, or have it followed with {option}"
                )
            case "wrong signs":
                return (
                    f"many rejected powers {WRONG_SIGNS}. A load is negative: if the historian "
                    "counts it as positive, give those tags a scale of -1. Until then, the other "
                    "findings may be false, switchings included"
                )
            case "repeated scan":
                return (
                    "every value repeats the scan before. If the feed is frozen, the estimates are "
                    "out of date, and their error bars too narrow"
                )
            case "sudden change":
                return "sudden change" + ("" if "all" in items else f" at {self._buses(items)}")
            case "rejected":
                names = (f"{label} {self._tags.get(label, '')}".strip() for label in items)
                remedy = ", scan after scan: have the meter checked" * lasting
                return f"rejected {name_some(names, 5)}{remedy}{test_the_model}"
            case "wrong clock":
                return f"wrong clock in the PMU at {self._buses(items)}: its phasors were rejected"
            case "suspect branch":
                branches = name_some(map(self._branch, items))
                remedy = f", scan after scan: {validate}" * lasting
                return f"the parameters of {branches} do not fit the measurements{remedy}"
            case "not observable":
                where = "every bus" if len(items) == self._n_bus else self._buses(items)
                return f"not observable: the voltage at {where} rests on a forecast"
            case "load forecasts":
                return f"load forecasts stand in for meters at node {name_some(items, 4)}"
            case _:
                return " ".join(items).removesuffix(".") + test_the_model

    def _buses(self, buses: Sequence[Any]) -> str:
        named = (self._named(str(bus), [str(bus)]) for bus in buses)
        return f"bus {name_some(named, 6)}" if len(buses) == 1 else f"buses {name_some(named, 6)}"

    def _branch(self, label: str) -> str:
        return f"branch {self._named(label, label.partition('#')[0].split('-'))}"

    def _named(self, label: str, buses: list[str]) -> str:
        names = [" ".join(self._bus_names.get(bus, "").split()) for bus in buses]
        return f"{label} ({' to '.join(names)})" if all(names) else label
