"""A day of SCADA on thin plans, from a historian's export to the report."""

import contextlib
import io
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sepy
from benchmarks.common import matpower_case, median_seconds, print_table, thin_plan
from sepy import cli
from sepy.io.writing import measurement_table

SCANS = 96
LOST, FROZEN = range(20, 36), range(56, 76)
GAP = range(10, 13)  # scans that the export lacks altogether
OPENS, CLOSES = 48, 64
MISSING = FLAGGED = 0.002  # shares of the values
OPTIONS: dict[str, Any] = {"zero_injections": True, "correct_topology": True}


@dataclass
class Day:
    """An export, its table of tags, and what really happened."""

    net: sepy.Network
    export: pd.DataFrame
    tags: pd.DataFrame
    truths: list[sepy.State]
    line: str = ""
    frozen_bus: int = -1

    def read(self) -> dict[Any, sepy.Scan]:
        """Read the export."""
        return sepy.read_series(self.export, self.net, tags=self.tags)


def make_day(net: sepy.Network, seed: int, *, faults: bool) -> Day:
    """Simulate a day whose load swings by 10%, and whose loads each wander by 0.3% a scan."""
    rng = np.random.default_rng(seed)
    plan = thin_plan(net, 1.8, rng)
    swing = 0.95 + 0.05 * np.cos(2 * np.pi * (np.arange(SCANS) / SCANS - 0.75))
    own = sepy.tracking.load_profiles(net, SCANS, volatility=0.003, seed=rng)
    profiles = swing[:, None] * own / own.mean(axis=1, keepdims=True)

    line = _line_to_open(net, profiles[OPENS:CLOSES], rng) if faults else ""
    opened = net.with_branch(line, in_service=False) if faults else net
    scans, truths = [], []
    for part, real in (
        (slice(OPENS), net),
        (slice(OPENS, CLOSES), opened),
        (slice(CLOSES, None), net),
    ):
        more_scans, more_truths = sepy.simulate_series(real, plan, profiles[part], seed=rng)
        scans += more_scans
        truths += more_truths

    names = [f"T{k}" for k in range(len(plan))]
    tags = measurement_table(scans[0]).drop(columns="value").assign(name=names)
    times = pd.date_range("2024-03-13", periods=SCANS, freq="15min", name="time")
    values = np.round([scan.values for scan in scans], 6)
    if not faults:
        return Day(net, pd.DataFrame(values, times, names), tags, truths)

    buses, counts = np.unique(plan.buses, return_counts=True)
    lost_bus, frozen_bus = rng.choice(buses[counts >= 4], 2, replace=False).tolist()
    values[np.ix_(FROZEN, plan.buses == frozen_bus)] = values[
        FROZEN[0] - 1, plan.buses == frozen_bus
    ]
    values[np.ix_(LOST, plan.buses == lost_bus)] = np.nan
    values[rng.random(values.shape) < MISSING] = np.nan
    cells = values.astype(object)
    cells[rng.random(values.shape) < FLAGGED] = "I/O Timeout"
    cells[rng.integers(SCANS, size=5), rng.integers(len(plan), size=5)] = -9999
    kept = np.delete(np.arange(SCANS), GAP)
    export = pd.DataFrame(cells, times, names).iloc[kept]
    return Day(net, export, tags, [truths[t] for t in kept], line, frozen_bus)


def _line_to_open(net: sepy.Network, profiles: np.ndarray, rng: np.random.Generator) -> str:
    """Draw a branch with more than the median flow, without which the grid still works."""
    flows = np.abs(sepy.solve_power_flow(net).flows_from)
    for k in rng.permutation(np.flatnonzero(flows > np.median(flows))):
        opened = net.with_branch(net.branch_labels[k], in_service=False)
        if len(opened.reference_buses) > 1 or not opened.energised.all():
            continue
        try:
            _, truths = sepy.simulate_series(opened, sepy.full_plan(opened), profiles[[0, -1]])
        except sepy.ConvergenceError:
            continue
        if min(truth.vm.min() for truth in truths) > 0.85:
            return net.branch_labels[k]
    raise RuntimeError("No branch can be opened.")


def within_four(estimate: sepy.Estimate, truth: sepy.State) -> float:
    """Return the share of the buses whose angle and magnitude are within four stated deviations."""
    angles = np.abs(estimate.va - truth.va) <= 4 * estimate.va_std + 1e-9
    magnitudes = np.abs(estimate.vm - truth.vm) <= 4 * estimate.vm_std
    return float(np.mean(angles & magnitudes))


def track(day: Day, method: str) -> list[sepy.Estimate]:
    """Follow a day as the manual does."""
    return sepy.track(day.net, day.read(), method=method, **OPTIONS)


def accuracy(net: sepy.Network, method: str, seeds: range) -> list[object]:
    """Score days with faults, and count the switchings found on as many days without."""
    shares, on_time, others, frozen, falsely_frozen, on_quiet_days = [], 0, 0, 0, 0, 0
    for seed in seeds:
        day = make_day(net, seed, faults=True)
        estimates = track(day, method)
        shares += [within_four(*pair) for pair in zip(estimates, day.truths, strict=True)]
        found = {
            (t + len(GAP), *switching)
            for t, estimate in enumerate(estimates)
            for switching in estimate.details.found_switching.items()
        }
        expected = {(OPENS, day.line, False), (CLOSES, day.line, True)}
        on_time += len(found & expected)
        others += len(found - expected)
        for event in sepy.report_events(estimates).events:
            if event.kind == "frozen" and f"({day.frozen_bus}" not in event.items[0]:
                falsely_frozen += 1
        frozen += "frozen" in estimates[FROZEN[0] - len(GAP)].details.left_out.values()

        quiet = track(make_day(net, seed, faults=False), method)
        on_quiet_days += sum(len(estimate.details.found_switching) for estimate in quiet)
    return [
        net.n_bus,
        method,
        f"{min(shares):.1%}",
        f"{np.sum(np.array(shares) < 0.97)} of {len(shares)}",
        f"{on_time} of {2 * len(seeds)}; {others}",
        f"{frozen} of {len(seeds)}; {falsely_frozen}",
        on_quiet_days,
    ]


def cost(net: sepy.Network) -> list[object]:
    """Time tracking WLS scan by scan, each beside plain WLS on a scan whose plan is known."""
    day = make_day(net, 0, faults=True)
    complete = next(iter(make_day(net, 0, faults=False).read().values()))
    plain = partial(sepy.estimate_wls, net, complete, zero_injections=True)

    tracker = sepy.Tracker(net, method="wls", **OPTIONS)
    ratios: dict[str, list[float]] = {"quiet": [], "forecast": [], "switching": []}
    for moment, scan in day.read().items():
        begin = time.process_time()
        log = tracker.update(scan, moment).details
        ratio = (time.process_time() - begin) / median_seconds(plain, 1)
        if log.found_switching:
            ratios["switching"].append(ratio)
        elif not log.bad_data:
            ratios["quiet" if log.observable else "forecast"].append(ratio)
    medians = (f"{np.median(own):.1f}" if own else "-" for own in ratios.values())
    return [net.n_bus, f"{1e3 * median_seconds(plain):.1f}", *medians]


def memory(net: sepy.Network) -> Iterator[list[object]]:
    """Run the command, and `track`, on 10 scans of a day with faults and on ten times as many."""
    day = make_day(net, 0, faults=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sepy.write_matpower("grid.m", net)
        day.tags.to_csv("tags.csv", index=False)
        for count in (10, 100):
            export = day.export.iloc[np.arange(count) % len(day.export)].reset_index(drop=True)
            export.to_csv("day.csv", index_label="scan")
            series = sepy.read_series("day.csv", net, tags="tags.csv")
            in_python = partial(sepy.track, net, series, method="wls", **OPTIONS)
            peaks = [_peak(_run_the_command), _peak(in_python)]
            sizes = [Path("states.csv").stat().st_size, *peaks]
            yield [count, *(f"{size / 1e6:.1f}" for size in sizes)]


def _run_the_command() -> None:
    arguments = "estimate grid.m day.csv --method track --tags tags.csv --zero-injections"
    arguments += " --tracker wls --correct-topology --output states.csv --overwrite"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        if cli.main(arguments.split()):
            raise RuntimeError("The command failed.")


def _peak(job: Callable[[], object]) -> int:
    """Return the most bytes that a job holds at once."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", sepy.SepyWarning)
    grids = [sepy.cases.ieee57(), matpower_case("case300"), matpower_case("case1354pegase")]
    runs = [(grids[0], "wls", range(3)), (grids[1], "wls", range(3)), (grids[2], "wls", range(2))]
    runs += [(grids[0], "kalman", range(3)), (grids[0], "holt", range(3))]
    runs += [(grids[1], "kalman", range(1))]
    header = ["Buses", "Method", "Within four deviations, worst scan", "Scans under 97%"]
    header += ["Switchings named in their scan; others", "Frozen RTU named at once; others"]
    header += ["Switchings on days without faults"]
    print_table("A day of SCADA", header, (accuracy(*run) for run in runs))

    header = ["Buses", "Plain WLS (ms)", "No event", "With forecast buses", "A switching"]
    print_table("One scan by tracking WLS, in plain estimates", header, map(cost, grids))
    header = ["Scans", "Output file", "Peak of the command", "Peak of `track`"]
    print_table("Memory by tracking WLS on 300 buses (MB)", header, memory(grids[1]))


if __name__ == "__main__":
    main()
