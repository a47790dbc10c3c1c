"""Time the observability methods, and count the failures of the printed path rule."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sepy
from benchmarks.common import matpower_case, median_seconds, print_table
from sepy.metering import Plan, measurement_model
from sepy.observability import is_observable

CASES = ("case118", "case1354pegase", "case2869pegase", "case9241pegase")
METHODS = ("monticelli_wu", "bretas", "london", "benedito", "topological")


def _times(name: str) -> dict[str, str]:
    """Measure one grid with half of its full plan. Nothing is remembered between runs."""
    net, rng = matpower_case(name), np.random.default_rng(0)
    full = sepy.full_plan(net)
    scan = sepy.simulate(net, full, sepy.solve_power_flow(net), seed=0)
    kept = rng.permutation(len(full)) < len(full) // 2
    removed = full.select(~kept)

    def afresh(job: Callable[[Plan], object]) -> float:
        plans = [full.select(kept) for _ in range(4)]
        return median_seconds(lambda: job(plans.pop()), 3)

    seconds = {"One WLS estimate, full plan": median_seconds(lambda: sepy.estimate_wls(net, scan))}
    for method in METHODS:
        seconds[f"`{method}`"] = afresh(partial(sepy.analyze_observability, net, method=method))
    seconds["Critical meters and sets"] = afresh(partial(sepy.find_critical_meters, net))
    seconds["Restoration"] = afresh(partial(sepy.restore_observability, net, available=removed))
    model = measurement_model(net, full)
    seconds["`is_observable`, new mask, 80% kept"] = median_seconds(
        lambda: is_observable(model, rng.random(len(full)) < 0.8)
    )

    (islands,) = {
        sepy.analyze_observability(net, full.select(kept), method=method).islands
        for method in METHODS
    }
    ratio = seconds["`monticelli_wu`"] / seconds["One WLS estimate, full plan"]
    return {task: f"{1000 * time:.1f}" for task, time in seconds.items()} | {
        "Default method over one WLS": f"{ratio:.1f}",
        "Islands, the same by every method": str(len(islands)),
    }


def _printed_rule(trials: int = 300) -> Iterator[list[object]]:
    net, rng = sepy.cases.ieee14(), np.random.default_rng(0)
    every = sepy.full_plan(net).of_kind("P")
    for size in (6, 12, 18):
        plans = [every.select(rng.permutation(len(every)) < size) for _ in range(trials)]
        truths = [sepy.analyze_observability(net, plan).islands for plan in plans]
        row: list[object] = [size]
        for method in ("bretas", "benedito"):
            for confirm in (False, True):
                analyse = partial(
                    sepy.analyze_observability, net, method=method, fractions=True, confirm=confirm
                )
                row.append(sum(analyse(p).islands != t for p, t in zip(plans, truths, strict=True)))
        yield row


def main() -> None:
    """Print the two tables."""
    columns = [_times(name) for name in CASES]
    rows = ([task, *(column[task] for column in columns)] for task in columns[0])
    print_table("Processor time in ms, with half the meters removed", ["Task", *CASES], rows)
    print_table(
        "Plans with wrong islands, of 300 on IEEE 14 with unit reactances",
        ["Meters", "Bretas, printed", "confirmed", "Benedito, printed", "confirmed"],
        _printed_rule(),
    )


if __name__ == "__main__":
    main()
