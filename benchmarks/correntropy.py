"""How often the correntropy estimator rejects all the gross errors, and what it costs."""

import warnings
from collections.abc import Iterator

import numpy as np

import sepy
from benchmarks.common import print_table
from benchmarks.speed import ms, race, unseen
from sepy.studies import thinned_plan, varied_state

SCANS = 500
# Freitas (2020), Table 6.1: V meters, injection pairs and flow pairs.
THESIS = {
    "ieee14": (10, 10, 25),
    "ieee30": (8, 16, 51),
    "ieee57": (42, 39, 114),
    "ieee118": (117, 102, 226),
}


def rates(thinned: bool) -> Iterator[tuple[object, ...]]:
    """Try clean and corrupted scans of each grid, at varied load."""
    for name, (voltages, injections, flows) in THESIS.items():
        net, rng = getattr(sepy.cases, name)(), np.random.default_rng(0)
        plan = sepy.full_plan(net)
        if thinned:
            plan = thinned_plan(
                net, voltages=voltages, injections=injections, flows=flows, seed=rng
            )
        caught = alarms = failed = 0
        errors = np.zeros(2)
        for k in range(SCANS):
            if k % 10 == 0:
                truth = varied_state(net, seed=rng)
            clean = sepy.simulate(net, plan, truth, seed=rng)
            bad, labels = sepy.add_gross_errors(clean, 1 + k % 5, seed=rng)
            robust = sepy.estimate_correntropy(net, clean)
            alarms += bool(robust.rejected)
            errors += np.array(
                [sepy.voltage_error(est, truth) for est in (robust, sepy.estimate_wls(net, clean))]
            )
            try:
                caught += set(labels) <= set(sepy.estimate_correntropy(net, bad).rejected)
            except sepy.ConvergenceError:
                failed += 1
        shares = (f"{count / SCANS:.1%}" for count in (caught, alarms))
        yield name, len(plan), *shares, f"{errors[0] / errors[1]:.3f}", failed


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", sepy.SepyWarning)  # critical sets are counted, as misses
    header = (
        "Grid",
        "Meters",
        "All errors rejected",
        "Clean scans losing a meter",
        "Clean error / WLS's",
        "Failed",
    )
    print_table("The full plan", header, rates(thinned=False))
    print_table("Random plans with the thesis's counts", header, rates(thinned=True))

    net = sepy.cases.ieee118()
    clean = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    bad, _ = sepy.add_gross_errors(clean, 5, seed=1)
    robust, wls = race(
        unseen(sepy.estimate_correntropy, net, bad),
        unseen(sepy.estimate_wls, net, clean),
        repeats=30,
    )
    row = (ms(robust), ms(wls), f"{robust / wls:.1f}")
    print_table(
        "IEEE 118, five errors, set-up included", ("Correntropy (ms)", "WLS (ms)", "Ratio"), [row]
    )


if __name__ == "__main__":
    main()
