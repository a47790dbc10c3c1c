"""Parameter validation: accuracy, honesty of the stated precision, false changes and speed."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

import sepy
from benchmarks.common import print_table
from sepy.grid import Network, State
from sepy.metering import Plan, Scan, add_gross_errors

Rows = Iterator[list[object]]
MISSING = [f"{kind}({at})" for kind in "PQ" for at in ("8", "10", "4-7", "7-8", "8-7", "9-4")]


def spoil(net: Network) -> Network:
    """Put in the paper's two errors."""
    return net.with_branch("1-2", r=0.0485, x=0.1479).with_branch("7-9", x=0.41)


def day(net: Network, low: float, high: float, count: int) -> list[State]:
    """Solve power flows with load and generation scaled together."""
    factors = np.linspace(low, high, count)
    return [sepy.solve_power_flow(net.with_load(f).replace(gen_p=f * net.gen_p)) for f in factors]


def read(net: Network, plan: Plan, states: list[State], rng: np.random.Generator) -> list[Scan]:
    """Take a noisy scan of each state."""
    return [sepy.simulate(net, plan, state, seed=rng) for state in states]


def exact_meters() -> Rows:
    """Run the paper's two cases without noise."""
    net = sepy.cases.ieee14()
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), noise=False)
    cases = {
        "5.1": (spoil(net), scan),
        "5.2": (net.with_branch("7-9", x=0.41), scan.without(*MISSING)),
    }
    for name, case in cases.items():
        result = sepy.validate_parameters(*case)
        for step in result.steps:
            assert step.estimate is not None  # exact meters leave no step undecided
            true, final = net.x[net.branch_index(step.subject)], result.corrections[step.subject]
            errors = (f"{abs(e.new['x'] / true - 1):.3%}" for e in (step.estimate, final))
            yield [name, step.subject, final.method, len(step.estimate.cycles) - 1, *errors]


def fifty_scans(trials: int = 200) -> Rows:
    """Repeat the validation of both errors from 50 scans at 70% to 120% of the load."""
    net, rng = sepy.cases.ieee14(), np.random.default_rng(0)
    states = day(net, 0.7, 1.2, 50)
    for both_ends in (True, False):
        plan = sepy.full_plan(net, both_ends=both_ends)
        runs = [
            sepy.validate_parameters(spoil(net), read(net, plan, states, rng)).corrections
            for _ in range(trials)
        ]
        others = sum(set(run) != {"1-2", "7-9"} for run in runs)
        for branch in ("1-2", "7-9"):
            x, std = np.array([(run[branch].new["x"], run[branch].std["x"]) for run in runs]).T
            error = np.abs(x / net.x[net.branch_index(branch)] - 1)
            yield [
                "both ends" if both_ends else "one end",
                branch,
                f"{x.mean():.5f}",
                f"{std.mean():.5f}",
                f"{x.std(ddof=1):.5f}",
                f"{np.mean(error < 0.03):.1%}",
                f"{others} of {trials}",
            ]


def false_changes() -> Rows:
    """Count the trials that change a branch of a right database."""
    rng = np.random.default_rng(1)
    for name, scans, trials in (("ieee14", 1, 1000), ("ieee14", 10, 300), ("brazil91", 1, 300)):
        net = getattr(sepy.cases, name)()
        plan, states, changed = sepy.full_plan(net), day(net, 1.0, 0.85, scans), [0, 0, 0]
        for _ in range(trials):
            clean, meter = read(net, plan, states, rng), str(rng.choice(plan.labels))
            size, factor = rng.choice([-1, 1]) * rng.uniform(4, 30), rng.choice([-1, 0, 1.5, 10])
            biased = [scan.with_error(meter, sigmas=size) for scan in clean]
            scaled = [scan.with_error(meter, factor=factor) for scan in clean]
            for j, data in enumerate((clean, biased, scaled)):
                changed[j] += bool(sepy.validate_parameters(net, data).corrections)
        yield [name, scans, trials, *(f"{count / trials:.1%}" for count in changed)]


def every_branch() -> Rows:
    """Double the impedance of each branch in turn, and validate from one noisy scan."""
    rng = np.random.default_rng(2)
    for name in ("ieee14", "ieee30", "brazil91", "ieee118"):
        net = getattr(sepy.cases, name)()
        plan, states, count = sepy.full_plan(net), day(net, 1, 1, 1), Counter[str]()
        for k, label in enumerate(net.branch_labels):
            wrong = net.with_branch(label, r=2 * net.r[k], x=2 * net.x[k])
            result = sepy.validate_parameters(wrong, read(net, plan, states, rng))
            if result.corrections:
                count["right" if list(result.corrections) == [label] else "wrong"] += 1
            else:
                count["unresolved" if result.unresolved else "missed"] += 1
        yield [name, net.n_branch, *(count[w] for w in ("right", "unresolved", "missed", "wrong"))]


def untidy_days(trials: int = 20) -> Rows:
    """Validate 48 scans of 91 buses: plans that differ, a biased meter, and a spike in each."""
    net, rng = sepy.cases.brazil91(), np.random.default_rng(3)
    plan, states = sepy.full_plan(net), day(net, 0.85, 1.0, 48)
    loaded = np.flatnonzero(np.abs(states[-1].flows_from) > 0.5)
    right, wrong, errors, seconds = 0, 0, [], []
    for k in rng.choice(loaded, trials, replace=False):
        label, meter = net.branch_labels[k], str(rng.choice(plan.labels))
        scans = [
            add_gross_errors(scan.with_error(meter, sigmas=20), 1, seed=rng)[0]
            for scan in read(net, plan, states, rng)
        ]
        scans = [scan.select(rng.random(len(scan)) > 0.03) for scan in scans]
        begin = time.process_time()
        result = sepy.validate_parameters(net.with_branch(label, x=1.5 * net.x[k]), scans)
        seconds.append(time.process_time() - begin)
        wrong += bool(result.corrections.keys() - {label})
        if label in result.corrections:
            right += 1
            errors.append(abs(result.network.x[k] / net.x[k] - 1))
    yield [trials, right, wrong, f"{np.median(errors):.2%}", f"{np.median(seconds):.1f} s"]


def main() -> None:
    """Print every table."""
    warnings.simplefilter("ignore", sepy.SepyWarning)
    header = ["Case", "Branch", "Method", "Cycles", "Error in x, by the method", "Refined"]
    print_table("The paper's cases, exact meters", header, exact_meters())
    header = ["Flows metered at", "Branch", "Mean x", "Stated std", "Simulated std", "Within 3%"]
    print_table("Fifty noisy scans", [*header, "Other branches changed"], fifty_scans())
    header = ["Grid", "Scans", "Trials", "Clean", "One meter biased", "One meter scaled"]
    print_table("Trials that change a right branch", header, false_changes())
    header = ["Grid", "Branches", "Corrected", "Unresolved", "Missed", "Another changed"]
    print_table("Each impedance doubled in turn, one scan", header, every_branch())
    header = ["Trials", "Corrected", "Another changed", "Median error", "Median time"]
    print_table("An untidy day on 91 buses", header, untidy_days())


if __name__ == "__main__":
    main()
