"""The speed of WLS beside power-grid-model, and of the other methods across grid sizes.

Every grid has the full plan with sigmas of 0.004 and 0.01. Estimates start cold and stop at a
step of 1e-6. The two sides of each ratio take turns within one run, and medians are compared.
"""

import copy
import gc
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import sepy
from benchmarks.common import matpower_case, print_table, scans_at_varied_loads

SIZES = ("case118", "case1354pegase", "case2869pegase", "case9241pegase")
Job = Callable[[], Callable[[], object]]  # prepares, untimed, the call that is timed
Row = tuple[object, ...]


@cache
def problem(case: str) -> tuple[sepy.Network, sepy.Scan]:
    """Return a case and one noisy scan of its full plan."""
    net = matpower_case(case)
    return net, sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)


def unseen(method: Callable[..., object], *arguments: Any, **options: Any) -> Job:
    """Make the job of calling a method on copies that have nothing cached."""
    return lambda: partial(method, *copy.deepcopy(arguments), **options)


def race(*jobs: Job, repeats: int) -> list[float]:
    """Run the jobs in turn, after a round to warm up, and return their median wall times."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, record in zip(jobs, times, strict=True):
            call = job()
            begin = time.perf_counter()
            call()
            record.append(time.perf_counter() - begin)
    return [statistics.median(record[1:]) for record in times]


def peak_megabytes(job: Job) -> float:
    """Return the most memory that a job's arrays and objects hold at once."""
    call = job()
    gc.collect()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ms(seconds: float) -> str:
    """Format a time in milliseconds."""
    return f"{seconds * 1e3:.{2 if seconds < 0.01 else 1 if seconds < 0.1 else 0}f}"


def beside_the_peer() -> Iterator[Row]:
    """Time single estimates and a batch against power-grid-model."""
    from benchmarks.power_grid_model_peer import Peer

    def row(name: str, ours: Job, theirs: Callable[[], Any], repeats: int) -> Row:
        result: Any = ours()()
        gap = peer.difference(theirs(), result.vm, result.va)
        if not gap < 1e-5:
            raise SystemExit(f"{name}: the two answers differ by {gap:.2g} pu.")
        own, other = race(ours, lambda: theirs, repeats=repeats)
        return name, ms(own), ms(other), f"{own / other:.2f}", f"{gap:.0e}"

    for case in SIZES:
        net, scan = problem(case)
        peer, ours = Peer(net, scan), unseen(sepy.estimate_wls, net, scan)
        yield row(f"One WLS, {net.n_bus} buses", ours, peer.estimate, 15 + 20_000 // net.n_bus)

    net, scan = problem("case118")
    values = scans_at_varied_loads(net, scan.plan, 1000)
    batches = (
        ("one worker", 1, False),
        ("two workers", 2, False),
        ("one worker, zero injections held", 1, True),
    )
    for name, workers, held in batches:
        peer = Peer(net, scan, zero_injections=held)
        ours = unseen(
            sepy.estimate_batch, net, scan.plan, values, workers=workers, zero_injections=held
        )
        theirs = partial(peer.estimate, peer.batch(values), workers)
        yield row(f"1,000 scans at varied loads, 118 buses, {name}", ours, theirs, 7)


def across_sizes() -> Iterator[Row]:
    """Time one WLS estimate, and the other methods in units of that, set-up included."""
    for case in SIZES:
        net, scan = problem(case)
        ten, five = (sepy.add_gross_errors(scan, count, seed=2)[0] for count in (10, 5))
        wls = unseen(sepy.estimate_wls, net, scan)
        one, *others = race(
            wls,
            unseen(sepy.estimate_wls, net, scan, solver="givens"),
            unseen(sepy.estimate_wls, net, scan, zero_injections=True),
            unseen(sepy.eliminate_bad_data, net, ten),
            unseen(sepy.estimate_correntropy, net, five),
            repeats=3 if net.n_bus > 2000 else 9,
        )
        ratios = (f"{seconds / one:.1f}" for seconds in others)
        yield net.n_bus, len(scan), ms(one), *ratios, f"{peak_megabytes(wls):.1f}"


def growth() -> Iterator[Row]:
    """Compare 13,659 buses with 1,354."""
    jobs = [unseen(sepy.estimate_wls, *problem(case)) for case in (SIZES[1], "case13659pegase")]
    small, large = race(*jobs, repeats=15)
    yield "Time (ms)", ms(small), ms(large), f"{large / small:.1f}"
    small, large = map(peak_megabytes, jobs)
    yield "Memory (MB)", f"{small:.1f}", f"{large:.1f}", f"{large / small:.1f}"


def widget_work() -> Iterator[Row]:
    """Time what the IEEE 14 widgets work out when a control moves, without their drawing."""
    net = sepy.cases.ieee14()
    truth, plan = sepy.solve_power_flow(net), sepy.full_plan(net)
    scan = sepy.simulate(net, plan, truth, seed=1)
    bad, wrong = scan.with_error("P(6-12)", 30), net.with_branch("7-9", x=0.41)
    phasors = sepy.simulate(net, sepy.pmu_plan(net, [1, 3, 5, 6]), truth, seed=2)

    def islands(net: sepy.Network, plan: sepy.Plan) -> object:
        return sepy.analyze_observability(net, plan), sepy.find_critical_measurements(net, plan)

    jobs = {
        "Bad data (chapter 4)": unseen(sepy.eliminate_bad_data, net, bad),
        "Islands and critical measurements (8)": unseen(islands, net, plan),
        "Uncertainty with PMUs (10)": unseen(
            lambda *a: sepy.estimate_wls(*a).vm_std, net, scan + phasors
        ),
        "Two stages (11)": unseen(sepy.estimate_hybrid, net, bad, phasors, trace=False),
        "Suspect branches (12)": unseen(sepy.find_suspect_branches, wrong, scan),
    }
    yield from zip(jobs, map(ms, race(*jobs.values(), repeats=15)), strict=True)


def start_up() -> Iterator[Row]:
    """Time new processes that import, solve a power flow and clean a scan, cold and then warm."""
    for case in ("ieee14", "ieee118"):
        code = (
            f"import sepy; net = sepy.cases.{case}(); truth = sepy.solve_power_flow(net); "
            "scan = sepy.simulate(net, sepy.full_plan(net), truth, seed=1); "
            "sepy.eliminate_bad_data(net, scan.with_error('P(4-5)', 20))"
        )
        seconds = []
        with tempfile.TemporaryDirectory() as folder:
            env = {**os.environ, "NUMBA_CACHE_DIR": folder, "SEPY_QUIET": "1"}
            for _ in range(4):
                begin = time.perf_counter()
                subprocess.run([sys.executable, "-c", code], env=env, check=True)
                seconds.append(time.perf_counter() - begin)
        cold, warm = seconds[0], statistics.median(seconds[1:])
        yield case, f"{cold:.1f}", f"{warm:.1f}", f"{cold / warm:.1f}"


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", sepy.SepyWarning)
    if find_spec("power_grid_model"):
        header = ("Job", "sepy (ms)", "power-grid-model (ms)", "Ratio", "Largest difference (pu)")
        print_table("Beside power-grid-model, set-up included", header, beside_the_peer())
    else:
        print("\npower-grid-model is not installed, so the comparison with it is left out.")
    print_table("Growth of one WLS", ("", "1,354 buses", "13,659 buses", "Ratio"), growth())
    methods = ("By Givens", "Zero injections", "Ten errors", "Correntropy, five errors")
    columns = ("Buses", "Measurements", "WLS (ms)", *methods, "WLS memory (MB)")
    print_table("Across sizes, in WLS estimates", columns, across_sizes())
    print_table("A widget's work on IEEE 14", ("Widget", "ms"), widget_work())
    print_table("Start-up", ("Grid", "Cold (s)", "Warm (s)", "Ratio"), start_up())


if __name__ == "__main__":
    main()
