"""Parameter validation: accuracy, honesty of the stated precision, false changes and speed."""

import contextlib
import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

import sepy
from benchmarks.common import print_table, thin_plan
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


def exact_measurements() -> Rows:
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
            assert step.estimate is not None  # exact measurements leave no step undecided
            true, final = net.x[net.branch_index(step.subject)], result.corrections[step.subject]
            errors = (f"{abs(e.new['x'] / true - 1):.3%}" for e in (step.estimate, final))
            yield [name, step.subject, step.estimate.method, len(step.estimate.cycles) - 1, *errors]


def ten_scans(trials: int = 20) -> Rows:
    """Repeat the validation of both errors from 10 scans at 70% to 120% of the load."""
    net, rng = sepy.cases.ieee14(), np.random.default_rng(0)
    states = day(net, 0.7, 1.2, 10)
    plan = sepy.full_plan(net, both_ends=True)
    runs = [
        sepy.validate_parameters(spoil(net), read(net, plan, states, rng)).corrections
        for _ in range(trials)
    ]
    others = sum(set(run) != {"1-2", "7-9"} for run in runs)
    for branch in ("1-2", "7-9"):
        x, std = np.array([(run[branch].new["x"], run[branch].std["x"]) for run in runs]).T
        figures = (f"{value:.5f}" for value in (x.mean(), std.mean(), x.std(ddof=1)))
        yield [branch, *figures, f"{others} of {trials}"]


def false_changes() -> Rows:
    """Count the trials that change a branch of a right database."""
    rng = np.random.default_rng(1)
    settings = [("ieee14", 1, False, 100), ("ieee14", 5, False, 10), ("ieee30", 1, True, 50)]
    for name, scans, thin, trials in [*settings, ("brazil91", 1, False, 20)]:
        net = getattr(sepy.cases, name)()
        plan, states, changed = sepy.full_plan(net), day(net, 1.0, 0.85, scans), [0, 0, 0]
        for _ in range(trials):
            if thin:
                plan = thin_plan(net, 2.0, rng)
            clean, meter = read(net, plan, states, rng), str(rng.choice(plan.labels))
            size, factor = rng.choice([-1, 1]) * rng.uniform(4, 30), rng.choice([-1, 0, 1.5, 10])
            biased = [scan.with_error(meter, sigmas=size) for scan in clean]
            scaled = [scan.with_error(meter, factor=factor) for scan in clean]
            for j, data in enumerate((clean, biased, scaled)):
                with contextlib.suppress(sepy.ConvergenceError):  # a wild critical measurement
                    result = sepy.validate_parameters(net, data, zero_injections=thin)
                    changed[j] += bool(result.corrections)
        yield [name, "thin" if thin else "full", scans, trials, *changed]


def every_branch() -> Rows:
    """Double the impedance of each branch in turn, and validate from one noisy scan."""
    rng = np.random.default_rng(2)
    for name in ("ieee14", "ieee30", "brazil91"):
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


def untidy_days(trials: int = 3) -> Rows:
    """Validate 24 scans of 91 buses: plans that differ, a steady bias, and a spike in each."""
    net, rng = sepy.cases.brazil91(), np.random.default_rng(3)
    plan, states = sepy.full_plan(net), day(net, 0.85, 1.0, 24)
    loaded = np.flatnonzero(np.abs(states[-1].flows_from) > 0.5)
    right, wrong, errors, seconds = 0, 0, [], []
    for k in rng.choice(loaded, trials, replace=False).tolist():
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
    print_table("The paper's cases, exact measurements", header, exact_measurements())
    header = ["Branch", "Mean x", "Stated std", "Simulated std"]
    print_table("Ten noisy scans", [*header, "Other branches changed"], ten_scans())
    header = ["Grid", "Plan", "Scans", "Trials", "Clean", "One biased", "One scaled"]
    print_table("Trials that change a right branch", header, false_changes())
    header = ["Grid", "Branches", "Corrected", "Unresolved", "Missed", "Another changed"]
    print_table("Each impedance doubled in turn, one scan", header, every_branch())
    header = ["Trials", "Corrected", "Another changed", "Median error", "Median time"]
    print_table("An untidy day on 91 buses", header, untidy_days())


if __name__ == "__main__":
    main()
