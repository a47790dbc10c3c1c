"""How often bad data are caught, how often good data are lost, and what cleaning costs."""

import multiprocessing
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sepy
from benchmarks.common import matpower_case, median_seconds, print_table
from sepy.estimation.bad_data import eliminate_bad_data, identify_by_hypothesis_testing
from sepy.grid import Network
from sepy.metering import Scan, add_gross_errors

SYSTEMS = ("ieee14", "ieee30", "ieee57", "ieee118")
SCANS = 500
METHODS: dict[str, Callable[[Network, Scan], tuple[str, ...]]] = {
    "`eliminate_bad_data`": lambda net, scan: eliminate_bad_data(net, scan).rejected,
    '`action="recover"`': lambda net, scan: (
        eliminate_bad_data(net, scan, action="recover").rejected
    ),
    "`review=False`": lambda net, scan: eliminate_bad_data(net, scan, review=False).rejected,
    "`review=False, threshold=3`": lambda net, scan: (
        eliminate_bad_data(net, scan, review=False, threshold=3).rejected
    ),
    "`identify_by_hypothesis_testing`": lambda net, scan: (
        identify_by_hypothesis_testing(sepy.estimate_wls(net, scan)).meters
    ),
}


def noisy_scans(name: str, rng: np.random.Generator) -> Iterator[tuple[Network, Scan]]:
    """Draw scans of a bundled system's full plan."""
    net = getattr(sepy.cases, name)()
    truth, plan = sepy.solve_power_flow(net), sepy.full_plan(net)
    for _ in range(SCANS):
        yield net, sepy.simulate(net, plan, truth, seed=rng)


def gross_errors() -> Counter[tuple[str, str, str]]:
    """Count outcomes by method and system, on the same scans: 100 with each number of errors."""
    counts: Counter[tuple[str, str, str]] = Counter()
    rng = np.random.default_rng(0)
    for name in SYSTEMS:
        for t, (net, clean) in enumerate(noisy_scans(name, rng)):
            scan, bad = add_gross_errors(clean, 1 + t % 5, sigmas=(15, 30), seed=rng)
            for method, reject in METHODS.items():
                rejected = set(reject(net, scan))
                counts["caught", method, name] += rejected >= set(bad)
                counts["exact", method, name] += rejected == set(bad)
                counts["lost", method, name] += bool(reject(net, clean))
    return counts


def wild_errors(name: str, factor: float) -> list[object]:
    """Multiply one reading, chosen among those that this changes by 15 sigmas or more."""
    rng, diverged, caught = np.random.default_rng(0), 0, 0
    for net, clean in noisy_scans(name, rng):
        large = np.abs((factor - 1) * clean.values) >= 15 * clean.sigmas
        label = clean.labels[rng.choice(np.flatnonzero(large))]
        scan = clean.with_error(label, factor=factor)
        try:
            sepy.estimate_wls(net, scan)
        except sepy.ConvergenceError:
            diverged += 1
        caught += label in eliminate_bad_data(net, scan).rejected
    return [name, factor, f"{diverged / SCANS:.1%}", f"{caught / SCANS:.1%}"]


def large_grid() -> list[object]:
    """Clean ten errors on 9,241 buses. Every run has a new plan, so set-up is included."""
    net = matpower_case("case9241pegase")
    clean = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=0)
    scan, bad = add_gross_errors(clean, 10, seed=1)
    one = median_seconds(lambda: sepy.estimate_wls(net, Scan(sepy.full_plan(net), clean.values)), 3)
    begin = time.process_time()
    est = eliminate_bad_data(net, Scan(sepy.full_plan(net), scan.values))
    seconds = time.process_time() - begin
    found = f"{len(set(bad) & set(est.rejected))} of 10, and {len(set(est.rejected) - set(bad))}"
    return [found, f"{one:.2f}", f"{seconds:.2f}", f"{seconds / one:.1f}", _peak_megabytes()]


def _peak_megabytes() -> str:
    if sys.platform == "win32":
        return "not measured"
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:.0f}"


def main() -> None:
    """Print the tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sepy.SepyWarning)  # an unresolved error counts as missed
        counts = gross_errors()
        for outcome, title in (
            ("caught", "Scans with 1 to 5 errors of 15 to 30 sigma: all errors caught"),
            ("exact", "The same scans: all errors caught, and no good meter lost"),
            ("lost", "Clean scans that lose a meter"),
        ):
            shares = {m: [counts[outcome, m, name] / SCANS for name in SYSTEMS] for m in METHODS}
            rows = [
                [m, *(f"{share:.1%}" for share in row), f"{np.mean(row):.2%}"]
                for m, row in shares.items()
            ]
            print_table(title, ["Method", *SYSTEMS, "All"], rows)
        print_table(
            "One reading multiplied by a factor",
            ["System", "Factor", "WLS fails to converge", "Caught"],
            (wild_errors(name, factor) for name in ("ieee14", "ieee118") for factor in (-1, 100)),
        )
    # A fresh process, so that the peak memory is this job's own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(large_grid).result()
    print_table(
        "Ten errors on case9241pegase",
        ["Caught, and good meters lost", "One WLS (s)", "Cleaning (s)", "Ratio", "Peak (MB)"],
        [row],
    )


if __name__ == "__main__":
    main()
